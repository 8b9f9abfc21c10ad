"""The test of the orientation task: two neurons' choices against the ideal observer's, and their calibration."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Protocol, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline
from dendrobayes_support.settings import Positive
from dendrobayes_support.statistics import Estimate, Running, proportion
from reduced_model.compartments.drive import Posterior
from reduced_model.tasks.orientation import observers
from reduced_model.tasks.orientation.network import Angle, NetworkParameters
from reduced_model.tasks.orientation.observers import Psychometric
from reduced_model.tasks.shared.calibration import Calibration, Calibrator
from reduced_model.tasks.shared.preparation import Trials

CONDITIONS = {"both": (1.0, 1.0), "visual": (1.0, 0.0), "tactile": (0.0, 1.0)}
# How far choices may be from the ideal observer's: in points of error, and in the visual cue's weight.
EXCESS_POINTS = 0.2
WEIGHT_GAP = 0.07
# The precision slope is over trials in which the ideal observer gives the other side at least this chance.
_DOUBT = 0.01
_CHUNK_TRIALS = 5000


class ChoiceParameters(NetworkParameters):
    test_deg: tuple[Angle, Angle] = (-135.0, 225.0)
    test_trials: Trials = 500_000
    conflict_deg: Positive = 20.0
    conflict_trials: Trials = 40_000
    readout_ms: Positive = 200.0

    @model_validator(mode="after")
    def _boundary_inside(self) -> Self:
        if not self.test_deg[0] < self.boundary_deg < self.test_deg[1]:
            raise ValueError("test_deg must be [low, high], with boundary_deg between them")
        return self


@dataclass(frozen=True)
class Errors:
    """The two observers, and the network with both cues and with each alone."""

    map: float
    both: float
    average: float
    visual: float
    tactile: float


@dataclass(frozen=True)
class Curve:
    midpoint_deg: float
    width_deg: float
    width_standard_error_deg: float
    orientation_deg: FloatArray
    share_above: FloatArray

    @classmethod
    def of(cls, choices: Psychometric) -> Self:
        midpoint, width = choices.fit()
        centres, trials, above = choices.binned(10)
        seen = trials > 0
        return cls(midpoint.value, width.value, width.standard_error, centres[seen], above[seen] / trials[seen])


@dataclass(frozen=True)
class Choices:
    test_trials: int
    conflict_trials: int
    error_percent: Errors
    error_standard_error: Errors
    excess_over_map_points: Estimate
    psychometric: dict[str, Curve]  # by condition
    visual_weight: Estimate
    offset_from_high_target_mV: Estimate
    certainty: Inline[Calibration]  # of the first neuron

    # Each says yes or no only where the whole interval does.
    @property
    def are_accurate(self) -> bool | None:
        return _within(self.excess_over_map_points, -np.inf, EXCESS_POINTS)

    def weigh_cues_rightly(self, optimal_weight: float) -> bool | None:
        return _within(self.visual_weight, optimal_weight - WEIGHT_GAP, optimal_weight + WEIGHT_GAP)


def _within(estimate: Estimate, low: float, high: float) -> bool | None:
    if estimate.low > high or estimate.high < low:
        return False
    return True if low <= estimate.low and estimate.high <= high else None


class NeuronPair(Protocol):
    """A pair of neurons, as the test sees them. Rates are [trial, input]."""

    def respond(self, rates: FloatArray) -> tuple[Posterior, FloatArray]:
        """The somata [trial, neuron], and the variance that they claim."""

    def choose(self, rates: FloatArray, found: Posterior | None = None) -> FloatArray:
        """`found` is the response to these rates, if it is known already."""


def _trials(
    p: ChoiceParameters, span: tuple[float, float], count: int, rng: np.random.Generator, label: str
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """True orientations and both cues, in chunks."""
    for start in track(range(0, count, _CHUNK_TRIALS), label):
        true_deg = rng.uniform(*span, min(_CHUNK_TRIALS, count - start))
        yield true_deg, *p.cues(true_deg, rng)


def _mistakes(p: ChoiceParameters, true_deg: FloatArray, choice: FloatArray) -> FloatArray:
    return np.abs(choice - (true_deg >= p.boundary_deg))


def error_of_belief(
    p: ChoiceParameters, choose: Callable[[FloatArray], FloatArray], test: np.random.Generator
) -> Estimate:
    """In %, for a pair that is given the ideal observer's probabilities [trial, (above, below)]."""
    weight = observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)["map"]
    sd_deg = observers.estimate_sd(weight, p.visual_sd_deg, p.tactile_sd_deg)
    wrong = 0.0
    for true_deg, visual_deg, tactile_deg in _trials(p, p.test_deg, p.test_trials, test, "Testing"):
        z = (weight * visual_deg + (1 - weight) * tactile_deg - p.boundary_deg) / sd_deg
        wrong += _mistakes(p, true_deg, choose(ndtr(np.column_stack([z, -z])))).sum()
    return proportion(wrong, p.test_trials).times(100)


