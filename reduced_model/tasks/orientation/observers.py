"""Ideal observers in closed form, and psychometric curves."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.statistics import UNMEASURED, Estimate


def visual_weights(visual_sd: float, tactile_sd: float) -> dict[str, float]:
    """The weight that each observer gives the visual cue; the tactile cue gets the rest."""
    optimal = tactile_sd**2 / (visual_sd**2 + tactile_sd**2)
    return {"map": optimal, "average": 0.5, "visual": 1.0, "tactile": 0.0}


def estimate_sd(visual_weight: float, visual_sd: float, tactile_sd: float) -> float:
    return float(np.hypot(visual_weight * visual_sd, (1 - visual_weight) * tactile_sd))


def error_rate(sd: float, boundary: float, low: float, high: float) -> float:
    """How often a Gaussian estimate falls on the wrong side, for a stimulus uniform on [low, high]."""

    def one_side(extent: float) -> float:
        z = extent / sd
        return sd * (z * special.ndtr(-z) + (1 - np.exp(-(z**2) / 2)) / np.sqrt(2 * np.pi))

    return float((one_side(boundary - low) + one_side(high - boundary)) / (high - low))


@dataclass
class Psychometric:
    """Choices binned by stimulus, so that any number of trials takes the same memory."""

    low: float
    high: float
    counts: FloatArray = field(default_factory=lambda: np.zeros((2, 360)))

    def add(self, stimulus: FloatArray, choice: FloatArray) -> None:
        bins = self.counts.shape[1]
        span = (self.low, self.high)
        self.counts[0] += np.histogram(stimulus, bins, span)[0]
        self.counts[1] += np.histogram(stimulus, bins, span, weights=choice)[0]

    def binned(self, merge: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Bin centres, trials and 'above' choices, with `merge` neighbouring bins as one."""
        trials, above = self.counts.reshape(2, -1, merge).sum(-1)
        return self.low + (np.arange(len(trials)) + 0.5) * (self.high - self.low) / len(trials), trials, above

    def fit(self) -> tuple[Estimate, Estimate]:
        """Midpoint and width of ½ erfc(−(x − midpoint)/(√2 width)), by maximum likelihood."""
        x, trials, above = self.binned(1)
        yes = x[above > 0]
        no = x[above < trials]
        if not len(yes) or not len(no) or no.max() <= yes.min():
            return UNMEASURED, UNMEASURED  # Choices that never overlap have no width to measure.
        design = np.column_stack([np.ones(len(x)), x])
        beta = np.zeros(2)
        for _ in range(100):
            z = design @ beta
            log_density = -(z**2) / 2 - np.log(2 * np.pi) / 2
            rising = np.exp(log_density - special.log_ndtr(z))
            falling = np.exp(log_density - special.log_ndtr(-z))
            covariance = np.linalg.pinv(design.T @ (design * (trials * rising * falling)[:, None]))
            step = covariance @ design.T @ (above * rising - (trials - above) * falling)
            beta += step
            if np.abs(step).max() < 1e-9:
                break
        offset, slope = beta
        if not slope > 0:
            return UNMEASURED, UNMEASURED
        to_midpoint = np.array([-1 / slope, offset / slope**2])
        return (
            Estimate.from_error(-offset / slope, np.sqrt(to_midpoint @ covariance @ to_midpoint)),
            Estimate.from_error(1 / slope, np.sqrt(covariance[1, 1]) / slope**2),
        )
