"""The estimation task over distance and layout."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

from dendrobayes_support import parallel
from dendrobayes_support.errors import DendrobayesError, TooManySpikesError
from dendrobayes_support.progress import track
from dendrobayes_support.statistics import Estimate
from morphologies.cell import Cell
from morphologies.levels.audit import Audit
from morphologies.shape.sites import Layout, Placement, Site, SiteOptions, place_widely
from morphologies.shape.subtrees import Inputs
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.ladders import laddered
from reduced_model.tasks import estimation
from validation.study import experiments
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.wide import WideStudy

# For the many points of one cell's sweep, and for the two by which cells are compared.
QUICK = estimation.Parameters(optimum_trials=3000, optimum_iterations=40, test_trials=10_000)
SURVEY = estimation.Parameters(optimum_trials=12_000, optimum_iterations=120, test_trials=20_000)


@dataclass(frozen=True)
class Point:
    layout: Layout
    distance_um: float | None  # None for whole subtrees
    sites: int
    efficiency: Estimate
    precision_slope: Estimate
    coverage: Estimate
    test_trials: int
    spiking_trials: int


@dataclass(frozen=True)
class Efficiencies:
    level: str  # theory is the frozen cell's steady state, by formula
    points: list[Point]
    linear_efficiency: Estimate
    linear_with_curve_efficiency: Estimate
    notes: list[str]
    audits: list[Audit]


def _placements(cell: Cell, sweep: dict[float, list[Site]], options: ValidateOptions) -> list[tuple[Layout, Placement]]:
    morphology, distances = cell.load(), list(sweep)
    region = morphology.sections[sweep[distances[0]][0].section].region
    some = distances if options.thorough else [distances[0], *distances[1::3]]
    placements: list[tuple[Layout, Placement]] = [("points", Placement(tuple(sweep[at]), at)) for at in some]
    wide: list[tuple[Layout, float | None]] = [*(("branches", at) for at in some), ("subtrees", None)]
    for layout, distance in wide:
        with contextlib.suppress(DendrobayesError):  # There may be too many branches.
            where = SiteOptions.parse({"region": region, "distance_um": distance})
            placements.append((layout, place_widely(morphology, where, layout)))
    return placements


def efficiencies(cell: Cell, sweep: dict[float, list[Site]], options: ValidateOptions) -> Efficiencies:
    """On the active cell if thorough, and else quickly on the frozen one. Every point has the same trials."""
    p = estimation.Parameters() if options.thorough else QUICK
    level = "active" if options.thorough and options.engine == "solve" else "theory"
    return _measured(cell, _placements(cell, sweep, options), p, level, options)


def survey(cell: Cell, inputs: Inputs, options: ValidateOptions) -> Efficiencies:
    """The frozen cell with point sites, and then with whole subtrees."""
    measure = partial(_measured, cell, p=SURVEY, level="theory", options=options)
    points = parallel.start(lambda: measure([("points", inputs.points)]), in_background=cell.pool.cores > 1)
    subtrees = measure([("subtrees", inputs.subtrees)])
    return replace(subtrees, points=points.result().points + subtrees.points)


def _measured(
    cell: Cell,
    placements: Iterable[tuple[Layout, Placement]],
    p: estimation.Parameters,
    level: str,
    options: ValidateOptions,
) -> Efficiencies:
    task_options, bench = TaskOptions(seed=options.seed, max_simulated=options.max_simulated), Workbench(options.seed)
    points, notes, audits = [], [], list[Audit]()
    for layout, placement in track(placements, "Efficiency"):
        with WideStudy(cell, placement, layout, task_options) as study:
            bench.cell = experiments.preparation(study, [None] * len(placement.sites), [level], task_options, False)
            if layout == "subtrees" and level == "theory":
                bench.cell = replace(bench.cell, quicker=laddered(study.circuit))
            try:
                found = estimation.run(p, bench).detailed
            except TooManySpikesError:
                notes.append(f"One run of the {layout} layout spiked too often, and is left out.")
                continue
            audits.extend(study.audit().values())
        slope, coverage = found.certainty.precision_slope, found.certainty.coverage
        counts = found.test_trials, found.spiking_trials
        points.append(
            Point(layout, placement.distance_um, len(placement.sites), found.efficiency, slope, coverage, *counts)
        )
    return Efficiencies(level, points, *estimation.control_efficiencies(p, bench), notes, audits)
