"""Where the fits' synaptic input goes: to a cell's sites, or all over its dendrites."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cable
from morphologies.shape.sites import Site
from reduced_model.compartments.arriving import Arriving, Kind, SynapseList, Wired
from reduced_model.compartments.circuit import Contacts
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.compartments.synapses import AMPA, GABA_A
from reduction.active.segment_map import SegmentMap

DT_MS = 0.025  # NEURON's usual step, and so the one at which the model will be used
EVENT = 0.09  # over the resting conductance. On Hay's cells that is about 1.5 nS


class Twins(NamedTuple):
    """The same trials, for each of the two cells."""

    full: Schedule
    reduced: Schedule


@dataclass(frozen=True)
class Inlet(ABC):
    """A load is the mean excitation, the mean inhibition and a somatic current, each over the resting conductance."""

    rest_nS: float
    # Each is a list of loads [rung, 3] that takes a cell from silence to firing.
    LADDERS: ClassVar[FloatArray]
    WHERE: ClassVar[str]
    CONDUCTANCE: ClassVar[float] = 1.0  # about how many times the soma has under them, beside input at the sites

    @property
    def event_nS(self) -> float:
        return EVENT * self.rest_nS

    @property
    def shared_by(self) -> int:
        """A recorded conductance is that of one of so many equal parts."""
        return 1

    @abstractmethod
    def on_the_reduction(self, cell: DetailedCell, sites: Sequence[Site]) -> Cable:
        """The cable of a reduction, with the sites that its trials need."""

    @abstractmethod
    def schedules(self, loads: FloatArray, epoch_ms: float, seed: int, dt_ms: float = DT_MS) -> Twins:
        """Poisson events, from `loads` [trial, epoch, 3]."""


def _ladder(excitation: FloatArray | float, inhibition: float, current_mV: FloatArray | float = 0.0) -> FloatArray:
    return np.column_stack(np.broadcast_arrays(excitation, inhibition, current_mV))


@dataclass(frozen=True)
class AtSites(Inlet):
    sites: int
    # Far from the soma synapses saturate, and a somatic current has to help.
    LADDERS = np.vstack([_ladder(np.geomspace(0.15, 4, 40), 0.7), _ladder(4.0, 0.7, np.geomspace(2, 150, 24))])[None]
    WHERE = "at the sites"

    @property
    def shared_by(self) -> int:
        return self.sites

    def on_the_reduction(self, cell: DetailedCell, sites: Sequence[Site]) -> Cable:
        return cell.cable(sites)

    def schedules(self, loads: FloatArray, epoch_ms: float, seed: int, dt_ms: float = DT_MS) -> Twins:
        each_nS = np.full(self.sites, self.rest_nS / self.sites)
        drive = Drive(loads[..., :1] * each_nS, loads[..., 1:2] * each_nS)
        held = Schedule.of(drive, epoch_ms, dt_ms, injected_pA=loads[..., 2] * self.rest_nS)
        schedule = replace(held, poisson=Poisson(self.event_nS, seed))
        return Twins(schedule, schedule)


@dataclass(frozen=True)
class AllOver(Inlet):
    """The full cell has a site on each of its dendritic `segments`, and the reduction one on each compartment."""

    cable: Cable  # the full cell's, undivided
    segments: IntArray
    mapped: SegmentMap
    compartments: int
    # Under strong inhibition, as in a waking brain, and under little.
    LADDERS = np.array([_ladder((1 + each) * np.geomspace(0.15, 3, 30), each) for each in (6.0, 1.5)])
    WHERE = "all over the dendrites"
    CONDUCTANCE = 4.0

    @property
    def full_cable(self) -> Cable:
        return self.cable.with_contacts(Contacts.points(self.cable.segment_nodes[self.segments]))

    def on_the_reduction(self, cell: DetailedCell, sites: Sequence[Site]) -> Cable:
        return cell.whole.with_contacts(Contacts.points(cell.whole.segment_nodes))

    @cached_property
    def _share_by_length(self) -> FloatArray:
        morphology = self.cable.morphology
        section = morphology.segment_middles[0][self.segments]
        length_um = ((morphology.end_um - morphology.start_um) / np.diff(morphology.first_segment))[section]
        return length_um / length_um.sum()

    def listed(self, kinds: list[Kind], peak_nS: float) -> SynapseList:
        """Each kind in turn on every dendritic segment."""
        kind = np.repeat(np.arange(len(kinds)), len(self.segments))
        return SynapseList(None, kinds, kind, np.full(len(kind), peak_nS))

    def twins(
        self, listed: SynapseList, trials: list[Arriving], injected_pA: FloatArray, epoch_ms: float, dt_ms: float
    ) -> Twins:
        """`injected_pA` is [trial, epoch]."""
        site = np.arange(len(listed.kind)) % len(self.segments)
        on_the_cell = site[:, None], np.ones((len(site), 1))
        on_the_reduction = self.mapped.placed(listed, self.segments[site])
        found = []
        for sites, contacts in ((len(self.segments), on_the_cell), (self.compartments, on_the_reduction)):
            wired = Wired(listed, *contacts, self.cable.circuit.reversals)
            silence = Drive(*np.zeros((2, *injected_pA.shape, sites)))
            held = Schedule.of(silence, epoch_ms, dt_ms, injected_pA=injected_pA)
            found.append(replace(held, incoming=[[(wired, each)] for each in trials]))
        return Twins(*found)

    def schedules(self, loads: FloatArray, epoch_ms: float, seed: int, dt_ms: float = DT_MS) -> Twins:
        listed = self.listed([Kind(AMPA), Kind(GABA_A)], self.event_nS)
        quanta_nS_ms = np.array([each.receptor.event_nS_ms(self.event_nS) for each in listed.kinds])
        trials = []
        for trial, by_epoch in enumerate(loads):
            rng = np.random.default_rng([seed, trial])
            counts = rng.poisson(by_epoch[:, :2] * self.rest_nS * epoch_ms / quanta_nS_ms)
            epoch, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 2)
            site = rng.choice(len(self.segments), len(kind), p=self._share_by_length)
            time_ms = epoch_ms * (epoch + rng.random(len(kind)))
            trials.append(Arriving.in_order(kind * len(self.segments) + site, time_ms))
        return self.twins(listed, trials, loads[..., 2] * self.rest_nS, epoch_ms, dt_ms)
