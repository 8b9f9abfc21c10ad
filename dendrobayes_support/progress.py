"""Long steps announce themselves here; the command line decides whether that draws a bar."""

from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
Reporter = Callable[[Iterable[Any], str, int | None], Iterable[Any]]

reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    report = reporter.get()
    if total is None and isinstance(items, Sized):
        total = len(items)
    return iter(items if report is None else report(items, description, total))


@contextmanager
def step(description: str) -> Iterator[None]:
    """A long step that has no parts to count."""
    for _ in track([None], description):
        yield
