"""One time step of a mechanism's states, by the METHOD that it names."""

from morphologies.engine import syntax
from morphologies.engine.expressions import (
    ONE,
    ZERO,
    Expression,
    alias,
    apply,
    depend_on,
    derivatives,
    number,
    variable,
)
from morphologies.engine.interpreter import Interpreter

# NEURON iterates to a tolerance. A step starts so close to its solution that a fixed count gets there too.
NEWTON_ITERATIONS = 3
_DT = variable("dt")
# Rates are kept among the variables, so that a branch merges them as it does any other.
_RATE = "'"


def _solution(matrix: list[list[Expression]], right: list[Expression]) -> list[Expression]:
    """By elimination without pivoting, which an implicit step's heavy diagonal allows. Zeros cost nothing."""
    size = len(right)
    for k in range(size):
        for row in range(k + 1, size):
            factor = matrix[row][k] * (1 / matrix[k][k])
            matrix[row] = [own - factor * pivots for own, pivots in zip(matrix[row], matrix[k], strict=True)]
            right[row] -= factor * right[k]
    for k in reversed(range(size)):
        for column in range(k + 1, size):
            right[k] -= matrix[k][column] * right[column]
        right[k] *= 1 / matrix[k][k]
    return right


class Integrator(Interpreter):
    """An interpreter that also knows differential equations and kinetic schemes."""

    _method = ""

    def advance(self, second_order: bool) -> None:
        self._second_order = second_order
        for name, method in self.mechanism.solves:
            self._method = method
            if name not in self.mechanism.routines or self._method not in _METHODS:
                raise self.refusal(f"SOLVE {name} METHOD {self._method}".removesuffix(" METHOD "))
            _METHODS[self._method](self, name)
        self._method = ""

    def execute(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Equation(state, rate) if self._method == "cnexp":
                self._relax(self.key(state), rate)
            case syntax.Equation(state, rate) if self._method:
                self.values[self.key(state) + _RATE] = self.formula(rate)
            case syntax.Reaction() if self._method:
                self._react(statement)
            case syntax.Conservation(species, total) if self._method:
                self._conserved.append(([(count, self.key(name)) for count, name in species], self.formula(total)))
            case syntax.Compartment(counter, volume, species) if self._method:
                for name in species:
                    for entry, key in enumerate(self.entries(name)):
                        with self.binding({counter: number(entry)} if counter else {}):
                            self._volumes[key] = self.formula(volume)
            case _:
                super().execute(statement)

    def _relax(self, key: str, rate: syntax.Formula) -> None:
        """Exact for a rate that is linear in its own state, with all else held."""
        state = self.read(key)

        def rate_at(value: Expression) -> Expression:
            name = key.partition("[")[0]
            with self.binding({each: self.read(each) for each in self.entries(name)} | {name: ZERO, key: value}):
                return self.formula(rate)

        own = alias(state, key)
        (slope,) = derivatives([rate_at(own)], own)
        if depend_on([slope], [own]):
            raise self.refusal(f"an equation for {key} that is not linear, under METHOD cnexp")
        if slope is ZERO:
            self.values[key] = state + _DT * rate_at(ZERO)
        else:
            keep = apply("exp", _DT * slope)
            self.values[key] = keep * state + (keep - 1) / slope * rate_at(ZERO)

    def _react(self, reaction: syntax.Reaction) -> None:
        sides = reaction.left, reaction.right
        fluxes = [self.formula(reaction.forward), self.formula(reaction.backward)]
        for side, species in enumerate(sides):
            for count, name in species:
                fluxes[side] *= apply("pow", self.formula(name), count)
        self.values["f_flux"], self.values["b_flux"] = fluxes
        for sign, species in zip((-1, 1), sides, strict=True):
            for count, name in species:
                if name.text in self.mechanism.states:
                    rate = self.key(name) + _RATE
                    self.values[rate] = self.values.get(rate, ZERO) + (fluxes[0] - fluxes[1]) * (sign * count)

    def _rates(self, name: str) -> dict[str, Expression]:
        """By state, from running a block of equations once."""
        self._volumes: dict[str, Expression] = {}
        self._conserved: list[tuple[list[tuple[int, str]], Expression]] = []
        every = [key + _RATE for state in self.mechanism.states for key in self.entries(state)]
        self.values |= dict.fromkeys(every, ZERO)
        self.call(name, [])
        rates = {key.removesuffix(_RATE): self.values.pop(key) for key in every}
        return {key: rate for key, rate in rates.items() if rate is not ZERO}

    def _in_turn(self, name: str) -> None:
        self.call(name, [])

    def _explicitly(self, name: str) -> None:
        self.values |= {key: self.read(key) + _DT * rate for key, rate in self._rates(name).items()}

    def _implicitly(self, name: str) -> None:
        """Backward Euler, by Newton's method. A linear system needs one iteration.

        The second-order step goes half the way so, and then as far again.
        """
        dt = _DT / (1 + self._second_order)
        before = dict(self.values)
        keys = list(self._rates(name))
        self.values = before
        start = {key: self.read(key) for key in keys}
        for iteration in range(NEWTON_ITERATIONS):
            guess = {key: self.read(key) for key in keys}
            unknown = {key: alias(value, f"{key} {iteration}") for key, value in guess.items()}
            self.values |= unknown
            rates = self._rates(name)
            residuals = {key: self._volume(key) * (unknown[key] - start[key]) - dt * rates[key] for key in keys}
            for species, total in self._conserved:
                amounts = (self._volume(key) * self.read(key) * count for count, key in species)
                replaced = species[-1][1]
                residuals.pop(replaced, None)
                residuals[replaced] = sum(amounts, -total)
            order = [key for key in residuals if key in unknown]
            columns = [derivatives([residuals[row] for row in order], unknown[key]) for key in order]
            matrix = [list(row) for row in zip(*columns, strict=True)]
            changes = _solution(matrix, [residuals[key] for key in order])
            self.values |= {key: guess[key] - change for key, change in zip(order, changes, strict=True)}
            if not depend_on((entry for column in columns for entry in column), unknown.values()):
                break
        self._rates(name)  # The block's other statements see the new states.
        if self._second_order:
            self.values |= {key: self.read(key) * 2 - start[key] for key in keys}

    def _volume(self, key: str) -> Expression:
        return self._volumes.get(key, ONE)


_METHODS = {
    "": Integrator._in_turn,
    "cnexp": Integrator._in_turn,
    "euler": Integrator._explicitly,
    "derivimplicit": Integrator._implicitly,
    "sparse": Integrator._implicitly,
}
