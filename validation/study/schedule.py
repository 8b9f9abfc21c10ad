"""How the parts of a validation share its budget and its progress bar."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from dendrobayes_support.budget import Budget
from dendrobayes_support.progress import Overall
from validation.study.parts import Parts

T = TypeVar("T")
Work = Mapping[str, Callable[[], Any]]  # by part


class Schedule:
    def __init__(self, names: list[str], progress: Overall, shares_of_the_time: Mapping[str, float]) -> None:
        self.parts = Parts(names)
        self._progress = progress
        self._shares = shares_of_the_time

    def run(self, name: str, work: Callable[[], T], own: Budget) -> T | None:
        """None if it was left out."""
        with self._progress.part(self._shares.get(name, 0.0), lambda: own.spent / (own.limit or 1)):
            return self.parts.run(name, work, own)


class Line:
    """Parts that run in turn. Each has its share of `most_work`, and what the one before it left."""

    def __init__(
        self, schedule: Schedule, shares: Mapping[str, float], most_work: float, least_for_a_study: float = 0.0
    ) -> None:
        self._schedule = schedule
        self._shares = shares
        self._most_work = most_work
        self._least_for_a_study = least_for_a_study
        self._carried = 0.0

    def run(self, work: Work) -> dict[str, Any]:
        found = {}
        for name, each in work.items():
            limit = self._shares[name] * self._most_work + self._carried
            own = Budget(limit, least_for_a_study=self._least_for_a_study)
            found[name] = self._schedule.run(name, each, own)
            self._carried = own.left
        return found
