"""A cell in NEURON, and how a blueprint becomes one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import Blueprint, Cuts
from morphologies.shape.morphology import Morphology


@dataclass
class Built:
    """`parts[k]` stands for `morphology.sections[k]`: one NEURON section, or its pieces once it is cut."""

    morphology: Morphology
    parts: list[list[Any]]
    start_mV: float
    can_spike: bool
    notes: tuple[str, ...] = ()
    owner: Any = None  # keeps a user's objects alive
    takes_long_steps: bool = False  # known of our own mechanisms, and tried for others

    def __post_init__(self) -> None:
        self._cuts: Cuts = {}

    @property
    def soma(self) -> Any:
        return self.at(self.morphology.soma, self.morphology.soma_x)

    def segments(self) -> list[Any]:
        """All membrane, in the morphology's order."""
        return [segment for k in range(len(self.parts)) for segment in self._outwards(k)]

    def _outwards(self, k: int) -> list[Any]:
        segments = [segment for part in self.parts[k] for segment in part]
        return segments[::-1] if self.morphology.sections[k].flipped and k not in self._cuts else segments

    def at(self, k: int, x: float) -> Any:
        if k not in self._cuts:
            return self.parts[k][0](self.morphology.sections[k].outwards(x))
        edges = self._cuts[k]
        nodes = np.sort(np.append(edges, (edges[:-1] + edges[1:]) / 2))
        nearest = int(np.abs(nodes - x).argmin())
        return self.parts[k][max(nearest - 1, 0) // 2](0 if nearest == 0 else 0.5 if nearest % 2 else 1)

    def cut(self, k: int, edges: FloatArray) -> None:
        """Replace a section by pieces with its membrane, so that a node lies on each edge."""
        section, (whole,), sources = self.morphology.sections[k], self.parts[k], self._outwards(k)
        pieces: list[Any] = []
        for start, stop in zip(edges[:-1] * section.length_um, edges[1:] * section.length_um, strict=True):
            piece = h.Section(name=f"piece_{k}_{len(pieces)}")
            pieces.append(piece)
            for along, diameter in section.profile(start, stop):
                piece.pt3dadd(along - start, 0, 0, diameter)
            _copy_membrane(sources[int((start + stop) / 2 / section.length_um * len(sources))], piece)
            piece.connect(pieces[-2](1) if len(pieces) > 1 else whole.parentseg())
        self.parts[k], self._cuts[k] = pieces, edges
        for j, child in enumerate(self.morphology.sections):
            if child.parent == k:
                end = self.parts[j][0].orientation()
                h.disconnect(sec=self.parts[j][0])
                self.parts[j][0].connect(self.at(k, self.morphology.joint(j)), end)
        for segment in list(whole.allseg()):
            for process in segment.point_processes():
                process.loc(self.at(k, section.outwards(segment.x)))
        h.delete_section(sec=whole)


def _copy_membrane(source: Any, target: Any) -> None:
    target.Ra, target.cm = source.sec.Ra, source.cm
    for mechanism in source:
        if not mechanism.is_ion():
            target.insert(mechanism.name())
            values = h.MechanismStandard(mechanism.name(), 0)
            values._in(source)
            values.out(target(0.5))
    for name in [mechanism.name() for mechanism in source if mechanism.is_ion()]:
        target.insert(name)
        style, ion = int(h.ion_style(name, sec=source.sec)), name.removesuffix("_ion")
        h.ion_style(name, style & 3, style >> 3 & 3, style >> 5 & 1, style >> 6 & 1, style >> 2 & 1, sec=target)
        for variable in (f"e{ion}", f"{ion}i", f"{ion}o"):
            setattr(target, variable, getattr(source, variable))


def from_blueprint(blueprint: Blueprint) -> Built:
    parts: list[list[Any]] = []
    morphology = blueprint.morphology
    for k, (section, properties) in enumerate(zip(morphology.sections, blueprint.properties, strict=True)):
        part = h.Section(name=f"section_{k}")
        # Laid out straight: NEURON keeps points in single precision, and only lengths matter.
        for along, diameter in zip(section.arc_um, section.points_um[:, 3], strict=True):
            part.pt3dadd(along, 0, 0, diameter)
        part.nseg = section.segments
        for mechanism in sorted({name.partition("_")[2] for name in properties} - {""}):
            part.insert(mechanism)
        for name, value in properties.items():
            if isinstance(value, np.ndarray):
                for segment, own in zip(part, value, strict=True):
                    setattr(segment, name, own)
            else:
                setattr(part, name, value)
        if section.parent >= 0:
            part.connect(parts[section.parent][0](morphology.joint(k)))
        parts.append([part])
    return Built(
        morphology.unflipped(), parts, blueprint.start_mV, blueprint.can_spike, blueprint.notes, takes_long_steps=True
    )
