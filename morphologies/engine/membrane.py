"""What NEURON does to one segment between two solves of the cable, as formulas.

That is the end of one step, in which the states advance, and the start of the next, in which the currents are found.
Mechanisms meet only through their segment's ions, so both can be done in one visit.
"""

import contextlib
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from morphologies.engine.expressions import (
    ONE,
    ZERO,
    Expression,
    alias,
    apply,
    depend_on,
    derivatives,
    evaluate,
    variable,
)
from morphologies.engine.interpreter import NEURONS_OWN
from morphologies.engine.methods import Integrator
from morphologies.engine.snapshot import Group, Ion, Snapshot
from morphologies.engine.syntax import UnsupportedError

_V = variable("v")
_T = variable("t")
_DT = variable("dt")
_USUAL_DT_MS = 0.025
_NUDGE_MV = 0.001  # by which NEURON finds a conductance
_GAS_OVER_FARADAY_MV_K = 1e3 * 8.31446261815324 / 96485.33212331
_ZERO_CELSIUS_K = 273.15
_NA_PER_MA_CM2_UM2 = 1e-2


class Step(NamedTuple):
    conductance_uS: Expression
    source_nA: Expression  # the inward current at 0 mV, if that conductance held
    updates: dict[str, Expression]  # each variable's value for the next visit
    values: dict[str, Any]  # at rest, with those that NEURON hides. One that is the same for all members is a number


class _Current(NamedTuple):
    name: str
    outward: Expression
    slope: Expression
    at_zero: Expression  # where its tangent is at 0 mV


class _Segment:
    def __init__(self, group: Group, settled: dict[str, Any]) -> None:
        self._kinds = group.ions
        self._mechanisms = [Integrator(each, settled) for each in group.mechanisms]
        self._ions: dict[str, Expression] = {}

    def _ion(self, name: str) -> Expression:
        return self._ions.get(name, variable(name))

    def _enter(self, own: Integrator, v: Expression = _V, t: Expression = _T) -> None:
        """A mechanism works on copies of the potential and of its ions' variables."""
        own.values |= {"v": v, "t": t}
        for use in own.mechanism.ions:
            shared = [*use.reads, *(name for name in use.writes if name != f"i{use.ion}")]
            own.values |= {name: self._ion(name) for name in shared}

    def _leave(self, own: Integrator) -> None:
        for use in own.mechanism.ions:
            self._ions |= {name: own.read(name) for name in use.writes if name != f"i{use.ion}"}

    def initialize(self, shown: Collection[str]) -> None:
        """Only for what NEURON hides. States come from NEURON, so a statement that solves for them can be skipped."""
        for own in self._mechanisms:
            self._enter(own)
            with own.binding(dict.fromkeys(own.mechanism.initial.local_names, ZERO)):
                for statement in own.mechanism.initial.statements:
                    with contextlib.suppress(UnsupportedError):
                        own.execute(statement)
            own.values = {key: value for key, value in own.values.items() if own.outer_name(key) not in shown}

    def centre_ion_currents(self) -> None:
        """The second-order method takes them at the middle of the step."""
        for name in (f"i{ion.name}" for ion in self._kinds):
            self._ions[name] = self._ion(name) + variable(f"slope of {name}") * ((_V - variable("last v")) / 2)
        self._ions["last v"] = _V

    def advance_states(self, second_order: bool) -> None:
        """NEURON runs the BREAKPOINT of a mechanism without currents here too."""
        for own in self._mechanisms:
            self._enter(own)
            own.advance(second_order)
            if not own.mechanism.currents:
                own.run(own.mechanism.breakpoint)
            self._leave(own)

    def _nernst_mV(self, ion: Ion) -> Expression:
        thermal_mV = (variable("celsius") + _ZERO_CELSIUS_K) * (_GAS_OVER_FARADAY_MV_K / ion.charge)
        return apply("log", self._ion(f"{ion.name}o") / self._ion(f"{ion.name}i")) * thermal_mV

    def _currents_at(self, own: Integrator, v: Expression) -> dict[str, Expression]:
        self._enter(own, v, _T + _DT / 2)
        own.run(own.mechanism.breakpoint)
        return {name: own.read(name) * sign for name, sign in own.mechanism.currents.items()}

    def _currents(self, own: Integrator) -> list[_Current]:
        before = dict(own.values)
        v = alias(_V, own.mechanism.name)
        outward = self._currents_at(own, v)
        after = own.values
        own.values = before
        slopes = derivatives(outward.values(), v)
        if depend_on(slopes, [v]):
            nudged = self._currents_at(own, v + _NUDGE_MV)
            slopes = [(nudged[name] - outward[name]) / _NUDGE_MV for name in outward]
            at_zero = [outward[name] - slope * v for name, slope in zip(outward, slopes, strict=True)]
        else:
            at_zero = list(self._currents_at(own, ZERO).values())
        own.values = after
        return list(map(_Current, outward, outward.values(), slopes, at_zero))

    def find_currents(self) -> list[_Current]:
        for ion in self._kinds:
            self._ions |= {f"i{ion.name}": ZERO, f"slope of i{ion.name}": ZERO}
            if ion.follows_nernst:
                self._ions[f"e{ion.name}"] = self._nernst_mV(ion)
        found = []
        for own in (each for each in self._mechanisms if each.mechanism.currents):
            for current in self._currents(own):
                found.append(current)
                if any(current.name in use.writes for use in own.mechanism.ions):
                    self._ions[current.name] += current.outward
                    self._ions[f"slope of {current.name}"] += current.slope
            self._leave(own)
        return found

    def updates(self) -> dict[str, Expression]:
        found = dict(self._ions)
        for own in self._mechanisms:
            found |= {own.outer_name(key): value for key, value in own.values.items() if key not in NEURONS_OWN}
        return {name: value for name, value in found.items() if value is not variable(name)}


