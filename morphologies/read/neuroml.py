"""The shape of a NeuroML 2 cell. Each segment is a cone of its own, wherever its parent ends."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.read.connect import choose_soma
from morphologies.read.markup import Element
from morphologies.read.neuroml_groups import Segment, hints
from morphologies.read.tracing import KINDS, SOMA, Tracing, fault
from morphologies.shape.labels import Labels
from morphologies.shape.morphology import cone_area
from morphologies.shape.regions import Hint

_DISC_UM = 0.002  # half the thickness of what stands for a sphere


def _morphology(source: str, root: Element) -> tuple[Element, list[str]]:
    cells = [each for each in root.children if each.first("morphology")]
    found = [*root.each("morphology"), *(shape for cell in cells for shape in cell.each("morphology"))]
    if len(found) != 1:
        names = ", ".join(each.attributes.get("id", "?") for each in (cells or found)[:10])
        cause = f"it holds {len(found)} morphologies ({names}). Keep one" if found else "it holds no <morphology>"
        raise fault(source, None, f"{cause}. Give a .cell.nml file with one cell's segments.")
    has_channels = any(each.tag == "biophysicalProperties" for part in (root, *root.children) for each in part.children)
    note = (
        "Only the shape was read from the NeuroML file, and none of its channels. To keep them, export it for NEURON "
        "with 'pynml FILE -neuron' and give the .hoc file."
    )
    return found[0], [note] if has_channels else []


def _segments(source: str, shape: Element) -> dict[int, Segment]:
    segments: dict[int, Segment] = {}
    for element in shape.each("segment"):
        number = element.whole(source, "id")
        link = element.first("parent")
        if number in segments:
            raise fault(source, element.line, f"id {number} is used twice. Give each segment its own.")
        along = link.numbers(source, "fractionAlong")[0] if link and "fractionAlong" in link.attributes else 1.0
        if not 0 <= along <= 1:
            raise fault(source, element.line, f"fractionAlong is {along:g}. It has to lie from 0 to 1.")
        segments[number] = Segment(element, link.whole(source, "segment") if link else None, along)
    for segment in segments.values():
        if segment.parent is not None and segment.parent not in segments:
            raise fault(source, segment.element.line, f"parent {segment.parent} does not exist. Segments were deleted.")
    return segments


def _ends(source: str, segment: Segment, inherited: FloatArray | None) -> FloatArray:
    """[(proximal, distal), (x, y, z, diameter)]"""
    near, far = (
        end and np.array(end.numbers(source, "x", "y", "z", "diameter"))
        for end in map(segment.element.first, ("proximal", "distal"))
    )
    if far is None or (near is None and inherited is None):
        raise fault(source, segment.element.line, "a segment needs a distal point, and a parent or a proximal point.")
    return np.array([inherited if near is None else near, far])


class _Points:
    """Segments as a tracing's points."""

    def __init__(self) -> None:
        self.values: list[FloatArray] = []
        self.links: list[tuple[int, int, int]] = []  # kind, parent and line
        self.starts: list[int] = []

    def add(self, value: FloatArray, kind: int, parent: int, line: int) -> int:
        self.values.append(value)
        self.links.append((kind, parent, line))
        return len(self.values) - 1

    def begin(self, ends: FloatArray, kind: int, host: int, line: int) -> tuple[int, FloatArray]:
        """The row at which a segment starts, and its ends, moved so that a gap before it is no cable."""
        if host >= 0 and kind != SOMA and self.links[host][0] != SOMA:
            ends = ends + np.append(self.values[host][:3] - ends[0, :3], 0)
            if ends[0, 3] == self.values[host][3]:
                return host, ends
            self.starts.append(len(self.values))
        return self.add(ends[0], kind, host, line), ends

    def add_sphere(self, centre: FloatArray, kind: int, host: int, line: int) -> int:
        """As a thin disc of the same area, since a sphere has no length and no resistance. Gives its last row."""
        if host < 0 or self.links[host][0] == SOMA:
            host = self.add(centre, kind, host, line)
        *place, neck = self.values[host]
        rim = np.sqrt(2 * centre[3] ** 2 + neck**2)
        for steps, diameter in ((1, rim), (2, neck)):
            host = self.add(np.array([place[0] + steps * _DISC_UM, *place[1:], diameter]), kind, host, line)
        return host


