"""The paper's tasks on the paper's neuron, on a detailed cell, or on a stored reduced model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from dendrobayes_support.budget import Budget
from dendrobayes_support.errors import DendrobayesError, NoMeaningError, OverBudgetError, unknown
from dendrobayes_support.keywords import assignments
from dendrobayes_support.notes import WARNING, fell_short
from dendrobayes_support.progress import track
from dendrobayes_support.records import plain
from dendrobayes_support.stored import FORMAT_VERSION, check_version
from morphologies.sources.options import REVERSAL_OPTIONS
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.level import DETAIL, LEVELS, REDUCED_ACTIVE, Level
from reduced_model.compartments.roles import assign_roles
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import Poisson
from reduced_model.tasks.orientation.network import ON_A_CELL, Network, NetworkParameters
from reduced_model.tasks.orientation.trained import Networks
from reduced_model.tasks.registry import ON_THE_USUAL_SITES, TASKS
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import (
    BATCHED_TRIALS,
    COMPILED_TRIALS,
    SIMULATED_TRIALS,
    NeuronParameters,
    Preparation,
)
from reduced_model.tasks.shared.subject import Subject
from reduction.model import Description
from validation.study.apical import OWN_SITES, Arranged
from validation.study.ceiling import ceiling
from validation.study.opening import AnyCell, open_study
from validation.study.options import TaskOptions
from validation.study.parts import Completeness, Parts
from validation.study.provenance import Input, Provenance, input_of
from validation.study.review import Review, review
from validation.study.study import Study
from validation.study.task_results import AllTasks, NotRun, Ran, TaskResults

R = TypeVar("R", bound=Ran | NotRun)
# A task that is asked for by name has many more trials than it has within `validate`.
_BUDGETS = 2


def parse_parameters(
    names: Sequence[str], given: Mapping[str, Any], network_defaults: Mapping[str, Any]
) -> dict[str, NeuronParameters]:
    """A key at the top goes to every task that has it; a table named after a task goes to that task alone."""
    shared = {key: value for key, value in given.items() if key not in TASKS and key != "format_version"}
    check_version(given.get("format_version", FORMAT_VERSION), "The parameter file")
    known = {key: None for name in names for key in TASKS[name].parameters.model_fields}
    for key, value in shared.items():
        if key not in known:
            raise DendrobayesError(unknown("parameter", key, [*known, *(TASKS if isinstance(value, dict) else ())]))
    parsed = {}
    for name in dict.fromkeys([*names, *(key for key in given if key in TASKS)]):
        model = TASKS[name].parameters
        own = given.get(name, {})
        if not isinstance(own, Mapping):
            raise DendrobayesError(f"{name} must be a table of that task's parameters, as in {name}.KEY=VALUE.")
        inherited = dict(network_defaults) if issubclass(model, NetworkParameters) else {}
        parsed[name] = model.parse(
            inherited | {k: v for k, v in shared.items() if k in model.model_fields} | dict(own), name
        )
    return {name: parsed[name] for name in names}


def _default_trials(study: Study, levels: Sequence[str], options: TaskOptions) -> int | None:
    """None unless every trial has to be simulated."""
    full = [name for name in levels if DETAIL[name] > DETAIL["reduced"]]
    reads_spikes = options.readout == "spikes" and bool({"active", REDUCED_ACTIVE} & set(levels))
    if not (options.has_events or reads_spikes or (full and (options.engine == "neuron" or options.input == "spikes"))):
        return None
    if REDUCED_ACTIVE in levels and options.engine == "solve":
        return BATCHED_TRIALS
    if any(study.level(name).needs_neuron for name in full):
        return SIMULATED_TRIALS
    return BATCHED_TRIALS if options.input == "spikes" else COMPILED_TRIALS


def preparation(study: Study, levels: Sequence[str], options: TaskOptions, compare: bool) -> Preparation:
    poisson = Poisson(options.event_nS, 0, options.poisson, options.nmda_decay_ms) if options.has_events else None

    def subject(level: Level) -> Subject:
        """One seed for all levels gives them the same spike trains."""
        return Subject(level, poisson, options.window_ms, np.random.default_rng([options.seed, 4]))

    simulated_trials = _default_trials(study, levels, options)
    compare = compare and options.training is None and not simulated_trials
    in_loop = options.training == "active" or (compare and study.cell and study.layout == "points")
    return Preparation(
        study.circuit,
        {name: subject(study.level(name)) for name in levels},
        assign_roles(study.neuron.roles, study.neuron.circuit),
        training=options.training or "cell",
        compare_training=compare,
        in_loop=study.level("active").for_training() if in_loop else None,
        readout=options.readout,
        simulated_trials=simulated_trials,
        cue_roles=assign_roles(study.neuron.roles, study.neuron.circuit, with_prior=False),
        channel_prior=study.channel_prior if options.training is None else None,
        for_search=lambda name: subject(study.for_search(name)),
    )


def _for_task(study: Study, name: str, options: TaskOptions) -> AbstractContextManager[Study]:
    """A firing cell's controls in the estimation task have their synapses at the soma."""
    return study.for_inhibition("soma" if (name, options.readout) == ("estimation", "spikes") else options.inhibition)


