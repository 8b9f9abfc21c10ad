"""The variables that NEURON does not show, which are those that are neither RANGE nor GLOBAL.

Their values at rest are worked out from the statements that set them, or else the mechanism is refused.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from morphologies.engine import syntax
from morphologies.engine.effects import effects_of
from morphologies.engine.expressions import ZERO, Expression, evaluate, in_order, unknown, variable
from morphologies.engine.interpreter import Scope
from morphologies.engine.lookup import TableReader
from morphologies.engine.syntax import ANYTHING, Mechanism, UnsupportedError, array_of


class _Initializer(TableReader):
    """States come from NEURON, so a statement that we cannot run does harm only through what else it may set."""

    def __init__(self, mechanism: Mechanism, settled: Mapping[str, Any]) -> None:
        super().__init__(mechanism, settled)
        self.lost: Expression | None = None  # once it has met C that may set anything, or leave the block

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        found = super().call(name, arguments)
        mechanism = self.mechanism
        steady = mechanism.shared - mechanism.set_in_initial - mechanism.set_in_a_step
        inputs = set(map(array_of, self.table_inputs.get(name, ())))
        if inputs - {"celsius", *map(mechanism.outer_name, steady)}:
            raise self.refusal(f"one TABLE in {name} for all segments, though it depends on more than fixed GLOBALs")
        return found

    def execute(self, statement: syntax.Statement) -> None:
        try:
            super().execute(statement)
        except UnsupportedError as error:
            names = effects_of([statement], self.mechanism.routines).sets | self.mechanism.named_in_c
            if ANYTHING in names:
                self.lost = unknown(str(error))
            for scope in self.scopes:
                scope |= {key: unknown(str(error)) for key in scope if array_of(key) in names}
            self.values |= {key: unknown(str(error)) for name in names for key in self.mechanism.entries(name)}


def after_initial(mechanism: Mechanism, hidden: Collection[str], settled: Mapping[str, Any]) -> Scope:
    """The formula for each of these keys. INITIAL may have run once or many times, so that must make no difference."""
    own = _Initializer(mechanism, settled)
    own.values = {key: ZERO for key in hidden if array_of(key) in mechanism.start_at_zero}
    last: Scope | None = None
    while True:
        own.values = {key: value for key, value in own.values.items() if key in hidden}
        for use in mechanism.ions:
            own.values |= {name: variable(name) for name in (*use.reads, *use.written_concentrations)}
        own.execute(mechanism.initial)
        own.values |= {key: own.unknown(f"a TABLE that leaves out {key}") for key in own.leftovers}
        found = {key: own.lost or own.read(key) for key in hidden}
        if last is not None:
            doubts = {key: own.unknown(f"an INITIAL that changes {key} each time that it runs") for key in hidden}
            found = {key: value if value is last[key] else doubts[key] for key, value in found.items()}
        if found == last:
            return found
        own.values = last = found


def after_a_visit(formulas: Mapping[str, Expression], values: Mapping[str, Any]) -> dict[str, Any]:
    """Of those among these variables whose value after a visit at rest does not depend on what it was before."""
    found: dict[str, Any] = {}
    while ready := {name: each for name, each in formulas.items() if name not in found and _is_given(each, values)}:
        found |= dict(zip(ready, evaluate(ready.values(), _filled(values, ready.values())), strict=True))
        values = {**values, **found}
    return found


def _filled(values: Mapping[str, Any], formulas: Collection[Expression]) -> dict[str, Any]:
    return {name: values.get(name, np.nan) for each in formulas for name in each.variables}


def _is_given(formula: Expression, values: Mapping[str, Any]) -> bool:
    """Whether these values decide it, going by the branches that they take."""
    nodes = in_order([formula])
    number_of = dict(zip(nodes, evaluate(nodes, _filled(values, [formula])), strict=True))
    is_given: dict[Expression, Any] = {}
    for node in nodes:
        operands = [is_given[each] for each in node.operands]
        if node.operation == "where":
            is_given[node] = operands[0] & np.where(number_of[node.operands[0]], *operands[1:])
        else:
            is_given[node] = np.bool_(node.operation != "variable" or node.label in values)
            for each in operands:
                is_given[node] = is_given[node] & each
    return bool(np.all(is_given[formula]))
