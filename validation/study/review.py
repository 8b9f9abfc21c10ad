"""What becomes of the options that a task does not read: a note, or a refusal.

A program that was written against a release has to keep running. So only what a release has refused is refused, and any
other option that plays no part gets a note.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dendrobayes_support.errors import DendrobayesError, NoMeaningError
from dendrobayes_support.keywords import KEYWORDS
from morphologies.shape.sites import SiteOptions
from morphologies.sources.options import REVERSAL_OPTIONS, CellOptions
from reduced_model.tasks.registry import TASKS
from reduced_model.tasks.shared.constraints import ConstraintOptions
from reduced_model.tasks.shared.preparation import NeuronParameters
from reduced_model.tasks.shared.reading import A_PRIOR_INPUT, ALWAYS, Request, When, never
from validation.study.options import TaskOptions

_AT_A_FULL_LEVEL = When(lambda request: request.has_a_full_level, "It needs a level other than theory and reduced.")
_OF_EVERY_TASK = {
    **dict.fromkeys({*CellOptions.model_fields, *SiteOptions.model_fields} - set(A_PRIOR_INPUT), ALWAYS),
    **dict.fromkeys(("seed", "layout", "poisson", "background", "background_strength"), ALWAYS),
    **dict.fromkeys(("engine", "budget", "spread_um", "nmda_decay_ms"), _AT_A_FULL_LEVEL),
    "refine": When(lambda request: "reduced" in request.levels, "It needs the level reduced."),
    "nmda_ratio": When(
        lambda request: request.has_a_full_level or set(request.levels) != {"theory"}, "The theory has no NMDA."
    ),
    "max_simulated": When(
        lambda request: request.has_a_full_level and request["engine"] == "solve",
        "It limits the trials that the direct solve leaves, and this run has none.",
    ),
    "event_nS": When(
        lambda request: request["poisson"] or (request["background"] and request.has_a_full_level),
        "It needs --poisson, or --background at a level other than theory and reduced.",
    ),
}
_NOT_READ = dict.fromkeys(
    A_PRIOR_INPUT, never("The task has no input for a prior, so the apical sites are there and get none.")
)
_OF_THE_PAPERS_NEURON = {"seed", "learning", "network", *ConstraintOptions.model_fields, *REVERSAL_OPTIONS}
# Why an option is refused if a task does not read it. The whole run is refused, …
_FOR_ONE_OR_TWO_TASKS = {
    **{
        name: f"The option {name} is for the tasks estimation and context, and not for {{task}}."
        for name in ConstraintOptions.model_fields
    },
    "input": "The option input is for the task estimation alone, and not for {task}.",
    "prior_on": "The option prior_on is for the task context alone, and not for {task}.",
}
# … or only if no other task runs beside it, …
_FOR_SOME_TASKS = {
    "network": "{task} runs no stored network: it sets or trains its own weights. Drop --network.",
    "learning": "--learning is for estimation, and {task} has a way of its own. Drop it.",
}
# … or that task is left out.
_CHANGES_THE_TASK = {
    "readout": "Spikes are read for a choice or an estimate, and {task} makes none. Drop --readout.",
    "training": "{task} has fixed conductances, so there is nothing to train. Drop --training.",
}
_OF_ANY_RUN = (
    When(
        lambda request: request["training"] == "active" and request["engine"] == "neuron",
        "Training in the loop takes 800,000 steady states, too many to simulate. Drop --engine neuron.",
    ),
    When(
        lambda request: request["training"] == "active" and request["layout"] != "points",
        "Training in the loop is too slow on hundreds of compartments. Drop it, or --layout.",
    ),
)


@dataclass(frozen=True)
class Review:
    """Of one task."""

    notes: list[str]
    refusal: str | None


def _changed(parameters: NeuronParameters, table: str = "") -> Iterator[str]:
    """Those that differ from their defaults, with a dot for one in a table."""
    for name, field in type(parameters).model_fields.items():
        if isinstance(value := getattr(parameters, name), NeuronParameters):
            yield from _changed(value, f"{table}{name}.")
        elif value != field.default:
            yield table + name


def _check_the_neuron(request: Request, given: Sequence[str], has_cell: bool) -> None:
    """A cell and the paper's neuron each have settings that the other lacks."""
    if has_cell:
        for name in (each.rpartition(".")[2] for each in _changed(request.parameters)):
            if name in NeuronParameters.model_fields:
                remedy = f"Give it as the option {name}." if name in REVERSAL_OPTIONS else "Drop it."
                raise DendrobayesError(f"{name} belongs to the paper's neuron, and a cell has its own. {remedy}")
        return
    allowed = _OF_THE_PAPERS_NEURON | ({"input", "window_ms"} if request["input"] == "spikes" else set())
    for name in given:
        if name not in allowed:
            raise DendrobayesError(f"The option {name} needs a cell. Add --cell.")
    for level in set(request.levels) - {"theory"}:
        raise NoMeaningError(f"The paper's neuron has only the theory level. Add --cell for the {level} level.")


def _of_a_task(task: str, request: Request, given: Sequence[str], is_alone: bool) -> Review:
    reads = TASKS[task].reads
    conditions = {**_NOT_READ, **_OF_EVERY_TASK, **reads.options}
    refusals = [each.words for each in reads.refusals if each.holds(request)]
    unread = {}
    for name in given:
        if name not in conditions:
            if why := _FOR_ONE_OR_TWO_TASKS.get(name) or (is_alone and _FOR_SOME_TASKS.get(name)):
                raise NoMeaningError(why.format(task=task if is_alone else "all"))
            if name in _CHANGES_THE_TASK and request[name] != "cell":
                refusals.insert(0, _CHANGES_THE_TASK[name].format(task=task))
        unread[f"The option {name} ({KEYWORDS[name].flag})"] = conditions.get(name, never(""))
    unread |= {f"The parameter {name}": reads.parameters.get(name, ALWAYS) for name in _changed(request.parameters)}
    notes = [
        f"{what} plays no part in this run of {task}. {when.words}".strip()
        for what, when in unread.items()
        if not when.holds(request)
    ]
    return Review(notes, next(iter(refusals), None))


def review(
    parameters: Mapping[str, NeuronParameters],
    options: TaskOptions,
    levels: Sequence[str],
    *,
    has_cell: bool,
    has_network: bool,
    can_spike: bool,
) -> dict[str, Review]:
    """By task. It raises an error if the whole run has no meaning, as when its only task has none."""
    values: dict[str, Any] = dict(options) | {"network": has_network}
    given = [name for name, field in type(options).model_fields.items() if values[name] != field.default]
    given += ["network"] * has_network
    found = {}
    for task, own in parameters.items():
        request = Request(values, own, levels, can_spike)
        found[task] = _of_a_task(task, request, given, is_alone=len(parameters) == 1)
        _check_the_neuron(request, given, has_cell)
        for each in _OF_ANY_RUN:
            if each.holds(request):
                raise NoMeaningError(each.words)
        if len(parameters) == 1 and found[task].refusal:
            raise NoMeaningError(found[task].refusal)
    return found
