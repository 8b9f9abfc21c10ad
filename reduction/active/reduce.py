"""From a cell and its sites to a reduced model that fires like it."""

import functools
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.errors import AuditError, DendrobayesError, NoMeaningError
from dendrobayes_support.progress import Overall, step
from morphologies.cell import DetailedCell
from morphologies.engine.syntax import UnsupportedError
from morphologies.levels.full import FullLevel
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes.frozen import FrozenCell
from morphologies.physiology import physiology, trunk_site
from morphologies.shape.sites import Site
from morphologies.sources.model_source import ModelSource
from reduction.active import clusters, error, holding, impedance
from reduction.active.average import Averager
from reduction.active.clusters import Clusters
from reduction.active.densities import Fitter
from reduction.active.error import ActiveError
from reduction.active.fitting import Fitting
from reduction.active.holding import Range
from reduction.active.inlets import AllOver, AtSites, Inlet
from reduction.active.lumped import Lumped
from reduction.active.mapping import segment_map
from reduction.active.merge import merge
from reduction.active.probes import Probes
from reduction.active.training_trials import TrainingTrial, longer_trials, paired_trials, poisson_trials, strong_trials
from reduction.active.variants import InNeuron

# Its trials last for seconds, and rerunning two of each set whole would take as long as the fit.
_AUDITED_SHARE = 0.2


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


def averaged(cell: DetailedCell, sites: Sequence[Site], anywhere: bool = False) -> tuple[Lumped, tuple[str, ...]]:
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
    merged = merge(cable, cell.load(), kept, averager.has_channels[cable.segment], anywhere)
    where = merged.anchor.tolist().index
    compartments = [where(node) for node in cable.circuit.contacts.node]
    coupling_nS, factor = impedance.tune(merged, cable.circuit, compartments)
    channels = averager.channels(merged, cable, factor, where(kept[0]) if kept else None)
    if anywhere:
        mapped = segment_map(cable, merged, coupling_nS, factor, channels.trunk)
        channels = channels.model_copy(update={"anywhere": mapped})
    links = merged.parent.tolist(), coupling_nS.tolist()
    model = Lumped(cell.name, *links, compartments, channels, averager.foreign.mod_files, cell.reversals)
    return replace(model, spike_threshold_mV=cell.origin.options.spike_threshold_mV), averager.foreign.densities


def _for_the_polish(probes: Probes, full: FullLevel, cell: DetailedCell) -> list[TrainingTrial]:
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


def _inlet(cell: DetailedCell, model: Lumped, draft: DetailedCell) -> Inlet:
    rest_nS = draft.whole.circuit.input_conductance_nS
    if not (mapped := model.channels.anywhere):
        return AtSites(rest_nS, len(model.sites))
    return AllOver(rest_nS, cell.whole, cell.whole.segment[cell.dendritic_nodes()], mapped, len(model.parent))


def _clusters(inlet: AllOver, cells: Sequence[DetailedCell], shortcuts: Shortcuts) -> Clusters:
    """The full cell comes first."""
    cables = inlet.full_cable, inlet.on_the_reduction(cells[1], ())
    traces = []
    for cell, cable, schedule in zip(cells, cables, clusters.schedules(inlet), strict=True):
        with closing(cell.level(cell.simulated(clusters.with_nmda(cable), active=True), shortcuts)) as level:
            traces.append(level.trace(schedule))
    return Clusters.of(inlet, *traces)


