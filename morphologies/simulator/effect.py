"""Whether a change moves anything that a cell does, and which variables would. Each trial runs in a fork."""

import contextlib
import difflib
import hashlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from neuron import h

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import in_a_fork
from morphologies.simulator import clamp, edits, variables
from morphologies.simulator.edits import EVERYWHERE, Edit
from morphologies.simulator.neuron_cell import NeuronCell

_STEPS_MS = (0.025, 1.0, 25.0)
_NUDGE = 1.1
_FROM_ZERO = 1e-3
_MOST_TRIED = 12
_MOST_NAMED = 3


def _digest(make: Callable[[], NeuronCell], from_the_start: bool) -> str:
    cell = make()
    h.CVode().active(False)
    if from_the_start:
        cell.initialize()
    seen = [clamp.jumps(cell, dt_ms) for dt_ms in _STEPS_MS]
    if seen[0] is None:
        return ""
    return hashlib.sha256(b"".join(each.tobytes() for each in seen if each is not None)).hexdigest()


def response(make: Callable[[], NeuronCell], *, from_the_start: bool = True) -> str:
    """A digest of every segment's potential, bit for bit, soon and long after jumps from −100 to +30 mV.

    It is empty if that cell cannot be made or run.
    """
    with contextlib.suppress(DendrobayesError):
        return in_a_fork(partial(_digest, make, from_the_start), what="Trying a change")
    return ""


def _relatives(cell: NeuronCell, edit: Edit) -> Iterator[Edit]:
    """The other variables of its mechanism, and those of any mechanism that computes it."""
    variable = edit.change.variable
    sections = edits.sections_of(cell)
    where = list(sections) if edit.sections == (EVERYWHERE,) else [name for name in edit.sections if name in sections]
    files = variables.loaded(False)
    for mechanism in variables.mechanisms_in(sections[name] for name in where):
        ranges = variables.settings(mechanism)
        shared = variables.global_settings(mechanism)
        if variable in (*ranges, *shared) or files[mechanism].assigns(variable):
            own = [name for name in where if sections[name].has_membrane(mechanism)]
            for other in ranges:
                free = tuple(name for name in own if not variables.is_computed(sections[name], other))
                yield edit._replace(change=edit.change.of(other), sections=free)
            yield from (edit._replace(change=edit.change.of(other), sections=(EVERYWHERE,)) for other in shared)


def _nudged(cell: NeuronCell, edit: Edit) -> NeuronCell:
    variable = edit.change.variable
    holders = edits.holders_of(cell)
    with cell.changing():
        for name in edit.sections:
            values = edits.read(holders[name], variable)
            edits.write(holders[name], variable, np.where(values, _NUDGE * values, _FROM_ZERO))
    return cell


def advice(cell: NeuronCell, edit: Edit) -> str:
    """A sentence that names the variables, akin to that of the edit, which do move the cell. It may be empty."""
    variable = edit.change.variable

    def likeness(other: Edit) -> float:
        return difflib.SequenceMatcher(None, variable, other.change.variable).ratio()

    others = [each for each in _relatives(cell, edit) if each.sections and each.change.variable != variable]
    # A mechanism that does nothing most often lacks its conductance.
    others.sort(key=lambda each: (not variables.is_density(each.change.variable), -likeness(each)))
    as_it_is = response(partial(_nudged, cell, edit._replace(sections=())))
    moving = [each for each in others[:_MOST_TRIED] if response(partial(_nudged, cell, each)) not in ("", as_it_is)]
    names = [each.change.variable for each in sorted(moving, key=likeness, reverse=True)[:_MOST_NAMED]]
    return f"A change of {' or '.join(names)} would move it." if names else ""
