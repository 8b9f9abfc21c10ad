"""The neurons without conductances that need a search: a sum with a curve, subunits, and one sum over another."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from reduced_model.learning.linear import ridge_regression

SUBUNITS = 8
STARTS = 4
Values = NDArray[np.floating[Any]]  # The search runs in single precision, which halves its time.


@dataclass(frozen=True)
class Scaling:
    """Brings each input and the target to about unit size, whatever their units."""

    mean: FloatArray
    lowest: FloatArray
    spread: FloatArray
    target_mean: float
    target_sd: float

    @classmethod
    def of(cls, rates: FloatArray, targets: FloatArray) -> Self:
        """The spread of an input that is hardly ever active is raised towards the size of its events."""
        lowest = rates.min(0)
        varies = rates.max(0) > lowest
        excess = np.where(varies, rates.mean(0) - lowest, 1)
        event = excess + rates.var(0) / excess
        spread = np.where(varies, np.sqrt(rates.var(0) + 0.02 * event**2), np.inf)
        return cls(rates.mean(0), lowest, spread, float(targets.mean()), float(targets.std()) or 1.0)

    def inputs(self, rates: FloatArray) -> FloatArray:
        """[input, trial]"""
        return ((rates - self.mean) / self.spread).T

    def targets(self, targets: FloatArray) -> FloatArray:
        return (targets - self.target_mean) / self.target_sd

    @property
    def at_zero(self) -> FloatArray:
        """What a rate of zero becomes."""
        return -self.mean / self.spread


class Form(Protocol):
    """A kind of neuron. Its parameters are one vector, and its inputs are scaled."""

    def starts(self, guesses: "Guesses", rng: np.random.Generator) -> Iterator[FloatArray]: ...

    def potential(self, parameters: Values, inputs: Values) -> Values: ...

    def loss(self, parameters: Values, inputs: Values, targets: Values) -> tuple[float, Values]:
        """Half the sum of the squared errors, and its gradient."""


@dataclass(frozen=True)
class Guesses:
    """Weights to start from. Each but the first gives a sum with a standard deviation of 1."""

    least_squares: FloatArray
    directions: list[FloatArray]  # along the targets: for tuned detectors, and for the terms of a sum
    total: FloatArray  # along the summed input, which is the reliability of tuned detectors

    @classmethod
    def of(cls, inputs: FloatArray, targets: FloatArray, scaling: Scaling) -> Self:
        def unit(weights: FloatArray) -> FloatArray:
            return weights / ((weights @ inputs).std() or 1)

        least_squares, _ = ridge_regression(inputs.T, targets)
        excess = (scaling.mean - scaling.lowest) / scaling.spread
        total = np.where(excess > 0, scaling.spread, 0)
        preferred = inputs @ targets / len(targets) / np.where(excess > 0, excess, np.inf)
        return cls(least_squares, [unit(preferred * total), unit(least_squares)], unit(total))


def _through_soma(potential: Values, gains: Values, targets: Values) -> tuple[float, Values, Values]:
    """The loss after a smooth curve that stands in for the output curve, and its slopes by potential and gains."""
    root = np.sqrt(1 + potential * potential)
    bent = np.copysign(np.log(np.abs(potential) + root), potential)  # asinh, in functions that are vectorised
    error = gains[0] * bent + gains[1] * potential + gains[2] - targets
    by_gains = np.array([error @ bent, error @ potential, error.sum()])
    return float(error @ error) / 2, error * (gains[0] / root + gains[1]), by_gains


class WeightedSum:
    """Its parameters are the weights, the bias and the soma's three gains."""

    def starts(self, guesses: Guesses, rng: np.random.Generator) -> Iterator[FloatArray]:
        yield np.append(guesses.least_squares, [0, 0, 1, 0])
        for direction in guesses.directions:
            yield np.append(3 * direction, [0, 0.5, 0, 0])
        yield np.append(rng.normal(0, len(guesses.total) ** -0.5, len(guesses.total)), [0, 1, 0, 0])

    def potential(self, parameters: Values, inputs: Values) -> Values:
        return parameters[:-4] @ inputs + parameters[-4]

    def loss(self, parameters: Values, inputs: Values, targets: Values) -> tuple[float, Values]:
        loss, by_potential, by_gains = _through_soma(self.potential(parameters, inputs), parameters[-3:], targets)
        return loss, np.concatenate([inputs @ by_potential, [by_potential.sum()], by_gains])


