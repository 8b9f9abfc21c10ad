"""A user's own estimation task: their rates and targets, on one level and on the current-based controls."""

from dataclasses import dataclass, replace

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from dendrobayes_support.notes import fell_short
from dendrobayes_support.progress import step
from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.statistics import Estimate, proportion, ratio_of_means
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.level import Level
from reduced_model.compartments.priors import ChannelPrior
from reduced_model.learning.controls import FittedControls
from reduced_model.learning.least_squares import Settle
from reduced_model.learning.linear import ridge_regression
from reduced_model.tasks.estimation.comparison import Standing
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.fitting import TrainingSet, fit_estimator, for_the_error
from reduced_model.tasks.estimation.load import Load, inhibitory_share
from reduced_model.tasks.own_trials import OwnTask
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.subject import Subject

MOST_FITTED_TRIALS = 20_000  # for the cell's weights
MOST_SEARCHED_TRIALS = 40_000  # for the controls, but for the weighted sum, which gets all
_ITERATIONS = 150
_STEPS_ON_THE_CELL = 30
_START_LOAD = 5.0  # each group's mean conductance at the start of the search, over the resting one


@dataclass(frozen=True)
class Score:
    """On the held-out trials."""

    r_squared: Estimate  # 1 − the squared error over that of always answering the training mean
    rms_error: float  # in the targets' unit
    efficiency: Omittable[Estimate]  # the ideal observer's squared error over this one


@dataclass(frozen=True)
class Control:
    score: Inline[Score]
    error_over_cell: Estimate  # its squared error over the cell's, on the same trials; above 1 the cell is better


@dataclass(frozen=True)
class Weights:
    """[site, input], in nS for a rate of 1; and [site] for a constant input, which serves as the bias."""

    excitatory_nS: FloatArray
    inhibitory_nS: FloatArray
    constant_excitatory_nS: FloatArray
    constant_inhibitory_nS: FloatArray


@dataclass(frozen=True)
class HeldOut:
    """Answers are in the targets' unit. The cell's is NaN where it spiked."""

    trial: IntArray
    target: FloatArray
    cell: FloatArray
    linear: FloatArray
    curve: FloatArray
    subunits: FloatArray
    mixed_subunits: FloatArray
    normalisation: FloatArray


@dataclass(frozen=True)
class OwnOutcome:
    level: str
    summary: list[str]
    score: Inline[Score]
    controls: dict[str, Control]
    standing: Inline[Standing]  # in R²
    beats_same_wiring: bool | None  # None if these trials cannot tell
    load: Load  # over the training trials
    load_percentiles: dict[str, Load]
    inhibitory_share: float
    constraints: Inline[Constraints]
    coverage: Estimate  # the share of its 95 % intervals that hold the target
    training_trials: int
    test_trials: int
    spiking_trials: int
    sites_by_group: dict[str, list[int]]
    target_at_rest: float  # The soma stands for this, plus its distance from rest over `mV_per_unit`.
    mV_per_unit: float
    weights: Weights
    held_out: HeldOut


@dataclass(frozen=True)
class Fitted:
    """The cell's weights for a task, and how the soma stands for its targets."""

    task: OwnTask
    circuit: Circuit
    constraints: Constraints
    sites: dict[str, list[int]]
    neuron: Estimator  # for the rates with a constant 1 after them
    mean_target: float
    mV_per_unit: float


def _mean_rates(task: OwnTask) -> FloatArray:
    return np.append(task.rates[task.training].mean(0), 1)


def _with_constant(rates: FloatArray) -> FloatArray:
    return np.column_stack([rates, np.ones(len(rates))])


def _starting_reversals_mV(rates: FloatArray, above_rest_mV: FloatArray, loads: FloatArray) -> list[FloatArray]:
    """Two guesses of where each input should pull the soma, from rest. The constant input is the last.

    One takes inputs for tuned detectors, and the other for the terms of a weighted sum.
    """
    tuned = above_rest_mV @ rates / np.maximum(rates.sum(0), 1e-300)
    weights, bias = ridge_regression(rates[:, :-1], above_rest_mV)
    return [tuned, np.append(weights, bias) * (1 + loads @ rates.mean(0)) / loads]


def fit(
    task: OwnTask,
    circuit: Circuit,
    sites: dict[str, list[int]],
    prior: ChannelPrior | None,
    sd_mV: float,
    constraints: Constraints,
    settle: Settle | None = None,
) -> Fitted:
    """As in the estimation task, from two starts. The constant input goes to every site that a group has.

    With `settle`, the search goes on for the squared error of those steady states.
    """
    wired: BoolArray = np.array([[k in sites[label] for label in task.groups] for k in range(circuit.sites)])
    wired = np.column_stack([wired, wired.any(1)])
    trials = task.training[:MOST_FITTED_TRIALS]
    mean = float(task.targets[task.training].mean())
    mV_per_unit = sd_mV / float(task.targets[task.training].std())
    above_rest_mV = (task.targets[trials] - mean) * mV_per_unit
    # Each group's rates sum to 1 on average, whatever their unit.
    group = task.group
    totals = np.bincount(group, task.rates[trials].mean(0))[group]
    units = np.append(np.where(totals > 0, totals, 1), 1)
    rates = _with_constant(task.rates[trials]) / units
    loads = np.append(np.full(len(group), _START_LOAD), 0.2)
    rest_mV = circuit.rest_mV[0]
    exploration = (prior.resting_nS if prior else circuit.input_conductance_nS) * sd_mV**2
    starts = []
    for reversals_mV in _starting_reversals_mV(rates, above_rest_mV, loads):
        inside_mV = np.clip(rest_mV + reversals_mV, circuit.inhibitory_mV + 0.5, circuit.excitatory_mV - 0.5)
        start = circuit.towards(inside_mV, circuit.input_conductance_nS * loads * wired / wired.sum(0))
        starts.append(np.array([start.arrays()]))
    with_constant = np.append(group, group.max() + 1)
    training = TrainingSet(rates, rest_mV + above_rest_mV, wired, with_constant, _mean_rates(task) / units)
    neuron = fit_estimator(
        circuit,
        training,
        starts,
        prior=prior,
        exploration_nS_mV2=exploration,
        constraints=constraints,
        rest_nS=circuit.input_conductance_nS,
        iterations=_ITERATIONS,
    )
    if settle:
        with step("Fitting the weights on the cell itself"):
            found = for_the_error(circuit, training, neuron.weights_nS_s, constraints).search(
                settle, _STEPS_ON_THE_CELL
            )
        neuron = replace(neuron, weights_nS_s=found.weights, offset_mV=found.offset_mV)
    neuron = replace(neuron, weights_nS_s=neuron.weights_nS_s / units)
    return Fitted(task, circuit, constraints, sites, neuron, mean, mV_per_unit)


