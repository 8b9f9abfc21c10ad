"""Work on several cores. Threads are enough: the long steps run in other processes, or in compiled loops."""

import contextlib
import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

from dendrobayes_support import stopping
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track

T = TypeVar("T")
Tool = TypeVar("Tool")
# Each core costs a process and its memory, and a run seldom has enough independent trials for more.
MAX_CORES = 8
# Work that ends sooner is not worth starting another process for.
_PATIENCE_S = 0.2


def available_cores() -> int:
    """Those that a scheduler, or taskset, leaves to this process."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, MAX_CORES)


def _fulfil(future: Future[T], work: Callable[[], T]) -> None:
    try:
        stopping.check()
        future.set_result(work())
    except (Exception, stopping.Stopped) as error:
        future.set_exception(error)


def start(work: Callable[[], T], *, in_background: bool = True) -> Future[T]:
    """Work that goes on beside the caller's, or else is done at once. It never keeps the program from ending."""
    future = Future[T]()
    if in_background:
        threading.Thread(target=contextvars.copy_context().run, args=(_fulfil, future, work), daemon=True).start()
    else:
        future.set_result(work())
    return future


def share(
    jobs: Sequence[Callable[[Tool], T]],
    own: Tool,
    start_helper: Callable[[], AbstractContextManager[Tool]],
    spare_cores: Callable[[], int],
    description: str,
    on_result: Callable[[T], None] = lambda _: None,
) -> list[T]:
    """The jobs' results, in order. The caller works through them with its `own` tool.

    While jobs are waiting and a core is spare, helpers join with a tool from `start_helper`, one after another. Nobody
    waits for a helper to get ready, so short work costs no more than it would alone. `on_result` gets each
    result in order, in the caller's thread, and may raise an error to end the work.
    """
    futures = [Future[T]() for _ in jobs]
    waiting = deque(zip(futures, jobs, strict=True))
    finished = threading.Event()

    def work_once(tool: Tool) -> bool:
        try:
            future, job = waiting.popleft()
        except IndexError:
            return False
        _fulfil(future, partial(job, tool))
        if future.exception():
            waiting.clear()  # The caller gets the error before it would miss any of these.
        return True

    def help_out() -> None:
        while not finished.wait(_PATIENCE_S) and waiting:
            if spare_cores() > 0:
                # A helper that cannot start leaves its share to the others.
                with contextlib.suppress(DendrobayesError), start_helper() as tool:
                    start(help_out)
                    while work_once(tool):
                        pass
                return

    if len(jobs) > 1:
        start(help_out)
    try:
        for future in track(futures, description):
            while not future.done() and work_once(own):
                pass
            on_result(future.result())
        return [future.result() for future in futures]
    finally:
        waiting.clear()
        finished.set()


def on_every_core(jobs: Sequence[Callable[[], T]], cores: int, description: str) -> list[T]:
    """The results, in order, of jobs that spend their time outside Python."""
    futures = [Future[T]() for _ in jobs]
    waiting = deque(zip(futures, jobs, strict=True))

    def work() -> None:
        with contextlib.suppress(IndexError):
            while True:
                _fulfil(*waiting.popleft())

    for _ in range(min(cores, len(jobs))):
        start(work)
    try:
        return [future.result() for future in track(futures, description)]
    finally:
        waiting.clear()
