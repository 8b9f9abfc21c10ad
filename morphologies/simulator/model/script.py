"""A model's code as it loads. Its runs do nothing, its long loops are ended, and `quit()` ends only the file."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import neuron
from neuron import h

from morphologies.simulator import cost, variables
from morphologies.simulator.interpreter import all_sections
from morphologies.simulator.model import rewriting
from morphologies.sources.model_source import KEEP_STEPS, ModelOptions

_WINDOWS = ("Graph", "Shape", "PlotShape", "VBox", "HBox")
_MOST_RUNS = 10_000  # A search for a threshold would never end.
# A model may take steps to measure or to settle its cell, so about two seconds' work of them is really done.
_WORK_OF_STEPS = 2e8
_CALL_COST = 1500.0
_MOST_SKIPPED_STEPS = 300_000  # A loop that does not look at the time would go on.
_BEYOND_ANY_END_MS = 1e15


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Past it the system ends this process, wherever the model's code is then."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class Script:
    def __init__(
        self, has_library: bool, model_options: ModelOptions, *, stops: bool = False, saves_states: bool = False
    ) -> None:
        """If it `stops`, the first run or step raises an error, and so leaves the cell as it stands."""
        self.has_stopped = False
        self._stops = stops
        self._kept: list[Any] = []
        self._saves_states = saves_states
        self.runs = 0
        self.skipped_steps = 0
        self.quit = False
        self._at_first_cut: variables.Parameters = {}
        self._limits_steps = KEEP_STEPS not in model_options.keep
        self.steps = 0
        self._work = 0.0
        self._of_a_step = 0.0
        is_fresh = not h.name_declared("stdinit")
        for library in ("stdrun.hoc", "import3d.hoc"):
            h.load_file(library)
        h("objref db_script")
        h.db_script = self
        h("proc continuerun() { t = $1  db_script.ran() }\nproc run() { continuerun(tstop) }")
        h("proc db_step() { db_script.step() }")
        if is_fresh:  # Otherwise these may be the user's own already.
            h("db_usual_init = 0\nproc init() { db_usual_init = 1  finitialize(v_init) }")
            h("proc advance() { db_step() }")
        neuron.h = neuron.n = self._interpreter(has_library)
        neuron.init = h.finitialize  # NEURON 9 has dropped these two.
        neuron.run = lambda until_ms: h.continuerun(until_ms)
        if has_library:
            neuron.load_mechanisms = lambda *_, **__: True
        # The real one starts a thread that calls into hoc.
        neuron.gui = sys.modules["neuron.gui"] = ModuleType("neuron.gui")

    def _interpreter(self, has_library: bool) -> Any:
        """What a model in Python gets as `h`."""
        script = self

        class Context(h.ParallelContext):
            def psolve(self, until_ms: float) -> None:
                h.continuerun(until_ms)

        class Interpreter(type(h)):  # type: ignore[misc]
            ParallelContext = Context

            def __call__(self, statements: str) -> bool:
                return h(rewriting.rewritten(statements, has_library))

            def fadvance(self) -> float:
                script.step()
                return 1.0

            def quit(self, *_: object) -> None:
                raise SystemExit

            def nrn_load_dll(self, path: str) -> float:
                return 1.0 if has_library else h.nrn_load_dll(path)

        return Interpreter()

    @property
    def cuts(self) -> int:
        """How often something of the model's was left undone."""
        return self.runs + self.skipped_steps

    @property
    def has_run_too_often(self) -> bool:
        return self.runs > _MOST_RUNS

    def _before_a_cut(self) -> None:
        if self._stops:
            self.has_stopped = True
            self._kept = self._kept or list(all_sections())  # The model may catch the error, and discard them.
            raise RuntimeError("dendrobayes stops at the first run")
        if not self.cuts:
            self._at_first_cut = variables.parameters()

    def _after_a_jump_in_time(self) -> None:
        if self._saves_states:
            h.fcurrent()  # It hands the time on to NEURON's own clock. SaveState aborts if the two differ.

    def ran(self) -> None:
        self._before_a_cut()
        self.runs += 1
        self._after_a_jump_in_time()
        if self.has_run_too_often:
            raise RuntimeError(f"the model has run {_MOST_RUNS:,} times")

    def step(self) -> None:
        """The work is counted and not timed, so that every process builds the same cell."""
        if self._limits_steps and (self._stops or self._work > _WORK_OF_STEPS):
            self._before_a_cut()
            self.skipped_steps += 1
            if self.skipped_steps > _MOST_SKIPPED_STEPS:
                raise RuntimeError("its loop of fadvance() does not end with the time")
            h.t = _BEYOND_ANY_END_MS
            self._after_a_jump_in_time()
            return
        h.fadvance()
        self.steps += 1
        if self.steps.bit_count() == 1:  # Seldom, and yet it follows a model that goes on building.
            self._of_a_step = cost.of_a_step()
        self._work += self._of_a_step + _CALL_COST

    def has_loaded(self) -> None:
        """The steps of its initialisation are no demonstration."""
        self._limits_steps = self._stops = False

    def switched_off(self) -> list[str]:
        found = {"run()": self.runs, "quit()": self.quit, "windows": any(h.List(name).count() for name in _WINDOWS)}
        return [name for name, seen in found.items() if seen]

    def doubts(self) -> list[str]:
        notes = []
        if self.skipped_steps:
            notes.append(
                f"The model's loop of fadvance() was taken for a demonstration, and ended after {self.steps:,} steps. "
                f"If the cell needs it, --keep {KEEP_STEPS} lets it run."
            )
        if changed := variables.changed_since(self._at_first_cut):
            after = "that loop" if self.skipped_steps else "its first run()"
            notes.append(f"The model changes {', '.join(changed[:8])} after {after}. The last values are used.")
        return notes
