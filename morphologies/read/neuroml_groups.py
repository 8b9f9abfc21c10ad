"""What a NeuroML cell's segment groups and names say about each segment's region."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from morphologies.read.markup import Element
from morphologies.read.tracing import fault
from morphologies.shape.labels import Labels
from morphologies.shape.regions import Hint, region_of_list, region_of_name

MAX_MEMBERSHIPS = 20_000_000
# A group's neuroLexId is a term of the Gene Ontology or of NeuroLex.
_TERMS: dict[Hint, tuple[str, ...]] = {
    "soma": ("go0043025", "go0044297", "sao1044911821"),
    "axon": ("go0030424", "go0043194", "go0043203", "sao1770195789"),
    "dendrite": ("go0030425", "go0043197", "sao1211023249"),
    "apical": ("go0097440", "sao273773228"),
    "basal": ("go0097441",),
}


class Segment(NamedTuple):
    element: Element
    parent: int | None
    along: float  # where on its parent it starts


class _Groups:
    def __init__(self, source: str, shape: Element, segments: Mapping[int, Segment]) -> None:
        self._source = source
        self._segments = segments
        self._children = defaultdict(list)
        for number, segment in segments.items():
            self._children[segment.parent].append(number)
        self._memberships = 0
        self.elements = {group.attributes.get("id", ""): group for group in shape.each("segmentGroup")}
        self._listed = {name: self._own(group) for name, group in self.elements.items()}

    def _count(self, members: int) -> None:
        self._memberships += members + 1
        if self._memberships > MAX_MEMBERSHIPS:
            raise fault(self._source, None, f"its groups have more than the limit of {MAX_MEMBERSHIPS:,} members.")

    def _end(self, part: Element, tag: str) -> int | None:
        if not (end := part.first(tag)):
            return None
        if (number := end.whole(self._source, "segment")) not in self._segments:
            raise fault(self._source, end.line, f"segment {number} does not exist. Segments were deleted.")
        return number

    def _to_the_root(self, number: int | None) -> set[int]:
        line = set()
        while number is not None and number not in line:
            line.add(number)
            number = self._segments[number].parent
        return line

    def _stretch(self, part: Element) -> set[int]:
        """Of a <path> or a <subTree>: all from a segment on, all up to one, or those between two."""
        first = self._end(part, "from")
        last = self._end(part, "to")
        if first is None or last is not None:
            near = self._to_the_root(first)
            far = self._to_the_root(last)
            shared = near & far
            fork = shared - {self._segments[each].parent for each in shared}
            return (near ^ far) | fork
        found = set()
        waiting = [first]
        while waiting:
            if (number := waiting.pop()) not in found:
                found.add(number)
                waiting += self._children[number]
        return found

    def _own(self, group: Element) -> set[int]:
        found = {member.whole(self._source, "segment") for member in group.each("member")}
        for part in (*group.each("path"), *group.each("subTree")):
            found |= (stretch := self._stretch(part))
            self._count(len(stretch))
        return found & self._segments.keys()

    def listed(self, name: str) -> set[int]:
        """Without those of the groups that it includes."""
        return self._listed[name]

    def members(self, name: str) -> set[int]:
        found = set[int]()
        seen = set()
        waiting = [name]
        while waiting:
            if (name := waiting.pop()) in self.elements and name not in seen:
                seen.add(name)
                found |= self._listed[name]
                self._count(len(self._listed[name]))
                waiting += [each.attributes.get("segmentGroup", "") for each in self.elements[name].each("include")]
        return found


def _stands_for(name: str, group: Element) -> Hint | None:
    """A name with a number in it is that of one section, and may be as misleading as a segment's."""
    term = re.sub(r"[\W_]", "", group.attributes.get("neuroLexId", "")).lower()
    by_term = next((hint for hint, terms in _TERMS.items() if term.endswith(terms)), None)
    by_name = None if re.search(r"\d", name) else region_of_list(name)
    return by_term if by_name is None or (by_name == "dendrite" and by_term in ("apical", "basal")) else by_name


def _telling(groups: _Groups, count: int) -> list[tuple[Hint, set[int]]]:
    """The groups that stand for a region, narrowest first. Exporters also tag the whole cell as the soma."""
    hinted = ((_stands_for(name, group), name) for name, group in groups.elements.items())
    found = sorted(((hint, groups.members(name)) for hint, name in hinted if hint), key=lambda each: len(each[1]))
    telling = list[tuple[Hint, set[int]]]()
    claimed = defaultdict[Hint, set[int]](set)
    for hint, members in found:
        holds_another = any(own and own < members for other, own in claimed.items() if other != hint)
        if hint not in ("soma", "axon") or not (holds_another or len(members) == count > 1):
            telling.append((hint, members))
            claimed[hint] |= members
    return telling


def _hint(stated: list[tuple[Hint, int]], named: Hint | None) -> Hint | None:
    """From the groups that hold a segment, narrowest first and with their sizes, and from its name."""
    if not stated:
        return named
    exact = [(hint, size) for hint, size in stated if hint != "dendrite"]
    if not exact:
        return named if named in ("apical", "basal") else "dendrite"
    narrowest = {hint for hint, size in exact if size == exact[0][1]}
    return narrowest.pop() if len(narrowest) == 1 else named


def hints(
    source: str, shape: Element, segments: Mapping[int, Segment], labels: Labels, notes: list[str]
) -> dict[int, Hint | None]:
    """Labels come first, then the groups that stand for a region, then the names of segments and of other groups."""
    groups = _Groups(source, shape, segments)
    names = {number: each.element.attributes.get("name", "") for number, each in segments.items()}
    named = {number: region_of_name(name) for number, name in names.items()}
    for name in sorted(groups.elements, key=lambda name: len(groups.listed(name))):
        if (hint := region_of_name(name)) and len(groups.listed(name)) < len(segments):
            named |= {number: hint for number in groups.listed(name) if named[number] is None}
    stated = defaultdict(list)
    for hint, members in _telling(groups, len(segments)):
        for number in members:
            stated[number].append((hint, len(members)))
    found = {number: _hint(stated[number], named[number]) for number in segments}
    if labels.unused:
        # A group that stands for a region has to be named in full, or 'dend*' would take all of dendrite_group.
        in_full = {pattern for pattern, _ in labels.unused}
        offered = (name for name, group in groups.elements.items() if name in in_full or not _stands_for(name, group))
        by_name = {name: groups.members(name) for name in offered}
        for number, name in names.items():
            by_name.setdefault(name or f"segment{number}", set()).add(number)
        found |= labels.regions(by_name, "segments", notes)
    return found
