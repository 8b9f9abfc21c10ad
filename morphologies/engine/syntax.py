"""A mod file as plain records: the part of NMODL that the engine can run, and a name for whatever else it meets."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from dendrobayes_support.errors import DendrobayesError

NEURONS_OWN = ("v", "t", "dt", "celsius", "diam", "area")
ANYTHING = "*"  # among the names that a statement may set


class UnsupportedError(DendrobayesError):
    """The cell has something that only NEURON can run. The message completes 'The compiled engine cannot run'."""


def refusal(mechanism: str, what: str) -> UnsupportedError:
    return UnsupportedError(f"the mechanism {mechanism}, which has {what}")


@contextmanager
def left_to_neuron(what: str) -> Iterator[None]:
    """The engine is only a shortcut, so a fault of its own must not end a run that NEURON can make."""
    try:
        yield
    except UnsupportedError:
        raise
    except Exception as error:
        raise UnsupportedError(f"{what}, on which it fails with {type(error).__name__}: {error}") from error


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
    sets: frozenset[str] = frozenset()  # the variables that it may set
    calls: frozenset[str] = frozenset()  # the routines that it may run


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
    stride: Formula
    body: "Block"


class Rate(NamedTuple):
    """NEURON writes the reactants after a rate without brackets, so they multiply only the last term of a sum."""

    last_term: Formula
    other_terms: Formula = 0.0


class Reaction(NamedTuple):
    left: Species
    right: Species
    forward: Rate
    backward: Rate


class Inflow(NamedTuple):
    state: Name
    flux: Formula


class Conservation(NamedTuple):
    species: Species
    total: Formula


class Compartment(NamedTuple):
    counter: str | None  # for arrays, whose volume depends on the entry
    volume: Formula
    species: tuple[str, ...]


class Block(NamedTuple):
    statements: tuple["Statement", ...] = ()
    local_lengths: tuple[tuple[str, int | None], ...] = ()  # each LOCAL, with its length if it is an array


Statement = Assignment | Equation | Branch | Repetition | Reaction | Inflow | Conservation | Block | Call | Unknown


class Table(NamedTuple):
    outputs: tuple[str, ...]  # none for a function's own value
    depends: tuple[str, ...]
    low: Formula
    high: Formula
    intervals: int


class Routine(NamedTuple):
    kind: str  # its keyword, such as FUNCTION or KINETIC
    parameters: tuple[str, ...]
    body: Block
    table: Table | None = None
    compartments: tuple[Compartment, ...] = ()


class IonUse(NamedTuple):
    ion: str
    reads: tuple[str, ...]
    writes: tuple[str, ...]

    @property
    def written_concentrations(self) -> list[str]:
        return [name for name in self.writes if name in (f"{self.ion}i", f"{self.ion}o")]


class Conductance(NamedTuple):
    """A CONDUCTANCE statement, which NEURON takes in place of the current's slope."""

    key: str  # under which BREAKPOINT leaves its value
    ion: str | None


@dataclass
class Mechanism:
    name: str
    ions: list[IonUse] = field(default_factory=list)
    currents: dict[str, int] = field(default_factory=dict)  # 1 for a membrane's, and −1 for an electrode's
    conductances: list[Conductance] = field(default_factory=list)
    constants: dict[str, Formula] = field(default_factory=dict)
    states: list[str] = field(default_factory=list)
    lengths: dict[str, int | None] = field(default_factory=dict)  # of every variable; None unless it is an array
    shared: set[str] = field(default_factory=set)  # the variables of which all its instances have one between them
    start_at_zero: set[str] = field(default_factory=set)  # until INITIAL or a step sets them
    set_in_initial: set[str] = field(default_factory=set)
    set_in_a_step: set[str] = field(default_factory=set)
    named_in_c: set[str] = field(default_factory=set)  # every word of its VERBATIM blocks
    routines: dict[str, Routine] = field(default_factory=dict)
    initial: Block = field(default_factory=Block)
    breakpoint: Block | None = None
    solves: list[tuple[str, str]] = field(default_factory=list)  # each routine with its method, or ""
    # With any method but cnexp anywhere in the file, NEURON's second-order step halves dt for all that it solves.
    halves_dt: bool = False
    is_thread_safe: bool = True  # known only with a TABLE or a CONDUCTANCE, whose meaning it changes
    links_its_instances: bool = False  # by a shared variable that it sets, or by a TABLE that reads a variable
    beyond: list[str] = field(default_factory=list)  # what rules it out, wherever it stands

    def outer_name(self, key: str) -> str:
        """As NEURON names it, such as gbar_db_h."""
        name, bracket, entry = key.partition("[")
        return key if key in NEURONS_OWN else f"{name}_{self.name}{bracket}{entry}"

    def entries(self, name: str) -> list[str]:
        return entries(name, self.lengths.get(name))


def entries(name: str, length: int | None) -> list[str]:
    return [name] if length is None else [f"{name}[{k}]" for k in range(length)]


def array_of(key: str) -> str:
    """The variable that has this entry, or that this is."""
    return key.partition("[")[0]