def _with_hidden(group: Group, at_rest: dict[str, Any]) -> dict[str, Any]:
    """NEURON shows no variable that is neither RANGE nor GLOBAL. Those are computed here, as it computed them."""
    values = defaultdict(float, at_rest)
    segment = _Segment(group, {})
    segment.initialize(at_rest)
    with contextlib.suppress(UnsupportedError):  # It may lie in a branch that the parameters never take.
        segment.find_currents()
    hidden = {name: value for name, value in segment.updates().items() if name not in at_rest}
    return at_rest | dict(zip(hidden, evaluate(hidden.values(), values), strict=True))


def step_of(group: Group, snapshot: Snapshot, varied: Collection[str], second_order: bool) -> Step:
    """`varied` names the variables that will be set from outside."""
    for mechanism in group.mechanisms:
        for what in mechanism.beyond:
            raise Integrator(mechanism, {}).refusal(what)
    potential_mV = snapshot.potential_mV[group.node]
    own = {"v": potential_mV, "last v": potential_mV, "t": snapshot.time_ms, "dt": _USUAL_DT_MS}
    values: dict[str, Any] = defaultdict(float)
    for name, value in _with_hidden(group, group.values | own).items():
        by_member = np.broadcast_to(value, len(group.node))
        is_shared = name not in varied and (by_member == by_member[0]).all()
        values[name] = float(by_member[0]) if is_shared else by_member
    fixed = set(group.values).difference(*(ion.variables for ion in group.ions))
    segment = _Segment(group, {name: values[name] for name in fixed if isinstance(values[name], float)})
    if second_order:
        segment.centre_ion_currents()
    segment.advance_states(second_order)
    currents = segment.find_currents()
    scale = ONE if group.is_point_process else variable("area") * _NA_PER_MA_CM2_UM2
    conductance_uS = sum((each.slope for each in currents), ZERO) * scale
    source_nA = sum((each.at_zero for each in currents), ZERO) * -scale
    return Step(conductance_uS, source_nA, segment.updates(), values)
