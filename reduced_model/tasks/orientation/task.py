"""Two neurons learn whether a grating is above 45°, from a visual and a tactile cue."""

from dataclasses import dataclass, replace

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import OverBudgetError
from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.drive import Posterior
from reduced_model.compartments.level import most_detailed_level
from reduced_model.learning.linear import LinearNeuron
from reduced_model.tasks.orientation import observers, readout
from reduced_model.tasks.orientation.choices import CONDITIONS, Assessment, ChoiceParameters, Choices, error_of_belief
from reduced_model.tasks.orientation.network import ROLES, Network
from reduced_model.tasks.orientation.trained import control_for, network_for
from reduced_model.tasks.shared.agreement import Agreement, Comparison
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.firing import CURRENT_DRIVEN, SPIKING_CONTROL, Firing, Score, matched_gain, no_input
from reduced_model.tasks.shared.modes import Training
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.shared.reading import ALWAYS, NO_TIME_COURSES, STEADY_STATES, THE_NETWORK, Reads, When
from reduced_model.tasks.shared.result import CONTROL, AtAnyLevel, Result, TaskReport, if_measured, most_detailed
from reduced_model.tasks.shared.subject import Subject

Parameters = ChoiceParameters
_PROBED_TRIALS = 20_000
_TRAININGS: dict[Training, str] = {
    "cell": "with the cell's couplings",
    "infinite": "under infinite coupling",
    "active": "with the active cell in the loop",
}


@dataclass(frozen=True)
class Sample:
    """The first neuron in the first trials."""

    posterior_mV: FloatArray
    soma_mV: FloatArray


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    choices: Inline[Choices]
    agreement: Inline[Agreement]
    sample: Sample
    bias_pA: Omittable[FloatArray]


@dataclass(frozen=True)
class Trained:
    level: str
    found: Inline[AtLevel]


@dataclass(frozen=True)
class Overall:
    training: Omittable[dict[Training, Trained]]
    optimal_visual_weight: float
    current_based: Choices  # on the trials of the most detailed level
    current_based_spiking: Omittable[Choices]  # with the real spikes of that level
    # The error with both cues, if the ideal observer's belief is injected into that level and read from its spikes.
    readout_ceiling_error_percent: Omittable[Estimate]


Outcome = Result[Parameters, AtLevel, Overall]
READS = Reads(
    {"readout": ALWAYS, **THE_NETWORK, **STEADY_STATES},
    {
        "readout_ms": When(lambda request: request["readout"] == "spikes", "It needs --readout spikes."),
        **NO_TIME_COURSES,
    },
)


class _Neurons:
    """One network at one level, compared with its posterior as it responds."""

    def __init__(self, p: Parameters, on: Preparation, network: Network, level: Subject, context: TaskContext) -> None:
        self._circuit = on.circuit
        self._network = network
        self._level = level
        self._exploration = p.exploration_nS_mV2 * on.gain
        self._spikes = None
        if on.readout == "spikes":
            boundary = network.drive(p.rates(p.boundary_deg, p.boundary_deg))[0]
            firing = Firing(level, p.readout_ms, p.test_trials, on.circuit.input_conductance_nS)
            self._spikes = readout.BySpikes(firing, boundary, on.rest_mV, context.rng(2))
        self._comparison = Comparison(self._exploration)
        self._sample: Sample | None = None

    def respond(self, rates: FloatArray) -> tuple[Posterior, FloatArray]:
        drive = self._network.drive(rates)
        found = self._level.steady(drive)
        posterior = self._circuit.posterior(drive)
        self._comparison.add(found, posterior)
        self._sample = self._sample or Sample(posterior.mean_mV[:300, 0], found.mean_mV[:300, 0])
        return found, found.variance_mV2(self._exploration)

    def choose(self, rates: FloatArray, found: Posterior | None = None) -> FloatArray:
        if self._spikes:
            return self._spikes.choose(self._network.drive(rates))
        return readout.by_rate(found or self._level.steady(self._network.drive(rates)))

    def values(self, choices: Choices) -> AtLevel:
        assert self._sample
        bias_pA = self._spikes.bias_pA if self._spikes else None
        return AtLevel(choices, self._comparison.agreement(), self._sample, bias_pA)


@dataclass(frozen=True)
class _Control:
    neurons: LinearNeuron
    on: Preparation
    readout_ms: float
    rng: np.random.Generator
    real_spikes: Score | None = None  # for potentials [trial, neuron]

    def respond(self, rates: FloatArray) -> tuple[Posterior, FloatArray]:
        mean_mV = self.neurons.potential_mV(rates)
        ones = np.ones_like(mean_mV)
        return Posterior(mean_mV, ones * self.on.circuit.input_conductance_nS), ones * self.neurons.variance_mV2

    def choose(self, rates: FloatArray, found: Posterior | None = None) -> FloatArray:
        found = found or self.respond(rates)[0]
        if self.real_spikes:
            return readout.higher(self.real_spikes(found.mean_mV))
        if self.on.readout == "spikes":
            return readout.by_poisson_spikes(found, self.on.rest_mV, self.readout_ms, self.rng)
        return readout.by_rate(found)


