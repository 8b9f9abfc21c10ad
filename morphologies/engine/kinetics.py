"""One step of a kinetic scheme under METHOD sparse.

It is backward Euler, with NEURON's short cuts. Its matrix has the reactants' slopes alone, and not those of rates or
inflows that depend on a state. If no side of a reaction has a product of reactants it solves once. Otherwise it
iterates until the states change by little in absolute terms, and keeps them from going below zero.
"""

from collections import defaultdict
from functools import partial

from morphologies.engine.effects import parts
from morphologies.engine.elimination import solution
from morphologies.engine.expressions import ONE, ZERO, Expression, apply, number
from morphologies.engine.interpreter import Interpreter
from morphologies.engine.syntax import Branch, Conservation, Inflow, Reaction, Species

_CONVERGED = 1e-6
_FLUXES = ("f_flux", "b_flux")


class Scheme:
    """Its rows are NEURON's times dt: matrix × change = right."""

    def __init__(self, own: Interpreter, name: str) -> None:
        self._own = own
        self._name = name
        self._routine = own.mechanism.routines[name]
        every = list(parts(self._routine.body))
        # NEURON notes the order of the matrix's entries on the first run, and mixes them up if that changes.
        in_branches = (part for each in every if isinstance(each, Branch) for part in parts(each))
        if any(isinstance(each, Reaction) for each in in_branches):
            raise own.refusal(f"a reaction in a branch of {name}")
        sides = [side for each in every if isinstance(each, Reaction) for side in (each.left, each.right)]
        laws = [each for each in every if isinstance(each, Conservation)]
        named = {each.text for side in (*sides, *(law.species for law in laws)) for _, each in side}
        named |= {each.state.text for each in every if isinstance(each, Inflow)}
        self._replaced = self._replaced_rows(laws)
        keys = [key for state in own.mechanism.states if state in named for key in own.mechanism.entries(state)]
        # A law's row lacks the heavy diagonal, so it comes last.
        self.keys = sorted(keys, key=lambda key: key in self._replaced.values())
        self._is_linear = not any(map(self._has_product, sides))

    def _has_product(self, side: Species) -> bool:
        has_state = any(name.text in self._own.mechanism.states for _, name in side)
        return has_state and sum(count for count, _ in side) > 1

    def _replaced_rows(self, laws: list[Conservation]) -> dict[int, str]:
        """From the last law to the first, each takes the row of its last state that is free and is no array."""
        found: dict[int, str] = {}
        for law in reversed(laws):
            free = [name.text for _, name in law.species if name.entry is None and name.text not in found.values()]
            if not free or not any(law is each for each in self._routine.body.statements):
                raise self._own.refusal(f"a CONSERVE in a branch or a loop of {self._name}, or of arrays alone")
            found[id(law)] = free[-1]
        return found

    def _volumes(self) -> dict[str, Expression]:
        found = defaultdict[str, Expression](lambda: ONE)
        for counter, volume, species in self._routine.compartments:
            for name in species:
                for entry, key in enumerate(self._own.mechanism.entries(name)):
                    with self._own.binding({counter: number(entry)} if counter else {}):
                        found[key] = self._own.repeatable(volume)
        return found

    def _if_reached(self, value: Expression) -> Expression:
        for condition, holds in reversed(self._own.conditions[self._outer_conditions :]):
            value = apply("where", condition, *((value, ZERO) if holds else (ZERO, value)))
        return value

    def _is_free(self, key: str) -> bool:
        return key in self._right and key not in self._replaced.values()

    def _reactants(self, side: Species) -> list[tuple[int, str]]:
        found = [(count, self._own.key(name)) for count, name in side]
        if any(self._own.holder(key) is not self._own.values for _, key in found):
            raise self._own.refusal(f"a LOCAL among the reactants of {self._name}")
        return found

    def _product(self, factor: Expression, reactants: list[tuple[int, str]]) -> Expression:
        for count, key in reactants:
            factor *= apply("pow", self._own.read(key), count)
        return factor

    def _react(self, reaction: Reaction) -> None:
        own = self._own
        sides = self._reactants(reaction.left), self._reactants(reaction.right)
        own.values |= dict.fromkeys(_FLUXES, own.unknown("a reaction whose rate uses f_flux or b_flux"))
        rates = [list(map(own.repeatable, rate)) for rate in (reaction.forward, reaction.backward)]
        fluxes = [others + self._product(last, side) for (last, others), side in zip(rates, sides, strict=True)]
        own.values |= dict(zip(_FLUXES, fluxes, strict=True))
        gains = [(sign * count, key) for sign, side in zip((-1, 1), sides, strict=True) for count, key in side]
        gains = [(gain, key) for gain, key in gains if self._is_free(key)]
        for gain, row in gains:
            self._right[row] += (fluxes[0] - fluxes[1]) * self._dt * gain
        for sign, (last, others), side in zip((1, -1), rates, sides, strict=True):
            for k, (count, column) in enumerate(side):
                slope = others + self._product(last * count, [*side[:k], (count - 1, column), *side[k + 1 :]])
                for gain, row in gains:
                    self._matrix[row, column] -= slope * self._dt * (sign * gain)

    def _flow_in(self, inflow: Inflow) -> None:
        own = self._own
        own.values |= dict.fromkeys(_FLUXES, ZERO)
        own.values["b_flux"] = flux = own.formula(inflow.flux)
        self._right[own.key(inflow.state)] += self._if_reached(flux * self._dt)

    def _conserve(self, law: Conservation) -> None:
        row = self._replaced[id(law)]
        volumes = self._volumes()
        self._right[row] = self._own.formula(law.total)
        for count, key in reversed(self._reactants(law.species)):
            self._matrix[row, key] = volumes[key] * count
            self._right[row] -= volumes[key] * self._own.read(key) * count

    def execute(self, statement: Reaction | Inflow | Conservation) -> None:
        match statement:
            case Reaction():
                self._react(statement)
            case Inflow():
                self._flow_in(statement)
            case Conservation():
                self._conserve(statement)

    def _run(self) -> None:
        """NEURON takes the volumes before the block's first statement, wherever COMPARTMENT stands."""
        own = self._own
        self._outer_conditions = len(own.conditions)
        with own.binding(own.unset_locals(self._routine.body)):
            volumes = self._volumes()
        self._right = {key: volumes[key] * (self._start[key] - own.read(key)) for key in self.keys}
        self._matrix = defaultdict[tuple[str, str], Expression](lambda: ZERO)
        self._matrix |= {(key, key): volumes[key] for key in self.keys if self._is_free(key)}
        own.values |= dict.fromkeys(_FLUXES, own.unknown("a use of f_flux or b_flux before any reaction"))
        own.call(self._name, [])

    def _iterate(self, sizes: list[Expression]) -> None:
        self._run()
        matrix = [[self._matrix[row, column] for column in self.keys] for row in self.keys]
        changes = solution(matrix, [self._right[key] for key in self.keys])
        for key, change in zip(self.keys, changes, strict=True):
            new = self._own.read(key) + change
            self._own.values[key] = new if self._is_linear else apply("where", apply("<", new, 0), ZERO, new)
        sizes.append(sum((apply("fabs", each) for each in changes), ZERO))

    def advance(self, dt: Expression, iterations: int) -> list[Expression]:
        """After each iteration, a test of whether NEURON goes on. There are none if the scheme is linear."""
        self._dt = dt
        self._start = {key: self._own.read(key) for key in self.keys}
        goes_on = [ONE]
        sizes: list[Expression] = []
        for _ in range(1 if self._is_linear else iterations):
            self._own.branch(goes_on[-1], partial(self._iterate, sizes))
            goes_on.append(apply("&", goes_on[-1], apply("<", _CONVERGED, sizes[-1])))
        self._run()  # The block's other statements see the new states.
        return [] if self._is_linear else goes_on[1:]
