"""The search for a neuron whose answer is read from its spikes. The cell and each of its controls get the same one.

Spikes have no useful slope. So the weights first follow that of the soma's mean potential, which is cheap and sure but
does not know where the spikes stop following. An evolution strategy then goes by the spikes themselves.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.potentials import TOLERATED_SHARE
from reduced_model.compartments.rehearsal import NEAR_THE_EDGE_MV, Wanted
from reduced_model.learning.descent import Pace, by_adam
from reduced_model.learning.linear import OutputCurve
from reduced_model.tasks.estimation.protocol import Cues, Rehearsed, Setting
from reduced_model.tasks.estimation.search import FAILED_MV, Draws, Effort, output_curve
from reduced_model.tasks.estimation.tuning import GUESSES, Neuron, Tuning
from reduced_model.tasks.shared.subject import Subject

# Biases count from the one that makes the cell fire. Their unit is that one, or what moves the frozen soma by this.
_BIAS_MV = 20.0
_FIRST_BIAS = 1.0
# A bias times the burst at its onset, so efficiency has several narrow peaks along it.
_SCANNED_BIASES = np.arange(-3, 21) / 6
_BIAS_STEP = 0.06  # to either side of the last one
_GAINS = (0.1, 0.4, 1.2)  # of the ideal estimate, in such units for each standard deviation
_FIRST = Pace(24, 0.14)
# The potential's slope does not notice if the cell falls silent, so excitation is also tried at these strengths.
_EXCITATIONS = (1.0, 0.7, 1.4, 2.0, 3.0)


class _Heat(NamedTuple):
    """The best few of the candidates so far go on, each with a descent of its own."""

    judged_on: float  # times the trials
    kept: int
    pace: Pace
    by_spikes: bool


_HEATS = (
    _Heat(0.5, 8, Pace(12, 0.1), by_spikes=False),
    _Heat(2.5, 3, Pace(24, 0.1), by_spikes=True),
    _Heat(3.0, 1, Pace(24, 0.06), by_spikes=False),
    _Heat(2.0, 1, Pace(54, 0.07), by_spikes=True),
)
_NUDGE = 0.25  # of the logarithms of a trial's excitation and inhibition
_CURVES_STEPS = 3  # The output curve is fitted to the trials of so many steps.
# The share of trials outside the living range that a descent aims at, and the most that its result may have.
_AIMED_SHARE = 0.3 * TOLERATED_SHARE
_ALLOWED_SHARE = 0.5 * TOLERATED_SHARE
_SHARES_PRICE = 1.5  # in the stimulus's variance, when settings are compared
_FIRST_PENALTY = 0.1  # likewise, for each mV of overstep in a descent
_PENALTY_STEP = 0.08
_SHRINKING = 0.93 ** np.append(np.arange(12), [15, 20, 28, 40])
_FOR_THE_RANGE = 6  # times the trials


@dataclass(frozen=True)
class Spontaneous:
    """How a cell fires without cues."""

    bias_pA: float
    between_spikes_mV: float
    is_held: bool  # whether the bias has to stay as it is


def runs(effort: Effort, is_held: bool) -> tuple[int, int]:
    """About how many trials one search takes, and how many biases it tries."""
    candidates = biases = 1 if is_held else len(_SCANNED_BIASES)
    total = (GUESSES + effort.paced(_FIRST).steps) * effort.of_a_step + effort.share(_FOR_THE_RANGE)
    total += (1 + len(_EXCITATIONS)) * effort.share(1)
    for heat in _HEATS:
        total += candidates * effort.share(heat.judged_on)
        candidates = min(candidates, heat.kept)
        total += candidates * effort.paced(heat.pace).steps * effort.of_a_step * (1 + heat.by_spikes)
    return total + 4 * effort.share(_HEATS[-1].judged_on), biases


class _Learning:
    """What a descent learns as it goes: its output curve, and how hard it has to keep to the living range."""

    def __init__(self, penalty_mV: float) -> None:
        self._latest: deque[FloatArray] = deque(maxlen=_CURVES_STEPS)
        self._penalty_mV = penalty_mV

    def taught_by(self, cues: Cues, *found: Rehearsed) -> OutputCurve:
        """The curve from now on. The penalty rises if too many of these trials left the range, and else falls."""
        self._latest.append(np.hstack([(each.scores, cues.stimuli.ideal_mV) for each in found]))
        share = np.mean([each.overstep_mV > 0 for each in found])
        self._penalty_mV *= np.exp(_PENALTY_STEP * min(share / _AIMED_SHARE - 1, 3))
        return output_curve(*np.hstack(self._latest))

    def penalty_mV2(self, overstep_mV: FloatArray) -> FloatArray:
        """It begins a little inside the range, and levels off far beyond it."""
        return -NEAR_THE_EDGE_MV * self._penalty_mV * np.log1p(self._nearness(overstep_mV) ** 2)

    def slope_mV(self, overstep_mV: FloatArray) -> FloatArray:
        nearness = self._nearness(overstep_mV)
        return self._penalty_mV * 2 * nearness / (1 + nearness**2)

    @staticmethod
    def _nearness(overstep_mV: FloatArray) -> FloatArray:
        return (1 - np.nan_to_num(overstep_mV, nan=FAILED_MV) / NEAR_THE_EDGE_MV).clip(0, FAILED_MV)


@dataclass(frozen=True)
class FiringSearch:
    neuron: Neuron
    draws: Draws
    effort: Effort
    level: Subject
    firing: Spontaneous
    keeps_alive: bool = True  # It cannot, if the cell leaves the living range without any cue.

    @property
    def _unit_pA(self) -> float:
        return max(_BIAS_MV * self.neuron.circuit.input_conductance_nS, self.firing.bias_pA)

    def _biases_pA(self, numbers: Iterable[float]) -> list[float]:
        return [self.firing.bias_pA + each * self._unit_pA for each in ([0.0] if self.firing.is_held else numbers)]

    def _outside_share(self, found: Rehearsed) -> float:
        return float(np.mean(~(found.overstep_mV <= 0))) * self.keeps_alive

    def cost_mV2(self, setting: Setting, cues: Cues) -> float:
        found = self.draws.protocol.rehearsed(self.level, setting, cues)
        ideal_mV = cues.stimuli.ideal_mV
        off_mV = np.where(found.has_failed, FAILED_MV, output_curve(found.scores, ideal_mV)(found.scores) - ideal_mV)
        excess = max(self._outside_share(found) - TOLERATED_SHARE, 0)
        return float(np.mean(off_mV**2)) + _SHARES_PRICE * self.draws.p.stimulus_sd_mV**2 * excess

    def _ranked(self, settings: Sequence[Setting], share: float) -> list[Setting]:
        """From the best down, on so many times the trials."""
        cues = self.draws.fresh(self.effort.share(share))
        return list(settings) if len(settings) == 1 else sorted(settings, key=lambda each: self.cost_mV2(each, cues))

    def _by_the_potential(self, setting: Setting, cues: Cues, learning: _Learning) -> FloatArray:
        """The cost's slope by the weights' logarithms, if the answer followed the soma's mean potential."""
        protocol = self.draws.protocol
        found = protocol.rehearsed(self.level, setting, cues, wanted=Wanted(protocol.averaged(setting)))
        ideal_mV = cues.stimuli.ideal_mV
        off_mV = learning.taught_by(cues, found)(found.scores) - ideal_mV
        mean_mV = np.nan_to_num(found.soma_mV.reshape(len(ideal_mV), -1).mean(1))
        gain = abs(np.cov(mean_mV, ideal_mV)[0, 1]) / (mean_mV.var() + 1e-12)
        of_the_mean, of_the_overstep = map(np.nan_to_num, found.slopes_mV)
        by_penalty = np.tensordot(learning.slope_mV(found.overstep_mV), of_the_overstep, 2)
        return np.tensordot(2 * gain * off_mV, of_the_mean.mean(1), 1) + by_penalty / found.overstep_mV.shape[1]

    def _by_the_spikes(self, setting: Setting, cues: Cues, learning: _Learning) -> FloatArray:
        """The same slope, from each trial with its excitation and its inhibition nudged both ways in the same noise."""
        ideal_mV = cues.stimuli.ideal_mV
        signs = np.random.default_rng(cues.seed).choice([-1.0, 1.0], (len(ideal_mV), 2))
        both = [
            self.draws.protocol.rehearsed(self.level, setting, cues, np.exp(way * signs)) for way in (_NUDGE, -_NUDGE)
        ]
        curve = learning.taught_by(cues, *both)
        along, against = (
            (curve(each.scores) - ideal_mV) ** 2 + learning.penalty_mV2(each.overstep_mV).mean(1) for each in both
        )
        # A weight has its share in the trial's conductance of its kind.
        rates = cues.stimuli.rates
        (weights,) = setting.weights_nS_s
        by_conductance = (along - against)[:, None] * signs / (2 * _NUDGE) / (rates @ weights.sum(1).T + 1e-300)
        return weights * (by_conductance.T @ rates)[:, None]

    def _descended(
        self, start: Setting, by_logs: Callable[[Setting, Cues, _Learning], FloatArray], pace: Pace
    ) -> Setting:
        tuning = Tuning(self.neuron, start.weights_nS_s)
        learning = _Learning(_FIRST_PENALTY * self.draws.p.stimulus_sd_mV**2 * self.keeps_alive)

        def slope(numbers: FloatArray) -> FloatArray:
            weights = tuning.weights(numbers)
            found = by_logs(replace(start, weights_nS_s=weights), self.draws.fresh(self.effort.of_a_step), learning)
            return tuning.slopes(weights, found[None])[0]

        numbers = by_adam(slope, np.zeros(tuning.count), self.effort.paced(pace))
        return replace(start, weights_nS_s=self.neuron.within_its_load(tuning.weights(numbers)))

    def _with_nearby_biases(self, setting: Setting) -> list[Setting]:
        shifts = [0] if self.firing.is_held else [0, -_BIAS_STEP, _BIAS_STEP]
        return [replace(setting, bias_pA=setting.bias_pA + each * self._unit_pA) for each in shifts]

    def _with_other_balances(self, setting: Setting) -> list[Setting]:
        scaled = (setting.weights_nS_s * np.array([each, 1])[:, None, None] for each in _EXCITATIONS)
        return [replace(setting, weights_nS_s=Tuning(self.neuron, each).start) for each in scaled]

    def _kept_alive(self, setting: Setting) -> Setting:
        """Its input is scaled down until hardly any trial leaves the living range. If that fails, it stays."""
        cues = self.draws.fresh(self.effort.share(_FOR_THE_RANGE))
        for factor in _SHRINKING:
            weaker = replace(
                setting, weights_nS_s=factor * setting.weights_nS_s, ideal_pA_mV=factor * setting.ideal_pA_mV
            )
            if self._outside_share(self.draws.protocol.rehearsed(self.level, weaker, cues)) <= _ALLOWED_SHARE:
                return weaker
        return setting

    def of_the_weights(self) -> Setting:
        (first_pA,) = self._biases_pA([_FIRST_BIAS])
        guesses = self.neuron.guesses(self.firing.between_spikes_mV)
        starts = [Setting(each, first_pA, currents_at_mV=self.neuron.currents_at_mV) for each in guesses]
        guess = self._ranked(starts, 0.25)[0]
        descended = self._descended(guess, self._by_the_potential, _FIRST)
        first = self._ranked([*self._with_other_balances(descended), guess], 1)[0]
        candidates = [replace(first, bias_pA=each) for each in self._biases_pA(_SCANNED_BIASES)]
        for heat in _HEATS:
            kept = self._ranked(candidates, heat.judged_on)[: heat.kept]
            by_logs = self._by_the_spikes if heat.by_spikes else self._by_the_potential
            candidates = [self._descended(each, by_logs, heat.pace) for each in kept]
            candidates += kept * (len(kept) == 1)  # A descent may also end worse than it began.
        last = [*self._with_nearby_biases(candidates[0]), *candidates[1:]]
        return self._kept_alive(self._ranked(last, _HEATS[-1].judged_on)[0])

    def of_the_ceiling(self) -> Setting:
        """The ideal estimate enters the soma as a current, so there is only a gain and a bias."""
        silent = np.zeros((1, 2, *self.neuron.wired.shape))
        unit_pA_mV = self._unit_pA / self.draws.p.stimulus_sd_mV
        grid = product(self._biases_pA(_SCANNED_BIASES[::2]), _GAINS)
        found = self._ranked([Setting(silent, pA, ideal_pA_mV=gain * unit_pA_mV) for pA, gain in grid], 0.25)[0]
        for factor in (2.0, 1.5, 1.2):
            gains = found.ideal_pA_mV * np.array([1, 1 / factor, factor])
            found = self._ranked([replace(found, ideal_pA_mV=each) for each in gains], 1)[0]
            found = self._ranked(self._with_nearby_biases(found), 1)[0]
        return self._kept_alive(found)
