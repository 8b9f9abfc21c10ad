"""A neuron's weights within its constraints, as numbers that a descent can move."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import brentq

from dendrobayes_support.arrays import BoolArray, FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.tasks.estimation.fitting import TrainingSet, within
from reduced_model.tasks.estimation.load import Load
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.shared.constraints import Constraints

# The first guesses: a spike's conductance, over the resting one; and how far apart the detectors' reversal potentials
# lie, over what would be right for a soma that is read at rest.
_TOTALS = (0.004, 0.02, 0.1, 0.5, 2.5, 12.0)
_SPREADS = (1.5, 5.0)
GUESSES = len(_TOTALS) * len(_SPREADS)
_TERMS = 6
# How fast a site's own polynomials move, and single weights, beside the polynomials that all sites share.
_OF_A_SITE = 0.5
_OF_A_WEIGHT = 0.5
# The soma follows the balance of excitation and inhibition far more closely than their sum.
_TOGETHER_AND_APART = np.array([[1.0, 0.4], [1.0, -0.4]])
_LARGEST_LOG = 9.0
MOST_LOAD = 1e4  # without a cap. Point synapses hold their sites at their own reversal potential long before that
_FOR_THE_LOAD = 1000  # trials
_SPARE = 0.97  # of a limit on the load at the soma, since the test has other trials


@dataclass(frozen=True)
class Neuron:
    """All that a search may not change."""

    p: PopulationParameters
    circuit: Circuit
    wired: BoolArray  # [site, input]
    constraints: Constraints
    max_soma_load: float | None = None
    currents_at_mV: float | None = None  # for current synapses

    @cached_property
    def sample(self) -> TrainingSet:
        stimuli = self.p.draw(_FOR_THE_LOAD, np.random.default_rng(0))
        return TrainingSet(stimuli.rates, stimuli.target_mV, self.wired, self.p.group, self.p.mean_rates)

    def load(self, weights: FloatArray) -> Load:
        return Load.of(self.circuit, weights, self.p.mean_rates, self.sample.rates)

    def with_currents(self, at_mV: float) -> "Neuron":
        """They are no load, so no cap binds them."""
        free = replace(self.constraints, max_load=None)
        return replace(self, constraints=free, max_soma_load=None, currents_at_mV=at_mV)

    def at_the_soma(self, max_load: float | None = None) -> "Neuron":
        """With every synapse on the last site, which has to be a somatic one."""
        wired = np.zeros_like(self.wired)
        wired[-1] = self.wired.any(0)
        return replace(self, wired=wired, constraints=replace(self.constraints, max_load=max_load), max_soma_load=None)

    def capped_for(self, weights: FloatArray) -> Constraints:
        """A limit at the soma is a cap at the synapses, which depends on how these weights are shared out."""
        capped = replace(self.constraints, max_load=self.constraints.max_load or MOST_LOAD)
        if not self.max_soma_load:
            return capped
        most = _SPARE * self.max_soma_load
        unit = weights / self.load(weights).at_synapses

        def excess(log_load: float) -> float:
            return self.load(unit * np.exp(log_load)).at_soma - most

        highest = np.log(self.constraints.max_load or MOST_LOAD)
        if excess(highest) <= 0:
            return capped
        return replace(self.constraints, max_load=np.exp(brentq(excess, np.log(most) - 1, highest, xtol=1e-3)))

    def within_its_load(self, weights: FloatArray) -> FloatArray:
        """A descent may have shared them out so that the soma sees more of them than it did."""
        most = self.capped_for(weights).max_load
        return weights * min(most / self.load(weights).at_synapses, 1) if most and self.max_soma_load else weights

    def guesses(self, centre_mV: float) -> list[FloatArray]:
        """Weights for a soma that stands there without cues. Those that a cap makes alike are there once."""
        p = self.p
        circuit = self.circuit
        shares_nS = circuit.input_conductance_nS * self.wired / np.maximum(self.wired.sum(0), 1)
        found: list[FloatArray] = []
        for spread, total in product(_SPREADS, _TOTALS):
            reversal_mV = centre_mV + spread * p.stimulus_sd_mV * np.concatenate([p.preferences, [0], p.preferences])
            inside_mV = np.clip(reversal_mV, circuit.inhibitory_mV + 1, circuit.excitatory_mV - 1)
            guess = Tuning(self, np.array([circuit.towards(inside_mV, total * shares_nS).arrays()])).start
            if not (found and np.allclose(guess, found[-1], rtol=0.05, atol=0)):
                found.append(guess)
        return found


class Tuning:
    """The numbers count from a guess. They add polynomials in the detectors' preferences to the weights' logarithms."""

    def __init__(self, neuron: Neuron, guess: FloatArray, every_weight: bool = False) -> None:
        """With `every_weight`, each also has a number of its own."""
        self._neuron = neuron
        rest_nS = neuron.circuit.input_conductance_nS
        self._coordinates, self._cap = within(neuron.capped_for(guess), rest_nS, neuron.sample, guess)
        self._sharing = self._coordinates.merging.sum(1)
        self._sites = len(neuron.wired)
        self._smooth = 2 * (1 + self._sites) * _TERMS
        self.count = self._smooth + every_weight * int(self._coordinates.free.sum())

    @cached_property
    def _basis(self) -> FloatArray:
        """[term, input], orthogonal over the spikes that the task draws. It levels off towards the rare detectors."""
        p = self._neuron.p
        preferences = np.concatenate([p.preferences, [0], p.preferences])
        powers = np.vander(np.tanh(preferences / 3), _TERMS, increasing=True)
        share = p.mean_rates * (p.group < 2)
        triangle = np.linalg.qr(powers * np.sqrt(share / share.sum())[:, None], mode="r")
        basis = (powers @ np.linalg.pinv(triangle, 1e-6)).T
        return basis / np.sqrt(np.abs(basis).max(1, keepdims=True).clip(1))

    def _by_coordinate(self, values: FloatArray) -> FloatArray:
        """The mean over the weights that a constraint makes move together."""
        return values @ self._coordinates.merging.T / self._sharing

    @property
    def start(self) -> FloatArray:
        return self.weights(np.zeros(self.count))

    def weights(self, numbers: FloatArray) -> FloatArray:
        """[1, E/I, site, input]"""
        smooth, single = np.split(numbers, [self._smooth])
        by_kind = _TOGETHER_AND_APART @ smooth.reshape(2, -1)
        shared, own = np.split(by_kind.reshape(1, 2, -1, _TERMS), [1], axis=2)
        logs = ((shared + _OF_A_SITE * own) @ self._basis)[self._coordinates.free]
        if len(single):
            logs += _OF_A_WEIGHT * single
        weights = self._coordinates.weights(self._by_coordinate(logs).clip(-_LARGEST_LOG, _LARGEST_LOG))
        return self._cap.applied(weights) if self._cap else weights

    def slopes(self, weights: FloatArray, by_logs: FloatArray) -> FloatArray:
        """[any, number], from slopes [any, E/I, site, input] by the logarithms of the numbers' `weights`."""
        if self._cap:
            by_logs = self._cap.before(weights, by_logs)
        free = self._coordinates.free[0]
        evened = np.zeros(by_logs.shape)
        evened[:, free] = self._by_coordinate(by_logs[:, free]) @ self._coordinates.merging
        own = _TOGETHER_AND_APART.T @ (evened @ self._basis.T).reshape(len(evened), 2, self._sites * _TERMS)
        own = own.reshape(len(evened), 2, self._sites, _TERMS)
        smooth = np.concatenate([own.sum(2, keepdims=True), _OF_A_SITE * own], axis=2).reshape(
            len(evened), self._smooth
        )
        return np.hstack([smooth, _OF_A_WEIGHT * evened[:, free]])[:, : self.count]
