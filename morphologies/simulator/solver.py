"""Advancing NEURON, and bringing a cell to rest."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from neuron import h

from morphologies.simulator.build import Built
from reduced_model.level import count_spikes
from reduced_model.support.arrays import FloatArray
from reduced_model.support.errors import DendrobayesError

ABSOLUTE_TOLERANCE = 1e-5
_SPIKING_TOLERANCE = 1e-4
# (Duration, step for mechanisms that cannot take variable steps). Slow gates need many seconds.
_SETTLING_MS = (
    (40, 0.025),
    (260, 0.05),
    (1700, 0.5),
    (8000, 2.0),
    (10_000, 5.0),
    (40_000, 5.0),
    (200_000, 10.0),
)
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
        self._recording = h.Vector().record(cell.soma._ref_v, sec=cell.soma.sec)
        self.has_variable_steps = True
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
        self._recording.resize(0)
        if np.isnan(self.settle(least_stages=5)):
            raise DendrobayesError(
                "This cell fires or oscillates with no input, so it has no rest to freeze its channels at, and the "
                "theory does not apply. Silence it in the model, or give a morphology a passive membrane with --biophysics."
            )
        self.rest_mV = self.cell.soma.v
        self._rest = h.SaveState()
        self._rest.save()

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

    def run(self, duration_ms: float, fixed_dt_ms: float, *, inputs_changed: bool = True) -> None:
        if self._cvode.active():
            if inputs_changed:
                self._cvode.re_init()
            self._cvode.solve(h.t + duration_ms)
        else:
            h.dt = fixed_dt_ms
            h.db_advance(round(duration_ms / fixed_dt_ms))

    @property
    def soma_mV(self) -> FloatArray:
        """Since the last restart."""
        return np.array(self._recording)

    def settle(self, least_stages: int = 4) -> float:
        """The potential at which the soma stops moving; NaN if it spikes or never does."""
        for stage, (duration_ms, dt_ms) in enumerate(_SETTLING_MS, start=1):
            before = self.cell.soma.v
            self.run(duration_ms, dt_ms, inputs_changed=stage == 1)
            if self.cell.can_spike and count_spikes(self.soma_mV):
                break
            if stage >= least_stages and abs(self.cell.soma.v - before) < _SETTLED_MV:
                return self.cell.soma.v
        return np.nan
