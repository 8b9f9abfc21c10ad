"""An object that lives in a fresh process.

NEURON has global state and cannot unload mechanisms, and users' models can crash it, so every cell
gets a process of its own. Only plain descriptions and arrays cross the pipe.
"""

import contextlib
import contextvars
import dataclasses
import functools
import gc
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import traceback
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Generic, NamedTuple, Self, TypeVar, cast

from dendrobayes_support import forking, startup, stopping
from dendrobayes_support.errors import BUG, DendrobayesError, InternalError, ModelError

T = TypeVar("T")
_HOME = Path(__file__).resolve().parent.parent
# With a fixed seed for hashes, a model that goes through a set of names does so in one order in every process.
_ENVIRONMENT = {"NEURON_MODULE_OPTIONS": "-nogui", "DISPLAY": "", "PYTHONHASHSEED": "0"}


class Worker(Generic[T]):
    """Runs `build` in a new process, by default in an empty folder: NEURON loads what it finds there.

    `remote` stands for the object that was built: calling one of its methods calls it in that process.
    A crash there is our bug, unless it `runs_users_code` and the fault is that code's, or NEURON's on that code.

    The process has a group of its own, so Ctrl-C does not reach it. It is killed if a call of it is interrupted.
    """

    def __init__(
        self, build: Callable[[], T], *, what: str, in_empty_folder: bool = True, runs_users_code: bool = False
    ) -> None:
        self._what = what
        self.runs_users_code = runs_users_code
        stack = contextlib.ExitStack()
        self.close = weakref.finalize(self, stack.close)
        try:
            with forking.lock:  # A child that was forked now would keep pipes open of which it knows nothing.
                self._start(stack, in_empty_folder)
            self.rebuild(build)
        except BaseException:
            self.close()
            raise

    def _start(self, stack: contextlib.ExitStack, in_empty_folder: bool) -> None:
        self._log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        # A TemporaryDirectory would be removed by any forked child that exits.
        folder = tempfile.mkdtemp()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            cwd=folder if in_empty_folder else None,
            env={**os.environ, **_ENVIRONMENT, "TMPDIR": folder},
            process_group=0,
        )
        stack.callback(_stop, self._process)
        self._watchdog = _watchdog(-self._process.pid, folder)
        stack.callback(_stop, self._watchdog)
        forking.tell_child(self)

    def after_fork(self) -> None:
        """The process stays the parent's. Its watchdog would wait for this child too, if that kept its pipe."""
        self.close.detach()
        with Path(os.devnull).open("r+b") as nowhere:
            for pipe in (self._process.stdin, self._process.stdout, self._watchdog.stdin):
                if pipe and not pipe.closed:
                    os.dup2(nowhere.fileno(), pipe.fileno(), inheritable=False)
        self._process.returncode = self._watchdog.returncode = 0  # so that nothing here kills them, or waits

    def answers(self) -> bool:
        """Whether an idle one still lives. It is asked, since one that has just been killed may not have ended yet."""
        try:
            self._call("__repr__")
        except DendrobayesError:
            return False
        return True

    def kill(self) -> None:
        """From any thread. The one that is calling it gets an error, and closes it."""
        _kill(self._process)

    def rebuild(self, build: Callable[[], T]) -> None:
        """Drop the object, and build another in the same process."""
        self._call("", build)

    @property
    def remote(self) -> T:
        return cast(T, _Remote(self._call))

    def _call(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        with stopping.by(self.kill):
            try:
                self._heard = self._log.seek(0, os.SEEK_END)
                _SnapshotPickler(self._process.stdin).dump((method, arguments, keywords))
                self._process.stdin.flush()
                reply = pickle.load(self._process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                reply = "died", self._process.wait()
            except BaseException:
                self.kill()  # Its answer would be taken for that of the next call.
                raise
        return _unwrapped(reply, self._what, self._last_words, self.runs_users_code)

    def _last_words(self) -> str:
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - 4000, self._heard))
        return gist(self._log.read().decode(errors="replace"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _SnapshotPickler(pickle.Pickler):
    """Another thread may fill a cached property of a description while that is being sent."""

    def reducer_override(self, obj: Any) -> Any:
        if not dataclasses.is_dataclass(type(obj)):
            return NotImplemented
        return tuple(each.copy() if type(each) is dict else each for each in obj.__reduce_ex__(pickle.DEFAULT_PROTOCOL))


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


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """With its group, which has whatever it has started."""
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _stop(process: "subprocess.Popen[bytes]") -> None:
    _kill(process)
    with contextlib.suppress(OSError), process:
        pass


def _watchdog(pid: int, *folders: str) -> "subprocess.Popen[bytes]":
    """Kills that process when this one ends, however it ends, and removes its folders. A negative `pid` is a group.

    A thread of its own would not run while hoc does.
    """
    return subprocess.Popen(
        ["/bin/sh", "-c", 'read line; kill -s KILL -- "$0"; rm -rf -- "$@"', str(pid), *folders],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def in_a_fork(work: Callable[[], T], *, what: str) -> T:
    """For work on what lives in this process and cannot be sent, which it must leave as it is."""
    with tempfile.TemporaryFile() as reply, tempfile.TemporaryFile("w+", errors="replace") as log:
        # Python warns of forking beside threads, which the child never uses.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            pid = os.fork()
        if not pid:
            try:
                sys.stdout = sys.stderr = log
                for descriptor in (1, 2):
                    os.dup2(log.fileno(), descriptor)
                pickle.dump(contextvars.Context().run(_outcome, work), reply)
                reply.flush()
                log.flush()
            finally:
                os._exit(0)
        watchdog = _watchdog(pid)
        try:
            status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        except BaseException:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
            raise
        finally:
            _stop(watchdog)
        reply.seek(0)
        log.seek(0)
        answer = reply.read()
        outcome = pickle.loads(answer) if answer else ("died", status)
        return _unwrapped(outcome, what, lambda: gist(log.read()[-4000:]), runs_users_code=True)


class _Failure(NamedTuple):
    summary: str
    traceback: str
    may_be_users: bool


def _is_installed(file: str) -> bool:
    """As against a user's own file."""
    path = Path(file).resolve()
    libraries = (Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib"))
    return any(map(path.is_relative_to, [*(_HOME / package for package in forking.OUR_PACKAGES), *libraries]))


def _failure(error: BaseException) -> _Failure:
    # NEURON raises a RuntimeError for whatever goes wrong in hoc or in a mechanism.
    from_neuron = isinstance(error, RuntimeError) and "hoc" in str(error)
    files = [frame.filename for frame in traceback.extract_tb(error.__traceback__)]
    in_users_file = any(not _is_installed(file) for file in files if not file.startswith("<frozen"))
    return _Failure(describe(error), "".join(traceback.format_exception(error)), from_neuron or in_users_file)


def _outcome(work: Callable[[], Any]) -> tuple[str, Any]:
    try:
        return "done", work()
    except DendrobayesError as error:
        return "refused", error
    except MemoryError:
        return "died", -signal.SIGKILL
    except (Exception, SystemExit) as error:
        return "failed", tuple(_failure(error))


def _unwrapped(reply: tuple[str, Any], what: str, last_words: Callable[[], str], runs_users_code: bool) -> Any:
    outcome, value = reply
    if outcome == "refused":
        raise value
    if outcome == "failed":
        failure = _Failure(*value)
        if runs_users_code and failure.may_be_users:
            raise ModelError(f"{what} failed: {failure.summary}{last_words()}")
        raise InternalError(f"{what} failed:\n{failure.traceback}{BUG}")
    if outcome == "died":
        if value in (-signal.SIGKILL, -signal.SIGTERM):
            raise DendrobayesError(f"{what} died with status {value}. It was killed, as when memory or time runs out.")
        if runs_users_code and value == -signal.SIGALRM:
            raise DendrobayesError(
                f"{what} was stopped, since the model's own code ran past its time limit. Look for a loop without an "
                "end, or give the file that only builds the cell, as FILE:TEMPLATE. Or allow it longer, as with "
                f"--time-limit 600.{last_words()}"
            )
        if runs_users_code:
            raise ModelError(f"{what} died with status {value}.{last_words()}")
        raise InternalError(f"{what} died with status {value}.{last_words()}\n{BUG}")
    return value


def describe(error: BaseException) -> str:
    """With the last place in a user's own file that it went through, if there is one."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [each for each in frames if not each.filename.startswith("<frozen") and not _is_installed(each.filename)]
    frame = (own or frames)[-1]
    return f"{type(error).__name__}: {error} ({os.path.basename(frame.filename)}, line {frame.lineno})"  # noqa: PTH119


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    served = None

    def answer(method: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        nonlocal served
        if method:
            return getattr(served, method)(*arguments, **keywords)
        if served is not None:
            served = None
            gc.collect()  # NEURON keeps a section for as long as Python does.
        served = arguments[0]()
        return None

    while True:
        try:
            request = pickle.load(requests)
        except EOFError:
            return
        reply = _outcome(functools.partial(answer, *request))
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever the served code reads or prints must stay out of the pipes.
    sys.stdin = Path(os.devnull).open()  # noqa: SIM115
    # At the end of its input, a question in hoc rewinds it and asks again. An empty line takes the default.
    with tempfile.TemporaryFile(buffering=0) as answers:
        answers.write(b"\n")
        answers.seek(0)
        os.dup2(answers.fileno(), 0)
    os.dup2(2, 1)
    startup.run(lambda: _serve(*pipes))
