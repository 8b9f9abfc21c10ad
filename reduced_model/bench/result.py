"""What a task hands back: a table, the numbers behind its figure, and plain sentences."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dendrobayes_support.statistics import Estimate


@dataclass
class Result:
    table: list[dict[str, Any]] = field(default_factory=list)
    levels: dict[str, dict[str, Any]] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    summary: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def row(self, quantity: str, level: str, value: Estimate | float, known: str = "") -> None:
        """`level` is empty for what no level enters. `known` is the closed form or the authors' result."""
        estimate = value if isinstance(value, Estimate) else Estimate(value, np.nan, np.nan)
        self.table.append({"quantity": quantity, "level": level, **estimate._asdict(), "known": known})

    def flag_spikes(self, level: str, spiked: int, total: int, what: str = "trials") -> None:
        if spiked:
            self.notes.append(
                f"At the {level} level the cell spiked in {spiked} of {total} {what}. "
                "They have no steady potential and are left out of every average of potentials."
            )


def trend(change: Estimate) -> str:
    """The direction that an interval supports."""
    if not np.isfinite(change.low):
        return "could not be measured"
    return "falls" if change.high < 0 else "rises" if change.low > 0 else "shows no clear change"
