"""A stimulus that two Poisson populations report, each with a gain that changes from trial to trial."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from dendrobayes_support.settings import Positive
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.roles import Roles
from reduced_model.compartments.scales import stimulus_sd_mV
from reduced_model.tasks.shared.preparation import NeuronParameters

MOST_ITERATIONS = 10_000
Gains = tuple[Annotated[float, Field(ge=1e-3)], Annotated[float, Field(gt=0, le=1e3)]]  # the lowest and the highest


@dataclass(frozen=True)
class Stimuli:
    """Potentials are measured from rest. The ideal observer's mean and variance are in the same units as the target."""

    target_mV: FloatArray
    rates: FloatArray  # [trial, input]: the visual counts, a constant 1, the tactile counts
    ideal_mV: FloatArray
    ideal_variance_mV2: FloatArray

    def __getitem__(self, trials: slice) -> "Stimuli":
        return Stimuli(*(values[trials] for values in vars(self).values()))


class PopulationParameters(NeuronParameters):
    """The stimulus is in units of its own standard deviation."""

    cue_detectors: Annotated[int, Field(ge=3, le=200)] = 21
    widest_preference: Annotated[float, Field(ge=0.1, le=100)] = 4.0
    tuning_width: Annotated[float, Field(ge=0.01, le=100)] = 0.8
    cue_gains: Gains = (0.1, 2.0)
    stimulus_sd_mV: Annotated[Positive, Field(ge=0.01, le=20)] = 2.0
    optimum_trials: Annotated[int, Field(ge=100, le=200_000)] = 20_000
    optimum_iterations: Annotated[int, Field(ge=1, le=MOST_ITERATIONS)] = 120

    @model_validator(mode="after")
    def _ordered_gains(self) -> Self:
        if not self.cue_gains[0] <= self.cue_gains[1]:
            raise ValueError(f"cue_gains must be [low, high] (got {list(self.cue_gains)})")
        return self

    def suited_to(self, headroom_mV: float) -> dict[str, Any]:
        return super().suited_to(headroom_mV) | {"stimulus_sd_mV": stimulus_sd_mV(self.stimulus_sd_mV, headroom_mV)}

    @property
    def preferences(self) -> FloatArray:
        return np.linspace(-self.widest_preference, self.widest_preference, self.cue_detectors)

    @property
    def group(self) -> IntArray:
        """By input: 0 for vision, 1 for touch and 2 for the constant."""
        return np.repeat([0, 2, 1], [self.cue_detectors, 1, self.cue_detectors])

    @property
    def is_detector(self) -> BoolArray:
        """By input."""
        return np.bincount(self.group)[self.group] > 1

    @property
    def mean_rates(self) -> FloatArray:
        """By input, over all trials that the task can draw."""
        counts = self.mean_counts(self.cue_gains)
        return np.concatenate([counts, [1], counts])

    def mean_counts(self, gains: tuple[float, float]) -> FloatArray:
        """By detector of a population."""
        low, high = gains
        gain = (high - low) / np.log(high / low) if high > low else low
        spread = np.hypot(self.tuning_width, 1)
        return gain * self.tuning_width / spread * np.exp(-(self.preferences**2) / (2 * spread**2))

    def tuning(self, stimulus: FloatArray) -> FloatArray:
        """Expected counts [trial, detector] at a gain of 1."""
        return np.exp(-((stimulus[:, None] - self.preferences) ** 2) / (2 * self.tuning_width**2))

    def draw(
        self, count: int, rng: np.random.Generator, prior_sd: float = 1.0, assumed_sd: float | None = None
    ) -> Stimuli:
        """The ideal observer assumes the true prior, unless it is given another."""
        stimulus = prior_sd * rng.standard_normal(count)
        low, high = np.log(self.cue_gains)
        gains = np.exp(rng.uniform(low, high, (2, count, 1)))
        visual, tactile = rng.poisson(gains * self.tuning(stimulus)).astype(float)
        # The tuning curves sum to a constant, except towards the last detectors, so the gains drop out.
        precision = (assumed_sd or prior_sd) ** -2 + (visual + tactile).sum(1) / self.tuning_width**2
        mean = (visual + tactile) @ self.preferences / self.tuning_width**2 / precision
        scale = self.stimulus_sd_mV
        rates = np.column_stack([visual, np.ones(count), tactile])
        return Stimuli(scale * stimulus, rates, scale * mean, scale**2 / precision)

    def taught_mV(self, training: Stimuli) -> FloatArray:
        """What the searched controls are fitted to."""
        return training.target_mV

    def wiring(self, roles: Roles, sites: int, with_prior: bool) -> BoolArray:
        wired = np.zeros((sites, 2 * self.cue_detectors + 1), bool)
        count = self.cue_detectors
        wired[list(roles["visual"]), :count] = wired[list(roles["tactile"]), count + 1 :] = True
        wired[list(roles["prior"]), count] = with_prior
        return wired

    def first_guess(self, circuit: Circuit, wired: BoolArray) -> FloatArray:
        """Weights [1, E/I, site, input] that would be right under infinite coupling."""
        return self.guess_towards(np.concatenate([self.preferences, [0], self.preferences]), circuit, wired)

    def guess_towards(self, preferences: FloatArray, circuit: Circuit, wired: BoolArray) -> FloatArray:
        """For inputs with these preferences."""
        reversal = circuit.rest_mV[0] + self.stimulus_sd_mV * preferences
        inside = np.clip(reversal, circuit.inhibitory_mV + 0.5, circuit.excitatory_mV - 0.5)
        total = circuit.input_conductance_nS / self.tuning_width**2 * wired / np.maximum(wired.sum(0), 1)
        return np.array([circuit.towards(inside, total).arrays()])
