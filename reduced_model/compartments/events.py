"""The synaptic events of a schedule, and the conductances that they give, step by step and for many trials at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.level import Drive, Schedule
from reduced_model.compartments.receptors import AMPA, GABA_A, NMDA_RISE_MS, Receptor, keeps

BLOCK_STEPS = 250  # Events are drawn for so many steps at a time.
_SITES = 0
_BACKGROUND = 1  # streams of random numbers
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's stride
MAX_EVENTS_A_STEP = 1000  # of a background, which usually has about one


class Arrivals(NamedTuple):
    """By event, in any order."""

    step: IntArray  # counted from the first that was asked for
    trial: IntArray
    column: IntArray  # the receptor's number times the count of places, plus the place
    amount_nS: FloatArray  # what it adds to the first of its receptor's filters


class Source(ABC):
    """Events at some places, through excitatory and inhibitory receptors, and perhaps NMDA's as the third."""

    def __init__(self, schedule: Schedule, receptors: list[Receptor], places: int) -> None:
        self._schedule = schedule
        self.places = places
        self.keeps = keeps(receptors, schedule.dt_ms)
        # An event with a peak of 1 nS, as a conductance that lasts one step. The filters keep its integral.
        self._amounts_nS = np.array([each.event_nS_ms(1.0) for each in receptors]) / schedule.dt_ms
        self._gains = (1 - self.keeps).prod(0)
        self.steady_nS = np.zeros((len(receptors), places))  # arrives in every step

    @abstractmethod
    def arrivals(self, start: int, stop: int) -> Arrivals:
        """Steps have to be asked for in order, and in whole blocks."""

    def conductances_nS(self) -> Iterator[FloatArray]:
        """For each step [receptor, trial, place]. The array is used again for the next."""
        trials = self._schedule.drive.shape[0]
        total = int(self._schedule.steps.sum())
        keep_rising, keep_open = self.keeps[..., None, None]
        rising, opened = np.zeros((2, len(self.steady_nS), trials, self.places))
        for start in range(0, total, BLOCK_STEPS):
            steps = min(BLOCK_STEPS, total - start)
            step, trial, column, amount_nS = self.arrivals(start, start + steps)
            receptor, place = np.divmod(column, self.places)
            block = np.tile(self.steady_nS[:, None], (steps, 1, trials, 1))
            np.add.at(block, (step, receptor, trial, place), amount_nS)
            for arriving in block:
                rising *= keep_rising
                rising += arriving
                opened *= keep_open
                opened += rising
                yield opened


