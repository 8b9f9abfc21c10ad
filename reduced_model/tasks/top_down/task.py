"""Can a place on the dendrites hold a prior with its reliability, as the paper says the apical tree does?

A sure prior has to take weight from the cues. Its mean alone would also reach the soma as a plain current, so the cell
is judged against itself with such a current, and by how far the cues' weight falls. This task is ours, not the paper's.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dendrobayes_support import notes, parallel
from dendrobayes_support.progress import step
from dendrobayes_support.records import Inline
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.dynamics import theory
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.load import Load
from reduced_model.tasks.estimation.task import MAX_TEST_TRIALS
from reduced_model.tasks.estimation.training import online
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.modes import Learning
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.shared.result import AtAnyLevel, Result, TaskReport, most_detailed
from reduced_model.tasks.shared.subject import Subject
from reduced_model.tasks.top_down import neurons
from reduced_model.tasks.top_down.influence import Influence, Weight
from reduced_model.tasks.top_down.neurons import CONTROLS, Fit, Route
from reduced_model.tasks.top_down.population import POPULATIONS
from reduced_model.tasks.top_down.population import Parameters as Parameters
from reduced_model.tasks.top_down.reading import READS as READS
from reduced_model.tasks.top_down.trials import LEAST_PASSED, Answers, Trials, holds_the_prior

_RIVALS: tuple[Route, ...] = ("fixed_current", "prior_ignored")  # the controls that are the cell itself
_SIMULATED_SHARE = 0.5  # of the usual number of simulated trials, since three cells each run them


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    test_trials: int
    efficiency: Estimate
    influence: Inline[Influence]
    load: Load
    controls: dict[str, Estimate]  # their efficiencies
    advantage: dict[str, Estimate]  # by control: the cell's efficiency less the control's, on the same trials
    passed_by_controls: dict[str, Estimate]  # the `reliability_passed` of those that could show any
    holds_the_prior: bool | None  # None if these trials cannot tell
    spiking_trials: int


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


def _learnt(p: Parameters, on: Preparation, context: TaskContext) -> Estimator:
    exploration = on.circuit.input_conductance_nS * p.stimulus_sd_mV**2
    wired = p.wiring(on.roles, on.circuit.sites, with_prior=True)
    return Estimator(online(p, on, wired, exploration, context.rng(23)), exploration, None)


def _found(trials: Trials, own: Answers, load: Load, controls: dict[str, Answers]) -> AtLevel:
    count = min(len(each.tested_mV) for each in (own, *controls.values()))
    influence = trials.probes.influence(own.probed_mV)
    advantage = {name: trials.advantage(own, controls[name], count) for name in CONTROLS}
    return AtLevel(
        test_trials=count,
        efficiency=trials.efficiency(own, count),
        influence=influence,
        load=load,
        controls={name: trials.efficiency(controls[name], count) for name in CONTROLS},
        advantage=advantage,
        passed_by_controls={
            name: trials.probes.influence(controls[name].probed_mV).reliability_passed
            for name in ("fixed_current", "subunits")
        },
        holds_the_prior=holds_the_prior(advantage["fixed_current"], influence.reliability_passed),
        spiking_trials=int(np.isnan(own.tested_mV[:count]).sum()),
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
    if found.spiking_trials:
        report.notes.append(
            f"At the {name} level the cell spiked in {found.spiking_trials} of {found.test_trials} trials. "
            "Each counts as the answer of a neuron without input."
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


def run(p: Parameters, context: TaskContext) -> Outcome:
    on = _prepared(p, context)
    constraints = replace(context.constraints, objective="error")
    report = TaskReport()
    p = _sized(p, on, report)
    is_spare = parallel.available_cores() > 1
    subunits = parallel.start(partial(neurons.subunits, p), in_background=is_spare)
    trials = Trials.drawn(p, context)
    fits = {route: Fit(p, on, on.roles, route, trials.training, constraints) for route in ("synapses", *_RIVALS)}
    learnt = _learnt(p, on, context) if context.learning == "online" else None
    if learnt:
        where = "with the active cell's soma in the loop" if on.training == "active" else "on the frozen cell"
        report.notes.append(f"The paper's rule ran {where}. The controls are at their optimum, for each level.")
    else:
        report.notes.append(f"The weights were fitted anew for each level, for {constraints.goal}.")
    observers = {
        "subunits": subunits.result,
        "fixed_reliability": partial(neurons.fixed_reliability, p, trials.training),
    }
    controls: dict[str, Answers] = {}
    ideal = trials.probes.influence(trials.probes.ideal_mV)
    levels = {}
    for name, level in on.levels.items():
        with step("Fitting the weights"):
            level.level.for_fitting()  # It is set up once, in this thread.
            rivals = parallel.start(
                lambda level=level: {route: fits[route].for_level(level.level) for route in _RIVALS},  # type: ignore[misc]
                in_background=is_spare,
            )
            neuron = learnt or fits["synapses"].for_level(level.level)
        with notes.taking() as taken:
            own = trials.answered(neuron, name, level, on.rest_mV)
            for route, rival in rivals.result().items():
                controls[route] = trials.answered(rival, name, level, on.rest_mV, probed=route == "fixed_current")
        for shortfall in taken.shortfalls[-1:]:
            report.fell_short(shortfall)
        for control in observers.keys() - controls.keys():
            answering = observers[control]()
            controls[control] = Answers(answering(trials.test.rates), answering(trials.probes.rates))
        load = Load.of(on.circuit, neuron.weights_nS_s, p.mean_rates, trials.test.rates)
        levels[name] = _found(trials, own, load, controls)
        _tabulate(report, name, levels[name], ideal)
    found = most_detailed(levels)
    level_name = next(name for name, each in levels.items() if each is found)
    report.summary.extend(_summary(on.prior_place or "a dendrite of its own", level_name, found, ideal))
    words = "The prior acts with its reliability, and does more than its mean would as a current"
    report.claim("prior_reliability", words, found.holds_the_prior, False, "stricter")
    overall = Overall(context.prior_on, context.learning, constraints, ideal.cue_weight, ideal.prior_weight)
    return Result(report, overall, levels, p, context.cell_roles)