def _control_answers(task: OwnTask, trials: IntArray) -> dict[str, FloatArray]:
    weights, bias = ridge_regression(task.rates[task.training], task.targets[task.training])
    training = task.training[:MOST_SEARCHED_TRIALS]
    with step("Fitting the controls"):
        searched = FittedControls.of(task.rates[training], task.targets[training], task.group, task.seed)
    return {"linear": task.rates[trials] @ weights + bias, **searched.answers(task.rates[trials])}


def _summary(
    level: str, own: Score, load: Load, controls: dict[str, Control], standing: Standing, trials: int
) -> list[str]:
    r_squared = {name: each.score.r_squared for name, each in controls.items()}
    sentences = [
        f"On {trials:,} held-out trials the {level} level has an R² of {own.r_squared.value:.2f}. "
        f"That {standing.words(r_squared)}. It takes {load.words()}.",
    ]
    if own.efficiency and (subunits := controls["subunits"].score.efficiency):
        sentences.append(
            f"Its efficiency is {own.efficiency.value:.2f}, and that of the subunits {subunits.value:.2f}."
        )
    verdicts = {
        True: "Its error is smaller than that of every control with its wiring.",
        False: "A current-based neuron with its wiring does better, so the conductances are no advantage in this task.",
        None: "These trials cannot tell it from a current-based neuron with its wiring.",
    }
    return [*sentences, verdicts[standing.beats_same_wiring]]


def score(fitted: Fitted, name: str, level: Level) -> OwnOutcome:
    """A spike is no estimate, so it counts as the answer of a neuron without input."""
    task = fitted.task
    soma, shortfall = fitted.neuron.affordable_responses(name, Subject(level), _with_constant(task.rates[task.test]))
    fell_short(*filter(None, [shortfall]))
    trials = task.test[: len(soma.mean_mV)]
    targets = task.targets[trials]
    zero_mV = fitted.circuit.rest_mV[0] + fitted.neuron.offset_mV
    answers = fitted.mean_target + (soma.mean_mV - zero_mV) / fitted.mV_per_unit
    own_errors = (np.where(soma.spiked, fitted.mean_target, answers) - targets) ** 2
    of_the_mean = (targets - fitted.mean_target) ** 2

    def scored(errors: FloatArray) -> Score:
        unexplained = ratio_of_means(errors, of_the_mean)
        efficiency = None if task.ideal is None else ratio_of_means((task.ideal[trials] - targets) ** 2, errors)
        r_squared = Estimate(1 - unexplained.value, 1 - unexplained.high, 1 - unexplained.low)
        return Score(r_squared, float(np.sqrt(errors.mean())), efficiency)

    others = _control_answers(task, trials)
    errors = {control: (answer - targets) ** 2 for control, answer in others.items()}
    controls = {control: Control(scored(each), ratio_of_means(each, own_errors)) for control, each in errors.items()}
    standing = Standing.of(
        {control: ratio_of_means(each - own_errors, of_the_mean) for control, each in errors.items()}
    )
    weights = fitted.neuron.weights_nS_s
    mean_rates = _mean_rates(task)
    load = Load.of(fitted.circuit, weights, mean_rates, _with_constant(task.rates[task.training]))
    summary = _summary(name, scored(own_errors), load, controls, standing, len(trials))
    summary.extend(filter(None, [fitted.constraints.note]))
    if spiking := int(soma.spiked.sum()):
        summary.append(f"The cell spiked in {spiking:,} trials, which count as the mean answer. Lower target_sd_mV.")
    half_width = 1.96 * np.sqrt(soma.variance_mV2(fitted.neuron.exploration_nS_mV2)) / fitted.mV_per_unit
    excitatory, inhibitory = weights[0]
    return OwnOutcome(
        level=name,
        summary=summary,
        score=scored(own_errors),
        controls=controls,
        standing=standing,
        beats_same_wiring=standing.beats_same_wiring,
        load=load,
        load_percentiles=load.percentiles,
        inhibitory_share=inhibitory_share(weights, mean_rates),
        constraints=fitted.constraints,
        coverage=proportion((np.abs(answers - targets) <= half_width).sum(), len(trials)),
        training_trials=len(task.training),
        test_trials=len(trials),
        spiking_trials=spiking,
        sites_by_group=fitted.sites,
        target_at_rest=fitted.mean_target - fitted.neuron.offset_mV / fitted.mV_per_unit,
        mV_per_unit=fitted.mV_per_unit,
        weights=Weights(excitatory[:, :-1], inhibitory[:, :-1], excitatory[:, -1], inhibitory[:, -1]),
        held_out=HeldOut(trials, targets, answers, **others),
    )
