"""A stimulus pulls the soma to one potential, wherever the background had left it."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.settings import Fraction, Positive
from dendrobayes_support.statistics import bootstrap
from reduced_model.bench.network import ROLES, Angle, NetworkParameters
from reduced_model.bench.result import Result
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import Drive, NoisePlace, Schedule, spiking_trials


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


def _spread(potential_mV: FloatArray) -> float:
    return float(potential_mV.std(ddof=1))


def _psp_slope(before_mV: FloatArray, after_mV: FloatArray) -> float:
    covariance = np.cov(before_mV, after_mV - before_mV)
    return covariance[0, 1] / covariance[0, 0]


def run(p: Parameters, bench: Workbench) -> Result:
    result, on = Result(), bench.prepare(p, ROLES)
    network = bench.network(p, on)
    background_deg = bench.rng(3).normal(p.background_deg, p.background_sd_deg, p.trials)
    background = p.rates(background_deg, background_deg)
    stimulated = p.contrast * p.rates(p.stimulus_deg, p.stimulus_deg) + (1 - p.contrast) * background
    drive = Drive.join([network.drive(rates)[:, 0] for rates in (background, stimulated)], axis=1)
    quiet = Schedule.of(drive, [p.onset_ms, p.duration_ms - p.onset_ms], p.dt_ms)
    noisy = replace(quiet, noise=on.noise(p.noise_nS_mV2, p.noise_place, bench.seed))
    shown = slice(None, None, max(len(quiet.time_ms) // 150, 1))
    result.data |= {"time_ms": quiet.time_ms[shown], "onset_ms": p.onset_ms}
    for name, level in on.levels.items():
        result.levels[name] = {}
        for kind, schedule in (("noise-free", quiet), ("noisy", noisy)):
            traces = level.trace(schedule)
            spiked = spiking_trials(level, traces)
            before, after = traces[~spiked, quiet.steps[0]], traces[~spiked, -1]
            spreads = [bootstrap(_spread, each, seed=bench.seed) for each in (before, after)]
            slope = bootstrap(_psp_slope, before, after, seed=bench.seed)
            result.levels[name][kind.replace("-", "_")] = {
                "spread_before_mV": spreads[0]._asdict(),
                "spread_after_mV": spreads[1]._asdict(),
                "psp_slope": slope._asdict(),
                "before_mV": before,
                "after_mV": after,
                "traces_mV": traces[~spiked][:, shown].round(3),
                "spiking_trials": spiked.sum(),
            }
            known = ["authors 3.4", "authors 0.47", "authors −0.86"] if schedule is quiet else [""] * 3
            result.row(f"Spread before onset, {kind}, mV", name, spreads[0], known[0])
            result.row(f"Spread after onset, {kind}, mV", name, spreads[1], known[1])
            result.row(f"Slope of PSP on prior potential, {kind}", name, slope, known[2])
            result.flag_spikes(name, int(spiked.sum()), p.trials, f"{kind} trials")
            if schedule is quiet and np.isfinite(slope.value):
                result.summary.append(
                    f"{name.capitalize()}: the stimulus takes the spread over trials from {spreads[0].value:.2f} "
                    f"to {spreads[1].value:.2f} mV; the PSP's slope on the prior potential is {slope.value:.2f}."
                )
    return result
