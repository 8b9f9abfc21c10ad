"""The trained network's response to one cue and to both, from very weak to very strong."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Inline
from dendrobayes_support.settings import Positive
from reduced_model.compartments.drive import Drive
from reduced_model.tasks.orientation.choices import CONDITIONS
from reduced_model.tasks.orientation.network import ROLES, Angle, Network, NetworkParameters, rate_per_s
from reduced_model.tasks.orientation.trained import control_for, network_for
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.reading import NO_TIME_COURSES, STEADY_STATES, THE_NETWORK, Reads
from reduced_model.tasks.shared.result import CONTROL, AtAnyLevel, Result, TaskReport, if_measured, most_detailed


class Parameters(NetworkParameters):
    visual_deg: Angle = 65.0
    tactile_deg: Angle = 50.0
    weakest: Positive = 1e-3
    strongest: Positive = 1e3
    intensities: Annotated[int, Field(ge=2, le=10_000)] = 50


@dataclass(frozen=True)
class Interaction:
    """Responses to both cues and to each alone. A gain is that to both over the better one alone."""

    mean_mV: dict[str, FloatArray]
    rate_per_s: dict[str, FloatArray]
    gain_when_weak: float
    gain_when_strong: float
    crossover_intensity: float
    spiking_trials: int

    @classmethod
    def of(cls, names: Iterable[str], mean_mV: FloatArray, intensity: FloatArray, rest_mV: float) -> Self:
        rates = rate_per_s(mean_mV, rest_mV)
        with np.errstate(invalid="ignore", divide="ignore"):
            gain = rates[0] / rates[1:].max(0)
        usable = gain[np.isfinite(gain)]
        return cls(
            mean_mV=dict(zip(names, mean_mV, strict=True)),
            rate_per_s=dict(zip(names, rates, strict=True)),
            gain_when_weak=usable[0] if len(usable) else np.nan,
            gain_when_strong=usable[-1] if len(usable) else np.nan,
            crossover_intensity=intensity[gain < 1].min() if (gain < 1).any() else np.nan,
            spiking_trials=int(np.isnan(mean_mV).sum()),
        )

    @property
    def gain(self) -> FloatArray:
        both, *alone = self.rate_per_s.values()
        with np.errstate(invalid="ignore", divide="ignore"):
            return both / np.maximum(*alone)

    @property
    def enhances(self) -> bool | None:
        return bool(self.gain_when_weak > 1) if np.isfinite(self.gain_when_weak) else None

    @property
    def suppresses(self) -> bool | None:
        return bool(self.gain_when_strong < 1) if np.isfinite(self.gain_when_strong) else None


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    cross_modal: Inline[Interaction]
    superimposed: Interaction  # both cues are visual


@dataclass(frozen=True)
class Overall:
    intensity: FloatArray
    current_based: AtLevel


Outcome = Result[Parameters, AtLevel, Overall]
READS = Reads(THE_NETWORK | STEADY_STATES, NO_TIME_COURSES)


def _rates(p: Parameters) -> tuple[FloatArray, FloatArray]:
    """The intensities, and the rates [condition, intensity, input]: `CONDITIONS`, then two more visual ones."""
    intensity = np.geomspace(min(p.weakest, p.strongest), max(p.weakest, p.strongest), p.intensities)
    rates = [p.rates(p.visual_deg, p.tactile_deg, v * intensity, t * intensity) for v, t in CONDITIONS.values()]
    second = p.rates(p.tactile_deg, 0.0, intensity, 0.0)
    superimposed = rates[1] + second
    superimposed[:, p.inputs("prior")] = p.prior_rate_per_s
    return intensity, np.array([*rates, superimposed, second])


def stimuli(p: Parameters, network: Network) -> Drive:
    """[condition, intensity, neuron]"""
    return Drive.join([network.drive(each) for each in _rates(p)[1]])


def _interactions(mean_mV: FloatArray, intensity: FloatArray, rest_mV: float) -> AtLevel:
    return AtLevel(
        Interaction.of(CONDITIONS, mean_mV[:3], intensity, rest_mV),
        Interaction.of(("both", "first", "second"), mean_mV[[3, 1, 4]], intensity, rest_mV),
    )


def _tabulate(report: TaskReport, name: str, found: AtLevel) -> None:
    across = found.cross_modal
    within = found.superimposed
    report.row("Bimodal / best unimodal rate, weakest cues", name, across.gain_when_weak, "above 1")
    report.row("Bimodal / best unimodal rate, at its peak", name, np.fmax.reduce(across.gain), "above 1")
    report.row("Bimodal / best unimodal rate, strongest cues without spikes", name, across.gain_when_strong, "below 1")
    report.row("Intensity from which the second cue suppresses", name, across.crossover_intensity)
    report.row("Two visual cues / the better one, strongest without spikes", name, within.gain_when_strong, "below 1")
    report.flag_spikes(name, across.spiking_trials, len(CONDITIONS) * len(across.gain), "stimuli")
    if across.enhances is None:
        report.summary.append(f"{name.capitalize()}: the cell spikes at every intensity.")
        return
    report.summary.append(
        f"{name.capitalize()}: a second cue {'enhances' if across.enhances else 'does not enhance'} the weakest "
        f"response, and {'suppresses' if across.suppresses else 'does not suppress'} the strongest without spikes."
    )


def _judge(report: TaskReport, found: AtLevel, control: AtLevel) -> None:
    gain = "The response to both cues is {:.2f} times that to the better one."
    across = found.cross_modal
    linear = control.cross_modal
    words = "A second modality enhances a weak response"
    report.claim("enhancement", words, across.enhances, linear.enhances, why=if_measured(gain, across.gain_when_weak))
    why = if_measured(gain, across.gain_when_strong)
    report.claim("suppression", "It suppresses a strong one", across.suppresses, linear.suppresses, why=why)
    words = "A second cue in the same modality suppresses too"
    why = if_measured(gain, found.superimposed.gain_when_strong)
    report.claim("superimposed", words, found.superimposed.suppresses, control.superimposed.suppresses, why=why)


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ROLES)
    network = network_for(context, p, on)
    (intensity, rates) = _rates(p)
    levels = {}
    drive = stimuli(p, network)[:, :, 0]
    for name, level in on.levels.items():
        mean_mV = level.steady(drive).mean_mV
        levels[name] = _interactions(mean_mV, intensity, on.rest_mV)
        _tabulate(report, name, levels[name])
        if context.cell:
            error = np.abs(mean_mV - on.circuit.posterior(drive).mean_mV)[: len(CONDITIONS)]
            report.row("Largest distance from the posterior mean, mV", name, np.fmax.reduce(error.ravel()), "0")
    control = _interactions(control_for(context, network, on).potential_mV(rates)[..., 0], intensity, on.rest_mV)
    _tabulate(report, CONTROL, control)
    _judge(report, most_detailed(levels), control)
    return Result(report, Overall(intensity, control), levels, p, context.cell_roles)