class _Reduction:
    """The full cell's part in measuring the error runs beside the fit."""

    def __init__(self, cell: DetailedCell, sites: Sequence[Site], in_neuron: bool, progress: Overall) -> None:
        self._cell = cell
        self._sites = sites
        self._progress = progress
        self._shortcuts = Shortcuts(are_allowed=not in_neuron, audited_share=_AUDITED_SHARE)
        self._beside = partial(parallel.start, in_background=cell.pool.cores > 1)
        self._protocols = self._beside(partial(physiology, cell, _trunk(cell)))
        self._notes: list[str] = []

    def _lessons(self, model: Lumped, draft: DetailedCell, drafted: FullLevel) -> Fitter:
        """It surveys the draft, and has the full cell answer the input that this finds."""
        cell = self._cell
        inlet = self._inlet
        cable = inlet.full_cable if isinstance(inlet, AllOver) else cell.cable(self._sites)
        self._full = full = cell.level(cell.simulated(cable, active=True, electrode=_trunk(cell)), self._shortcuts)
        with self._progress.part(0.08):
            self._probes = probes = Probes.of(inlet, drafted)
        with self._progress.part(0.12):
            trials = [*poisson_trials(probes, full), *paired_trials(full.neuron, cell.pool, drafted.circuit.sites)]
            strong = strong_trials(probes, full)
        judged = inlet.schedules(holding.judged_loads(probes)[:, None], holding.TRIAL_MS, seed=5)
        self._unseen = error.unseen(probes), judged
        self._answers = self._beside(lambda: [full.record(each.full) for each in self._unseen])
        synapses = replace(inlet.on_the_reduction(draft, model.sites).synapses(), threshold_mV=drafted.threshold_mV)
        return Fitter(inlet.rest_nS, trials, InNeuron(synapses, draft.pool), strong, inlet.CONDUCTANCE)

    def _level(self, reduced: DetailedCell, model: Lumped) -> FullLevel:
        cable = self._inlet.on_the_reduction(reduced, model.sites)
        return reduced.level(reduced.simulated(cable, active=True), self._shortcuts)

    def fit(self, anywhere: bool) -> Lumped:
        cell = self._cell
        with self._progress.part(0.05):
            model, densities = averaged(cell, self._sites, anywhere)
        with model.cell(cell.pool.cores) as draft:
            self._inlet = _inlet(cell, model, draft)
            drafted = self._level(draft, model)
            fitter = self._lessons(model, draft, drafted)
            longer = None if anywhere else functools.cache(partial(_for_the_polish, self._probes, self._full, cell))
            fitting = Fitting(densities, longer, self._progress, 0.5)
            self._notes += drafted.notes
            try:
                return fitting.run(model, fitter) if drafted.needs_neuron else fitting.in_engine(model, fitter)
            except (UnsupportedError, AuditError) as why:
                cause = f"The compiled engine cannot run {why}." if isinstance(why, UnsupportedError) else why
                self._notes.append(f"{cause} So the fit ran in NEURON.")
                cell.pool.rest()  # Its memory is needed.
                return replace(fitting, share=max(self._progress.share_left - 0.25, 0)).run(model, fitter)

    def judged(self, model: Lumped) -> Fitted:
        full = self._full
        with model.cell(self._cell.pool.cores) as final:
            own = self._beside(partial(physiology, final, model.trunk))
            finished = self._level(final, model)
            with self._progress.part(0.1):
                of_the_model = [finished.record(each.reduced) for each in self._unseen]
            with self._progress.part(0.1):
                usual, over_the_range = zip(self._answers.result(), of_the_model, strict=True)
                protocols = self._protocols.result(), own.result()
            with self._progress.part(0.05):
                speed_up = error.speed_up(full.neuron, finished.neuron, self._unseen[0])
                full.close()
                weaker = holding.rungs_of(error.unseen_loads(self._probes)[:, 0] * self._inlet.rest_nS, *usual)
                limits: dict[str, Range | Clusters] = {"range": Range.of(self._probes, *over_the_range, weaker)}
                if isinstance(self._inlet, AllOver):
                    limits["clusters"] = _clusters(self._inlet, (self._cell, final), self._shortcuts)
            found = error.measure(self._probes, usual, protocols, speed_up, is_compiled=not full.needs_neuron)
            notes = list(dict.fromkeys([*full.notes, *self._notes, *finished.notes]))
            return Fitted(model, found.model_copy(update=limits), final.freeze(), notes)


def fitted(cell: DetailedCell, sites: Sequence[Site], in_neuron: bool = False, anywhere: bool = False) -> Fitted:
    _check_can_be_kept(cell)
    if not cell.can_spike:
        raise NoMeaningError(f"{cell.name} has no channels to keep. Use the plain reduction, or the level reduced.")
    with Overall("Reducing with channels") as progress:
        reduction = _Reduction(cell, sites, in_neuron, progress)
        return reduction.judged(reduction.fit(anywhere))
