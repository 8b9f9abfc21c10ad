"""From a cell and its sites to a reduced model that fires like it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.errors import AuditError, DendrobayesError, NoMeaningError
from dendrobayes_support.progress import step
from morphologies.cell import DetailedCell
from morphologies.engine.syntax import UnsupportedError
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes.frozen import FrozenCell
from morphologies.physiology import physiology, trunk_site
from morphologies.shape.sites import Site
from morphologies.sources.model_source import ModelSource
from reduced_model.compartments.level import Level
from reduction.active import error, impedance
from reduction.active.average import Averager
from reduction.active.burst import keep_burst
from reduction.active.densities import CLOSE_MV, Fitter
from reduction.active.error import ActiveError
from reduction.active.free_parameters import COUPLING, free_parameters
from reduction.active.lumped import Lumped
from reduction.active.merge import merge
from reduction.active.probes import Probes
from reduction.active.training_trials import TrainingTrial, longer_trials, paired_trials, poisson_trials
from reduction.active.variants import InEngine, InNeuron

AUDIT_MV = CLOSE_MV / 4
# Its trials last for seconds, and rerunning two of each set whole would take as long as the fit.
_AUDITED_SHARE = 0.4


class Fitted(NamedTuple):
    model: Lumped
    error: ActiveError
    frozen: FrozenCell  # the model at rest
    notes: list[str]


def _trunk(cell: DetailedCell) -> Site | None:
    """Where Hay pairs input with a somatic spike, or half way up a tree that is too short for that."""
    morphology = cell.load()
    reach_um = max(morphology.reach_um("apical"), default=0.0)
    return trunk_site(morphology) or (trunk_site(morphology, reach_um / 2) if reach_um else None)


def averaged(cell: DetailedCell, sites: Sequence[Site]) -> tuple[Lumped, tuple[str, ...]]:
    """Before any fit of its channels; also the names of their densities."""
    cell.freeze()
    with cell.pool.session(cell.uncut) as session, step("Reading the mechanisms"):
        averager = Averager(session.blueprint(cell.recipe.mod_files))
    cable = cell.cable(sites)
    trunk = _trunk(cell)
    kept = []
    if trunk:
        on_it = np.flatnonzero(cable.section == trunk.section)
        kept.append(int(on_it[np.abs(cable.x[on_it] - trunk.x).argmin()]))
    merged = merge(cable, cell.load(), kept, averager.has_channels[cable.segment])
    where = merged.anchor.tolist().index
    compartments = [where(node) for node in cable.circuit.contacts.node]
    coupling_nS, factor = impedance.tune(merged, cable.circuit, compartments)
    channels = averager.channels(merged, cable, factor, where(kept[0]) if kept else None)
    links = merged.parent.tolist(), coupling_nS.tolist()
    model = Lumped(cell.name, *links, compartments, channels, averager.foreign.mod_files, cell.reversals)
    return replace(model, spike_threshold_mV=cell.origin.options.spike_threshold_mV), averager.foreign.densities


def _fit(model: Lumped, densities: Sequence[str], fitter: Fitter, longer: Callable[[], list[TrainingTrial]]) -> Lumped:
    fine, broad, somatic = free_parameters(model, densities)
    model = fitter.fitted(model, fine, broad, somatic)
    if fitter.misfit_mV(model) > CLOSE_MV:
        model = fitter.polished(model, [*fine, *somatic], longer())
    return keep_burst(model, broad, fitter.training_trials, fitter.runner)


def _fit_in_engine(
    model: Lumped, densities: Sequence[str], fitter: Fitter, longer: Callable[[], list[TrainingTrial]]
) -> Lumped:
    """`fitter` runs in NEURON, which checks the engine on the model before the fit and after it."""
    in_neuron = fitter.runner
    assert isinstance(in_neuron, InNeuron)
    varied = {each.name for kind in free_parameters(model, densities) for each in kind} - {COUPLING}
    quick = replace(fitter, runner=InEngine(model, varied, in_neuron.synapses, in_neuron.pool))

    def confirmed(variant: Lumped) -> Lumped:
        if not (off_mV := quick.difference_mV(variant, in_neuron)) <= AUDIT_MV:
            raise AuditError(f"The compiled engine failed its audit: it differs from NEURON by {off_mV:.2g} mV.")
        return variant

    return confirmed(_fit(confirmed(model), densities, quick, longer))


def _for_the_polish(probes: Probes, full: Level, cell: DetailedCell) -> list[TrainingTrial]:
    trials = longer_trials(probes, full)
    cell.pool.rest()  # The polish needs the memory of its processes.
    return trials


def _check_can_be_kept(cell: DetailedCell) -> None:
    if not isinstance(cell.recipe, ModelSource):
        return
    with cell.pool.session(cell.uncut) as session:
        found = session.beyond_a_blueprint()
    if found:
        more = f" and {len(found) - 1} more of such parts" * (len(found) > 1)
        raise DendrobayesError(
            f"{cell.name} has {found[0]}{more}, which a reduction with channels cannot keep. Remove that from the "
            "model, as with --then, and add it to the export yourself. Or drop --active."
        )


def fitted(cell: DetailedCell, sites: Sequence[Site], in_neuron: bool = False) -> Fitted:
    """The full cell's part in measuring the error runs beside the fit."""
    _check_can_be_kept(cell)
    if not cell.can_spike:
        raise NoMeaningError(f"{cell.name} has no channels to keep. Use the plain reduction, or the level reduced.")
    cores = cell.pool.cores
    beside = partial(parallel.start, in_background=cores > 1)
    trunk = _trunk(cell)
    protocols = beside(partial(physiology, cell, trunk))
    model, densities = averaged(cell, sites)
    simulated = cell.simulated(cell.cable(sites), active=True, electrode=trunk)
    shortcuts = Shortcuts(are_allowed=not in_neuron, audited_share=_AUDITED_SHARE)
    full = cell.level(simulated, shortcuts)
    notes = []
    with model.cell(cores) as draft:
        cable = draft.cable(model.sites)
        drafted = draft.level(draft.simulated(cable, active=True), shortcuts)
        probes = Probes.of(cable.circuit, drafted)
        trials = [*poisson_trials(probes, full), *paired_trials(simulated, cell.pool)]
        unseen = error.unseen(probes)
        of_the_cell = beside(partial(full.record, unseen))
        fitter = Fitter(
            cable.circuit.input_conductance_nS,
            trials,
            InNeuron(replace(cable.synapses(), threshold_mV=drafted.threshold_mV), draft.pool),
        )
        longer = functools.cache(partial(_for_the_polish, probes, full, cell))
        try:
            model = (_fit if drafted.needs_neuron else _fit_in_engine)(model, densities, fitter, longer)
        except (UnsupportedError, AuditError) as why:
            cause = f"The compiled engine cannot run {why}." if isinstance(why, UnsupportedError) else why
            notes.append(f"{cause} So the fit ran in NEURON.")
            cell.pool.rest()  # Its memory is needed.
            model = _fit(model, densities, fitter, longer)
    with model.cell(cores) as final:
        own = beside(partial(physiology, final, model.trunk))
        reduced = final.simulated(final.cable(model.sites), active=True)
        finished = final.level(reduced, shortcuts)
        of_the_model = finished.record(unseen)
        traces = of_the_cell.result(), of_the_model
        both = protocols.result(), own.result()
        speed_up = error.speed_up(simulated, reduced, unseen)
        full.close()
        found = error.measure(unseen, traces, both, speed_up, is_compiled=not full.needs_neuron)
        return Fitted(
            model, found, final.freeze(), list(dict.fromkeys([*full.notes, *drafted.notes, *notes, *finished.notes]))
        )
