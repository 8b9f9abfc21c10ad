"""Fits a neuron's weights for an estimate, within its constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from dendrobayes_support.progress import step
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.priors import ChannelPrior
from reduced_model.learning.coordinates import Cap, Coordinates, Logarithms, TotalAndShare
from reduced_model.learning.least_squares import LeastSquares
from reduced_model.learning.optimum import Likelihood, SquaredError
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.shared.constraints import Constraints, Inhibition

# A first guess is made for a free neuron, so a constrained one tries it at these sizes.
_SIZES = (1.0, 0.3, 0.1, 0.03)
_MOST_OVER_CAP = 1.5  # Further out, the search could not tell that a load below the cap is better.


@dataclass(frozen=True)
class TrainingSet:
    rates: FloatArray  # [trial, input]
    targets_mV: FloatArray
    wired: BoolArray  # [site, input]. With inhibition at the soma, that is the last site, and is not wired
    group: IntArray  # by input; untuned inhibition treats the inputs of a group alike
    mean_rates: FloatArray  # those for which the load is capped


def _with_inhibition(start: FloatArray, trials: TrainingSet, inhibition: Inhibition) -> FloatArray:
    weights = start.copy()
    inhibitory = weights[0, 1]
    if inhibition == "untuned":
        for own in (trials.group == each for each in np.unique(trials.group)):
            inhibitory[:, own] = np.average(inhibitory[:, own], 1, trials.mean_rates[own] + 1e-300)[:, None]
    elif inhibition != "tuned":
        inhibitory[-1] = inhibitory.sum(0) if inhibition == "soma" else 0.0
        inhibitory[:-1] = 0.0
    return weights


def _labels(start: FloatArray, trials: TrainingSet, inhibition: Inhibition) -> IntArray:
    """Weights with the same label move together."""
    labels = np.arange(start.size).reshape(start.shape)
    if inhibition == "untuned":
        labels[0, 1] = labels[0, 1, :, :1] + trials.group
    return labels


def _coordinates(start: FloatArray, trials: TrainingSet, inhibition: Inhibition) -> Coordinates:
    if inhibition == "tuned":
        return TotalAndShare(start, trials.wired)
    return Logarithms(start, _labels(start, trials, inhibition))


def _cap(trials: TrainingSet, constraints: Constraints, rest_nS: float) -> Cap | None:
    return None if constraints.max_load is None else Cap(trials.mean_rates, constraints.max_load * rest_nS)


def _sized(start: FloatArray, loss: Likelihood, cap: Cap | None) -> FloatArray:
    largest = start * min(1, _MOST_OVER_CAP / cap.excess(start)) if cap else start
    return min((largest * size for size in _SIZES), key=lambda each: loss.loss(cap.applied(each) if cap else each)[0])


def fit_estimator(
    circuit: Circuit,
    trials: TrainingSet,
    starts: Sequence[FloatArray],
    *,
    prior: ChannelPrior | None,
    exploration_nS_mV2: float,
    constraints: Constraints,
    rest_nS: float,
    iterations: int,
) -> Estimator:
    """From each start; the training trials decide between them. A load counts in multiples of `rest_nS`.

    Without inhibition the soma cannot fall below rest, which alone would put half of the targets out of reach. So such
    a neuron's answer counts from a fitted potential, as the controls' does.
    """
    kind = SquaredError if constraints.objective == "error" else Likelihood
    loss = kind(circuit, trials.rates, trials.targets_mV, exploration_nS_mV2, prior, constraints.inhibition == "none")
    cap = _cap(trials, constraints, rest_nS)
    optima = []
    for guess in starts:
        start = _with_inhibition(guess, trials, constraints.inhibition)
        if constraints != Constraints():
            start = _sized(start, loss, cap)
        with step("Fitting the weights"):
            optima.append(loss.search(_coordinates(start, trials, constraints.inhibition), iterations, cap))
    weights = min(optima, key=lambda each: loss.loss(each)[0]) if len(optima) > 1 else optima[0]
    return Estimator(weights, exploration_nS_mV2, prior, loss.offset_mV(weights))


def within(
    constraints: Constraints, rest_nS: float, trials: TrainingSet, guess: FloatArray, current: FloatArray | None = None
) -> tuple[Logarithms, Cap | None]:
    """The weights that a search may reach from a guess. Those of `current` inject one, and only scale together."""
    start = _with_inhibition(guess, trials, constraints.inhibition)
    if cap := _cap(trials, constraints, rest_nS):
        start *= min(1, _MOST_OVER_CAP / cap.excess(start))
    labels = _labels(start, trials, constraints.inhibition)
    if current is not None:
        start += current
        labels[current != 0] = -1
    return Logarithms(start, labels), cap


def for_the_error(
    circuit: Circuit,
    trials: TrainingSet,
    guess: FloatArray,
    constraints: Constraints,
    current: FloatArray | None = None,
) -> LeastSquares:
    """A search that any level can take on."""
    coordinates, cap = within(constraints, circuit.input_conductance_nS, trials, guess, current)
    has_offset = constraints.inhibition == "none"
    return LeastSquares(trials.rates, trials.targets_mV, circuit.rest_mV[0], coordinates, cap, has_offset)