def _most_work(study: Study, levels: Sequence[str], options: TaskOptions) -> float:
    """A reduction's trials are cheap, unless a search has to run them all in NEURON."""
    if REDUCED_ACTIVE in levels and not options.budget:
        has_a_search = "spikes" in (options.input, options.readout)
        if not (has_a_search and study.level(REDUCED_ACTIVE).needs_neuron):
            return math.inf
    return _BUDGETS * options.most_work


def _audits(studies: Sequence[Study]) -> dict[str, Audit]:
    """By level, of them all together."""
    found: dict[str, Audit] = {}
    for name, audit in (each for study in studies for each in study.audit().items()):
        found[name] = found[name] + audit if name in found else audit
    return found


def run_one(name: str, parameters: NeuronParameters, context: TaskContext) -> Ran:
    task = TASKS[name]
    return Ran(name, task.title, task.result(parameters, context))


def _task_names(name: str) -> list[str]:
    if name != "all" and name not in TASKS:
        raise DendrobayesError(unknown("task", name, [*TASKS, "all"]))
    return ON_THE_USUAL_SITES if name == "all" else [name]


def default_parameters(name: str) -> dict[str, NeuronParameters]:
    return {each: TASKS[each].parameters() for each in _task_names(name)}


@dataclass(frozen=True)
class Plan:
    """One task or 'all', with everything checked that can be before any work."""

    name: str
    cell: AnyCell | None
    level: str | None
    parameters: Mapping[str, NeuronParameters]
    stored: Network | None
    options: TaskOptions
    arguments: Sequence[str]  # of the command line, beside the cell and the options

    @classmethod
    def of(
        cls,
        name: str,
        cell: AnyCell | None,
        level: str | None,
        given: Mapping[str, Any],
        stored: Network | None,
        options: TaskOptions,
        network_path: Path | None = None,
    ) -> Self:
        names = _task_names(name)
        if level is not None and level not in DETAIL:
            raise DendrobayesError(unknown("level", level, DETAIL))
        if stored and options.training not in (None, stored.training):
            raise DendrobayesError(f"The stored network has training '{stored.training}'. Drop --training.")
        defaults = dict(stored.parameters) if stored else ON_A_CELL if cell is not None else {}
        arguments = [*(["--level", level] if level else []), *assignments("--set", given)]
        arguments += ["--network", str(network_path.absolute())] if network_path else []
        if cell is None:  # The paper's neuron has them among its parameters.
            given = {**given, **options.model_dump(include=set(REVERSAL_OPTIONS), exclude_none=True)}
        plan = cls(name, cell, level, parse_parameters(names, given, defaults), stored, options, arguments)
        levels = [level] if level else LEVELS if cell is not None else ["theory"]
        plan._review(levels, can_spike=not {"active", REDUCED_ACTIVE}.isdisjoint(levels))
        return plan

    def _review(self, levels: Sequence[str], can_spike: bool) -> dict[str, Review]:
        has_cell = self.cell is not None
        return review(
            self.parameters, self.options, levels, has_cell=has_cell, has_network=bool(self.stored), can_spike=can_spike
        )

    def _command(self) -> list[str]:
        """Up to where the cell is named."""
        return ["task", self.name, *self.arguments, *(["--cell"] if self.cell is not None else [])]

    def run(self) -> tuple[TaskResults, Network | None]:
        """The results, and the network that they used."""
        options = self.options
        context = TaskContext(
            options.seed,
            learning=options.learning,
            constraints=options.constraints,
            input=options.input,
            window_ms=options.window_ms,
        )
        networks = context.kept(Networks)
        networks.stored = self.stored
        results = self._on_the_papers_neuron(context) if self.cell is None else self._on_a_cell(self.cell, context)
        return results, networks.first_used

    def _on_the_papers_neuron(self, context: TaskContext) -> TaskResults:
        outcome = self._outcome(
            lambda name: run_one(name, self.parameters[name], context), self._review(["theory"], False)
        )
        # A table of its own can give one task of several other potentials; `parameters` then has them.
        first = next(iter(self.parameters.values()))
        reversals = Reversals(first.excitatory_mV, first.inhibitory_mV)
        provenance = Provenance.of(self.options, Input(), self._command())
        return TaskResults(outcome, None, [], {}, reversals, Completeness(), provenance)

    @contextmanager
    def _arranged(self, opened: Study, options: TaskOptions) -> Iterator[Arranged]:
        if self.name in OWN_SITES:
            with OWN_SITES[self.name](opened, options) as arranged:
                yield arranged
        else:
            with _for_task(opened, self.name, options) as study:
                yield Arranged(study, {})

    def _on_a_cell(self, cell: AnyCell, context: TaskContext) -> TaskResults:
        options = _as_trained(self.options, self.stored)
        with ExitStack() as stack:
            opened = stack.enter_context(open_study(cell, options, network=self.stored))
            arranged = stack.enter_context(self._arranged(opened, options))
            study = arranged.study
            levels = [self.level] if self.level else study.available
            compare = not (self.level or self.stored or arranged.roles)
            context.cell = replace(preparation(study, levels, options, compare), prior_place=arranged.prior_place)
            context.cell = replace(context.cell, roles=arranged.roles or context.cell.roles)
            context.prior_on = arranged.prior_on
            studies = dict.fromkeys(self.parameters, study)
            if self.name == "all":
                studies["estimation"] = stack.enter_context(_for_task(study, "estimation", options))
            in_use = list(dict.fromkeys(studies.values()))
            can_spike = any(level.can_spike for level in context.cell.levels.values())
            # A read-out from spikes is meant to pass threshold.
            headroom_mV = study.headroom_mV if can_spike and options.readout != "spikes" else math.inf
            parameters, suiting_note = suited(self.parameters, headroom_mV)
            parts = Parts(list(parameters))
            most_work = _most_work(study, levels, options)

            def run_part(name: str) -> Ran | NotRun:
                own = studies[name]
                on_it = context if own is study else replace(context, cell=preparation(own, levels, options, False))
                work = partial(run_confirmed, name, parameters[name], on_it, own)
                found = parts.run(name, work, Budget(most_work, covers_time_courses=False))
                return found or NotRun(name, TASKS[name].title, parts.completeness().reason(name))

            outcome = self._outcome(run_part, self._review(levels, can_spike))
            completeness = parts.completeness()
            if isinstance(outcome, NotRun):
                raise completeness.failure() or OverBudgetError(f"{outcome.task} did not run. {outcome.not_run}")
            own_notes = filter(None, [suiting_note, context.kept(Networks).stored_note])
            results = TaskResults(
                outcome=outcome,
                cell=study.neuron.name,
                cell_notes=[
                    *dict.fromkeys(note for each in in_use for note in each.notes),
                    *parts.remarks(),
                    *own_notes,
                ],
                audit=_audits(in_use),
                reversals=study.circuit.reversals,
                completeness=completeness,
                provenance=Provenance.of(self.options, input_of(cell, study), self._command()),
                ceiling=ceiling(study.cell, study.sites) if study.cell else None,
            )
            if REDUCED_ACTIVE in levels and study.active_reduction:
                _say_whose(results, study.active_reduction.model)
        return results

    def _outcome(self, run: Callable[[str], R], reviews: Mapping[str, Review]) -> R | AllTasks:
        def reviewed(name: str) -> R:
            if refusal := reviews[name].refusal:
                raise NoMeaningError(refusal)
            found = run(name)
            if isinstance(found, Ran):
                found.result.report.notes.extend(reviews[name].notes)
            return found

        if self.name != "all":
            return reviewed(self.name)
        names = track(list(self.parameters), "Experiments")
        return AllTasks({name: unless_meaningless(name, partial(reviewed, name)) for name in names})