class _AtSites(Source):
    """Poisson events with the drive as their mean."""

    def __init__(self, schedule: Schedule) -> None:
        events = schedule.events
        assert events
        nmda = [Receptor(NMDA_RISE_MS, events.nmda_decay_ms)] if events.nmda_decay_ms else []
        super().__init__(schedule, [AMPA, GABA_A, *nmda], schedule.drive.excitatory_nS.shape[-1])
        self._quanta_nS = self._amounts_nS[:2] * events.peak_nS
        self._rates = np.stack(schedule.drive.arrays(), axis=2) / self._quanta_nS[:, None]  # [trial, epoch, E/I, site]
        self._epoch = schedule.epoch_of_each_step
        # A generator for each trial, so that its events do not depend on which others run with it.
        self._rngs = [np.random.default_rng([events.seed, _SITES, k]) for k in schedule.trial_numbers]

    def _of_a_trial(self, trial: int, start: int, stop: int) -> tuple[IntArray, IntArray]:
        """Where its events lie in an array [step, E or I, site], and how many in each such slot."""
        rng = self._rngs[trial]
        slots = []
        counts = []
        kind = None
        for first in range(start, stop, BLOCK_STEPS):
            epochs = self._epoch[first : min(first + BLOCK_STEPS, stop)]
            if kind != (kind := (len(epochs), epochs[0], epochs[-1])):
                upto = self._rates[trial, epochs].cumsum()
            if upto[-1] > len(upto) / 2:
                every = rng.poisson(self._rates[trial, epochs]).ravel()
                own = np.flatnonzero(every)
                counts.append(every[own])
            else:  # Where events are rare it is quicker to draw each one's slot than each slot's count.
                shares = np.sort(rng.random(rng.poisson(upto[-1])))
                own = upto.searchsorted(shares * upto[-1], "right")
                counts.append(np.ones_like(own))
            slots.append(own + (first - start) * 2 * self.places)
        return np.concatenate(slots), np.concatenate(counts)

    def arrivals(self, start: int, stop: int) -> Arrivals:
        slots, counts = zip(*(self._of_a_trial(k, start, stop) for k in range(len(self._rngs))), strict=True)
        trial = np.repeat(np.arange(len(slots)), list(map(len, slots)))
        step, column = np.divmod(np.concatenate(slots), 2 * self.places)
        quanta_nS = self._quanta_nS[column // self.places] * np.concatenate(counts)
        if len(self._gains) > 2:  # NMDA has the excitation's events, and its mean.
            excitatory = np.flatnonzero(column < self.places)
            column = np.append(column, column[excitatory] + 2 * self.places)
            step, trial, quanta_nS = (np.append(each, each[excitatory]) for each in (step, trial, quanta_nS))
        return Arrivals(step, trial, column, quanta_nS * self._gains[column // self.places])


def _scrambled(keys: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014), which turns a count into random bits."""
    keys = (keys ^ keys >> 30) * 0xBF58476D1CE4E5B9
    keys = (keys ^ keys >> 27) * 0x94D049BB133111EB
    return keys ^ keys >> 31


class Background(Source):
    """Poisson events, as how far the conductances are from their mean.

    Events fall on patches of membrane, with `mean_nS` [E or I, patch], and each patch lies at a `place`. A cell and its
    reduction thus get the same events. Each random number is a function of the seed, the trial and the step, since a
    generator for each trial would cost more than simulating the trial does.
    """

    def __init__(self, schedule: Schedule, mean_nS: FloatArray, place: IntArray, places: int) -> None:
        super().__init__(schedule, [AMPA, GABA_A], places)
        events = schedule.events
        assert events
        quanta_nS = self._amounts_nS * events.peak_nS
        self._column = (np.arange(2)[:, None] * places + place).ravel()
        self._amount_nS = np.repeat(quanta_nS * self._gains, places)
        upto = (mean_nS / quanta_nS[:, None]).cumsum()
        if upto[-1] > MAX_EVENTS_A_STEP:
            raise DendrobayesError(
                f"The background would have {upto[-1]:,.0f} events in a step, and the limit is {MAX_EVENTS_A_STEP:,}. "
                "Raise --event."
            )
        self._patch_upto = upto / upto[-1]
        counts = np.arange(int(upto[-1] + 10 * np.sqrt(upto[-1]) + 20))
        self._count_upto = np.exp(counts * np.log(upto[-1]) - upto[-1] - np.log(counts.clip(1)).cumsum()).cumsum()
        total_nS = np.bincount(self._column, mean_nS.ravel(), 2 * places).reshape(2, places)
        self.steady_nS = -total_nS * self._gains[:, None]
        seed = np.random.SeedSequence([events.seed, _BACKGROUND]).generate_state(1, np.uint64)
        self._keys = _scrambled(seed + np.array(schedule.trial_numbers, np.uint64) * _GOLDEN)

    def arrivals(self, start: int, stop: int) -> Arrivals:
        keys = _scrambled(self._keys[:, None] + np.arange(start, stop, dtype=np.uint64) * _GOLDEN).ravel()
        counts = self._count_upto.searchsorted((keys >> 11) * 2.0**-53)
        when = np.repeat(np.arange(len(keys)), counts)
        ordinal = np.arange(1, len(when) + 1) - (counts.cumsum() - counts)[when]
        shares = (_scrambled(keys[when] + ordinal.astype(np.uint64) * _GOLDEN) >> 11) * 2.0**-53
        column = self._column[self._patch_upto.searchsorted(shares, "right")]
        trial, step = np.divmod(when, stop - start)
        return Arrivals(step, trial, column, self._amount_nS[column])


class _FromSpikes(Source):
    def __init__(self, schedule: Schedule) -> None:
        assert schedule.spikes
        self._spikes = schedule.spikes
        super().__init__(schedule, list(self._spikes.receptors), self._spikes.peak_nS.shape[1])
        scaled_nS = self._spikes.peak_nS * (self._amounts_nS * self._gains)[:, None, None]
        self._of_an_input_nS = scaled_nS.reshape(2 * self.places, -1).T

    def arrivals(self, start: int, stop: int) -> Arrivals:
        steps = np.floor(self._spikes.time_ms / self._schedule.dt_ms)
        trial, spike = np.nonzero((start <= steps) & (steps < stop))
        amounts_nS = self._of_an_input_nS[self._spikes.source[trial, spike]]
        which, column = np.nonzero(amounts_nS)
        step = steps[trial, spike].astype(np.int64) - start
        return Arrivals(step[which], trial[which], column, amounts_nS[which, column])


def at_sites(schedule: Schedule) -> Source | None:
    """None if the sites' conductances are the drive itself."""
    if schedule.spikes:
        return _FromSpikes(schedule)
    return _AtSites(schedule) if schedule.events and schedule.events.at_sites else None


def site_conductances_nS(schedule: Schedule) -> Iterator[FloatArray]:
    """For each step [receptor, trial, site], with events or without."""
    if source := at_sites(schedule):
        return source.conductances_nS()
    held_nS = np.array(schedule.drive.arrays())
    return (held_nS[:, :, epoch] for epoch in schedule.epoch_of_each_step)


def spelt_out(schedule: Schedule) -> Schedule:
    """With an epoch for each step, in place of its events. That leaves out any background, and NMDA's own decay."""
    courses = np.stack([each[:2].copy() for each in site_conductances_nS(schedule)], axis=2)
    injected_pA = np.repeat(schedule.injected_pA, schedule.steps, axis=1)
    steps = np.ones(schedule.steps.sum(), np.int64)
    return replace(schedule, drive=Drive(*courses), steps=steps, injected_pA=injected_pA, events=None, spikes=None)
