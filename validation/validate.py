"""The main job: one cell through the sweep, the checks, the map and the tasks."""

from collections.abc import Sequence
from functools import partial

from dendrobayes_support import parallel
from dendrobayes_support.progress import step
from morphologies.cell import Cell
from morphologies.shape.sites import Placement, Site, place, place_widely, sweep_sites
from reduced_model.bench.network import ON_A_CELL
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import LEVELS
from reduced_model.tasks import TASKS
from reduction.fit import fit, unmerged
from reduction.model import reduce_cell
from validation.checks import Checks, assumptions, priors, steady_state, time_course, variance
from validation.checks.check import Context
from validation.checks.efficiency import efficiencies
from validation.checks.ranking import ranking
from validation.checks.validity import validity_map
from validation.report.answer import answer
from validation.results import Findings, ValidationResults, Validity
from validation.study import experiments
from validation.study.ceiling import ceiling
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.provenance import Provenance
from validation.study.study import Study
from validation.study.task_results import NotRun, Ran
from validation.study.wide import WideStudy

# λ, unless set, gives the cell this variance at rest, so that results compare across cell sizes.
RESTING_VARIANCE_MV2 = 4.0
QUICK_TRIALS = {
    "test_trials": 20_000,
    "conflict_trials": 10_000,
    "optimum_trials": 6000,
    "optimum_iterations": 60,
}


def _validity(
    cell: Cell, placement: Placement, sweep: dict[float, list[Site]], options: ValidateOptions, exploration: float
) -> Validity:
    distances = list(sweep) if options.thorough else list(sweep)[1::3]
    return Validity(
        validity_map(cell, {each: sweep[each] for each in distances or sweep}, options, exploration),
        ranking(cell, placement.sites, options, exploration),
    )


def _tasks(study: Study, options: ValidateOptions) -> dict[str, Ran | NotRun]:
    task_options, roles = TaskOptions(seed=options.seed, engine=options.engine), [site.role for site in study.sites]
    on = experiments.preparation(study, roles, study.without_a_fit, task_options, options.thorough)
    sizes = {} if options.thorough or options.engine == "neuron" else QUICK_TRIALS
    names = list(TASKS) if options.thorough else ["orientation", "estimation"]
    return experiments.run_each(experiments.parse_parameters(names, sizes, ON_A_CELL), Workbench(options.seed, on))


def _wide(cell: Cell, options: ValidateOptions, merged: Placement | None) -> tuple[WideStudy | None, list[str]]:
    """`merged` are point sites whose fit took forks into the soma. The theory must not pay for that."""
    if options.layout == "points":
        note = "The steady-state checks and the tasks therefore pool on the cable itself, without the reduced level."
        return (WideStudy(cell, merged, "points", options), [note]) if merged else (None, [])
    placement = place_widely(cell.load(), options, options.layout)
    note = (
        f"The steady-state checks and the tasks use the {options.layout} layout, without the reduced level. "
        "The other checks, the map and the ranking need a reduced model, and use point sites."
    )
    return WideStudy(cell, placement, options.layout, options), [*placement.notes, note]


def validate_cell(cell: Cell, options: ValidateOptions, notes: Sequence[str] = ()) -> ValidationResults:
    """Three lines of work go on side by side.

    The audit's sample depends on the order in which the study's steady states are asked for, so all of those
    stay in this thread. The other two lines ask only for time courses, or have studies of their own.
    """
    morphology, beside = cell.load(), partial(parallel.start, in_background=cell.pool.cores > 1)
    placement, sweep = place(morphology, options), sweep_sites(morphology, options)
    cable = cell.cable(placement.sites)
    is_merged = unmerged(cable) is not None
    wide, layout_notes = _wide(cell, options, placement if is_merged else None)
    exploration = options.exploration_nS_mV2 or RESTING_VARIANCE_MV2 * cable.circuit.input_conductance_nS
    with step("Reducing"):
        by_distance = {distance: fit(cell.cable(sites)).circuit for distance, sites in sweep.items()}
        where = beside(
            lambda: (_validity(cell, placement, sweep, options, exploration), efficiencies(cell, sweep, options))
        )
        model = reduce_cell(cell, placement, refined=True)
    reduced = model.circuit if options.refine else None
    study = Study(model.plain_circuit, options, reduced=reduced, cell=cell, sites=placement.sites)
    context = Context(
        study, options.tolerances, exploration, model.slowest_time_constant_ms, model.circuit, wide, is_merged
    )
    fits = assumptions.Fits(study.circuit, by_distance, options.tolerances)
    in_time = beside(lambda: (time_course.time_course(context), variance.variance(context)))
    with step("Steady states"):
        mean, precision = steady_state.mean(context), steady_state.precision(context)
    tasks = _tasks(context.pooled, options)
    with step("Checking solved trials against NEURON"):
        audit = context.pooled.audit()
    checks = Checks(
        assumptions.capacitance(fits),
        assumptions.overrule(fits),
        mean,
        precision,
        *in_time.result(),
        assumptions.capacitance_each(fits),
        priors.mean_channels(context),
        priors.precision_channels(context),
    )
    findings = Findings(
        distance_um=placement.distance_um,
        layout=options.layout,
        rest_mV=study.rest_mV,
        rest_conductance_nS=study.rest_nS,
        exploration_nS_mV2=exploration,
        has_channels=cell.can_spike,
        notes=[*notes, *model.notes, *layout_notes],
        levels=LEVELS,
        checks=checks,
        priors=priors.priors(context),
        reduced_model=model,
        validity=where.result()[0],
        efficiency=where.result()[1],
        tasks=tasks,
        audit=audit,
        ceiling=ceiling(cell, placement.sites),
    )
    return ValidationResults(cell.name, answer(findings), findings, Provenance.of(options, cell.origin.sha256))
