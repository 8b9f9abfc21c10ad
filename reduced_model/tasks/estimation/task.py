"""One neuron estimates a stimulus from two cues whose reliabilities change from trial to trial.

The best estimate divides by the total reliability, which no weighted sum can do. This task is ours, not the paper's.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.statistics import UNMEASURED, Estimate, difference_of_ratios, ratio_of_means
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.dynamics import theory
from reduced_model.tasks.estimation.answers import Answers, Parameters, TimedTest
from reduced_model.tasks.estimation.comparison import CONTROLS, Standing
from reduced_model.tasks.estimation.controls import Controls
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.load import Load, Saturation, inhibitory_share
from reduced_model.tasks.estimation.point_neuron import PointNeuron, point_neuron
from reduced_model.tasks.estimation.population import Stimuli
from reduced_model.tasks.estimation.reading import READS as READS
from reduced_model.tasks.estimation.reading import is_searched
from reduced_model.tasks.estimation.timing import FromSpikes, Timing, can_decide
from reduced_model.tasks.estimation.training import train
from reduced_model.tasks.shared.calibration import Calibration, Calibrator
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.modes import Input, Learning
from reduced_model.tasks.shared.preparation import BATCHED_TRIALS, Preparation
from reduced_model.tasks.shared.result import CONTROL, AtAnyLevel, Result, TaskReport, if_measured, most_detailed
from reduced_model.tasks.shared.subject import Subject

MAX_TEST_TRIALS = 1_000_000
_SHOWN_TRIALS = 400
_NOTICED = 0.02  # a loss of efficiency that is worth naming


@dataclass(frozen=True)
class Sample:
    """The first trials, measured from rest."""

    ideal_mV: FloatArray
    soma_mV: FloatArray
    linear_with_curve_mV: FloatArray
    subunits_mV: FloatArray


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    """An efficiency is the ideal observer's mean squared error over the neuron's, on the same fresh trials."""

    test_trials: int
    efficiency: Estimate
    load: Load
    load_percentiles: dict[str, Load]
    inhibitory_share: float  # of the load at the synapses
    controls: dict[str, Estimate]
    standing: Inline[Standing]
    linear_efficiency: Estimate
    linear_with_curve_efficiency: Estimate  # with the curve fitted after the weights
    certainty: Inline[Calibration]
    spiking_trials: int
    prior: str  # the one that the weights and λ are for: frozen or channels
    exploration_nS_mV2: float
    sample: Sample
    limits: list[str]  # each names a setting that holds the efficiency down
    # With events: the linear neuron and its curve under this level's own noise, or through its real spikes.
    noisy_linear_efficiency: Omittable[Estimate] = None
    timing: Inline[Timing | None] = None  # if spikes come in, or are read out
    from_spikes: Inline[FromSpikes | None] = None
    _noisy_control_is_alive: bool = True

    @property
    def beats_noisy_control(self) -> bool | None:
        noisy = self.noisy_linear_efficiency
        if noisy is None or not self._noisy_control_is_alive:
            return None
        if not (self.efficiency.exceeds(noisy) or noisy.exceeds(self.efficiency)):
            return None
        return self.efficiency.value > noisy.value


@dataclass(frozen=True)
class Overall:
    learning: Learning
    constraints: Inline[Constraints]
    input: Input
    current_based: Calibration
    saturation: Omittable[Saturation]  # of a cell
    point_neuron: Omittable[PointNeuron] = None  # beside a cell whose steady potential is read


Outcome = Result[Parameters, AtLevel, Overall]


@dataclass(frozen=True)
class _Trials:
    """The test trials, and the answers of the controls, which have trials of their own to learn from."""

    stimuli: Stimuli
    controls: Controls
    answers_mV: dict[str, FloatArray]
    curve_afterwards_mV: FloatArray


@lru_cache(maxsize=1)  # A sweep asks for the same again and again.
def _draw(p: Parameters, seed: int) -> _Trials:
    controls = Controls.of(p, seed)
    stimuli = p.draw(p.test_trials, TaskContext(seed).rng(10))
    answers_mV = controls.answers_mV(stimuli.rates)
    return _Trials(stimuli, controls, answers_mV, controls.curve_afterwards(answers_mV["linear"]))


def _errors(stimuli: Stimuli, answer_mV: FloatArray) -> FloatArray:
    return (answer_mV[: len(stimuli.target_mV)] - stimuli.target_mV) ** 2


def _efficiency(stimuli: Stimuli, answer_mV: FloatArray) -> Estimate:
    return ratio_of_means(_errors(stimuli, stimuli.ideal_mV), _errors(stimuli, answer_mV))


def control_efficiencies(p: Parameters, seed: int) -> tuple[dict[str, Estimate], Estimate]:
    """Of the five controls, and of the weighted sum with a curve that is fitted afterwards."""
    trials = _draw(p, seed)
    found = {name: _efficiency(trials.stimuli, each) for name, each in trials.answers_mV.items()}
    return found, _efficiency(trials.stimuli, trials.curve_afterwards_mV)


def _calibration(p: Parameters, stimuli: Stimuli, answer_mV: FloatArray, claimed_mV2: FloatArray) -> Calibration:
    ideal = stimuli.ideal_variance_mV2
    calibrator = Calibrator(np.geomspace(ideal.min(), p.stimulus_sd_mV**2 * 1.01, 11))
    calibrator.add(answer_mV - stimuli.target_mV, claimed_mV2, ideal)
    return calibrator.result()


def _limits(p: Parameters, circuit: Circuit, stimuli: Stimuli, soma_mV: FloatArray) -> list[str]:
    """What holds the efficiency down, whatever the dendrites do."""
    limits = []
    rest_mV = circuit.rest_mV[0]
    for flag, reversal_mV, bound in (
        ("--inhibitory-mV", circuit.inhibitory_mV, np.maximum),
        ("--excitatory-mV", circuit.excitatory_mV, np.minimum),
    ):
        most = _efficiency(stimuli, bound(stimuli.ideal_mV, reversal_mV - rest_mV)).value
        if most < 1 - _NOTICED:
            limits.append(
                f"The reversal potential of {reversal_mV:.4g} mV ({flag}) keeps the soma, which rests at "
                f"{rest_mV:.1f} mV, from some of its targets: even an ideal observer would reach only {most:.2f}."
            )
    spiked = np.isnan(soma_mV)
    without_spikes = _efficiency(stimuli, np.where(spiked, stimuli.ideal_mV, soma_mV)).value
    if without_spikes > _efficiency(stimuli, np.nan_to_num(soma_mV)).value + _NOTICED:
        limits.append(
            f"Targets with a standard deviation of {p.stimulus_sd_mV:g} mV (the task's stimulus_sd_mV) make the "
            f"cell fire in {spiked.mean():.2%} of the trials. With those right, it would reach {without_spikes:.2f}."
        )
    return limits


def _found(
    p: Parameters, circuit: Circuit, neuron: Estimator, trials: _Trials, soma_mV: FloatArray, claimed_mV2: FloatArray
) -> AtLevel:
    """For the first of the test trials."""
    stimuli = trials.stimuli[: len(soma_mV)]
    shown = min(len(soma_mV), _SHOWN_TRIALS)
    own_mV = np.nan_to_num(soma_mV)  # A spike is no estimate, so the prior's counts.
    ideal, own = (_errors(stimuli, each) for each in (stimuli.ideal_mV, own_mV))
    errors = {name: _errors(stimuli, each) for name, each in trials.answers_mV.items()}
    controls = {name: ratio_of_means(ideal, each) for name, each in errors.items()}
    advantage = {name: difference_of_ratios(ideal, own, each) for name, each in errors.items()}
    visual, tactile = (neuron.weights_nS_s[0, 0][:, p.group == cue].any(1) for cue in range(2))
    sampled = stimuli.ideal_mV, soma_mV, trials.curve_afterwards_mV, trials.answers_mV["subunits"]
    load = Load.of(circuit, neuron.weights_nS_s, p.mean_rates, trials.stimuli.rates)
    return AtLevel(
        test_trials=len(soma_mV),
        efficiency=ratio_of_means(ideal, own),
        load=load,
        load_percentiles=load.percentiles,
        inhibitory_share=inhibitory_share(neuron.weights_nS_s, p.mean_rates),
        controls=controls,
        standing=Standing.of(advantage, mixes_cues=bool((visual & tactile).any())),
        linear_efficiency=controls["linear"],
        linear_with_curve_efficiency=_efficiency(stimuli, trials.curve_afterwards_mV),
        certainty=_calibration(p, stimuli, soma_mV, claimed_mV2),
        spiking_trials=int(np.isnan(soma_mV).sum()),
        prior="channels" if neuron.prior else "frozen",
        exploration_nS_mV2=neuron.exploration_nS_mV2,
        sample=Sample(*(each[:shown] for each in sampled)),
        limits=_limits(p, circuit, stimuli, soma_mV),
    )


def _test(report: TaskReport, name: str, p: Parameters, on: Preparation, neuron: Estimator, trials: _Trials) -> AtLevel:
    level = on.levels[name]
    soma, shortfall = neuron.affordable_responses(name, level, trials.stimuli.rates)
    stimuli = trials.stimuli[: len(soma.mean_mV)]
    if shortfall:
        report.fell_short(shortfall)
    claimed_mV2 = soma.variance_mV2(neuron.exploration_nS_mV2)
    found = _found(p, on.circuit, neuron, trials, soma.mean_mV - on.rest_mV - neuron.offset_mV, claimed_mV2)
    if not level.poisson:
        return found
    steady_mV = neuron.responses(Subject(level.level), stimuli.rates).mean_mV
    if len(steady_mV) < len(soma.mean_mV):
        raise budget.exceeded()
    noise_mV = np.nan_to_num(soma.mean_mV - steady_mV)
    noisy_mV = trials.controls.curve_afterwards(trials.answers_mV["linear"][: len(noise_mV)] + noise_mV)
    return replace(found, noisy_linear_efficiency=_efficiency(stimuli, noisy_mV))


def _timed(test: TimedTest, trials: _Trials, answers: Answers) -> AtLevel:
    own_mV = answers.from_rest_mV
    neuron = Estimator(answers.setting.weights_nS_s, np.nan, None)
    found = _found(test.p, test.on.circuit, neuron, trials, own_mV, np.nan * own_mV)
    curves = replace(found.certainty.calibration, actual_coverage=np.nan * found.certainty.calibration.actual_coverage)
    # A conductance that comes and goes claims no variance, and nor do spikes.
    return replace(
        found, certainty=Calibration(UNMEASURED, UNMEASURED, curves), timing=Timing.of(test.protocol, answers)
    )


def _test_by_spikes(test: TimedTest, name: str, trials: _Trials) -> AtLevel:
    found = test.by_spikes(name, lambda rates: trials.controls.neuron.potential_mV(rates)[:, 0])
    linear = found.least_squares
    if linear and linear.potentials:
        test.report.warn(linear.potentials.warnings(f"the {name} level with the least-squares sum injected"))
    return replace(
        _timed(test, trials, found.conductances),
        from_spikes=FromSpikes.of(trials.stimuli, found),
        noisy_linear_efficiency=_efficiency(trials.stimuli, linear.from_rest_mV) if linear else None,
        _noisy_control_is_alive=can_decide(linear.potentials if linear else None),
    )


def _tabulate(report: TaskReport, name: str, found: AtLevel) -> None:
    report.row("Efficiency", name, found.efficiency, "ideal 1")
    found.load.tabulate(report, name)
    report.row("Inhibition's share of the load", name, found.inhibitory_share)
    for control, names in CONTROLS.items():
        report.row(f"Control on the same trials: {names.label}", name, found.controls[control])
    report.row("Advantage over the subunits, paired", name, found.standing.advantage["subunits"], "above 0")
    sentences = [
        f"{name.capitalize()}: the efficiency is {found.efficiency.value:.2f}, at {found.load.words()}.",
        f"That {found.standing.words(found.controls)}.",
    ]
    if found.from_spikes:
        found.from_spikes.tabulate(report, name)
        sentences.append(found.from_spikes.words())
        if found.from_spikes.readout_ceiling.efficiency.value < found.efficiency.value:
            sentences.append(
                "That is no ceiling here: its search fell short, or a steady current suits this cell badly."
            )
    if noisy := found.noisy_linear_efficiency:
        how = "through the same cell's spikes" if found.from_spikes else "under the same noise"
        report.row(f"The least-squares sum and a curve, {how}", name, noisy)
        sentences.append(f"The controls have no noise; {how} the least-squares sum and a curve give {noisy.value:.2f}.")
    if found.timing:
        sentences.append(found.timing.words())
    else:
        found.certainty.tabulate(report, name)
        sentences.append(f"I{found.certainty.words()[1:]}.")
    report.summary.append(" ".join(sentences))
    if found.spiking_trials:
        report.notes.append(
            f"At the {name} level the cell spiked in {found.spiking_trials} of {found.test_trials} trials. "
            "Each counts as the answer of a neuron without input, and as not covered."
        )
    if found.prior == "channels":
        report.notes.append(
            f"The {name} level has its own weights and λ, which are fitted under the prior that its channels give."
        )


def _claims(report: TaskReport, found: AtLevel, control: Calibration) -> None:
    def against(id: str, words: str, wins: bool | None, rival: Estimate) -> None:
        why = if_measured("Its efficiency is {:.2f}, and the rival's {:.2f}.", found.efficiency, rival)
        report.claim(id, words, wins, False, "stricter", why=why)

    words = "It comes closer to the ideal observer than a weighted sum with an output curve"
    against("efficiency", words, found.standing.beats("linear", "curve"), found.controls["curve"])
    if found.noisy_linear_efficiency:
        words = "It does so against a least-squares sum that has its noise, or its spikes"
        against("efficiency_with_noise", words, found.beats_noisy_control, found.noisy_linear_efficiency)
    if spikes := found.from_spikes:
        words = "Its spikes tell more than those of the same cell with current synapses"
        against("efficiency_of_spikes", words, spikes.beats_current_synapses, spikes.current_synapses.efficiency)
    words = "Its conductance is the precision of its estimate"
    report.claim("calibration", words, found.certainty.is_right, control.is_right, "stricter", why=found.certainty.why)
    words = "It comes closer to the ideal observer than current-based subunits with its wiring"
    rival = found.controls["mixed_subunits" if found.standing.mixes_cues else "subunits"]
    against("efficiency_same_wiring", words, found.standing.beats_same_wiring, rival)


def _prepared(p: Parameters, context: TaskContext) -> Preparation:
    on = context.prepare(p, ("visual", "prior", "tactile"))
    if context.cell is None and context.constraints.inhibition == "soma":  # A cell's levels come with that site.
        circuit = on.circuit.with_somatic_site()
        return replace(on, circuit=circuit, levels={"theory": context.watched("theory", Subject(theory(circuit)))})
    return on


def _saturation(p: Parameters, on: Preparation, stimuli: Stimuli) -> Saturation:
    roles = on.cue_roles or on.roles
    sites = sorted({*roles["visual"], *roles["tactile"]})
    return Saturation.of(on.circuit, sites, p.stimulus_sd_mV**2 / stimuli.ideal_variance_mV2)


def run(p: Parameters, context: TaskContext, *, with_a_point_neuron: bool = True) -> Outcome:
    on = _prepared(p, context)
    constraints = context.constraints
    if is_searched(context.input, on.readout, context.learning, on.training):
        constraints = replace(constraints, objective="error")
    report = TaskReport(notes=list(filter(None, [constraints.note])))
    simulated_trials = on.simulated_trials or (BATCHED_TRIALS if context.input == "spikes" else None)
    if simulated_trials and "test_trials" not in p.model_fields_set:
        p = p.model_copy(update={"test_trials": simulated_trials})
        report.notes.append(
            f"Every trial is simulated, so this run has {p.test_trials}. As a task, it takes more test_trials."
        )
    if p.test_trials > MAX_TEST_TRIALS:
        p = p.model_copy(update={"test_trials": MAX_TEST_TRIALS})
        report.notes.append(f"This task runs at most {MAX_TEST_TRIALS:,} test trials.")
    trials = _draw(p, context.seed)
    levels = {}
    neurons: dict[bool, Estimator] = {}
    timed = TimedTest(p, on, context, trials.stimuli, report)
    for name, level in on.levels.items():
        if on.readout == "spikes":
            if not level.can_spike:
                continue
            levels[name] = _test_by_spikes(timed, name, trials)
        elif context.input == "spikes":
            levels[name] = _timed(timed, trials, timed.by_potential(level))
        else:
            prior = (
                on.channel_prior() if on.channel_prior and level.can_spike and context.learning == "optimum" else None
            )
            neuron = neurons[bool(prior)] = neurons.get(bool(prior)) or train(p, on, context, prior)
            levels[name] = _test(report, name, p, on, neuron, trials)
        _tabulate(report, name, levels[name])
    fixed_mV2 = np.full(p.test_trials, trials.controls.neuron.variance_mV2[0])
    control = _calibration(p, trials.stimuli, trials.answers_mV["linear"], fixed_mV2)
    control.tabulate(report, CONTROL)
    found = most_detailed(levels)
    timeless = ", and count every spike without noise" if found.timing else ""
    report.summary.append(f"The controls have no conductances{timeless}.")
    point = None
    if with_a_point_neuron and context.cell and not (found.timing or on.has_events):
        stimuli = trials.stimuli[: found.test_trials]
        point = point_neuron(p, on.circuit, found.load, context, stimuli.rates, partial(_efficiency, stimuli))
        point.tabulate(report)
        report.summary.append(point.words())
    report.summary.extend(found.limits)
    if any(each.low > 1 for each in found.controls.values()):
        report.notes.append(
            "A control beats the ideal observer, whose formula takes the tuning curves to sum to a constant. With "
            "these detectors and gains they do not, so every efficiency is too high. The comparisons still hold."
        )
    if found.standing.mixes_cues:
        report.notes.append("Both cues excite the same site, so it is the mixed subunits that have this cell's wiring.")
    _claims(report, found, control)
    saturation = _saturation(p, on, trials.stimuli) if context.cell else None
    roles = on.cue_roles or on.roles if context.cell else None
    for tolerance, followed in saturation.followed_by_tolerance.items() if saturation else ():
        report.row(f"Followed range of the frozen cell, within a factor of {tolerance}", "", followed)
    overall = Overall(context.learning, constraints, context.input, control, saturation, point)
    return Result(report, overall, levels, p, roles)
