"""The trained network's response to one cue and to both, from very weak to very strong."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.settings import Positive
from reduced_model.bench.network import ROLES, Angle, Network, NetworkParameters, rate_per_s
from reduced_model.bench.result import Account, Result
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import Drive
from reduced_model.tasks.orientation import CONDITIONS


class Parameters(NetworkParameters):
    visual_deg: Angle = 65.0
    tactile_deg: Angle = 50.0
    weakest: Positive = 1e-3
    strongest: Positive = 1e3
    intensities: Annotated[int, Field(ge=2, le=10_000)] = 50


@dataclass(frozen=True)
class AtLevel:
    mean_mV: dict[str, FloatArray]  # by condition
    rate_per_s: dict[str, FloatArray]
    gain_when_weak: float
    gain_when_strong: float
    crossover_intensity: float
    spiking_trials: int


@dataclass(frozen=True)
class Overall:
    intensity: FloatArray


Outcome = Result[Parameters, AtLevel, Overall]


def stimuli(p: Parameters, network: Network) -> tuple[FloatArray, Drive]:
    """The intensities, and the drive [condition, intensity, neuron]."""
    intensity = np.geomspace(min(p.weakest, p.strongest), max(p.weakest, p.strongest), p.intensities)
    rates = (p.rates(p.visual_deg, p.tactile_deg, v * intensity, t * intensity) for v, t in CONDITIONS.values())
    return intensity, Drive.join([network.drive(each) for each in rates])


def run(p: Parameters, bench: Workbench) -> Outcome:
    account, on = Account(), bench.prepare(p, ROLES)
    intensity, drive = stimuli(p, bench.network(p, on))
    drive = drive[:, :, 0]
    overall, levels = Overall(intensity), {}
    for name, level in on.levels.items():
        found = level.steady(drive)
        rates = rate_per_s(found.mean_mV, on.rest_mV)
        gain = rates[0] / rates[1:].max(0)
        usable = np.flatnonzero(np.isfinite(gain))
        weak, strong = (gain[usable[0]], gain[usable[-1]]) if len(usable) else (np.nan, np.nan)
        crossover = intensity[gain < 1].min() if (gain < 1).any() else np.nan
        levels[name] = AtLevel(
            mean_mV=dict(zip(CONDITIONS, found.mean_mV, strict=True)),
            rate_per_s=dict(zip(CONDITIONS, rates, strict=True)),
            gain_when_weak=weak,
            gain_when_strong=strong,
            crossover_intensity=crossover,
            spiking_trials=int(found.spiked.sum()),
        )
        account.row("Bimodal / best unimodal rate, weakest cues", name, weak, "above 1")
        account.row("Bimodal / best unimodal rate, at its peak", name, np.fmax.reduce(gain), "above 1")
        account.row("Bimodal / best unimodal rate, strongest cues without spikes", name, strong, "below 1")
        account.row("Intensity from which the second cue suppresses", name, crossover)
        if bench.cell:
            error = np.abs(found.mean_mV - on.circuit.posterior(drive).mean_mV)
            account.row("Largest distance from the posterior mean, mV", name, np.fmax.reduce(error.ravel()), "0")
        account.flag_spikes(name, int(found.spiked.sum()), found.spiked.size, "stimuli")
        account.summary.append(
            f"{name.capitalize()}: a second cue {'enhances' if weak > 1 else 'does not enhance'} the weakest "
            f"response, and {'suppresses' if strong < 1 else 'does not suppress'} the strongest without spikes."
            if len(usable)
            else f"{name.capitalize()}: the cell spikes at every intensity."
        )
    return Result(account, overall, levels, p, bench.cell_roles)
