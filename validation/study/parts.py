"""A run as parts, each with a budget of its own. One that does not fit, or fails a self-check, costs only itself."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

from dendrobayes_support import budget, notes
from dendrobayes_support.budget import Budget
from dendrobayes_support.errors import ConsistencyError, OverBudgetError
from dendrobayes_support.notes import Notes

T = TypeVar("T")
UNFINISHED = "It was not finished when this was written."


@dataclass(frozen=True)
class Incomplete:
    part: str
    reason: str  # with the flag that completes it


@dataclass(frozen=True)
class Completeness:
    incomplete: list[Incomplete] = field(default_factory=list)  # empty if everything ran and was confirmed
    unconfirmed: list[str] = field(default_factory=list)  # those of its parts that failed a self-check

    @property
    def is_unfinished(self) -> bool:
        return any(each.reason == UNFINISHED for each in self.incomplete)

    def with_unfinished(self, parts: Iterable[str]) -> Self:
        return replace(self, incomplete=[*self.incomplete, *(Incomplete(each, UNFINISHED) for each in parts)])

    def reason(self, part: str) -> str:
        return " ".join(each.reason for each in self.incomplete if each.part == part)

    def failure(self) -> ConsistencyError | None:
        if not self.unconfirmed:
            return None
        by_reason = defaultdict(list)
        for part in self.unconfirmed:
            by_reason[self.reason(part)].append(part)
        reasons = " ".join(f"In {', '.join(parts)}: {reason}" for reason, parts in by_reason.items())
        return ConsistencyError(f"{reasons} This is no finding about the theory. All other parts were confirmed.")


@dataclass
class _Outcome:
    budget: Budget
    notes: Notes
    left_out: str | None = None
    has_failed: bool = False


class Parts:
    """Several threads may run parts at once. What is reported has the order of `names`."""

    def __init__(self, names: list[str]) -> None:
        self._outcomes: dict[str, _Outcome | None] = dict.fromkeys(names)

    def run(self, name: str, work: Callable[[], T], own: Budget) -> T | None:
        """None if it was left out."""
        with budget.spending(own), notes.taking() as taken:
            outcome = _Outcome(own, taken)
            try:
                return work()
            except (OverBudgetError, ConsistencyError) as error:
                outcome.left_out = f"It was left out. {error}"
                outcome.has_failed = isinstance(error, ConsistencyError)
            finally:
                self._outcomes[name] = outcome
        return None

    def _finished(self) -> dict[str, _Outcome]:
        return {name: outcome for name, outcome in self._outcomes.items() if outcome}

    def completeness(self) -> Completeness:
        incomplete = [
            Incomplete(name, outcome.left_out or " ".join(outcome.notes.shortfalls))
            for name, outcome in self._finished().items()
            if outcome.left_out or outcome.notes.shortfalls
        ]
        return Completeness(incomplete, [name for name, outcome in self._finished().items() if outcome.has_failed])

    def remarks(self) -> list[str]:
        return [each for outcome in self._finished().values() if not outcome.left_out for each in outcome.notes.remarks]

    def work(self) -> dict[str, float]:
        """What each part spent, as a share of the usual budget."""
        return {name: round(each.budget.spent / budget.USUAL_WORK, 4) for name, each in self._finished().items()}
