"""A stimulus pulls the soma to one potential, wherever the background had left it."""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.settings import Fraction, Positive
from dendrobayes_support.statistics import Estimate, bootstrap
from reduced_model.bench.network import ROLES, Angle, NetworkParameters
from reduced_model.bench.result import Account, Result
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import Drive, Level, NoisePlace, Schedule, spiking_trials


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
class AtLevel:
    noise_free: Responses
    noisy: Responses


@dataclass(frozen=True)
class Overall:
    time_ms: FloatArray
    onset_ms: float


Outcome = Result[Parameters, AtLevel, Overall]


def _spread(potential_mV: FloatArray) -> float:
    return float(potential_mV.std(ddof=1))


def _psp_slope(before_mV: FloatArray, after_mV: FloatArray) -> float:
    covariance = np.cov(before_mV, after_mV - before_mV)
    return covariance[0, 1] / covariance[0, 0]


def _respond(level: Level, schedule: Schedule, shown: slice, seed: int) -> Responses:
    traces = level.trace(schedule)
    spiked = spiking_trials(level, traces)
    before, after = traces[~spiked, schedule.steps[0]], traces[~spiked, -1]
    return Responses(
        spread_before_mV=bootstrap(_spread, before, seed=seed),
        spread_after_mV=bootstrap(_spread, after, seed=seed),
        psp_slope=bootstrap(_psp_slope, before, after, seed=seed),
        before_mV=before,
        after_mV=after,
        traces_mV=traces[~spiked][:, shown].round(3),
        spiking_trials=int(spiked.sum()),
    )


def _tabulate(account: Account, name: str, found: AtLevel, trials: int) -> None:
    for kind, responses, known in (
        ("noise-free", found.noise_free, ("authors 3.4", "authors 0.47", "authors −0.86")),
        ("noisy", found.noisy, ("", "", "")),
    ):
        account.row(f"Spread before onset, {kind}, mV", name, responses.spread_before_mV, known[0])
        account.row(f"Spread after onset, {kind}, mV", name, responses.spread_after_mV, known[1])
        account.row(f"Slope of PSP on prior potential, {kind}", name, responses.psp_slope, known[2])
        account.flag_spikes(name, responses.spiking_trials, trials, f"{kind} trials")
    quiet = found.noise_free
    if np.isfinite(quiet.psp_slope.value):
        account.summary.append(
            f"{name.capitalize()}: the stimulus takes the spread over trials from {quiet.spread_before_mV.value:.2f} "
            f"to {quiet.spread_after_mV.value:.2f} mV; "
            f"the PSP's slope on the prior potential is {quiet.psp_slope.value:.2f}."
        )


def run(p: Parameters, bench: Workbench) -> Outcome:
    account, on = Account(), bench.prepare(p, ROLES)
    network = bench.network(p, on)
    background_deg = bench.rng(3).normal(p.background_deg, p.background_sd_deg, p.trials)
    background = p.rates(background_deg, background_deg)
    stimulated = p.contrast * p.rates(p.stimulus_deg, p.stimulus_deg) + (1 - p.contrast) * background
    drive = Drive.join([network.drive(rates)[:, 0] for rates in (background, stimulated)], axis=1)
    quiet = Schedule.of(drive, [p.onset_ms, p.duration_ms - p.onset_ms], p.dt_ms)
    noisy = replace(quiet, noise=on.noise(p.noise_nS_mV2, p.noise_place, bench.seed))
    shown = slice(None, None, max(len(quiet.time_ms) // 150, 1))
    overall, levels = Overall(quiet.time_ms[shown], p.onset_ms), {}
    for name, level in on.levels.items():
        levels[name] = AtLevel(*(_respond(level, schedule, shown, bench.seed) for schedule in (quiet, noisy)))
        _tabulate(account, name, levels[name], p.trials)
    return Result(account, overall, levels, p, bench.cell_roles)
