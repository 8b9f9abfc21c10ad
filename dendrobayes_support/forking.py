"""What a forked child must not take from its parent: its processes, and the locks of threads that the child lacks."""

import functools
import os
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Iterator
from typing import Protocol

OUR_PACKAGES = ("dendrobayes", "dendrobayes_support", "morphologies", "reduced_model", "reduction", "validation")
# Python's imports and these libraries hold locks of their own, which we cannot renew.
_LOCKING = ("importlib._bootstrap", "numba.core.", "pydantic", "matplotlib")
_LONGEST_WAIT_S = 30.0
# For a few lines that only one thread may be in. A fork waits until none is.
lock = threading.RLock()


class Inherited(Protocol):
    def after_fork(self) -> None:
        """Runs in the child, before any of the child's own code."""


_inherited = weakref.WeakSet[Inherited]()


def tell_child(inherited: Inherited) -> None:
    """Have its `after_fork` called in every child that is forked while it lives."""
    _inherited.add(inherited)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] in OUR_PACKAGES


def _another_thread_may_hold_a_lock() -> bool:
    """Of those that are working for us."""
    for thread, top in sys._current_frames().items():
        modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(top)]
        is_locking = any(name.startswith(_LOCKING) for name in modules)
        if thread != threading.get_ident() and is_locking and any(map(_is_ours, modules)):
            return True
    return False


def _before_fork() -> None:
    deadline = time.monotonic() + _LONGEST_WAIT_S
    lock.acquire()
    while _another_thread_may_hold_a_lock() and time.monotonic() < deadline:
        lock.release()
        try:
            time.sleep(0.01)
        finally:
            lock.acquire()


def _our_cached_properties() -> Iterator[object]:
    modules = [module for name, module in list(sys.modules.items()) if module and _is_ours(name)]
    classes = {each for module in modules for each in vars(module).values() if isinstance(each, type)}
    return (each for kind in classes for each in vars(kind).values() if isinstance(each, functools.cached_property))


def _in_child() -> None:
    lock.release()
    if sys.version_info < (3, 12):  # Until then, a cached property has one lock for all objects of its class.
        for each in _our_cached_properties():
            vars(each)["lock"] = threading.RLock()
    for inherited in list(_inherited):
        inherited.after_fork()


os.register_at_fork(before=_before_fork, after_in_parent=lock.release, after_in_child=_in_child)
