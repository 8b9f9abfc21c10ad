"""A neuron whose weights were fitted to estimate something, and its responses within a budget."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import OverBudgetError
from dendrobayes_support.progress import track
from reduced_model.compartments.drive import Posterior
from reduced_model.compartments.priors import ChannelPrior
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks.shared.subject import Subject

_CHUNK_TRIALS = 6000
_PRICED_TRIALS = 2000
_FEWEST_TRIALS = 10
# One simulated trial can cost many times another. Unless the budget is ample, trials run in many small chunks.
_AMPLE = 20
_LIMITED_CHUNKS = 40
_RESERVE = 0.15  # of the budget, for finishing a chunk


@dataclass(frozen=True)
class Estimator:
    weights_nS_s: FloatArray  # [1, E/I, site, input]
    exploration_nS_mV2: float
    prior: ChannelPrior | None
    offset_mV: float = 0.0  # how far above rest the soma stands for the mean target

    def responses(self, level: Subject, rates: FloatArray, chunk: int = _CHUNK_TRIALS) -> Posterior:
        """If the budget runs low on the way, those of the chunks that were finished.

        Costly trials tend to spike, so losing the chunk that overruns would flatter the cell. None is begun on the last
        of the budget, which makes that rare.
        """
        parts: list[Posterior] = []
        own = budget.current()
        try:
            for start in track(range(0, len(rates), chunk), "Testing"):
                if parts and own.left < _RESERVE * own.limit:
                    break
                parts.append(level.steady(drive_from(self.weights_nS_s, rates[start : start + chunk])[:, 0]))
        except OverBudgetError:
            if not parts:
                raise
        return Posterior(*np.hstack([(part.mean_mV, part.conductance_nS) for part in parts]))

    def affordable_responses(self, name: str, level: Subject, rates: FloatArray) -> tuple[Posterior, str | None]:
        """To the first trials only, if too many would have to be simulated; and then a sentence that says so."""
        allowance = level.affordable(drive_from(self.weights_nS_s, rates[:_PRICED_TRIALS]))
        count = max(int(min(allowance.steady_states / 2, len(rates))), _FEWEST_TRIALS)  # Half is spare, for chance.
        chunk = _CHUNK_TRIALS
        if allowance.steady_states < _AMPLE * len(rates):
            chunk = min(max(count // _LIMITED_CHUNKS, _FEWEST_TRIALS), _CHUNK_TRIALS)
        soma = self.responses(level, rates[:count], chunk)
        shortfall = (
            f"The {name} level has to simulate many trials, so it ran only {len(soma.mean_mV):,} test trials. "
            f"{allowance.remedy or budget.REMEDY}"
        )
        return soma, shortfall if len(soma.mean_mV) < len(rates) else None
