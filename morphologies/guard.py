"""We freeze and divide a user's model. Each step is compared with the untouched model, before any result."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.levels.cable import Cable, Cabling
from morphologies.membranes.frozen import FrozenCell
from morphologies.sources.replica import Behaviour
from reduced_model.compartments import kernels
from reduced_model.compartments.scales import Reversals

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

# Differences up to the first of each pair pass in silence, and up to the second with a note.
REST_MV = (0.01, 0.1)
RESPONSE_PERCENT = (0.2, 2.0)
# The first millisecond shows the capacitances, and the end the conductances.
_STEPS_MS = (*[0.01] * 100, *[1e3] * 10)
_COMPARED = [99, -1]
_PROBE_MV = 0.01
_OURS = "This is a limit of dendrobayes, and no finding about the theory."


def _response_mV(cable: Cable, current_pA: float) -> FloatArray:
    circuit = cable.circuit
    source = current_pA * (np.arange(len(circuit)) == 0)
    course = [np.zeros(len(circuit))]
    for dt_ms in _STEPS_MS:
        memory_nS = circuit.capacitance_pF / dt_ms
        course.append(kernels.solve(circuit.tree, circuit.leak_nS + memory_nS, source + memory_nS * course[-1]))
    return np.array(course[1:])


def checked(frozen: FrozenCell, session: "Session", name: str) -> FrozenCell:
    """The frozen cell, if it rests and answers a small current as the model in NEURON does with its gates held."""
    cable = Cabling(frozen, Reversals()).cable()
    membrane = cable.span > 0
    current_pA = _PROBE_MV * cable.circuit.input_conductance_nS
    ours = _response_mV(cable, current_pA)[_COMPARED][:, membrane]
    segment = cable.segment[membrane]
    theirs = session.held_response_mV(current_pA, _STEPS_MS)[_COMPARED][:, segment]
    off_percent = 100 * float((np.abs(ours - theirs).max(1) / np.abs(theirs).max(1)).max())
    off_mV = float(np.abs(cable.circuit.rest_mV[membrane] - session.rest_mV()[segment]).max())
    sizes = (
        f"an input resistance of {1e3 * ours[-1, 0] / current_pA:.1f} MΩ, where the model with its gates held has "
        f"{1e3 * theirs[-1, 0] / current_pA:.1f} MΩ. Responses differ by up to {off_percent:.2g} %, and rest by "
        f"{off_mV:.2g} mV"
    )
    notes = list(frozen.notes)
    is_close = off_percent <= RESPONSE_PERCENT[1] and off_mV <= REST_MV[1]
    if not (off_percent <= RESPONSE_PERCENT[0] and off_mV <= REST_MV[0]):
        causes = session.beyond_a_cable()
        if frozen.negative_segments and not causes:
            notes.append(
                f"{frozen.negative_segments} segments have a negative conductance at rest, from instant gating. "
                f"It was set to zero, which gives the frozen cell {sizes}."
            )
        elif is_close:
            notes.append(f"The frozen cell has {sizes}.{f' It lacks {causes[0]}.' if causes else ''}")
        else:
            what = "; ".join(causes) or "something that acts between segments, or a gate that ignores the time step"
            raise DendrobayesError(
                f"{name} cannot be frozen into a cable, since it has {what}. The cable would have {sizes}. {_OURS} "
                "Remove that from the model, as with --then."
            )
    if session.is_linear(frozen):
        notes.append("The membrane has no channel to free, so the active level is the passive one.")
        return replace(frozen, notes=tuple(notes), is_linear=True)
    return replace(frozen, notes=tuple(notes), free_nS=session.free_nS())


def check_copy(copy: Behaviour, original: Behaviour, name: str) -> None:
    jumps_mV = 0.0
    if copy.jumps_mV is not None and original.jumps_mV is not None:
        jumps_mV = float(np.abs(copy.jumps_mV - original.jumps_mV).max())
    off_percent = 100 * abs(copy.free_nS / original.free_nS - 1)
    if abs(copy.rest_mV - original.rest_mV) > REST_MV[0] or off_percent > RESPONSE_PERCENT[1] or jumps_mV > REST_MV[1]:
        raise DendrobayesError(
            f"The copy of {name} is not true to it. It rests at {copy.rest_mV:.2f} mV with "
            f"{1e3 / copy.free_nS:.1f} MΩ, and the original at {original.rest_mV:.2f} mV with "
            f"{1e3 / original.free_nS:.1f} MΩ; after a jump they differ by {jumps_mV:.2g} mV. A gap junction, a "
            f"FUNCTION_TABLE or rxd cannot be copied. {_OURS} Give the model as FILE.py:FUNCTION."
        )


def _shift(whole: Cable, divided: Cable) -> tuple[float, float]:
    """Of the input conductance as a factor, and of rest in mV."""
    before = whole.circuit
    after = divided.circuit
    return after.input_conductance_nS / before.input_conductance_nS, float(after.rest_mV[0] - before.rest_mV[0])


def division_notes(whole: Cable, divided: Cable) -> list[str]:
    """A section with a site is divided finely, which changes a model whose own segments are long."""
    factor, shift_mV = _shift(whole, divided)
    if 100 * abs(factor - 1) <= 0.5 and abs(shift_mV) <= 0.05:
        return []
    before, after = (1e3 / each.circuit.input_conductance_nS for each in (whole, divided))
    return [
        f"The model's segments are long, and dividing the sections with sites changed its input resistance from "
        f"{before:.1f} to {after:.1f} MΩ ({1 / factor - 1:+.1%}). Its rest moved by {shift_mV:+z.2f} mV. "
        "Every number here is of the divided cell; a higher nseg in the model gives the same."
    ]


def free_range_nS(frozen: FrozenCell, whole: Cable, divided: Cable) -> tuple[float, float] | None:
    """Where the divided model's input conductance has to lie in NEURON, with its gates free."""
    if frozen.free_nS is None or not frozen.free_nS > 0:
        return None
    factor, shift_mV = _shift(whole, divided)
    margin = 1 + RESPONSE_PERCENT[1] / 100 + abs(factor - 1) + abs(shift_mV) / 2
    return frozen.free_nS * factor / margin, frozen.free_nS * factor * margin
