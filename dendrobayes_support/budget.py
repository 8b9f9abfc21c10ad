"""A limit on work that is counted and not timed, so that the same run leaves out the same things on any machine."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from dendrobayes_support.errors import OverBudgetError

# In the units of morphologies/simulator/cost.py: about two and a half minutes of one core.
USUAL_WORK = 1.2e10
REMEDY = "--budget inf completes it, and --budget 4 allows four times the usual work."


@dataclass
class Budget:
    """For one part of a run. Only the thread that runs the part spends it, so the order is always the same."""

    limit: float = math.inf
    # A task's time courses are as many as the user asked for, and so no surprise.
    covers_time_courses: bool = True
    # What opening a study and auditing it take. Neither can be refused, so none is begun with less than this left.
    least_for_a_study: float = 0.0
    spent: float = 0.0

    @property
    def left(self) -> float:
        return max(self.limit - self.spent, 0.0)

    def record(self, work: float) -> None:
        """Work that had to be done, whatever was left."""
        self.spent += work

    def charge(self, work: float) -> None:
        """Work whose size is known only now that it is done."""
        self.record(work)
        if self.spent > self.limit:
            raise exceeded()

    def require(self, work: float) -> None:
        """Before something that, once begun, cannot be refused."""
        if work > self.left:
            raise exceeded()

    def reserve(self, work: float) -> None:
        """Work that is yet to be done. It costs nothing if it is refused."""
        if self.covers_time_courses:
            self.require(work)
            self.record(work)


def most_work(multiple: float | None, asks_for_more: bool) -> float:
    """Without a budget of its own, a run that asks for more simulation than usual gets all that it needs."""
    return USUAL_WORK * (multiple or (math.inf if asks_for_more else 1.0))


def exceeded() -> OverBudgetError:
    return OverBudgetError(f"It needs more work than the budget leaves for it. {REMEDY}")


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


def current() -> Budget:
    """Outside any part there is no limit."""
    return _current.get() or Budget()


@contextmanager
def spending(budget: Budget) -> Iterator[Budget]:
    token = _current.set(budget)
    try:
        yield budget
    finally:
        _current.reset(token)
