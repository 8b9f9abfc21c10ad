"""Synapses, background and noise on cells in NEURON, and trials of them over time."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray, IntArray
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
from morphologies.simulator.meters import Meter, meter
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.snapshots import Ports
from morphologies.simulator.variables import Variables
from reduced_model.compartments import sources
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.pieces import pieces
from reduced_model.compartments.recording import Recorder, Recording
from reduced_model.compartments.scales import Reversals, unblocked
from reduced_model.compartments.schedule import Schedule

h("proc db_advance_and_read() { local i\n for i = 1, $1 { fadvance()  $o2.gather($o3)  $o4.append($o3) } }")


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
            for block in sources.Background(schedule, self._mean_nS, self.place, len(self._per_nS)).step_means():
                for off_nS in block.reshape(*block.shape[:2], 2, -1).swapaxes(1, 2):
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


class _Reader:
    """Takes time steps, and reads the potentials after each. NEURON starts no new recording from a restored state."""

    def __init__(
        self, cells: Sequence[NeuronCell], synapses: Sequence[Any], dendritic: Sequence[Any], more: Sequence[Any] = ()
    ) -> None:
        """`more` are references to other variables of a single cell, which come after its potentials."""
        each_has = len(synapses) // len(cells)
        processes = [*(own for k in range(each_has) for own in synapses[k::each_has]), *dendritic]
        segments = [*(cell.soma for cell in cells), *(each.get_segment() for each in processes)]
        references = [*(each._ref_v for each in segments), *more]
        self.count = len(references)
        self._shape = self.count // len(cells), len(cells)
        self._pointers = h.PtrVector(self.count)
        for k, reference in enumerate(references):
            self._pointers.pset(k, reference)
        self._now = h.Vector(self.count)
        self._since = h.Vector()
        self._advance = h.db_advance_and_read  # Finding it by name would take as long as a small cell's step.

    def now_mV(self) -> FloatArray:
        """[place, cell], with the soma first."""
        self._pointers.gather(self._now)
        return np.array(self._now).reshape(self._shape)

    def advance(self, steps: int) -> None:
        self._advance(steps, self._pointers, self._now, self._since)

    def begin(self, steps: int) -> None:
        """Without room for them all, NEURON would copy what it has read in every step."""
        self._since.resize(0)
        self._since.buffer_size(steps * self.count)

    def since_mV(self) -> FloatArray:
        """[step, place, cell], of the steps since `begin`."""
        return self._since.as_numpy().reshape(-1, *self._shape).copy()


class Inputs:
    """Each cell is cut at its sites, and takes one trial."""

    def __init__(
        self,
        cells: Sequence[NeuronCell],
        electrodes: Sequence[Any],
        dendritic: Sequence[Any],
        synapses: Synapses,
        noisy: bool,
    ) -> None:
        """Each cell has a somatic electrode, and perhaps a `dendritic` one, whose place counts as a last site."""
        self._cells = cells
        self._site = synapses.site
        self._share = synapses.share * US_PER_NS
        for cell in cells:
            for section, edges in sorted(synapses.cuts.items()):
                cell.cut(section, edges)
        places = list(zip(synapses.section, synapses.x, strict=True))
        self._synapses = [h.DbSynapse(cell.at(k, x)) for cell in cells for k, x in places]
        for synapse, site in zip(self._synapses, np.tile(synapses.site, len(cells)), strict=True):
            for name, value in synapses.properties.items():
                setattr(synapse, name, value)
            synapse.nmda_ratio *= site != synapses.site_without_nmda
        self._receptors = ["ge", "gi", "gn"] if synapses.properties["nmda_ratio"] else ["ge", "gi"]
        conductances = [getattr(each, f"_ref_{name}") for name in self._receptors for each in self._synapses]
        self._driven = Variables([*conductances, *(each._ref_amp for each in electrodes)])
        self._currents_at_mV: float | None = None
        self._noise = _WhiteNoise(cells, noisy)
        self._background = synapses.patches and _Fluctuations(cells, synapses.patches, synapses.reversals)
        self._dendritic = dendritic
        self._reader = _Reader(cells, self._synapses, dendritic)
        self._places = synapses.places.with_more(len(dendritic) // len(cells))
        self._clamps = [h.DbSynapse(cell.soma) for cell in cells] if synapses.has_clamp else []

    def ports(self) -> Ports:
        """Of a single cell."""
        background = self._background
        return Ports(
            {"synapses": self._synapses, "clamp": self._clamps},
            {"noise": self._noise.segments, "background": background.segments if background else []},
            background.place if background else None,
        )

    def _values(self, conductance_nS: FloatArray, injected_pA: FloatArray) -> FloatArray:
        """[epoch, variable], from [effect, cell, epoch, site] and [cell, epoch].

        NMDA follows the excitation unless it has a row.
        """
        if len(conductance_nS) < len(self._receptors):
            conductance_nS = conductance_nS[[0, 1, 0]]
        by_epoch = np.moveaxis(conductance_nS[: len(self._receptors), ..., self._site] * self._share, 2, 0)
        return np.hstack([by_epoch.reshape(len(by_epoch), -1), injected_pA.T * NA_PER_PA])

    def _act_as_currents(self, at_mV: float | None) -> None:
        if at_mV != self._currents_at_mV:
            self._currents_at_mV = at_mV
            for synapse in self._synapses:
                synapse.is_current = at_mV is not None
                synapse.at = at_mV or 0.0

    def hold(self, drive: Drive, injected_pA: float) -> None:
        self._act_as_currents(None)
        cells = len(self._cells)
        (values,) = self._values(np.reshape(drive.arrays(), (2, cells, 1, -1)), np.full((cells, 1), injected_pA))
        self._driven.set(values)

    def hold_magnesium(self) -> None:
        """Until the next input is set, the NMDA channels that are open now conduct like the excitation."""
        for synapse in self._synapses:
            synapse.ge += synapse.nmda_ratio * synapse.gn * unblocked(synapse.get_segment().v - synapse.origin)
            synapse.gn = 0

    def _run(
        self, schedule: Schedule, rows: IntArray, parts: int, movers: list[Generator[None, None, None]], reader: _Reader
    ) -> Iterator[FloatArray]:
        """Potentials [part of a step, place, cell], a piece at a time. Each cell takes the trial of its row.

        The `movers` set further input before each step.
        """
        self._act_as_currents(schedule.currents_at_mV)
        h.dt = schedule.dt_ms / parts
        for piece in pieces(schedule, reader.count * parts):
            reader.begin(int(piece.steps.sum()) * parts)
            by_epoch = self._values(piece.conductance_nS[:, rows], piece.injected_pA[rows])
            for values, steps in zip(by_epoch, piece.steps.tolist(), strict=True):
                self._driven.set(values)
                for stride in repeat(parts, steps) if movers else [steps * parts]:
                    for mover in movers:
                        next(mover)
                    reader.advance(stride)
            yield reader.since_mV()
        for mover in movers:
            mover.close()

    def record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        """From where the cells are now. Any that are left over take the last trial's input again."""
        padded = schedule.padded(len(self._cells))
        parts = schedule.parts_of_a_step(self._cells[0].can_spike)
        movers = [self._noise.steps(padded)] if schedule.noise else []
        if schedule.poisson and self._background:
            movers.append(self._background.steps(padded))
        meters = [self._meter(*each) for each in schedule.readings.variables] if schedule.readings else []
        more = [reference for each in meters for reference in each.references]
        reader = _Reader(self._cells, self._synapses, self._dendritic, more) if more else self._reader
        potentials = reader.count // len(self._cells) - len(more)
        if meters:
            h.fcurrent()  # Restoring rest has left the currents of the last trial.
        start = reader.now_mV()
        recorder = Recorder(padded, self._places, start[:potentials], with_sites=with_sites, parts=parts)
        others = [start[None, potentials:]]
        for block in self._run(padded, np.arange(padded.count), parts, movers, reader):
            recorder.add(block[:, :potentials])
            others.append(block[parts - 1 :: parts, potentials:].copy())
        found = recorder.recording()
        if meters:
            read = np.split(np.concatenate(others)[..., 0].T, np.cumsum([len(each.references) for each in meters]))
            values = np.column_stack([each.value(own) for each, own in zip(meters, read, strict=False)])
            found = replace(found, variables=values[None])
        return found[: schedule.count]

    def _meter(self, site: int, name: str) -> Meter:
        return meter(self._synapses[int(np.argmax(self._site == site))].get_segment(), name)

    def _commands(self, command_mV: FloatArray, clamp_nS: float) -> Generator[None, None, None]:
        commands = Variables(each._ref_ee for each in self._clamps)
        strengths = Variables(each._ref_ge for each in self._clamps)
        strengths.set(clamp_nS * US_PER_NS)
        try:
            for each in command_mV:
                commands.set(each)
                yield
        finally:
            strengths.set(0.0)

    def clamp_currents_pA(self, schedule: Schedule, soma_mV: FloatArray, clamp_nS: float) -> FloatArray:
        """[cell, step], through a conductance that pulls each soma to `soma_mV` under the schedule's one trial."""
        start_mV = self._reader.now_mV()[:1]
        blocks = self._run(
            schedule, np.zeros(len(self._cells), int), 1, [self._commands(soma_mV[1:], clamp_nS)], self._reader
        )
        return (soma_mV - np.concatenate([start_mV, *(each[:, 0] for each in blocks)]).T) * clamp_nS
