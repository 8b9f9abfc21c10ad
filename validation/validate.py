"""The main job: one cell through the sweep, the checks, the map and the tasks."""

from collections.abc import Sequence
from functools import partial

from dendrobayes_support import parallel
from dendrobayes_support.progress import step
from morphologies.cell import Cell
from morphologies.shape.sites import Placement, Site, place, sweep_sites
from reduced_model.bench.network import ON_A_CELL
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import LEVELS
from reduced_model.tasks import TASKS
from reduction.fit import fit
from reduction.model import Description, reduce_cell
from validation.checks import Checks, assumptions, steady_state, time_course, validity, variance
from validation.checks.check import Context
from validation.report.answer import answer
from validation.results import Findings, ValidationResults
from validation.study import experiments
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.provenance import Provenance
from validation.study.study import Study
from validation.study.task_results import NotRun, Ran

# λ, unless set, gives the cell this variance at rest, so that results compare across cell sizes.
RESTING_VARIANCE_MV2 = 4.0
QUICK_TRIALS = {"test_trials": 20_000, "conflict_trials": 10_000}


def _validity(
    cell: Cell, placement: Placement, sweep: dict[float, list[Site]], options: ValidateOptions, exploration: float
) -> validity.Validity:
    distances = list(sweep) if options.thorough else list(sweep)[1::3]
    return validity.Validity(
        validity.validity_map(cell, {each: sweep[each] for each in distances or sweep}, options, exploration),
        validity.ranking(cell, placement.sites, options, exploration),
    )


def _tasks(study: Study, model: Description, options: ValidateOptions) -> dict[str, Ran | NotRun]:
    task_options = TaskOptions(seed=options.seed, engine=options.engine)
    bench = Workbench(options.seed, experiments.preparation(study, model, LEVELS, task_options, options.thorough))
    sizes = {} if options.thorough or options.engine == "neuron" else QUICK_TRIALS
    names = list(TASKS) if options.thorough else ["orientation"]
    return experiments.run_each(experiments.parse_parameters(names, sizes, ON_A_CELL), bench)


def validate_cell(cell: Cell, options: ValidateOptions, notes: Sequence[str] = ()) -> ValidationResults:
    """Three lines of work go on side by side.

    The audit's sample depends on the order in which the study's steady states are asked for, so all of those
    stay in this thread. The other two lines ask only for time courses, or have studies of their own.
    """
    morphology, beside = cell.load(), partial(parallel.start, in_background=cell.pool.cores > 1)
    placement, sweep = place(morphology, options), sweep_sites(morphology, options)
    exploration = (
        options.exploration_nS_mV2 or RESTING_VARIANCE_MV2 * cell.cable(placement.sites).circuit.input_conductance_nS
    )
    with step("Reducing"):
        fits = {distance: fit(cell.cable(sites).circuit).circuit for distance, sites in sweep.items()}
        where = beside(partial(_validity, cell, placement, sweep, options, exploration))
        model = reduce_cell(cell, placement, refined=True)
    reduced = model.circuit if options.refine else None
    study = Study(model.plain_circuit, options, reduced=reduced, cell=cell, sites=placement.sites)
    context = Context(study, options.tolerances, exploration, model.slowest_time_constant_ms, fits, model.circuit)
    in_time = beside(lambda: (time_course.time_course(context), variance.variance(context)))
    with step("Steady states"):
        mean, precision = steady_state.mean(context), steady_state.precision(context)
    tasks = _tasks(study, model, options)
    with step("Checking solved trials against NEURON"):
        audit = study.audit()
    checks = Checks(assumptions.capacitance(context), assumptions.overrule(context), mean, precision, *in_time.result())
    findings = Findings(
        distance_um=placement.distance_um,
        rest_mV=study.rest_mV,
        rest_conductance_nS=study.rest_nS,
        exploration_nS_mV2=exploration,
        has_channels=cell.can_spike,
        notes=[*notes, *model.notes],
        levels=LEVELS,
        checks=checks,
        reduced_model=model,
        validity=where.result(),
        tasks=tasks,
        audit=audit,
    )
    return ValidationResults(cell.name, answer(findings), findings, Provenance.of(options, cell.origin.sha256))
