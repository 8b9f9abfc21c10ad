"""Membrane currents of any mechanism, measured by clamping every segment at once.

With the segments cut apart and a capacitance that dwarfs every channel, one implicit step moves each
potential by −current/clamp conductance. That needs no name of any current or state.
"""

import contextlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.simulator import variables
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.solver import Solver
from morphologies.simulator.variables import Variables
from reduced_model.compartments.scales import FINE_STEPS, origin_mV

_TABLE_MV = (-120.0, 20.0)
_BELOW_REST_MV = 30.0  # the least that it covers
_DETAIL_MV = (-22.0, 33.0)  # from rest
_MOST_DETAIL_VALUES = 30_000_000
_SAME_RISE = 0.05
_HALF_WAY = np.array([-1, 9, 9, -1]) / 16  # a cubic through four voltages, between the middle two
_SMOOTH_MV = 1e-3
_CLAMP_S_CM2 = 1e3
_PROBE_MV = 0.01
_MOST_SLIP_MV = 0.5
_LEAST_LEAK_S_CM2 = 1e-10
# From the sodium current's rise to far beyond the slowest gate.
_STEPS_MS = np.concatenate([0.05 * 1.35 ** np.arange(24), 100 * 3.0 ** np.arange(8), np.full(4, 1e6)])
_MORE_STEPS = 30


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
    clamp = _Clamp(solver)
    resistivities = [part.Ra for part in parts]
    for part in parts:
        part.Ra = 1e20
    try:
        yield clamp
    finally:
        clamp.capacitance.set(clamp.own_capacitance)
        for part, resistivity in zip(parts, resistivities, strict=True):
            part.Ra = resistivity


def jumps(cell: NeuronCell, dt_ms: float = 0.025) -> FloatArray | None:
    """Every potential, a few steps after each of several jumps. None if a mechanism cannot take those."""
    potentials = Variables(segment._ref_v for segment in cell.segments())
    seen = []
    h.secondorder = 0
    h.dt = dt_ms
    try:
        for v_mV in (cell.start_mV, -100, -70, -50, -30, 0, 30):
            potentials.set(v_mV)
            h.db_advance(4)
            seen.append(potentials.get())
    except RuntimeError:
        return None
    return np.array(seen)


def is_linear(solver: Solver, frozen: FrozenCell) -> bool:
    """Whether the membrane is its frozen self at any potential, early and late."""
    with _clamped(solver) as clamp:
        for v_mV in origin_mV(solver.rest_mV) + np.array([-40.0, 10.0, -110.0]):
            expected = frozen.leak_S_cm2 * (v_mV - frozen.reversal_mV)
            try:
                currents = (clamp.current(v_mV, dt_ms) for dt_ms in (0.05, 0.5, 5, 1e3, 1e6, 1e6))
                if not all(np.allclose(each, expected, rtol=1e-4, atol=1e-7) for each in currents):
                    return False
            except RuntimeError:
                return False
    return True


def freeze(solver: Solver, instant_ms: float) -> FrozenCell:
    cell = solver.cell
    with _clamped(solver) as clamp:
        rest = clamp.potential.get()
        # Twice each, since a gate without a time constant may still be one step behind.
        shifts = (-_PROBE_MV, -_PROBE_MV, _PROBE_MV, _PROBE_MV)
        _, below, _, above = (clamp.current(rest + shift, instant_ms) for shift in shifts)
    leak = (above - below) / (2 * _PROBE_MV)
    negative = int((leak < -_LEAST_LEAK_S_CM2).sum())
    leak = np.maximum(leak, _LEAST_LEAK_S_CM2)
    resistivity = np.array([pieces[0].Ra for pieces in cell.parts])
    reversal = rest - (above + below) / 2 / leak
    return FrozenCell(
        cell.morphology, resistivity, clamp.own_capacitance, leak, reversal, solver.rest_mV, cell.notes, negative
    )


def current_voltage_curves(solver: Solver) -> Curves:
    lowest_mV, highest_mV = np.round(origin_mV(solver.rest_mV)) + np.array(_TABLE_MV)
    voltage_mV = np.arange(min(lowest_mV, np.floor(solver.rest_mV - _BELOW_REST_MV)), highest_mV + 1)
    with _clamped(solver) as clamp:
        in_long_steps = solver.cell.has_our_mechanisms or _long_steps_keep_rest(solver, clamp)
        step_to = partial(_step_to, solver, clamp, in_long_steps)
        settled, most_inward = np.stack([np.array(step_to(v_mV)) for v_mV in voltage_mV], axis=-1)
        curves = Curves(voltage_mV, settled, most_inward)
        with contextlib.suppress(RuntimeError):
            if solver.takes_long_steps and in_long_steps and _has_kinks(solver, clamp, curves):
                return _with_detail(solver, clamp, curves)
    return curves


def _around_rest(solver: Solver, curves: Curves) -> range:
    """The indices of the voltages that the soma visits without spiking."""
    ends = np.searchsorted(curves.voltage_mV, np.round(solver.rest_mV) + np.array(_DETAIL_MV))
    return range(*ends.clip(1, len(curves.voltage_mV) - 2))


