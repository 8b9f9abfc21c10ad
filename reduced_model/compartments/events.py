"""The synaptic events of a schedule, and the conductances that they give, step by step and for many trials at once."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from reduced_model.compartments.level import Drive, Schedule
from reduced_model.compartments.receptors import AMPA, GABA_A, NMDA_RISE_MS, Receptor, keeps

BLOCK_STEPS = 250  # Events are drawn for so many steps at a time.
_SITES = 0
_BACKGROUND = 1  # streams of random numbers


class Arrivals(NamedTuple):
    """By event, in any order."""

    step: IntArray  # counted from the first that was asked for
    trial: IntArray
    column: IntArray  # the receptor's number times the count of places, plus the place
    amount_nS: FloatArray  # what it adds to the first of its receptor's filters


class Source:
    """Events at some places, through excitatory and inhibitory receptors, and perhaps NMDA's as the third."""

    def __init__(self, schedule: Schedule, receptors: list[Receptor], places: int) -> None:
        self._schedule = schedule
        self.places = places
        self.keeps = keeps(receptors, schedule.dt_ms)
        # Of an event with a peak of 1 nS. The filters keep its integral.
        self._amounts_nS = np.array([each.event_nS_ms(1.0) for each in receptors]) / schedule.dt_ms
        self._gains = (1 - self.keeps).prod(0)
        self.steady_nS = np.zeros((len(receptors), places))  # arrives in every step

    def arrivals(self, start: int, stop: int) -> Arrivals:
        """Steps have to be asked for in order, and in whole blocks."""
        raise NotImplementedError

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


class _Poisson(Source):
    def __init__(self, schedule: Schedule, receptors: list[Receptor], places: int, stream: int) -> None:
        super().__init__(schedule, receptors, places)
        assert schedule.events
        self._quanta_nS = self._amounts_nS[:2] * schedule.events.peak_nS  # as conductances that last one step
        # A generator for each trial, so that its events do not depend on which others run with it.
        self._rngs = [np.random.default_rng([schedule.events.seed, stream, k]) for k in schedule.trial_numbers]

    def _slots(self, trial: int, start: int, steps: int) -> tuple[IntArray, IntArray | None]:
        """Where one block's events lie in an array [step, E or I, place], and how many in each, if not one."""
        raise NotImplementedError

    def arrivals(self, start: int, stop: int) -> Arrivals:
        width = 2 * self.places
        firsts = range(start, stop, BLOCK_STEPS)
        blocks = [(trial, first) for trial in range(len(self._rngs)) for first in firsts]
        drawn = [self._slots(trial, first, min(BLOCK_STEPS, stop - first)) for trial, first in blocks]
        trial, first = np.repeat(blocks, [len(slots) for slots, _ in drawn], axis=0).T
        step, column = np.divmod(np.concatenate([slots for slots, _ in drawn]), width)
        step += first - start
        quanta_nS = self._quanta_nS[column // self.places]
        if any(counts is not None for _, counts in drawn):
            quanta_nS *= np.concatenate([np.ones(len(slots)) if counts is None else counts for slots, counts in drawn])
        if len(self._gains) > 2:  # NMDA has the excitation's events, and its mean.
            twice = np.append(np.arange(len(step)), np.flatnonzero(column < self.places))
            column = np.append(column, column[twice[len(step) :]] + width)
            step, trial, quanta_nS = step[twice], trial[twice], quanta_nS[twice]
        return Arrivals(step, trial, column, quanta_nS * self._gains[column // self.places])


class _AtSites(_Poisson):
    """With the drive as their mean."""

    def __init__(self, schedule: Schedule) -> None:
        assert schedule.events
        decay_ms = schedule.events.nmda_decay_ms
        receptors = [AMPA, GABA_A, *([Receptor(NMDA_RISE_MS, decay_ms)] if decay_ms else [])]
        super().__init__(schedule, receptors, schedule.drive.excitatory_nS.shape[-1], _SITES)
        self._rates = np.stack(schedule.drive.arrays(), axis=2) / self._quanta_nS[:, None]  # [trial, epoch, E/I, site]
        self._epoch = schedule.epoch_of_each_step
        self._last: tuple[object, FloatArray] = None, np.zeros(0)

    def _slots(self, trial: int, start: int, steps: int) -> tuple[IntArray, IntArray | None]:
        """Where events are rare it is quicker to draw each one's place than each place's count."""
        rng = self._rngs[trial]
        epochs = self._epoch[start : start + steps]
        if self._last[0] != (kind := (trial, steps, epochs[0], epochs[-1])):
            self._last = kind, self._rates[trial, epochs].cumsum()
        upto = self._last[1]
        if upto[-1] > len(upto) / 2:
            counts = rng.poisson(self._rates[trial, epochs]).ravel()
            return np.flatnonzero(counts), counts[counts > 0]
        shares = rng.random(rng.poisson(upto[-1]))
        shares.sort()  # They are then found much sooner.
        return upto.searchsorted(shares * upto[-1], "right"), None


class Background(_Poisson):
    """It gives how far the conductances are from their mean.

    Events fall on patches of membrane, with `mean_nS` [E or I, patch], and each patch lies at a `place`. A cell and its
    reduction thus get the same events.
    """

    def __init__(self, schedule: Schedule, mean_nS: FloatArray, place: IntArray, places: int) -> None:
        super().__init__(schedule, [AMPA, GABA_A], places, _BACKGROUND)
        self._column = (np.arange(2)[:, None] * places + place).ravel()
        self._upto = (mean_nS / self._quanta_nS[:, None]).cumsum()
        total_nS = np.bincount(self._column, mean_nS.ravel(), 2 * places).reshape(2, places)
        self.steady_nS = -total_nS * self._gains[:, None]

    def _slots(self, trial: int, start: int, steps: int) -> tuple[IntArray, IntArray | None]:
        rng = self._rngs[trial]
        when, where = rng.random((2, rng.poisson(self._upto[-1] * steps)))
        where.sort()
        column = self._column[self._upto.searchsorted(where * self._upto[-1], "right")]
        return (when * steps).astype(np.int64) * (2 * self.places) + column, None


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
