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
from reduced_model.bench.network import ROLES, Angle, NetworkParameters, train_network
from reduced_model.bench.preparation import Preparation, Repeats
from reduced_model.bench.result import Account, Result, trend
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import Drive, Level, NoisePlace, Schedule, spiking_trials
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks import reliability
from reduced_model.tasks.orientation import CONDITIONS

TouchRate = Annotated[float, Field(ge=0.1, le=100)]
PSP_MS = 8
_LEAD_IN_MS = 100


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

    psp_cv: Estimate
    psp_sd_mV: Estimate
    potential_sd_mV: Estimate


@dataclass(frozen=True)
class Shift:
    """How the bimodal response moves when the visual cue gets noisier."""

    gap_to_tactile_change_mV: Estimate
    visual_pull_change: Estimate


@dataclass(frozen=True)
class AtLevel:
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


Outcome = Result[Parameters, AtLevel, Overall]


def _touches(p: Parameters, on: Preparation, level: Level, rate: float, peak_nS: float, seed: int) -> FloatArray:
    """Potentials before and after each touch [train, touch, 2]; NaN for a train with a spike."""
    since_ms = np.arange(p.touch_train_ms + _LEAD_IN_MS + PSP_MS + 1)
    period_ms = round(1000 / rate)
    onsets = np.arange(_LEAD_IN_MS % period_ms, len(since_ms) - PSP_MS, period_ms)
    kernel = peak_nS * on.gain * np.exp(-since_ms / p.touch_decay_ms)
    conductance = np.convolve(np.isin(since_ms, onsets), kernel)[: len(since_ms)]
    sites = (on.shares("visual") + on.shares("tactile")) / 2
    train = on.circuit.towards(on.rest_mV + p.touch_above_rest_mV, conductance[:, None] * sites)
    noise = on.noise(p.noise_nS_mV2, p.noise_place, seed)
    traces = level.trace(Schedule.of(Drive.join([train] * p.touch_trains), 1.0, p.dt_ms, noise=noise))
    traces[spiking_trials(level, traces)] = np.nan
    times_ms = onsets[onsets >= _LEAD_IN_MS, None] + np.array([0, PSP_MS])
    return traces[:, np.rint(times_ms / p.dt_ms).astype(int)]


def _psp_cv(touches: FloatArray) -> float:
    amplitude = touches[..., 1] - touches[..., 0]
    return amplitude.std() / abs(amplitude.mean())


_MEASURES = {
    "psp_cv": ("CV of the PSP", _psp_cv),
    "psp_sd_mV": ("SD of the PSP, mV", lambda touches: np.diff(touches).std()),
    "potential_sd_mV": ("SD of the potential it reaches, mV", lambda touches: touches[..., 1].std()),
}


def _variability(account: Account, p: Parameters, on: Preparation, name: str, seed: int) -> dict[str, Variability]:
    (slow, fast), (weak, strong) = p.touch_rates_per_s, p.touch_peaks_nS
    base, *changed = (
        _touches(p, on, on.levels[name], rate, peak, seed)
        for rate, peak in ((slow, weak), (fast, weak), (slow, strong))
    )
    values = {}
    for cause, other in zip(("rate", "amplitude"), changed, strict=True):
        quiet = ~np.isnan(base[:, 0, 0] + other[:, 0, 0])
        account.flag_spikes(name, int((~quiet).sum()), len(quiet), f"trains of the {cause} comparison")
        changes = {}
        for key, (label, measure) in _MEASURES.items():
            changes[key] = statistics.bootstrap(
                lambda a, b, measure=measure: measure(b) - measure(a), base[quiet], other[quiet], seed=seed
            )
            known = "below 0" if key != "psp_sd_mV" or cause == "rate" else ""
            account.row(f"(i) Higher {cause}: change in {label}", name, changes[key], known)
        values[cause] = Variability(**changes)
        account.summary.append(
            f"(i) {name.capitalize()}: with stimulus {cause}, the PSP's CV {trend(values[cause].psp_cv)}, and the "
            f"spread of the potential that it reaches {trend(values[cause].potential_sd_mV)}."
        )
    return values


