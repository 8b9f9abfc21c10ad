"""The paper's tasks on the paper's neuron, on a detailed cell, or on a stored reduced model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from dendrobayes_support.cache import sha256
from dendrobayes_support.errors import DendrobayesError, NoMeaningError, unknown
from dendrobayes_support.progress import step, track
from dendrobayes_support.stored import FORMAT_VERSION, check_version
from morphologies.cell import Cell
from morphologies.levels.solved import Solved
from morphologies.opening import CellLike, origin_of
from morphologies.shape.sites import place, place_widely
from reduced_model.bench.network import ON_A_CELL, Network, NetworkParameters
from reduced_model.bench.preparation import NeuronParameters, Preparation
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import LEVELS, Level
from reduced_model.compartments.roles import Role, assign_roles
from reduced_model.compartments.shot_noise import ShotNoise
from reduced_model.tasks import TASKS
from reduction.model import Description, reduce_cell
from validation.study.options import ReduceOptions, TaskOptions
from validation.study.provenance import Provenance
from validation.study.study import Study
from validation.study.task_results import AllTasks, NotRun, Ran, TaskResults
from validation.study.wide import WideStudy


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
        if not options.poisson:
            return study.level(name)
        # One seed for all levels gives them the same spike trains.
        return ShotNoise(
            study.level(name), options.event_nS, options.window_ms, np.random.default_rng([options.seed, 4])
        )

    slow = options.poisson or (options.engine == "neuron" and bool({"passive", "active"} & set(levels)))
    slow |= options.readout == "spikes" and "active" in levels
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
        simulates_every_trial=slow,
        cue_roles=assign_roles(roles, study.circuit, with_prior=False),
        channel_prior=study.channel_prior if options.training is None else None,
    )


def run_one(name: str, parameters: NeuronParameters, bench: Workbench) -> Ran:
    task = TASKS[name]
    if bench.cell and bench.cell.readout == "spikes" and name != "orientation":
        raise NoMeaningError(f"A spiking read-out changes how a choice is made, and {name} makes none. Drop --readout.")
    if bench.cell and bench.cell.training != "cell" and name == "cue-conflict":
        raise NoMeaningError("cue-conflict has fixed conductances, so there is nothing to train. Drop --training.")
    return Ran(name, task.title, task.run(parameters, bench))


def _refuse_set(options: TaskOptions, names: Sequence[str], why: str) -> None:
    for name in names:
        if getattr(options, name) != TaskOptions.model_fields[name].default:
            raise DendrobayesError(f"The option {name} {why}")


class _Opened(NamedTuple):
    study: Study
    name: str
    roles: list[Role | None]
    notes: list[str]
    input_sha256: str


@contextmanager
def _opened(cell: CellLike | Description, options: TaskOptions) -> Iterator[_Opened]:
    if isinstance(cell, Description) or (isinstance(cell, str) and cell.lower().endswith(".json")):
        fixed = [*ReduceOptions.model_fields, "spread_um", "engine", "layout"]
        _refuse_set(
            options, fixed, "needs the detailed cell; a reduced model is fixed. Give the cell that it came from."
        )
        model = cell if isinstance(cell, Description) else Description.load(Path(cell))
        digest = model.input_sha256 if isinstance(cell, Description) else sha256(Path(cell)) or ""
        study = Study(model.plain_circuit, options, reduced=model.circuit, realism=options)
        yield _Opened(study, model.cell, [site.role for site in model.sites], list(model.notes), digest)
        return
    with Cell(origin_of(cell, options)) as detailed:
        if options.layout == "points":
            placement = place(detailed.load(), options)
            model = reduce_cell(detailed, placement, options.refine)
            notes = list(model.notes)
            study = Study(
                model.plain_circuit,
                options,
                reduced=model.circuit,
                cell=detailed,
                sites=placement.sites,
                realism=options,
            )
        else:
            placement = place_widely(detailed.load(), options, options.layout)
            study = WideStudy(detailed, placement, options.layout, options, options)
            notes = detailed.notes_at(placement)
        if isinstance(study, WideStudy) and study.why_not_reduced:
            notes.append(f"{study.why_not_reduced}, so there is no reduced level.")
        yield _Opened(study, detailed.name, [site.role for site in placement.sites], notes, detailed.origin.sha256)


def _realism_notes(options: TaskOptions) -> list[str]:
    notes = {
        "spread_um": (
            f"Synapses are spread over {options.spread_um:g} µm at the two full levels; the others have only points."
        ),
        "nmda_ratio": (
            f"NMDA is {options.nmda_ratio:g} times the excitation at every level but the theory, which has none."
        ),
        "poisson": (
            f"Input is Poisson events of {options.event_nS:g} nS; a steady state is the mean over "
            f"{options.window_ms:g} ms."
        ),
    }
    return [note for name, note in notes.items() if getattr(options, name)]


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
        if level is not None and level not in LEVELS:
            raise DendrobayesError(unknown("level", level, LEVELS))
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
            _refuse_set(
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
            with _opened(self.cell, options) as (study, name, roles, notes, digest):
                levels = [self.level] if self.level else study.available
                bench.cell = preparation(study, roles, levels, options, compare=not (self.level or self.stored))
                outcome, notes = self._outcome(bench), [*notes, *_realism_notes(options)]
                with step("Checking solved trials against NEURON"):
                    results = TaskResults(outcome, name, notes, study.audit(), Provenance.of(options, digest))
        return results, self.stored or next(iter(bench.networks.values()), None)

    def _outcome(self, bench: Workbench) -> Ran | AllTasks:
        if self.name == "all":
            return AllTasks(run_each(self.parameters, bench))
        return run_one(self.name, self.parameters[self.name], bench)


def run_each(parameters: Mapping[str, NeuronParameters], bench: Workbench) -> dict[str, Ran | NotRun]:
    records: dict[str, Ran | NotRun] = {}
    for name in track(list(parameters), "Experiments"):
        try:
            records[name] = run_one(name, parameters[name], bench)
        except NoMeaningError as error:
            records[name] = NotRun(name, TASKS[name].title, str(error))
    return records
