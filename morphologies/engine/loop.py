"""One cell's compiled loop, and batches of four trials that run in it."""

import ctypes
import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support import stopping
from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.engine import compiler, records
from morphologies.engine.expressions import evaluate
from morphologies.engine.kernel import TABLE_REACH_MV, Kernel
from morphologies.engine.membrane import step_of
from morphologies.engine.records import LANES, Stretch, Wiring
from morphologies.engine.snapshot import Group, Snapshot
from morphologies.engine.tree import Tree

# By port, the variables that trials set.
DRIVEN = {
    "synapses": ("ge_DbSynapse", "gi_DbSynapse", "gn_DbSynapse"),
    "electrode": ("amp_IClamp",),
    "noise": ("inward_db_noise",),
    "background": ("ge_db_background", "gi_db_background"),
    "clamp": ("ge_DbSynapse", "ee_DbSynapse"),
    "epsp": ("peak_DbEpsp", "onset_DbEpsp"),
}
_NF_PER_UF_CM2_UM2 = 1e-5
_SLOTS_A_NODE = 3  # in Node, and again in Cable


class _Placed(NamedTuple):
    group: Group
    kernel: Kernel
    places: IntArray
    first_slot: int

    def slots(self) -> IntArray:
        """[member, value]"""
        first = self.first_slot + len(self.kernel.shared)
        return first + np.arange(len(self.places) * self.kernel.width).reshape(len(self.places), -1)


class Loop:
    """Compiling takes a second or so, unless the cache has kernels of the same code."""

    def __init__(self, snapshot: Snapshot, *, second_order: bool = False, varied: Collection[str] = ()) -> None:
        """`varied` names the membrane's variables in which variants of the cell will differ."""
        self.snapshot = snapshot
        self.second_order = second_order
        groups = [*snapshot.membranes, *snapshot.ports.values()]
        driven = [*(() for _ in snapshot.membranes), *(DRIVEN[port] for port in snapshot.ports)]
        self.tree = Tree.of(snapshot.parent, [snapshot.segment_node, *(group.node for group in groups)])
        self.placed: list[_Placed] = []
        self.size = 2 * _SLOTS_A_NODE * len(self.tree.parent)
        for group, own in zip(groups, driven, strict=True):
            kernel = Kernel(step_of(group, snapshot, {*varied, *own}, second_order), own)
            self.placed.append(_Placed(group, kernel, self.tree.place[group.node], self.size))
            self.size += len(kernel.shared) + kernel.width * len(group.node)
        sources = [(compiler.CPP / "loop.cpp").read_text(), *(each.kernel.source() for each in self.placed)]
        self.membrane_sources = sources[1 : 1 + len(snapshot.membranes)]
        own_library, *self.libraries = compiler.libraries(sources)
        self.run = own_library.run
        self.run.argtypes = records.RUN_ARGUMENTS
        self.run_backwards = own_library.run_backwards
        self.run_backwards.argtypes = records.BACKWARD_ARGUMENTS

    def _port(self, port: str) -> _Placed:
        return next(each for each in self.placed if each.group is self.snapshot.ports[port])

    def slots(self, port: str) -> IntArray:
        """[driven variable, member]"""
        return self._port(port).slots()[:, : len(DRIVEN[port])].T

    def nodes(self, port: str) -> IntArray:
        return self._port(port).places

    @property
    def soma(self) -> IntArray:
        return self.tree.place[[self.snapshot.soma]]


class _AtAStep(NamedTuple):
    """All that depends on the time step."""

    cell: records.Cell
    slots: IntArray
    values: FloatArray  # [slot, variant]
    holds_everywhere: bool  # whether its tables do
    arrays: Any  # those that `cell` points to


