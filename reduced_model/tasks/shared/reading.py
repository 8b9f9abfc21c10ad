"""How a task declares the options that it reads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reduced_model.compartments.level import DETAIL
from reduced_model.tasks.shared.preparation import NeuronParameters


@dataclass(frozen=True)
class Request:
    """What one task was asked for."""

    options: Mapping[str, Any]  # every option, whether it was set or not
    parameters: NeuronParameters
    levels: Sequence[str]
    can_spike: bool  # whether any of those levels can

    def __getitem__(self, name: str) -> Any:
        return self.options[name] if name in self.options else getattr(self.parameters, name)

    @property
    def has_events(self) -> bool:
        return self["poisson"] or self["background"]

    @property
    def has_a_full_level(self) -> bool:
        """One that runs in NEURON, or whose steady states training takes."""
        return self["training"] == "active" or any(DETAIL[name] > DETAIL["reduced"] for name in self.levels)


class When(NamedTuple):
    holds: Callable[[Request], Any]
    words: str  # a sentence for the user


ALWAYS = When(lambda _: True, "")
UNDER_EVENTS = When(lambda request: request.has_events, "It needs --poisson or --background.")


def never(words: str) -> When:
    return When(lambda _: False, words)


@dataclass(frozen=True)
class Reads:
    """An option that is set and not read gets a note or a refusal, from `validation/study/review.py`."""

    # Beside the options of the cell, of its sites and of the levels, which every task reads. Each is read if its
    # condition holds, and the words say what it needs.
    options: Mapping[str, When] = field(default_factory=dict)
    parameters: Mapping[str, When] = field(default_factory=dict)  # likewise, for those that it does not always read
    refusals: Sequence[When] = ()  # requests that have no meaning


# What several tasks share.
STEADY_STATES = {"window_ms": UNDER_EVENTS}
A_PRIOR_INPUT = {"prior": ALWAYS, "prior_distance_um": ALWAYS}
THE_NETWORK = {"network": ALWAYS, "training": ALWAYS, **A_PRIOR_INPUT}
NO_TIME_COURSES = {"capacitance_pF": never("It has only steady states.")}


def no_cell_in_the_loop(words: str) -> When:
    return When(lambda request: request["training"] == "active", words)
