"""The estimation task over distance and layout."""

import contextlib
from dataclasses import dataclass

from dendrobayes_support.errors import DendrobayesError, TooManySpikesError
from dendrobayes_support.progress import track
from dendrobayes_support.statistics import Estimate
from morphologies.cell import Cell
from morphologies.levels.audit import Audit
from morphologies.shape.sites import Layout, Placement, Site, SiteOptions, place_widely
from reduced_model.bench.workbench import Workbench
from reduced_model.tasks import estimation
from validation.study import experiments
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.wide import WideStudy

QUICK = estimation.Parameters(optimum_trials=3000, optimum_iterations=40, test_trials=10_000)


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
    task_options, bench = TaskOptions(seed=options.seed, max_simulated=options.max_simulated), Workbench(options.seed)
    points, notes, audits = [], [], list[Audit]()
    for layout, placement in track(_placements(cell, sweep, options), "Efficiency"):
        with WideStudy(cell, placement, layout, task_options) as study:
            bench.cell = experiments.preparation(study, [None] * len(placement.sites), [level], task_options, False)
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
