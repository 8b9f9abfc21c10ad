"""The NEURON processes of one cell, and trials shared out among them."""

import gc
import importlib
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from dendrobayes_support import forking, parallel
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import Worker
from morphologies.membranes import mechanisms
from morphologies.membranes.blueprint import Blueprint
from morphologies.simulator.setup import Setup
from morphologies.sources.model_source import ModelSource

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

T = TypeVar("T")
# Processes beyond one a core, for the setups that a run takes turns with.
_SPARE_PROCESSES = 2


@contextmanager
def _without_ipython() -> Iterator[None]:
    """NEURON imports it if it is installed, which takes a third of a worker's start. A user's model still can."""
    is_hidden = sys.modules.setdefault("IPython", None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if is_hidden:
            del sys.modules["IPython"]


def _import_neuron() -> None:
    with _without_ipython():
        importlib.import_module("morphologies.simulator.session")
    gc.freeze()  # The modules stay, so the search for cycles between two cells can pass them over.


def _open(setup: Setup, libraries: list[mechanisms.Library]) -> "Session":
    from morphologies.simulator.session import Session

    return Session.open(setup, libraries)


def _is_foreign(setup: Setup) -> bool:
    return not isinstance(setup.recipe, Blueprint) or setup.recipe.foreign is not None


class Pool:
    """A blueprint can take over another's process. A user's model leaves traces in NEURON, so it never shares one."""

    def __init__(self, name: str, cores: int | None = None) -> None:
        self._name = name
        self.cores = cores or parallel.available_cores()
        self._closed = False
        self._start_empty()
        forking.tell_child(self)

    def _start_empty(self) -> None:
        self._lock = threading.Lock()
        self._setups: dict[Worker[Session], Setup] = {}
        self._idle: list[Worker[Session]] = []  # longest idle first
        self._finished: set[Setup] = set()
        self._busy = 0

    def after_fork(self) -> None:
        """A child starts processes of its own."""
        self._start_empty()

    @contextmanager
    def session(self, setup: Setup) -> Iterator["Session"]:
        """For the caller alone, while it holds it."""
        with self._lock:
            self._busy += 1
            worker = self._take(setup)
        try:
            worker = self._prepare(worker, setup)
            yield worker.remote
        except BaseException:
            self._stop(worker)  # It may be dead, or in the middle of a trial.
            raise
        else:
            with self._lock:
                self._idle.append(worker)
        finally:
            with self._lock:
                self._busy -= 1

    def run(
        self,
        setup: Setup,
        trials: Sequence[Callable[["Session"], T]],
        description: str,
        on_result: Callable[[T], None] = lambda _: None,
    ) -> list[T]:
        with self.session(setup) as own:
            start_helper = partial(self.session, setup)
            return parallel.share(trials, own, start_helper, lambda: self.cores - self._busy, description, on_result)

    def finish(self, *setups: Setup) -> None:
        """Their processes are the first to be taken over."""
        with self._lock:
            self._finished = (self._finished | set(setups)) & set(self._setups.values())

    def rest(self) -> None:
        """End the idle processes, which will not be needed for a while."""
        with self._lock:
            idle = self._idle
            self._idle = []
        for worker in idle:
            self._stop(worker)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            workers = list(self._setups)
        for worker in workers:
            worker.close()

    def _take(self, setup: Setup) -> "Worker[Session] | None":
        """An idle process with this setup; else one to take over; else None, for a new one."""
        choices = [worker for worker in self._idle if self._setups[worker] is setup]
        choices += [worker for worker in self._idle if self._setups[worker] in self._finished]
        if self._idle and not choices and self._busy + len(self._idle) > self.cores + _SPARE_PROCESSES:
            choices = self._idle
        return self._idle.pop(self._idle.index(choices[0])) if choices else None

    def _prepare(self, worker: "Worker[Session] | None", setup: Setup) -> "Worker[Session]":
        self._refuse_if_closed()
        if worker and not worker.answers():  # It was killed while idle, and so took no result with it.
            self._stop(worker)
            worker = None
        if worker and self._setups[worker] is setup:
            return worker
        worker = self._open(worker, setup)
        with self._lock:
            self._setups[worker] = setup
        if self._closed:
            worker.close()
        self._refuse_if_closed()
        return worker

    def _can_rebuild(self, worker: "Worker[Session]", setup: Setup) -> bool:
        """The global variables that a what-if has changed would stay so."""
        before = self._setups[worker]
        return isinstance(setup.recipe, Blueprint) and isinstance(before.recipe, Blueprint) and not before.what_if

    def _new_worker(self) -> "Worker[Any]":
        return Worker(_import_neuron, what=f"NEURON, running {self._name},")

    def _open(self, worker: "Worker[Session] | None", setup: Setup, *, retry: bool = False) -> "Worker[Session]":
        if worker and not self._can_rebuild(worker, setup):
            self._stop(worker)
            worker = None
        starting = parallel.start(lambda: worker or self._new_worker())  # while the mechanisms compile
        libraries = mechanisms.libraries(setup.recipe.mod_files, with_ours=setup.needs_our_mechanisms, retry=retry)
        ready = starting.result()
        ready.runs_users_code |= _is_foreign(setup)
        try:
            ready.rebuild(partial(_open, setup, libraries))
        except BaseException as error:
            self._stop(ready)
            # A failure from an earlier run is no reason to refuse: a header may have been installed since.
            is_old = any(each.broken and each.is_from_cache for each in libraries)
            if isinstance(error, mechanisms.BrokenModError) and is_old and not retry:
                return self._open(None, setup, retry=True)
            if isinstance(setup.recipe, ModelSource) and (hint := setup.recipe.hint_on_its_end(str(error))):
                words, line_break, printed = str(error).partition("\n")
                raise type(error)(f"{words}{hint}{line_break}{printed}") from None
            raise
        return ready

    def _stop(self, worker: "Worker[Session] | None") -> None:
        if worker:
            worker.close()
            with self._lock:
                self._setups.pop(worker, None)

    def _refuse_if_closed(self) -> None:
        """This stops a thread that outlives a failed run."""
        if self._closed:
            raise DendrobayesError(f"{self._name} is closed.")
