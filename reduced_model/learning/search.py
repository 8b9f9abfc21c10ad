"""Least squares over a few settings, where the residuals come from simulations and are not smooth.

Slopes are taken over wide steps, on both sides. One side alone would share its noise with the residuals, and so push
every setting the same way.
"""

from collections.abc import Callable

import numpy as np

from dendrobayes_support.arrays import FloatArray

Residuals = Callable[[FloatArray], FloatArray]
# Each is a damping, as a share of the mean curvature, and a stretch, since noise inflates the curvature.
_TRIED = ((1e-3, 1.0), (1e-3, 2.5), (0.03, 1.0), (0.03, 2.5), (0.5, 1.0))
_LARGEST_STEP = 1.0


def cost(residuals: FloatArray) -> float:
    return float(np.mean(residuals**2))


def runs_of_a_round(settings: int) -> int:
    return 2 * settings + 1 + len(_TRIED)


def improved(residuals: Residuals, settings: FloatArray, nudge: float) -> FloatArray:
    """After one round of Gauss and Newton's method. It is the best of a few steps, and of staying."""
    nudges = nudge * np.eye(len(settings))
    above, below = (np.array([residuals(settings + sign * each) for each in nudges]) for sign in (1, -1))
    slopes = (above - below) / (2 * nudge)
    curvature = slopes @ slopes.T
    downhill = -(slopes * (above + below) / 2).sum(1)
    if not curvature.any():
        return settings
    typical = np.trace(curvature) / len(settings) * np.eye(len(settings))
    steps = [stretch * np.linalg.solve(curvature + damping * typical, downhill) for damping, stretch in _TRIED]
    candidates = [settings + step / max(np.abs(step).max() / _LARGEST_STEP, 1) for step in steps]
    return min([settings, *candidates], key=lambda each: cost(residuals(each)))
