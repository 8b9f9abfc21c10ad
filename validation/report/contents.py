"""What each kind of report holds: its template, its figures and its tables. Nothing is drawn until it is asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from dendrobayes_support.stored import Storable
from reduced_model.tasks.registry import TASKS
from reduction.model import Description
from validation.report import tables
from validation.report.figures import (
    answers,
    apical,
    cell,
    checks,
    efficiency,
    overlay,
    own_input,
    painted,
    tasks,
    validity,
)
from validation.report.figures.style import Drawing
from validation.report.tables import Frame
from validation.results import QuickResults, ValidationResults
from validation.study.ceiling import Ceiling
from validation.study.own_estimate import OwnTaskResults
from validation.study.own_input import TimeCourses
from validation.study.task_results import NotRun, Ran, TaskResults

CEILING_TABLE = "ceiling.csv"
TRACES_TABLE = "traces.csv"
TIME_COURSE_FIGURES = ("traces",)
QUICK_FIGURES = ("answer_1", "answer_2", "answer_3", "apical_prior", "ceiling")
TASK_FIGURES = (*TASKS, "ceiling")
VALIDATION_FIGURES = (
    *QUICK_FIGURES,
    *("efficiency", "load", "needs"),
    *("priors", "cell", "parameters", "steady_state", "time_course", "variance", "validity"),
    *TASKS,
)


@dataclass(frozen=True)
class Contents:
    kind: str  # names the page's template, and its summary's macro
    results: Storable
    figures: Mapping[str, Drawing]
    tables: Mapping[str, Callable[[], Sequence[object]]] = field(default_factory=dict)  # by file name
    borrowed: Mapping[str, bytes] = field(default_factory=dict)  # PNG images from other reports
    frames: Mapping[str, Frame] = field(default_factory=dict)  # for pandas, the main one first
    words: Mapping[str, object] = field(default_factory=dict)  # what its templates need beside the results, by name


def _with_ceiling(
    kind: str, results: Storable, figures: Mapping[str, Drawing], frames: Mapping[str, Frame], ceiling: Ceiling | None
) -> Contents:
    if ceiling is None:
        return Contents(kind, results, figures, frames=frames)
    figures = {"ceiling": partial(painted.painted, ceiling), **figures}
    return Contents(
        kind, results, figures, {CEILING_TABLE: ceiling.segments}, frames={**frames, "ceiling": ceiling.segments}
    )


def _answer_figures(results: ValidationResults | QuickResults) -> dict[str, Drawing]:
    charts = enumerate((each.chart for each in results.answer.questions), start=1)
    figures: dict[str, Drawing] = {f"answer_{k}": partial(answers.in_short, chart) for k, chart in charts if chart}
    if (places := results.apical_prior.found).places:
        figures["apical_prior"] = partial(apical.apical_prior, places)
    return figures


def _task_figures(records: Iterable[Ran | NotRun]) -> dict[str, Drawing]:
    return {each.task: partial(tasks.FIGURES[each.task], each.result) for each in records if isinstance(each, Ran)}


def of_validation(results: ValidationResults | QuickResults) -> Contents:
    frames = tables.of_validation(results)
    if isinstance(results, QuickResults):
        return _with_ceiling("quick", results, _answer_figures(results), frames, results.findings.ceiling)
    findings = results.findings
    checked = results.findings.checks
    figures: dict[str, Drawing] = {
        "cell": partial(cell.cell, findings.ceiling.morphology, findings.reduced_model),
        "parameters": partial(checks.parameters, checked.capacitance.values, checked.overrule.values),
    }
    # A part that was left out has no figure.
    if findings.efficiency.points:
        figures["efficiency"] = partial(efficiency.over_distance, findings.efficiency)
    if findings.needs:
        figures["load"] = partial(efficiency.against_load, findings.needs)
        figures["needs"] = partial(efficiency.needs, findings.needs)
    if findings.priors:
        under_channels = checked.mean_channels.values, checked.precision_channels.values
        figures["priors"] = partial(answers.priors, findings.priors, *under_channels, findings.exploration_nS_mV2)
        figures["steady_state"] = partial(checks.steady_state, checked.mean.values, checked.precision.values)
    if checked.time_course.values:
        figures["time_course"] = partial(checks.time_course, checked.time_course.values)
    if checked.variance.values:
        figures["variance"] = partial(checks.variance, checked.variance.values)
    if findings.validity.map.distance_um or findings.validity.ranking.full_costs:
        figures["validity"] = partial(validity.validity, findings.validity)
    figures |= _task_figures(findings.tasks.values()) | _answer_figures(results)
    return _with_ceiling("validation", results, figures, frames, findings.ceiling)


def of_tasks(results: TaskResults) -> Contents:
    return _with_ceiling(
        "tasks", results, _task_figures(results.records), tables.of_tasks(results.records), results.ceiling
    )


def of_model(model: Description) -> Contents:
    """It has a summary, and no page."""
    figures: dict[str, Drawing] = {"circuit": partial(cell.circuit, model.plain or model)}
    if model.active_error:
        figures["overlay"] = partial(overlay.overlay, model.active_error)
    return Contents("model", model, figures, frames=tables.of_model(model))


def of_time_courses(found: TimeCourses) -> Contents:
    figures = {"traces": partial(own_input.traces, found)}
    frames: dict[str, Frame] = {"potentials": found.table, "spikes": partial(tables.spikes, found)}
    if found.differences:
        frames["differences"] = lambda: found.differences
    return Contents(
        "time_courses", found, figures, {TRACES_TABLE: lambda: tables.as_rows(found.table())}, frames=frames
    )


def of_own_task(results: OwnTaskResults) -> Contents:
    """It has a summary, and no page."""
    figures = {"estimates": partial(own_input.own_task, results.outcome)}
    return Contents("own_task", results, figures, frames=tables.of_own_task(results.outcome))
