"""What the searches by simulation share: their trials, and how much work they get.

A search comes as close as it can to the ideal observer's answers. That is the least squared error too, and needs far
fewer trials than the true stimuli would.
"""

from dataclasses import dataclass, field, replace
from itertools import count
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.learning.descent import Pace
from reduced_model.learning.linear import OutputCurve
from reduced_model.tasks.estimation.protocol import Cues, Protocol, TimedParameters

FEWEST_TRIALS = 16
_USUAL_ROUNDS = 6
_MOST_KNOTS = 16
_TRIALS_A_KNOT = 40
_STREAM = 16
FAILED_MV = 1e3  # what a trial without a potential counts as, so that no search takes it for a good one


def output_curve(scores: FloatArray, ideal_mV: FloatArray) -> OutputCurve:
    return OutputCurve.fitted(scores, ideal_mV, int(np.clip(len(scores) // _TRIALS_A_KNOT, 2, _MOST_KNOTS)))


@dataclass(frozen=True)
class Effort:
    """Choices among a few settings rest on about `trials`, and a step of a descent on a quarter of that."""

    trials: int
    rounds: int

    def share(self, of_the_trials: float) -> int:
        return max(round(of_the_trials * self.trials), FEWEST_TRIALS)

    @property
    def of_a_step(self) -> int:
        return self.share(0.25)

    def paced(self, usual: Pace) -> Pace:
        return usual._replace(steps=round(usual.steps * self.rounds / _USUAL_ROUNDS))

    def smaller(self) -> Self | None:
        """Fewer trials, and then fewer rounds. None if that would be no search."""
        if self.of_a_step > FEWEST_TRIALS:
            return replace(self, trials=self.trials * 4 // 5)
        return replace(self, rounds=self.rounds - 1) if self.rounds > 1 else None


@dataclass(frozen=True)
class Draws:
    """Fresh trials each time, so that a search cannot learn their noise. Every neuron gets the same ones."""

    p: TimedParameters
    protocol: Protocol
    seed: int
    stream: int = 0
    _numbers: "count[int]" = field(default_factory=count)

    def fresh(self, trials: int) -> Cues:
        rng = np.random.default_rng([self.seed, 1, _STREAM, self.stream, next(self._numbers)])
        return Cues.of(self.p, self.p.draw(trials, rng), rng, self.protocol.input)
