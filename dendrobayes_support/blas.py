"""One thread for linear algebra in a process that is not ours, so that a seed gives what it gives in ours."""

import contextlib
import importlib
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from dendrobayes_support import forking

_limit = contextlib.ExitStack()
_callers = 0


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so the last caller to leave gives the user's own setting back."""
    global _callers
    importlib.import_module("scipy.linalg")  # Only a library that is loaded can be limited, and SciPy has its own.
    with forking.lock:
        if _callers == 0:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _callers += 1
    try:
        yield
    finally:
        with forking.lock:
            _callers -= 1
            if _callers == 0:
                _limit.close()
