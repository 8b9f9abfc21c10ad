"""The main job: one cell through the sweep, the checks, the map and the tasks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, TypeVar

from dendrobayes_support import parallel
from dendrobayes_support.budget import Budget
from dendrobayes_support.notes import warnings_first
from dendrobayes_support.progress import Overall, step
from morphologies.cell import DetailedCell
from morphologies.shape.subtrees import sweep_sites
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.level import LEVELS
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.scales import stimulus_sd_mV
from reduced_model.tasks.orientation.network import ON_A_CELL
from reduced_model.tasks.registry import ON_THE_USUAL_SITES, TASKS
from reduced_model.tasks.shared.context import TaskContext
from reduction.fit import fit
from reduction.placed import PlacedCell
from validation.checks import (
    Checks,
    apical,
    assumptions,
    draws,
    efficiency,
    needs,
    priors,
    ranking,
    steady_state,
    time_course,
    variance,
)
from validation.checks.check import Check, Context
from validation.checks.priors import Prior
from validation.checks.validity import empty_map, validity_map
from validation.report.answer import answer
from validation.report.apical import apical_answer
from validation.results import Findings, ValidationResults, Validity
from validation.study import experiments
from validation.study.ceiling import ceiling
from validation.study.opening import open_study
from validation.study.options import TaskOptions, Tolerances, ValidateOptions
from validation.study.parts import Parts
from validation.study.provenance import Input, Provenance
from validation.study.study import Study
from validation.study.task_results import NotRun, Ran

T = TypeVar("T")
Work = Mapping[str, Callable[[], Any]]  # by part
# λ, unless set, gives the cell this standard deviation at rest, so that results compare across cell sizes.
RESTING_SD_MV = 2.0
QUICK_TRIALS = {
    "test_trials": 20_000,
    "conflict_trials": 10_000,
    "optimum_trials": 6000,
    "optimum_iterations": 60,
}
# Shares of the budget. The first answer is never refused, and the other two then have at least their share.
_SWEEP_SHARES = {"apical_prior": 0.04, "site_draws": 0.0, "efficiency": 0.09, "needs": 0.0}
_LEAST_FOR_ESTIMATION = 0.3
_LEAST_FOR_THE_REST = 0.1
# Of what the answers leave. Each line also hands what one of its parts leaves to the next.
_TASKS_SHARE = 0.3
_IN_TIME_SHARES = {"time_course": 0.1, "variance": 0.2}
_VALIDITY_SHARES = {"map": 0.28, "ranking": 0.12}
# Bringing the cell to rest with other sites, and an audit, cannot be refused. They cost about this share of pooling.
_ANOTHER_STUDY = 0.5
# How much of a usual run's time each takes, for the progress. The rest is for drawing.
_PROGRESS = {"reduction": 0.14, "pooling": 0.1, "estimation": 0.08, "efficiency": 0.03, "needs": 0.05}
_PROGRESS |= {"apical_prior": 0.03, "site_draws": 0.01}
_PROGRESS |= {"orientation": 0.09, "time_course": 0.04, "variance": 0.09, "map": 0.1, "ranking": 0.07}


class _Pooling(NamedTuple):
    """What the first answer rests on."""

    mean: Check[Any]
    precision: Check[Any]
    mean_channels: Check[Any]
    precision_channels: Check[Any]
    priors: dict[str, Prior]

    @classmethod
    def measured(cls, context: Context, most_work: float) -> "_Pooling":
        context = context.within(most_work)
        return cls(
            steady_state.mean(context),
            steady_state.precision(context),
            priors.mean_channels(context),
            priors.precision_channels(context),
            priors.priors(context),
        )

    @classmethod
    def left_out(cls, tolerances: Tolerances) -> "_Pooling":
        return cls(
            steady_state.MEAN.left_out(tolerances.mean_mV),
            steady_state.PRECISION.left_out(tolerances.precision_percent),
            priors.MEAN_CHANNELS.left_out(tolerances.mean_mV, "extension"),
            priors.PRECISION_CHANNELS.left_out(tolerances.precision_percent, "extension"),
            {},
        )


class _Schedule:
    """Runs the parts, and shares the budget out among them."""

    def __init__(self, options: ValidateOptions, tasks: Sequence[str], progress: Overall) -> None:
        self.parts = Parts(["pooling", *tasks, *_SWEEP_SHARES, *_IN_TIME_SHARES, *_VALIDITY_SHARES])
        self.most_work = options.most_work
        self._progress = progress

    def run(self, name: str, work: Callable[[], T], own: Budget) -> T | None:
        with self._progress.part(_PROGRESS.get(name, 0.0), lambda: own.spent / (own.limit or 1)):
            return self.parts.run(name, work, own)

    def in_turn(
        self, work: Work, shares: dict[str, float], most_work: float, least_for_a_study: float = 0.0
    ) -> dict[str, Any]:
        found = {}
        carried = 0.0
        for name, each in work.items():
            own = Budget(shares[name] * most_work + carried, least_for_a_study=least_for_a_study)
            found[name] = self.run(name, each, own)
            carried = own.left
        return found


class _Tasks:
    """Those of one run. Estimation has a study of its own if its inhibition needs one."""

    def __init__(self, study: Study, for_estimation: Study, options: ValidateOptions) -> None:
        sizes = {} if options.thorough or options.engine == "neuron" else QUICK_TRIALS
        names = ON_THE_USUAL_SITES if options.thorough else ["orientation", "estimation"]
        usual = experiments.parse_parameters(names, sizes, ON_A_CELL)
        self.parameters, self.note = experiments.suited(usual, study.headroom_mV)
        self._study = study
        self._for_estimation = for_estimation
        self._contexts = {each: self._context(each, options) for each in dict.fromkeys([study, for_estimation])}

    @staticmethod
    def _context(study: Study, options: ValidateOptions) -> TaskContext:
        task_options = TaskOptions(seed=options.seed, engine=options.engine)
        on = experiments.preparation(study, study.with_exact_steady_states, task_options, options.thorough)
        return TaskContext(options.seed, on, constraints=options.constraints)

    def run(self, name: str) -> Ran | NotRun:
        study = self._for_estimation if name == "estimation" else self._study
        work = partial(experiments.run_confirmed, name, self.parameters[name], self._contexts[study], study)
        return experiments.unless_meaningless(name, work)

    def audit(self, *others: Study) -> dict[str, Audit]:
        joined: dict[str, Audit] = {}
        for study in dict.fromkeys([*self._contexts, *others]):
            for level, audit in study.audit().items():
                joined[level] = joined[level] + audit if level in joined else audit
        return joined


def _layout_notes(points: PlacedCell, pooled: Study) -> list[str]:
    if isinstance(wide := pooled.neuron, PlacedCell) and wide is not points:
        note = (
            f"The steady-state checks and the tasks use the {wide.layout} layout, without the reduced level. "
            "The other checks, the map and the ranking need a reduced model, and use point sites."
        )
        return [*wide.placement.notes, note]
    note = "The steady-state checks and the tasks therefore use the cable itself, without the reduced level."
    return [note] if points.has_merged_forks else []


def validate_cell(
    cell: DetailedCell, options: ValidateOptions, notes: Sequence[str], progress: Overall
) -> ValidationResults:
    with ExitStack() as stack:
        study = stack.enter_context(open_study(cell, options, layout="points"))
        wide = None if options.layout == "points" else stack.enter_context(open_study(cell, options))
        for_estimation = stack.enter_context((wide or study).for_inhibition(options.inhibition))
        return _validated(study, wide, for_estimation, options, notes, progress)


def _validated(
    study: Study,
    wide: Study | None,
    estimating: Study,
    options: ValidateOptions,
    notes: Sequence[str],
    progress: Overall,
) -> ValidationResults:
    """The answers come first. Three lines of work then share what is left of the budget, side by side.

    The audit's sample depends on the order in which the study's steady states are asked for, so all of those
    stay in this thread. The other lines ask only for time courses, or have studies of their own.
    """
    points = study.neuron
    assert isinstance(points, PlacedCell)
    cell = points.cell
    placement = points.placement
    beside = partial(parallel.start, in_background=cell.pool.cores > 1)
    sweep = sweep_sites(cell.load(), options)
    schedule = _Schedule(options, ON_THE_USUAL_SITES, progress)
    with step("Reducing"), progress.part(_PROGRESS["reduction"]):
        by_distance = {distance: fit(cell.cable(sites)).circuit for distance, sites in sweep.items()}
        sweeps: Work = {
            "apical_prior": partial(apical.apical_prior, cell, options),
            "site_draws": lambda: None if wide else draws.site_draws(cell, placement, options),
            "efficiency": partial(efficiency.efficiencies, cell, sweep, options),
            "needs": partial(needs.needs, cell, placement, options),
        }
        swept = beside(partial(schedule.in_turn, sweeps, _SWEEP_SHARES, schedule.most_work))
        model = points.reduction(refined=True)
    resting_mV2 = stimulus_sd_mV(RESTING_SD_MV, cell.headroom_mV) ** 2
    exploration = options.exploration_nS_mV2 or resting_mV2 * points.cable.circuit.input_conductance_nS
    tolerances = options.tolerances
    context = Context(study, tolerances, exploration, model.slowest_time_constant_ms, model.circuit, wide)
    layout_notes = _layout_notes(points, context.pooled)

    for_pooling = Budget()
    grid = partial(context.pooled.confirmed, "the checks' grid", partial(_Pooling.measured, context, options.most_work))
    pooling = schedule.run("pooling", grid, for_pooling) or _Pooling.left_out(tolerances)
    tasks = _Tasks(context.pooled, estimating, options)
    available = (1 - sum(_SWEEP_SHARES.values())) * schedule.most_work - for_pooling.spent
    for_estimation = Budget(max(available, _LEAST_FOR_ESTIMATION * schedule.most_work))
    records = {"estimation": schedule.run("estimation", partial(tasks.run, "estimation"), for_estimation)}

    left = max(available - for_estimation.spent, _LEAST_FOR_THE_REST * schedule.most_work)
    in_time: Work = {
        "time_course": partial(time_course.time_course, context),
        "variance": partial(variance.variance, context),
    }
    mapped = sweep if options.thorough else dict(list(sweep.items())[1::3]) or sweep
    validity: Work = {
        "map": partial(validity_map, cell, mapped, options, exploration),
        "ranking": partial(ranking.ranking, cell, placement.sites, options, exploration),
    }
    lines = [
        beside(partial(schedule.in_turn, in_time, _IN_TIME_SHARES, left)),
        beside(partial(schedule.in_turn, validity, _VALIDITY_SHARES, left, _ANOTHER_STUDY * for_pooling.spent)),
    ]
    others = {name: partial(tasks.run, name) for name in tasks.parameters if name not in records}
    records |= schedule.in_turn(others, dict.fromkeys(others, _TASKS_SHARE / len(others)), left)
    found = lines[0].result() | lines[1].result() | swept.result()

    fits = assumptions.Fits(points.plain_circuit, by_distance, tolerances)
    completeness = schedule.parts.completeness()
    remarks = dict.fromkeys([*schedule.parts.remarks(), *study.engine_notes, *context.pooled.engine_notes])
    in_time_courses = [found[name].potentials for name in (*_IN_TIME_SHARES, "ranking") if found[name]]
    findings = Findings(
        distance_um=placement.distance_um,
        layout=options.layout,
        rest_mV=study.rest_mV,
        rest_conductance_nS=study.rest_nS,
        reversals=cell.reversals,
        exploration_nS_mV2=exploration,
        has_channels=cell.can_spike,
        notes=warnings_first([*notes, *model.notes, *layout_notes, *filter(None, [tasks.note]), *remarks]),
        completeness=completeness,
        work=schedule.parts.work(),
        levels=LEVELS,
        checks=Checks(
            assumptions.capacitance(fits),
            assumptions.overrule(fits),
            pooling.mean,
            pooling.precision,
            found["time_course"] or time_course.TIME_COURSE.left_out(tolerances.time_course_percent),
            found["variance"] or variance.VARIANCE.left_out(tolerances.variance_percent),
            assumptions.capacitance_each(fits),
            pooling.mean_channels,
            pooling.precision_channels,
        ),
        priors=pooling.priors,
        reduced_model=model,
        validity=Validity(found["map"] or empty_map(cell, options), found["ranking"] or ranking.EMPTY_RANKING),
        efficiency=found["efficiency"] or efficiency.controls_alone(cell, options),
        needs=found["needs"] or [],
        site_draws=found["site_draws"],
        tasks={
            name: records[name] or NotRun(name, TASKS[name].title, completeness.reason(name))
            for name in tasks.parameters
        },
        audit=tasks.audit(study),
        ceiling=ceiling(cell, placement.sites),
        potentials=Potentials.of_all(in_time_courses),
    )
    conditions = list(filter(None, [cell.reversals_note, tasks.note, options.constraints.note]))
    words = answer(findings, conditions)
    places = found["apical_prior"] or apical.not_run(cell, options)
    fourth = apical_answer(places, cell.can_spike, completeness.reason("apical_prior"))
    return ValidationResults(cell.name, words, fourth, findings, Provenance.of(options, Input.of(cell.origin)))
