"""Advancing NEURON, and bringing a cell to rest."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.simulator.build import Built
from reduced_model.compartments.level import SPIKE_THRESHOLD_MV

ABSOLUTE_TOLERANCE = 1e-5
_SPIKING_TOLERANCE = 1e-4
# (Duration, fixed step). Spikes come early and need short steps; slow gates need many seconds.
_SETTLING_MS = ((40, 0.05), (260, 0.25), (1700, 5), (8000, 25), (10_000, 25), (40_000, 25), (200_000, 25))
_SETTLED_MV = 2e-3

h("proc db_advance() { local i\n for i = 1, $1 fadvance() }")


class Variables:
    """Many NEURON variables, read or set in one call."""

    def __init__(self, references: Iterable[Any]) -> None:
        references = list(references)
        self._pointers, self._vector = h.PtrVector(len(references)), h.Vector(len(references))
        self._values = self._vector.as_numpy()
        for k, reference in enumerate(references):
            self._pointers.pset(k, reference)

    def get(self) -> FloatArray:
        self._pointers.gather(self._vector)
        return self._values.copy()

    def set(self, values: FloatArray | float) -> None:
        self._values[:] = values
        self._pointers.scatter(self._vector)


class Solver:
    """Every run starts from the saved state of rest."""

    def __init__(self, cell: Built) -> None:
        self.cell = cell
        self._cvode = h.CVode()
        self._cvode.atol(ABSOLUTE_TOLERANCE)
        self._cvode.maxstep(1e4)
        self._recording = h.Vector().record(cell.soma._ref_v, sec=cell.soma.sec)
        self.has_variable_steps, self.takes_long_steps = True, False
        self.find_rest()

    def find_rest(self) -> None:
        """Needed again after anything is added to the model."""
        h.secondorder = 0
        try:
            self._cvode.active(self.has_variable_steps)
            h.finitialize(self.cell.start_mV)
            self.run(1.0, 0.025)
        except RuntimeError:
            self.has_variable_steps = False
            self._cvode.active(False)
            h.finitialize(self.cell.start_mV)
        # A spike in the first moments only shows that the initial potential was not rest.
        self.run(100.0, 0.025)
        if np.isnan(self.settle(least_stages=5)):
            raise DendrobayesError(
                "This cell fires or oscillates with no input, so it has no rest to freeze its channels at, and the "
                "theory does not apply. Silence it in the model, or give a morphology a passive membrane "
                "with --biophysics."
            )
        self.rest_mV = self.cell.soma.v
        self._rest = h.SaveState()
        self._rest.save()
        self.takes_long_steps = self._long_steps_return_to_rest()

    def _long_steps_return_to_rest(self) -> bool:
        """They do not for a mechanism that is solved by Euler's method."""
        self.restart(variable_steps=False)
        self.cell.soma.v -= 1
        try:
            self.run(2500, 25)
        except RuntimeError:
            return False
        return abs(self.cell.soma.v - self.rest_mV) < _SETTLED_MV

    def restart(self, variable_steps: bool, second_order: bool = False) -> None:
        self._cvode.active(variable_steps and self.has_variable_steps)
        self._rest.restore()
        h.secondorder = 2 * second_order
        if self._cvode.active():
            self._cvode.re_init()
        h.frecord_init()

    @contextmanager
    def from_the_start(self) -> Iterator[None]:
        """From the initial potential and not from rest, as published protocols are run."""
        self._cvode.active(self.has_variable_steps)
        self._cvode.atol(_SPIKING_TOLERANCE)
        h.secondorder = 0
        h.finitialize(self.cell.start_mV)
        yield
        self._cvode.atol(ABSOLUTE_TOLERANCE)

    @contextmanager
    def fixed_steps(self) -> Iterator[None]:
        was_variable = self._cvode.active()
        self._cvode.active(False)
        yield
        self._cvode.active(was_variable)

    def run(self, duration_ms: float, fixed_dt_ms: float) -> None:
        """Go on, after any change of inputs."""
        if self._cvode.active():
            self._cvode.re_init()
            self._cvode.solve(h.t + duration_ms)
        else:
            h.dt = fixed_dt_ms
            h.db_advance(round(duration_ms / fixed_dt_ms))

    @property
    def soma_mV(self) -> FloatArray:
        """Since the last restart."""
        return np.array(self._recording)

    def _drift(self, duration_ms: float, fixed_dt_ms: float) -> None:
        """At least this long, or up to a spike.

        Close to threshold the variable-step solver can stall at tiny steps although nothing moves.
        Fixed steps then take over.
        """
        end_ms, soma, steps = h.t + duration_ms, self.cell.soma, 0
        while h.t < end_ms and not (self.cell.can_spike and soma.v > SPIKE_THRESHOLD_MV):
            if (steps := steps + 1) > (500 if self.takes_long_steps else 20_000):
                self._cvode.active(False)
            if not self._cvode.active():
                h.dt = fixed_dt_ms
            h.fadvance()

    def settle(self, first_stage: int = 1, least_stages: int = 4) -> float:
        """The potential at which the soma stops moving; NaN if it spikes or never does."""
        if self._cvode.active():
            self._cvode.re_init()
        for stage, (duration_ms, dt_ms) in enumerate(_SETTLING_MS[first_stage - 1 :], start=first_stage):
            before = self.cell.soma.v
            self._drift(duration_ms, dt_ms)
            if self.cell.can_spike and not self.cell.soma.v <= SPIKE_THRESHOLD_MV:
                break
            if stage >= least_stages and abs(self.cell.soma.v - before) < _SETTLED_MV:
                return self.cell.soma.v
        return np.nan
