"""A mod file's own TABLE, as NEURON fills it and reads it."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from morphologies.engine.effects import effects_of
from morphologies.engine.expressions import (
    ZERO,
    Expression,
    abscissae,
    apply,
    evaluate,
    substituted,
    variable,
    variables_of,
)
from morphologies.engine.interpreter import Interpreter, Scope
from morphologies.engine.syntax import Mechanism, Table, array_of

_SAME = 1e-5


class Grid(NamedTuple):
    low: float
    high: float
    intervals: int

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / self.intervals


@functools.lru_cache(maxsize=256)
def _heeds_rounding(columns: tuple[Expression, ...], argument: str, grid: Grid, inputs: tuple[Any, ...]) -> bool:
    """Whether it matters that NEURON's abscissae are sums. It does at a jump, or where a rate is 0 / 0."""
    products = grid.low + np.arange(grid.intervals + 2) * grid.spacing
    sums = np.append(abscissae(*grid), products[-1])
    pairs = zip(*(evaluate(columns, {**dict(inputs), argument: each}) for each in (products, sums)), strict=True)
    with np.errstate(all="ignore"):
        return not all(np.all(np.abs(ours - theirs) <= _SAME * np.abs(theirs)) for ours, theirs in pairs)


class _Filled(NamedTuple):
    grid: Grid
    argument: Expression
    value: Expression  # of a function
    outputs: Scope
    heeds_rounding: bool


def inner_tables(mechanism: Mechanism, name: str) -> list[str]:
    """The routines with a TABLE that this one calls."""
    called = effects_of([mechanism.routines[name].body], mechanism.routines).calls
    return [each for each, routine in mechanism.routines.items() if routine.table and each in called]


class TableReader(Interpreter):
    """An interpreter that also knows TABLE. NEURON has one for all instances, which it fills outside the step."""

    def __init__(self, mechanism: Mechanism, settled: Mapping[str, Any]) -> None:
        super().__init__(mechanism, settled)
        self.table_inputs: dict[str, frozenset[str]] = {}  # by routine: the variables that its table is made from
        self.leftovers: Scope = {}  # what else those routines set, which they do only as a table is filled
        self._filled: dict[str, _Filled] = {}

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        table = self.mechanism.routines[name].table
        if not table or not self.settled.get(self.mechanism.outer_name("usetable"), 1):
            return super().call(name, arguments)
        if name not in self._filled:
            self._filled[name] = self._fill(name, table)
        return self._looked_up(self._filled[name], arguments[0])

    def grid(self, name: str, table: Table) -> Grid:
        low, high = (self.known(self.formula(each)) for each in (table.low, table.high))
        if not (low.is_number and high.is_number and table.intervals and 0 < abs(high.label - low.label) < math.inf):
            raise self.refusal(f"a TABLE in {name} whose ends are not fixed")
        return Grid(low.label, high.label, table.intervals)

    def _fill(self, name: str, table: Table) -> _Filled:
        order = list(self.mechanism.routines)
        for inner in inner_tables(self.mechanism, name):
            if self.mechanism.is_thread_safe and order.index(inner) > order.index(name):
                raise self.refusal(f"a TABLE in {name} that NEURON fills before the one in {inner}, which it reads")
        callers = self.values, self.scopes, self.assignments
        self.values = {}
        self.scopes = []
        try:
            grid = self.grid(name, table)
            value = super().call(name, [argument := variable(f"argument of {name}")])
            outputs = {key: self.read(key) for output in table.outputs for key in self.mechanism.entries(output)}
            leftovers = {key: each for key, each in self.values.items() if array_of(key) not in table.outputs}
        finally:
            self.values, self.scopes, self.assignments = callers
        columns = value, *outputs.values()
        self.table_inputs[name] = inputs = variables_of(columns) - argument.variables
        given = tuple((each, self.settled[each]) for each in sorted(inputs) if each in self.settled)
        heeds_rounding = len(given) < len(inputs) or _heeds_rounding(columns, argument.label, grid, given)
        self.leftovers |= leftovers
        return _Filled(grid, argument, value, outputs, heeds_rounding)

    def _looked_up(self, filled: _Filled, argument: Expression) -> Expression:
        """On the line between two entries, and level beyond the ends."""
        low, _, intervals = grid = filled.grid
        place = (argument - low) * (1 / grid.spacing)
        place = apply("where", apply("<", place, 0), ZERO, place)
        place = apply("where", apply("<", intervals, place), intervals, place)
        entry = apply("floor", place)
        ends = (
            apply("abscissa", each, *grid) if filled.heeds_rounding else each * grid.spacing + low
            for each in (entry, entry + 1)
        )
        columns = [filled.value, *filled.outputs.values()]
        sides = [substituted(columns, {filled.argument: each}) for each in ends]
        value, *outputs = (below + (place - entry) * (above - below) for below, above in zip(*sides, strict=True))
        self.values |= dict(zip(filled.outputs, outputs, strict=True))
        self.assignments += len(outputs)
        return value
