"""A stimulus pulls the soma to one potential, wherever the background had left it."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.settings import Fraction, Positive
from dendrobayes_support.statistics import Estimate, bootstrap
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import current_driven
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.recording import of_somata
from reduced_model.compartments.schedule import Noise, NoisePlace, Schedule
from reduced_model.tasks.orientation.network import ROLES, Angle, NetworkParameters
from reduced_model.tasks.orientation.trained import control_for, network_for
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.reading import (
    THE_NETWORK,
    Reads,
)
from reduced_model.tasks.shared.result import CONTROL, AtAnyLevel, Result, TaskReport, if_measured, most_detailed

_NO_SLOPE = 0.01


class Parameters(NetworkParameters):
    trials: Annotated[int, Field(ge=5, le=10_000)] = 40
    background_deg: Angle = 35.0
    background_sd_deg: Positive = 15.0
    stimulus_deg: Angle = 44.0
    contrast: Fraction = 0.88
    onset_ms: Positive = 100.0
    duration_ms: Positive = 300.0
    dt_ms: Positive = 0.2
    noise_nS_mV2: Positive = 100.0
    noise_place: NoisePlace = "soma"

    @model_validator(mode="after")
    def _onset_inside(self) -> Self:
        if not self.dt_ms <= self.onset_ms <= self.duration_ms - self.dt_ms:
            raise ValueError("onset_ms must lie at least dt_ms inside duration_ms")
        return self


@dataclass(frozen=True)
class Responses:
    spread_before_mV: Estimate
    spread_after_mV: Estimate
    psp_slope: Estimate
    before_mV: FloatArray
    after_mV: FloatArray
    traces_mV: FloatArray
    spiking_trials: int


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    # As the authors ran it, the stimulus takes the place of most of the background.
    noise_free: Responses
    noisy: Responses
    on_top: Responses  # It adds to an unchanged background, without noise.


@dataclass(frozen=True)
class Overall:
    time_ms: FloatArray
    onset_ms: float
    current_based: AtLevel
    # The posterior's precision after the onset over that before it.
    conductance_ratio: float
    conductance_ratio_on_top: float


Outcome = Result[Parameters, AtLevel, Overall]
READS = Reads(THE_NETWORK)


def _spread(potential_mV: FloatArray) -> float:
    return float(potential_mV.std(ddof=1))


def _psp_slope(before_mV: FloatArray, after_mV: FloatArray) -> float:
    covariance = np.cov(before_mV, after_mV - before_mV)
    return covariance[0, 1] / covariance[0, 0]


def _respond(schedule: Schedule, traces: FloatArray, spiked: BoolArray, shown: slice, seed: int) -> Responses:
    before = traces[~spiked, schedule.steps[0]]
    after = traces[~spiked, -1]
    return Responses(
        spread_before_mV=bootstrap(_spread, before, seed=seed),
        spread_after_mV=bootstrap(_spread, after, seed=seed),
        psp_slope=bootstrap(_psp_slope, before, after, seed=seed),
        before_mV=before,
        after_mV=after,
        traces_mV=traces[~spiked][:, shown].round(3),
        spiking_trials=int(spiked.sum()),
    )


def _tabulate(report: TaskReport, name: str, found: AtLevel, trials: int) -> None:
    for kind, responses, known in (
        ("noise-free", found.noise_free, ("authors 3.4", "authors 0.47", "authors −0.86")),
        ("noisy", found.noisy, ("", "", "")),
        ("on top", found.on_top, ("", "below that before", "below 0")),
    ):
        report.row(f"Spread before onset, {kind}, mV", name, responses.spread_before_mV, known[0])
        report.row(f"Spread after onset, {kind}, mV", name, responses.spread_after_mV, known[1])
        report.row(f"Slope of PSP on prior potential, {kind}", name, responses.psp_slope, known[2])
        report.flag_spikes(name, responses.spiking_trials, trials, f"{kind} trials")
    quiet = found.noise_free
    if np.isfinite(quiet.psp_slope.value):
        report.summary.append(
            f"{name.capitalize()}: the stimulus takes the spread over trials from {quiet.spread_before_mV.value:.2f} "
            f"to {quiet.spread_after_mV.value:.2f} mV. "
            f"The PSP's slope on the prior potential is {quiet.psp_slope.value:.2f}, "
            f"and {round(found.on_top.psp_slope.value, 2) + 0:.2f} for a stimulus on top of an unchanged background."
        )


def _pulls(responses: Responses) -> bool | None:
    slope = responses.psp_slope
    return bool(slope.high < -_NO_SLOPE) if np.isfinite(slope.high) else None


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ROLES)
    network = network_for(context, p, on)
    background_deg = context.rng(3).normal(p.background_deg, p.background_sd_deg, p.trials)
    background = p.rates(background_deg, background_deg)
    stimulus = p.contrast * p.rates(p.stimulus_deg, p.stimulus_deg)
    replaced = np.stack([background, stimulus + (1 - p.contrast) * background], axis=1)
    stimulus[:, p.inputs("prior")] = 0
    added = np.stack([background, stimulus + background], axis=1)

    def schedule(rates: FloatArray, noise: Noise | None = None) -> Schedule:
        drive = Drive.join([network.drive(rates[:, epoch])[:, 0] for epoch in (0, 1)], axis=1)
        return Schedule.of(drive, [p.onset_ms, p.duration_ms - p.onset_ms], p.dt_ms, noise=noise)

    noise = on.noise(p.noise_nS_mV2, p.noise_place, context.seed)
    runs = [(schedule(replaced), replaced), (schedule(replaced, noise), replaced), (schedule(added), added)]
    time_ms = runs[0][0].time_ms
    shown = slice(None, None, max(len(time_ms) // 150, 1))
    levels = {}
    without_noise = {}  # The claims rest on these trials alone.
    for name, level in on.levels.items():
        recordings = [(each, level.record(each)) for each, _ in runs]
        levels[name] = AtLevel(
            *(_respond(each, own.soma_mV, own.has_spiked, shown, context.seed) for each, own in recordings)
        )
        without_noise[name] = Potentials.of_all([own.potentials for each, own in recordings if each.noise is None])
    linear = control_for(context, network, on)
    never = np.zeros(p.trials, bool)
    traces = [(each, current_driven(on.circuit, each, linear.potential_mV(rates)[..., 0])) for each, rates in runs]
    of_control = [(each, of_somata(each, own, on.circuit.reversals).potentials) for each, own in traces]
    context.tallies[CONTROL].potentials = Potentials.of_all([own for _, own in of_control])
    without_noise[CONTROL] = Potentials.of_all([own for each, own in of_control if each.noise is None])
    control = AtLevel(*(_respond(each, own, never, shown, context.seed) for each, own in traces))
    for name, found in {**levels, CONTROL: control}.items():
        _tabulate(report, name, found, p.trials)
    precisions = [on.circuit.posterior(each.drive).conductance_nS for each, _ in runs[1:]]
    ratio, ratio_on_top = (float((each[:, 1] / each[:, 0]).mean()) for each in precisions)
    report.row("Posterior precision after / before onset", "", ratio, "above 1")
    report.row("The same, on top", "", ratio_on_top, "above 1")
    report.notes.append(
        f"In the authors' protocol the stimulus removes {p.contrast:.0%} of the background, which alone gives any "
        f"neuron a slope near −{p.contrast:g}. Only the stimulus on top tests the claim."
    )
    found = most_detailed(levels)
    words = "The PSP shrinks as the potential before it rises, in the authors' protocol"
    slope = "The PSP changes by {:+z.2f} mV for each millivolt of the potential before it."
    why = if_measured(slope, found.noise_free.psp_slope)
    report.claim("replacing", words, _pulls(found.noise_free), _pulls(control.noise_free), why=why)
    words = "The PSP shrinks as the potential before it rises, on top of an unchanged background"
    why = if_measured(slope, found.on_top.psp_slope)
    report.claim("on_top", words, _pulls(found.on_top), _pulls(control.on_top), "stricter", why=why)
    overall = Overall(time_ms[shown], p.onset_ms, control, ratio, ratio_on_top)
    return Result(report, overall, levels, p, context.cell_roles, without_noise)