@dataclass(frozen=True)
class Subunits:
    """Its parameters are the wired weights, each subunit's bias and gain, the soma's bias and its three gains."""

    wired: BoolArray  # [subunit, input]

    @classmethod
    def for_groups(cls, group: IntArray) -> Self:
        """Each subunit sees the inputs of one group. Every group gets as many, and at least two."""
        groups = int(group.max()) + 1
        each = max(-(-SUBUNITS // groups), 2)
        return cls(np.repeat(np.arange(groups), each)[:, None] == group)

    def starts(self, guesses: Guesses, rng: np.random.Generator) -> Iterator[FloatArray]:
        count, size = self.wired.shape
        for start in range(STARTS):
            along, across, bias = rng.normal(size=(3, count))
            scattered = rng.normal(size=(count, size)) / np.sqrt(self.wired.sum(1, keepdims=True))
            direction = guesses.directions[start % 2]
            informed = np.outer(along, direction) + np.outer(across, guesses.total) + 0.1 * scattered
            weights = scattered if start == STARTS - 1 else 0.7 * informed
            yield np.concatenate([weights[self.wired], bias / 2, 2 * along / count, [0, 1, 0, 0]])

    def _outputs(self, parameters: Values, inputs: Values) -> tuple[Values, Values]:
        """Of the subunits [subunit, trial], and their gains."""
        count = len(self.wired)
        weights = np.zeros(self.wired.shape, parameters.dtype)
        weights[self.wired], bias, gains, _ = np.split(parameters, [-2 * count - 4, -count - 4, -4])
        return np.tanh(weights @ inputs + bias[:, None]), gains

    def potential(self, parameters: Values, inputs: Values) -> Values:
        outputs, gains = self._outputs(parameters, inputs)
        return gains @ outputs + parameters[-4]

    def loss(self, parameters: Values, inputs: Values, targets: Values) -> tuple[float, Values]:
        outputs, gains = self._outputs(parameters, inputs)
        loss, by_potential, by_soma = _through_soma(gains @ outputs + parameters[-4], parameters[-3:], targets)
        by_sums = (1 - outputs * outputs) * by_potential
        by_weights = (gains[:, None] * (by_sums @ inputs.T))[self.wired]
        by_bias = gains * by_sums.sum(1)
        return loss, np.concatenate([by_weights, by_bias, outputs @ by_potential, [by_potential.sum()], by_soma])


@dataclass(frozen=True)
class Ratio:
    """Its parameters are the weights and the bias of the numerator, and the logarithms of the denominator's."""

    at_zero: FloatArray

    def _shares(self) -> FloatArray:
        """The denominator's weights and bias where their logarithms are 0. Each half then has a mean of 1/2."""
        return np.append(np.full(len(self.at_zero), 0.5 / (-self.at_zero.sum() or 1)), 0.5)

    def starts(self, guesses: Guesses, rng: np.random.Generator) -> Iterator[FloatArray]:
        for direction, divided in zip([*guesses.directions, guesses.least_squares], (0.9, 0.7, 0.1), strict=True):
            logs = np.append(np.full(len(direction), np.log(2 * divided)), np.log(2 - 2 * divided))
            yield np.concatenate([direction, [0], logs])

    def _parts(self, parameters: Values, inputs: Values) -> tuple[Values, Values, Values]:
        """The numerator, the denominator, and the denominator's weights and bias."""
        above, logs = np.split(parameters, 2)
        below = np.exp(logs) * self._shares().astype(logs.dtype)
        denominator = below[:-1] @ inputs - below[:-1] @ self.at_zero.astype(logs.dtype)
        return above[:-1] @ inputs + above[-1], np.maximum(denominator, 0) + below[-1], below

    def potential(self, parameters: Values, inputs: Values) -> Values:
        numerator, denominator, _ = self._parts(parameters, inputs)
        return numerator / denominator

    def loss(self, parameters: Values, inputs: Values, targets: Values) -> tuple[float, Values]:
        numerator, denominator, below = self._parts(parameters, inputs)
        answers = numerator / denominator
        error = answers - targets
        by_above = error / denominator
        by_below = -by_above * answers
        by_logs = below * np.append(inputs @ by_below - self.at_zero * by_below.sum(), by_below.sum())
        return float(error @ error) / 2, np.concatenate([inputs @ by_above, [by_above.sum()], by_logs])
