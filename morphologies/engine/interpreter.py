"""Runs a mechanism's statements on formulas in place of numbers, so that each variable ends as one formula.

Calls are written out, loops are unrolled, and both sides of a branch are followed.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from morphologies.engine import syntax
from morphologies.engine.expressions import ZERO, Expression, apply, evaluate, number, unknown, variable
from morphologies.engine.operators import BUILT_IN, as_number, either, negation, operated, truth
from morphologies.engine.syntax import NEURONS_OWN, Block, Formula, Mechanism, Name, UnsupportedError, array_of

MAX_STATEMENTS = 100_000
MAX_DEPTH = 40
_WITHOUT_EFFECT = ("printf", "at_time")  # on a fixed step
Scope = dict[str, Expression]


class Interpreter:
    """Of one mechanism. A variable that no statement has set is the one of NEURON's name, such as gbar_db_h."""

    def __init__(self, mechanism: Mechanism, settled: Mapping[str, Any]) -> None:
        """`settled` has the values that are the same in all the segments, at all times and in every trial."""
        self.mechanism = mechanism
        self.values: Scope = {}
        self.scopes: list[Scope] = []
        self.conditions: list[tuple[Expression, bool]] = []  # of the branches that it is in, and whether each holds
        self.settled = settled
        self.assignments = 0  # so far, to variables other than LOCALs
        self.depth = 0  # of calls
        self._statements = 0

    def refusal(self, what: str) -> UnsupportedError:
        return syntax.refusal(self.mechanism.name, what)

    def unknown(self, what: str) -> Expression:
        return unknown(str(self.refusal(what)))

    def holder(self, key: str) -> Scope:
        name = array_of(key)
        return next((scope for scope in reversed(self.scopes) if name in scope), self.values)

    def key(self, name: Name) -> str:
        if name.entry is None:
            return name.text
        entry = self._whole_number(name.entry)
        holder = self.holder(key := f"{name.text}[{entry}]")
        if not (0 <= entry < (self.mechanism.lengths.get(name.text) or 0) if holder is self.values else key in holder):
            raise self.refusal(f"an index beyond the array's ends, in {key}")
        return key

    def _is_declared(self, key: str) -> bool:
        return array_of(key) in self.mechanism.lengths

    def read(self, key: str) -> Expression:
        if key in (holder := self.holder(key)):
            return holder[key]
        if key in self.mechanism.constants:
            return self.formula(self.mechanism.constants[key])
        if key in NEURONS_OWN or self._is_declared(key):
            return variable(self.mechanism.outer_name(key))
        return self.unknown(f"a use of NEURON's own variable {key}")

    def _assign(self, key: str, value: Expression) -> None:
        if (holder := self.holder(key)) is self.values:
            if key != "v" and (key in NEURONS_OWN or not self._is_declared(key)):
                raise self.refusal(f"an assignment to NEURON's own variable {key}")
            self.assignments += 1
        holder[key] = value

    def known(self, value: Expression) -> Expression:
        """As a number, if nothing can change it."""
        if not value.is_number and all(name in self.settled for name in value.variables):
            return number(evaluate([value], self.settled)[0])
        return value

    def _whole_number(self, formula: Formula) -> int:
        """In an index or a loop's ends NEURON truncates each variable, and each quotient."""
        if isinstance(formula, syntax.Call):
            operands = [number(self._whole_number(each)) for each in formula.arguments]
            value = operated(formula.routine, operands)
        else:
            value = self.known(self.formula(formula))
        if not value.is_number or not math.isfinite(value.label):
            raise self.refusal("a loop or an array's index that changes as it runs")
        return int(value.label)

    def formula(self, formula: Formula) -> Expression:
        return as_number(self._value(formula))

    def _value(self, formula: Formula) -> Expression:
        match formula:
            case syntax.Unknown(what):
                raise self.refusal(what)
            case Name():
                return self.read(self.key(formula))
            case syntax.Call("&&" | "||" as operator, (first, second)):
                return self._connected(operator, first, second)
            case syntax.Call(name, arguments):
                return self._called(name, self._operands(arguments))
        return number(formula)

    def _connected(self, operator: str, first: Formula, second: Formula) -> Expression:
        """The second operand runs only if the first leaves the answer open."""
        tests = [self.known(truth(self._value(first)))]
        is_open = tests[0] if operator == "&&" else negation(tests[0])
        self.branch(is_open, lambda: tests.append(self.known(truth(self._value(second)))))
        return apply(operator[0], *tests) if len(tests) == 2 else tests[0]

    def _operands(self, arguments: tuple[Formula, ...]) -> list[Expression]:
        """C++ leaves their order to the compiler, so nothing may depend on it."""
        has_order = len(arguments) > 1 and any(isinstance(each, syntax.Call) for each in arguments)
        before = dict(self.values) if has_order else {}
        assignments = self.assignments
        operands = list(map(self._value, arguments))
        if has_order and self.assignments > assignments:
            forwards = self.values
            self.values = before
            if list(map(self._value, reversed(arguments))) != operands[::-1]:
                raise self.refusal("a formula in which one function sets a variable that another part reads")
            self.doubt(forwards, "two functions in one formula that both set")
        return operands

    def doubt(self, other: Scope, what: str) -> None:
        """Where these values differ from its own, we do not know which NEURON has."""
        for key in self.values | other:
            if self.values.get(key) is not other.get(key):
                self.values[key] = self.unknown(f"{what} {key}")

    def repeatable(self, formula: Formula) -> Expression:
        """Of a formula that NEURON's translator writes out several times."""
        assignments = self.assignments
        found = self.formula(formula)
        if self.assignments > assignments:
            once = dict(self.values)
            if self.formula(formula) is not found:
                raise self.refusal("a rate that changes each time that it is computed")
            self.doubt(once, "a rate that, each time that it is computed, changes")
        return found

    def _called(self, name: str, operands: list[Expression]) -> Expression:
        if routine := self.mechanism.routines.get(name):
            if routine.kind not in ("FUNCTION", "PROCEDURE"):
                raise self.refusal(f"a call of the {routine.kind} {name}")
            if len(operands) == len(routine.parameters):
                return self.call(name, list(map(as_number, operands)))
        elif name in _WITHOUT_EFFECT:
            return self.unknown(f"a use of the value of {name}")
        elif (name, len(operands)) in BUILT_IN:
            if name == "pow":
                operands[1] = self.known(operands[1])
            return operated(name, operands)
        raise self.refusal(f"a call of {name}")

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        if self.depth == MAX_DEPTH:
            raise self.refusal(f"a function that calls itself, {name}")
        routine = self.mechanism.routines[name]
        callers = self.scopes
        own = {name: self.unknown(f"a way through the FUNCTION {name} that gives it no value")}
        self.scopes = [own if routine.kind == "FUNCTION" else {}]
        self.scopes[0] |= dict(zip(routine.parameters, arguments, strict=True))
        self.depth += 1
        try:
            self.run(routine.body)
            return self.scopes[0][name] if routine.kind == "FUNCTION" else ZERO
        finally:
            self.scopes = callers
            self.depth -= 1

    @contextmanager
    def binding(self, scope: Scope) -> Iterator[None]:
        self.scopes.append(scope)
        try:
            yield
        finally:
            self.scopes.pop()

    def unset_locals(self, block: Block) -> Scope:
        return {
            key: self.unknown(f"a LOCAL that may be read before it is set, {name}")
            for name, length in block.local_lengths
            for key in (name, *syntax.entries(name, length))
        }

    def _count(self) -> None:
        self._statements += 1
        if self._statements > MAX_STATEMENTS:
            raise self.refusal(f"more than {MAX_STATEMENTS:,} statements in a step")

    def run(self, block: Block) -> None:
        with self.binding(self.unset_locals(block)):
            for statement in block.statements:
                self._count()
                self.execute(statement)

    def execute(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Assignment(target, value):
                found = self.formula(value)
                self._assign(self.key(target), found)
            case syntax.Branch(condition, then, otherwise):
                test = self.known(truth(self._value(condition)))
                self.branch(test, lambda: self.run(then), lambda: self.run(otherwise))
            case syntax.Repetition():
                self._repeat(statement)
            case Block():
                self.run(statement)
            case syntax.Call() | syntax.Unknown():
                self._value(statement)
            case _:
                raise self.refusal("an equation that its METHOD does not solve")

    def _repeat(self, loop: syntax.Repetition) -> None:
        """As a loop in C, which looks at its end anew in each turn."""
        count = self._whole_number(loop.first)
        while True:
            self._count()
            with self.binding({loop.counter: number(count)}):
                if count > self._whole_number(loop.last):
                    return
                self.run(loop.body)
                count += self._whole_number(loop.stride)

    def branch(self, condition: Expression, then: Callable[[], Any], otherwise: Callable[[], Any] = tuple) -> None:
        if condition.is_number:
            (otherwise if condition is ZERO else then)()
            return
        before = [self.values, *self.scopes]
        outcomes = []
        for holds, side in ((True, then), (False, otherwise)):
            self.values, *self.scopes = map(dict, before)
            self.conditions.append((condition, holds))
            try:
                side()
                outcomes.append([self.values, *self.scopes])
            finally:
                self.conditions.pop()
                self.values, *self.scopes = before
        for merged, if_so, if_not in zip(before, *outcomes, strict=True):
            for key in if_so | if_not:
                sides = (side.get(key) or variable(self.mechanism.outer_name(key)) for side in (if_so, if_not))
                merged[key] = either(condition, *sides)
