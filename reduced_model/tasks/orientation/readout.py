"""From two neurons' responses to a choice: 1 for above the boundary, 0 for below, ½ for a tie."""

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.tasks.orientation.network import rate_per_s
from reduced_model.tasks.shared.firing import Firing


def higher(response: FloatArray) -> FloatArray:
    return (response[:, 0] > response[:, 1]) + (response[:, 0] == response[:, 1]) / 2


def by_rate(found: Posterior) -> FloatArray:
    """The rate rises with the potential, so potentials decide. A neuron that spikes beats one that does not."""
    return higher(np.where(found.spiked, np.inf, found.mean_mV))


class BySpikes:
    """The neuron with more spikes in a window wins.

    A level that can spike is given the steady current that just makes it fire to a cue on the
    boundary, and its action potentials count. Any other emits Poisson spikes at the paper's rate.
    """

    def __init__(self, firing: Firing, on_boundary: Drive, rest_mV: float, rng: np.random.Generator) -> None:
        self._firing = firing
        self._rest_mV = rest_mV
        self._rng = rng
        self.bias_pA = firing.bias_pA(on_boundary, 1) if firing.subject.can_spike else np.zeros(2)

    def choose(self, drive: Drive) -> FloatArray:
        firing = self._firing
        if firing.subject.can_spike:
            return higher(firing.scores(drive, self.bias_pA))
        return by_poisson_spikes(firing.subject.steady(drive), self._rest_mV, firing.window_ms, self._rng)


def by_poisson_spikes(found: Posterior, rest_mV: float, window_ms: float, rng: np.random.Generator) -> FloatArray:
    return higher(rng.poisson(rate_per_s(found.mean_mV, rest_mV) * window_ms / 1000).astype(float))
