"""Advancing NEURON, for a given time or until the soma has settled."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.engine.stepping import SETTLED_MV, SHORTEST_MS, STILL_MV, allowed_error_mV
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.variables import Variables
from reduced_model.compartments.scales import chosen_threshold_mV

T = TypeVar("T")
ABSOLUTE_TOLERANCE = 1e-5
_SPIKING_TOLERANCE = 1e-4
# Through spikes, higher orders cost more for each step and save none.
_SPIKING_ORDER = 3
_USUAL_ORDER = 5
# (Duration, the step for a mechanism that needs a fixed one). Spikes come early; slow gates need many seconds.
_SETTLING_MS = ((40, 0.05), (260, 0.25), (1700, 5), (8000, 25), (10_000, 25), (40_000, 25), (200_000, 25))
# Only for a potential that still creeps one way, as with an ion that builds up over minutes.
_CREEPING_MS = ((1e6, 100), (5e6, 500))
STALLED_STEPS = 20_000
_LOOK_EVERY_STEPS = 500
_EARLY_MS = 1000.0  # Within a stage this short the soma may be still, and a distant input not have reached it yet.
# An oscillation: so many swings of the soma above this size, of which the later keep this share of the earlier.
_SWINGS = 8
_SWING_MV = 0.05
_UNDAMPED = 0.9
_VARIABLE_STEP = 3  # costs about as much as this many fixed ones
# Steps in which no gate has time to move, the shortest first. A gate that is solved by Newton's method fails on the
# shorter ones, since rounding over the step then exceeds its tolerance.
_INSTANTS_MS = (1e-9, 1e-7, 1e-6, 1e-5)
_LONGEST_MS = 400.0
_SUSPECT_MS = 5.0
_SAME_TIME_MS = 1e-9
_STALLED_MS = 1e-3  # for all the steps between two looks

# Finding a name in hoc takes as long as a small cell's step, so the loops below keep what they have found.
_TIME_MS = h._ref_t
_DT_MS = h._ref_dt
_fadvance = h.fadvance

h("proc db_advance() { local i\n for i = 1, $1 fadvance() }")
h("func db_advance_until() { local i\n for (i = 0; i < $2 && t < $1; i += 1) fadvance()\n return i }")


def keeps_swinging(course_mV: FloatArray) -> bool:
    """As under spikes that start in the axon or a dendrite, and reach the soma only as ripples."""
    moves = np.diff(course_mV)
    moves = moves[moves != 0]
    turns = np.flatnonzero(np.diff(np.sign(moves))) + 1
    swings_mV = np.abs(np.diff(moves.cumsum()[turns - 1]))
    swings_mV = swings_mV[swings_mV > _SWING_MV]
    if len(swings_mV) < _SWINGS:
        return False
    earlier, later = np.split(swings_mV[-_SWINGS:], 2)
    return bool(later.max() >= _UNDAMPED * earlier.max())


def _largest(values: FloatArray) -> Any:
    """In size. On a few hundred values, `max` takes twice as long."""
    sizes = np.abs(values)
    return sizes[sizes.argmax()]


class _Stepper:
    """Implicit steps that grow as the cell gets quiet. Each costs a quarter of a step of the variable-step solver."""

    def __init__(self, potentials: Variables) -> None:
        self._potentials = potentials
        self._dt_ms = self.longest_ms = SHORTEST_MS
        self._v_mV = potentials.get()
        self._slope = np.zeros_like(self._v_mV)

    def advance(self) -> None:
        _DT_MS[0] = dt_ms = self._dt_ms
        self.longest_ms = max(self.longest_ms, dt_ms)
        _fadvance()
        v_mV = self._potentials.get()
        slope = (v_mV - self._v_mV) / dt_ms
        error_mV = _largest(slope - self._slope) * dt_ms / 2
        allowed_mV = allowed_error_mV(_largest(slope) * dt_ms)
        self._v_mV = v_mV
        self._slope = slope
        # Few different steps, since some mechanisms tabulate their rates anew for each.
        if error_mV > allowed_mV:
            self._dt_ms = max(dt_ms / 1.5, SHORTEST_MS)
        elif error_mV < allowed_mV / 2:
            self._dt_ms = min(dt_ms * 1.25, _LONGEST_MS)


class Solver:
    """Every run starts from the saved state of rest, which `rest.at_rest` finds."""

    def __init__(self, cell: NeuronCell, threshold_mV: float | None = None) -> None:
        """A threshold that is given holds once the cell is at rest."""
        self.cell = cell
        self._given_threshold_mV = threshold_mV
        self._soma = cell.soma
        self._cvode = h.CVode()
        self._cvode.atol(ABSOLUTE_TOLERANCE)
        self._cvode.maxstep(1e4)
        self._recording = h.Vector().record(cell.soma._ref_v, sec=cell.soma.sec)
        self.potentials = Variables(segment._ref_v for segment in cell.segments())
        self.has_variable_steps = True
        self.takes_long_steps = cell.has_our_mechanisms  # Others' are tried.
        self.steps = 0  # so far, with one of the variable-step solver counting as several
        self.unsettled: Literal["spikes", "oscillates", "creeps"] = "spikes"  # why settling last failed
        self._last_step = np.inf  # of the count in `steps`, after which settling gives up
        h.secondorder = 0

    def initialize(self) -> None:
        """From the model's initial potential, with the variable-step solver if the model can take it."""
        try:
            self._cvode.active(self.has_variable_steps)
            self.cell.initialize()
            # No round number: the variable-step solver aborts if it is stopped just where a mechanism switches.
            self.run(1.0123, SHORTEST_MS)
            # It all but stands still where a model joins compartments by an axial resistance near zero.
            self.has_variable_steps &= bool(self._cvode.active()) and len(self._recording) < STALLED_STEPS // 4
        except RuntimeError:
            self.has_variable_steps = False
        if not self.has_variable_steps:
            self._cvode.active(False)
            self.cell.initialize()

    def keep_as_rest(self) -> None:
        self.rest_mV = self.cell.soma.v
        self.threshold_mV = chosen_threshold_mV(self._given_threshold_mV, self.rest_mV)
        self._rest = h.SaveState()
        self._rest.save()

    @contextmanager
    def trying_long_steps(self, most_steps: int) -> Iterator[None]:
        """Settling takes long steps meanwhile, and gives up after so many."""
        took_long_steps = self.takes_long_steps
        self.takes_long_steps = True
        self._last_step = self.steps + most_steps
        try:
            yield
        finally:
            self.takes_long_steps = took_long_steps
            self._last_step = np.inf

    def in_an_instant(self, measure: Callable[[float], T]) -> T:
        """`measure` gets a time step in ms. It is tried again with a longer one if a mechanism fails."""
        for instant_ms in _INSTANTS_MS[:-1]:
            with contextlib.suppress(RuntimeError):
                return measure(instant_ms)
        return measure(_INSTANTS_MS[-1])

    def restart(self, variable_steps: bool, second_order: bool = False) -> None:
        self._cvode.active(variable_steps and self.has_variable_steps)
        self._rest.restore()
        h.secondorder = 2 * second_order
        if self._cvode.active():
            self._cvode.re_init()
        h.frecord_init()

    @contextmanager
    def from_the_start(self) -> Iterator[Any]:
        """From the initial potential and not from rest. It gives a vector with the times of `soma_mV`."""
        times_ms = h.Vector().record(h._ref_t, sec=self._soma.sec)
        self._cvode.active(self.has_variable_steps)
        self._cvode.atol(_SPIKING_TOLERANCE)
        self._cvode.maxorder(_SPIKING_ORDER)
        h.secondorder = 0
        h.dt = SHORTEST_MS
        self.cell.initialize()
        yield times_ms
        times_ms.play_remove()
        self._cvode.atol(ABSOLUTE_TOLERANCE)
        self._cvode.maxorder(_USUAL_ORDER)

    @contextmanager
    def fixed_steps(self) -> Iterator[None]:
        was_variable = self._cvode.active()
        self._cvode.active(False)
        yield
        self._cvode.active(was_variable)

    def in_stages(self, duration_ms: float, fixed_dt_ms: float) -> Iterator[float]:
        """Go on, after any change of inputs. After each few hundred steps it gives the time that has passed.

        Variable steps can shrink without end, as where a mechanism switches to and fro. Fixed ones then take over.
        """
        start_ms = h.t
        end_ms = start_ms + duration_ms
        if self._cvode.active():
            self._cvode.re_init()
            self._cvode.event(end_ms)
        while self._cvode.active() and (before_ms := h.t) < end_ms - _SAME_TIME_MS:
            steps = h.db_advance_until(end_ms - _SAME_TIME_MS, _LOOK_EVERY_STEPS)
            self.steps += _VARIABLE_STEP * int(steps)
            if steps == _LOOK_EVERY_STEPS and h.t - before_ms < _STALLED_MS:
                self._cvode.active(False)
            yield h.t - start_ms
        left = 0 if self._cvode.active() else round((end_ms - h.t) / fixed_dt_ms)
        for done in range(0, left, _LOOK_EVERY_STEPS):
            h.dt = fixed_dt_ms
            h.db_advance(steps := min(_LOOK_EVERY_STEPS, left - done))
            self.steps += steps
            yield h.t - start_ms

    def run(self, duration_ms: float, fixed_dt_ms: float) -> None:
        """The same to its end. Our own mechanisms never stall."""
        if self._cvode.active() and self.cell.has_our_mechanisms:
            self._cvode.re_init()
            self._cvode.solve(h.t + duration_ms)
        else:
            deque(self.in_stages(duration_ms, fixed_dt_ms), maxlen=0)

    @property
    def soma_mV(self) -> FloatArray:
        """Since the last restart."""
        return np.array(self._recording)

    def _has_spiked(self) -> bool:
        return self.cell.can_spike and not self._soma.v <= self.threshold_mV

    def _drift(self, duration_ms: float, fixed_dt_ms: float, stepper: _Stepper | None, patience: int) -> bool:
        """At least this long, or up to a spike. False if it oscillates, which is judged only after `patience` steps.

        Close to threshold adaptive steps can stay tiny, and fixed steps then take over. Those would damp any
        oscillation, and end in a state that the cell never reaches.
        """
        end_ms = h.t + duration_ms
        first = len(self._recording)
        looked_ms = h.t
        steps = 0
        is_variable = self._cvode.active
        while _TIME_MS[0] < end_ms and not self._has_spiked():
            self.steps += _VARIABLE_STEP if is_variable() else 1
            steps += 1
            if self.steps > self._last_step:
                return False
            if steps % _LOOK_EVERY_STEPS == 0:
                course_mV = self.soma_mV[first:]
                if steps >= patience and keeps_swinging(course_mV):
                    return False
                # At an exact equilibrium, rounding alone can keep the steps short.
                to_come_mV = np.ptp(course_mV[-_LOOK_EVERY_STEPS:]) * max((end_ms - h.t) / (h.t - looked_ms + 1e-9), 1)
                if duration_ms > _EARLY_MS and to_come_mV < SETTLED_MV / 10:
                    break
                looked_ms = h.t
            if steps > STALLED_STEPS:
                self._cvode.active(False)
            elif stepper:
                stepper.advance()
                continue
            if not is_variable():
                _DT_MS[0] = fixed_dt_ms
            _fadvance()
        return True

    def _suspect(self, stepper: _Stepper | None) -> None:
        """A spike or an oscillation after long steps may come from those, as under Euler's method."""
        if stepper and stepper.longest_ms > _SUSPECT_MS and not self.cell.has_our_mechanisms:
            raise RuntimeError("a mechanism may have failed in a long step")

    def settle(
        self, first_stage: int = 1, least_stages: int = 4, *, patience: int = 0, is_probed: bool = False
    ) -> float:
        """The potential at which the soma stops moving; NaN if it spikes or never does.

        If it `is_probed` for its conductance, what is left of the drift has to be small beside the probe's effect.
        With our own mechanisms the usual bound is enough for that. Others have gates that take many seconds.
        """
        still_mV = STILL_MV if is_probed and not self.cell.has_our_mechanisms else SETTLED_MV
        self._cvode.active(self.has_variable_steps and not self.takes_long_steps)
        if self._cvode.active():
            self._cvode.re_init()
        stepper = _Stepper(self.potentials) if self.takes_long_steps else None
        for stage, (duration_ms, dt_ms) in enumerate([*_SETTLING_MS, *_CREEPING_MS][first_stage - 1 :], first_stage):
            before_mV = self._soma.v
            recorded = len(self._recording)
            if not self._drift(duration_ms, dt_ms, stepper, patience):
                self._suspect(stepper)
                self.unsettled = "oscillates"
                break
            if self._has_spiked():
                self._suspect(stepper)
                self.unsettled = "spikes"
                break
            # Two slow gates that pull opposite ways can bring it back to where the stage began.
            course_mV = np.concatenate([[before_mV], self.soma_mV[recorded:], [self._soma.v]])
            is_late = stage >= len(_SETTLING_MS)
            if stage >= least_stages and np.ptp(course_mV) < (SETTLED_MV if is_late else still_mV):
                return self._soma.v
            if is_late:
                net_mV = abs(self._soma.v - before_mV)
                if net_mV < SETTLED_MV and np.ptp(course_mV) < _SWING_MV:
                    return self._soma.v
                self.unsettled = "creeps" if np.abs(np.diff(course_mV)).sum() < 2 * net_mV else "oscillates"
                if self.unsettled == "oscillates":
                    self._suspect(stepper)
                    break
        return np.nan
