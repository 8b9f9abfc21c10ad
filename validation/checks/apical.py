"""The context task at each place of a cell, with the cues over whole basal subtrees."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline
from dendrobayes_support.statistics import UNMEASURED, Estimate
from morphologies.cell import DetailedCell
from morphologies.shape.apical import ApicalTree
from morphologies.shape.places import NO_APICAL_TREE, Place
from morphologies.shape.sites import SiteOptions
from morphologies.shape.subtrees import place_cues
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.roles import Roles
from reduced_model.tasks.estimation.load import Load
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.shared.subject import Subject
from reduced_model.tasks.top_down.influence import Influence
from reduced_model.tasks.top_down.neurons import Fit, Route
from reduced_model.tasks.top_down.population import Parameters
from reduced_model.tasks.top_down.trials import Answers, Trials, holds_the_prior
from validation.study.apical import BASAL, roles_by_place, why_no_apical_prior, with_places
from validation.study.options import TaskOptions, ValidateOptions
from validation.study.study import Study

MAX_LOAD = 5.0  # unless the run has a cap of its own
TRUNK_UM = (100.0, 200.0, 400.0)
QUICK = Parameters(optimum_trials=3500, optimum_iterations=12, test_trials=12_000)
_NEARER_SHARE = 0.4  # of a trunk that is too short for those distances
_NODE_COST = 0.25  # of one compartment in one trial, in the units of the budget


@dataclass(frozen=True)
class AtPlace:
    place: str
    efficiency: Estimate
    advantage: Estimate  # over the fixed current, on the same trials
    influence: Inline[Influence]
    load: Load
    holds_the_prior: bool | None  # None if these trials cannot tell
    spiking_trials: int


@dataclass(frozen=True)
class ApicalPrior:
    level: str  # theory is the frozen cell's steady state, by formula
    constraints: Inline[Constraints]
    places: list[AtPlace] = field(default_factory=list)  # a basal subtree first, for comparison
    fixed_current: Estimate = UNMEASURED  # its efficiency
    test_trials: int = 0
    tuft_starts_um: float | None = None
    audit: dict[str, Audit] = field(default_factory=dict)
    why_not: str | None = None  # if the question does not apply
    _tree: ApicalTree | None = None

    @property
    def tree(self) -> ApicalTree | None:
        return self._tree


def places_of(tree: ApicalTree) -> list[Place]:
    """From the soma outwards."""
    distances_um = [each for each in TRUNK_UM if each <= 0.8 * tree.tuft_um]
    distances_um = distances_um or [float(f"{_NEARER_SHARE * tree.tuft_um:.2g}")]
    on_the_trunk = [Place("trunk", each) for each in distances_um if tree.on_the_trunk(each)]
    return [*[Place("obliques")] * bool(tree.obliques.sections), *on_the_trunk, Place("tuft")]


def _scores(
    study: Study, roles: Mapping[Place, Roles], p: Parameters, empty: ApicalPrior, seed: int
) -> tuple[list[AtPlace], Estimate, int]:
    """Also the fixed current's efficiency, and the number of test trials."""
    level = Subject(study.level(empty.level))
    on = Preparation(study.circuit, {}, {})
    trials = Trials.drawn(p, TaskContext(seed))

    def tested(own: Roles, route: Route) -> tuple[Answers, Load]:
        fit = Fit(p, on, own, route, trials.training, empty.constraints)
        neuron = fit.for_level(level.level.for_fitting()) if level.can_spike else fit.frozen
        answers = trials.answered(neuron, empty.level, level, on.rest_mV, probed=route == "synapses")
        return answers, Load.of(on.circuit, neuron.weights_nS_s, p.mean_rates, trials.test.rates)

    control, _ = tested(roles[BASAL], "fixed_current")
    found = {place: tested(roles[place], "synapses") for place in track(list(roles), "Places of the prior")}
    count = min(len(control.tested_mV), *(len(answers.tested_mV) for answers, _ in found.values()))
    scores = []
    for place, (answers, load) in found.items():
        advantage = trials.advantage(answers, control, count)
        influence = trials.probes.influence(answers.probed_mV)
        verdict = holds_the_prior(advantage, influence.reliability_passed)
        spiking = int(np.isnan(answers.tested_mV[:count]).sum())
        scores.append(
            AtPlace(str(place), trials.efficiency(answers, count), advantage, influence, load, verdict, spiking)
        )
    return scores, trials.efficiency(control, count), count


def not_run(cell: DetailedCell, options: ValidateOptions, why: str | None = None) -> ApicalPrior:
    """It runs with the channels if thorough, and else on the frozen cell."""
    level = "active" if options.thorough and options.engine == "solve" and cell.can_spike else "theory"
    # Inhibition at the soma would bring the prior's reliability there from any place.
    inhibition = "tuned" if options.inhibition == "soma" else options.inhibition
    return ApicalPrior(level, Constraints(options.max_load or MAX_LOAD, inhibition, "error"), why_not=why)


def apical_prior(cell: DetailedCell, options: ValidateOptions) -> ApicalPrior:
    morphology = cell.load()
    if (tree := ApicalTree.of(morphology)) is None:
        return not_run(cell, options, NO_APICAL_TREE)
    empty = not_run(cell, options)
    p = Parameters() if options.thorough else QUICK
    if empty.level == "active":
        p = p.model_copy(update=p.suited_to(cell.headroom_mV))
    own = TaskOptions(seed=options.seed, max_simulated=options.max_simulated)
    with ExitStack() as stack:
        try:
            cues = place_cues(morphology, SiteOptions(), "subtrees").sites
        except DendrobayesError as error:
            return not_run(cell, options, str(error))
        opened = stack.enter_context(Study.at(cell, cues, own, layout="subtrees"))
        if why := why_no_apical_prior(opened):
            return not_run(cell, options, why)
        study, by_place = stack.enter_context(with_places(opened, places_of(tree)))
        a_fit = p.optimum_trials * p.optimum_iterations + p.test_trials
        budget.current().reserve(_NODE_COST * (len(by_place) + 2) * len(study.circuit) * a_fit)
        work = partial(_scores, study, roles_by_place(opened, by_place), p, empty, options.seed)
        places, fixed_current, count = study.confirmed("the apical prior", work)
        audit = study.audit()
    return replace(
        empty,
        places=places,
        fixed_current=fixed_current,
        test_trials=count,
        tuft_starts_um=tree.tuft_um,
        audit=audit,
        _tree=tree,
    )