@dataclass(eq=False)
class Variants:
    """Cells that share a loop. Usually there is one, which is the snapshot's own."""

    loop: Loop
    count: int = 1
    # [segment, variant] under NEURON's names, cm among them.
    changes: Mapping[str, FloatArray] = field(default_factory=dict)
    resistance_MOhm: FloatArray | None = None  # [node of the snapshot, variant]

    def __post_init__(self) -> None:
        self.at = functools.cache(self._at)
        snapshot = self.loop.snapshot
        self._segment = np.zeros(len(snapshot.parent), np.int64)
        self._segment[snapshot.segment_node] = np.arange(len(snapshot.segment_node))

    def _values(self, placed: _Placed, dt_ms: float) -> dict[str, Any]:
        """Each is a number, or [member, variant]."""
        values = placed.kernel.values.copy()
        values |= {name: each[:, None] for name, each in values.items() if not isinstance(each, float)}
        values |= {name: each[self._segment[placed.group.node]] for name, each in self.changes.items()}
        values["dt"] = dt_ms
        return values

    def _cable(self, dt_ms: float) -> FloatArray:
        snapshot = self.loop.snapshot
        tree = self.loop.tree
        resistance_MOhm = snapshot.resistance_MOhm[:, None] if self.resistance_MOhm is None else self.resistance_MOhm
        coupling_uS, total_uS = tree.couplings_uS(resistance_MOhm)
        cm = self.changes["cm"][self._segment] if "cm" in self.changes else snapshot.capacitance_uF_cm2[:, None]
        capacitance_nF = (cm * snapshot.area_um2[:, None])[tree.original] * _NF_PER_UF_CM2_UM2
        charging_uS = capacitance_nF * (1 + self.loop.second_order) / dt_ms
        return np.stack(np.broadcast_arrays(charging_uS, charging_uS + total_uS, coupling_uS), axis=1)

    def _at(self, dt_ms: float) -> _AtAStep:
        loop = self.loop
        nodes = len(loop.tree.parent)
        slots = [_SLOTS_A_NODE * nodes + np.arange(_SLOTS_A_NODE * nodes)]
        found = [self._cable(dt_ms).reshape(_SLOTS_A_NODE * nodes, -1)]
        kernels = np.empty(len(loop.placed), records.KERNEL)
        tables = []
        for k, (placed, library) in enumerate(zip(loop.placed, loop.libraries, strict=True)):
            kernel = placed.kernel
            values = self._values(placed, dt_ms)
            slots += [*(placed.first_slot + np.arange(len(kernel.shared)))[:, None]]
            slots += [*placed.slots().T[len(kernel.carried) :]]
            found += evaluate([*kernel.shared, *kernel.own], values)
            tables.append(kernel.table(values))
            advance = ctypes.cast(library.advance, ctypes.c_void_p).value
            kernels[k] = (
                advance,
                len(placed.places),
                placed.places.ctypes.data,
                placed.first_slot,
                tables[k][0].ctypes.data,
            )
        cell = records.Cell(
            nodes, loop.tree.parent.ctypes.data, len(kernels), kernels.ctypes.data, loop.second_order, dt_ms
        )
        whole = [np.broadcast_to(value, (len(own), self.count)) for own, value in zip(slots, found, strict=True)]
        return _AtAStep(
            cell, np.concatenate(slots), np.vstack(whole), all(each[1] for each in tables), (kernels, tables)
        )

    @functools.cached_property
    def at_rest(self) -> FloatArray:
        """[slot]: the snapshot's potentials and states."""
        loop = self.loop
        memory = np.zeros(loop.size)
        memory[np.arange(len(loop.tree.parent)) * _SLOTS_A_NODE] = loop.snapshot.potential_mV[loop.tree.original]
        for placed in loop.placed:
            for name, slots in zip(placed.kernel.carried, placed.slots().T, strict=False):
                memory[slots] = placed.kernel.values[name]
        return memory


def _aligned(slots: int) -> FloatArray:
    """[slot, lane], so that no slot straddles two lines of the processor's cache."""
    spare = np.empty((slots + 1) * LANES)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + slots * LANES].reshape(slots, LANES)


