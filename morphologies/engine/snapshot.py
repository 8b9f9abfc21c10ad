"""A cell as NEURON has it at rest, as plain arrays. It is all that the engine knows of the cell."""

from dataclasses import dataclass
from typing import NamedTuple

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.engine.syntax import Mechanism


class Ion(NamedTuple):
    name: str
    charge: float
    follows_nernst: bool  # whether its reversal potential is computed anew in each step

    @property
    def variables(self) -> tuple[str, ...]:
        return f"e{self.name}", f"{self.name}i", f"{self.name}o", f"i{self.name}"


@dataclass(frozen=True, eq=False)
class Group:
    """Segments with the same mechanisms, or point processes of one kind."""

    mechanisms: tuple[Mechanism, ...]  # in the order in which NEURON runs them
    ions: tuple[Ion, ...]
    node: IntArray  # by member
    is_point_process: bool
    values: dict[str, FloatArray]  # by member, under names such as gbar_db_h. A global variable has one for all
    # Of the mechanisms that link their instances, and over all of those in NEURON, whatever their group:
    uneven: frozenset[str] = frozenset()  # the variables that differ between instances
    alone: frozenset[str] = frozenset()  # the mechanisms that have only one
    stale_tables: frozenset[str] = frozenset()  # the routines, such as rates_hh, whose TABLE is of earlier values


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Nodes come after their parents. The ends of sections are nodes without area."""

    parent: IntArray
    resistance_MOhm: FloatArray  # to the parent
    area_um2: FloatArray
    capacitance_uF_cm2: FloatArray
    potential_mV: FloatArray
    segment_node: IntArray  # in the morphology's order
    soma: int
    time_ms: float
    takes_long_steps: bool
    membranes: tuple[Group, ...]
    # What trials set from outside: synapses and electrode, and perhaps noise, background, clamp and epsp.
    ports: dict[str, Group]
    port_sizes: dict[str, int]  # for noise and background: how many members, from the first on, are set
    # The member of the port `background` on which each of its patches lies.
    patch_member: IntArray | None = None
