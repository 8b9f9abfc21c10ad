"""Neurolucida ASC: nested brackets, of which only soma outlines and trees matter."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import decode
from morphologies.read.tracing import (
    APICAL,
    AXON,
    DENDRITE,
    MAX_NESTING,
    SOMA_NAME,
    UNKNOWN,
    Contour,
    Tracing,
    Trees,
    check_size,
    fault,
)

_TREES = {"axon": AXON, "dendrite": DENDRITE, "apical": APICAL}
_ENDINGS = {"normal", "incomplete", "high", "low", "generated", "midpoint", "origin"}
_COSMETIC = {"color", "name", "closed", "cellbody", "resolution", *_TREES}
# A comment, a string, an innermost bracket taken whole (most are points), a delimiter, or a word.
_TOKEN = re.compile(r';[^\n]*|"[^"]*"|\([^()<>|";]*\)|[()<>|"]|[^\s()<>|";]+')


class Group(NamedTuple):
    line: int
    opener: str
    items: list["Group | str"] | str  # the bare text, where no bracket is inside

    @property
    def parts(self) -> list["Group | str"]:
        return list(self.items.split()) if isinstance(self.items, str) else self.items

    @property
    def keyword(self) -> str | None:
        """The word that makes this a property or a marker, and not a point or a fork."""
        parts = self.parts
        if not parts or not isinstance(parts[0], str) or "|" in parts:
            return None
        word = parts[0].lower()
        is_word = word[0] == '"' or (word[0].isalpha() and word.rstrip(",") not in ("nan", "inf", "infinity"))
        return word if is_word and word not in _ENDINGS else None

    @property
    def is_point(self) -> bool:
        return (
            bool(self.parts)
            and all(isinstance(part, str) for part in self.parts)
            and not (self.keyword or {str(part).lower() for part in self.parts} <= {"|", *_ENDINGS})
        )


def _top_level(source: str, text: str) -> Iterator[Group]:
    stack: list[tuple[int, str, list[Group | str]]] = []
    line = 1
    seen = 0
    leaves = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        line = line + text.count("\n", seen, match.start())
        seen = match.start()
        item: Group | str = token
        if token[0] == ";" or token == ",":
            continue
        if token in "(<":
            stack.append((line, token, []))
            if len(stack) > MAX_NESTING:
                raise fault(source, line, f"brackets nest deeper than the limit of {MAX_NESTING:,}.")
            continue
        if token == '"':
            raise fault(source, line, "a quotation is never closed. The file is cut short or damaged.")
        if token in ")>":
            if not stack or stack[-1][1] + token not in ("()", "<>"):
                raise fault(source, line, f"{token!r} closes nothing. The file is damaged, or is not Neurolucida ASC.")
            item = Group(*stack.pop())
        elif token[0] == "(":
            item = Group(line, "(", token[1:-1])
            leaves = leaves + 1
            check_size(source, line, leaves)
        if stack:
            stack[-1][2].append(item)
        elif isinstance(item, Group):
            yield item
        else:
            raise fault(source, line, f"{token[:40]!r} stands outside all brackets. This is not Neurolucida ASC.")
    if stack:
        raise fault(source, line, f"the bracket opened on line {stack[-1][0]} is never closed. The file is cut short.")


def _point(source: str, group: Group, needed: int) -> list[float]:
    words = [word for part in group.parts if (word := str(part).strip(",").replace("\u2212", "-"))]
    if len(words) < needed:
        words = ",".join(words).split(",")  # Commas part the values, and do not mark decimals.
    try:
        values = [float(word.replace(",", ".")) for word in words[:needed]]
    except ValueError:
        values = []
    if len(values) < needed or not all(abs(value) < float("inf") for value in values):
        shown = " ".join(words)[:60]
        raise fault(source, group.line, f"a point needs x, y, z and a diameter as finite numbers, not ({shown}).")
    return values


def _outline_point(source: str, group: Group) -> list[float]:
    try:
        return _point(source, group, 4)
    except DendrobayesError:
        return [*_point(source, group, 3), 0.0]  # An outline needs no diameters.


def _skip(trees: Trees, name: str) -> None:
    if name not in _COSMETIC:
        trees.skipped[name] += 1


def _add_tree(trees: Trees, tree: Group, kind: int) -> None:
    # Each frame holds a bracket's remaining items, the point it forks from, and the last point.
    stack = [(iter(tree.parts), -1, -1)]
    while stack:
        items, fork, last = stack.pop()
        for item in items:
            if isinstance(item, str):
                last = fork if item == "|" else last
                if item[0] in "+-.0123456789":
                    raise fault(trees.source, tree.line, f"in the tree from here, {item[:20]} is outside any point.")
            elif item.opener == "<":
                _skip(trees, "spine")
            elif item.is_point:
                last = trees.add(_point(trees.source, item, 4), kind, last, item.line)
            elif keyword := item.keyword:
                _skip(trees, keyword.strip('"')[:30])
            else:
                stack += [(items, fork, last), (iter(item.parts), last, last)]
                break


def _names(properties: list[Group]) -> list[str]:
    """A tree's type, and the sets that it is in."""
    sets = (part for each in properties if each.keyword in ("set", "name") for part in each.parts[1:])
    types = (each.parts[0] for each in properties if each.keyword in _TREES)
    return [each.strip('"') for each in (*types, *sets) if isinstance(each, str)]


def _contour(source: str, group: Group, is_soma: bool) -> Contour:
    name = str(group.parts[0]).strip('"') if group.keyword else ""
    points = [_outline_point(source, part) for part in group.parts if isinstance(part, Group) and part.is_point]
    return Contour(name, np.array(points), is_soma)


def read(source: str, data: bytes) -> Tracing:
    trees = Trees(source)
    for group in _top_level(source, decode(data, source)):
        inner = [part for part in group.parts if isinstance(part, Group)]
        tags = [part.keyword for part in inner[:50]]
        name = group.keyword or ""
        kind = next((_TREES[tag] for tag in tags if tag in _TREES), UNKNOWN)
        is_marker = name[:1].isalpha()
        if not is_marker and ("cellbody" in tags or (SOMA_NAME.search(name) and not kind)):
            trees.contours.append(_contour(source, group, is_soma=True))
        elif not is_marker and (kind or not (name or "closed" in tags)) and not group.is_point:
            first_row = len(trees)
            _add_tree(trees, group, kind)
            trees.name(first_row, [str(group.parts[0]).strip('"') if name else "", *_names(inner[:50])])
        elif inner:
            _skip(trees, name if is_marker else "contour")
            if not is_marker:
                with contextlib.suppress(DendrobayesError):  # It matters only if a label makes it the soma.
                    trees.contours.append(_contour(source, group, is_soma=False))
    return trees.tracing()
