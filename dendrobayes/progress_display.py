"""Progress on standard error: bars on a terminal, and in a log a line whenever the run has got further."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn

from dendrobayes_support.progress import QUIET_S, Gauge, reporter

_REDRAW_EVERY_S = 0.25
_LOG_EVERY_S = QUIET_S


@dataclass(eq=False)
class _Step:
    description: str
    gauge: Gauge | None
    bar: TaskID
    started_s: float = field(default_factory=time.monotonic)
    logged_percent: int = 0
    silent_until_s: float = QUIET_S / 2  # after its start


def time_left(share_done: float, elapsed_s: float) -> str:
    """At the pace so far."""
    if share_done <= 0:
        return ""
    seconds = elapsed_s * (1 - share_done) / share_done
    return f"about {seconds / 60:.0f} min left" if seconds > 100 else f"about {max(5 * round(seconds / 5), 5)} s left"


class Display:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._lock = threading.Lock()
        self._steps: list[_Step] = []  # the oldest first
        self._logged: set[str] = set()
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TextColumn("{task.fields[left]}")
        is_log = not console.is_terminal
        self.bars = Progress(*columns, console=console, transient=True, disable=is_log, redirect_stdout=False)

    @contextmanager
    def show(self, description: str, gauge: Gauge | None) -> Iterator[None]:
        with self._lock:
            step = _Step(description, gauge, self.bars.add_task(description, total=1 if gauge else None, left=""))
            self._steps.append(step)
        try:
            yield
        finally:
            with self._lock:
                self._steps.remove(step)
                self.bars.remove_task(step.bar)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """So that results can be printed while the run goes on."""
        with self._lock:
            is_shown = self.bars.live.is_started
            self.bars.live.stop()
            try:
                yield
            finally:
                if is_shown:
                    self.bars.live.start()

    def redraw(self) -> None:
        with self._lock:
            for step in self._steps:
                if step.gauge:
                    share = step.gauge()
                    self.bars.update(
                        step.bar, completed=share, left=time_left(share, time.monotonic() - step.started_s)
                    )
                elif (taken_s := time.monotonic() - step.started_s) > QUIET_S:
                    self.bars.update(step.bar, left=f"for {taken_s:.0f} s")

    def _how_far(self) -> str | None:
        """Of the outermost step that can tell, since only its time left is that of the run."""
        step = next((each for each in self._steps if each.gauge), None)
        if step is None or step.gauge is None:
            return None
        share = step.gauge()
        line = f"{step.description}: {int(100 * share)} % done, {time_left(share, time.monotonic() - step.started_s)}"
        if int(100 * share) <= step.logged_percent or line in self._logged:
            return None
        step.logged_percent = int(100 * share)
        self._logged.add(line)
        return line

    def _sign_of_life(self) -> str | None:
        """Of the innermost step, and ever more seldom."""
        if (
            not self._steps
            or (taken_s := time.monotonic() - self._steps[-1].started_s) < self._steps[-1].silent_until_s
        ):
            return None
        self._steps[-1].silent_until_s = 1.9 * taken_s
        return f"{self._steps[-1].description}: still at work after {taken_s:.0f} s"

    def log(self) -> None:
        with self._lock:
            line = self._how_far() or self._sign_of_life()
        if line:
            self._console.print(line, soft_wrap=True)


@contextmanager
def progress(console: Console) -> Iterator[Display]:
    display = Display(console)
    finished = threading.Event()
    update, interval_s = (display.redraw, _REDRAW_EVERY_S) if console.is_terminal else (display.log, _LOG_EVERY_S)

    def keep_updating() -> None:
        while not finished.wait(interval_s):
            update()

    token = reporter.set(display.show)
    threading.Thread(target=keep_updating, daemon=True).start()
    try:
        with display.bars:
            yield display
    finally:
        finished.set()
        reporter.reset(token)