def _current_driven(
    p: Parameters, on: Preparation, network: Network, level: Subject, context: TaskContext
) -> tuple[Score, Score]:
    """The cell's spikes for a linear neuron's answers, and for a belief from 0 to 1 over the same range of currents.

    It too just fires to a cue on the boundary.
    """
    firing = Firing(level, p.readout_ms, p.test_trials, on.circuit.input_conductance_nS)
    quiet = no_input(on.circuit)
    linear = control_for(context, network, on)
    bias_pA = firing.bias_pA(quiet, 1)
    rates = p.rates(*p.cues(np.linspace(*p.test_deg, 1000), context.rng(11)))
    boundary_mV = linear.potential_mV(p.rates(p.boundary_deg, p.boundary_deg))
    off_mV = linear.potential_mV(rates) - boundary_mV
    gain = matched_gain(on.circuit, network.drive(rates), firing.between_spikes_mV(quiet, bias_pA), off_mV)
    low, high = bias_pA + gain * np.percentile(off_mV, [1, 99])
    scores = firing.by_current(quiet, (low, high), context.rng(12))
    return (
        lambda potential_mV: scores(bias_pA + gain * (potential_mV - boundary_mV)),
        lambda belief: scores(np.interp(belief, [0, 0.5, 1], [low, bias_pA[0], high])),
    )


def _tabulate(report: TaskReport, level: str, test: Assessment, found: Choices, agreement: Agreement | None) -> None:
    p = test.p
    weights = observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)
    sds = {name: observers.estimate_sd(w, p.visual_sd_deg, p.tactile_sd_deg) for name, w in weights.items()}
    sds["both"] = sds["map"]

    def ideal(name: str) -> str:
        return f"ideal {100 * observers.error_rate(sds[name], p.boundary_deg, *p.test_deg):.3f}"

    if not report.table:
        report.row("Error of the MAP observer, %", "", test.error_percent("map"), ideal("map"))
        report.row("Error of the unweighted average, %", "", test.error_percent("average"), ideal("average"))
    for name in CONDITIONS:
        report.row(f"Error, {name}, %", level, test.error_percent(name), ideal(name))
    report.row("Error above MAP, points", level, found.excess_over_map_points, "authors 0.03")
    for name, curve in test.curves.items():
        report.row(f"Psychometric width, {name}, °", level, curve.fit()[1], f"ideal {sds[name]:.2f}")
    report.row("Visual weight under conflict", level, found.visual_weight, f"ideal {weights['map']:.3f}")
    found.certainty.tabulate(report, level)
    sentence = (
        f"{level.capitalize()}: {found.error_percent.both:.2f} % errors with both cues, "
        f"against {found.error_percent.map:.2f} % for the ideal observer on the same trials"
    )
    if np.isfinite(found.visual_weight.value):
        sentence += f". The visual cue weighs {found.visual_weight.value:.2f}, where {weights['map']:.2f} is optimal"
    if np.isfinite(found.certainty.precision_slope.value):
        sentence += f". I{found.certainty.words()[1:]}"
    if agreement:
        agreement.tabulate(report, level, p.test_trials)
        if agreement.largest_error_mV > 0.005:
            sentence += f". The soma lies up to {agreement.largest_error_mV:.2f} mV from the posterior mean"
        if agreement.spiking_trials:
            sentence += f". A neuron spikes in {agreement.spiking_trials:,} of {p.test_trials:,} trials, and then wins"
    report.summary.append(sentence + ".")


def _assess(
    report: TaskReport, p: Parameters, on: Preparation, network: Network, name: str, context: TaskContext
) -> tuple[Assessment, AtLevel]:
    """On fewer trials, if too many of them would have to be simulated."""
    level = on.levels[name]
    if context.cell:
        sample = network.drive(p.rates(*p.cues(context.rng(6).uniform(*p.test_deg, _PROBED_TRIALS), context.rng(7))))
        # Two neurons a trial, and half the budget to spare for single cues and for chance.
        allowance = level.affordable(sample)
        share = allowance.steady_states / (4 * (p.test_trials + p.conflict_trials))
        if share < 1:
            sizes = {key: max(int(getattr(p, key) * share), 10) for key in ("test_trials", "conflict_trials")}
            p = p.model_copy(update=sizes)
            report.fell_short(
                f"Trained {_TRAININGS[network.training]}, the {name} level has to simulate many trials, so it ran only "
                f"{p.test_trials:,} test trials. {allowance.remedy}"
            )
    neurons = _Neurons(p, on, network, level, context)
    test = Assessment(p, on.rest_mV, neurons, context.rng(0), context.rng(1))
    return test, neurons.values(test.choices())


