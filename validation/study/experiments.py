"""The paper's tasks on the paper's neuron, on a detailed cell, or on a stored reduced model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dendrobayes_support.errors import DendrobayesError, NoMeaningError, unknown
from dendrobayes_support.progress import step, track
from dendrobayes_support.stored import FORMAT_VERSION, check_version
from morphologies.levels.solved import Solved
from morphologies.opening import CellLike
from reduced_model.bench.network import ON_A_CELL, Network, NetworkParameters
from reduced_model.bench.preparation import BATCHED_TRIALS, SIMULATED_TRIALS, NeuronParameters, Preparation
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import LEVELS, REDUCED_ACTIVE, Level
from reduced_model.compartments.roles import Role, assign_roles
from reduced_model.compartments.shot_noise import ShotNoise
from reduced_model.tasks import TASKS
from reduction.model import Description
from validation.study.ceiling import ceiling
from validation.study.options import TaskOptions
from validation.study.provenance import Provenance
from validation.study.study import Study
from validation.study.subject import opened, realism_notes, refuse_set
from validation.study.task_results import AllTasks, NotRun, Ran, TaskResults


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
        model, own = TASKS[name].parameters, given.get(name, {})
        if not isinstance(own, Mapping):
            raise DendrobayesError(f"{name} must be a table of that task's parameters, as in {name}.KEY=VALUE.")
        inherited = dict(network_defaults) if issubclass(model, NetworkParameters) else {}
        parsed[name] = model.parse(
            inherited | {k: v for k, v in shared.items() if k in model.model_fields} | dict(own), name
        )
    return {name: parsed[name] for name in names}


def preparation(
    study: Study, roles: Sequence[Role | None], levels: Sequence[str], options: TaskOptions, compare: bool
) -> Preparation:
    def level(name: str) -> Level:
        if not options.has_events:
            return study.level(name)
        # One seed for all levels gives them the same spike trains.
        rng = np.random.default_rng([options.seed, 4])
        return ShotNoise(
            study.level(name), options.event_nS, options.window_ms, rng, options.poisson, options.nmda_decay_ms
        )

    slow = options.has_events or (
        options.engine == "neuron" and bool({"passive", "active", REDUCED_ACTIVE} & set(levels))
    )
    slow |= options.readout == "spikes" and bool({"active", REDUCED_ACTIVE} & set(levels))
    is_quick = REDUCED_ACTIVE in levels and options.engine == "solve"
    compare = compare and options.training is None and not slow
    if options.training == "active" and options.engine == "neuron":
        raise NoMeaningError(
            "Training in the loop takes 800,000 steady states, too many to simulate. Drop --engine neuron."
        )
    if options.training == "active" and study.layout != "points":
        raise NoMeaningError("Training in the loop is too slow on hundreds of compartments. Drop it, or --layout.")
    in_loop = options.training == "active" or (compare and study.cell and study.layout == "points")
    active = study.level("active") if in_loop else None
    return Preparation(
        study.circuit,
        {name: level(name) for name in levels},
        assign_roles(roles, study.circuit),
        training=options.training or "cell",
        compare_training=compare,
        in_loop=active.in_the_loop if isinstance(active, Solved) else None,
        readout=options.readout,
        simulated_trials=(BATCHED_TRIALS if is_quick else SIMULATED_TRIALS) if slow else None,
        cue_roles=assign_roles(roles, study.circuit, with_prior=False),
        channel_prior=study.channel_prior if options.training is None else None,
    )


def run_one(name: str, parameters: NeuronParameters, bench: Workbench) -> Ran:
    task = TASKS[name]
    if bench.cell and bench.cell.readout == "spikes" and name not in ("orientation", "estimation"):
        raise NoMeaningError(f"Spikes are read for a choice or an estimate, and {name} makes none. Drop --readout.")
    if bench.cell and bench.cell.training != "cell" and name == "cue-conflict":
        raise NoMeaningError("cue-conflict has fixed conductances, so there is nothing to train. Drop --training.")
    return Ran(name, task.title, task.run(parameters, bench))


def _task_names(name: str) -> list[str]:
    if name != "all" and name not in TASKS:
        raise DendrobayesError(unknown("task", name, [*TASKS, "all"]))
    return list(TASKS) if name == "all" else [name]


def default_parameters(name: str) -> dict[str, NeuronParameters]:
    return {each: TASKS[each].parameters() for each in _task_names(name)}


@dataclass(frozen=True)
class Plan:
    """One task or 'all', with everything checked that can be before any work."""

    name: str
    cell: CellLike | Description | None
    level: str | None
    parameters: Mapping[str, NeuronParameters]
    stored: Network | None
    options: TaskOptions

    @classmethod
    def of(
        cls,
        name: str,
        cell: CellLike | Description | None,
        level: str | None,
        given: Mapping[str, Any],
        stored: Network | None,
        options: TaskOptions,
    ) -> Self:
        names = _task_names(name)
        if level is not None and level not in (*LEVELS, REDUCED_ACTIVE):
            raise DendrobayesError(unknown("level", level, (*LEVELS, REDUCED_ACTIVE)))
        if stored and name in ("cue-conflict", "reliability", "predictions", "estimation", "influence"):
            raise NoMeaningError(f"{name} runs no stored network: it sets or trains its own weights. Drop --network.")
        if options.learning != "optimum" and "estimation" not in names:
            raise NoMeaningError(f"--learning is for estimation, and {name} has a way of its own. Drop it.")
        if stored and options.training not in (None, stored.training):
            raise DendrobayesError(f"The stored network has training '{stored.training}'. Drop --training.")
        defaults = dict(stored.parameters) if stored else ON_A_CELL if cell is not None else {}
        return cls(name, cell, level, parse_parameters(names, given, defaults), stored, options)

    def run(self) -> tuple[TaskResults, Network | None]:
        """The results, and the network that they used."""
        options, bench = self.options, Workbench(self.options.seed, stored=self.stored, learning=self.options.learning)
        if self.cell is None:
            refuse_set(
                options,
                [key for key in TaskOptions.model_fields if key not in ("seed", "learning")],
                "needs a cell. Add --cell.",
            )
            if self.level not in (None, "theory"):
                raise NoMeaningError(
                    f"The paper's neuron has only the theory level. Add --cell for the {self.level} level."
                )
            results = TaskResults(self._outcome(bench), None, [], {}, Provenance.of(options, None))
        else:
            with opened(self.cell, options) as (study, name, roles, notes, digest):
                levels = [self.level] if self.level else study.available
                bench.cell = preparation(study, roles, levels, options, compare=not (self.level or self.stored))
                outcome = self._outcome(bench)
                notes = [*notes, *realism_notes(options), *filter(None, [bench.stored_note])]
                with step("Checking solved trials against NEURON"):
                    audit = study.audit()
                painted = ceiling(study.cell, study.sites) if study.cell else None
                results = TaskResults(outcome, name, notes, audit, Provenance.of(options, digest), painted)
                if REDUCED_ACTIVE in levels and study.stand_in:
                    _say_whose(results, study.stand_in.model)
        return results, self.stored or next(iter(bench.networks.values()), None)

    def _outcome(self, bench: Workbench) -> Ran | AllTasks:
        if self.name == "all":
            return AllTasks(run_each(self.parameters, bench))
        return run_one(self.name, self.parameters[self.name], bench)


def _say_whose(results: TaskResults, model: Description) -> None:
    """Beside each result: that it is the reduced cell's, and how far that is from the full one."""
    assert model.active_error
    checked = results.audit[REDUCED_ACTIVE].against_full_cell
    against = (
        checked.words() if checked else f"The full cell is not at hand to confirm them. {model.active_error.words()}"
    )
    whose = f"The {REDUCED_ACTIVE} numbers are those of {len(model.compartments)} compartments, not the full cell's."
    for record in results.records:
        if isinstance(record, Ran):
            record.result.account.summary.append(f"{whose} {against}")
    if (warning := model.active_error.warning()) and warning not in results.cell_notes:
        results.cell_notes.append(warning)


def run_each(parameters: Mapping[str, NeuronParameters], bench: Workbench) -> dict[str, Ran | NotRun]:
    records: dict[str, Ran | NotRun] = {}
    for name in track(list(parameters), "Experiments"):
        try:
            records[name] = run_one(name, parameters[name], bench)
        except NoMeaningError as error:
            records[name] = NotRun(name, TASKS[name].title, str(error))
    return records