class Assessment:
    """With the same generators, every subject sees the same trials."""

    def __init__(
        self,
        p: ChoiceParameters,
        rest_mV: float,
        neurons: NeuronPair,
        test: np.random.Generator,
        conflict: np.random.Generator,
    ) -> None:
        self.p = p
        self._rest_mV = rest_mV
        self._neurons = neurons
        self._weights = observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)
        self._gap_mV = float(np.ptp(p.targets_mV(np.zeros(1), rest_mV)))
        self.curves = {name: Psychometric(*p.test_deg) for name in CONDITIONS}
        self._wrong = dict.fromkeys([*CONDITIONS, "map", "average"], 0.0)
        self._excess = Running()
        self._high_target_mV = Running()
        self._calibrator = Calibrator(self._gap_mV**2 * np.geomspace(_DOUBT * (1 - _DOUBT), 0.2501, 6))
        for trials in _trials(p, p.test_deg, p.test_trials, test, "Testing"):
            self._test(*trials)
        self._visual_weight = self._weight_under_conflict(conflict)

    def _test(self, true_deg: FloatArray, visual_deg: FloatArray, tactile_deg: FloatArray) -> None:
        p = self.p
        mistakes = {}
        estimates = {name: w * visual_deg + (1 - w) * tactile_deg for name, w in self._weights.items()}
        for name, intensities in CONDITIONS.items():
            rates = p.rates(visual_deg, tactile_deg, *intensities)
            found = self._observe(rates, true_deg, estimates["map"]) if name == "both" else None
            choice = self._neurons.choose(rates, found)
            self.curves[name].add(true_deg, choice)
            mistakes[name] = _mistakes(p, true_deg, choice)
        for name in ("map", "average"):
            mistakes[name] = _mistakes(p, true_deg, (estimates[name] >= p.boundary_deg).astype(float))
        for name, wrong in mistakes.items():
            self._wrong[name] += wrong.sum()
        self._excess.add(100 * (mistakes["both"] - mistakes["map"]))

    def _observe(self, rates: FloatArray, true_deg: FloatArray, map_deg: FloatArray) -> Posterior:
        p = self.p
        (found, claimed_mV2) = self._neurons.respond(rates)
        targets = p.targets_mV(true_deg, self._rest_mV)
        error_mV = found.mean_mV - targets
        self._high_target_mV.add(error_mV[targets == targets.max(1, keepdims=True)])
        z = (map_deg - p.boundary_deg) / observers.estimate_sd(self._weights["map"], p.visual_sd_deg, p.tactile_sd_deg)
        self._calibrator.add(error_mV[:, 0], claimed_mV2[:, 0], self._gap_mV**2 * ndtr(z) * ndtr(-z))
        return found

    def _weight_under_conflict(self, rng: np.random.Generator) -> Estimate:
        """Cues set Δ apart shift the psychometric midpoint by (½ − visual weight)·Δ."""
        p = self.p
        reach = p.conflict_deg + 2 * min(p.visual_sd_deg, p.tactile_sd_deg)
        span = (p.boundary_deg - reach, p.boundary_deg + reach)
        midpoints = []
        for gap in (-p.conflict_deg, p.conflict_deg):
            curve = Psychometric(*span)
            for true_deg, visual, tactile in _trials(p, span, -(-p.conflict_trials // 2), rng, "Conflict"):
                curve.add(true_deg, self._neurons.choose(p.rates(visual + gap / 2, tactile - gap / 2)))
            midpoints.append(curve.fit()[0])
        left, right = midpoints
        error = np.hypot(left.standard_error, right.standard_error) / (2 * p.conflict_deg)
        return Estimate.from_error(0.5 + (left.value - right.value) / (2 * p.conflict_deg), error)

    def error_percent(self, name: str) -> Estimate:
        return proportion(self._wrong[name], self.p.test_trials).times(100)

    def choices(self) -> Choices:
        errors = [self.error_percent(field.name) for field in fields(Errors)]
        return Choices(
            test_trials=self.p.test_trials,
            conflict_trials=self.p.conflict_trials,
            error_percent=Errors(*(error.value for error in errors)),
            error_standard_error=Errors(*(error.standard_error for error in errors)),
            excess_over_map_points=self._excess.mean,
            psychometric={name: Curve.of(curve) for name, curve in self.curves.items()},
            visual_weight=self._visual_weight,
            offset_from_high_target_mV=self._high_target_mV.mean,
            certainty=self._calibrator.result(),
        )
