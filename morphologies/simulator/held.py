"""A cell's answer to a small current with its gates held, from NEURON itself and with nothing cut apart.

Each step lasts an instant, with every capacitance scaled down to match. Potentials then move as they would in the whole
step, and gates have no time to.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import NA_PER_PA
from morphologies.simulator import variables
from morphologies.simulator.interpreter import all_sections
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.solver import Solver
from morphologies.simulator.variables import Variables

_PROBE_MV = 0.5
_SETTLING_MS = (1e4,) * 4


@contextmanager
def _gates_held(instant_ms: float) -> Iterator[Callable[[float], None]]:
    """It gives a function that takes one implicit step, of so many ms for the potentials."""
    everything = [segment for section in all_sections() for segment in section]
    sheathed = [segment for segment in everything if segment.sec.has_membrane("extracellular")]
    layers = [name for name in variables.names("extracellular") if name.startswith("xc")]
    capacitances = Variables(
        [
            *(each._ref_cm for each in everything),
            *(variables.reference(each, name) for each in sheathed for name in layers),
        ]
    )
    own = capacitances.get()

    def advance(dt_ms: float) -> None:
        h.dt = instant_ms
        capacitances.set(own * instant_ms / dt_ms)
        h.fadvance()

    try:
        yield advance
    finally:
        capacitances.set(own)


def response_mV(
    solver: Solver, electrode: Any, current_nA: float, steps_ms: Sequence[float], instant_ms: float
) -> FloatArray:
    """[step, segment], after each implicit step from rest."""
    potentials = Variables(each._ref_v for each in solver.cell.segments())
    courses = []
    try:
        with _gates_held(instant_ms) as advance:
            for sign in (1, -1):
                solver.restart(variable_steps=False)
                electrode.amp = sign * current_nA
                for dt_ms in steps_ms:
                    advance(dt_ms)
                    courses.append(potentials.get())
    finally:
        electrode.amp = 0
    up, down = np.reshape(courses, (2, len(steps_ms), -1))
    return (up - down) / 2


def conductance_nS(soma: Any, electrode: Any, guess_nS: float, instant_ms: float) -> float:
    """The input conductance, from the state that the cell is in. A first `guess_nS` sets the size of the probe."""

    def settled_mV(current_pA: float) -> float:
        electrode.amp = current_pA * NA_PER_PA
        for dt_ms in _SETTLING_MS:
            advance(dt_ms)
        return soma.v

    try:
        with _gates_held(instant_ms) as advance:
            for _ in range(2):  # The second probe has the right size, also for a clamped soma.
                probe_pA = _PROBE_MV * guess_nS
                guess_nS = 2 * probe_pA / (settled_mV(probe_pA) - settled_mV(-probe_pA))
    finally:
        electrode.amp = 0
    return guess_nS


def beyond_a_cable(cell: NeuronCell) -> list[str]:
    """The names of what this cell has that a tree of leaks and capacitances has not."""
    parts = [pieces[0] for pieces in cell.parts]
    found = list[str]()
    if sheathed := [part for part in parts if part.has_membrane("extracellular") and min(part(0.5).xg) < 1e6]:
        found.append(f"an extracellular layer, such as a myelin sheath, on {sheathed[0].name()}")
    for process in variables.point_processes():
        kind = variables.kind_of(process)
        segment = process.get_segment()
        if segment.sec in parts and any(variables.targets(process, [kind])):
            found.append(f"{process.hname()}, which reads another place through a POINTER, as a gap junction does")
        elif segment.sec in parts and "gap" in " ".join([kind, *variables.names(kind)]).lower():
            found.append(f"{process.hname()}, a gap junction")
        elif segment.sec in parts and segment.x in (0, 1) and not kind.startswith(("Db", "IClamp", "APCount")):
            found.append(f"{process.hname()} on the very end of {segment.sec.name()}, where there is no membrane")
    for part in parts:
        found += [f"the POINTER {name}" for name, _ in variables.targets(part(0.5), variables.mechanisms(part(0.5)))]
    if h.List("LinearMechanism").count():
        found.append("a LinearMechanism, such as a gap junction")
    return list(dict.fromkeys(found))[:4]
