"""Input at a list of places anywhere on a cell, and the events at a level's sites that stand for it.

A site has an excitation and an inhibition, with one reversal potential each for the whole cell. A mix of those two, in
which one part may be negative, is exactly a conductance with any other reversal potential, or a current.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.synapses import Effect, Events, Receptor, SynapseTable, spans

_GROUP = "anywhere"


class Kind(NamedTuple):
    """What the events at some places open. Without a reversal potential it is the cell's own for that effect."""

    receptor: Receptor  # a current if that is its effect, and else a conductance
    reversal_mV: float | None = None
    magnesium_mM: float = 0.0

    def reversing_at_mV(self, reversals: Reversals) -> float:
        own_mV = reversals.inhibitory_mV if self.receptor.effect == Effect.INHIBITION else reversals.excitatory_mV
        return own_mV if self.reversal_mV is None else self.reversal_mV

    def parts(self, reversals: Reversals) -> dict[Effect, float]:
        """How much of a peak goes to each conductance of a site."""
        span_mV = reversals.excitatory_mV - reversals.inhibitory_mV
        if self.receptor.effect == Effect.CURRENT:
            return {Effect.EXCITATION: 1 / span_mV, Effect.INHIBITION: -1 / span_mV}
        if self.magnesium_mM:
            return {Effect.NMDA: 1.0}
        share = (self.reversing_at_mV(reversals) - reversals.inhibitory_mV) / span_mV
        return {effect: part for effect, part in ((Effect.EXCITATION, share), (Effect.INHIBITION, 1 - share)) if part}


@dataclass(frozen=True, eq=False)
class SynapseList:
    """Trials that share one have it placed once."""

    where: Any  # what says where its places are
    kinds: Sequence[Kind]
    kind: IntArray  # by place
    peak: FloatArray  # by place, in nS or, for a current, in pA
    notes: Sequence[str] = ()


class Arriving(NamedTuple):
    """One trial's events at a list, in the order of their times."""

    place: IntArray
    time_ms: FloatArray
    factor: FloatArray | None = None  # of each event's peak

    @classmethod
    def in_order(cls, place: IntArray, time_ms: FloatArray) -> Self:
        order = time_ms.argsort()
        return cls(place[order].astype(np.int32), time_ms[order])

    def between(self, from_ms: float, to_ms: float) -> "Arriving":
        own = slice(*self.time_ms.searchsorted([from_ms, to_ms]))
        return Arriving(self.place[own], self.time_ms[own], None if self.factor is None else self.factor[own])


class Wired:
    """A list at the sites of a level. Each of its places has links to one or more synapses of a table."""

    def __init__(self, listed: SynapseList, sites: IntArray, gains: FloatArray, reversals: Reversals) -> None:
        """`sites` and `gains` are [place, contact]."""
        tables: list[SynapseTable] = []
        links = []
        for number, kind in enumerate(listed.kinds):
            place, contact = np.nonzero((listed.kind == number)[:, None] & (gains != 0))
            used, synapse = np.unique(sites[place, contact], return_inverse=True)
            for effect, part in kind.parts(reversals).items():
                peak = part * gains[place, contact] * listed.peak[place]
                links.append((place, synapse + sum(map(len, tables)), peak))
                receptors = (kind.receptor._replace(effect=effect),)
                tables.append(SynapseTable(receptors, used, np.zeros(len(used), np.int64), np.full(len(used), _GROUP)))
        place, synapse, peak = map(np.concatenate, zip(*links, strict=True))
        order = place.argsort(kind="stable")
        self.kinds = listed.kinds
        self.kind = listed.kind
        self._whole_peak = listed.peak
        self._reversals = reversals
        self.table = SynapseTable.joined(tables)
        self._first_link = place[order].searchsorted(np.arange(len(sites) + 1))
        self._synapse = synapse[order]
        self._peak = peak[order]

    def links(self, arriving: Arriving) -> tuple[IntArray, IntArray, FloatArray]:
        """For every link of every event: the event's number, the synapse of the table, and the peak there."""
        event, link = spans(self._first_link[arriving.place], self._first_link[arriving.place + 1])
        peak = self._peak[link] if arriving.factor is None else self._peak[link] * arriving.factor[event]
        return event, self._synapse[link], peak

    def totals(self, arriving: Arriving) -> Events:
        """The events' excitation and current, as if all came at one site and without any gain."""
        is_current = [each.receptor.effect == Effect.CURRENT for each in self.kinds]
        shares = [each.parts(self._reversals).get(Effect.EXCITATION, 0.0) for each in self.kinds]
        receptors = [
            each.receptor if current else each.receptor._replace(effect=Effect.EXCITATION)
            for each, current in zip(self.kinds, is_current, strict=True)
        ]
        kind = self.kind[arriving.place]
        peak = self._whole_peak[arriving.place] * np.where(is_current, 1.0, shares)[kind]
        peak = peak if arriving.factor is None else peak * arriving.factor
        return Events.of_a_trial(SynapseTable.everywhere(receptors, 1, _GROUP), kind, arriving.time_ms, peak)


# A trial's input at lists. It stays this small, and is spread over the links a few steps at a time.
Incoming = Sequence[tuple[Wired, Arriving]]
