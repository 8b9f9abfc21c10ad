"""One time step of a mechanism's states, by the METHOD that it names."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

from morphologies.engine import syntax
from morphologies.engine.effects import parts
from morphologies.engine.elimination import solution
from morphologies.engine.expressions import (
    ZERO,
    Expression,
    alias,
    apply,
    are_linear,
    derivatives,
    substituted,
    variable,
)
from morphologies.engine.kinetics import Scheme
from morphologies.engine.lookup import TableReader
from morphologies.engine.syntax import Equation, Formula, Mechanism

# Newton's method squares its error, so after a last change of this share it is closer than NEURON's tolerance.
_LAST_CHANGE = 1e-5
_NEGLIGIBLE = 1e-12
_DT = variable("dt")
# Rates are kept among the variables, so that a branch merges them as it does any other.
_RATE = "'"


def _degree(formula: Formula, state: str) -> int | None:
    """In the state, going by the text alone as NEURON does. None if it stands in a divisor or an argument."""
    if isinstance(formula, syntax.Name):
        return int(formula.text == state)
    if not isinstance(formula, syntax.Call):
        return 0
    found = [_degree(each, state) for each in formula.arguments]
    if len(degrees := [each for each in found if each is not None]) < len(found):
        return None
    if formula.routine in ("+", "-", "*"):
        return sum(degrees) if formula.routine == "*" else max(degrees)
    if formula.routine == "/":
        return None if degrees[1] else degrees[0]
    return None if any(degrees) else 0


class Integrator(TableReader):
    """An interpreter that also knows differential equations and kinetic schemes."""

    def __init__(self, mechanism: Mechanism, settled: Mapping[str, Any], iterations: int) -> None:
        """A system that is not linear gets so many `iterations`."""
        super().__init__(mechanism, settled)
        self.unconverged = ZERO  # a test of whether they were too few
        self.has_none_to_spare = ZERO  # and of whether one less would have been
        self._iterations = iterations
        self._method = ""
        self._scheme: Scheme | None = None

    def _equations(self, name: str) -> list[Equation]:
        return [each for each in parts(self.mechanism.routines[name].body) if isinstance(each, Equation)]

    def _actual_method(self, name: str, method: str) -> str:
        """NEURON takes derivimplicit for a block that it cannot translate with cnexp."""
        if method != "cnexp" or name not in self.mechanism.routines:
            return method
        has_no_degree = any(_degree(rate, state.text) is None for state, rate in self._equations(name))
        return "derivimplicit" if has_no_degree else method

    def advance(self, second_order: bool) -> None:
        """The second-order step goes half the way, and then as far again."""
        solves = [(name, self._actual_method(name, method)) for name, method in self.mechanism.solves]
        self._second_order = second_order
        if second_order and solves and (self.mechanism.halves_dt or solves != self.mechanism.solves):
            self.values["dt"] = _DT / 2
        for name, self._method in solves:
            routine = self.mechanism.routines.get(name)
            if not routine or routine.parameters or (routine.kind, self._method) not in _METHODS:
                raise self.refusal(f"SOLVE {name} METHOD {self._method}".removesuffix(" METHOD "))
            _METHODS[routine.kind, self._method](self, name)
        self._method = ""

    def execute(self, statement: syntax.Statement) -> None:
        match statement:
            case Equation(state) if self.depth != 1:
                raise self.refusal(f"an equation for {state.text} outside the block that it solves")
            case Equation(state, rate) if self._method == "cnexp":
                self._relax(self.key(state), rate)
            case Equation(state, rate) if self._method in ("euler", "derivimplicit"):
                found = self.formula(rate)
                self.values[self.key(state) + _RATE] = found
            case syntax.Reaction() | syntax.Inflow() | syntax.Conservation() if self._scheme:
                self._scheme.execute(statement)
            case _:
                super().execute(statement)

    def _relax(self, key: str, rate: Formula) -> None:
        """Exact for a rate that is linear in its own state, with all else held."""
        degree = _degree(rate, key)
        if degree not in (0, 1) or self.holder(key) is not self.values:
            raise self.refusal(f"an equation for {key} that is not linear, under METHOD cnexp")
        state = self.read(key)
        with self.binding({key: (own := alias(state, key))}):
            whole = self.repeatable(rate)
        if self.read(key) is not state:
            raise self.refusal(f"a rate that sets its own state, {key}")
        (slope,) = derivatives([whole], own)
        (at_zero,) = substituted([whole], {own: ZERO})
        dt = self.read("dt")
        if degree:
            keep = apply("exp", dt * slope)
            self.values[key] = keep * state + (keep - 1) / slope * at_zero
        else:
            self.values[key] = state + dt * at_zero

    def _rates(self, name: str) -> dict[str, Expression]:
        """By state, from running a block of equations once."""
        unset = {
            key: self.unknown(f"an equation for {key} that some steps do not reach")
            for state in self.mechanism.states
            for key in self.mechanism.entries(state)
        }
        self.values |= {key + _RATE: value for key, value in unset.items()}
        self.call(name, [])
        rates = {key: self.values.pop(key + _RATE) for key in unset}
        return {key: rate for key, rate in rates.items() if rate is not unset[key]}

    def _lasting_rates(self, name: str) -> dict[str, Expression]:
        """NEURON runs an implicit block many times, so a variable that it reads before it sets it catches up."""
        rates = self._rates(name)
        for _ in range(2):
            last_rates = rates
            last_values = dict(self.values)
            rates = self._rates(name)
            if rates == last_rates and self.values == last_values:
                return rates
        if rates != last_rates:
            raise self.refusal(f"rates that change each time that NEURON runs {name} within a step")
        self.doubt(last_values, "a block that NEURON runs many times in a step, and that each time changes")
        return rates

    def _in_turn(self, name: str) -> None:
        self.call(name, [])

    def _explicitly(self, name: str) -> None:
        states = [each.state.text for each in self._equations(name)]
        for state in (each for each in states if states.count(each) > 1):
            raise self.refusal(f"more than one equation for {state}, which NEURON then advances more than once")
        rates = self._rates(name)
        self.values |= {key: self.read(key) + _DT * rate for key, rate in rates.items()}

    def _implicitly(self, name: str) -> None:
        """Backward Euler, by Newton's method. A linear system needs one iteration."""
        before = dict(self.values)
        keys = list(self._rates(name))
        after = {key: self.read(key) for key in keys}
        self.values = before
        if (start := {key: self.read(key) for key in keys}) != after:
            raise self.refusal(f"an assignment in {name} to a state that it solves for")
        goes_on: list[Expression] = []
        for iteration in range(self._iterations):
            guess = [self.read(key) for key in keys]
            sought = [alias(value, f"{key} {iteration}") for key, value in zip(keys, guess, strict=True)]
            self.values |= dict(zip(keys, sought, strict=True))
            rates = self._lasting_rates(name)
            residuals = [self.read(key) - start[key] - self.read("dt") * rates[key] for key in keys]
            columns = [derivatives(residuals, each) for each in sought]
            changes = solution([list(row) for row in zip(*columns, strict=True)], list(residuals))
            self.values |= {key: value - change for key, value, change in zip(keys, guess, changes, strict=True)}
            if are_linear(residuals, (entry for column in columns for entry in column), sought):
                break
            sizes = (apply("fabs", start[key]) + apply("fabs", self.read(key)) for key in keys)
            limits = (size * _LAST_CHANGE + _NEGLIGIBLE for size in sizes)
            moving = (apply("<", limit, apply("fabs", each)) for limit, each in zip(limits, changes, strict=True))
            goes_on.append(reduce(partial(apply, "|"), moving))
        self._note_convergence(goes_on)
        self._lasting_rates(name)  # The block's other statements see the new states.
        self._as_far_again(start)

    def _by_scheme(self, name: str) -> None:
        self._scheme = Scheme(self, name)
        start = {key: self.read(key) for key in self._scheme.keys}
        self._note_convergence(self._scheme.advance(self.read("dt"), self._iterations))
        self._scheme = None
        self._as_far_again(start)

    def _note_convergence(self, goes_on: list[Expression]) -> None:
        if goes_on:
            self.unconverged = apply("|", self.unconverged, goes_on[-1])
            self.has_none_to_spare = apply("|", self.has_none_to_spare, goes_on[-2])

    def _as_far_again(self, start: dict[str, Expression]) -> None:
        if self._second_order:
            self.values |= {key: self.read(key) * 2 - value for key, value in start.items()}


_METHODS = {
    ("PROCEDURE", ""): Integrator._in_turn,
    ("DERIVATIVE", "cnexp"): Integrator._in_turn,
    ("DERIVATIVE", "euler"): Integrator._explicitly,
    ("DERIVATIVE", "derivimplicit"): Integrator._implicitly,
    ("KINETIC", "sparse"): Integrator._by_scheme,
}