def _two_phases(account: Account, p: Parameters, bench: Workbench) -> dict[str, WeightChange]:
    """Weight changes before and after the mean potential first matches the teacher's."""
    on = reliability.prepare(p.learning, bench)
    lesson = reliability.Lesson(p.learning, on, p.learning.input_sd_per_s, bench.rng(5))
    rates, targets_mV = lesson.trials(2000)
    changes = []
    for _ in range(4 * p.repeats):
        history = lesson.as_in_the_paper()[1]
        means = np.array([lesson.learner.circuit.posterior(drive_from(w, rates)).mean_mV.mean() for w in history])
        matched = np.flatnonzero(np.abs(means - targets_mV.mean()) < p.mean_matched_mV)
        if len(matched):
            changes.append(np.diff(history[[0, matched[0], -1]].sum((1, 3, 4)), axis=0))
    if len(changes) < 4 * p.repeats:
        account.notes.append(f"(ii) In {4 * p.repeats - len(changes)} runs the mean never matched; they are left out.")
    phases = {}
    for phase, label, known in ((0, "before", "opposite signs"), (1, "after", "the same sign")):
        both = [statistics.mean(np.reshape(changes, (-1, 2, 2))[:, phase, kind]) for kind in (0, 1)]
        phases[label] = WeightChange(*both)
        for kind, change in zip("EI", both, strict=True):
            account.row(f"(ii) Change of W^{kind} {label} the mean matches, nS·s", "", change, known)
        account.summary.append(
            f"(ii) {label.capitalize()} the mean matches, excitation {trend(both[0])} and inhibition {trend(both[1])}."
        )
    return phases


def _noisier_cue(account: Account, p: Parameters, on: Preparation, seed: int) -> tuple[Estimate, dict[str, Shift]]:
    """Pairs of networks that differ only in the visual noise during training."""
    variants = p.of_network(), p.of_network().model_copy(update={"visual_sd_deg": p.noisier_visual_sd_deg})
    pairs = [[train_network(each, on, seed, k) for each in variants] for k in track(range(p.repeats), "Retraining")]
    totals = np.array([[network.total_weight_nS_s("visual") for network in pair] for pair in pairs])
    shrink = statistics.mean(100 * (totals[:, 1] / totals[:, 0] - 1))
    account.row("(iii) Noisier visual cue: change of its weights, %", "", shrink, "below 0")
    account.summary.append(f"(iii) When the visual cue gets noisier, its total weight {trend(shrink)}.")
    cues = np.array([p.conflict_cues_deg, p.conflict_cues_deg[::-1]]).T
    rates = np.vstack([p.rates(cues[0], cues[1], *intensities) for intensities in CONDITIONS.values()])
    drive = Drive.join([Drive.join([network.drive(rates) for network in pair]) for pair in pairs])
    shifts = {}
    for name, level in on.levels.items():
        # [pair, training, condition, each way round and each neuron]
        responses = level.steady(drive).mean_mV.reshape(p.repeats, 2, 3, -1)
        both, visual, tactile = np.moveaxis(responses, 2, 0)
        gap_mV = np.abs(both - tactile).mean(-1)
        pull = gap_mV / np.abs(visual - tactile).mean(-1)
        quiet = ~np.isnan(responses).any((1, 2, 3))
        account.flag_spikes(name, int((~quiet).sum()), p.repeats, "retrained pairs")
        absolute, relative = (statistics.mean(np.diff(measure)[quiet, 0]) for measure in (gap_mV, pull))
        shifts[name] = Shift(absolute, relative)
        account.row("(iii) Change of gap between the bimodal and the tactile response, mV", name, absolute, "below 0")
        account.row("(iii) Change of that gap over the gap between the two cues", name, relative, "below 0")
        account.summary.append(
            f"(iii) {name.capitalize()}: the gap between the bimodal and the tactile response {trend(absolute)}; "
            f"relative to the gap between the two cues it {trend(relative)}."
        )
    return shrink, shifts


def run(p: Parameters, bench: Workbench) -> Outcome:
    account, on = Account(), bench.prepare(p, ROLES)
    reliability.prepare(p.learning, bench)  # Refuses before the long steps, if it will refuse.
    variability = {name: _variability(account, p, on, name, bench.seed) for name in on.levels}
    phases = _two_phases(account, p, bench)
    shrink, shifts = _noisier_cue(account, p, on, bench.seed)
    overall, levels = Overall(phases, shrink), {name: AtLevel(variability[name], shifts[name]) for name in on.levels}
    if bench.cell:
        account.notes.append("(ii) is about weights, which are learned on the cell's couplings; no level enters it.")
    return Result(account, overall, levels, p, bench.cell_roles)
