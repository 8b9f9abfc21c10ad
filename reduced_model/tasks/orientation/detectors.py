"""The rates of orientation detectors, as a compiled loop."""

import numpy as np
from numba import njit

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.kernel_cache import OPTIONS


@njit(**OPTIONS)
def detector_rates(
    cue: FloatArray, intensity: FloatArray, spacing: float, kappa: float, low: float, high: float, rates: FloatArray
) -> None:
    """Fill `rates` [trial, detector] from Gaussian tuning curves that prefer 0, spacing, 2·spacing, …

    Neighbours differ by a ratio that itself shrinks by a constant factor, so three exponentials
    serve a whole row.
    """
    count = rates.shape[1]
    shrink = np.exp(-kappa * spacing**2)
    for trial in range(len(cue)):
        floor = intensity[trial] * low
        height = intensity[trial] * (high - low)
        rates[trial] = floor
        nearest = min(max(round(cue[trial] / spacing), 0), count - 1)
        offset = cue[trial] - nearest * spacing
        peak = np.exp(-kappa / 2 * offset**2)
        rates[trial, nearest] += height * peak
        for way in (-1, 1):
            value = peak
            k = nearest + way
            ratio = np.exp(kappa * spacing * (way * offset - spacing / 2))
            while 0 <= k < count and value > 1e-18:
                value *= ratio
                ratio *= shrink
                rates[trial, k] += height * value
                k += way
