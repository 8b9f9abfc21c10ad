"""A group's step: the formulas for its current and its states, and every value that they read."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from morphologies.engine.expressions import ONE, ZERO, Expression, apply, evaluate, variable, variables_of, why_unknown
from morphologies.engine.provenance import Provenance, changing
from morphologies.engine.segment import Segment
from morphologies.engine.snapshot import Group, Snapshot
from morphologies.engine.syntax import UnsupportedError, array_of, left_to_neuron, refusal

_USUAL_DT_MS = 0.025
_NA_PER_MA_CM2_UM2 = 1e-2
# NEURON iterates an implicit step to a tolerance. A kernel has a fixed count: the first of these that leaves one to
# spare in some steps after a jump from rest to any of these potentials, and after a second jump across the range.
_ITERATIONS = (4, 7, 12, 22)
_JUMPS_MV = np.array([-150.0, -110, -80, -55, -35, -15, 10, 35, 60])
_STEPS_AFTER_A_JUMP = 8
_MEMBERS_TRIED = 16


class Step(NamedTuple):
    conductance_uS: Expression
    source_nA: Expression  # the inward current at 0 mV, if that conductance held
    updates: dict[str, Expression]  # for the next visit, of each variable that the currents depend on sooner or later
    values: dict[str, Any]  # at rest, with those that NEURON hides. One that is the same for all members is a number
    mechanisms: str  # their names, for messages


def _compact(values: dict[str, Any], members: int, varied: Collection[str]) -> dict[str, Any]:
    found = {}
    for name, value in values.items():
        by_member = np.broadcast_to(value, members)
        is_shared = name not in varied and (by_member == by_member[0]).all()
        found[name] = float(by_member[0]) if is_shared else by_member
    return found


def _settled(group: Group, values: dict[str, Any]) -> dict[str, float]:
    """A branch on what differs in other groups stays open, so that a mechanism's tables and GLOBALs show all inputs."""
    unsettled = changing(group) | group.uneven
    if any(each.links_its_instances for each in group.mechanisms):
        unsettled |= {"diam", "area"}
    names = [name for name in group.values if name not in unsettled and array_of(name) not in unsettled]
    return {name: values[name] for name in names if isinstance(values[name], float)}


def _needed(
    results: list[Expression], segment: Segment, provenance: Provenance
) -> tuple[dict[str, Expression], frozenset[str]]:
    """The updates that the results depend on, sooner or later, and all variables that those read."""
    every = segment.updates()
    kept: dict[str, Expression] = {}
    read = waiting = variables_of(results)
    while waiting:
        found = {name: every[name] for name in sorted(waiting) if name in every}
        for name in sorted(waiting.intersection(segment.shared_values)):
            if (formula := provenance.shared_update(name, every)) is not variable(name):
                found[name] = formula
        kept |= found
        waiting = variables_of(found.values()) - read
        read |= waiting
    if why := why_unknown(read):
        raise UnsupportedError(why)
    provenance.check_tables(read, every)
    return kept, read


def _unconverged_after_jumps(step: Step, tests: dict[str, Expression]) -> str:
    """The name of a mechanism that has no iteration to spare, if there is one."""
    values = defaultdict(float, step.values)
    for name, value in step.values.items():
        if not isinstance(value, float):
            values[name] = value[:: -(-len(value) // _MEMBERS_TRIED), None]
    for values["v"] in [_JUMPS_MV] * _STEPS_AFTER_A_JUMP + [_JUMPS_MV[::-1]] * _STEPS_AFTER_A_JUMP:
        found = evaluate([*tests.values(), *step.updates.values()], values)
        for name, has_failed in zip(tests, found, strict=False):
            if np.any(has_failed):
                return name
        values |= dict(zip(step.updates, found[len(tests) :], strict=True))
    return ""


def _step_with(
    iterations: int, group: Group, at_rest: dict[str, Any], varied: Collection[str], second_order: bool
) -> tuple[Step, dict[str, Expression]]:
    """For each mechanism that iterates, it also gives a test of whether it had no iteration to spare."""
    settled = _settled(group, at_rest)
    segment = Segment(group, settled, iterations)
    if second_order:
        segment.centre_ion_currents()
    segment.advance_states(second_order)
    currents = segment.find_currents()
    scale = ONE if group.is_point_process else variable("area") * _NA_PER_MA_CM2_UM2
    conductance_uS = sum((each.slope for each in currents), ZERO) * scale
    source_nA = sum((each.at_zero for each in currents), ZERO) * -scale
    iterating = [own for own in segment.mechanisms if own.unconverged is not ZERO]
    for own in iterating:
        # A trial whose potential is not finite runs again in NEURON.
        source_nA = apply("where", own.unconverged, np.nan, source_nA)
    tests = {own.mechanism.name: own.has_none_to_spare for own in iterating}
    provenance = Provenance(group, segment, varied, settled)
    updates, read = _needed([conductance_uS, source_nA], segment, provenance)
    hidden = _compact(provenance.hidden_values(read, updates, at_rest), len(group.node), varied)
    return Step(conductance_uS, source_nA, updates, defaultdict(float, at_rest | hidden), _names(group)), tests


def _names(group: Group) -> str:
    return "the mechanism" + "s" * (len(group.mechanisms) > 1) + " " + ", ".join(each.name for each in group.mechanisms)


def step_of(group: Group, snapshot: Snapshot, varied: Collection[str], second_order: bool) -> Step:
    """`varied` names the variables that will be set from outside."""
    for mechanism in group.mechanisms:
        for what in mechanism.beyond:
            raise refusal(mechanism.name, what)
    with left_to_neuron(_names(group)):
        potential_mV = snapshot.potential_mV[group.node]
        own = {"v": potential_mV, "last v": potential_mV, "t": snapshot.time_ms, "dt": _USUAL_DT_MS}
        own |= {f"slope of i{ion.name}": 0.0 for ion in group.ions}
        at_rest = _compact(group.values | own, len(group.node), varied)
        for iterations in _ITERATIONS:
            step, tests = _step_with(iterations, group, at_rest, varied, second_order)
            stiff = _unconverged_after_jumps(step, tests) if tests else ""
            if not stiff:
                return step
    raise refusal(stiff, f"an implicit step that {iterations} iterations do not solve")
