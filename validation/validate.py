"""The main job: one cell through the four questions, and then through the other checks, the map and the tasks."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from dendrobayes_support import parallel
from dendrobayes_support.budget import Budget
from dendrobayes_support.notes import warnings_first
from dendrobayes_support.progress import Overall, step
from morphologies.cell import DetailedCell
from morphologies.shape.subtrees import sweep_sites
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.level import LEVELS
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.scales import stimulus_sd_mV
from reduced_model.tasks.orientation.network import ON_A_CELL
from reduced_model.tasks.registry import ON_THE_USUAL_SITES, TASKS
from reduced_model.tasks.shared.context import TaskContext
from reduction.fit import fit
from reduction.model import Description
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
from validation.report.answers import whole
from validation.results import Findings, ValidationResults, Validity
from validation.study import experiments
from validation.study.ceiling import ceiling
from validation.study.inputs import Inputs
from validation.study.opening import open_study
from validation.study.options import TaskOptions, Tolerances, ValidateOptions
from validation.study.provenance import Input, Provenance
from validation.study.schedule import Line, Schedule, Work
from validation.study.study import Study
from validation.study.task_results import NotRun, Ran

OnAnswers = Callable[[ValidationResults], None]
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


class _Validation:
    """The answers come first. Four lines of work then share what is left of the budget, side by side.

    The audit's sample depends on the order in which the study's steady states are asked for, so all of those
    stay in this thread. The other lines ask only for time courses, or have studies of their own.
    """

    def __init__(
        self, study: Study, wide: Study | None, estimating: Study, options: ValidateOptions, progress: Overall
    ) -> None:
        assert isinstance(study.neuron, PlacedCell)
        self._points = study.neuron
        self._cell = self._points.cell
        self._options = options
        self._progress = progress
        self._estimating = estimating
        self._beside = partial(parallel.start, in_background=self._cell.pool.cores > 1)
        parts = ["pooling", *ON_THE_USUAL_SITES, *_SWEEP_SHARES, *_IN_TIME_SHARES, *_VALIDITY_SHARES]
        self._schedule = Schedule(parts, progress, _PROGRESS)
        self._sweeps = Line(self._schedule, _SWEEP_SHARES, options.most_work)
        self._found: dict[str, Any] = {}  # by part. None for one that was left out
        self._for_pooling = Budget()
        self._left = 0.0
        self._swept: Future[dict[str, Any]] | None = None
        self._sweep = sweep_sites(self._cell.load(), options)
        self._by_distance: dict[float, Circuit] = {}
        self._study = study
        self._wide = wide

    @cached_property
    def _context(self) -> Context:
        """For steady states. Time courses have to wait for the refined fit."""
        resting_mV2 = stimulus_sd_mV(RESTING_SD_MV, self._cell.headroom_mV) ** 2
        usual = resting_mV2 * self._points.cable.circuit.input_conductance_nS
        exploration = self._options.exploration_nS_mV2 or usual
        return Context(self._study, self._options.tolerances, exploration, math.nan, self._study.circuit, self._wide)

    @cached_property
    def _tasks(self) -> _Tasks:
        return _Tasks(self._context.pooled, self._estimating, self._options)

    def answer(self) -> None:
        cell = self._cell
        options = self._options
        frozen: Work = {
            "apical_prior": partial(apical.apical_prior, cell, options),
            "site_draws": lambda: None if self._wide else draws.site_draws(cell, self._points.placement, options),
        }
        beside = self._beside(partial(self._sweeps.run, frozen))
        if cell.pool.cores > 1:  # Its core would otherwise wait for the other answers.
            self._swept = parallel.start(lambda: beside.result() and self._more_on_the_frozen_cell())
        measure = partial(_Pooling.measured, self._context, options.most_work)
        grid = partial(self._context.pooled.confirmed, "the checks' grid", measure)
        self._found["pooling"] = self._schedule.run("pooling", grid, self._for_pooling)
        available = (1 - sum(_SWEEP_SHARES.values())) * options.most_work - self._for_pooling.spent
        own = Budget(max(available, _LEAST_FOR_ESTIMATION * options.most_work))
        self._found["estimation"] = self._schedule.run("estimation", partial(self._tasks.run, "estimation"), own)
        self._left = max(available - own.spent, _LEAST_FOR_THE_REST * options.most_work)
        self._found |= beside.result()

    def _more_on_the_frozen_cell(self) -> dict[str, Any]:
        work: Work = {
            "efficiency": partial(efficiency.efficiencies, self._cell, self._sweep, self._options),
            "needs": partial(needs.needs, self._cell, self._points.placement, self._options),
        }
        return self._sweeps.run(work)

    def finish(self) -> None:
        cell = self._cell
        options = self._options
        context = self._context
        placement = self._points.placement
        sweep = self._sweep
        mapped = sweep if options.thorough else dict(list(sweep.items())[1::3]) or sweep
        validity: Work = {
            "map": partial(validity_map, cell, mapped, options, context.exploration_nS_mV2),
            "ranking": partial(ranking.ranking, cell, placement.sites, options, context.exploration_nS_mV2),
        }
        others = {name: partial(self._tasks.run, name) for name in self._tasks.parameters if name not in self._found}
        for_validity = Line(self._schedule, _VALIDITY_SHARES, self._left, _ANOTHER_STUDY * self._for_pooling.spent)
        swept = self._swept or self._beside(self._more_on_the_frozen_cell)
        lines = [swept, self._beside(partial(for_validity.run, validity))]
        with step("Reducing"), self._progress.part(_PROGRESS["reduction"]):
            self._by_distance = {distance: fit(cell.cable(sites)).circuit for distance, sites in sweep.items()}
            model = self._points.reduction(refined=True)
        context = replace(context, slowest_ms=model.slowest_time_constant_ms, refined=model.circuit)
        in_time: Work = {
            "time_course": partial(time_course.time_course, context),
            "variance": partial(variance.variance, context),
        }
        lines.append(self._beside(partial(Line(self._schedule, _IN_TIME_SHARES, self._left).run, in_time)))
        self._found |= Line(self._schedule, dict.fromkeys(others, _TASKS_SHARE / len(others)), self._left).run(others)
        for line in lines:
            self._found |= line.result()

    def _checks(self, pooling: _Pooling) -> Checks:
        tolerances = self._options.tolerances
        fits = assumptions.Fits(self._points.plain_circuit, self._by_distance, tolerances)
        return Checks(
            assumptions.capacitance(fits),
            assumptions.overrule(fits),
            pooling.mean,
            pooling.precision,
            self._found.get("time_course") or time_course.TIME_COURSE.left_out(tolerances.time_course_percent),
            self._found.get("variance") or variance.VARIANCE.left_out(tolerances.variance_percent),
            assumptions.capacitance_each(fits),
            pooling.mean_channels,
            pooling.precision_channels,
        )

    def _notes(self, model: Description, first: Sequence[str]) -> list[str]:
        pooled = self._context.pooled
        remarks = dict.fromkeys([*self._schedule.parts.remarks(), *self._study.engine_notes, *pooled.engine_notes])
        of_the_tasks = filter(None, [self._tasks.note])
        return warnings_first([*first, *model.notes, *_layout_notes(self._points, pooled), *of_the_tasks, *remarks])

    def results(self, notes: Sequence[str]) -> ValidationResults:
        """Of the parts that have run so far."""
        cell = self._cell
        options = self._options
        found = self._found.get
        parts = [*self._tasks.parameters, *_SWEEP_SHARES, *_IN_TIME_SHARES, *_VALIDITY_SHARES]
        completeness = self._schedule.parts.completeness().with_unfinished(p for p in parts if p not in self._found)
        model = self._points.reduction(refined=not completeness.is_unfinished)
        pooling = found("pooling") or _Pooling.left_out(options.tolerances)
        in_time_courses = [part.potentials for name in (*_IN_TIME_SHARES, "ranking") if (part := found(name))]
        findings = Findings(
            distance_um=self._points.placement.distance_um,
            layout=options.layout,
            rest_mV=self._study.rest_mV,
            rest_conductance_nS=self._study.rest_nS,
            reversals=cell.reversals,
            exploration_nS_mV2=self._context.exploration_nS_mV2,
            has_channels=cell.can_spike,
            notes=self._notes(model, notes),
            completeness=completeness,
            work=self._schedule.parts.work(),
            levels=LEVELS,
            checks=self._checks(pooling),
            priors=pooling.priors,
            reduced_model=model,
            validity=Validity(found("map") or empty_map(cell, options), found("ranking") or ranking.EMPTY_RANKING),
            efficiency=found("efficiency") or efficiency.controls_alone(cell, options),
            needs=found("needs") or [],
            site_draws=found("site_draws"),
            tasks={
                name: found(name) or NotRun(name, TASKS[name].title, completeness.reason(name))
                for name in self._tasks.parameters
            },
            audit=self._tasks.audit(self._study),
            ceiling=ceiling(cell, self._points.placement.sites),
            potentials=Potentials.of_all(in_time_courses),
        )
        conditions = list(filter(None, [cell.reversals_note, self._tasks.note, options.constraints.note]))
        words, fourth = whole.of_a_full_run(
            findings, found("apical_prior") or apical.not_run(cell, options), conditions
        )
        placed = self._context.pooled.neuron
        assert isinstance(placed, PlacedCell)
        provenance = Provenance.of(options, Input.of(cell.origin))
        return ValidationResults(cell.name, words, fourth, findings, provenance, Inputs.of(placed))


def validate_cell(
    cell: DetailedCell, options: ValidateOptions, notes: Sequence[str], progress: Overall, on_answers: OnAnswers | None
) -> ValidationResults:
    """`on_answers` gets the unfinished results, as soon as the four answers are confirmed."""
    with ExitStack() as stack:
        study = stack.enter_context(open_study(cell, options, layout="points"))
        wide = None if options.layout == "points" else stack.enter_context(open_study(cell, options))
        for_estimation = stack.enter_context((wide or study).for_inhibition(options.inhibition))
        validation = _Validation(study, wide, for_estimation, options, progress)
        validation.answer()
        if on_answers:
            on_answers(validation.results(notes))
        validation.finish()
        return validation.results(notes)
