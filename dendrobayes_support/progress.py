"""Long steps announce themselves here; the command line decides whether that draws a bar."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Protocol, Self, TypeVar

from dendrobayes_support import stopping

T = TypeVar("T")
QUIET_S = 10.0  # the longest that a step goes on before it says so
# Tells at any moment how much of a step is done, from 0 to 1.
Gauge = Callable[[], float]


class Reporter(Protocol):
    def __call__(self, description: str, gauge: Gauge | None) -> AbstractContextManager[object]:
        """Shows a step while it lasts. One without a gauge has no parts to count."""


reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


@contextmanager
def step(description: str, gauge: Gauge | None = None, *, may_not_end: bool = False) -> Iterator[None]:
    """One that `may_not_end`, as a user's own code may not, gives a sign of life even where no progress is shown."""
    with ExitStack() as stack:
        if report := reporter.get():
            stack.enter_context(report(description, gauge))
        elif may_not_end:
            words = f"{description}: still at work after {QUIET_S:g} s."
            reminder = threading.Timer(QUIET_S, logging.getLogger("dendrobayes").warning, [words])
            reminder.daemon = True
            reminder.start()
            stack.callback(reminder.cancel)
        yield


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    count = len(items) if total is None and isinstance(items, Sized) else total or 0
    done = 0
    with step(description, (lambda: done / count) if count > 1 else None):
        for item in items:
            stopping.check()
            yield item
            done += 1


class Overall:
    """The progress of a run whose parts go on side by side, each with its share of the time."""

    def __init__(self, description: str, is_shown: bool = True) -> None:
        self._shown = step(description, self.share_done) if is_shown else ExitStack()
        self._parts: list[tuple[float, Gauge]] = []

    def share_done(self) -> float:
        return sum(share * min(gauge(), 1.0) for share, gauge in list(self._parts))

    @property
    def share_left(self) -> float:
        return 1 - self.share_done()

    @contextmanager
    def part(self, share: float, gauge: Gauge = lambda: 0.0) -> Iterator[None]:
        is_done = False
        self._parts.append((share, lambda: 1.0 if is_done else gauge()))
        try:
            yield
        finally:
            is_done = True

    def __enter__(self) -> Self:
        self._shown.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self._shown.__exit__(None, None, None)
