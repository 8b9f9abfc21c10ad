"""Whether a mod file's TABLE would hide the change of a variable."""

import re
from collections.abc import Iterator

from morphologies.membranes.nmodl import ModFile

_ASSIGNMENT = re.compile(r"(\w+)(?:\[[^\]]*\])?\s*=(?!=)")


def _words(code: str) -> set[str]:
    return set(re.findall(r"[A-Za-z_]\w*", code))


def _routines(code: str) -> Iterator[tuple[str, str]]:
    """Each function and procedure, with its body."""
    for head in re.finditer(r"\b(?:FUNCTION|PROCEDURE)\s+(\w+)[^{]*\{", code):
        depth = 1
        for brace in re.compile(r"[{}]").finditer(code, head.end()):
            depth += 1 if brace[0] == "{" else -1
            if not depth:
                yield head[1], code[head.end() : brace.start()]
                break


def _closure(start: set[str], links: dict[str, set[str]]) -> set[str]:
    found = list(start)
    for name in found:
        found += links.get(name, set()).difference(found)
    return set(found)


def hide(file: ModFile, variable: str, is_global: bool) -> bool:
    """NEURON has one table for all segments, and fills it anew only if a variable after its DEPEND changes.

    `variable` is named as in the file. A table also rests on it through the routines that it calls, and through
    whatever is computed from it.
    """
    bodies = dict(_routines(file.code))
    rests_on = {name: _words(body) for name, body in bodies.items()}
    _, *pieces = _ASSIGNMENT.split(file.code)
    for name, rest in zip(pieces[::2], pieces[1::2], strict=True):
        rests_on.setdefault(name, set()).update(_words(rest.partition("}")[0]))
    for name, body in bodies.items():
        if table := re.search(r"(?s)\bTABLE\b(.*?)\bFROM\b", body):
            is_watched = is_global and variable in _words(table[1].partition("DEPEND")[2])
            if not is_watched and variable in _closure({name}, rests_on):
                return True
    return False
