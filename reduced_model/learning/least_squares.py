"""The weights with the least squared error on any level, by the method of Levenberg and Marquardt.

A level's steady states can be costly, so this search takes a dozen steps where that of `optimum` takes a hundred. In
return each step solves for all weights at once, which limits their number.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dendrobayes_support import stopping
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import NoMeaningError
from reduced_model.compartments.drive import Drive, Sensitivity
from reduced_model.learning.coordinates import Cap, Logarithms
from reduced_model.learning.optimum import TETHER_SD
from reduced_model.learning.plasticity import drive_from

Settle = Callable[[Drive], Sensitivity]
MOST_WEIGHTS = 5000
_VALUES_AT_ONCE = 500_000  # of the Jacobian
_WEIGHTS_FOR_ALL_TRIALS = 450  # With n times as many, the curvature is that of every nth block of trials.
_LONGEST_STEP = 1.5  # in a weight's logarithm
_FIRST_DAMPING = 2e-2  # beside the mean curvature
_LEAST_GAIN = 2e-3  # the share of the error that a step has to take away for the search to go on
_MOST_REFUSALS = 6  # of steps in a row


class Solution(NamedTuple):
    moved: FloatArray
    weights: FloatArray
    errors_mV: FloatArray
    mV_per_nS: FloatArray  # [trial, E/I, site]
    offset_mV: float
    loss: float


@dataclass(frozen=True)
class LeastSquares:
    """The loss is that of `optimum.SquaredError`, with the same tether to the start."""

    rates: FloatArray  # [trial, input]
    targets_mV: FloatArray
    rest_mV: float  # which stands for the answer in a trial without a steady state
    coordinates: Logarithms
    cap: Cap | None = None
    has_offset: bool = False  # whether the soma may lie a fitted constant above its targets

    def __post_init__(self) -> None:
        if (count := int(self.coordinates.free.sum())) > MOST_WEIGHTS:
            raise NoMeaningError(
                f"That makes {count:,} weights, and a fit on the cell itself takes {MOST_WEIGHTS:,}. "
                "Use fewer sites or inputs."
            )

    @cached_property
    def _by_input(self) -> np.ndarray:
        """The curvature only shapes the steps, so single precision will do."""
        return np.ascontiguousarray(self.rates.T, np.float32)

    def _at(self, settle: Settle, moved: FloatArray) -> Solution:
        stopping.check()
        weights = self.coordinates.weights(moved)
        weights = self.cap.applied(weights) if self.cap else weights
        mean_mV, mV_per_nS = settle(drive_from(weights, self.rates)[:, 0])
        errors_mV = np.nan_to_num(mean_mV, nan=self.rest_mV) - self.targets_mV
        offset_mV = float(errors_mV.mean()) if self.has_offset else 0.0
        errors_mV -= offset_mV
        loss = np.log(np.mean(errors_mV**2)) + moved @ moved / (TETHER_SD**2 * len(errors_mV))
        return Solution(moved, weights, errors_mV, np.nan_to_num(mV_per_nS), offset_mV, float(loss))

    def _normal_equations(self, at: Solution) -> tuple[FloatArray, FloatArray]:
        """JᵀJ and Jᵀ times the errors, where J has the errors' slopes by the logarithms of the free weights."""
        free = self.coordinates.free
        _, kind, site, source = np.nonzero(free)
        by_site = np.ascontiguousarray(at.mV_per_nS.transpose(1, 2, 0), np.float32)
        curvature = np.zeros((len(source), len(source)))
        size = max(_VALUES_AT_ONCE // len(source), 1000)
        firsts = range(0, len(at.errors_mV), size)[:: max(len(source) // _WEIGHTS_FOR_ALL_TRIALS, 1)]
        for first in firsts:
            jacobian = by_site[kind, site, first : first + size]
            jacobian *= self._by_input[source, first : first + size]
            curvature += jacobian @ jacobian.T
        curvature *= len(at.errors_mV) / sum(len(at.errors_mV[first : first + size]) for first in firsts)
        if self.has_offset:
            total = np.tensordot(at.mV_per_nS, self.rates, (0, 0))[free[0]]
            curvature -= np.outer(total, total) / len(at.errors_mV)
        slope = np.tensordot(at.errors_mV[:, None, None] * at.mV_per_nS, self.rates, (0, 0))[free[0]]
        sizes = at.weights[free]
        return curvature * np.outer(sizes, sizes), slope * sizes

    def _quadratic(self, at: Solution) -> tuple[FloatArray, FloatArray]:
        """The loss's curvature and slope by the coordinates, each times half the number of trials."""
        curvature, slope = self._normal_equations(at)
        if self.cap:
            pull = self.cap.pull(at.weights)[self.coordinates.free]
            curvature -= np.outer(curvature.sum(1), pull)
            curvature -= np.outer(pull, curvature.sum(0))
            slope -= slope.sum() * pull
        merged = self.coordinates.merging
        variance_mV2 = np.mean(at.errors_mV**2)
        tether = np.eye(len(at.moved)) / TETHER_SD**2
        return merged @ (
            merged @ curvature
        ).T / variance_mV2 + tether, merged @ slope / variance_mV2 + tether @ at.moved

    def search(self, settle: Settle, steps: int, moved: FloatArray | None = None) -> Solution:
        """It goes on from `moved`, where an earlier search ended."""
        at = self._at(settle, np.zeros(self.coordinates.merging.shape[0]) if moved is None else moved)
        damping = _FIRST_DAMPING
        for _ in range(steps):
            curvature, slope = self._quadratic(at)
            typical = np.trace(curvature) / len(slope) * np.eye(len(slope))
            for _ in range(_MOST_REFUSALS):
                step = -cho_solve(cho_factor(curvature + damping * typical), slope)
                tried = self._at(settle, at.moved + step.clip(-_LONGEST_STEP, _LONGEST_STEP))
                if tried.loss < at.loss:
                    break
                damping *= 6
            else:
                return at
            damping = max(damping / 3, _FIRST_DAMPING / 1e4)
            at, gain = tried, at.loss - tried.loss
            if gain < _LEAST_GAIN:
                break
        return at
