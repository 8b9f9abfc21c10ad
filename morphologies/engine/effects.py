"""What statements may do, judged without running them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from morphologies.engine import syntax
from morphologies.engine.syntax import Block, Routine


class Effects(NamedTuple):
    sets: set[str]  # without the statements' own LOCALs
    names: set[str]  # all the variables that they name, likewise
    calls: set[str]  # directly or not


def parts(record: tuple[Any, ...]) -> Iterator[Any]:
    """The record itself and all records within it, in the order of the text."""
    waiting = [record]
    while waiting:
        yield (own := waiting.pop())
        waiting += [each for each in reversed(own) if isinstance(each, tuple)]


def _note(node: Any, local: frozenset[str], found: Effects) -> None:
    match node:
        case syntax.Assignment(target) | syntax.Equation(target) if target.text not in local:
            found.sets.add(target.text)
        case syntax.Name(text) if text not in local:
            found.names.add(text)
        case syntax.Call(routine):
            found.calls.add(routine)
        case syntax.Unknown(_, sets, calls):
            found.sets.update(sets - local)
            found.calls.update(calls)
        case Block(_, local_lengths):
            local = local.union(name for name, _ in local_lengths)
    for each in node:
        if isinstance(each, tuple):
            _note(each, local, found)


def effects_of(statements: Iterable[syntax.Statement | syntax.Formula], routines: Mapping[str, Routine]) -> Effects:
    """With those of the routines that they call."""
    found = Effects(set(), set(), set())
    _note(tuple(statements), frozenset(), found)
    followed: set[str] = set()
    while waiting := found.calls.intersection(routines) - followed:
        for name in waiting:
            routine = routines[name]
            _note(routine.body, frozenset([name, *routine.parameters]), found)
            found.sets.update(routine.table.outputs if routine.table else ())
        followed |= waiting
    return found