def _as_trained(options: TaskOptions, network: Network | None) -> TaskOptions:
    """A stored network's weights have a meaning only with the reversal potentials that it was trained for."""
    if network is None:
        return options
    trained = asdict(network.reversals or Reversals())
    for name, value in trained.items():
        if getattr(options, name) not in (None, value):
            raise DendrobayesError(f"The stored network was trained with {name} = {value:g}. Drop the option.")
    return options.model_copy(update=trained)


def _say_whose(results: TaskResults, model: Description) -> None:
    """Beside each result: that it is the reduced cell's, and how far that is from the full one."""
    assert model.active_error
    checked = results.audit[REDUCED_ACTIVE].against_full_cell
    against = (
        checked.words() if checked else f"The full cell is not at hand to confirm them. {model.active_error.words()}"
    )
    whose = f"The {REDUCED_ACTIVE} numbers are those of {len(model.compartments)} compartments, not the full cell's."
    for report in (each.result.report for each in results.records if isinstance(each, Ran)):
        report.summary.append(f"{whose} {against}")
        if checked.is_far if checked else model.active_error.likeness.is_far:
            report.warn([f"{WARNING}the reduction is far from its full cell, and so decides no claim. {against}"])
            report.leave_undecided()
    if (warning := model.active_error.warning()) and warning not in results.cell_notes:
        results.cell_notes.append(warning)


