"""The coordinates in which weights [1, E/I, site, input] are searched, and a cap on their sum."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray

_CAP_SHARPNESS = 8


class Coordinates(Protocol):
    """They count from the start of the search, and keep every weight positive."""

    def activity(self, mean_rates: FloatArray) -> FloatArray:
        """By coordinate, the mean rate of the inputs that it acts on."""

    def weights(self, moved: FloatArray) -> FloatArray: ...

    def slope(self, moved: FloatArray, by_logs: FloatArray) -> FloatArray:
        """From the gradient by the weights' logarithms."""


class TotalAndShare:
    """Each synapse's total weight, in logarithms, and its excitatory share, in logits."""

    def __init__(self, start: FloatArray, wired: BoolArray) -> None:
        excitatory, inhibitory = start[0][:, wired]
        self._origin = np.log([excitatory + inhibitory, excitatory / inhibitory])
        self._wired = wired

    def activity(self, mean_rates: FloatArray) -> FloatArray:
        return np.tile(np.broadcast_to(mean_rates, self._wired.shape)[self._wired], 2)

    def weights(self, moved: FloatArray) -> FloatArray:
        log_total, logit = self._origin + moved.reshape(2, -1)
        weights = np.zeros((1, 2, *self._wired.shape))
        weights[0][:, self._wired] = np.exp(log_total) * expit([logit, -logit])
        return weights

    def slope(self, moved: FloatArray, by_logs: FloatArray) -> FloatArray:
        share = expit(self._origin[1] + moved.reshape(2, -1)[1])
        by_e, by_i = by_logs[0][:, self._wired]
        return np.concatenate([by_e + by_i, by_e * (1 - share) - by_i * share])


class Logarithms:
    """Of the weights that do not start at zero. Those with the same label move together."""

    def __init__(self, start: FloatArray, labels: IntArray) -> None:
        self._start = start
        self.free = start != 0
        self._coordinate = np.unique(labels[self.free], return_inverse=True)[1]

    def activity(self, mean_rates: FloatArray) -> FloatArray:
        return self._summed(np.broadcast_to(mean_rates, self._start.shape))

    def weights(self, moved: FloatArray) -> FloatArray:
        weights = self._start.copy()
        weights[self.free] *= np.exp(moved)[self._coordinate]
        return weights

    def slope(self, moved: FloatArray, by_logs: FloatArray) -> FloatArray:
        return self._summed(by_logs)

    @cached_property
    def merging(self) -> csr_array:
        """[coordinate, free weight]: 1 where the one moves the other."""
        count = len(self._coordinate)
        return csr_array((np.ones(count), (self._coordinate, np.arange(count))))

    def _summed(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._coordinate, values[self.free]).astype(float)


@dataclass(frozen=True)
class Cap:
    """Scales all weights down together, smoothly, so that their mean conductance stays below a limit."""

    mean_rates: FloatArray
    most_nS: float

    def excess(self, weights: FloatArray) -> float:
        return float((weights @ self.mean_rates).sum()) / self.most_nS

    def applied(self, weights: FloatArray) -> FloatArray:
        excess = self.excess(weights)
        larger = max(excess, 1.0)  # divided out, so that no power overflows
        norm = larger * (larger**-_CAP_SHARPNESS + (excess / larger) ** _CAP_SHARPNESS) ** (1 / _CAP_SHARPNESS)
        return weights / (norm * (1 + 1e-12))

    def pull(self, capped: FloatArray) -> FloatArray:
        """By weight: how far the logarithms of all fall as its own rises before the cap."""
        shares = capped * self.mean_rates / self.most_nS
        return shares * shares.sum() ** (_CAP_SHARPNESS - 1)

    def before(self, capped: FloatArray, by_logs: FloatArray) -> FloatArray:
        """From the gradient by the logarithms of the capped weights to that by those before the cap.

        The first axis of `by_logs` may hold several gradients.
        """
        return by_logs - by_logs.sum((1, 2, 3), keepdims=True) * self.pull(capped)