def _settled(clamp: _Clamp, v_mV: float, steps: int) -> FloatArray:
    """All but the last of these very long steps let gates and ion pools settle."""
    return [clamp.current(v_mV, _STEPS_MS[-1]) for _ in range(steps)][-1]


def _has_kinks(solver: Solver, clamp: _Clamp, curves: Curves) -> bool:
    """From a table of rates, or from a rate that is defined in pieces. Our own mechanisms have none that matter."""
    inserted = variables.mechanisms_in(pieces[0] for pieces in solver.cell.parts)
    foreign = [name for name in inserted if not name.startswith("db_") and not name.endswith("_ion") and name != "pas"]
    if any(h.name_declared(switch) and getattr(h, switch) for switch in map("usetable_{}".format, foreign)):
        return True
    area_um2 = np.array([segment.area() for segment in solver.cell.segments()])
    solver.restart(variable_steps=False)
    for k in _around_rest(solver, curves) if foreign else ():
        smooth = curves.settled[:, k - 1 : k + 3] @ _HALF_WAY
        error = np.abs(_settled(clamp, curves.voltage_mV[k] + 0.5, 6) - smooth) @ area_um2
        if error > _SMOOTH_MV * (np.abs(curves.settled[:, k + 1] - curves.settled[:, k]) @ area_um2):
            return True
    return False


def _with_detail(solver: Solver, clamp: _Clamp, curves: Curves) -> Curves:
    """One slow sweep through the potentials around rest."""
    around = _around_rest(solver, curves)
    if len(curves.settled) * len(around) * FINE_STEPS > _MOST_DETAIL_VALUES:
        return curves
    solver.restart(variable_steps=False)
    for dt_ms in _STEPS_MS:
        clamp.current(curves.voltage_mV[around.start], dt_ms)
    shares = np.arange(FINE_STEPS + 1) / FINE_STEPS
    pieces = []
    for k in around:
        fine = np.transpose([_settled(clamp, v_mV, 2) for v_mV in curves.voltage_mV[k] + shares])
        rise = fine[:, -1] - fine[:, 0]
        known_rise = curves.settled[:, k + 1] - curves.settled[:, k]
        # A sweep can leave the branch that steps from rest find. The detail ends there.
        if not np.abs(rise - known_rise).sum() <= _SAME_RISE * np.abs(known_rise).sum():
            break
        pieces.append((fine - fine[:, :1] - np.outer(rise, shares))[:, :-1].astype(np.float32))
    if not pieces:
        return curves
    return replace(curves, detail=np.hstack(pieces), detail_from_mV=float(curves.voltage_mV[around.start]))


def _has_settled(course: list[FloatArray]) -> bool:
    return np.allclose(course[-1], course[-2], rtol=1e-5, atol=1e-9)


def _long_steps_keep_rest(solver: Solver, clamp: _Clamp) -> bool:
    """An ion pool that is solved by Euler's method blows up, and the gates that it saturates then look settled."""
    solver.restart(variable_steps=False)
    rest_mV = clamp.potential.get()
    try:
        first, *_, last = (clamp.current(rest_mV, dt_ms) for dt_ms in _STEPS_MS)
        solver.restart(variable_steps=False)
        moved = clamp.current(rest_mV + 1, _STEPS_MS[0])
    except RuntimeError:
        return False
    return bool(np.abs(last - first).sum() <= np.abs(moved - first).sum())


def _in_long_steps(solver: Solver, clamp: _Clamp, v_mV: float) -> tuple[FloatArray, FloatArray] | None:
    solver.restart(variable_steps=False)
    try:
        course = [clamp.current(v_mV, dt_ms) for dt_ms in _STEPS_MS]
        # An ion pool and the gates that read it lag a step behind each other, and so close in step by step.
        while not _has_settled(course) and len(course) < len(_STEPS_MS) + _MORE_STEPS:
            course.append(clamp.current(v_mV, _STEPS_MS[-1]))
    except RuntimeError:
        return None
    # A gate that has blown up can look settled: it overpowers the clamp, which then reads a constant.
    held = np.abs(course).max() < _CLAMP_S_CM2 * _MOST_SLIP_MV
    return (course[-1], np.min(course, axis=0)) if held and _has_settled(course) else None


def _step_to(solver: Solver, clamp: _Clamp, in_long_steps: bool, v_mV: float) -> tuple[FloatArray, FloatArray]:
    """The settled current, and the most inward one on the way."""
    if in_long_steps and (found := _in_long_steps(solver, clamp, v_mV)):
        return found
    # Some mechanisms, such as those solved by Euler's method, cannot take such long steps.
    solver.restart(variable_steps=True)
    currents = []
    try:
        for duration_ms in 0.05 * 1.6 ** np.arange(28):
            clamp.capacitance.set(1e18)
            clamp.potential.set(v_mV)
            solver.run(duration_ms, duration_ms / 20)
            with solver.fixed_steps():
                currents.append(solver.in_an_instant(partial(clamp.current, v_mV)))
    except RuntimeError:
        return np.full_like(clamp.own_capacitance, np.nan), np.full_like(clamp.own_capacitance, np.nan)
    unknown = np.where(np.isclose(currents[-1], currents[-2], rtol=1e-3, atol=1e-8), 0, np.nan)
    return currents[-1] + unknown, np.min(currents, axis=0) + unknown
