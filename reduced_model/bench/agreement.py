"""How far a level's soma lies from the posterior, over many trials."""

from typing import Any

import numpy as np

from dendrobayes_support.statistics import Running
from reduced_model.bench.result import Result
from reduced_model.compartments.level import Posterior


class Agreement:
    """Gathers chunks of [trial, neuron]. A trial is one sample; one with a spike is only counted."""

    def __init__(self, exploration_nS_mV2: float) -> None:
        self._exploration = exploration_nS_mV2
        self.error_mV, self.precision_ratio, self.divergence_nats = Running(), Running(), Running()
        self.worst_mV = Running()
        self.spiked = self.trials = 0

    def add(self, found: Posterior, posterior: Posterior) -> None:
        error = found.mean_mV - posterior.mean_mV
        self.error_mV.add(np.abs(error).mean(1))
        self.worst_mV.add(error.ravel())
        self.precision_ratio.add((found.conductance_nS / posterior.conductance_nS).mean(1))
        self.divergence_nats.add(found.divergence_nats(posterior, self._exploration).mean(1))
        self.spiked += int(found.spiked.any(1).sum())
        self.trials += len(error)

    def values(self) -> dict[str, Any]:
        return {
            "mean_error_mV": self.error_mV.mean._asdict(),
            "largest_error_mV": self.worst_mV.largest,
            "precision_ratio": self.precision_ratio.mean._asdict(),
            "divergence_nats": self.divergence_nats.mean._asdict(),
            "spiking_trials": self.spiked,
        }

    def tabulate(self, result: Result, level: str) -> None:
        result.row("Distance from the posterior mean, mV", level, self.error_mV.mean, "0")
        result.row("Largest distance, mV", level, self.worst_mV.largest, "0")
        result.row("Input conductance / posterior precision", level, self.precision_ratio.mean, "1")
        result.row("KL divergence from the posterior, nats", level, self.divergence_nats.mean, "0")
        result.flag_spikes(level, self.spiked, self.trials)
