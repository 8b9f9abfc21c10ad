"""Fits a neuron by simulating its trials. Every neuron that is compared gets the same trials and the same search.

The search comes as close as it can to the ideal observer's answers. That is the least squared error too, and needs far
fewer trials than the true stimuli would.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from reduced_model.bench.timed_neurons import Family
from reduced_model.bench.timed_trials import Cues, Protocol, Setting, TimedParameters
from reduced_model.compartments.level import Level
from reduced_model.learning import search
from reduced_model.learning.linear import OutputCurve

FEWEST_TRIALS = 16
_MOST_KNOTS = 16
_TRIALS_A_KNOT = 40
_NUDGE = {"rate": 0.04, "spikes": 0.12}
_CORRECTIONS = 3
_STREAM = 16


def output_curve(scores: FloatArray, ideal_mV: FloatArray) -> OutputCurve:
    return OutputCurve.fitted(scores, ideal_mV, int(np.clip(len(scores) // _TRIALS_A_KNOT, 2, _MOST_KNOTS)))


@dataclass(frozen=True)
class Fitter:
    p: TimedParameters
    protocol: Protocol
    seed: int
    trials: int  # of the last round; the first has a quarter of them
    rounds: int

    def _counts(self) -> list[int]:
        """For choosing a first guess, and then for each round."""
        shares = [0.5, *np.geomspace(1, 0.25, self.rounds)[::-1]]
        return [max(round(self.trials * each), FEWEST_TRIALS) for each in shares]

    def runs(self, family: Family) -> int:
        """How many trials of single cells its search takes."""
        starts = family.starts()
        first, *later = self._counts()
        return self.protocol.population * (len(starts) * first + search.runs_of_a_round(len(starts[0])) * sum(later))

    def _cues(self, count: int, round_: int) -> Cues:
        """Each round has fresh ones, so that the search cannot learn their noise."""
        rng = np.random.default_rng([self.seed, 1, _STREAM, round_])
        return Cues.of(self.p, self.p.draw(count, rng), rng, self.protocol.input)

    def _residuals_mV(
        self, level: Level, rest_mV: float, family: Family, cues: Cues, numbers: FloatArray
    ) -> FloatArray:
        scores, _ = self.protocol.responses(level, family.setting(numbers), cues)
        ideal_mV = cues.stimuli.ideal_mV
        if self.protocol.readout == "rate":
            return np.nan_to_num(scores - rest_mV) - ideal_mV
        return output_curve(scores, ideal_mV)(scores) - ideal_mV

    def searched(self, level: Level, rest_mV: float, family: Family, hints: Sequence[FloatArray] = ()) -> FloatArray:
        """`hints` are further first guesses."""
        residuals = partial(self._residuals_mV, level, rest_mV, family)
        first, *later = self._counts()
        cues = self._cues(first, 0)
        course = [min([*family.starts(), *hints], key=lambda each: search.cost(residuals(cues, each)))]
        nudge = _NUDGE[self.protocol.readout]
        for round_, count in enumerate(track(later, "Fitting the weights by simulation"), start=1):
            course.append(search.improved(partial(residuals, self._cues(count, round_)), course[-1], nudge))
        # Each round ends near the best numbers for its own few trials.
        return np.mean(course[-max(self.rounds // 2, 1) :], axis=0)

    def corrected(self, numbers: FloatArray, guide: Level, level: Level, rest_mV: float, family: Family) -> Setting:
        """For a costly level, from the numbers that suit a cheap guide.

        The level's difference from the guide is measured on each trial, and taken as fixed while the guide is searched.
        """
        cues = self._cues(self.trials, self.rounds + 1)
        of_guide, of_level = (partial(self._residuals_mV, each, rest_mV, family, cues) for each in (guide, level))
        tried = [(numbers, of_level(numbers))]
        for _ in track(range(min(_CORRECTIONS, self.rounds)), "Correcting the weights"):
            numbers, found = tried[-1]
            off_mV = found - of_guide(numbers)
            numbers = search.improved(lambda each, off_mV=off_mV: of_guide(each) + off_mV, numbers, _NUDGE["rate"])  # type: ignore[misc]
            tried.append((numbers, of_level(numbers)))
        return family.setting(min(tried, key=lambda each: search.cost(each[1]))[0])
