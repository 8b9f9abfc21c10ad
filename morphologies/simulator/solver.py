"""Advancing NEURON, and bringing a cell to rest."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.simulator.built import Built
from morphologies.simulator.variables import Variables
from reduced_model.compartments.level import SPIKE_THRESHOLD_MV

ABSOLUTE_TOLERANCE = 1e-5
_SPIKING_TOLERANCE = 1e-4
# Through spikes, higher orders cost more for each step and save none.
_SPIKING_ORDER, _USUAL_ORDER = 3, 5
# (Duration, the step for a mechanism that needs a fixed one). Spikes come early; slow gates need many seconds.
_SETTLING_MS = ((40, 0.05), (260, 0.25), (1700, 5), (8000, 25), (10_000, 25), (40_000, 25), (200_000, 25))
# Only for a potential that still creeps one way, as with an ion that builds up over minutes.
_CREEPING_MS = ((1e6, 100), (5e6, 500))
_SETTLED_MV = 2e-3
_STALLED_STEPS = 20_000
_SHORTEST_MS, _LONGEST_MS = 0.025, 400.0
# An implicit step may err by this much in any segment, and by this share of its own change. The share keeps a
# growing or ringing mode resolved however small it still is, down to the floor.
_STEP_ERROR_MV, _STEP_ERROR_SHARE, _STEP_ERROR_FLOOR_MV = 1e-3, 0.1, 1e-7

h("proc db_advance() { local i\n for i = 1, $1 fadvance() }")


class _Stepper:
    """Implicit steps that grow as the cell gets quiet. Each costs a quarter of a step of the variable-step solver."""

    def __init__(self, potentials: Variables) -> None:
        self._potentials, self._dt_ms = potentials, _SHORTEST_MS
        self._v_mV = potentials.get()
        self._slope = np.zeros_like(self._v_mV)

    def advance(self) -> None:
        h.dt = dt_ms = self._dt_ms
        h.fadvance()
        v_mV = self._potentials.get()
        slope = (v_mV - self._v_mV) / dt_ms
        error_mV = np.abs(slope - self._slope).max() * dt_ms / 2
        allowed_mV = min(_STEP_ERROR_MV, _STEP_ERROR_SHARE * np.abs(slope).max() * dt_ms + _STEP_ERROR_FLOOR_MV)
        self._v_mV, self._slope = v_mV, slope
        # Few different steps, since some mechanisms tabulate their rates anew for each.
        if error_mV > allowed_mV:
            self._dt_ms = max(dt_ms / 1.5, _SHORTEST_MS)
        elif error_mV < allowed_mV / 2:
            self._dt_ms = min(dt_ms * 1.25, _LONGEST_MS)


class Solver:
    """Every run starts from the saved state of rest."""

    def __init__(self, cell: Built) -> None:
        self.cell = cell
        self._cvode = h.CVode()
        self._cvode.atol(ABSOLUTE_TOLERANCE)
        self._cvode.maxstep(1e4)
        self._recording = h.Vector().record(cell.soma._ref_v, sec=cell.soma.sec)
        self._potentials = Variables(segment._ref_v for segment in cell.segments())
        self.has_variable_steps, self.takes_long_steps = True, cell.takes_long_steps
        self._creeps = False
        self._find_rest()

    def _find_rest(self) -> None:
        h.secondorder = 0
        try:
            self._cvode.active(self.has_variable_steps)
            self.cell.initialize()
            # No round number: the variable-step solver aborts if it is stopped just where a mechanism switches.
            self.run(1.0123, 0.025)
        except RuntimeError:
            self.has_variable_steps = False
            self._cvode.active(False)
            self.cell.initialize()
        # A spike in the first moments only shows that the initial potential was not rest.
        self.run(100.0, 0.025)
        if np.isnan(self.settle(least_stages=5)):
            raise self._no_rest()
        self.rest_mV = self.cell.soma.v
        self._rest = h.SaveState()
        self._rest.save()
        self.takes_long_steps = self.takes_long_steps or self._long_steps_return_to_rest()

    def _no_rest(self) -> DendrobayesError:
        if self._creeps:
            return DendrobayesError(
                f"This cell's potential is still drifting after {h.t / 6e4:.0f} minutes without input, at "
                f"{self.cell.soma.v:.2f} mV, so it has no rest. Look for an ion that builds up without end."
            )
        return DendrobayesError(
            "This cell fires or oscillates with no input, so it has no rest to freeze its channels at, and the "
            "theory does not apply. Silence it in the model, or give it a passive membrane with --biophysics."
        )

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
        self._cvode.maxorder(_SPIKING_ORDER)
        h.secondorder, h.dt = 0, _SHORTEST_MS
        self.cell.initialize()
        yield
        self._cvode.atol(ABSOLUTE_TOLERANCE)
        self._cvode.maxorder(_USUAL_ORDER)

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

    def _drift(self, duration_ms: float, fixed_dt_ms: float, stepper: _Stepper | None) -> None:
        """At least this long, or up to a spike.

        Close to threshold, or while a dendrite oscillates, adaptive steps can stay tiny. Fixed steps then take over.
        """
        end_ms, soma, steps = h.t + duration_ms, self.cell.soma, 0
        while h.t < end_ms and not (self.cell.can_spike and soma.v > SPIKE_THRESHOLD_MV):
            if (steps := steps + 1) > _STALLED_STEPS:
                self._cvode.active(False)
            elif stepper:
                stepper.advance()
                continue
            if not self._cvode.active():
                h.dt = fixed_dt_ms
            h.fadvance()

    def settle(self, first_stage: int = 1, least_stages: int = 4) -> float:
        """The potential at which the soma stops moving; NaN if it spikes or never does."""
        self._cvode.active(self.has_variable_steps and not self.takes_long_steps)
        if self._cvode.active():
            self._cvode.re_init()
        stepper = _Stepper(self._potentials) if self.takes_long_steps else None
        self._creeps = False
        for stage, (duration_ms, dt_ms) in enumerate([*_SETTLING_MS, *_CREEPING_MS][first_stage - 1 :], first_stage):
            before, recorded = self.cell.soma.v, len(self._recording)
            self._drift(duration_ms, dt_ms, stepper)
            if self.cell.can_spike and not self.cell.soma.v <= SPIKE_THRESHOLD_MV:
                self._creeps = False
                break
            if stage >= least_stages and abs(self.cell.soma.v - before) < _SETTLED_MV:
                return self.cell.soma.v
            if stage >= len(_SETTLING_MS):
                travelled_mV = np.abs(np.diff(self.soma_mV[recorded:])).sum()
                self._creeps = travelled_mV < 2 * abs(self.cell.soma.v - before)
                if not self._creeps:
                    break
        return np.nan