def suited(
    parameters: Mapping[str, NeuronParameters], headroom_mV: float
) -> tuple[dict[str, NeuronParameters], str | None]:
    """With the depolarisations that were not set made to suit the cell, and a note if that changed any."""
    found = {}
    changed: dict[str, Any] = {}
    for name, own in parameters.items():
        wanted = own.suited_to(headroom_mV)
        changes = {
            key: wanted[key] for key in wanted if key not in own.model_fields_set and wanted[key] != getattr(own, key)
        }
        found[name] = own.model_copy(update=changes)
        changed |= changes
    values = " ".join(f"The parameter {key} is {plain(value)}." for key, value in changed.items())
    note = f"The cell fires once its soma is {headroom_mV:.1f} mV above rest, so we made its targets smaller. {values}"
    return found, note if changed else None


def run_confirmed(name: str, parameters: NeuronParameters, context: TaskContext, study: Study) -> Ran:
    def without_the_solve() -> Ran:
        assert context.cell
        if context.cell.training == "active":
            raise NoMeaningError("Training in the loop takes too many steady states to simulate. Drop --training.")
        if context.cell.in_loop and name == "orientation":
            fell_short("Training in the loop needs the direct solve, and was left out.")
        return run_one(name, parameters, replace(context, cell=replace(context.cell, in_loop=None)))

    return study.confirmed(name, partial(run_one, name, parameters, context), without_the_solve)


def unless_meaningless(name: str, run: Callable[[], Ran | NotRun]) -> Ran | NotRun:
    """Among several tasks, one that does not go with the options is passed over."""
    try:
        return run()
    except OverBudgetError:
        raise
    except NoMeaningError as error:
        return NotRun(name, TASKS[name].title, str(error))
