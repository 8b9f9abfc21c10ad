"""Synapses, background and noise on cells in NEURON, and trials of them over time."""

from collections.abc import Callable, Generator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import (
    NA_PER_PA,
    NS_PER_S_CM2_UM2,
    PA_PER_MA_CM2_UM2,
    PF_PER_UF_CM2_UM2,
    US_PER_NS,
    Background,
    Patches,
    Synapses,
)
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.snapshots import Ports
from morphologies.simulator.variables import Variables
from reduced_model.compartments import events
from reduced_model.compartments.level import Drive, Schedule
from reduced_model.compartments.scales import Reversals


def _insert_background(section: Any, reversals: Reversals) -> None:
    section.insert("db_background")
    section.ee_db_background = reversals.excitatory_mV
    section.ei_db_background = reversals.inhibitory_mV


def add_background(cell: NeuronCell, background: Background) -> None:
    for section, (part,) in zip(cell.morphology.sections, cell.parts, strict=True):
        if section.region in ("basal", "apical"):
            _insert_background(part, background.reversals)
            part.ge_db_background = background.excitatory_S_cm2
            part.gi_db_background = background.inhibitory_S_cm2


class _Fluctuations:
    """Of a background around its mean, which a frozen cell has in its leak."""

    def __init__(self, cells: Sequence[NeuronCell], patches: Patches, reversals: Reversals) -> None:
        found = [[cell.membrane_at(k, x) for k, x in zip(patches.section, patches.x, strict=True)] for cell in cells]
        index = {segment: k for k, segment in enumerate(dict.fromkeys(found[0]))}
        places = [list(dict.fromkeys(segments)) for segments in found]
        for section in {segment.sec for segments in places for segment in segments}:
            _insert_background(section, reversals)
        self._mean_nS = patches.mean_nS
        self.place = np.array([index[segment] for segment in found[0]])
        self.segments = places[0]
        self._densities = Variables(
            getattr(segment, f"_ref_{name}_db_background") for name in ("ge", "gi") for own in places for segment in own
        )
        self._usual = self._densities.get().reshape(2, len(cells), -1)
        self._per_nS = 1 / (np.array([segment.area() for segment in places[0]]) * NS_PER_S_CM2_UM2)

    def steps(self, schedule: Schedule) -> Generator[None, None, None]:
        try:
            for off_nS in events.Background(schedule, self._mean_nS, self.place, len(self._per_nS)).conductances_nS():
                self._densities.set((self._usual + off_nS * self._per_nS).ravel())
                yield
        finally:
            self._densities.set(self._usual.ravel())


class _WhiteNoise:
    def __init__(self, cells: Sequence[NeuronCell], everywhere: bool) -> None:
        places = [
            [cell.soma, *(each for each in cell.segments() if everywhere and each != cell.soma)] for cell in cells
        ]
        for section in {segment.sec for segments in places for segment in segments}:
            section.insert("db_noise")
        self._currents = Variables(segment._ref_inward_db_noise for segments in places for segment in segments)
        self.segments = places[0]
        self._area_um2 = np.array([segment.area() for segment in places[0]])
        self._pF = np.array([segment.cm for segment in places[0]]) * self._area_um2 * PF_PER_UF_CM2_UM2

    def steps(self, schedule: Schedule) -> Generator[None, None, None]:
        assert schedule.noise
        currents_pA = schedule.noise.drawn(self._pF, schedule)
        try:
            while True:
                for values in currents_pA(100).transpose(0, 2, 1) / (self._area_um2 * PA_PER_MA_CM2_UM2):
                    self._currents.set(values.ravel())
                    yield
        finally:
            self._currents.set(0.0)


