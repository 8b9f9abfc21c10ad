"""The main job: one cell through the sweep, the checks, the map and the tasks."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from dendrobayes_support.progress import step, track
from morphologies.cell import Cell
from morphologies.shape.sites import Placement, Site, place, sweep_sites
from reduced_model.bench.network import ON_A_CELL
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import LEVELS
from reduced_model.tasks import TASKS
from reduction.fit import fit
from reduction.model import reduce_cell
from validation.checks import CHECKS, Checks, validity
from validation.checks.check import Context
from validation.report.answer import answer
from validation.results import Findings, ValidationResults
from validation.study import experiments
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.provenance import Provenance
from validation.study.study import Study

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


def validate_cell(cell: Cell, options: ValidateOptions, notes: Sequence[str] = (), cores: int = 2) -> ValidationResults:
    morphology = cell.load()
    placement, sweep = place(morphology, options), sweep_sites(morphology, options)
    with step("Reducing"):
        model = reduce_cell(cell, placement, refined=True)
        fits = {distance: fit(cell.cable(sites).circuit).circuit for distance, sites in sweep.items()}
    if cell.can_spike and options.engine == "solve":
        cell.tabulate()
    reduced = model.circuit if options.refine else None
    study = Study(model.plain_circuit, options, reduced=reduced, cell=cell, sites=placement.sites)
    exploration = options.exploration_nS_mV2 or RESTING_VARIANCE_MV2 * study.rest_nS
    context = Context(study, options.tolerances, exploration, model.slowest_time_constant_ms, fits, model.circuit)
    # NEURON works in other processes, so a thread is enough to give the map the second core.
    pool = ThreadPoolExecutor(1)
    try:
        mapped = pool.submit(_validity, cell, placement, sweep, options, exploration)
        if cores == 1:
            mapped.result()
        checks = [check(context) for check in track(CHECKS, "Checks")]
        task_options = TaskOptions(seed=options.seed, engine=options.engine)
        bench = Workbench(options.seed, experiments.preparation(study, model, LEVELS, task_options, options.thorough))
        sizes = {} if options.thorough or options.engine == "neuron" else QUICK_TRIALS
        parameters = experiments.parse_parameters(
            list(TASKS) if options.thorough else ["orientation"], sizes, ON_A_CELL
        )
        tasks = experiments.run_each(parameters, bench)
        with step("Checking solved trials against NEURON"):
            audit, where = study.audit(), mapped.result()
    finally:
        pool.shutdown(wait=False)
    findings = Findings(
        distance_um=placement.distance_um,
        rest_mV=study.rest_mV,
        rest_conductance_nS=study.rest_nS,
        exploration_nS_mV2=exploration,
        has_channels=cell.can_spike,
        notes=[*notes, *model.notes],
        levels=LEVELS,
        checks=Checks._make(checks),
        reduced_model=model,
        validity=where,
        tasks=tasks,
        audit=audit,
    )
    return ValidationResults(cell.name, answer(findings), findings, Provenance.of(options, cell.origin.sha256))
