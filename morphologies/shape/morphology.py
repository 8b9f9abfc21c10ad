"""A cell's shape as unbranched sections, and its geometry."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.shape.import3d import Import3dNames

Region = Literal["soma", "basal", "apical", "axon"]
REGIONS: tuple[Region, ...] = get_args(Region)
DENDRITES: tuple[Region, ...] = ("basal", "apical")


@dataclass(frozen=True, eq=False)
class Section:
    """Truncated cones between points, ordered away from the parent."""

    name: str
    region: Region
    points_um: FloatArray  # [point, (x, y, z, diameter)]
    parent: int = -1
    parent_x: float = 1.0
    fixed_segments: int | None = None
    flipped: bool = False  # a user's section whose end 1 in NEURON points to the soma
    cylinders: bool = False  # a user's section without 3-D points: a step in diameter is no membrane
    guessed: bool = False  # nothing told its region
    full_name: str = ""  # of a user's section: with its template or object
    is_recorded: bool = False  # the section of a soma that the user chose to record in

    def outwards(self, x: float) -> float:
        """NEURON's position as a fraction of the way from the parent, or the reverse."""
        return 1 - x if self.flipped else x

    @cached_property
    def arc_um(self) -> FloatArray:
        steps = self.points_um[1:, :3] - self.points_um[:-1, :3]
        return np.concatenate([[0.0], np.sqrt((steps * steps).sum(1)).cumsum()])

    @property
    def length_um(self) -> float:
        return float(self.arc_um[-1])

    @property
    def segments(self) -> int:
        """Hay's rule, unless the model has its own count."""
        return self.fixed_segments or 1 + 2 * int(self.length_um / 40)

    @cached_property
    def area_um2(self) -> float:
        return float(self._cone_areas().sum())

    def _cone_areas(self) -> FloatArray:
        step = np.diff(self.arc_um)
        areas = cone_area(step, self.points_um[:-1, 3], self.points_um[1:, 3])
        return areas * (step > 0) if self.cylinders else areas

    def centre(self, x: float) -> float:
        """The middle of the segment that holds `x`."""
        return (min(int(x * self.segments), self.segments - 1) + 0.5) / self.segments

    def at(self, x: float) -> FloatArray:
        """Position and diameter at a fraction of the length."""
        return np.array([np.interp(x * self.length_um, self.arc_um, column) for column in self.points_um.T])

    def profile(self, start_um: float, stop_um: float) -> FloatArray:
        """Rows of (position along the section, diameter) that describe one stretch of it."""
        arc = self.arc_um
        diameter = self.points_um[:, 3]
        inside = (arc > start_um) & (arc < stop_um)
        first, last = np.interp([start_um, np.nextafter(stop_um, 0)], arc, diameter)
        return np.vstack([[start_um, first], np.column_stack([arc, diameter])[inside], [stop_um, last]])

    def integrals(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Membrane area (µm²) and ∫ ds / cross-section (1/µm) from the start to each of `x`."""
        arc = self.arc_um
        diameter = self.points_um[:, 3]
        step = np.diff(arc)
        near = diameter[:-1]
        far = diameter[1:]
        s = x * arc[-1]
        cone = np.clip(np.searchsorted(arc, s) - 1, 0, len(step) - 1)
        part = s - arc[cone]
        reached = near[cone] + (far - near)[cone] * part / np.where(step[cone] > 0, step[cone], 1)
        area = np.append(0, self._cone_areas().cumsum())
        narrowness = np.append(0, (step / (near * far)).cumsum())[cone] + part / (near[cone] * reached)
        upto = np.where(x >= 1, area[-1], area[cone] + cone_area(part, near[cone], reached))
        return upto, narrowness * 4 / np.pi


def cone_area(length: FloatArray, near_diameter: FloatArray, far_diameter: FloatArray) -> FloatArray:
    return np.pi / 2 * (near_diameter + far_diameter) * np.hypot(length, (near_diameter - far_diameter) / 2)


@dataclass(frozen=True, eq=False)
class Morphology:
    """Sections, parents first. A stem starts at its own first point."""

    sections: tuple[Section, ...]
    notes: tuple[str, ...] = ()
    # Each section is one compartment of a reduced model. It is never divided, and its length is no distance.
    is_lumped: bool = False
    # The first stretch of traced axon that was left out for not being attached. It can still set a stub's width.
    detached_axon: Section | None = None
    import3d: Import3dNames | None = None  # for a file that NEURON's Import3d reads

    @cached_property
    def soma(self) -> int:
        """The section whose middle is 'the soma': the one that was chosen, or else the largest of that region."""
        somata = [k for k, section in enumerate(self.sections) if section.region == "soma"]
        return max(somata, key=lambda k: (self.sections[k].is_recorded, self.sections[k].area_um2))

    @property
    def soma_x(self) -> float:
        return self.sections[self.soma].centre(0.5)

    def joint(self, k: int) -> float:
        """Where a section really meets its parent: NEURON joins it to an end or to a segment's middle."""
        section = self.sections[k]
        return (
            section.parent_x if section.parent_x in (0, 1) else self.sections[section.parent].centre(section.parent_x)
        )

    def _on_soma(self, section: Section) -> bool:
        return section.parent < 0 or self.sections[section.parent].region == "soma"

    @cached_property
    def start_um(self) -> FloatArray:
        """The path distance at which each section starts."""
        start = np.zeros(len(self.sections))
        for k, section in enumerate(self.sections):
            if not self._on_soma(section):
                start[k] = start[section.parent] + section.parent_x * self.sections[section.parent].length_um
        return start

    @cached_property
    def end_um(self) -> FloatArray:
        return self.start_um + [section.length_um for section in self.sections]

    @cached_property
    def farthest_beyond(self) -> list[int]:
        """For each section, the one among itself and its descendants that ends farthest away."""
        tips = list(range(len(self.sections)))
        for k in range(len(tips) - 1, 0, -1):
            parent = self.sections[k].parent
            if self.end_um[tips[k]] > self.end_um[tips[parent]]:
                tips[parent] = tips[k]
        return tips

    @cached_property
    def first_segment(self) -> IntArray:
        """Where each section starts in an array over all segments; the last entry is their number."""
        return np.cumsum([0] + [section.segments for section in self.sections])

    def segments_at(self, section: IntArray, x: FloatArray) -> IntArray:
        """Of all segments, the one that holds each place. On a border it is the one that NEURON takes."""
        count = np.diff(self.first_segment)[section]
        is_flipped = np.array([each.flipped for each in self.sections])[section]
        own = np.where(is_flipped, count - 1 - np.floor((1 - x) * count), np.floor(x * count))
        return self.first_segment[section] + own.clip(0, count - 1).astype(np.int64)

    @cached_property
    def segment_middles(self) -> tuple[IntArray, FloatArray]:
        """Each segment's section, and its position along that."""
        counts = np.diff(self.first_segment)
        section = np.repeat(np.arange(len(counts)), counts)
        return section, (np.arange(len(section)) - self.first_segment[section] + 0.5) / counts[section]

    def distance_um(self, section: int, x: float) -> float:
        return float(self.start_um[section] + x * self.sections[section].length_um)

    def farthest_tips(self, region: Region) -> list[int]:
        """The section that ends farthest away on each stem, in order of that reach."""
        stem = list(range(len(self.sections)))
        tips = dict[int, int]()
        for k, section in enumerate(self.sections):
            if not self._on_soma(section):
                stem[k] = stem[section.parent]
            if section.region == region and self.end_um[k] >= self.end_um[tips.get(stem[k], k)]:
                tips[stem[k]] = k
        return sorted(tips.values(), key=lambda k: self.end_um[k])

    def reach_um(self, region: Region) -> list[float]:
        return [float(self.end_um[tip]) for tip in self.farthest_tips(region)]

    def path_to(self, section: int) -> list[int]:
        """The sections from the stem to this one."""
        path = [section]
        while not self._on_soma(self.sections[path[-1]]):
            path.append(self.sections[path[-1]].parent)
        return path[::-1]

    def subtree(self, section: int, region: Region) -> BoolArray:
        """By section: this one and all beyond it, as far as they are of that region."""
        beyond = [k == section for k in range(len(self.sections))]
        for k in range(section + 1, len(beyond)):
            beyond[k] = beyond[self.sections[k].parent]
        return np.array(beyond) & [each.region == region for each in self.sections]

    def totals(self, quantity: Literal["area_um2", "length_um"]) -> dict[Region, float]:
        totals = dict.fromkeys(REGIONS, 0.0)
        for section in self.sections:
            totals[section.region] += getattr(section, quantity)
        return totals

    def unflipped(self) -> "Morphology":
        return replace(self, sections=tuple(replace(section, flipped=False) for section in self.sections))

    def with_axon_stub(self, diameters_um: tuple[float, float] = (1.0, 1.0), soma_x: float = 0.5) -> "Morphology":
        """Two sections of 30 µm for an axon, as in Hay's model. Axon that carries a dendrite has to stay."""
        needed = [section.region != "axon" for section in self.sections]
        for k in range(len(needed) - 1, 0, -1):
            needed[self.sections[k].parent] |= needed[k]
        index = np.cumsum(needed) - 1
        kept = [
            replace(section, parent=int(index[section.parent]) if section.parent >= 0 else -1)
            for section, keep in zip(self.sections, needed, strict=True)
            if keep
        ]
        x, y, z, _ = self.sections[self.soma].at(0.5)
        for k, (parent, parent_x) in enumerate([(int(index[self.soma]), soma_x), (len(kept), 1.0)]):
            points = np.array([[x, y - 30 * (k + end), z, diameters_um[k]] for end in (0, 1)])
            kept.append(Section(f"axon_stub[{k}]", "axon", points, parent, parent_x, fixed_segments=1))
        return Morphology(tuple(kept), self.notes, import3d=self.import3d)