class Inputs:
    """Each cell is cut at its sites, and takes one trial."""

    def __init__(self, cells: Sequence[NeuronCell], electrodes: Sequence[Any], synapses: Synapses, noisy: bool) -> None:
        self._cells = cells
        self._placed = synapses
        self._site = synapses.site
        self._share = synapses.share * US_PER_NS
        for cell in cells:
            for section, edges in sorted(synapses.cuts.items()):
                cell.cut(section, edges)
        places = list(zip(synapses.section, synapses.x, strict=True))
        self._synapses = [h.DbSynapse(cell.at(k, x)) for cell in cells for k, x in places]
        for synapse in self._synapses:
            for name, value in synapses.properties.items():
                setattr(synapse, name, value)
        self._receptors = ["ge", "gi", "gn"] if synapses.properties["nmda_ratio"] else ["ge", "gi"]
        self._conductances = Variables(
            getattr(each, f"_ref_{name}") for name in self._receptors for each in self._synapses
        )
        self._currents_at_mV: float | None = None
        self._currents = Variables(each._ref_amp for each in electrodes)
        self._noise = _WhiteNoise(cells, noisy)
        reversals = Reversals(synapses.properties["ee"], synapses.properties["ei"])
        self._background = synapses.patches and _Fluctuations(cells, synapses.patches, reversals)
        self._recordings = [h.Vector().record(cell.soma._ref_v, sec=cell.soma.sec) for cell in cells]
        self._clamps = [h.DbSynapse(cell.soma) for cell in cells] if synapses.has_clamp else []

    def ports(self) -> Ports:
        """Of a single cell."""
        background = self._background
        return Ports(
            {"synapses": self._synapses, "clamp": self._clamps},
            {"noise": self._noise.segments, "background": background.segments if background else []},
            background.place if background else None,
        )

    def _conduct(self, conductance_nS: FloatArray) -> None:
        """[receptor, cell, site]. NMDA follows the excitation unless it has a row."""
        if len(conductance_nS) < len(self._receptors):
            conductance_nS = conductance_nS[[0, 1, 0]]
        self._conductances.set((conductance_nS[: len(self._receptors), :, self._site] * self._share).ravel())

    def _events(self, schedule: Schedule) -> Generator[None, None, None]:
        for conductance_nS in events.site_conductances_nS(schedule):
            self._conduct(conductance_nS)
            yield

    def hold(self, drive: Drive, injected_pA: FloatArray | float, currents_at_mV: float | None = None) -> None:
        if currents_at_mV != self._currents_at_mV:
            self._currents_at_mV = currents_at_mV
            for synapse in self._synapses:
                synapse.is_current = currents_at_mV is not None
                synapse.at = currents_at_mV or 0.0
        self._conduct(np.reshape(drive.arrays(), (2, len(self._cells), -1)))
        self._currents.set(injected_pA * NA_PER_PA)

    def run(self, schedule: Schedule, after_a_step: Callable[[], None] | None = None) -> FloatArray:
        """The somata [trial, time], from where the cells are now."""
        count = schedule.drive.shape[0]
        schedule = schedule.padded(len(self._cells))
        parts = schedule.parts_of_a_step(self._cells[0].can_spike)
        h.dt = schedule.dt_ms / parts
        advance = h.db_advance
        movers = [self._noise.steps(schedule)] if schedule.noise else []
        if schedule.events and self._background:
            movers.append(self._background.steps(schedule))
        if schedule.spikes or (schedule.events and schedule.events.at_sites):
            movers.append(self._events(schedule))
        for epoch, steps in enumerate(schedule.steps.tolist()):
            self.hold(schedule.drive[:, epoch], schedule.injected_pA[:, epoch], schedule.currents_at_mV)
            for stride in repeat(parts, steps) if movers or after_a_step else [steps * parts]:
                for mover in movers:
                    next(mover)
                advance(stride)
                if after_a_step:
                    after_a_step()
        for mover in movers:
            mover.close()
        return np.array([each.as_numpy()[::parts] for each in self._recordings[:count]])

    def run_with_sites(self, schedule: Schedule, others: Sequence[Any]) -> tuple[FloatArray, FloatArray]:
        """Also the potentials [trial, time, site] of the sites, and then at one other point process a cell, or none.

        They are read after each step, since NEURON starts no new recording from a restored state.
        """
        own = len(self._site)
        places = [[*self._synapses[k * own : (k + 1) * own], *others[k : k + 1]] for k in range(len(self._cells))]
        potentials = Variables(each.get_segment()._ref_v for cell in places for each in cell)
        shares = self._placed.means(more=len(places[0]) - own)
        site_mV = []

        def read() -> None:
            site_mV.append(potentials.get().reshape(len(self._cells), -1) @ shares)

        read()
        soma_mV = self.run(schedule, read)
        return soma_mV, np.stack(site_mV, axis=1)[: len(soma_mV)]

    def clamp_currents_pA(self, schedule: Schedule, soma_mV: FloatArray, clamp_nS: float) -> FloatArray:
        """[cell, step], through a conductance that pulls each soma to `soma_mV` under the schedule's one trial."""
        commands = Variables(each._ref_ee for each in self._clamps)
        for clamp in self._clamps:
            clamp.ge = clamp_nS * US_PER_NS
        h.dt = schedule.dt_ms
        cells = np.zeros(len(self._cells), int)
        injected_nA = np.repeat(schedule.injected_pA[0], schedule.steps) * NA_PER_PA
        steps = zip(events.site_conductances_nS(schedule), injected_nA, soma_mV[1:], strict=True)
        for conductance_nS, nA, command_mV in steps:
            self._conduct(conductance_nS[:, cells])
            self._currents.set(nA)
            commands.set(command_mV)
            h.fadvance()
        for clamp in self._clamps:
            clamp.ge = 0
        return (soma_mV - np.array([each.as_numpy() for each in self._recordings])) * clamp_nS
