"""How far a level's soma lies from the posterior, over many trials."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.statistics import Estimate, Running
from reduced_model.compartments.drive import Posterior
from reduced_model.tasks.shared.result import TaskReport


@dataclass(frozen=True)
class Agreement:
    mean_error_mV: Estimate
    largest_error_mV: float
    precision_ratio: Estimate
    divergence_nats: Estimate
    spiking_trials: int

    def tabulate(self, report: TaskReport, level: str, trials: int) -> None:
        report.row("Distance from the posterior mean, mV", level, self.mean_error_mV, "0")
        report.row("Largest distance, mV", level, self.largest_error_mV, "0")
        report.row("Input conductance / posterior precision", level, self.precision_ratio, "1")
        report.row("KL divergence from the posterior, nats", level, self.divergence_nats, "0")
        report.flag_spikes(level, self.spiking_trials, trials)


class Comparison:
    """Gathers chunks of [trial, neuron]. A trial is one sample; one with a spike is only counted."""

    def __init__(self, exploration_nS_mV2: float) -> None:
        self._exploration = exploration_nS_mV2
        self._error_mV, self._worst_mV, self._ratio, self._divergence_nats = (Running() for _ in range(4))
        self._spiked = 0

    def add(self, found: Posterior, posterior: Posterior) -> None:
        error = found.mean_mV - posterior.mean_mV
        self._error_mV.add(np.abs(error).mean(1))
        self._worst_mV.add(error.ravel())
        self._ratio.add((found.conductance_nS / posterior.conductance_nS).mean(1))
        self._divergence_nats.add(found.divergence_nats(posterior, self._exploration).mean(1))
        self._spiked += int(found.spiked.any(1).sum())

    def agreement(self) -> Agreement:
        return Agreement(
            self._error_mV.mean, self._worst_mV.largest, self._ratio.mean, self._divergence_nats.mean, self._spiked
        )
