"""Two cues as in the estimation task, and a third population that is top-down and sets the prior.

Its counts r give the prior the precision 1 + k, with k = Σ r / width², and the mean µ = Σ r s / width² / (1 + k), where
s is a detector's preference. By Bayes' rule a stimulus from that prior is one of which the counts are a third cue, and
trials are drawn that way round.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import gammaln, logsumexp

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.roles import Role, Roles
from reduced_model.tasks.estimation.population import MOST_ITERATIONS, Gains, Stimuli
from reduced_model.tasks.estimation.training import TrainingParameters
from reduced_model.tasks.shared.preparation import Trials

# The prior stands in the middle, so that the inputs of a site that it shares with a cue are neighbours.
POPULATIONS: tuple[Role, ...] = ("visual", "prior", "tactile")
PRIOR = POPULATIONS.index("prior")
CUES = [POPULATIONS.index("visual"), POPULATIONS.index("tactile")]
_MOST_SPIKES = 20_000
_TONIC_SHARE = 0.2  # of a detector's first weight


class Evidence(NamedTuple):
    """By trial, in units of the stimulus's own standard deviation."""

    precision: FloatArray
    weighted_mean: FloatArray  # the mean times that precision


class Parameters(TrainingParameters):
    prior_gains: Gains = (0.1, 2.0)
    weak_spikes: Annotated[int, Field(ge=1, le=1000)] = 2  # A weak prior has from one to so many, …
    sure_spikes: Annotated[int, Field(ge=2, le=10_000)] = 6  # … and a sure one at least so many.
    optimum_trials: Annotated[int, Field(ge=100, le=200_000)] = 6000
    optimum_iterations: Annotated[int, Field(ge=1, le=MOST_ITERATIONS)] = 30
    test_trials: Trials = 50_000

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.prior_gains[0] <= self.prior_gains[1]:
            raise ValueError(f"prior_gains must be [low, high] (got {list(self.prior_gains)})")
        if not self.weak_spikes < self.sure_spikes:
            raise ValueError(f"sure_spikes must be above weak_spikes (got {self.sure_spikes} and {self.weak_spikes})")
        return self

    # The inputs are each population's detectors followed by a constant 1, and last of all the prior's mean.

    def _laid_out(self, detectors: FloatArray, tonic: FloatArray | float, prior_mean: FloatArray | float) -> FloatArray:
        """From `detectors` [..., population, detector] to [..., input]."""
        shape = detectors.shape[:-2]
        with_tonic = np.concatenate([detectors, np.broadcast_to(tonic, detectors.shape[:-1])[..., None]], -1)
        return np.concatenate([with_tonic.reshape(*shape, -1), np.broadcast_to(prior_mean, shape)[..., None]], -1)

    def counts(self, rates: FloatArray) -> FloatArray:
        """From [trial, input] to [trial, population, detector]."""
        return rates[:, :-1].reshape(len(rates), len(POPULATIONS), -1)[..., :-1]

    def rates(self, counts: FloatArray) -> FloatArray:
        """The reverse."""
        prior = self.evidence(counts, [PRIOR])
        return self._laid_out(counts, 1.0, prior.weighted_mean / (1 + prior.precision))

    @property
    def group(self) -> IntArray:
        """By input: the number of its population, and a number of its own if it is no detector."""
        numbers = np.arange(len(POPULATIONS), dtype=float)
        detectors = np.repeat(numbers[:, None], self.cue_detectors, 1)
        return self._laid_out(detectors, numbers + len(numbers), 2.0 * len(numbers)).astype(np.int64)

    @property
    def _gains(self) -> list[tuple[float, float]]:
        return [self.prior_gains if role == "prior" else self.cue_gains for role in POPULATIONS]

    @property
    def mean_rates(self) -> FloatArray:
        return self._laid_out(np.array([self.mean_counts(gains) for gains in self._gains]), 1.0, 0.0)

    def evidence(self, counts: FloatArray, populations: list[int]) -> Evidence:
        summed = counts[:, populations].sum(1) / self.tuning_width**2
        return Evidence(summed.sum(1), summed @ self.preferences)

    def ideal_mV(self, rates: FloatArray) -> FloatArray:
        everything = self.evidence(self.counts(rates), [*CUES, PRIOR])
        return self.stimulus_sd_mV * everything.weighted_mean / (1 + everything.precision)

    def draw(
        self, count: int, rng: np.random.Generator, prior_sd: float = 1.0, assumed_sd: float | None = None
    ) -> Stimuli:
        assert prior_sd == 1 and assumed_sd is None, "the top-down population sets this task's prior"
        stimulus = rng.standard_normal(count)
        low, high = np.log(self._gains).T
        gains = np.exp(rng.uniform(low, high, (count, len(POPULATIONS))))
        counts = rng.poisson(gains[..., None] * self.tuning(stimulus)[:, None]).astype(float)
        rates = self.rates(counts)
        variance_mV2 = self.stimulus_sd_mV**2 / (1 + self.evidence(counts, [*CUES, PRIOR]).precision)
        return Stimuli(self.stimulus_sd_mV * stimulus, rates, self.ideal_mV(rates), variance_mV2)

    def draw_prior(self, stimulus: FloatArray, is_sure: bool, rng: np.random.Generator) -> FloatArray:
        """Top-down counts [trial, detector], as they come in the trials with a weak prior, or with a sure one."""
        expected = np.geomspace(*self.prior_gains, 40)[:, None] * self.tuning(np.zeros(1)).sum()
        most = min(self.sure_spikes + 30 + 2 * int(expected.max()), _MOST_SPIKES)
        totals = np.arange(self.sure_spikes, most) if is_sure else np.arange(1, self.weak_spikes + 1)
        log_odds = logsumexp(totals * np.log(expected) - expected - gammaln(totals + 1), axis=0)
        drawn = rng.choice(totals, len(stimulus), p=np.exp(log_odds - logsumexp(log_odds)))
        tuning = self.tuning(stimulus) + 1e-300
        return rng.multinomial(drawn, tuning / tuning.sum(1, keepdims=True)).astype(float)

    def taught_mV(self, training: Stimuli) -> FloatArray:
        return training.ideal_mV

    def wiring(self, roles: Roles, sites: int, with_prior: bool) -> BoolArray:
        reached = [np.isin(np.arange(sites), roles[role]) & (with_prior or role != "prior") for role in POPULATIONS]
        by_population = np.transpose(reached).astype(float)
        return self._laid_out(np.repeat(by_population[..., None], self.cue_detectors, 2), by_population, 0.0) > 0

    def first_guess(self, circuit: Circuit, wired: BoolArray) -> FloatArray:
        every = np.ones((len(POPULATIONS), 1))
        preferences = self._laid_out(every * self.preferences, 0.0, 0.0)
        sizes = self._laid_out(every * np.ones(self.cue_detectors), _TONIC_SHARE, 0.0)
        return sizes * self.guess_towards(preferences, circuit, wired)
