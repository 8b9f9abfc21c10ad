"""From two neurons' responses to a choice: 1 for above the boundary, 0 for below, ½ for a tie."""

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from reduced_model.bench.network import rate_per_s
from reduced_model.compartments.level import Drive, Level, Posterior, Schedule, count_spikes

DT_MS = 0.05
BIAS_RANGE_PA = (-3000.0, 5000.0)


def _higher(response: FloatArray) -> FloatArray:
    return (response[:, 0] > response[:, 1]) + (response[:, 0] == response[:, 1]) / 2


def by_rate(found: Posterior) -> FloatArray:
    """The rate rises with the potential, so potentials decide. A neuron that spikes beats one that does not."""
    return _higher(np.where(found.spiked, np.inf, found.mean_mV))


class BySpikes:
    """The neuron with more spikes in a window wins.

    A level that can spike is given the steady current that just makes it fire to a cue on the
    boundary, and its action potentials count. Any other emits Poisson spikes at the paper's rate.
    """

    def __init__(
        self, level: Level, on_boundary: Drive, rest_mV: float, window_ms: float, rng: np.random.Generator
    ) -> None:
        self._level, self._rest_mV, self._window_ms, self._rng = level, rest_mV, window_ms, rng
        self.bias_pA = np.zeros(2)
        if level.can_spike:
            low, high = np.full((2, 2), np.array(BIAS_RANGE_PA)[:, None])
            for _ in range(13):
                self.bias_pA = (low + high) / 2
                fires = self._action_potentials(on_boundary) > 0
                low, high = np.where(fires, low, self.bias_pA), np.where(fires, self.bias_pA, high)
            self.bias_pA = high

    def _action_potentials(self, pair: Drive) -> FloatArray:
        schedule = Schedule.of(pair[:, None], self._window_ms, DT_MS, injected_pA=self.bias_pA[:, None])
        return count_spikes(self._level.trace(schedule))

    def choose(self, drive: Drive) -> FloatArray:
        if self._level.can_spike:
            trials = track(range(drive.shape[0]), "Spiking trials")
            return _higher(np.array([self._action_potentials(drive[trial]) for trial in trials]))
        return by_poisson_spikes(self._level.steady(drive), self._rest_mV, self._window_ms, self._rng)


def by_poisson_spikes(found: Posterior, rest_mV: float, window_ms: float, rng: np.random.Generator) -> FloatArray:
    return _higher(rng.poisson(rate_per_s(found.mean_mV, rest_mV) * window_ms / 1000).astype(float))
