"""From a segment's formulas to C++ that does only what changes from step to step.

What depends on parameters alone is computed once, in NumPy. What is costly and depends only on the potential, such as
a gate's goal and the share of the way that it goes in one step, is read from a table that is made for the time step.
"""

import functools
import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from morphologies.engine.expressions import (
    COSTLY,
    TESTS,
    Expression,
    apply,
    evaluate,
    in_order,
    variable,
    variables_of,
)
from morphologies.engine.membrane import Step
from morphologies.engine.source import cpp_source, padded
from morphologies.engine.syntax import left_to_neuron

# As cpp/lanes.hpp has them.
TABLE_REACH_MV = 200
_ROWS_PER_MV = 16
# No row lies on a round potential, where a rate is often 0 / 0.
_ROWS_MV = np.arange(2 * TABLE_REACH_MV * _ROWS_PER_MV + 2) / _ROWS_PER_MV - TABLE_REACH_MV + 1.4142e-6
_FAR_BEYOND_MV = [-1e4, 1e4]
# A column is too rough for the table if a chord misses it by this share of its largest value within some 4 mV.
_LARGEST_MISS = 1e-3
_NEARBY_ROWS = 4 * _ROWS_PER_MV
_NEGLIGIBLE = 1e-3  # of a column's usual size. In a tail below that, the miss is held against it


def _without_fixed_divisors(results: list[Expression], changing: set[str]) -> list[Expression]:
    """A product is quicker than a quotient. Its last digit may differ, which matters where it should be whole."""
    nodes = in_order(results)
    must_be_exact = set(in_order(node for node in nodes if node.operation in ("floor", "fmod", "==", "!=")))
    new: dict[Expression, Expression] = {}
    for node in nodes:
        operands = [new[each] for each in node.operands]
        if node.operation == "alias" or not operands:
            new[node] = operands[0] if operands else node
        elif node.operation == "/" and changing.isdisjoint(operands[1].variables) and node not in must_be_exact:
            new[node] = operands[0] * (1 / operands[1])
        else:
            new[node] = apply(node.operation, *operands)
    return [new[each] for each in results]


@np.errstate(all="ignore")
def _without_bias(table: FloatArray) -> FloatArray:
    """A chord lies on one side of its curve, which would shift every spike one way. So each row moves to the other."""
    rises = np.diff(table, axis=0)
    bends = np.diff(rises, axis=0)
    is_smooth = np.abs(bends) < np.abs(rises[1:] + rises[:-1]) / 4
    return table - np.pad(np.where(is_smooth, bends / 12, 0), ((1, 1), (0, 0)))


@np.errstate(all="ignore")
def _are_rough(table: FloatArray) -> BoolArray:
    """By column: whether it has a jump, a pole or a bend too sharp for its rows."""
    by_stretch = (-1, _NEARBY_ROWS, table.shape[1])
    misses = np.abs(np.diff(table, 2, axis=0)).reshape(by_stretch).max(axis=1) / 8
    sizes = np.abs(table[1:-1]).reshape(by_stretch).max(axis=1)
    return ~(misses <= _LARGEST_MISS * np.maximum(sizes, _NEGLIGIBLE * np.median(sizes, axis=0))).all(axis=0)


class _Table(NamedTuple):
    rows: FloatArray
    is_level_beyond: bool
    is_rough: BoolArray  # by column


@functools.lru_cache(maxsize=64)
def _table(columns: tuple[Expression, ...], constants: tuple[tuple[str, float], ...]) -> _Table:
    table = np.zeros((len(_ROWS_MV) + 2, padded(len(columns))))
    for k, column in enumerate(evaluate(columns, dict(constants, v=np.append(_ROWS_MV, _FAR_BEYOND_MV)))):
        table[:, k] = column
    is_level_beyond = bool(np.allclose(table[-2:], table[[0, -3]], rtol=1e-9, atol=0))
    return _Table(_without_bias(table[:-2]), is_level_beyond, _are_rough(table[:-2]) if columns else np.empty(0, bool))


class Kernel:
    """Its memory holds the `shared` values, and then each member's `carried` variables and its `own` values."""

    def __init__(self, step: Step, driven: Collection[str]) -> None:
        """`driven` names the variables that the loop sets in every step."""
        self.values = step.values
        self._updates = step.updates
        self.carried = [*driven, *self._updates]
        self._changing = {"v", "t", *self.carried}
        with left_to_neuron(step.mechanisms):
            results = [step.conductance_uS, step.source_nA, *self._updates.values()]
            self._results = _without_fixed_divisors(results, self._changing)
            self._choose_columns()
        fixed = [node for node in self._nodes if self._is_fixed(node) and not node.is_number]
        self.shared = [node for node in fixed if self._are_shared(node.variables)]
        self.own = [node for node in fixed if not self._are_shared(node.variables)]
        self.width = len(self.carried) + len(self.own)

    def _choose_columns(self) -> None:
        """A formula that is too rough for the table is computed in each step, from its parts."""
        self._costly: set[Expression] = set()
        for node in in_order(self._results):
            if "v" in node.variables and (node.operation in COSTLY or not self._costly.isdisjoint(node.operands)):
                self._costly.add(node)
        while True:
            self._nodes = in_order(self._results, lambda node: self._is_fixed(node) or self._is_tabulated(node))
            self._columns = tuple(filter(self._is_tabulated, self._nodes))
            rough = list(itertools.compress(self._columns, self._table(self.values).is_rough))
            if not rough:
                return
            # A current's slope and its value at 0 mV nearly cancel, so whatever shares a part must be exact too.
            exact = self._costly.intersection(in_order(rough))
            for node in in_order(self._results):
                if not exact.isdisjoint(node.operands):
                    exact.add(node)
            self._costly -= exact

    def _are_shared(self, names: Collection[str]) -> bool:
        return all(name not in self._changing and isinstance(self.values[name], float) for name in names)

    def _is_fixed(self, node: Expression) -> bool:
        return node.operation not in TESTS and self._changing.isdisjoint(node.variables)

    def _is_tabulated(self, node: Expression) -> bool:
        is_smooth = node.operation not in (*TESTS, "floor")
        return is_smooth and node in self._costly and self._are_shared(node.variables - {"v"})

    def _table(self, values: Mapping[str, Any]) -> _Table:
        names = sorted(variables_of(self._columns) - {"v"})
        return _table(self._columns, tuple((name, values[name]) for name in names))

    def table(self, values: Mapping[str, Any]) -> tuple[FloatArray, bool]:
        """[potential, column], and whether it stays level beyond its ends, so that it holds for any potential."""
        return self._table(values)[:2]

    def source(self) -> str:
        """No name from a mod file gets into it."""
        given = {node: f"memory[{k}]" for k, node in enumerate(self.shared)}
        given |= {node: f"own[{k}]" for k, node in enumerate([*map(variable, self.carried), *self.own])}
        conductance, source, *updates = self._results
        stores = [("node.diagonal +=", conductance), ("node.source +=", source)]
        stores += [
            (f"own[{self.carried.index(name)}] =", new) for name, new in zip(self._updates, updates, strict=True)
        ]
        return cpp_source(self._nodes, given, self._columns, stores, len(self.shared), self.width)
