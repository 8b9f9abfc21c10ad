"""An object that lives in a fresh process.

NEURON has global state and cannot unload mechanisms, and users' models can crash it, so every cell
gets a process of its own. Only plain descriptions and arrays cross the pipe.
"""

import contextlib
import functools
import gc
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import weakref
from collections.abc import Callable
from typing import IO, Any, Generic, Self, TypeVar, cast

from dendrobayes_support import startup
from dendrobayes_support.errors import DendrobayesError

T = TypeVar("T")


class Worker(Generic[T]):
    """Runs `build` in a new process, by default in an empty folder: NEURON loads what it finds there.

    `remote` stands for the object that was built: calling one of its methods calls it in that process.
    """

    def __init__(self, build: Callable[[], T], *, what: str, in_empty_folder: bool = True) -> None:
        self._what = what
        stack = contextlib.ExitStack()
        self.close = weakref.finalize(self, stack.close)
        self._log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if in_empty_folder else None
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            cwd=folder,
            env={**os.environ, "NEURON_MODULE_OPTIONS": "-nogui"},
        )
        stack.callback(_stop, self._process)
        try:
            self.rebuild(build)
        except BaseException:
            self.close()
            raise

    def rebuild(self, build: Callable[[], T]) -> None:
        """Drop the object, and build another in the same process."""
        self._call("", build)

    @property
    def remote(self) -> T:
        return cast(T, _Remote(self._call))

    def _call(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        self._heard = self._log.seek(0, os.SEEK_END)
        try:
            pickle.dump((method, arguments, keywords), self._process.stdin)
            self._process.stdin.flush()
            outcome, value = pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            status = self._process.wait()
            raise DendrobayesError(f"{self._what} died with status {status}.{self._last_words()}") from None
        if outcome == "refused":
            raise value
        if outcome == "failed":
            raise DendrobayesError(f"{self._what} failed: {value}{self._last_words()}")
        return value

    def _last_words(self) -> str:
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - 4000, self._heard))
        return gist(self._log.read().decode(errors="replace"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Remote:
    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return functools.partial(self._call, method)


def gist(output: str) -> str:
    """A few indented lines of a program's output, from its first complaint on."""
    lines = [line for line in output.splitlines() if line.strip()]
    first = next((k for k, line in enumerate(lines) if re.search(r"(?i)\berror\b|^NEURON:", line)), -6)
    return "".join(f"\n  {line[:300]}" for line in lines[first:][:6])


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with contextlib.suppress(OSError), process:
        pass


def _leave_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(frame.filename)}, line {frame.lineno})"  # noqa: PTH119


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    served = None
    while True:
        try:
            method, arguments, keywords = pickle.load(requests)
        except EOFError:
            return
        reply: tuple[str, Any] = "done", None
        try:
            if not method:
                served = None
                gc.collect()
                served = arguments[0]()
            else:
                reply = "done", getattr(served, method)(*arguments, **keywords)
        except DendrobayesError as error:
            reply = "refused", error
        except (Exception, SystemExit) as error:
            reply = "failed", _describe(error)
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever the served code reads or prints must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    threading.Thread(target=_leave_with_parent, args=(os.getppid(),), daemon=True).start()
    startup.run(lambda: _serve(*pipes))
