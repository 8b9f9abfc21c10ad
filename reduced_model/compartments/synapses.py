"""Receptors, a table of synapses, and the events at those synapses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dendrobayes_support.arrays import FloatArray, IntArray

EVENT_NS = 0.7  # the usual peak of one event
NMDA_RISE_MS = 2.0


class Effect(IntEnum):
    """What a receptor adds to: one of its site's conductances in nS, or the current into the soma in pA."""

    EXCITATION = 0
    INHIBITION = 1
    NMDA = 2  # Without a receptor of its own, NMDA follows the excitation.
    CURRENT = 3


class Receptor(NamedTuple):
    """An event's effect rises and decays exponentially, as in NEURON's Exp2Syn. Equal times give an alpha function."""

    rise_ms: float
    decay_ms: float
    effect: Effect

    @classmethod
    def holding(cls, effect: Effect) -> Self:
        """One whose events act at once and for good. A value that changes over time is a series of those."""
        return cls(0.0, np.inf, effect)

    @property
    def holds(self) -> bool:
        return self.decay_ms == np.inf

    def event_nS_ms(self, peak_nS: float) -> float:
        """The integral over one event."""
        rise, decay = sorted((self.rise_ms, self.decay_ms))
        excess = (decay - rise) / rise
        peak_over_decay = np.log1p(excess) / excess if excess else 1.0  # the time of the peak, in decays
        return peak_nS * decay * np.exp(peak_over_decay)

    def integral_ms(self, since_ms: FloatArray) -> FloatArray:
        """Over so much time after an event with a peak of 1.

        The two exponentials are never subtracted, since that leaves only rounding where rise and decay are close.
        """
        if self.holds:
            return since_ms
        rise, decay = sorted((self.rise_ms, self.decay_ms))
        gap_per_ms = (decay - rise) / rise / decay
        risen_ms = -np.expm1(-gap_per_ms * since_ms) / gap_per_ms if gap_per_ms else since_ms
        share = -np.expm1(-since_ms / decay) - risen_ms / decay * np.exp(-since_ms / decay)
        return self.event_nS_ms(1.0) * share

    def keeps(self, dt_ms: float) -> FloatArray:
        """Step by step a receptor is two low-pass filters in series, and each keeps this share."""
        return np.array([0.0, 1.0]) if self.holds else np.exp(-dt_ms / np.array([self.rise_ms, self.decay_ms]))


AMPA = Receptor(0.2, 2.0, Effect.EXCITATION)
GABA_A = Receptor(0.5, 8.0, Effect.INHIBITION)
NMDA = Receptor(NMDA_RISE_MS, 50.0, Effect.NMDA)


def spans(first: IntArray, beyond: IntArray) -> tuple[IntArray, IntArray]:
    """Every number from each of `first` up to its `beyond`: which span it is in, and the number."""
    counts = beyond - first
    span = np.repeat(np.arange(len(counts)), counts)
    return span, np.arange(len(span)) + (beyond - counts.cumsum())[span]


@dataclass(frozen=True)
class SynapseTable:
    """A row for each synapse."""

    receptors: tuple[Receptor, ...]
    place: IntArray  # the number of its site; a current has none, and any number will do
    receptor: IntArray  # its number among `receptors`
    group: NDArray[Any]  # any label, such as the input that it belongs to

    @classmethod
    def everywhere(cls, receptors: Sequence[Receptor], places: int, group: str) -> Self:
        """Each receptor in turn at every place."""
        receptor, place = np.divmod(np.arange(len(receptors) * places), places)
        return cls(tuple(receptors), place, receptor, np.full(len(place), group))

    @classmethod
    def joined(cls, tables: Sequence["SynapseTable"]) -> "SynapseTable":
        receptors = tuple(dict.fromkeys(receptor for each in tables for receptor in each.receptors))
        numbers = [np.array(list(map(receptors.index, each.receptors)))[each.receptor] for each in tables]
        place = np.concatenate([each.place for each in tables])
        return cls(receptors, place, np.concatenate(numbers), np.concatenate([each.group for each in tables]))

    def __len__(self) -> int:
        return len(self.place)

    @property
    def effect(self) -> IntArray:
        return np.array([each.effect for each in self.receptors])[self.receptor]

    def merged(self, *, across_groups: bool) -> tuple["SynapseTable", IntArray]:
        """With one row for all that are alike, since their events add; and the row that each synapse went to."""
        key = self.receptor * (self.place.max(initial=0) + 1) + self.place
        if not across_groups:
            key = key * len(self) + np.unique(self.group, return_inverse=True)[1]
        _, first, row = np.unique(key, return_index=True, return_inverse=True)
        return SynapseTable(self.receptors, self.place[first], self.receptor[first], self.group[first]), row

    def members(self, groups: NDArray[Any]) -> tuple[IntArray, IntArray]:
        """Every synapse of each of these groups: the group's number in the list, and the synapse's."""
        order = np.argsort(self.group, kind="stable")
        labels = self.group[order]
        which, member = spans(labels.searchsorted(groups), labels.searchsorted(groups, "right"))
        return which, order[member]


@dataclass(frozen=True)
class Events:
    """By event, in the order of their trials. Each time step gets their exact mean effect over that step."""

    synapses: SynapseTable
    trial: IntArray
    synapse: IntArray
    time_ms: FloatArray
    peak: FloatArray  # in the unit of its receptor's effect

    @classmethod
    def of_a_trial(cls, synapses: SynapseTable, synapse: IntArray, time_ms: FloatArray, peak: ArrayLike) -> Self:
        return cls(synapses, np.zeros(len(synapse), np.int64), synapse, time_ms, np.broadcast_to(peak, len(synapse)))

    @classmethod
    def holding(cls, synapses: SynapseTable, times_ms: FloatArray, values: FloatArray) -> Self:
        """One trial in which `values` [time, synapse] each hold from their time on."""
        changes = np.diff(values, axis=0, prepend=0)
        when, synapse = np.nonzero(changes)
        return cls.of_a_trial(synapses, synapse, times_ms[when], changes[when, synapse])

    @classmethod
    def joined(cls, parts: Sequence["Events"], trials: Sequence[int]) -> "Events":
        """Each part is of one trial, and goes to the one of `trials`, which must not fall."""
        synapses, row = SynapseTable.joined([each.synapses for each in parts]).merged(across_groups=False)
        first_rows = np.cumsum([0, *(len(each.synapses) for each in parts)])
        return cls(
            synapses,
            np.repeat(trials, [len(each) for each in parts]),
            np.concatenate([row[first + each.synapse] for first, each in zip(first_rows, parts, strict=False)]),
            np.concatenate([each.time_ms for each in parts]),
            np.concatenate([each.peak for each in parts]),
        )

    def __len__(self) -> int:
        return len(self.trial)

    def __bool__(self) -> bool:
        """Even without an event, its synapses are there."""
        return True

    def chosen(self, events: Any) -> "Events":
        return Events(self.synapses, self.trial[events], self.synapse[events], self.time_ms[events], self.peak[events])

    def before(self, time_ms: float) -> "Events":
        return self.chosen(self.time_ms < time_ms)

    def of_trials(self, trials: IntArray) -> "Events":
        """Numbered anew, in this order. One may be there several times."""
        trial, events = spans(self.trial.searchsorted(trials), self.trial.searchsorted(trials, "right"))
        return replace(self.chosen(events), trial=trial)
