"""A cell in NEURON, and the one change that we make to it: dividing the sections that have a site."""

from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import Cuts
from morphologies.shape.morphology import Morphology
from morphologies.simulator import variables
from morphologies.simulator.held_start import HeldStart
from morphologies.simulator.interpreter import all_sections

_IMMOVABLE_UF_CM2 = 1e12


@dataclass
class NeuronCell:
    """`parts[k]` stands for `morphology.sections[k]`: one NEURON section, or its pieces once it is cut."""

    morphology: Morphology
    parts: list[list[Any]]
    start_mV: float
    can_spike: bool
    notes: tuple[str, ...] = ()
    owner: Any = None  # keeps a user's objects alive
    has_our_mechanisms: bool = False  # and no others, so that we know what steps they take
    # A model's own initialisation has run once. What it left is put back after each of ours.
    holds_its_start: bool = False
    parked: list[Any] = field(default_factory=list)  # sections that its code may name, and that do nothing

    def __post_init__(self) -> None:
        self._cuts: Cuts = {}
        self._backwards: set[int] = set()  # cut sections that hang on NEURON's tree by their far end
        self._start: HeldStart | None = None

    @property
    def soma(self) -> Any:
        return self.at(self.morphology.soma, self.morphology.soma_x)

    def segments(self) -> list[Any]:
        """All membrane, in the morphology's order."""
        return [segment for k in range(len(self.parts)) for segment in self.outwards(k)]

    def outwards(self, k: int) -> list[Any]:
        segments = [segment for part in self.parts[k] for segment in part]
        return segments[::-1] if self.morphology.sections[k].flipped and k not in self._cuts else segments

    def at(self, k: int, x: float) -> Any:
        if k not in self._cuts:
            return self.parts[k][0](self.morphology.sections[k].outwards(x))
        edges = self._cuts[k]
        nodes = np.sort(np.append(edges, (edges[:-1] + edges[1:]) / 2))
        nearest = int(np.abs(nodes - x).argmin())
        within = 0 if nearest == 0 else 0.5 if nearest % 2 else 1
        return self.parts[k][max(nearest - 1, 0) // 2](1 - within if k in self._backwards else within)

    def membrane_at(self, k: int, x: float) -> Any:
        """The segment that holds a place, and never the node between two pieces."""
        if k not in self._cuts:
            return self.at(k, x)
        edges = self._cuts[k]
        return self.parts[k][min(int(np.searchsorted(edges, x + 1e-9)), len(edges) - 1) - 1](0.5)

    def initialize(self) -> None:
        if self.holds_its_start and self._start is None:
            self._start = HeldStart(self.segments(), self.start_mV)
        if self._start:
            self._start.initialize()
        else:
            h.finitialize(self.start_mV)
        for section in self.parked:
            section.cm = _IMMOVABLE_UF_CM2
        if self._start:
            h.CVode().re_init() if h.CVode().active() else h.fcurrent()

    def changing(self, without: Collection[str] = ()) -> AbstractContextManager[None]:
        """For changes after the model's own initialisation, which may remove the mechanisms `without`."""
        self._start = None
        return HeldStart(self.segments(), self.start_mV, without).following() if self.holds_its_start else nullcontext()

    def cut(self, k: int, edges: FloatArray) -> None:
        """Replace a section by pieces with its membrane, so that a node lies on each edge."""
        section = self.morphology.sections[k]
        (whole,) = self.parts[k]
        sources = self.outwards(k)
        if backwards := whole.orientation() != section.outwards(0):
            self._backwards.add(k)
        pieces = list[Any]()
        moved = dict[Any, Any]()
        for start, stop in pairwise(edges * section.length_um):
            source = sources[int((start + stop) / 2 / section.length_um * len(sources))]
            pieces.append(piece := h.Section(name=f"piece_{k}_{len(pieces)}"))
            if section.cylinders:
                piece.L = stop - start
                piece.diam = source.diam
            else:
                for along, diameter in section.profile(start, stop)[:: -1 if backwards else 1]:
                    piece.pt3dadd(along - start, 0, 0, diameter)
            twins = copy_membrane(source, piece)
            if not section.cylinders and any(variables.reads(name, "diam") for name in variables.mechanisms(source)):
                _give_diameter(piece, source.diam)
            if start <= section.outwards(source.x) * section.length_um + 1e-9:
                moved |= twins
        chain = pieces[::-1] if backwards else pieces
        for piece, host in zip(chain, [whole.parentseg(), *(each(1) for each in chain)], strict=False):
            if host is not None:
                piece.connect(host)
        self.parts[k] = pieces
        self._cuts[k] = edges
        self._hand_over(k, whole)
        _redirect(moved)
        if self.holds_its_start:
            h.disconnect(sec=whole)
            self.parked.append(whole)
        else:
            h.delete_section(sec=whole)

    def _hand_over(self, k: int, whole: Any) -> None:
        """Its branches and its point processes, to the pieces."""
        section = self.morphology.sections[k]
        for child in whole.children():
            if child not in self.parts[k]:
                x = section.outwards(child.parentseg().x)
                end = child.orientation()
                h.disconnect(sec=child)
                child.connect(self.at(k, x if x in (0, 1) else section.centre(x)), end)
        for segment in list(whole.allseg()):
            x = section.outwards(segment.x)
            for process in segment.point_processes():
                if process.get_segment().sec == whole:
                    process.loc(self.at(k, x) if x in (0, 1) else self.membrane_at(k, x))


def _give_diameter(piece: Any, diameter_um: float) -> None:
    """As a cylinder with the area and the axial resistance that it has. A calcium pool then fills as it did."""
    area_um2 = piece(0.5).area()
    resistance_MOhm = piece(0.5).ri() + piece(1).ri()
    piece.pt3dclear()
    piece.diam = diameter_um
    piece.L = area_um2 / (np.pi * diameter_um)
    piece.Ra *= resistance_MOhm / (piece(0.5).ri() + piece(1).ri())


def _with_potential(segment: Any) -> list[str]:
    return ["v", *variables.membrane_names(segment)]


def copy_membrane(source: Any, section: Any) -> dict[Any, Any]:
    """Into a section of one segment. Gives each of the source's variables with its twin, as references."""
    target = section(0.5)
    inserted = variables.mechanisms(source)
    section.Ra = source.sec.Ra
    for name in inserted:
        section.insert(name)
        if name.endswith("_ion"):
            variables.set_ion_style(section, name, int(h.ion_style(name, sec=source.sec)))
    twins = {variables.reference(source, name): variables.reference(target, name) for name in _with_potential(source)}
    for original, twin in twins.items():
        twin[0] = original[0]
    for name, pointed in variables.targets(source, inserted):
        variables.point(target, name, twins.get(pointed, pointed))
    return twins


def _redirect(moved: dict[Any, Any]) -> None:
    """Every POINTER to a variable that has moved."""
    if not any(variables.pointer_names(name) for name in variables.loaded(False) | variables.loaded(True)):
        return
    holders = [(each, [variables.kind_of(each)]) for each in variables.point_processes()]
    holders += [(segment, variables.mechanisms(segment)) for section in all_sections() for segment in section]
    for holder, kinds in holders:
        for name, pointed in variables.targets(holder, kinds):
            if pointed in moved:
                variables.point(holder, name, moved[pointed])
