"""The prior against the cues: a surer prior lessens their influence, and a stronger stimulus lessens the prior's.

The paper states both in words, so the protocols are ours.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.settings import Positive
from dendrobayes_support.statistics import Estimate, Regression
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import CurrentBased
from reduced_model.learning.linear import LinearNeuron
from reduced_model.learning.optimum import Likelihood
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.shared.reading import (
    A_PRIOR_INPUT,
    ALWAYS,
    NO_TIME_COURSES,
    STEADY_STATES,
    Reads,
    no_cell_in_the_loop,
)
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

# The prior's influence counts as lessened if less than this share of it is left.
LESSENED = 0.9
_STRENGTHS = 9


class Parameters(PopulationParameters):
    narrow_prior_sd: Annotated[float, Field(ge=0.05, lt=1)] = 0.5
    probe_trials: Annotated[int, Field(ge=10, le=100_000)] = 400
    prior_shift_mV: Annotated[float, Field(ge=0.1, le=20)] = 4.0
    stimulus_above_rest_mV: Positive = 5.0
    strongest_stimulus: Annotated[float, Field(ge=0.2, le=1e4)] = 30.0  # times the resting conductance


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    # The slope of the soma on the ideal observer's estimate under the wide prior, after training under each prior.
    cue_influence_wide: Estimate
    cue_influence_narrow: Estimate
    cue_influence_change: Estimate
    prior_influence: FloatArray  # by strength: mV at the soma for each mV of the prior's input
    prior_influence_left: float  # under the strongest stimulus without spikes, over that under none

    @property
    def prior_is_lessened(self) -> bool | None:
        return bool(self.prior_influence_left < LESSENED) if np.isfinite(self.prior_influence_left) else None


@dataclass(frozen=True)
class Overall:
    strength_over_rest: FloatArray
    current_based: AtLevel


Outcome = Result[Parameters, AtLevel, Overall]
READS = Reads(
    {"training": ALWAYS, **A_PRIOR_INPUT, **STEADY_STATES},
    NO_TIME_COURSES,
    [no_cell_in_the_loop("Only the online rule can have the active cell in the loop; use training 'cell'.")],
)


def _train(
    p: Parameters, on: Preparation, prior_sd: float, rng: np.random.Generator
) -> tuple[FloatArray, LinearNeuron]:
    """On the estimation task, with a constant input that can learn a prior. λ is the same for every prior."""
    stimuli = p.draw(p.optimum_trials, rng, prior_sd)
    wired = p.wiring(on.roles, on.circuit.sites, with_prior=True)
    circuit = on.learning_circuit(on.training)
    targets_mV = on.rest_mV + stimuli.target_mV
    likelihood = Likelihood(circuit, stimuli.rates, targets_mV, on.circuit.input_conductance_nS * p.stimulus_sd_mV**2)
    weights = likelihood.optimum(p.first_guess(circuit, wired), wired, p.optimum_iterations)
    return weights, LinearNeuron.trained([(stimuli.rates, targets_mV[:, None])], on.rest_mV)


def _against_prior(p: Parameters, on: Preparation, strengths: FloatArray) -> Drive:
    """[the prior's input below and above rest, strength]. That input is as strong as the resting conductance."""
    rest_nS = on.circuit.input_conductance_nS
    towards = on.circuit.towards
    sites = (on.shares("visual") + on.shares("tactile")) / 2
    stimulus = towards(on.rest_mV + p.stimulus_above_rest_mV, rest_nS * strengths[:, None] * sites)
    shifts = (-p.prior_shift_mV, p.prior_shift_mV)
    return Drive.join([stimulus + towards(on.rest_mV + shift, rest_nS * on.shares("prior")) for shift in shifts])


def _measure(p: Parameters, ideal_mV: FloatArray, responses_mV: FloatArray, level: Subject, pushed: Drive) -> AtLevel:
    wide, narrow = responses_mV
    influence = np.diff(level.steady(pushed).mean_mV, axis=0)[0] / (2 * p.prior_shift_mV)
    usable = influence[1:][np.isfinite(influence[1:])]
    slopes = [Regression().add(ideal_mV, each).slope for each in (wide, narrow, narrow - wide)]
    return AtLevel(slopes[0], slopes[1], slopes[2], influence, usable[-1] / influence[0] if len(usable) else np.nan)


def _tabulate(report: TaskReport, name: str, found: AtLevel) -> None:
    report.row("Influence of the cues, trained under the wide prior", name, found.cue_influence_wide, "ideal 1")
    report.row("The same, under the narrow prior", name, found.cue_influence_narrow)
    report.row("Its change", name, found.cue_influence_change, "below 0")
    report.row(
        "Share of the prior's influence left under the strongest stimulus", name, found.prior_influence_left, "below 1"
    )
    sentence = f"{name.capitalize()}: under a surer prior the cues' influence {trend(found.cue_influence_change)}"
    if np.isfinite(found.prior_influence_left):
        sentence += f"; the strongest stimulus leaves {found.prior_influence_left:.0%} of the prior's"
    report.summary.append(sentence + ".")


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ("visual", "prior", "tactile"))
    if on.simulated_trials and "probe_trials" not in p.model_fields_set:
        p = p.model_copy(update={"probe_trials": on.simulated_trials})
    weights, linear = zip(*(_train(p, on, sd, context.rng(13)) for sd in (1.0, p.narrow_prior_sd)), strict=True)
    # Stimuli from the narrow prior are familiar to both neurons.
    probes = p.draw(p.probe_trials, context.rng(14), p.narrow_prior_sd, assumed_sd=1.0)
    drive = Drive.join([drive_from(each, probes.rates)[:, 0] for each in weights])
    strengths = np.append(0, np.geomspace(0.1, p.strongest_stimulus, _STRENGTHS - 1))
    pushed = _against_prior(p, on, strengths)
    levels = {
        name: _measure(p, probes.ideal_mV, level.steady(drive).mean_mV, level, pushed)
        for name, level in on.levels.items()
    }
    linear_mV = np.array([each.potential_mV(probes.rates)[:, 0] for each in linear])
    control = _measure(p, probes.ideal_mV, linear_mV, Subject(CurrentBased.matched(on.circuit, pushed[1:, 0])), pushed)
    for name, found in {**levels, CONTROL: control}.items():
        _tabulate(report, name, found)
    found = most_detailed(levels)
    words = "A more reliable prior lessens the cues' influence"
    influences = found.cue_influence_wide, found.cue_influence_narrow
    why = if_measured("Their influence is {:z.2f} under a vague prior, and {:z.2f} under a sure one.", *influences)
    report.claim(
        "reliable_prior", words, falls(found.cue_influence_change), falls(control.cue_influence_change), why=why
    )
    words = "A stronger stimulus lessens the prior's influence"
    why = if_measured("The strongest stimulus leaves {:z.0f} % of it.", 100 * found.prior_influence_left)
    report.claim("strong_stimulus", words, found.prior_is_lessened, control.prior_is_lessened, why=why)
    return Result(report, Overall(strengths, control), levels, p, context.cell_roles)
