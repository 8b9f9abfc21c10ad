"""What NEURON does to one segment between two solves of the cable, as formulas.

That is the end of one step, in which the states advance, and the start of the next, in which the currents are found.
Mechanisms meet only through their segment's ions, so both can be done in one visit.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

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
from morphologies.engine.methods import Integrator
from morphologies.engine.snapshot import Group, Ion
from morphologies.engine.syntax import NEURONS_OWN, array_of

_V = variable("v")
_T = variable("t")
_DT = variable("dt")
_NUDGE_MV = 0.001  # by which NEURON finds a conductance
_GAS_OVER_FARADAY_MV_K = 1e3 * 8.31446261815324 / 96485.33212331
_ZERO_CELSIUS_K = 273.15
_WITHOUT_AN_ION_MV = 1e6  # NEURON's reversal potential if one side has none of it


class Current(NamedTuple):
    slope: Expression
    at_zero: Expression  # where its tangent is at 0 mV


class Segment:
    def __init__(self, group: Group, settled: Mapping[str, Any], iterations: int) -> None:
        self._group = group
        self.mechanisms = [Integrator(each, settled, iterations) for each in group.mechanisms]
        self._running = [each for each in self.mechanisms if each.mechanism.breakpoint is not None]
        self._ions: dict[str, Expression] = {}
        # By NEURON's name, what the visit leaves in each variable that a mechanism's instances share.
        self.shared_values: dict[str, set[Expression]] = defaultdict(set)

    def _ion(self, name: str) -> Expression:
        return self._ions.get(name, variable(name))

    def _enter(self, own: Integrator) -> None:
        """A mechanism works on copies of its ions' variables."""
        for use in own.mechanism.ions:
            own.values |= {name: self._ion(name) for name in (*use.reads, *use.written_concentrations)}

    def _leave(self, own: Integrator) -> None:
        """NEURON goes through all instances before it comes back, so the others overwrite what they share."""
        mechanism = own.mechanism
        for use in mechanism.ions:
            self._ions |= {name: own.read(name) for name in use.writes if name != f"i{use.ion}"}
        if mechanism.name not in self._group.alone:
            for key in [key for key in own.values if array_of(key) in mechanism.shared]:
                self.shared_values[mechanism.outer_name(key)].add(own.values.pop(key))

    def centre_ion_currents(self) -> None:
        """The second-order method takes them at the middle of the step."""
        for name in (f"i{ion.name}" for ion in self._group.ions):
            self._ions[name] = self._ion(name) + variable(f"slope of {name}") * ((_V - variable("last v")) / 2)
        self._ions["last v"] = _V

    def advance_states(self, second_order: bool) -> None:
        """NEURON runs the BREAKPOINT of a mechanism without currents here too."""
        for own in self._running:
            if own.mechanism.solves or not own.mechanism.currents:
                self._enter(own)
                own.values["v"] = _V
                own.advance(second_order)
                if not own.mechanism.currents:
                    self._run_breakpoint(own)
                if own.values.pop("dt", None) and any("dt" in names for names in own.table_inputs.values()):
                    raise own.refusal("a TABLE that depends on dt, which the second-order step halves")
                self._leave(own)

    def _nernst_mV(self, ion: Ion) -> Expression:
        if not ion.charge:
            return ZERO
        sides = f"{ion.name}i", f"{ion.name}o"
        inside, outside = map(self._ion, sides)
        thermal_mV = (variable("celsius") + _ZERO_CELSIUS_K) * (_GAS_OVER_FARADAY_MV_K / ion.charge)
        found = apply("log", outside / inside) * thermal_mV
        # A concentration that runs out only later gives no finite potential, which sends that trial to NEURON.
        if any((self._group.values[side] <= 0).any() for side in sides):
            found = apply("where", apply("<=", outside, 0), -_WITHOUT_AN_ION_MV, found)
            found = apply("where", apply("<=", inside, 0), _WITHOUT_AN_ION_MV, found)
        return found

    def _run_breakpoint(self, own: Integrator) -> list[Expression]:
        """Gives the outward currents."""
        assert own.mechanism.breakpoint is not None
        own.run(own.mechanism.breakpoint)
        return [own.read(name) * sign for name, sign in own.mechanism.currents.items()]

    def _currents_at(self, own: Integrator, v: Expression, start: dict[str, Expression]) -> list[Expression]:
        own.values = start | {"v": v}
        return self._run_breakpoint(own)

    def _by_nudging(self, own: Integrator) -> list[Current]:
        """NEURON runs BREAKPOINT a little above the potential, and then at it, with what that first run set."""
        v = alias(_V, own.mechanism.name)
        before = own.values
        nudged = self._currents_at(own, v + _NUDGE_MV, before)
        outward = self._currents_at(own, v, own.values)
        after = own.values
        slopes = derivatives(outward, v)
        if self._currents_at(own, v, before) == outward and are_linear(outward, slopes, [v]):
            at_zero = self._currents_at(own, ZERO, before)
        else:
            slopes = [(above - at) / _NUDGE_MV for above, at in zip(nudged, outward, strict=True)]
            at_zero = [at - slope * v for at, slope in zip(outward, slopes, strict=True)]
        own.values = after
        for name, slope in zip(own.mechanism.currents, slopes, strict=True):
            if any(name in use.writes for use in own.mechanism.ions):
                self._ions[f"slope of {name}"] += slope
        return list(map(Current, slopes, at_zero))

    def _by_conductances(self, own: Integrator) -> list[Current]:
        """With CONDUCTANCE, NEURON runs BREAKPOINT once, and gives the potential only to its own statements."""
        own.values.setdefault("v", own.unknown("a CONDUCTANCE, and a routine that reads v without being given it"))
        with own.binding({"v": (v := alias(_V, own.mechanism.name))}):
            outward = sum(self._run_breakpoint(own), ZERO)
        sign = min(own.mechanism.currents.values())
        slope = ZERO
        for key, ion in own.mechanism.conductances:
            slope += own.read(key) * sign
            if ion:
                self._ions[f"slope of i{ion}"] += own.read(key)
        if derivatives([outward], v) == [slope] and are_linear([outward], [slope], [v]):
            return [Current(slope, *substituted([outward], {v: ZERO}))]
        return [Current(slope, outward - slope * v)]

    def find_currents(self) -> list[Current]:
        for ion in self._group.ions:
            self._ions |= {f"i{ion.name}": ZERO, f"slope of i{ion.name}": ZERO}
            if ion.follows_nernst:
                self._ions[f"e{ion.name}"] = self._nernst_mV(ion)
        found = []
        for own in (each for each in self._running if each.mechanism.currents):
            self._enter(own)
            own.values["t"] = _T + _DT / 2
            found += self._by_conductances(own) if own.mechanism.conductances else self._by_nudging(own)
            for use in own.mechanism.ions:
                if (name := f"i{use.ion}") in use.writes:
                    self._ions[name] += own.read(name)
            self._leave(own)
        return found

    def updates(self) -> dict[str, Expression]:
        """Each variable's value for the next visit."""
        found = dict(self._ions)
        for own in self.mechanisms:
            found |= {own.mechanism.outer_name(key): new for key, new in own.values.items() if key not in NEURONS_OWN}
        return {name: value for name, value in found.items() if value is not variable(name)}
