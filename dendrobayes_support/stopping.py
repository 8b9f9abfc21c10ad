"""When a call is interrupted or fails, the threads and processes that work for it stop too.

Python interrupts only the main thread. The others learn of it here, through the context that they inherit.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


class Stopped(BaseException):
    """Ends a thread whose result nobody waits for. It is no `Exception`, so that nothing takes it for a finding."""


@dataclass
class _Call:
    has_stopped: threading.Event = field(default_factory=threading.Event)
    ways_to_stop: set[Callable[[], object]] = field(default_factory=set)


_current: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def together() -> Iterator[None]:
    """Around a user's call. Whatever it raises stops all the work that it has started."""
    token = _current.set(call := _Call())
    try:
        yield
    except BaseException:
        call.has_stopped.set()
        for stop in call.ways_to_stop.copy():
            stop()
        raise
    finally:
        _current.reset(token)


def check() -> None:
    """Between the pieces of long work."""
    if (call := _current.get()) and call.has_stopped.is_set():
        raise Stopped


@contextmanager
def by(stop: Callable[[], object]) -> Iterator[None]:
    """Around a wait, which another thread can end with `stop`."""
    call = _current.get() or _Call()
    call.ways_to_stop.add(stop)
    try:
        check()
        yield
    finally:
        call.ways_to_stop.discard(stop)
    check()
