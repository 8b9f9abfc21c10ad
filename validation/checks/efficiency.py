"""The estimation task over distance and layout."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from dendrobayes_support import budget, parallel
from dendrobayes_support.errors import DendrobayesError, OverBudgetError
from dendrobayes_support.notes import fell_short, remark
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline
from dendrobayes_support.statistics import Estimate
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Layout, Placement, Site, SiteOptions
from morphologies.shape.subtrees import Inputs, place_cues
from reduced_model.compartments.audit import Audit
from reduced_model.tasks.estimation import task as estimation
from reduced_model.tasks.estimation.comparison import Standing
from reduced_model.tasks.estimation.load import Load, Saturation
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from validation.study import experiments
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.study import Study

# For the many points of one cell's sweep, and for the two by which cells are compared.
QUICK = estimation.Parameters(optimum_trials=3000, optimum_iterations=40, test_trials=10_000)
SURVEY = estimation.Parameters(optimum_trials=12_000, optimum_iterations=120, test_trials=20_000)
LAYOUTS = {"points": "point sites", "branches": "every branch", "subtrees": "whole subtrees"}
_NODE_COST = 2.0  # of one compartment in one trial of the search, in the units of the budget


@dataclass(frozen=True)
class Point:
    layout: Layout
    distance_um: float | None  # None for whole subtrees
    sites: int
    efficiency: Estimate
    load: Load
    controls: dict[str, Estimate]  # on its own trials
    standing: Inline[Standing]
    precision_slope: Estimate
    coverage: Estimate
    test_trials: int
    spiking_trials: int
    limits: list[str]
    saturation: Saturation

    @classmethod
    def of(cls, outcome: estimation.Outcome, layout: Layout, distance_um: float | None, sites: int) -> Self:
        found = outcome.detailed
        assert outcome.overall.saturation
        return cls(
            layout=layout,
            distance_um=distance_um,
            sites=sites,
            efficiency=found.efficiency,
            load=found.load,
            controls=found.controls,
            standing=found.standing,
            precision_slope=found.certainty.precision_slope,
            coverage=found.certainty.coverage,
            test_trials=found.test_trials,
            spiking_trials=found.spiking_trials,
            limits=found.limits,
            saturation=outcome.overall.saturation,
        )


@dataclass(frozen=True)
class Efficiencies:
    level: str  # theory is the frozen cell's steady state, by formula
    constraints: Inline[Constraints]
    points: list[Point]
    controls: dict[str, Estimate]
    linear_efficiency: Estimate
    linear_with_curve_efficiency: Estimate
    notes: list[str]
    audits: list[Audit]


def _placements(
    cell: DetailedCell, sweep: dict[float, list[Site]], options: ValidateOptions
) -> list[tuple[Layout, Placement]]:
    distances = list(sweep)
    some = distances if options.thorough else [*distances[:1], *distances[1::3]]
    placements: list[tuple[Layout, Placement]] = [("points", Placement(tuple(sweep[at]), at)) for at in some]
    wide: list[tuple[Layout, float | None]] = [*(("branches", at) for at in some), ("subtrees", None)]
    for layout, distance in wide:
        with contextlib.suppress(DendrobayesError):  # There may be too many branches.
            where = SiteOptions(region=options.region, distance_um=distance)
            placements.append((layout, place_cues(cell.load(), where, layout)))
    return placements


def parameters_for(cell: DetailedCell, p: estimation.Parameters) -> estimation.Parameters:
    """With the targets of the answer."""
    return p.model_copy(update=p.suited_to(cell.headroom_mV))


def _sweep_of(cell: DetailedCell, options: ValidateOptions) -> tuple[estimation.Parameters, str]:
    """On the active cell if thorough, and else quickly on the frozen one."""
    p = estimation.Parameters() if options.thorough else QUICK
    level = "active" if options.thorough and options.engine == "solve" else "theory"
    return parameters_for(cell, p), level


def efficiencies(cell: DetailedCell, sweep: dict[float, list[Site]], options: ValidateOptions) -> Efficiencies:
    """Every point has the same trials."""
    return _measured(cell, _placements(cell, sweep, options), *_sweep_of(cell, options), options)


def controls_alone(cell: DetailedCell, options: ValidateOptions) -> Efficiencies:
    """For a sweep that was left out."""
    return _measured(cell, [], *_sweep_of(cell, options), options)


def survey(cell: DetailedCell, inputs: Inputs, options: ValidateOptions) -> Efficiencies:
    """The frozen cell with point sites, and then with whole subtrees."""
    at = partial(_measured, cell, p=SURVEY, level="theory", options=options)
    points = parallel.start(lambda: at([("points", inputs.points)]), in_background=cell.pool.cores > 1)
    subtrees = at([("subtrees", inputs.subtrees)])
    return replace(subtrees, points=points.result().points + subtrees.points)


def measure(
    study: Study, distance_um: float | None, p: estimation.Parameters, level: str, constraints: Constraints
) -> Point:
    """The study must be the one for that inhibition."""
    seed = study.options.seed
    on = experiments.preparation(study, [level], TaskOptions(seed=seed), False)
    if study.layout == "subtrees" and level == "theory":
        on = replace(on, quicker=study.laddered)
    searched = len(on.learning_circuit(on.training)) * p.optimum_trials * p.optimum_iterations
    budget.current().reserve(_NODE_COST * (searched + len(study.circuit) * p.test_trials))
    context = TaskContext(seed, on, constraints=constraints)
    work = partial(estimation.run, p, context, with_a_point_neuron=False)
    outcome = study.confirmed(f"a run of the {study.layout} layout", work)
    remark(*study.engine_notes)
    return Point.of(outcome, study.layout, distance_um, len(study.sites))


def _measured(
    cell: DetailedCell,
    placements: Iterable[tuple[Layout, Placement]],
    p: estimation.Parameters,
    level: str,
    options: ValidateOptions,
) -> Efficiencies:
    task_options = TaskOptions(seed=options.seed, max_simulated=options.max_simulated)
    constraints = options.constraints
    points = []
    notes = []
    audits = list[Audit]()
    for layout, placement in track(placements, "Efficiency"):
        opened = Study.at(cell, placement.sites, task_options, layout=layout, only_steady_states=True)
        with opened, opened.for_inhibition(constraints.inhibition) as study:
            try:
                points.append(measure(study, placement.distance_um, p, level, constraints))
            except OverBudgetError as error:
                where = f" at {placement.distance_um:g} µm" if placement.distance_um else ""
                notes.append(f"The {layout} layout{where} was left out. {error}")
                continue
            audits.extend(study.audit().values())
    fell_short(*notes)
    controls, curve_afterwards = estimation.control_efficiencies(p, options.seed)
    return Efficiencies(level, constraints, points, controls, controls["linear"], curve_afterwards, notes, audits)
