"""The search for a neuron whose answer is its potential. Every weight follows its slope, and so does the reading."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.rehearsal import Wanted
from reduced_model.learning.descent import Pace, by_gauss_newton
from reduced_model.tasks.estimation.protocol import Cues, Setting
from reduced_model.tasks.estimation.search import FAILED_MV, Draws, Effort
from reduced_model.tasks.estimation.tuning import Neuron, Tuning
from reduced_model.tasks.shared.subject import Subject

_MOST_DELAY_MS = 50.0
# First guesses of the delay, over that, and of the share of the trial that is averaged: briefly, or for long.
_READINGS = ((0.1, 0.05), (0.2, 0.85))
# Paces and dampings: from each of them, from the better, and on the level itself.
_FIRST = Pace(30, 0.15), 0.01
_FURTHER = Pace(30, 0.2), 0.005
_ON_THE_LEVEL = Pace(42, 0.1), 0.015
_GUIDES_SHARE = 0.5  # of the trials, in each of its steps

# A spike has no slope, and is too rare to learn from. So a peak above this many of the stimulus's standard deviations
# counts as an error of this share of its excess. Once a trial of a step has spiked, so do that step's highest peaks.
_SAFE_PEAK = 7.0
_PEAKS_WEIGHT = 0.5
_HIGHEST_SHARE = 0.1


def runs_on_the_level(effort: Effort) -> int:
    return effort.paced(_ON_THE_LEVEL[0]).steps * effort.of_a_step + (len(_READINGS) + 2) * effort.share(0.5)


class Found(NamedTuple):
    weights_nS_s: FloatArray
    reading: FloatArray  # the logits of the two shares


@dataclass(frozen=True)
class PotentialSearch:
    neuron: Neuron
    draws: Draws
    rest_mV: float
    can_spike: bool  # the level for which the weights are

    def setting(self, found: Found) -> Setting:
        of_the_delay, of_the_trial = expit(found.reading).tolist()
        delay_ms = _MOST_DELAY_MS * of_the_delay
        given_ms = self.draws.p.averaging_ms
        averaging_ms = (self.draws.protocol.window_ms + delay_ms) * of_the_trial if given_ms is None else given_ms
        return Setting(found.weights_nS_s, delay_ms=delay_ms, averaging_ms=averaging_ms)

    def cost_mV2(self, level: Subject, found: Found, cues: Cues) -> float:
        tried = self.draws.protocol.rehearsed(level, self.setting(found), cues)
        answers_mV = np.nan_to_num(tried.scores - self.rest_mV)  # A spike is no estimate, so the prior's counts.
        return float(np.mean(np.where(tried.has_failed, FAILED_MV, answers_mV - cues.stimuli.ideal_mV) ** 2))

    def _best(self, level: Subject, candidates: list[Found], trials: int) -> Found:
        cues = self.draws.fresh(trials)
        return min(candidates, key=lambda each: self.cost_mV2(level, each, cues))

    def _by_the_reading(self, found: Found, soma_mV: FloatArray) -> FloatArray:
        """[trial, logit]: from readings that differ by one sample."""
        protocol = self.draws.protocol
        setting = self.setting(found)
        count = protocol.averaged(setting)
        read_mV = soma_mV[:, -count:].mean(1)
        by_end = (read_mV - soma_mV[:, -count - 1 : -1].mean(1)) / protocol.dt_ms
        by_length = (soma_mV[:, -count - 1 :].mean(1) - read_mV) / protocol.dt_ms * (self.draws.p.averaging_ms is None)
        shares = expit(found.reading)
        by_shares = (by_end + by_length * shares[1]) * _MOST_DELAY_MS, by_length * protocol.read_at_ms(setting)
        return np.column_stack(by_shares) * shares * (1 - shares)

    def _linearised(self, level: Subject, tuning: Tuning, found: Found, cues: Cues) -> tuple[FloatArray, FloatArray]:
        """Residuals, and their slopes by the tuning's numbers and the reading's."""
        protocol = self.draws.protocol
        setting = self.setting(found)
        wanted = Wanted(protocol.averaged(setting), self.rest_mV if self.can_spike else np.inf)
        tried = protocol.rehearsed(level, setting, cues, wanted=wanted)
        is_read = ~np.isnan(tried.scores)
        peak_mV = tried.soma_mV.max(1)
        safe_mV = self.rest_mV + _SAFE_PEAK * self.draws.p.stimulus_sd_mV if self.can_spike else np.inf
        if self.can_spike and is_read.any() and not is_read.all():
            safe_mV = min(safe_mV, float(np.quantile(peak_mV[is_read], 1 - _HIGHEST_SHARE)))
        excess_mV = peak_mV - safe_mV
        is_high = is_read & (excess_mV > 0)
        of_the_mean, of_the_peak = (each[:, 0] for each in tried.slopes_mV)
        by_logs = np.concatenate([of_the_mean[is_read], _PEAKS_WEIGHT * of_the_peak[is_high]])
        by_reading = np.pad(self._by_the_reading(found, tried.soma_mV[is_read]), ((0, is_high.sum()), (0, 0)))
        off_mV = tried.scores - self.rest_mV - cues.stimuli.ideal_mV
        residuals_mV = np.append(off_mV[is_read], _PEAKS_WEIGHT * excess_mV[is_high])
        return residuals_mV, np.hstack([tuning.slopes(found.weights_nS_s, by_logs), by_reading])

    def _descended(
        self, level: Subject, start: Found, trials: int, effort: Effort, pace: Pace, damping: float
    ) -> Found:
        tuning = Tuning(self.neuron, start.weights_nS_s, every_weight=True)

        def linearised(numbers: FloatArray) -> tuple[FloatArray, FloatArray]:
            found = Found(tuning.weights(numbers[:-2]), numbers[-2:])
            return self._linearised(level, tuning, found, self.draws.fresh(trials))

        numbers = by_gauss_newton(
            linearised, np.append(np.zeros(tuning.count), start.reading), effort.paced(pace), damping
        )
        return Found(self.neuron.within_its_load(tuning.weights(numbers[:-2])), numbers[-2:])

    def guided(self, guide: Subject, effort: Effort) -> list[Found]:
        """On a cheap level, from each first guess of the reading. The better one is then taken further."""
        guesses = self.neuron.guesses(self.rest_mV)
        trials = effort.share(_GUIDES_SHARE)
        ends = []
        for reading in _READINGS:
            start = self._best(guide, [Found(each, logit(reading)) for each in guesses], trials)
            ends.append(self._descended(guide, start, trials, effort, *_FIRST))
        better = self._best(guide, ends, effort.share(2))
        further = self._descended(guide, better, trials, effort, *_FURTHER)
        return [further if each is better else each for each in ends]

    def corrected(self, level: Subject, guided: list[Found], effort: Effort) -> Setting:
        start = self._best(level, guided, effort.share(0.5))
        further = self._descended(level, start, effort.of_a_step, effort, *_ON_THE_LEVEL)
        return self.setting(self._best(level, [further, start], effort.share(0.5)))