def read(source: str, root: Element, labels: Labels, wanted_soma: str | None = None) -> Tracing:
    """With one soma. Segments that are named so and do not touch it are built as any other, since a soma's are not."""
    shape, notes = _morphology(source, root)
    segments = _segments(source, shape)
    regions = hints(source, shape, segments, labels, notes)
    tracing, last_row = _traced(source, segments, regions, notes)
    first_note = len(tracing.notes)
    soma, of_other_cells = choose_soma(tracing, wanted_soma)
    own = set(soma.rows.tolist())
    apart = [number for number, row in last_row.items() if regions[number] == "soma" and row not in own]
    if not apart:
        return tracing
    kept = {number: segment for number, segment in segments.items() if not of_other_cells[last_row[number]]}
    return _traced(source, kept, regions | dict.fromkeys(apart), [*notes, *tracing.notes[first_note:]])[0]


def _traced(
    source: str, segments: Mapping[int, Segment], regions: Mapping[int, Hint | None], earlier_notes: Sequence[str]
) -> tuple[Tracing, dict[int, int]]:
    """Also the row at which each segment ends."""
    notes = list(earlier_notes)
    children = defaultdict(list)
    for number, segment in segments.items():
        children[segment.parent].append(number)
    points = _Points()
    soma_areas = dict[int, float]()
    named_soma = []
    last_row = {}
    spheres = []
    waiting: list[tuple[int, int, FloatArray | None]] = [(number, -1, None) for number in children[None][::-1]]
    while waiting:
        number, host, inherited = waiting.pop()
        kind = KINDS[regions[number]]
        line = segments[number].element.line
        own = _ends(source, segments[number], inherited)
        joints = sorted({0.0, 1.0, *(segments[child].along for child in children[number])})
        if kind != SOMA and (own[0] == own[1]).all() and own[0, 3] > 0:
            spheres.append(line)
            rows = dict.fromkeys(joints, points.add_sphere(own[0], kind, host, line))
        else:
            last, ends = points.begin(own, kind, host, line)
            rows = {0.0: last}
            for along in joints[1:]:
                last = rows[along] = points.add(ends[0] * (1 - along) + ends[1] * along, kind, last, line)
        last_row[number] = rows[1.0]
        if kind == SOMA:
            length = np.array(np.linalg.norm(own[1, :3] - own[0, :3]))
            soma_areas[rows[1.0]] = float(cone_area(length, *own[:, 3])) if length else np.pi * own[1, 3] ** 2
            named_soma += [rows[1.0]] if "soma" in segments[number].element.attributes.get("name", "").lower() else []
        for child in children[number][::-1]:
            along = segments[child].along
            waiting.append((child, rows[along], own[0] * (1 - along) + own[1] * along))
    if lost := segments.keys() - last_row.keys():
        raise fault(source, segments[min(lost)].element.line, "the parents form a loop. Cut one link.")
    if not any(soma_areas.values()):
        raise fault(
            source, None, "there is no soma. Put its segments in a segmentGroup named soma_group, or --label them."
        )
    if spheres:
        notes.append(
            f"{len(spheres)} segments outside the soma start where they end (first on line {min(spheres)}). "
            "NeuroML means a sphere by that, so they add its area, and no length."
        )
    values = np.array(points.values)
    (kind_of, parent, lines) = np.array(points.links).T.copy()
    tracing = Tracing(
        source,
        values[:, :3],
        values[:, 3] / 2,
        kind_of,
        parent,
        lines,
        soma_areas=soma_areas,
        named_soma=named_soma,
        section_starts=points.starts,
        notes=notes,
    )
    return tracing, last_row
