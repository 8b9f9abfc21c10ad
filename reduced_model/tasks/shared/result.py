"""What a task hands back: a table and plain sentences, and the numbers behind its figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic, Literal, TypeVar

import numpy as np

from dendrobayes_support.notes import fell_short, warnings_first
from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.level import most_detailed_level
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.roles import Roles

CONTROL = "current-based"
# Who says so: the paper, or we, in a test that asks more of a neuron or in an extension of the theory.
Source = Literal["paper", "stricter", "extension"]
Lead = Literal["Yes", "Partly", "No", "Undecided"]  # an answer in one word
P = TypeVar("P")  # a task's parameters
L = TypeVar("L", bound="AtAnyLevel")  # what it finds at one level
D = TypeVar("D")  # what it finds that belongs to no level


@dataclass(frozen=True)
class AtAnyLevel:
    """The base of what a task finds at one level."""

    potentials: Omittable[Potentials] = field(default=None, kw_only=True)  # of its time courses, if it has any


@dataclass(frozen=True)
class Row:
    quantity: str
    level: str  # empty for what no level enters
    estimate: Inline[Estimate]
    known: str  # the closed form, or the authors' result


@dataclass(frozen=True)
class Claim:
    """Judged at the most detailed level that ran. None stands for what could not be measured."""

    id: str
    claim: str
    source: Source
    reproduced: bool | None
    control_reproduces: bool | None
    why: str  # one sentence with what was measured; empty if that has no value

    @property
    def lead(self) -> Lead:
        """What a neuron without conductances may do as well is only part of a claim about conductances."""
        if self.reproduced is None:
            return "Undecided"
        return "No" if not self.reproduced else "Yes" if self.control_reproduces is False else "Partly"

    @property
    def _against_the_control(self) -> str:
        if self.reproduced is None:
            return "These trials cannot decide the claim."
        if not self.reproduced:
            return "A current-based neuron meets the claim." * bool(self.control_reproduces)
        if self.control_reproduces is None:
            return "These trials cannot tell it from a current-based neuron."
        if self.control_reproduces:
            return "But a current-based neuron meets the claim too, so this task cannot tell them apart."
        return "A current-based neuron fails here."

    @property
    def verdict(self) -> str:
        return (
            f"{self.why} {self._against_the_control}".strip() or "A value that the claim needs could not be measured."
        )


@dataclass(frozen=True)
class TaskReport:
    """What people read of a task. It grows while the task runs."""

    summary: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    table: list[Row] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)

    def claim(
        self, id: str, words: str, neuron: bool | None, control: bool | None, source: Source = "paper", *, why: str
    ) -> None:
        reproduced, by_control = (None if each is None else bool(each) for each in (neuron, control))
        self.claims.append(Claim(id, words, source, reproduced, by_control, why))

    def row(self, quantity: str, level: str, value: Estimate | float, known: str = "") -> None:
        estimate = value if isinstance(value, Estimate) else Estimate(value, np.nan, np.nan)
        self.table.append(Row(quantity, level, estimate, known))

    def fell_short(self, sentence: str) -> None:
        """For what ran on fewer trials than it should, or not at all."""
        self.notes.append(sentence)
        fell_short(sentence)

    def warn(self, warnings: Sequence[str]) -> None:
        self.notes[:] = warnings_first([*self.notes, *warnings])

    def leave_undecided(self, *, only_for_the_control: bool = False) -> None:
        """For all claims."""
        for k, claim in enumerate(self.claims):
            reproduced = claim.reproduced if only_for_the_control else None
            self.claims[k] = replace(claim, reproduced=reproduced, control_reproduces=None)

    def flag_spikes(self, level: str, spiked: int, total: int, what: str = "trials") -> None:
        if spiked:
            self.notes.append(
                f"At the {level} level the cell spiked in {spiked} of {total} {what}. "
                "They have no steady potential and are left out of every average of potentials."
            )


@dataclass
class Result(Generic[P, L, D]):
    report: Inline[TaskReport]
    # The most detailed level that ran. Scripts read its values at the top.
    level: str = field(init=False)
    detailed: Inline[L] = field(init=False)
    overall: Inline[D]
    levels: dict[str, L]
    parameters: P
    roles: Roles | None  # None for the paper's neuron
    # By level and control: the potentials of the trials that the claims rest on, if those are not all of them.
    _deciding: Mapping[str, Potentials | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.level = most_detailed_level(self.levels)
        self.detailed = self.levels[self.level]

    def add_potentials(self, by_name: Mapping[str, Potentials]) -> None:
        """Of levels and of controls. Those that no living cell has get a warning, and decide no claim."""
        for name, potentials in by_name.items():
            is_a_level = name in self.levels
            if is_a_level:
                self.levels[name] = replace(self.levels[name], potentials=potentials)
            self.report.warn(potentials.warnings(f"the {name} {'level' if is_a_level else 'control'}"))
            deciding = self._deciding.get(name) or potentials
            if not deciding.can_decide and (name == self.level or not is_a_level):
                self.report.leave_undecided(only_for_the_control=not is_a_level)
        self.detailed = self.levels[self.level]


def most_detailed(levels: Mapping[str, L]) -> L:
    return levels[most_detailed_level(levels)]


def falls(change: Estimate) -> bool | None:
    return bool(change.high < 0) if np.isfinite(change.high) else None


def trend(change: Estimate) -> str:
    """The direction that an interval supports."""
    if not np.isfinite(change.low):
        return "could not be measured"
    return "falls" if change.high < 0 else "rises" if change.low > 0 else "shows no clear change"


def if_measured(sentence: str, *values: Estimate | float) -> str:
    """The sentence with these values in its fields. It is empty if one of them could not be measured."""
    numbers = [each.value if isinstance(each, Estimate) else each for each in values]
    return sentence.format(*numbers) if np.isfinite(numbers).all() else ""
