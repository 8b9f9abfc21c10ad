"""Two descents that take fresh trials in every step.

Gauss and Newton's method needs far fewer steps where each trial's slopes are exact. Where they are mostly noise, it
magnifies that in the directions which matter little, and Adam (Kingma and Ba 2015) ends lower.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track

_LAST_RATE = 0.3  # over the first
_AVERAGED_SHARE = 0.25
_KEPT_SLOPE = 0.8
_KEPT_SQUARE = 0.95
_CURVATURES_STEPS = 3
_MOMENTUM = 0.6
_LARGEST_STEP = 0.4


class Pace(NamedTuple):
    steps: int
    rate: float  # at first

    def rates(self) -> Iterator[float]:
        for step in track(range(self.steps), "Fitting the weights by simulation"):
            yield self.rate * _LAST_RATE ** (step / self.steps)


def _end_of(course: list[FloatArray]) -> FloatArray:
    """The last steps are averaged, since each has the noise of its trials."""
    return np.mean(course[-max(round(_AVERAGED_SHARE * len(course)), 1) :], axis=0)


def by_adam(slope: Callable[[FloatArray], FloatArray], start: FloatArray, pace: Pace) -> FloatArray:
    """Each number moves by about the rate in a step."""
    course = [start]
    mean, square = np.zeros((2, len(start)))
    for step, rate in enumerate(pace.rates(), 1):
        found = slope(course[-1])
        mean += (1 - _KEPT_SLOPE) * (found - mean)
        square += (1 - _KEPT_SQUARE) * (found**2 - square)
        direction = mean / (1 - _KEPT_SLOPE**step) / (np.sqrt(square / (1 - _KEPT_SQUARE**step)) + 1e-12)
        course.append(course[-1] - rate * direction)
    return _end_of(course)


def _solved(rows: FloatArray, damping: float, slope: FloatArray) -> FloatArray:
    """By the smaller of two equivalent systems."""
    if len(rows) >= len(slope):
        return np.asarray(np.linalg.solve(rows.T @ rows + damping * np.eye(len(slope)), slope), float)
    return (slope - rows.T @ np.linalg.solve(rows @ rows.T + damping * np.eye(len(rows)), rows @ slope)) / damping


def by_gauss_newton(
    linearised: Callable[[FloatArray], tuple[FloatArray, FloatArray]], start: FloatArray, pace: Pace, damping: float
) -> FloatArray:
    """`linearised` gives residuals [trial] and their slopes [trial, number]. `damping` is in mean squared residuals."""
    course = [start]
    latest: deque[FloatArray] = deque(maxlen=_CURVATURES_STEPS)
    velocity = np.zeros(len(start))
    for rate in pace.rates():
        residuals, slopes = linearised(course[-1])
        if not len(residuals):
            break
        latest.append(slopes)
        rows = np.vstack(latest)
        own_damping = damping * np.mean(residuals**2) + 1e-12
        whole = _solved(rows / np.sqrt(len(rows)), own_damping, residuals @ slopes / len(residuals))
        velocity = _MOMENTUM * velocity - rate * whole
        velocity /= max(np.abs(velocity).max() / _LARGEST_STEP, 1)
        course.append(course[-1] + velocity)
    return _end_of(course)
