"""Can a place on the dendrites hold a prior with its reliability, as the paper says the apical tree does?

A sure prior has to take weight from the cues. Its mean alone would also reach the soma as a plain current, so the cell
is judged against itself with such a current, and by how far the cues' weight falls. This task is ours, not the paper's.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar, get_args

import numpy as np

from dendrobayes_support import notes, parallel
from dendrobayes_support.progress import step
from dendrobayes_support.records import Inline
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.dynamics import theory
from reduced_model.compartments.level import most_detailed_level
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.load import Load
from reduced_model.tasks.estimation.task import MAX_TEST_TRIALS
from reduced_model.tasks.estimation.training import online
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.modes import Learning
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.shared.result import AtAnyLevel, Result, TaskReport, if_measured
from reduced_model.tasks.shared.subject import Subject
from reduced_model.tasks.top_down import neurons
from reduced_model.tasks.top_down.influence import Influence, Weight
from reduced_model.tasks.top_down.neurons import CONTROLS, Fit, Route
from reduced_model.tasks.top_down.population import POPULATIONS
from reduced_model.tasks.top_down.population import Parameters as Parameters
from reduced_model.tasks.top_down.reading import READS as READS
from reduced_model.tasks.top_down.trials import LEAST_PASSED, Answers, Trials, holds_the_prior

T = TypeVar("T")
_RIVALS: tuple[Route, ...] = ("fixed_current", "prior_ignored")  # the controls that are the cell itself
_SIMULATED_SHARE = 0.5  # of the usual number of simulated trials, since three cells each run them


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    test_trials: int
    efficiency: Estimate
    influence: Inline[Influence]
    load: Load
    load_percentiles: dict[str, Load]
    controls: dict[str, Estimate]  # their efficiencies
    advantage: dict[str, Estimate]  # by control: the cell's efficiency less the control's, on the same trials
    passed_by_controls: dict[str, Estimate]  # the `reliability_passed` of those that could show any
    holds_the_prior: bool | None  # None if these trials cannot tell
    spiking_trials: int
    fixed_current_spiking_trials: int


@dataclass(frozen=True)
class Overall:
    prior_on: str | None  # None for the paper's neuron
    learning: Learning
    constraints: Inline[Constraints]
    ideal_cue_weight: Weight
    ideal_prior_weight: Weight


Outcome = Result[Parameters, AtLevel, Overall]


def _prepared(p: Parameters, context: TaskContext) -> Preparation:
    """A cell's levels come with the site on the soma."""
    on = context.prepare(p, POPULATIONS)
    if context.cell:
        return on
    circuit = on.circuit.with_somatic_site()
    return replace(on, circuit=circuit, levels={"theory": Subject(theory(circuit))})


def _sized(p: Parameters, on: Preparation, report: TaskReport) -> Parameters:
    if on.simulated_trials and "test_trials" not in p.model_fields_set:
        p = p.model_copy(update={"test_trials": round(_SIMULATED_SHARE * on.simulated_trials)})
        report.notes.append(f"Every trial is simulated, so this run has {p.test_trials}. Raise test_trials.")
    if p.test_trials > MAX_TEST_TRIALS:
        report.notes.append(f"This task runs at most {MAX_TEST_TRIALS:,} test trials.")
    return p.model_copy(update={"test_trials": min(p.test_trials, MAX_TEST_TRIALS)})


def _found(trials: Trials, own: Answers, load: Load, controls: Mapping[str, Answers]) -> AtLevel:
    count = min(len(each.tested_mV) for each in (own, *controls.values()))
    influence = trials.probes.influence(own.probed_mV)
    advantage = {name: trials.advantage(own, controls[name], count) for name in CONTROLS}
    return AtLevel(
        test_trials=count,
        efficiency=trials.efficiency(own, count),
        influence=influence,
        load=load,
        load_percentiles=load.percentiles,
        controls={name: trials.efficiency(controls[name], count) for name in CONTROLS},
        advantage=advantage,
        passed_by_controls={
            name: trials.probes.influence(controls[name].probed_mV).reliability_passed
            for name in ("fixed_current", "subunits")
        },
        holds_the_prior=holds_the_prior(advantage["fixed_current"], influence.reliability_passed),
        spiking_trials=int(np.isnan(own.tested_mV[:count]).sum()),
        fixed_current_spiking_trials=int(np.isnan(controls["fixed_current"].tested_mV[:count]).sum()),
    )


