"""The cell with the prior on its dendrites, and the four controls that it is judged against.

All are fitted to the ideal observer's answers. That has the same optimum as the stimulus itself, without its noise, and
so takes a tenth of the trials.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.roles import Role, Roles
from reduced_model.learning.least_squares import LeastSquares, Settle, Solution
from reduced_model.tasks.estimation.comparison import Names
from reduced_model.tasks.estimation.controls import searched_controls
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.fitting import TrainingSet, for_the_error
from reduced_model.tasks.estimation.population import Stimuli
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.top_down.population import CUES, POPULATIONS, PRIOR, Parameters

CONTROLS = {
    "prior_ignored": Names("prior ignored", "the same cell without the prior"),
    "fixed_current": Names("fixed current", "the same cell with the prior's mean as a current of fixed weight"),
    "subunits": Names("subunits", "subunits with the same wiring"),
    "fixed_reliability": Names("fixed reliability", "the best observer that assumes one reliability"),
}
Answering = Callable[[FloatArray], FloatArray]  # from rates to answers in mV from rest
# How the prior reaches the cell.
Route = Literal["synapses", "fixed_current", "prior_ignored"]


@dataclass(frozen=True)
class Fit:
    """Of one cell's weights. Each level's search goes on from where the frozen cell's has ended."""

    p: Parameters
    on: Preparation  # whose last site is on the soma
    roles: Roles
    route: Route
    training: Stimuli
    constraints: Constraints

    def _current(self) -> FloatArray:
        """Weights that inject the prior's mean, at first as strongly as would make it the answer without cues."""
        circuit = self.on.circuit
        current_pA = np.zeros((circuit.sites, len(self.p.group)))
        current_pA[-1, -1] = circuit.input_conductance_nS * self.p.stimulus_sd_mV
        return np.array([circuit.as_a_current(current_pA).arrays()])

    @cached_property
    def _problem(self) -> LeastSquares:
        p = self.p
        circuit = self.on.circuit
        if not p.counts(self.training.rates).any():
            raise DendrobayesError("No detector fires in any training trial. Raise cue_gains or tuning_width.")
        wired = p.wiring(self.roles, circuit.sites, with_prior=self.route == "synapses")
        trials = TrainingSet(
            self.training.rates, self.on.rest_mV + self.training.ideal_mV, wired, p.group, p.mean_rates
        )
        current = self._current() if self.route == "fixed_current" else None
        return for_the_error(circuit, trials, p.first_guess(circuit, wired), self.constraints, current)

    @cached_property
    def _on_the_frozen_cell(self) -> Solution:
        circuit = self.on.circuit
        used = [*(site for role in self._populations for site in self.roles[role]), circuit.sites - 1]
        return self._problem.search(circuit.with_only(used).sensitivity, self.p.optimum_iterations)

    @property
    def _populations(self) -> list[Role]:
        return [role for role in POPULATIONS if role != "prior" or self.route == "synapses"]

    @property
    def frozen(self) -> Estimator:
        return _estimator(self._on_the_frozen_cell)

    def for_level(self, settle: Settle) -> Estimator:
        moved = self._on_the_frozen_cell.moved
        return _estimator(self._problem.search(settle, self.p.optimum_iterations, moved))


def _estimator(found: Solution) -> Estimator:
    """Fitted for the error alone, it claims no variance."""
    return Estimator(found.weights, np.nan, None, found.offset_mV)


def subunits(p: Parameters) -> Answering:
    """Three on each population, fitted as the estimation task's are."""
    fitted = searched_controls(p, Parameters, ("subunits",))
    return lambda rates: p.stimulus_sd_mV * fitted.answers(rates[:, p.is_detector])["subunits"]


def fixed_reliability(p: Parameters, training: Stimuli) -> Answering:
    """It knows the cues' reliability and the prior's mean, and has a fitted precision and gain for that mean."""

    def answers_mV(settings: FloatArray, rates: FloatArray) -> FloatArray:
        counts = p.counts(rates)
        cues = p.evidence(counts, CUES)
        prior = p.evidence(counts, [PRIOR])
        precision = np.exp(settings[0])
        mean = settings[1] * prior.weighted_mean / (1 + prior.precision)
        return p.stimulus_sd_mV * (cues.weighted_mean + precision * mean) / (cues.precision + precision)

    best = least_squares(lambda settings: answers_mV(settings, training.rates) - training.ideal_mV, [1.0, 1.0]).x
    return lambda rates: answers_mV(best, rates)
