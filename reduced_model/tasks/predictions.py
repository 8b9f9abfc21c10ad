"""The three predictions of the paper's Discussion, as effect sizes with intervals.

The paper states them in words, so the protocols are ours.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from dendrobayes_support import statistics
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline
from dendrobayes_support.settings import Positive
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import CurrentBased
from reduced_model.compartments.schedule import NoisePlace, Schedule
from reduced_model.learning.linear import delta_rule
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks import reliability
from reduced_model.tasks.orientation.choices import CONDITIONS
from reduced_model.tasks.orientation.network import ROLES, Angle, NetworkParameters, train_control, train_network
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import Preparation, Repeats
from reduced_model.tasks.shared.reading import A_PRIOR_INPUT, ALWAYS, STEADY_STATES, Reads, never
from reduced_model.tasks.shared.result import (
    CONTROL,
    AtAnyLevel,
    Result,
    TaskReport,
    falls,
    if_measured,
    most_detailed,
    trend,
)
from reduced_model.tasks.shared.subject import Subject

TouchRate = Annotated[float, Field(ge=0.1, le=100)]
PSP_MS = 8
_LEAD_IN_MS = 100
_BATCH = 100
_MOST_LINEAR_TRIALS = 1_000_000


class Parameters(NetworkParameters):
    touch_rates_per_s: tuple[TouchRate, TouchRate] = (10.0, 50.0)
    touch_peaks_nS: tuple[Positive, Positive] = (3.0, 12.0)
    touch_above_rest_mV: Positive = 15.0
    touch_decay_ms: Positive = 20.0
    touch_train_ms: Annotated[int, Field(ge=200, le=100_000)] = 1000
    touch_trains: Annotated[int, Field(ge=5, le=1000)] = 12
    dt_ms: Annotated[float, Field(gt=0, le=1)] = 0.2
    noise_nS_mV2: Positive = 10.0
    noise_place: NoisePlace = "soma"
    mean_matched_mV: Positive = 1.0
    learning: reliability.Parameters = reliability.Parameters()
    noisier_visual_sd_deg: Positive = 45.0
    conflict_cues_deg: tuple[Angle, Angle] = (65.0, 25.0)
    repeats: Repeats = 5


@dataclass(frozen=True)
class Variability:
    """How each measure changes with a stronger stimulus."""

    cumulative_psp_cv: Estimate  # of the potential reached, measured from rest: the paper's claim
    psp_cv: Estimate  # of the jump alone
    psp_sd_mV: Estimate
    potential_sd_mV: Estimate


@dataclass(frozen=True)
class Shift:
    """How the bimodal response moves when the visual cue gets noisier."""

    gap_to_tactile_change_mV: Estimate
    visual_pull_change: Estimate


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    variability: dict[str, Variability]  # by cause: rate and amplitude
    shift: Inline[Shift]


@dataclass(frozen=True)
class WeightChange:
    excitatory: Estimate
    inhibitory: Estimate


@dataclass(frozen=True)
class Overall:
    weight_phases: dict[str, WeightChange]  # before and after the mean matches
    visual_weight_change_percent: Estimate
    current_based: AtLevel
    current_based_weight_phases: dict[str, WeightChange]


Outcome = Result[Parameters, AtLevel, Overall]
_OF_THE_SWEEP = ("sweep_sd_per_s", "converge_trials", "converge_learning_rates", "test_trials", "trial_ms")
READS = Reads(
    {"training": ALWAYS, **A_PRIOR_INPUT, **STEADY_STATES},
    {f"learning.{name}": never("Only the task reliability reads it.") for name in (*_OF_THE_SWEEP, "capacitance_pF")},
    reliability.READS.refusals,
)


def _touch(p: Parameters, on: Preparation, conductance_nS: FloatArray) -> Drive:
    sites = (on.shares("visual") + on.shares("tactile")) / 2
    return on.circuit.towards(on.rest_mV + p.touch_above_rest_mV, on.gain * conductance_nS[:, None] * sites)


def _touches(p: Parameters, on: Preparation, level: Subject, rate: float, peak_nS: float, seed: int) -> FloatArray:
    """Potentials from rest, before and after each touch [train, touch, 2]; NaN for a train with a spike."""
    since_ms = np.arange(p.touch_train_ms + _LEAD_IN_MS + PSP_MS + 1)
    period_ms = round(1000 / rate)
    onsets = np.arange(_LEAD_IN_MS % period_ms, len(since_ms) - PSP_MS, period_ms)
    kernel = peak_nS * np.exp(-since_ms / p.touch_decay_ms)
    conductance = np.convolve(np.isin(since_ms, onsets), kernel)[: len(since_ms)]
    train = _touch(p, on, conductance)
    noise = on.noise(p.noise_nS_mV2, p.noise_place, seed)
    traces = level.record(Schedule.of(Drive.join([train] * p.touch_trains), 1.0, p.dt_ms, noise=noise)).quiet_soma_mV
    times_ms = onsets[onsets >= _LEAD_IN_MS, None] + np.array([0, PSP_MS])
    return traces[:, np.rint(times_ms / p.dt_ms).astype(int)] - on.rest_mV


def _psp_cv(touches: FloatArray) -> float:
    amplitude = touches[..., 1] - touches[..., 0]
    return amplitude.std() / abs(amplitude.mean())


_MEASURES = {
    "cumulative_psp_cv": (
        "CV of the cumulative PSP",
        lambda touches: touches[..., 1].std() / abs(touches[..., 1].mean()),
    ),
    "psp_cv": ("CV of the jump alone", _psp_cv),
    "psp_sd_mV": ("SD of the jump, mV", lambda touches: np.diff(touches).std()),
    "potential_sd_mV": ("SD of the potential it reaches, mV", lambda touches: touches[..., 1].std()),
}


def _variability(
    report: TaskReport, p: Parameters, on: Preparation, name: str, level: Subject, seed: int
) -> dict[str, Variability]:
    (slow, fast) = p.touch_rates_per_s
    (weak, strong) = p.touch_peaks_nS
    base, *changed = (
        _touches(p, on, level, rate, peak, seed) for rate, peak in ((slow, weak), (fast, weak), (slow, strong))
    )
    values = {}
    for cause, other in zip(("rate", "amplitude"), changed, strict=True):
        quiet = ~np.isnan(base[:, 0, 0] + other[:, 0, 0])
        report.flag_spikes(name, int((~quiet).sum()), len(quiet), f"trains of the {cause} comparison")
        changes = {}
        for key, (label, measure) in _MEASURES.items():
            changes[key] = statistics.bootstrap(
                lambda a, b, measure=measure: measure(b) - measure(a), base[quiet], other[quiet], seed=seed
            )
            known = "" if key.startswith("psp") else "below 0"
            report.row(f"(i) Higher {cause}: change in {label}", name, changes[key], known)
        values[cause] = Variability(**changes)
        report.summary.append(
            f"(i) {name.capitalize()}: with stimulus {cause}, the cumulative PSP's CV "
            f"{trend(values[cause].cumulative_psp_cv)}, and its spread {trend(values[cause].potential_sd_mV)}. "
            f"The CV of the jump alone {trend(values[cause].psp_cv)}."
        )
    return values


def _linear_history(problem: reliability.LearningProblem, rates: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A current-based neuron with the same first weights: those over time [time, E/I], and its mean potential."""
    on = problem.on
    rest_nS = problem.on.circuit.input_conductance_nS
    force_mV = np.array([on.circuit.excitatory_mV, on.circuit.inhibitory_mV]) - on.rest_mV
    training_rates, targets_mV = problem.trials(min(problem.p.trials, _MOST_LINEAR_TRIALS) // _BATCH * _BATCH)
    above_mV = (targets_mV - on.rest_mV).reshape(-1, _BATCH)
    history = delta_rule(problem.initial[0].sum(1) / rest_nS, force_mV, training_rates.reshape(-1, _BATCH, 2), above_mV)
    return history.sum(-1) * rest_nS, on.rest_mV + history @ rates.mean(0) @ force_mV


def _conductance_history(problem: reliability.LearningProblem, rates: FloatArray) -> tuple[FloatArray, FloatArray]:
    history = problem.as_in_the_paper()[1]
    means = [problem.learner.circuit.posterior(drive_from(weights, rates)).mean_mV.mean() for weights in history]
    return history.sum((1, 3, 4)), np.array(means)


def _two_phases(report: TaskReport, p: Parameters, context: TaskContext, control: bool) -> dict[str, WeightChange]:
    """Weight changes before and after the mean potential first matches the teacher's."""
    on = context.prepare(p.learning, reliability.ROLES)
    problem = reliability.LearningProblem(p.learning, on, p.learning.input_sd_per_s, context.rng(5))
    rates, targets_mV = problem.trials(2000)
    changes = []
    who = "(ii) Current-based:" if control else "(ii)"
    for _ in range(4 * p.repeats):
        history, means = (_linear_history if control else _conductance_history)(problem, rates)
        matched = np.flatnonzero(np.abs(means - targets_mV.mean()) < p.mean_matched_mV)
        if len(matched):
            changes.append(np.diff(history[[0, matched[0], -1]], axis=0))
    if len(changes) < 4 * p.repeats:
        report.notes.append(f"{who} In {4 * p.repeats - len(changes)} runs the mean never matched; they are left out.")
    phases = {}
    for phase, label, known in ((0, "before", "opposite signs"), (1, "after", "the same sign")):
        both = [statistics.mean(np.reshape(changes, (-1, 2, 2))[:, phase, kind]) for kind in (0, 1)]
        phases[label] = WeightChange(*both)
        for kind, change in zip("EI", both, strict=True):
            report.row(f"{who} Change of W^{kind} {label} the mean matches, nS·s", "", change, known)
        report.summary.append(
            f"{who} {label.capitalize()} the mean matches, excitation {trend(both[0])} and inhibition {trend(both[1])}."
        )
    return phases


def _apart_then_together(phases: dict[str, WeightChange]) -> bool | None:
    ends = np.array(
        [[(each.low, each.high) for each in (phase.excitatory, phase.inhibitory)] for phase in phases.values()]
    )
    before, after = np.sign(ends).mean(-1).round().prod(-1)
    return bool(before < 0 < after) if np.isfinite(ends).all() else None


def _shift(report: TaskReport, name: str, responses_mV: FloatArray) -> Shift:
    """From responses [pair, training, condition and each way round, neuron]."""
    both, visual, tactile = np.moveaxis(responses_mV.reshape(len(responses_mV), 2, 3, -1), 2, 0)
    gap_mV = np.abs(both - tactile).mean(-1)
    influence = gap_mV / np.abs(visual - tactile).mean(-1)
    quiet = ~np.isnan(responses_mV).any((1, 2, 3))
    report.flag_spikes(name, int((~quiet).sum()), len(responses_mV), "retrained pairs")
    absolute, relative = (statistics.mean(np.diff(measure)[quiet, 0]) for measure in (gap_mV, influence))
    report.row("(iii) Change of gap between the bimodal and the tactile response, mV", name, absolute, "below 0")
    report.row("(iii) Change of that gap over the gap between the two cues", name, relative, "below 0")
    report.summary.append(
        f"(iii) {name.capitalize()}: the gap between the bimodal and the tactile response {trend(absolute)}; "
        f"relative to the gap between the two cues it {trend(relative)}."
    )
    return Shift(absolute, relative)


def _noisier_cue(report: TaskReport, p: Parameters, on: Preparation, seed: int) -> tuple[Estimate, dict[str, Shift]]:
    """Pairs of networks that differ only in the visual noise during training."""
    variants = p.of_network(), p.of_network().model_copy(update={"visual_sd_deg": p.noisier_visual_sd_deg})
    pairs = [[train_network(each, on, seed, k) for each in variants] for k in track(range(p.repeats), "Retraining")]
    totals = np.array([[network.total_weight_nS_s("visual") for network in pair] for pair in pairs])
    shrink = statistics.mean(100 * (totals[:, 1] / totals[:, 0] - 1))
    report.row("(iii) Noisier visual cue: change of its weights, %", "", shrink, "below 0")
    report.summary.append(f"(iii) When the visual cue gets noisier, its total weight {trend(shrink)}.")
    cues = np.array([p.conflict_cues_deg, p.conflict_cues_deg[::-1]]).T
    rates = np.vstack([p.rates(cues[0], cues[1], *intensities) for intensities in CONDITIONS.values()])
    drive = Drive.join([Drive.join([network.drive(rates) for network in pair]) for pair in pairs])
    shifts = {name: _shift(report, name, level.steady(drive).mean_mV) for name, level in on.levels.items()}
    linear = [[train_control(each, on, seed, k).potential_mV(rates) for each in variants] for k in range(p.repeats)]
    return shrink, shifts | {CONTROL: _shift(report, CONTROL, np.array(linear))}


def _judge(report: TaskReport, found: AtLevel, control: AtLevel) -> None:
    for cause in found.variability:
        own = found.variability[cause]
        linear = control.variability[cause]
        words = f"(i) The cumulative PSP's CV falls with stimulus {cause}"
        why = if_measured("With a stronger stimulus it changes by {:+z.2f}.", own.cumulative_psp_cv)
        report.claim(f"cv_{cause}", words, falls(own.cumulative_psp_cv), falls(linear.cumulative_psp_cv), why=why)
        words = f"(i) The spread of the potential that it reaches falls with stimulus {cause}"
        why = if_measured("With a stronger stimulus it changes by {:+z.2f} mV.", own.potential_sd_mV)
        report.claim(f"spread_{cause}", words, falls(own.potential_sd_mV), falls(linear.potential_sd_mV), why=why)
    words = "(iii) A noisier cue loses its influence on the bimodal response"
    change_mV = found.shift.gap_to_tactile_change_mV
    why = if_measured("Its distance from the response to the other cue changes by {:+z.1f} mV.", change_mV)
    report.claim("noisier_cue", words, falls(change_mV), falls(control.shift.gap_to_tactile_change_mV), why=why)


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ROLES)
    linear = CurrentBased.matched(on.circuit, _touch(p, on, np.array([p.touch_peaks_nS[0]])))
    subjects: dict[str, Subject] = {**on.levels, CONTROL: context.watched(CONTROL, Subject(linear))}
    variability = {name: _variability(report, p, on, name, level, context.seed) for name, level in subjects.items()}
    phases, linear_phases = (_two_phases(report, p, context, control) for control in (False, True))
    shrink, shifts = _noisier_cue(report, p, on, context.seed)
    levels = {name: AtLevel(variability[name], shifts[name]) for name in subjects}
    control = levels.pop(CONTROL)
    _judge(report, most_detailed(levels), control)
    words = "(ii) Excitation and inhibition first move apart, then together"
    first, then = (
        f"excitation {trend(each.excitatory)} and inhibition {trend(each.inhibitory)}" for each in phases.values()
    )
    why = f"First {first}, and then {then}."
    report.claim("phases", words, _apart_then_together(phases), _apart_then_together(linear_phases), why=why)
    if context.cell:
        report.notes.append("(ii) is about weights, which are learned on the cell's couplings; no level enters it.")
    return Result(report, Overall(phases, shrink, control, linear_phases), levels, p, context.cell_roles)
