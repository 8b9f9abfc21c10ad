"""Results on disk: one self-contained page, the numbers as JSON, and each figure as PDF and PNG."""

import base64
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import jinja2

from dendrobayes_support import files, parallel, stored
from dendrobayes_support.records import plain
from morphologies.shape.morphology import Morphology
from reduced_model.tasks import TASKS
from validation.report import studio, wording
from validation.report.figures import answers, cell, checks, style, tasks, validity
from validation.report.figures.style import Drawing
from validation.results import ValidationResults
from validation.study.task_results import NotRun, Ran, TaskResults

VALIDATION_FIGURES = (
    "cell",
    "parameters",
    "steady_state",
    "time_course",
    "variance",
    "validity",
    "priors",
    "efficiency",
    *TASKS,
)


def _figure_path(folder: Path, name: str, kind: str) -> Path:
    return folder / "figures" / f"{name}.{kind}"


def check_folder(folder: Path, figures: Iterable[str], *others: str) -> None:
    files.check_writable(*(folder / name for name in ("report.html", "results.json", *others)))
    files.check_writable(*(_figure_path(folder, name, kind) for name in figures for kind in style.FORMATS))


def write_page(
    folder: Path, template: str, results: stored.Storable, figures: Mapping[str, Drawing], cores: int | None = None
) -> None:
    rendered = studio.render(figures, cores or parallel.available_cores())
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("validation.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(number=wording.number, audit=wording.audit, by_level=wording.by_level, plain=plain)
    environment.globals.update(sources=wording.SOURCES)
    environment.tests.update(measured=wording.measured)
    images = {name: base64.b64encode(formats["png"]).decode() for name, formats in rendered.items()}
    page = environment.get_template(template).render(
        r=results, images=images, signature=files.SIGNATURE, format_version=stored.FORMAT_VERSION
    )
    # results.json goes first and comes back last: while it is there, the files beside it belong to it.
    files.remove(folder / "results.json")
    for name, formats in rendered.items():
        for kind, content in formats.items():
            files.write(_figure_path(folder, name, kind), content)
    files.write(folder / "report.html", page)
    stored.write_json(folder / "results.json", results)


def _task_figures(records: Iterable[Ran | NotRun]) -> dict[str, Drawing]:
    return {each.task: partial(tasks.FIGURES[each.task], each.result) for each in records if isinstance(each, Ran)}


def write_validation(
    folder: Path, results: ValidationResults, morphology: Morphology, cores: int | None = None
) -> None:
    findings, checked = results.findings, results.findings.checks
    figures: dict[str, Drawing] = {
        "cell": partial(cell.cell, morphology, findings.reduced_model),
        "parameters": partial(checks.parameters, checked.capacitance.values, checked.overrule.values),
        "steady_state": partial(checks.steady_state, checked.mean.values, checked.precision.values),
        "time_course": partial(checks.time_course, checked.time_course.values),
        "variance": partial(checks.variance, checked.variance.values),
        "priors": partial(
            answers.priors,
            findings.priors,
            checked.mean_channels.values,
            checked.precision_channels.values,
            findings.exploration_nS_mV2,
        ),
        "efficiency": partial(answers.efficiency, findings.efficiency),
        "validity": partial(validity.validity, findings.validity),
    }
    write_page(folder, "validation.html", results, figures | _task_figures(findings.tasks.values()), cores)


def write_tasks(folder: Path, results: TaskResults) -> None:
    write_page(folder, "tasks.html", results, _task_figures(results.records))
