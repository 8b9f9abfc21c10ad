"""A mod file's own TABLE, as NEURON fills it and reads it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from morphologies.engine.expressions import ZERO, Expression, abscissae, apply, substituted, variable, variables_of
from morphologies.engine.interpreter import Interpreter, Scope
from morphologies.engine.syntax import Mechanism, Table, array_of


class Grid(NamedTuple):
    low: float
    high: float
    intervals: int

    def at(self, entry: Expression) -> Expression:
        spacing = (self.high - self.low) / self.intervals
        if np.array_equal(abscissae(*self), self.low + np.arange(self.intervals + 1) * spacing):
            return entry * spacing + self.low
        return apply("abscissa", entry, *self)


class _Filled(NamedTuple):
    grid: Grid
    argument: Expression
    value: Expression  # of a function
    outputs: Scope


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
        self.table_inputs[name] = variables_of([value, *outputs.values()]) - argument.variables
        self.leftovers |= leftovers
        return _Filled(grid, argument, value, outputs)

    def _looked_up(self, filled: _Filled, argument: Expression) -> Expression:
        """On the line between two entries, and level beyond the ends."""
        low, high, intervals = filled.grid
        place = (argument - low) * (1 / ((high - low) / intervals))
        place = apply("where", apply("<", place, 0), ZERO, place)
        place = apply("where", apply("<", intervals, place), intervals, place)
        entry = apply("where", apply("<", place, intervals), apply("floor", place), intervals - 1)
        columns = [filled.value, *filled.outputs.values()]
        sides = [substituted(columns, filled.argument, filled.grid.at(each)) for each in (entry, entry + 1)]
        value, *outputs = (below + (place - entry) * (above - below) for below, above in zip(*sides, strict=True))
        self.values |= dict(zip(filled.outputs, outputs, strict=True))
        self.assignments += len(outputs)
        return value
