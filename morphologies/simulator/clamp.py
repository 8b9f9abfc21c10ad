"""Membrane currents of any mechanism, measured by clamping every segment at once.

With the segments cut apart and a capacitance that dwarfs every channel, one implicit step moves each
potential by −current/clamp conductance. That needs no name of any current or state.
"""

import hashlib
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.simulator.built import Built
from morphologies.simulator.solver import Solver
from morphologies.simulator.variables import Variables

VOLTAGE_MV = np.arange(-120.0, 21.0)
_CLAMP_S_CM2 = 1e3
_INSTANT_MS = 1e-9
_PROBE_MV = 0.01
_MOST_SLIP_MV = 0.5
_LEAST_LEAK_S_CM2 = 1e-10
# From the sodium current's rise to far beyond the slowest gate.
_STEPS_MS = np.concatenate([0.05 * 1.35 ** np.arange(24), 100 * 3.0 ** np.arange(8), np.full(4, 1e6)])


class _Clamp:
    def __init__(self, solver: Solver) -> None:
        segments = solver.cell.segments()
        self.potential = Variables(segment._ref_v for segment in segments)
        self.capacitance = Variables(segment._ref_cm for segment in segments)
        self.own_capacitance = self.capacitance.get()

    def current(self, v_mV: FloatArray | float, dt_ms: float) -> FloatArray:
        """The outward current in mA/cm² now. The gates then move on by `dt_ms`."""
        h.dt = dt_ms
        self.capacitance.set(1e3 * _CLAMP_S_CM2 * dt_ms)
        self.potential.set(v_mV)
        h.fadvance()
        return (v_mV - self.potential.get()) * _CLAMP_S_CM2


@contextmanager
def _clamped(solver: Solver) -> Iterator[_Clamp]:
    solver.restart(variable_steps=False)
    parts = [part for pieces in solver.cell.parts for part in pieces]
    clamp, resistivities = _Clamp(solver), [part.Ra for part in parts]
    for part in parts:
        part.Ra = 1e20
    try:
        yield clamp
    finally:
        clamp.capacitance.set(clamp.own_capacitance)
        for part, resistivity in zip(parts, resistivities, strict=True):
            part.Ra = resistivity


def jumps(cell: Built) -> FloatArray | None:
    """Every potential, a few steps after each of several jumps. None if a mechanism cannot take those."""
    potentials, seen = Variables(segment._ref_v for segment in cell.segments()), []
    h.secondorder, h.dt = 0, 0.025
    try:
        for v_mV in (cell.start_mV, -100, -70, -50, -30, 0, 30):
            potentials.set(v_mV)
            h.db_advance(4)
            seen.append(potentials.get())
    except RuntimeError:
        return None
    return np.array(seen)


def fingerprint(cell: Built) -> str:
    """Of the jumps, bit for bit.

    A model's code can read anything. Whatever it read, a change of any size, density, rate or temperature shows here.
    """
    h.CVode().active(False)
    h.dt = 0.025
    cell.initialize()
    seen = jumps(cell)
    return uuid.uuid4().hex if seen is None else hashlib.sha256(seen.tobytes()).hexdigest()


def is_linear(solver: Solver, frozen: FrozenCell) -> bool:
    """Whether the membrane is its frozen self at any potential, early and late."""
    with _clamped(solver) as clamp:
        for v_mV in (-40.0, 10.0, -110.0):
            expected = frozen.leak_S_cm2 * (v_mV - frozen.reversal_mV)
            try:
                currents = (clamp.current(v_mV, dt_ms) for dt_ms in (0.05, 0.5, 5, 1e3, 1e6, 1e6))
                if not all(np.allclose(each, expected, rtol=1e-4, atol=1e-7) for each in currents):
                    return False
            except RuntimeError:
                return False
    return True


def freeze(solver: Solver) -> FrozenCell:
    cell = solver.cell
    with _clamped(solver) as clamp:
        rest = clamp.potential.get()
        # Twice each, since a gate without a time constant may still be one step behind.
        shifts = (-_PROBE_MV, -_PROBE_MV, _PROBE_MV, _PROBE_MV)
        _, below, _, above = (clamp.current(rest + shift, _INSTANT_MS) for shift in shifts)
    leak = (above - below) / (2 * _PROBE_MV)
    negative = int((leak < -_LEAST_LEAK_S_CM2).sum())
    leak = np.maximum(leak, _LEAST_LEAK_S_CM2)
    resistivity = np.array([pieces[0].Ra for pieces in cell.parts])
    reversal = rest - (above + below) / 2 / leak
    return FrozenCell(
        cell.morphology, resistivity, clamp.own_capacitance, leak, reversal, solver.rest_mV, cell.notes, negative
    )


def current_voltage_curves(solver: Solver) -> Curves:
    with _clamped(solver) as clamp:
        settled, most_inward = np.stack([np.array(_step_to(solver, clamp, v)) for v in VOLTAGE_MV], axis=-1)
    return Curves(VOLTAGE_MV, settled, most_inward)


def _step_to(solver: Solver, clamp: _Clamp, v_mV: float) -> tuple[FloatArray, FloatArray]:
    solver.restart(variable_steps=False)
    try:
        course = np.array([clamp.current(v_mV, dt_ms) for dt_ms in _STEPS_MS])
        # A gate that has blown up can look settled: it overpowers the clamp, which then reads a constant.
        held = np.abs(course).max() < _CLAMP_S_CM2 * _MOST_SLIP_MV
        if held and np.allclose(course[-1], course[-2], rtol=1e-5, atol=1e-9):
            return course[-1], course.min(0)
    except RuntimeError:
        pass
    # Some mechanisms, such as those solved by Euler's method, cannot take such long steps.
    solver.restart(variable_steps=True)
    currents = []
    try:
        for duration_ms in 0.05 * 1.6 ** np.arange(28):
            clamp.capacitance.set(1e18)
            clamp.potential.set(v_mV)
            solver.run(duration_ms, duration_ms / 20)
            with solver.fixed_steps():
                currents.append(clamp.current(v_mV, _INSTANT_MS))
    except RuntimeError:
        return np.full_like(clamp.own_capacitance, np.nan), np.full_like(clamp.own_capacitance, np.nan)
    unknown = np.where(np.isclose(currents[-1], currents[-2], rtol=1e-3, atol=1e-8), 0, np.nan)
    return currents[-1] + unknown, np.min(currents, axis=0) + unknown
