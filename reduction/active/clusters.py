"""How much NMDA one branch may get before a reduction fails, in which that branch is merged with others."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.notes import WARNING
from dendrobayes_support.settings import NonNegative, Positive, Settings
from morphologies.levels.cable import Cable
from morphologies.shape.naming import address
from reduced_model.compartments.arriving import Arriving, Kind, SynapseList
from reduced_model.compartments.magnesium import Block
from reduced_model.compartments.synapses import AMPA, NMDA
from reduction.active.inlets import DT_MS, AllOver, Twins

BRANCHES = 4
WINDOW_MS = 50.0  # Input to a branch counts as one cluster within this time.
TOLERANCE = 0.2  # of the cell's response
_SYNAPSES = (2, 4, 8, 16, 32, 64)
_SYNAPSE = 0.4  # of an event of the fits, for AMPA and for NMDA alike
_TRIAL_MS = 100.0
_LEAST_MV = 0.2  # A smaller response is judged against this.
_KINDS = [Kind(AMPA), Kind(NMDA, magnesium_mM=1.0)]


class Cluster(Settings):
    """Synapses with AMPA and NMDA that fire together, all along one branch. Responses are the soma's mean over rest."""

    section: str
    nmda_nS: Positive  # the peaks of all together, before the block
    full_mV: float
    reduced_mV: float

    @property
    def miss(self) -> float:
        return abs(self.reduced_mV - self.full_mV) / max(abs(self.full_mV), _LEAST_MV)


class Clusters(Settings):
    nmda_nS: NonNegative  # the most with which it holds on every branch that was tried
    trials: tuple[Cluster, ...]

    @classmethod
    def of(cls, inlet: AllOver, full_mV: FloatArray, reduced_mV: FloatArray) -> Self:
        """From the somatic traces under `schedules`."""
        names = [address(inlet.cable.morphology, k, 0.5).name for k in _branches(inlet)]
        sizes_nS = [count * _SYNAPSE * inlet.event_nS for count in _SYNAPSES]
        places = [(name, size_nS) for size_nS in sizes_nS for name in names]
        responses = zip(places, *(each.mean(1) - each[:, 0] for each in (full_mV, reduced_mV)), strict=True)
        trials = tuple(
            Cluster(section=name, nmda_nS=size_nS, full_mV=full, reduced_mV=reduced)
            for (name, size_nS), full, reduced in responses
        )
        holding = takewhile(lambda nS: all(each.miss <= TOLERANCE for each in trials if each.nmda_nS == nS), sizes_nS)
        return cls(nmda_nS=max(holding, default=0.0), trials=trials)

    def words(self) -> str:
        holds = f"On one branch it holds for up to {self.nmda_nS:.3g} nS of NMDA at a time."
        if not (misses := [each for each in self.trials if each.miss > TOLERANCE]):
            return f"{holds} More was not tried."
        worst = max(misses, key=lambda each: each.miss)
        return (
            f"{holds} With {worst.nmda_nS:.3g} nS on {worst.section} the soma rises by {worst.reduced_mV:.2g} mV, and "
            f"in the cell by {worst.full_mV:.2g} mV."
        )

    def warning(self, trial: Sequence[tuple[SynapseList, Arriving, IntArray]]) -> str | None:
        """Each list of the trial comes with its events, and with the sections of its places."""
        parts = [(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))]
        for listed, arriving, sections in trial:
            own = np.array([bool(each.magnesium_mM) for each in listed.kinds])[listed.kind][arriving.place]
            parts.append((sections[arriving.place[own]], arriving.time_ms[own], listed.peak[arriving.place[own]]))
        section, time_ms, peak_nS = map(np.concatenate, zip(*parts, strict=True))
        most_nS = 0.0
        for offset in (0.0, 0.5):  # A cluster that one window's edge cuts lies whole in the other's.
            window = (time_ms / WINDOW_MS + offset).astype(np.int64)
            _, cluster = np.unique(window * (section.max(initial=0) + 1) + section, return_inverse=True)
            most_nS = max(most_nS, np.bincount(cluster, peak_nS).max(initial=0))
        if most_nS <= self.nmda_nS * (1 + 1e-9):
            return None
        return (
            f"{WARNING}one branch gets more NMDA within {WINDOW_MS:g} ms than the reduced model can take, since it "
            f"merges branches. {self.words()} Use the full cell."
        )


def _branches(inlet: AllOver) -> list[int]:
    """Terminal sections: of the longer half of them, some from the nearest to the farthest."""
    morphology = inlet.cable.morphology
    dendrites = np.unique(morphology.segment_middles[0][inlet.segments])
    tips = np.setdiff1d(dendrites, [morphology.sections[k].parent for k in dendrites])
    length_um = (morphology.end_um - morphology.start_um)[tips]
    long = sorted(tips[length_um >= np.median(length_um)].tolist(), key=lambda k: morphology.start_um[k])
    return list(dict.fromkeys(long[k] for k in np.linspace(0, len(long) - 1, BRANCHES).round().astype(int)))


def with_nmda(cable: Cable) -> Cable:
    block = Block.of(_KINDS, cable.circuit.reversals)
    assert block
    return replace(cable, circuit=block.given_to(cable.circuit))


def schedules(inlet: AllOver) -> Twins:
    """For cells `with_nmda`."""
    listed = inlet.listed(_KINDS, _SYNAPSE * inlet.event_nS)
    section = inlet.cable.morphology.segment_middles[0][inlet.segments]
    trials = []
    for count in _SYNAPSES:
        for branch in _branches(inlet):
            own = np.flatnonzero(section == branch)
            sites = own[((np.arange(count) + 0.5) / count * len(own)).astype(np.int64)]
            trials.append(Arriving(np.append(sites, sites + len(section)), np.zeros(2 * count)))
    return inlet.twins(listed, trials, np.zeros((len(trials), 1)), _TRIAL_MS, DT_MS)
