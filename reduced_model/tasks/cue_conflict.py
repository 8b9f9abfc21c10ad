"""A weak cue for the preferred feature, then a reliable cue against it.

The paper gives the timing but no conductances, so those defaults are ours.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from dendrobayes_support import statistics
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Inline
from dendrobayes_support.settings import Positive, Potential
from dendrobayes_support.statistics import Estimate, Histogram
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import CurrentBased
from reduced_model.compartments.schedule import Noise, NoisePlace, Schedule
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import NeuronParameters, Repeats
from reduced_model.tasks.shared.reading import STEADY_STATES, Reads
from reduced_model.tasks.shared.result import CONTROL, AtAnyLevel, Result, TaskReport, if_measured, most_detailed
from reduced_model.tasks.shared.subject import Subject

EPOCHS = ("no cue", "weak cue", "both cues")


class Parameters(NeuronParameters):
    weak_nS: Positive = 3.0
    weak_above_rest_mV: Positive = 20.0
    reliable_nS: Positive = 12.0
    reliable_above_rest_mV: Potential = -2.0
    weak_onset_ms: Positive = 400.0
    reliable_onset_ms: Positive = 1200.0
    duration_ms: Positive = 2250.0
    settle_ms: Positive = 50.0
    dt_ms: Positive = 0.2
    noise_nS_mV2: Positive = 10.0
    noise_place: NoisePlace = "soma"
    trials: Repeats = 10

    @property
    def edges_ms(self) -> FloatArray:
        return np.array([0, self.weak_onset_ms, self.reliable_onset_ms, self.duration_ms])

    @model_validator(mode="after")
    def _room_to_sample(self) -> Self:
        if np.diff(self.edges_ms).min() < self.settle_ms + 10 * self.dt_ms:
            raise ValueError(
                "weak_onset_ms, reliable_onset_ms and duration_ms must rise by more than settle_ms + 10 dt_ms each"
            )
        return self


@dataclass(frozen=True)
class Epoch:
    mean_mV: Estimate
    variance_mV2: Estimate


@dataclass(frozen=True)
class Alone:
    """One cue without the other, for as long as both last together."""

    moments: Inline[Epoch]
    histogram: Histogram


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    epochs: dict[str, Epoch]
    share_signalling_present: Estimate
    histogram: Histogram  # with both cues
    trace_mV: FloatArray
    spiking_trials: int
    alone: dict[str, Alone]  # weak and reliable
    conductance_nS: dict[str, float]  # by condition

    @property
    def answers_rightly(self) -> bool | None:
        share = self.share_signalling_present
        return bool(share.high < 0.5) if np.isfinite(share.high) else None

    def narrows(self, *steps: tuple[Epoch, Epoch]) -> bool | None:
        gaps = [before.variance_mV2.low - after.variance_mV2.high for before, after in steps]
        return bool(min(gaps) > 0) if np.isfinite(gaps).all() else None

    @property
    def each_cue_narrows(self) -> bool | None:
        return self.narrows(*pairwise(self.epochs.values()))

    @property
    def single_cues_narrow(self) -> bool | None:
        return self.narrows(*((self.epochs[EPOCHS[0]], alone.moments) for alone in self.alone.values()))


@dataclass(frozen=True)
class Belief:
    """The posterior, by epoch."""

    mean_mV: FloatArray
    conductance_nS: FloatArray
    variance_mV2: FloatArray


@dataclass(frozen=True)
class Reversals:
    excitatory: float
    inhibitory: float


@dataclass(frozen=True)
class Overall:
    current_based: AtLevel
    edges_ms: FloatArray
    threshold_mV: float
    posterior: Belief
    reversals_mV: Reversals
    reliability_ratio: float  # of the reliable cue's conductance to the weak one's, at the synapses
    reliability_ratio_at_soma: float
    posterior_share_signalling_present: float  # what the theory itself predicts with these couplings


Outcome = Result[Parameters, AtLevel, Overall]
READS = Reads(STEADY_STATES)


def _moments(window: FloatArray) -> Epoch:
    mean = statistics.mean(window.mean(1))
    return Epoch(mean, statistics.mean(((window - mean.value) ** 2).mean(1)))


def _alone(p: Parameters, level: Subject, cue: Drive, noise: Noise | None) -> Alone:
    schedule = Schedule.of(Drive.join([cue[None]] * p.trials), np.diff(p.edges_ms)[-1], p.dt_ms, noise=noise)
    found = level.record(schedule)
    window = found.soma_mV[:, schedule.time_ms > p.settle_ms][~found.has_spiked]
    return Alone(_moments(window), Histogram.of(window, 40))


def _sample(p: Parameters, level: Subject, schedule: Schedule, cues: dict[str, Drive], threshold_mV: float) -> AtLevel:
    """Statistics by epoch. Trials are the independent samples behind each interval."""
    found = level.record(schedule)
    traces = found.soma_mV
    time = schedule.time_ms
    spiked = found.has_spiked
    epochs = {}
    for label, start, stop in zip(EPOCHS, p.edges_ms, p.edges_ms[1:], strict=False):
        window = traces[:, (time > start + p.settle_ms) & (time <= stop)][~spiked]
        epochs[label] = _moments(window)
    return AtLevel(
        epochs,
        statistics.mean((window > threshold_mV).mean(1)),
        Histogram.of(window, 40),
        traces[0, :: max(len(time) // 1000, 1)].round(3),
        int(spiked.sum()),
        {name: _alone(p, level, cues[name], schedule.noise) for name in ("weak", "reliable")},
        dict(zip(cues, level.steady(Drive.join(list(cues.values()))).conductance_nS, strict=True)),
    )


def _tabulate(report: TaskReport, name: str, found: AtLevel, belief: Belief, trials: int) -> None:
    for k, (label, epoch) in enumerate(found.epochs.items()):
        report.row(f"Mean, {label}, mV", name, epoch.mean_mV, f"posterior {belief.mean_mV[k]:.2f}")
        report.row(f"Variance, {label}, mV²", name, epoch.variance_mV2, f"posterior {belief.variance_mV2[k]:.3g}")
    for cue, alone in found.alone.items():
        report.row(f"Mean, {cue} cue alone, mV", name, alone.moments.mean_mV)
        report.row(f"Variance, {cue} cue alone, mV²", name, alone.moments.variance_mV2, "below that with no cue")
    present = found.share_signalling_present
    report.row("Share of time signalling the weak cue's answer", name, present, "near 0")
    report.flag_spikes(name, found.spiking_trials, trials)
    if np.isfinite(present.value):
        ratio = found.epochs[EPOCHS[-1]].variance_mV2.value / belief.variance_mV2[-1]
        report.summary.append(
            f"{name.capitalize()}: with both cues the neuron gives the weak cue's (wrong) answer "
            f"{present.value:.0%} of the time; its variance is {ratio:.2f} times λ/ḡ."
        )


def _judge(report: TaskReport, found: AtLevel, control: AtLevel) -> None:
    words = "A reliable cue overrules a weak one"
    wrong_percent = 100 * found.share_signalling_present.value
    why = if_measured("With both, it sides with the weak cue {:.0f} % of the time.", wrong_percent)
    report.claim("overrules", words, found.answers_rightly, control.answers_rightly, why=why)
    words = "Each cue lowers the variance, even an opposing one"
    variances_mV2 = [each.variance_mV2 for each in found.epochs.values()]
    why = if_measured("It is {:.2f} mV² with no cue, {:.2f} with the weak one and {:.2f} with both.", *variances_mV2)
    report.claim("narrows", words, found.each_cue_narrows, control.each_cue_narrows, why=why)
    words = "Either cue alone lowers it too"
    alone_mV2 = [each.moments.variance_mV2 for each in found.alone.values()]
    why = if_measured("It is {:.2f} mV² with the weak cue, and {:.2f} with the reliable one.", *alone_mV2)
    report.claim("single_cues", words, found.single_cues_narrow, control.single_cues_narrow, why=why)


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ("visual", "tactile"))
    circuit = on.circuit
    weak = circuit.towards(on.rest_mV + p.weak_above_rest_mV, p.weak_nS * on.gain * on.shares("visual"))
    reliable = circuit.towards(on.rest_mV + p.reliable_above_rest_mV, p.reliable_nS * on.gain * on.shares("tactile"))
    epochs = Drive.join([weak.times(0), weak, weak + reliable])
    posterior = circuit.posterior(epochs)
    belief = Belief(posterior.mean_mV, posterior.conductance_nS, posterior.variance_mV2(p.noise_nS_mV2 * on.gain))
    # Halfway to the weak cue's response, so that this cue alone signals "present".
    threshold_mV = posterior.mean_mV[:2].mean()
    noise = on.noise(p.noise_nS_mV2, p.noise_place, context.seed)
    schedule = Schedule.of(Drive.join([epochs] * p.trials), np.diff(p.edges_ms), p.dt_ms, noise=noise)
    control = context.watched(CONTROL, Subject(CurrentBased.matched(circuit, Drive.join([weak, reliable]))))
    cues = {"none": weak.times(0), "weak": weak, "reliable": reliable, "both": weak + reliable}
    levels = {name: _sample(p, level, schedule, cues, threshold_mV) for name, level in on.levels.items()}
    linear = _sample(p, control, schedule, cues, threshold_mV)
    for name, found in {**levels, CONTROL: linear}.items():
        _tabulate(report, name, found, belief, p.trials)
    seen_nS = circuit.posterior(Drive.join([weak, reliable])).conductance_nS - circuit.input_conductance_nS
    given = p.reliable_nS / p.weak_nS
    at_soma = seen_nS[1] / seen_nS[0]
    predicted = ndtr((belief.mean_mV[-1] - threshold_mV) / np.sqrt(belief.variance_mV2[-1]))
    report.row("Reliable / weak conductance, as it reaches the soma", "", at_soma, f"given {given:.3g}")
    report.row("Share of wrong answers that the posterior predicts", "", predicted)
    if predicted > 0.5:
        report.summary.append(
            f"The cues' reliabilities of {given:.3g}:1 reach the soma as {at_soma:.3g}:1. "
            f"So the posterior itself gives the wrong answer {predicted:.0%} of the time. "
            "That is the couplings' doing, and no departure from the theory."
        )
    _judge(report, most_detailed(levels), linear)
    reversals = Reversals(circuit.excitatory_mV, circuit.inhibitory_mV)
    overall = Overall(linear, p.edges_ms, threshold_mV, belief, reversals, given, at_soma, predicted)
    return Result(report, overall, levels, p, context.cell_roles)
