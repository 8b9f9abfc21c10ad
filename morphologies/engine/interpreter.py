"""Runs a mechanism's statements on formulas in place of numbers, so that each variable ends as one formula.

Calls are written out, loops are unrolled, and both sides of a branch are followed.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from morphologies.engine import syntax
from morphologies.engine.expressions import (
    ARITHMETIC,
    FUNCTIONS,
    ONE,
    TESTS,
    ZERO,
    Expression,
    apply,
    evaluate,
    number,
    variable,
)
from morphologies.engine.syntax import Block, Formula, Mechanism, Name, Routine, UnsupportedError

NEURONS_OWN = ("v", "t", "dt", "celsius", "diam", "area")
MAX_STATEMENTS = 100_000
MAX_DEPTH = 40
_WITHOUT_EFFECT = ("printf", "at_time")
Scope = dict[str, Expression]


def truth(value: Expression) -> Expression:
    return value if value.operation in TESTS else apply("!=", value, 0)


def _operated(operator: str, operands: list[Expression]) -> Expression | None:
    """None if it is no operator and no built-in function. A test gives a test, and takes numbers."""
    if operator in ("&&", "||"):
        return apply(operator[0], *map(truth, operands))
    operands = list(map(_as_number, operands))
    if operator == "!":
        return apply("==", operands[0], 0)
    if operator in (">", ">="):
        return apply(operator.replace(">", "<"), *reversed(operands))
    if operator in ("cosh", "sinh"):
        return apply("+" if operator == "cosh" else "-", apply("exp", operands[0]), apply("exp", -operands[0])) / 2
    if operator == "log10":
        return apply("log", *operands) / np.log(10)
    return apply(operator, *operands) if operator in {*FUNCTIONS, *ARITHMETIC, *TESTS} else None


def _as_number(value: Expression) -> Expression:
    return apply("where", value, ONE, ZERO) if value.operation in TESTS else value


class Interpreter:
    """Of one mechanism. A variable that no statement has set is the one of NEURON's name, such as gbar_db_h."""

    def __init__(self, mechanism: Mechanism, settled: Mapping[str, Any]) -> None:
        """`settled` has the values that are the same everywhere and in every trial."""
        self.mechanism = mechanism
        self.values: Scope = {}
        self.scopes: list[Scope] = []
        self._settled = settled
        self._depth = 0
        self._statements = 0

    def refusal(self, what: str) -> UnsupportedError:
        return UnsupportedError(f"the mechanism {self.mechanism.name}, which has {what}")

    def outer_name(self, key: str) -> str:
        name, bracket, entry = key.partition("[")
        return key if key in NEURONS_OWN else f"{name}_{self.mechanism.name}{bracket}{entry}"

    def key(self, name: Name) -> str:
        return name.text if name.entry is None else f"{name.text}[{self._whole_number(name.entry)}]"

    def _holder(self, key: str) -> Scope:
        name = key.partition("[")[0]
        return next((scope for scope in reversed(self.scopes) if name in scope), self.values)

    def read(self, key: str) -> Expression:
        holder = self._holder(key)
        if key in holder or holder is not self.values:
            return holder.get(key, ZERO)
        if key in self.mechanism.constants:
            return self.formula(self.mechanism.constants[key])
        return variable(self.outer_name(key))

    def known(self, value: Expression) -> Expression:
        """As a number, if nothing can change it."""
        changing = {self.outer_name(name) for name in self.mechanism.assigned}
        if all(name in self._settled and name.partition("[")[0] not in changing for name in value.variables):
            return number(evaluate([value], self._settled)[0])
        return value

    def _whole_number(self, formula: Formula) -> int:
        if not (value := self.known(self.formula(formula))).is_number:
            raise self.refusal("a loop or an array's index that changes as it runs")
        return int(value.label)

    def formula(self, formula: Formula) -> Expression:
        return _as_number(self._value(formula))

    def _value(self, formula: Formula) -> Expression:
        match formula:
            case syntax.Unknown(what):
                raise self.refusal(what)
            case Name():
                return self.read(self.key(formula))
            case syntax.Call(name, arguments):
                return self._called(name, arguments)
        return number(formula)

    def _called(self, name: str, arguments: tuple[Formula, ...]) -> Expression:
        if name in _WITHOUT_EFFECT:
            return ZERO
        operands = [self._value(each) for each in arguments]
        if name in self.mechanism.routines:
            return self.call(name, list(map(_as_number, operands)))
        if name == "pow":
            operands[1] = self.known(operands[1])
        if (found := _operated(name, operands)) is None:
            raise self.refusal(f"a call of {name}")
        return found

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        routine = self.mechanism.routines[name]
        if routine.table and self._settled.get(f"usetable_{self.mechanism.name}", 1):
            return self._looked_up(name, routine, routine.table, arguments[0])
        return self._entered(name, routine, arguments)

    def _entered(self, name: str, routine: Routine, arguments: list[Expression]) -> Expression:
        if self._depth == MAX_DEPTH:
            raise self.refusal(f"a function that calls itself, {name}")
        callers = self.scopes
        self.scopes = [{name: ZERO, **dict(zip(routine.parameters, arguments, strict=False))}]
        self._depth += 1
        try:
            self.run(routine.body)
            return self.scopes[0][name]
        finally:
            self.scopes = callers
            self._depth -= 1

    def _looked_up(self, name: str, routine: Routine, table: syntax.Table, argument: Expression) -> Expression:
        """As NEURON reads a TABLE: on the line between two entries, and level beyond its ends."""
        low = self.formula(table.low)
        spacing = (self.formula(table.high) - low) / table.intervals
        place = (argument - low) / spacing
        place = apply("where", apply("<", place, 0), 0, place)
        place = apply("where", apply("<", table.intervals, place), table.intervals, place)
        entry = apply("floor", place)
        keys = [key for output in table.outputs for key in self.entries(output)]
        before = self.values
        sides = []
        for at in (entry, entry + 1):
            self.values = dict(before)
            sides.append([self._entered(name, routine, [low + at * spacing]), *map(self.read, keys)])
        result, *outputs = (below + (place - entry) * (above - below) for below, above in zip(*sides, strict=True))
        self.values = before | dict(zip(keys, outputs, strict=True))
        return result

    def entries(self, name: str) -> list[str]:
        length = self.mechanism.lengths.get(name)
        return [name] if length is None else [f"{name}[{k}]" for k in range(length)]

    @contextmanager
    def binding(self, scope: Scope) -> Iterator[None]:
        self.scopes.append(scope)
        try:
            yield
        finally:
            self.scopes.pop()

    def run(self, block: Block) -> None:
        with self.binding(dict.fromkeys(block.local_names, ZERO)):
            for statement in block.statements:
                self._statements += 1
                if self._statements > MAX_STATEMENTS:
                    raise self.refusal(f"more than {MAX_STATEMENTS:,} statements in a step")
                self.execute(statement)

    def execute(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Assignment(target, value):
                found = self.formula(value)
                self._holder(key := self.key(target))[key] = found
            case syntax.Branch(condition, then, otherwise):
                self._branch(self.known(truth(self._value(condition))), then, otherwise)
            case syntax.Repetition(counter, first, last, body):
                for count in range(self._whole_number(first), self._whole_number(last) + 1):
                    with self.binding({counter: number(count)}):
                        self.run(body)
            case syntax.Call() | syntax.Unknown():
                self._value(statement)
            case _:
                raise self.refusal("an equation that its METHOD does not solve")

    def _branch(self, condition: Expression, then: Block, otherwise: Block) -> None:
        if condition.is_number:
            self.run(otherwise if condition is ZERO else then)
            return
        before = [self.values, *self.scopes]
        outcomes = []
        for block in (then, otherwise):
            self.values, *self.scopes = map(dict, before)
            self.run(block)
            outcomes.append([self.values, *self.scopes])
        for merged, if_so, if_not in zip(before, *outcomes, strict=True):
            for key in if_so | if_not:
                untouched = variable(self.outer_name(key)) if merged is before[0] else ZERO
                merged[key] = apply("where", condition, if_so.get(key, untouched), if_not.get(key, untouched))
        self.values, *self.scopes = before
