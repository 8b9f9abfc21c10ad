"""A detailed cell that can be measured and simulated. It joins the parts of this package."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dendrobayes_support import cache, forking
from dendrobayes_support.arrays import IntArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import step
from morphologies import cell_cache, guard
from morphologies.levels.cable import Cable, Cabling
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes.blueprint import NS_PER_S_CM2_UM2, Background, Blueprint, Patches, Synapses
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.membranes.hay import hay_membrane
from morphologies.membranes.passive import passive_membrane
from morphologies.shape.morphology import DENDRITES, Morphology
from morphologies.shape.sites import Placement, Site, where_note
from morphologies.simulator.pool import Pool
from morphologies.simulator.setup import Setup
from morphologies.sources.model_as_opened import ChangedError, Fingerprint
from morphologies.sources.model_source import AmendedError, ModelSource
from morphologies.sources.origin import Origin
from reduced_model.compartments.scales import Reversals, chosen_threshold_mV

if TYPE_CHECKING:
    from morphologies.levels.full import FullLevel
    from morphologies.simulator.session import Session
    from reduced_model.compartments.priors import ChannelPrior

MAX_SEGMENTS = 50_000
_LEAST_LEAK_S_CM2 = 1e-9  # a time constant of a quarter of an hour


class DetailedCell:
    """A detailed cell. NEURON starts only when something needs it, and stops when the cell is closed."""

    def __init__(self, origin: Origin, cores: int | None = None, background: Background | None = None) -> None:
        self.origin = origin
        self.name = origin.options.name_of(origin.name)
        self.pool = Pool(origin.name, cores)
        self.background = background
        self._frozen: FrozenCell | None = None
        self._curves: Curves | None = None
        self._prior: ChannelPrior | None = None
        self._source = origin.model
        self._make_locks()
        forking.tell_child(self)

    def _make_locks(self) -> None:
        self._freezing = threading.Lock()
        self._tabulating = threading.Lock()

    def after_fork(self) -> None:
        self._make_locks()

    def with_background(self, background: Background) -> "DetailedCell":
        """The same cell, for which no file is read again."""
        busy = DetailedCell(self.origin, background=background)
        busy.morphology = self.morphology
        if self.origin.model and not self.origin.options.biophysics:
            assert isinstance(self.recipe, ModelSource)
            busy._source = self.recipe
        else:
            busy.recipe = self.recipe
        return busy

    @cached_property
    def _model(self) -> tuple[Setup, Morphology]:
        """A user's model, run until it needs no more amendment."""
        source = self._source
        while True:
            assert source
            try:
                setup = Setup(source, background=self.background, threshold_mV=self.origin.options.spike_threshold_mV)
                with step("Running the model", may_not_end=True), self.pool.session(setup) as session:
                    source.as_opened.fingerprint = source.as_opened.fingerprint or session.fingerprint()
                    return setup, session.morphology()
            except AmendedError as error:
                source = replace(error.source, as_opened=source.as_opened)  # It has come back as a copy.

    @cached_property
    def morphology(self) -> Morphology:
        """As the file describes it. A built-in cell is a whole model, so its axon is the stub."""
        origin = self.origin
        if origin.model:
            return self._model[1]
        if origin.replica:
            return origin.replica.blueprint.morphology
        traced = origin.trace()
        return traced.with_axon_stub() if origin.built_in else traced

    @cached_property
    def recipe(self) -> Blueprint | ModelSource:
        recipe = self._read_recipe()
        # Each process that runs a model checks what it has built.
        if not self.origin.model and (saved := self.origin.saved_since()):
            raise ChangedError.of(saved[0])
        return recipe

    def read_files(self) -> None:
        """Now, for a cell that stays open while they may change. One from the cache would read them on first use."""
        _ = self.morphology, self.recipe, self.origin.sha256

    def _read_recipe(self) -> Blueprint | ModelSource:
        origin = self.origin
        options = self.origin.options
        if options.biophysics and options.is_allen:
            from morphologies.membranes.allen import allen_membrane

            return allen_membrane(
                self.morphology, options.biophysics, origin.mod_files, options.celsius, options.allen_axon
            )
        if options.biophysics:
            return passive_membrane(self.morphology, options.biophysics)
        if origin.model:
            return self._model[0].recipe
        return origin.replica.blueprint if origin.replica else hay_membrane(self.morphology)

    def setup(self, synapses: Synapses | None = None, electrode: Site | None = None) -> Setup:
        """For the cell with its channels."""
        origin = self.origin
        has_its_changes = (origin.model or origin.replica) and not origin.options.biophysics
        what_if = None if has_its_changes else origin.options.what_if
        setup = Setup(self.recipe, synapses, electrode=electrode, background=self.background, what_if=what_if)
        return replace(setup, threshold_mV=origin.options.spike_threshold_mV)

    @cached_property
    def uncut(self) -> Setup:
        return self.setup() if isinstance(self.recipe, Blueprint) else self._model[0]

    def load(self) -> Morphology:
        """Read or build the cell, and give its shape as NEURON gets it: Hay's membrane comes with its own axon."""
        if not self.origin.model and self._cached:
            return self._cached.morphology
        return self.recipe.morphology if isinstance(self.recipe, Blueprint) else self.morphology

    @property
    def _is_foreign(self) -> bool:
        """Whether its mechanisms are other than ours."""
        origin = self.origin
        return origin.options.is_allen if origin.options.biophysics else bool(origin.model or origin.replica)

    @property
    def can_spike(self) -> bool:
        return not self.freeze().is_linear if self._is_foreign else self.origin.options.biophysics is None

    def _check_size(self) -> None:
        if (segments := self.load().first_segment[-1]) > MAX_SEGMENTS:
            raise DendrobayesError(
                f"{self.name} needs {segments:,} segments, and the limit for simulation is {MAX_SEGMENTS:,}. "
                "Check its units (--scale), or simplify it."
            )

    @cached_property
    def _entry(self) -> cell_cache.Entry:
        if not self.origin.model:
            return cell_cache.Entry(self.origin, self.background)
        self._check_size()
        return cell_cache.Entry(self.origin, self.background, self.fingerprint.exact_digest)

    @property
    def fingerprint(self) -> Fingerprint:
        """Of what a user's model builds."""
        source = self._source
        assert source
        if not source.as_opened.fingerprint:
            self.load()
        assert source.as_opened.fingerprint
        return source.as_opened.fingerprint

    def cache_key(self) -> str:
        """Stands for all that this cell depends on."""
        return cache.digest(self._entry.key("cell"), self.reversals)

    @cached_property
    def _cached(self) -> FrozenCell | None:
        return self._entry.read_frozen()

    def freeze(self) -> FrozenCell:
        """Find rest and measure each segment's conductance there, unless that has been done."""
        with self._freezing:
            self._frozen = self._frozen or self._cached
            if self._frozen is None:
                self._check_size()
                with self.pool.session(self.uncut) as session, step("Finding rest"):
                    self._frozen = self._guarded(session) if self._is_foreign else session.freeze()
                self._entry.write_frozen(self._frozen)
            return self._frozen

    def _guarded(self, session: "Session") -> FrozenCell:
        frozen = session.freeze() if session.has_membrane() else None
        if frozen is None or frozen.leak_S_cm2.max() < _LEAST_LEAK_S_CM2:
            raise DendrobayesError(
                f"{self.name} has no membrane: no section has a mechanism that conducts. If another file or call adds "
                "it, give that with --load or --then. Or give the shape a passive one with --biophysics."
                + (self.origin.model.membrane_hint() if self.origin.model else "")
            )
        checked = guard.checked(frozen, session, self.name)
        if self.origin.replica and (original := self.origin.replica.original):
            with self.pool.session(Setup(self.recipe)) if self.background else nullcontext(session) as quiet:
                guard.check_copy(quiet.behaviour(), original, self.origin.name)
        return checked

    def check_what_if(self) -> tuple[str, ...]:
        """Refuse now a change that names nothing, without bringing the cell to rest. Gives the notes on the changes."""
        if not self.origin.options.what_if:
            return ()
        with self.pool.session(self.uncut) as session:
            return session.notes()

    def measure(self) -> None:
        """Do now what the levels would do on first use."""
        self.freeze()
        if self.can_spike:
            self.tabulate()
        self.pool.finish(self.uncut)

    def tabulate(self) -> Curves:
        """Measure each segment's current-voltage curves, unless that has been done."""
        with self._tabulating:
            self._curves = self._curves or self._entry.read_curves()
            if self._curves is None:
                jobs: list[Callable[[Session], Any]] = [
                    lambda session: session.current_voltage_curves(),
                    lambda session: session.headroom_mV(),
                ]
                curves, headroom_mV = self.pool.run(self.uncut, jobs, "Tabulating membrane currents")
                self._curves = replace(curves, headroom_mV=headroom_mV)
                self._entry.write_curves(self._curves)
            return self._curves

    @property
    def headroom_mV(self) -> float:
        """How far above rest the soma can settle. Without channels there is no limit."""
        return self.tabulate().headroom_mV if self.can_spike else np.inf

    def channel_prior(self) -> "ChannelPrior | None":
        """Fold the curves into the soma, unless that has been done. None without channels, or without their curves."""
        from reduced_model.compartments.priors import ChannelPrior

        if self.can_spike and self._prior is None:
            curves = self.tabulate()
            cable = self.whole
            self._prior = ChannelPrior.of(cable.circuit, curves.voltage_mV, cable.outward_pA(curves.settled))
        return self._prior

    @cached_property
    def reversals(self) -> Reversals:
        """A background moves rest, and leaves these as they were for the quiet cell."""
        if self.background:
            return self.background.reversals
        options = self.origin.options
        rest_mV = self.freeze().rest_mV
        return Reversals.suiting(rest_mV).overridden(options.excitatory_mV, options.inhibitory_mV, rest_mV)

    @property
    def threshold_mV(self) -> float:
        """What the soma has to pass for a spike to be counted."""
        return chosen_threshold_mV(self.origin.options.spike_threshold_mV, self.freeze().rest_mV)

    @property
    def _threshold_note(self) -> str | None:
        if self.origin.options.spike_threshold_mV is None:
            return None
        if not self.can_spike:
            return "This cell has no channels, so --spike-threshold plays no part."
        return f"A spike is counted when the soma passes {self.threshold_mV:g} mV, as set."

    @property
    def reversals_note(self) -> str | None:
        return None if self.background else self.reversals.note(self.freeze().rest_mV)

    @property
    def notes(self) -> list[str]:
        """Every repair and doubt, of the morphology and of the membrane."""
        return [*self.load().notes, *self.freeze().notes, *filter(None, [self.reversals_note, self._threshold_note])]

    def notes_at(self, placement: Placement) -> list[str]:
        """Also those of its sites, and of what they change."""
        notes = [*self.notes, *placement.notes]
        if self.origin.model or self.origin.replica:
            notes.append(where_note(self.load(), placement.sites))
        return notes + guard.division_notes(self.whole, self.cable(placement.sites))

    @cached_property
    def whole(self) -> Cable:
        """The cable without sites."""
        return self.cable()

    @cached_property
    def _cabling(self) -> Cabling:
        return Cabling(self.freeze(), self.reversals)

    def cable(self, sites: Sequence[Site] = (), spread_um: float = 0.0) -> Cable:
        return self._cabling.cable(sites, spread_um)

    def simulated(
        self, cable: Cable, active: bool, patches: Patches | None = None, electrode: Site | None = None
    ) -> NeuronBackEnd:
        """With its channels if `active`, and else frozen."""
        synapses = replace(cable.synapses(), patches=patches or self.patches())
        if not (active and self.can_spike):
            return NeuronBackEnd(self.pool, Setup(self.freeze().blueprint(), synapses), cable, False)
        synapses = replace(synapses, free_nS=guard.free_range_nS(self.freeze(), self.whole, cable))
        synapses = replace(synapses, threshold_mV=self.threshold_mV)
        return NeuronBackEnd(self.pool, self.setup(synapses, electrode), cable, True)

    def level(
        self, neuron: NeuronBackEnd, shortcuts: Shortcuts, stands_for: NeuronBackEnd | None = None
    ) -> "FullLevel":
        """On a back end from `simulated`. If this cell is a reduction, it `stands_for` a full one."""
        from morphologies.levels.full import FullLevel  # Describing a cell should not wait for the engine.

        return FullLevel(neuron, shortcuts, self.tabulate, self.cache_key, stands_for)

    def dendritic_nodes(self) -> IntArray:
        """Those of the undivided cable that have membrane."""
        regions = np.array([section.region for section in self.load().sections])[self.whole.section]
        return np.flatnonzero(np.isin(regions, DENDRITES) & (self.whole.span > 0))

    def patches(self, owners: Sequence[int] | None = None) -> Patches | None:
        """Each dendritic segment's share of the background: on this cell, or on the reduction with these `owners`."""
        if self.background is None:
            return None
        nodes = self.dendritic_nodes()
        cable = self.whole
        densities = self.background.excitatory_S_cm2, self.background.inhibitory_S_cm2
        mean_nS = np.outer(densities, cable.area_um2[nodes]) * NS_PER_S_CM2_UM2
        if owners is not None:
            return Patches(mean_nS, np.array(owners)[cable.segment[nodes]], np.full(len(nodes), 0.5))
        return Patches(mean_nS, cable.section[nodes], cable.x[nodes])

    def background_of(self, strength: float, above_rest_mV: float) -> Background:
        """In all `strength` times the dendrites' own conductance at rest."""
        nodes = self.dendritic_nodes()
        cable = self.whole
        density = strength * cable.circuit.leak_nS[nodes].sum() / (cable.area_um2[nodes].sum() * NS_PER_S_CM2_UM2)
        mix = cable.circuit.towards(cable.circuit.rest_mV[0] + above_rest_mV, density)
        return Background(float(mix.excitatory_nS), float(mix.inhibitory_nS), self.reversals)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.close()
