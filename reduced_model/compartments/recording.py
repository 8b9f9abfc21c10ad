"""What is kept of a set of time courses. Every level and every back end hands its potentials to a `Recorder`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from reduced_model.compartments.potentials import LivingRange, Potentials
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import Schedule
from reduced_model.compartments.spikes import crossings

SWING_MV = 15.0  # the least change in one step that can be part of a numerical oscillation


class Places(NamedTuple):
    """Where potentials are read beside the soma. Place k is `share[k]` of `site[k]`."""

    site: IntArray
    share: FloatArray
    reversals: Reversals
    has_nmda: bool = False
    threshold_mV: float = np.inf  # for spikes at the soma

    @classmethod
    def none(cls, reversals: Reversals, threshold_mV: float) -> "Places":
        return cls(np.zeros(0, np.int64), np.zeros(0), reversals, threshold_mV=threshold_mV)

    def with_more(self, count: int) -> "Places":
        """With so many more places, which stand for themselves."""
        more = self.site.max() + 1 + np.arange(count)
        return self._replace(site=np.append(self.site, more), share=np.append(self.share, np.ones(count)))


class SomaTrace(NamedTuple):
    """Of one trial."""

    soma_mV: FloatArray
    spike_times_ms: FloatArray


@dataclass(frozen=True)
class Recording:
    """The first axis of each array is the trial."""

    soma_mV: FloatArray  # [trial, time]
    site_mV: FloatArray | None  # [trial, time, site]. A site whose synapses are spread has their mean
    lowest_mV: FloatArray  # [trial, (soma, any site)], over every step that was taken
    highest_mV: FloatArray
    is_outside: BoolArray
    oscillates: BoolArray
    spike_times_ms: NDArray[np.object_]  # an array for each trial, from every step that was taken
    engines: Counter[str] = field(default_factory=Counter)  # the trials that each ran, and those that were audited
    variables: FloatArray | None = None  # [trial, time, variable], of the schedule's readings

    def _arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @classmethod
    def joined(cls, parts: Sequence["Recording"]) -> "Recording":
        if len(parts) == 1:
            return parts[0]
        arrays = {name: np.concatenate([getattr(each, name) for each in parts]) for name in parts[0]._arrays()}
        return replace(parts[0], **arrays, engines=sum((each.engines for each in parts), Counter()))

    def __getitem__(self, trials: slice | IntArray) -> "Recording":
        return replace(self, **{name: value[trials] for name, value in self._arrays().items()})

    def __setitem__(self, trials: slice | IntArray, other: "Recording") -> None:
        for name, value in self._arrays().items():
            value[trials] = getattr(other, name)

    def soma(self, trial: int) -> SomaTrace:
        return SomaTrace(self.soma_mV[trial].copy(), self.spike_times_ms[trial])

    @property
    def has_spiked(self) -> BoolArray:
        return np.array([len(each) > 0 for each in self.spike_times_ms], bool)

    @property
    def quiet_soma_mV(self) -> FloatArray:
        """With NaN throughout a trial that spiked."""
        return np.where(self.has_spiked[:, None], np.nan, self.soma_mV)

    def everywhere_mV(self, trial: int) -> FloatArray:
        """[time, place]: the soma, and then any sites."""
        return np.column_stack([self.soma_mV[trial], *([] if self.site_mV is None else [self.site_mV[trial]])])

    @property
    def potentials(self) -> Potentials:
        return Potentials(
            trials=len(self.soma_mV),
            lowest_soma_mV=float(self.lowest_mV[:, 0].min()),
            highest_soma_mV=float(self.highest_mV[:, 0].max()),
            outside_share=float(self.is_outside.mean()),
            oscillating_share=float(self.oscillates.mean()),
        )


class Recorder:
    """Takes potentials as [step, place, trial], with the soma as the first place, and a few steps at a time."""

    def __init__(
        self, schedule: Schedule, places: Places, start_mV: FloatArray, *, with_sites: bool, parts: int = 1
    ) -> None:
        """`start_mV` is [place, trial]. Each of the schedule's steps is taken in so many `parts`."""
        self._places = places
        self._parts = parts
        self._is_noisy = schedule.noise is not None
        self._range = LivingRange.of(places.reversals, start_mV[0, 0])
        kept = np.array(schedule.readings.sites, np.int64) if schedule.readings else np.unique(places.site)
        order = places.site.argsort(kind="stable")
        first, beyond = (places.site[order].searchsorted(kept, side) for side in ("left", "right"))
        self._by_site = np.concatenate([order[:0], *(order[slice(*each)] for each in zip(first, beyond, strict=True))])
        self._first_places = np.cumsum(beyond - first) - (beyond - first)
        self._shares = (places.share / np.bincount(places.site, places.share)[places.site])[self._by_site, None]
        self._soma_mV = np.empty((start_mV.shape[1], schedule.total_steps + 1))
        self._site_mV = np.empty((*self._soma_mV.shape, len(kept))) if with_sites else None
        self._lowest_mV = start_mV.copy()
        self._highest_mV = start_mV.copy()
        self._oscillates = np.zeros(len(self._soma_mV), bool)
        self._latest_mV = start_mV[None]
        self._part_ms = schedule.dt_ms / parts
        self._latest_soma_mV = start_mV[:1]
        self._spikes = [(np.zeros(0, np.int64), np.zeros(0))]  # their trials and their times in ms
        self._kept = 0
        self._keep(self._latest_mV)

    def _keep(self, potentials_mV: FloatArray) -> None:
        times = slice(self._kept, self._kept + len(potentials_mV))
        self._kept = times.stop
        self._soma_mV[:, times] = potentials_mV[:, 0].T
        if self._site_mV is not None:
            weighted_mV = potentials_mV[:, 1 + self._by_site] * self._shares
            self._site_mV[:, times] = np.add.reduceat(weighted_mV, self._first_places, axis=1).transpose(2, 0, 1)

    def _look_for_oscillation(self, potentials_mV: FloatArray) -> None:
        """A fast spike may turn round within one step, but not twice. Under NMDA, a site's first turn is too many."""
        earlier_mV = self._latest_mV
        self._latest_mV = np.concatenate([earlier_mV, potentials_mV[-3:]])[-3:]
        opening_mV = np.concatenate([earlier_mV, potentials_mV[:1]])
        if all(np.diff(each, axis=0).min(initial=0) >= -SWING_MV for each in (opening_mV, potentials_mV)):
            return
        changes_mV = np.diff(np.concatenate([earlier_mV, potentials_mV]), axis=0)
        rises = changes_mV > SWING_MV
        falls = changes_mV < -SWING_MV
        turns = (rises[:-1] & falls[1:]) | (falls[:-1] & rises[1:])
        self._oscillates |= (turns[:-1] & turns[1:]).any((0, 1))
        self._oscillates |= turns[:, 1:].any((0, 1)) & self._places.has_nmda

    def _look_for_spikes(self, soma_mV: FloatArray) -> None:
        course_mV = np.concatenate([self._latest_soma_mV, soma_mV])
        self._latest_soma_mV = course_mV[-1:].copy()
        trial, part = crossings(course_mV.T, self._places.threshold_mV)
        self._spikes.append((trial, ((self._kept - 1) * self._parts + part) * self._part_ms))

    def _spike_times_ms(self) -> NDArray[np.object_]:
        trial, time_ms = map(np.concatenate, zip(*self._spikes, strict=True))
        ends = np.bincount(trial, minlength=len(self._soma_mV)).cumsum()
        return np.fromiter(np.split(time_ms[trial.argsort(kind="stable")], ends[:-1]), object, len(ends))

    @np.errstate(invalid="ignore")
    def add(self, potentials_mV: FloatArray) -> None:
        """With every part of some whole steps."""
        if self._places.threshold_mV < np.inf:
            self._look_for_spikes(potentials_mV[:, 0])
        self._keep(potentials_mV[self._parts - 1 :: self._parts])
        self._lowest_mV = np.minimum(self._lowest_mV, potentials_mV.min(0))
        self._highest_mV = np.maximum(self._highest_mV, potentials_mV.max(0))
        if not self._is_noisy:  # White noise makes a small compartment jump.
            self._look_for_oscillation(potentials_mV)

    def recording(self) -> Recording:
        sites = slice(1, None) if len(self._lowest_mV) > 1 else slice(1)
        lowest_mV = np.column_stack([self._lowest_mV[0], self._lowest_mV[sites].min(0)])
        highest_mV = np.column_stack([self._highest_mV[0], self._highest_mV[sites].max(0)])
        is_inside = (self._range.oversteps_mV(lowest_mV.T, highest_mV.T) <= 0).all((0, 1))
        doubts = np.asarray(~is_inside), self._oscillates
        return Recording(self._soma_mV, self._site_mV, lowest_mV, highest_mV, *doubts, self._spike_times_ms())


def of_somata(schedule: Schedule, soma_mV: FloatArray, reversals: Reversals, threshold_mV: float = np.inf) -> Recording:
    """For traces [trial, time] of a neuron that has no other potentials."""
    by_step = soma_mV.T[:, None]
    recorder = Recorder(schedule, Places.none(reversals, threshold_mV), by_step[0], with_sites=False)
    recorder.add(by_step[1:])
    return recorder.recording()