def _tabulate(report: TaskReport, name: str, found: AtLevel, ideal: Influence) -> None:
    influence = found.influence
    report.row("Reliability passed", name, influence.reliability_passed, f"ideal 1; at least {LEAST_PASSED:g}")
    report.row("Advantage over the fixed current, paired", name, found.advantage["fixed_current"], "above 0")
    report.row("Efficiency", name, found.efficiency, "ideal 1")
    for control, names in CONTROLS.items():
        report.row(f"Control on the same trials: {names.label}", name, found.controls[control])
    for control, passed in found.passed_by_controls.items():
        report.row(f"Reliability passed by the {CONTROLS[control].label}", name, passed)
    for whose, own, best in (
        ("cues'", influence.cue_weight, ideal.cue_weight),
        ("prior's", influence.prior_weight, ideal.prior_weight),
    ):
        report.row(f"The {whose} weight under a weak prior", name, own.weak, f"ideal {best.weak:.2f}")
        report.row(f"The {whose} weight under a sure prior", name, own.sure, f"ideal {best.sure:.2f}")
    found.load.tabulate(report, name)
    if found.spiking_trials or found.fixed_current_spiking_trials:
        report.notes.append(
            f"At the {name} level the cell spiked in {found.spiking_trials} of {found.test_trials} trials, and with "
            f"the fixed current in {found.fixed_current_spiking_trials}. Each counts as the answer of a neuron "
            "without input, which can decide their difference. A lower stimulus_sd_mV avoids that."
        )


def _summary(where: str, level: str, found: AtLevel, ideal: Influence) -> list[str]:
    passed = found.influence.reliability_passed
    weight = found.influence.cue_weight
    if found.holds_the_prior is None:
        verdict = f"these trials cannot tell whether a prior on {where} acts with its reliability"
    elif found.holds_the_prior:
        verdict = f"a prior on {where} acts with its reliability"
    elif passed.high >= LEAST_PASSED:
        verdict = f"a prior on {where} passes on some reliability, but the cell does better with its mean as a current"
    elif found.advantage["prior_ignored"].low > 0:
        verdict = f"a prior on {where} passes on its mean, and little of its reliability"
    else:
        verdict = f"a prior on {where} passes on little of its reliability, and is of no clear use"
    return [
        f"At the {level} level, {verdict}.",
        f"As the prior goes from weak to sure, the cues' weight goes from {weight.weak:.2f} to {weight.sure:.2f}. "
        f"The ideal observer's goes from {ideal.cue_weight.weak:.2f} to {ideal.cue_weight.sure:.2f}, so the "
        f"reliability passed is {passed.value:z.2f}.",
        f"The efficiency is {found.efficiency.value:.2f}, at {found.load.words()}. With the prior's mean as a somatic "
        f"current of fixed weight, the same cell reaches {found.controls['fixed_current'].value:.2f}.",
    ]