class Batch:
    """A trial in each lane, from rest. Lanes never meet, so a trial's result does not depend on its neighbours."""

    def __init__(self, variants: Variants, wiring: Wiring, chosen: Any = (0,) * LANES, taped_steps: int = 0) -> None:
        """`chosen` is each lane's variant. To be run `backwards`, it has to know how many steps it will take."""
        self._variants = variants
        self._wiring = wiring
        self._chosen = chosen
        self.memory = _aligned(variants.loop.size)
        self.memory[:] = variants.at_rest[:, None]
        self.time_ms = variants.loop.snapshot.time_ms
        self._filtered = np.zeros((4 * len(wiring.filters) + wiring.columns, LANES))
        self._reach_mV = np.zeros(LANES)
        self._step: _AtAStep | None = None
        self._tape = np.empty((taped_steps, len(variants.loop.tree.parent), LANES))
        self._steps_taken = 0

    def _last_filters(self, count: int) -> IntArray:
        """Their rows in `_filtered`."""
        filters = len(self._wiring.filters)
        return (np.array([[filters], [2 * filters]]) - np.arange(count, 0, -1)).ravel()

    def states(self, filters: int) -> FloatArray:
        """[lane, value]: the time, the memory, and the states of so many last filters."""
        return np.vstack([np.full(LANES, self.time_ms), self.memory, self._filtered[self._last_filters(filters)]]).T

    def resume(self, states: FloatArray, filters: int) -> None:
        """From the `states` of any batch of the same cell."""
        self.time_ms = float(states[0, 0])
        self.memory[:], self._filtered[self._last_filters(filters)] = np.split(states.T[1:], [len(self.memory)])

    def potentials_mV(self, nodes: IntArray) -> FloatArray:
        """[node, lane]"""
        return self.memory[nodes * _SLOTS_A_NODE]

    def advance(self, stretch: Stretch, dt_ms: float, recorded: IntArray, parts: int = 1) -> FloatArray:
        """Each step is made in so many `parts`. The potentials are [part of a step, recorded node, lane]."""
        stopping.check()
        if (step := self._variants.at(dt_ms / parts)) is not self._step:
            self._step = step
            self.memory[step.slots] = step.values[:, self._chosen]
        links, filters, columns = self._wiring
        found = np.empty((len(stretch.row) * parts, len(recorded), LANES))
        assert not 0 < len(self._tape) < self._steps_taken + len(found)
        fed = records.Input(
            len(stretch.row),
            parts,
            columns,
            stretch.held.ctypes.data,
            stretch.row.ctypes.data,
            len(filters),
            filters.ctypes.data,
            self._filtered.ctypes.data,
            len(links),
            links.ctypes.data,
            len(stretch.events),
            stretch.events.ctypes.data,
        )
        self._variants.loop.run(
            ctypes.addressof(step.cell),
            ctypes.addressof(fed),
            self.memory.ctypes.data,
            self.time_ms,
            len(recorded),
            *(each.ctypes.data for each in (recorded, found, self._reach_mV)),
            self._tape[self._steps_taken :].ctypes.data if len(self._tape) else None,
        )
        self._steps_taken += len(found)
        self.time_ms += len(stretch.row) * dt_ms
        return found

    def backwards(self, weights: FloatArray, recorded: IntArray) -> FloatArray:
        """From the weights [step, recorded node, lane] of potentials in a sum, to its slopes in MΩ by currents."""
        assert self._step
        assert len(weights) == len(self._tape) == self._steps_taken
        found = weights.copy()
        self._variants.loop.run_backwards(
            ctypes.addressof(self._step.cell),
            self.memory.ctypes.data,
            len(found),
            len(recorded),
            *(each.ctypes.data for each in (recorded, found, self._tape)),
        )
        return found

    @property
    def is_sound(self) -> BoolArray:
        """By lane: whether its potentials stayed finite, and where the tables hold."""
        return self._reach_mV < (np.inf if self._step and self._step.holds_everywhere else TABLE_REACH_MV)
