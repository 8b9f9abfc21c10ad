"""What a task hands back: a table and plain sentences, and the numbers behind its figure."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from dendrobayes_support.records import Inline
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.roles import Roles

P = TypeVar("P")  # a task's parameters
L = TypeVar("L")  # what it finds at one level
D = TypeVar("D")  # what it finds that belongs to no level


@dataclass(frozen=True)
class Row:
    quantity: str
    level: str  # empty for what no level enters
    estimate: Inline[Estimate]
    known: str  # the closed form, or the authors' result


@dataclass(frozen=True)
class Account:
    """What people read of a task. It grows while the task runs."""

    summary: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    table: list[Row] = field(default_factory=list)

    def row(self, quantity: str, level: str, value: Estimate | float, known: str = "") -> None:
        estimate = value if isinstance(value, Estimate) else Estimate(value, np.nan, np.nan)
        self.table.append(Row(quantity, level, estimate, known))

    def flag_spikes(self, level: str, spiked: int, total: int, what: str = "trials") -> None:
        if spiked:
            self.notes.append(
                f"At the {level} level the cell spiked in {spiked} of {total} {what}. "
                "They have no steady potential and are left out of every average of potentials."
            )


@dataclass
class Result(Generic[P, L, D]):
    account: Inline[Account]
    # The most detailed level that ran. Scripts read its values at the top.
    level: str = field(init=False)
    detailed: Inline[L] = field(init=False)
    overall: Inline[D]
    levels: dict[str, L]
    parameters: P
    roles: Roles | None  # None for the paper's neuron

    def __post_init__(self) -> None:
        self.level, self.detailed = list(self.levels.items())[-1]


def trend(change: Estimate) -> str:
    """The direction that an interval supports."""
    if not np.isfinite(change.low):
        return "could not be measured"
    return "falls" if change.high < 0 else "rises" if change.low > 0 else "shows no clear change"
