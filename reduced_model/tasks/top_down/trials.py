"""One run's trials, and a cell's scores on them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import fell_short
from dendrobayes_support.statistics import Estimate, difference_of_ratios, ratio_of_means
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.population import Stimuli
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.subject import Subject
from reduced_model.tasks.top_down.influence import TRIALS_A_PROBE, Probes
from reduced_model.tasks.top_down.population import Parameters

# A place holds the prior only if at least this much of its reliability gets through.
LEAST_PASSED = 0.25
_PROBES_SHARE = 0.15  # trials of probes for each test trial
_FEWEST_PROBES = 5


class Answers(NamedTuple):
    """In mV from rest, and NaN where a cell spiked. It may have answered only the first trials of each kind."""

    tested_mV: FloatArray
    probed_mV: FloatArray


@dataclass(frozen=True)
class Trials:
    training: Stimuli
    test: Stimuli
    probes: Probes

    @classmethod
    def drawn(cls, p: Parameters, context: TaskContext) -> Self:
        probes = max(round(_PROBES_SHARE * p.test_trials / TRIALS_A_PROBE), _FEWEST_PROBES)
        return cls(
            p.draw(p.optimum_trials, context.rng(20)),
            p.draw(p.test_trials, context.rng(21)),
            Probes.drawn(p, probes, context.rng(22)),
        )

    def answered(self, neuron: Estimator, name: str, level: Subject, rest_mV: float, probed: bool = True) -> Answers:
        def answers_mV(rates: FloatArray) -> FloatArray:
            soma, shortfall = neuron.affordable_responses(name, level, rates)
            fell_short(*filter(None, [shortfall]))
            return soma.mean_mV - rest_mV - neuron.offset_mV

        probed_mV = answers_mV(self.probes.rates) if probed else np.zeros(0)
        return Answers(answers_mV(self.test.rates), probed_mV)

    def _errors(self, answers_mV: FloatArray, count: int) -> FloatArray:
        """A spike is no estimate, so the answer of a neuron without input counts."""
        return (np.nan_to_num(answers_mV[:count]) - self.test.target_mV[:count]) ** 2

    def efficiency(self, answers: Answers, count: int) -> Estimate:
        """On the first `count` test trials."""
        return ratio_of_means(self._errors(self.test.ideal_mV, count), self._errors(answers.tested_mV, count))

    def advantage(self, own: Answers, other: Answers, count: int) -> Estimate:
        errors = (self._errors(each, count) for each in (self.test.ideal_mV, own.tested_mV, other.tested_mV))
        return difference_of_ratios(*errors)


def holds_the_prior(over_fixed_current: Estimate, reliability_passed: Estimate) -> bool | None:
    """None if these trials cannot tell."""
    if over_fixed_current.high < 0 or reliability_passed.high < LEAST_PASSED:
        return False
    return True if over_fixed_current.low > 0 and reliability_passed.low >= LEAST_PASSED else None
