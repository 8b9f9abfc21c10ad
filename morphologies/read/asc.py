"""Neurolucida ASC: nested brackets, of which only soma outlines and trees matter."""

import contextlib
import re
from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import decode
from morphologies.read import import3d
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
# Import3d knows only these spellings.
_IMPORT3D_TYPES = {"Axon": 2, "Dendrite": 3, "Apical": 4}
_IMPORT3D_SOMATA = ("CellBody", "Cell Body", "Soma")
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


def _add_tree(trees: Trees, tree: Group, kind: int) -> list[int]:
    """Gives the first row of each branch."""
    first_rows = []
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
                if last == fork or last != len(trees) - 1:
                    first_rows.append(len(trees))
                last = trees.add(_point(trees.source, item, 4), kind, last, item.line)
            elif keyword := item.keyword:
                _skip(trees, keyword.strip('"')[:30])
            else:
                stack += [(items, fork, last), (iter(item.parts), last, last)]
                break
    return first_rows


def _import3d_type(tree: Group) -> int | None:
    """It goes by the last property before the first point. None for what it takes for a contour or for text."""
    if any(isinstance(part, str) and part[0] == '"' for part in tree.parts):
        return None
    properties = takewhile(lambda each: each.keyword, (part for part in tree.parts if isinstance(part, Group)))
    words = [str(each.parts[0]) for each in properties if each.keyword != "set"]
    return _IMPORT3D_TYPES.get(words[-1], 0) if words else 0


def _import3d_somata(contours: list[Contour]) -> int:
    """How many it finds. A contour that lies over the one before it is a slice of the same soma."""
    outlines = [each.points[:, :2] for each in contours if each.name in _IMPORT3D_SOMATA and len(each.points) > 2]
    apart = [(a.min(0) > b.max(0)).any() or (b.min(0) > a.max(0)).any() for a, b in pairwise(outlines)]
    return bool(outlines) + int(sum(apart))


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
    import3d_types = dict[int, int | None]()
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
            import3d_types |= dict.fromkeys(_add_tree(trees, group, kind), _import3d_type(group))
            trees.name(first_row, [str(group.parts[0]).strip('"') if name else "", *_names(inner[:50])])
        elif inner:
            _skip(trees, name if is_marker else "contour")
            if not is_marker:
                with contextlib.suppress(DendrobayesError):  # It matters only if a label makes it the soma.
                    trees.contours.append(_contour(source, group, is_soma=False))
    tracing = trees.tracing()
    if not all(each.name for each in trees.contours):
        # Import3d takes such a contour for a tree without a type, so we cannot tell the numbers of those.
        import3d_types = {row: type_id or None for row, type_id in import3d_types.items()}
    with np.errstate(all="ignore"):  # Absurd values are refused later.
        tracing.import3d = import3d.of_asc(
            tracing.xyz, tracing.parent, import3d_types, _import3d_somata(trees.contours)
        )
    return tracing