@dataclass(frozen=True)
class _Contest:
    """The cell and its controls, on one run's trials."""

    p: Parameters
    on: Preparation
    context: TaskContext
    constraints: Constraints
    trials: Trials

    @cached_property
    def _fits(self) -> dict[Route, Fit]:
        training = self.trials.training
        return {each: Fit(self.p, self.on, self.on.roles, each, training, self.constraints) for each in get_args(Route)}

    @cached_property
    def _learnt(self) -> Estimator:
        exploration = self.on.circuit.input_conductance_nS * self.p.stimulus_sd_mV**2
        wired = self.p.wiring(self.on.roles, self.on.circuit.sites, with_prior=True)
        return Estimator(online(self.p, self.on, wired, exploration, self.context.rng(23)), exploration, None)

    def observers(self) -> dict[str, Answers]:
        """The controls that no level enters."""
        answering = {
            "subunits": neurons.subunits(self.p),
            "fixed_reliability": neurons.fixed_reliability(self.p, self.trials.training),
        }
        rates = self.trials.test.rates, self.trials.probes.rates
        return {name: Answers(*map(each, rates)) for name, each in answering.items()}

    def at(self, name: str, observers: Future[dict[str, Answers]]) -> AtLevel:
        """The audit's sample depends on the order of the tests, so only the fits run side by side."""
        level = self.on.levels[name]
        settle = level.level.for_fitting()
        fits = self._fits
        with step("Fitting the weights"):
            rivals = _beside(lambda: {route: fits[route].for_level(settle) for route in _RIVALS})
            neuron = self._learnt if self.context.learning == "online" else fits["synapses"].for_level(settle)
        answered = partial(self.trials.answered, name=name, level=level, rest_mV=self.on.rest_mV)
        own = answered(neuron)
        controls: dict[str, Answers] = {
            route: answered(each, probed=route == "fixed_current") for route, each in rivals.result().items()
        }
        load = Load.of(self.on.circuit, neuron.weights_nS_s, self.p.mean_rates, self.trials.test.rates)
        return _found(self.trials, own, load, {**controls, **observers.result()})


def _beside(work: Callable[[], T]) -> Future[T]:
    return parallel.start(work, in_background=parallel.available_cores() > 1)


def _how(on: Preparation, learning: Learning, constraints: Constraints) -> str:
    if learning == "optimum":
        return f"The weights were fitted anew for each level, for {constraints.goal}."
    where = "with the active cell's soma in the loop" if on.training == "active" else "with any channels frozen"
    return f"The paper's rule ran {where}. The controls are at their optimum, for each level."


def run(p: Parameters, context: TaskContext) -> Outcome:
    on = _prepared(p, context)
    constraints = replace(context.constraints, objective="error")
    report = TaskReport(notes=[_how(on, context.learning, constraints)])
    if constraints.inhibition == "soma":
        report.notes.append(
            "The prior's inhibition arrives at the soma, so the reliability need not come from its place."
        )
    p = _sized(p, on, report)
    contest = _Contest(p, on, context, constraints, Trials.drawn(p, context))
    observers = _beside(contest.observers)
    ideal = contest.trials.probes.influence(contest.trials.probes.ideal_mV)
    levels = {}
    for name in on.levels:
        with notes.taking() as taken:
            levels[name] = contest.at(name, observers)
        notes.remark(*taken.remarks)
        if taken.shortfalls:
            report.fell_short(
                f"The {name} level has to simulate many trials, so it ran only {levels[name].test_trials:,} test "
                f"trials, or fewer probes of the weights. {taken.shortfalls[-1].partition('. ')[2]}"
            )
        _tabulate(report, name, levels[name], ideal)
    detailed = most_detailed_level(levels)
    report.summary.extend(_summary(on.prior_place or "a dendrite of its own", detailed, levels[detailed], ideal))
    words = "The prior acts with its reliability, and does more than its mean would as a current"
    own = levels[detailed]
    scores = 100 * own.influence.reliability_passed.value, own.efficiency, own.controls["fixed_current"]
    why = if_measured(
        "It passes on {:z.0f} % of its reliability, with an efficiency of {:.2f} against the current's {:.2f}.", *scores
    )
    report.claim("prior_reliability", words, own.holds_the_prior, False, "stricter", why=why)
    learnt_for = context.constraints if context.learning == "online" else constraints
    overall = Overall(context.prior_on, context.learning, learnt_for, ideal.cue_weight, ideal.prior_weight)
    return Result(report, overall, levels, p, context.cell_roles)