def _compare_training(
    report: TaskReport, p: Parameters, on: Preparation, main: AtLevel, level: str, context: TaskContext
) -> dict[Training, Trained]:
    """What other ways of learning give at the most detailed level."""
    trained = {}
    for training, words in _TRAININGS.items():
        if training == "active" and on.in_loop is None:
            continue
        try:
            network = network_for(context, p, on, training)
            found = main if training == on.training else _assess(report, p, on, network, level, context)[1]
        except OverBudgetError as error:
            report.fell_short(f"The network trained {words} could not be tested. {error}")
            continue
        trained[training] = Trained(level, found)
        excess = found.choices.excess_over_map_points
        offset = found.choices.offset_from_high_target_mV
        report.row(f"Trained {words}: error above MAP, points", level, excess)
        report.row(f"Trained {words}: visual weight", level, found.choices.visual_weight)
        report.row(f"Trained {words}: soma − high target, mV", level, offset)
        sentence = f"Trained {words}, the {level} level errs {excess.value:+.2f} points more than MAP"
        if np.isfinite(offset.value):
            sentence += f", and its soma misses the high target by {offset.value:+.2f} mV on average"
        report.summary.append(sentence + ".")
    return trained


def _judge(report: TaskReport, found: Choices, control: Choices, optimal_weight: float) -> None:
    words = "It learns to choose as well as the ideal observer"
    errors = found.error_percent
    why = if_measured("It errs in {:.2f} % of the trials, and the ideal observer in {:.2f} %.", errors.both, errors.map)
    report.claim("choices", words, found.are_accurate, control.are_accurate, why=why)
    words = "It weighs the cues by their reliabilities"
    why = if_measured("It gives sight a weight of {:z.2f}, where {:.2f} is best.", found.visual_weight, optimal_weight)
    verdicts = [each.weigh_cues_rightly(optimal_weight) for each in (found, control)]
    report.claim("cue_weights", words, verdicts[0], verdicts[1], why=why)
    words = "Its conductance is the precision of its answer"
    certainty = found.certainty
    report.claim("calibration", words, certainty.is_right, control.certainty.is_right, "stricter", why=certainty.why)


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ROLES)
    if on.simulated_trials:
        few = {
            name: on.simulated_trials for name in ("test_trials", "conflict_trials") if name not in p.model_fields_set
        }
        p = p.model_copy(update=few)
        report.notes.append(
            f"Every trial is simulated, so this run has {p.test_trials} test and {p.conflict_trials} conflict "
            "trials. Raise test_trials and conflict_trials for narrower intervals."
        )
    network = network_for(context, p, on)
    levels = {}
    tests = {}
    for name in on.levels:
        tests[name], levels[name] = _assess(report, p, on, network, name, context)
        _tabulate(report, name, tests[name], levels[name].choices, levels[name].agreement if context.cell else None)
    name = most_detailed_level(levels)
    linear = _Control(control_for(context, network, on), on, p.readout_ms, context.rng(2))
    test = Assessment(tests[name].p, on.rest_mV, linear, context.rng(0), context.rng(1))
    found = most_detailed(levels).choices
    control = test.choices()
    _tabulate(report, CONTROL, test, control, None)
    spiking = None
    ceiling = None
    if on.readout == "spikes" and on.levels[name].can_spike:
        as_control = context.watched(SPIKING_CONTROL, on.levels[name])
        for_potentials, for_beliefs = _current_driven(test.p, on, network, as_control, context)
        driven = replace(linear, real_spikes=for_potentials)
        test = Assessment(test.p, on.rest_mV, driven, context.rng(0), context.rng(1))
        _tabulate(report, SPIKING_CONTROL, test, spiking := test.choices(), None)
        ceiling = error_of_belief(test.p, lambda beliefs: readout.higher(for_beliefs(beliefs)), context.rng(0))
        report.row("Read-out ceiling: error of the ideal belief, injected, %", name, ceiling)
        report.summary.append(f"The ideal observer's belief, injected at the soma, gives {ceiling.value:.2f} % errors.")
        report.notes.append(CURRENT_DRIVEN)
    overall_control = control
    control = spiking or control
    trained = _compare_training(report, p, on, levels[name], name, context) if on.compare_training else None
    optimal = observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)["map"]
    _judge(report, found, control, optimal)
    return Result(report, Overall(trained, optimal, overall_control, spiking, ceiling), levels, p, context.cell_roles)
