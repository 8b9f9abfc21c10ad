"""A mod file as plain records: the part of NMODL that the engine can run, and a name for whatever else it meets."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dendrobayes_support.errors import DendrobayesError


class UnsupportedError(DendrobayesError):
    """The cell has something that only NEURON can run. The message completes 'The compiled engine cannot run'."""


class Name(NamedTuple):
    text: str
    entry: "Formula | None" = None  # of an array


class Call(NamedTuple):
    """Of a function, a procedure or an operator."""

    routine: str
    arguments: tuple["Formula", ...]


class Unknown(NamedTuple):
    """It matters only if it is reached."""

    what: str


Formula = float | Name | Call | Unknown
Species = tuple[tuple[int, Name], ...]  # each with its count


class Assignment(NamedTuple):
    target: Name
    value: Formula


class Equation(NamedTuple):
    state: Name
    rate: Formula


class Branch(NamedTuple):
    condition: Formula
    then: "Block"
    otherwise: "Block"


class Repetition(NamedTuple):
    counter: str
    first: Formula
    last: Formula
    body: "Block"


class Reaction(NamedTuple):
    """An inflow has nothing on its left."""

    left: Species
    right: Species
    forward: Formula
    backward: Formula


class Conservation(NamedTuple):
    species: Species
    total: Formula


class Compartment(NamedTuple):
    counter: str | None  # for arrays, whose volume depends on the entry
    volume: Formula
    species: tuple[str, ...]


Statement = Assignment | Equation | Branch | Repetition | Reaction | Conservation | Compartment | Call | Unknown


class Block(NamedTuple):
    statements: tuple[Statement, ...] = ()
    local_names: tuple[str, ...] = ()


class Table(NamedTuple):
    outputs: tuple[str, ...]  # none for a function's own value
    low: Formula
    high: Formula
    intervals: int


class Routine(NamedTuple):
    """A function, a procedure, or a block of equations."""

    parameters: tuple[str, ...]
    body: Block
    table: Table | None = None


class IonUse(NamedTuple):
    ion: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]

    @property
    def writes_a_concentration(self) -> bool:
        return f"{self.ion}i" in self.writes or f"{self.ion}o" in self.writes


@dataclass
class Mechanism:
    name: str
    ions: list[IonUse] = field(default_factory=list)
    currents: dict[str, int] = field(default_factory=dict)  # 1 for a membrane's, and −1 for an electrode's
    constants: dict[str, Formula] = field(default_factory=dict)
    states: list[str] = field(default_factory=list)
    lengths: dict[str, int] = field(default_factory=dict)  # of arrays
    assigned: set[str] = field(default_factory=set)  # what a statement outside INITIAL may change
    routines: dict[str, Routine] = field(default_factory=dict)
    initial: Block = field(default_factory=Block)
    breakpoint: Block = field(default_factory=Block)
    solves: list[tuple[str, str]] = field(default_factory=list)  # each routine with its method, or ""
    beyond: list[str] = field(default_factory=list)  # what rules it out, wherever it stands
