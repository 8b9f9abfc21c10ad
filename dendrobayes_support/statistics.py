"""Estimates with their 95 % intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from dendrobayes_support.arrays import FloatArray

Z_95 = 1.959964


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    @classmethod
    def from_error(cls, value: float, standard_error: float) -> "Estimate":
        return cls(value, value - Z_95 * standard_error, value + Z_95 * standard_error)

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(value, value, value)

    def exceeds(self, other: "Estimate") -> bool:
        """With no overlap of the intervals."""
        return self.low > other.high

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.low * factor, self.high * factor)

    @property
    def standard_error(self) -> float:
        return (self.high - self.low) / (2 * Z_95)


UNMEASURED = Estimate(np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class Histogram:
    """A density of potentials. It is zero everywhere if there were no samples."""

    edges_mV: FloatArray
    density: FloatArray

    @classmethod
    def of(cls, samples_mV: FloatArray, bins: int) -> "Histogram":
        counts, edges = np.histogram(samples_mV, bins)
        return cls(edges, counts / max(samples_mV.size, 1) / np.diff(edges))


def from_sums(count: float, total: float, squares: float, confidence: float = 0.95) -> Estimate:
    """Student's interval for a mean, from sums that can be gathered in chunks."""
    if count < 2:
        return Estimate(total if count else np.nan, np.nan, np.nan)
    centre = total / count
    error = np.sqrt(max(squares / count - centre**2, 0.0) / (count - 1))
    half = float(special.stdtrit(count - 1, (1 + confidence) / 2) * error)
    return Estimate(centre, centre - half, centre + half)


def mean(samples: FloatArray, confidence: float = 0.95) -> Estimate:
    """The mean of independent samples."""
    return from_sums(samples.size, float(samples.sum()), float((samples**2).sum()), confidence)


def _linearised_ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    """Samples with the mean of the ratio of means, and by the delta method its variance."""
    ratio = above.mean() / below.mean()
    return ratio + (above - ratio * below) / below.mean()


def ratio_of_means(above: FloatArray, below: FloatArray) -> Estimate:
    """For paired samples."""
    return mean(_linearised_ratio(above, below))


def difference_of_ratios(above: FloatArray, first: FloatArray, second: FloatArray) -> Estimate:
    """The mean of `above` over that of `first`, less the same over that of `second`, for paired samples."""
    return mean(_linearised_ratio(above, first) - _linearised_ratio(above, second))


class Regression:
    """The slope of y on x, from independent pairs that arrive in chunks. Pairs with a NaN are left out."""

    def __init__(self) -> None:
        self._moments = np.zeros((5, 3))  # Σ xⁱ yʲ, about the first pair
        self._origin: FloatArray | None = None

    def add(self, x: FloatArray, y: FloatArray) -> Self:
        pairs = np.column_stack([x, y])[np.isfinite(x + y)]
        if len(pairs):
            self._origin = pairs[0] if self._origin is None else self._origin
            x, y = (pairs - self._origin).T
            self._moments += np.vander(x, 5, increasing=True).T @ np.vander(y, 3, increasing=True)
        return self

    @property
    def slope(self) -> Estimate:
        """With White's standard error, which needs no constant scatter."""
        m = self._moments
        count = self._moments[0, 0]
        if count < 3 or not (spread := m[2, 0] - m[1, 0] ** 2 / count) > 0:
            return UNMEASURED
        centre = m[1, 0] / count
        slope = (m[1, 1] - m[1, 0] * m[0, 1] / count) / spread
        line = Polynomial([m[0, 1] / count - slope * centre, slope])
        # Σ (x − centre)² (y − line)², term by term in y.
        terms = [Polynomial([-centre, 1]) ** 2 * factor for factor in (line**2, -2 * line, 1)]
        scatter = sum(np.asarray(term.coef, float) @ m[: len(term.coef), power] for power, term in enumerate(terms))
        return Estimate.from_error(float(slope), np.sqrt(max(scatter, 0) * count / (count - 2)) / spread)


def proportion(hits: float, count: float) -> Estimate:
    """Wilson's interval, which stays sound when there are few hits or none."""
    share = hits / count
    k = Z_95**2 / count
    half = np.sqrt(k * share * (1 - share) + k**2 / 4)
    return Estimate(share, (share + k / 2 - half) / (1 + k), (share + k / 2 + half) / (1 + k))


def bootstrap(statistic: Callable[..., float], *columns: FloatArray, seed: int) -> Estimate:
    """The percentile interval of a statistic over paired, independent rows."""
    count = len(columns[0])
    if count < 5:
        return UNMEASURED
    picks = np.random.default_rng(seed).integers(count, size=(1000, count))
    with np.errstate(divide="ignore", invalid="ignore"):
        draws = np.array([statistic(*(column[pick] for column in columns)) for pick in picks])
        value = float(statistic(*columns))
    draws = draws[np.isfinite(draws)]
    return Estimate(value, *np.percentile(draws, [2.5, 97.5])) if draws.size else UNMEASURED


class Running:
    """The mean of independent samples that arrive in chunks. NaN samples are left out."""

    def __init__(self) -> None:
        self._sums = np.zeros(3)
        self.largest = np.nan

    def add(self, samples: FloatArray) -> None:
        samples = samples[~np.isnan(samples)]
        self._sums += samples.size, samples.sum(), (samples**2).sum()
        self.largest = np.fmax.reduce(np.abs(samples), initial=self.largest)

    @property
    def mean(self) -> Estimate:
        return from_sums(*self._sums)
