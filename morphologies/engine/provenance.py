"""Where each value that a step reads comes from. One that we cannot vouch for leaves the cell to NEURON.

The engine gives each segment its own variables. NEURON has one TABLE, and one of each GLOBAL, for all of them.
"""

from collections.abc import Collection, Mapping
from typing import Any

from morphologies.engine import hidden
from morphologies.engine.expressions import Expression, evaluate, substituted, variable, why_unknown
from morphologies.engine.methods import Integrator
from morphologies.engine.segment import Segment
from morphologies.engine.snapshot import Group
from morphologies.engine.syntax import Mechanism, UnsupportedError, array_of, refusal

_CLOCKED = ("v", "t", "last v")


def changing(group: Group) -> set[str]:
    """By NEURON's names: all that a step may set, and the ions' variables."""
    names = {each.outer_name(name) for each in group.mechanisms for name in each.set_in_a_step}
    return names.union(*(ion.variables for ion in group.ions))


class Provenance:
    def __init__(self, group: Group, segment: Segment, varied: Collection[str], settled: Mapping[str, Any]) -> None:
        self._group = group
        self._segment = segment
        self._varied = varied
        self._settled = settled
        self._owners: dict[str, tuple[Mechanism, str]] = {}
        for mechanism in group.mechanisms:
            for key in (key for name in mechanism.lengths for key in mechanism.entries(name)):
                other, _ = self._owners.setdefault(mechanism.outer_name(key), (mechanism, key))
                if other is not mechanism:
                    raise refusal(
                        mechanism.name, f"a variable {key} that has the same full name as one of {other.name}"
                    )
        self._initial: dict[str, Expression] = {}

    def _is_hidden(self, name: str) -> bool:
        return name in self._owners and name not in self._group.values

    def _is_even(self, name: str, mechanism: Mechanism) -> bool:
        """Whether all instances of the mechanism have the same value of it."""
        if mechanism.name in self._group.alone or name in ("celsius", "dt"):
            return True
        if self._is_hidden(name):
            return all(self._is_even(each, mechanism) for each in self._from_initial(name).variables)
        return name in self._owners and name not in self._group.uneven and name not in self._varied

    def _is_as_at_the_start(self, name: str) -> bool:
        """Whether a variable that NEURON shows still has the value that INITIAL saw."""
        if name in self._owners:
            mechanism, key = self._owners[name]
            is_set = array_of(key) in mechanism.set_in_initial | mechanism.set_in_a_step
            return not (is_set or self._is_hidden(name) or name in self._varied)
        for ion in self._group.ions:
            if name in ion.variables:
                is_written = any(name in use.writes for each in self._group.mechanisms for use in each.ions)
                return not (is_written or name in self._varied or (name == f"e{ion.name}" and ion.follows_nernst))
        return name in ("celsius", "diam", "area") or name.startswith("usetable_")

    def _from_initial(self, name: str) -> Expression:
        """A hidden variable's formula in what NEURON shows."""
        mechanism, key = self._owners[name]
        if name not in self._initial:
            keys = [own for each, (owner, own) in self._owners.items() if owner is mechanism and self._is_hidden(each)]
            settled = {each: value for each, value in self._settled.items() if self._is_as_at_the_start(each)}
            found = hidden.after_initial(mechanism, keys, settled)
            self._initial |= {mechanism.outer_name(own): formula for own, formula in found.items()}
        formula = self._initial[name]
        if why := why_unknown(formula.variables):
            raise UnsupportedError(f"{why}; a step reads {key}, which depends on that")
        for each in sorted(formula.variables):
            if not self._is_as_at_the_start(each):
                cause = "something other than INITIAL may set" if each == name else f"INITIAL sets from {each}"
                raise refusal(mechanism.name, f"a variable {key} that NEURON does not show, and that {cause}")
            if array_of(key) in mechanism.shared and not self._is_even(each, mechanism):
                raise refusal(mechanism.name, f"one {key} for all segments, which each sets from its own {each}")
        return formula

    def _is_constant(self, name: str, mechanism: Mechanism, updates: Collection[str]) -> bool:
        """In time, and over the mechanism's instances."""
        is_changing = name in _CLOCKED or name in updates or name in self._segment.shared_values
        return not is_changing and self._is_even(name, mechanism)

    def shared_update(self, name: str, updates: Collection[str]) -> Expression:
        """For a shared variable that is read before it is set. That is sound if all set it to one constant."""
        mechanism, key = self._owners[name]
        formula, *others = self._segment.shared_values[name] - {variable(name)} or {variable(name)}
        if formula is variable(name):
            return formula
        if others or not all(self._is_constant(each, mechanism, updates) for each in formula.variables):
            kind = "LOCAL" if self._is_hidden(name) else "GLOBAL"
            raise refusal(mechanism.name, f"a {kind} {key} that one segment writes and others read")
        return formula

    def _check_table(self, own: Integrator, routine: str, inputs: Collection[str], updates: Collection[str]) -> None:
        mechanism = own.mechanism
        table = mechanism.routines[routine].table
        assert table
        for name in sorted(inputs):
            key = self._owners[name][1] if name in self._owners else name
            if not self._is_constant(name, mechanism, updates):
                raise own.refusal(f"one TABLE in {routine} for all segments and times, though it depends on {key}")
            # A thread-safe mechanism fills its tables before INITIAL runs.
            is_set_later = key == "dt" or (array_of(key) in mechanism.set_in_initial and mechanism.is_thread_safe)
            if is_set_later and key not in table.depends:
                raise own.refusal(f"a TABLE in {routine} whose DEPEND lacks {key}")
        if mechanism.outer_name(routine) in self._group.stale_tables:
            raise own.refusal(f"a TABLE in {routine} that was filled before a change to something that DEPEND lacks")

    def check_tables(self, read: frozenset[str], updates: Collection[str]) -> None:
        for own in self._segment.mechanisms:
            for routine, inputs in own.table_inputs.items():
                self._check_table(own, routine, inputs & read, updates)
            for key, formula in own.leftovers.items():
                name = own.mechanism.outer_name(key)
                if name in read and (self._is_hidden(name) or "dt" in formula.variables):
                    raise own.refusal(f"a TABLE that leaves out {key}, which a step reads")

    def hidden_values(
        self, read: Collection[str], updates: Mapping[str, Expression], at_rest: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Of those that a step reads before it sets them."""
        names = sorted(filter(self._is_hidden, read))
        lasting = {name: self._from_initial(name) for name in names if name not in updates}
        found = dict(zip(lasting, evaluate(lasting.values(), at_rest), strict=True))
        a_step_ago = {**at_rest, **found, "t": at_rest["t"] - at_rest["dt"]}
        carried = [name for name in names if name in updates]
        # What the last visit made of the variables that NEURON shows need not be worked out.
        shown = {each: variable(name) for name, each in updates.items() if name in at_rest and each.operands}
        formulas = substituted([updates[name] for name in carried], shown)
        found |= hidden.after_a_visit(dict(zip(carried, formulas, strict=True)), a_step_ago)
        for name in names:
            if name not in found:
                mechanism, key = self._owners[name]
                raise refusal(mechanism.name, f"a variable {key} that keeps its value between steps, and is not RANGE")
        return found
