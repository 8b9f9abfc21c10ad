"""Which of a file's points make each section: under our names, and under those of NEURON's Import3d."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.read.soma import Soma
from morphologies.read.tracing import Tracing
from morphologies.shape.import3d import Import3dNames, Stretch

SOMA_SECTION = "soma[0]"
_NO_GAP = 1e-6  # as a fraction of a section


class _Links(NamedTuple):
    """For each point, the link that leads to it from the soma."""

    length_um: FloatArray
    section: IntArray  # of Import3d's, or -1 if none holds it
    x: FloatArray  # [point, 2]: the positions of its ends in that section


@dataclass(frozen=True, eq=False)
class SectionPoints:
    tracing: Tracing
    soma: Soma
    rows: IntArray  # of the neurites' points, depth first
    parent: IntArray  # counted among those
    runs: Mapping[str, slice]  # the points of each of our sections

    def own_rows(self, count: int) -> dict[str, list[int]]:
        """Among the first `count` rows, since repairs add others."""
        return {name: [row for row in self.rows[run].tolist() if row < count] for name, run in self.runs.items()}

    def import3d_rows(self, count: int) -> dict[str, list[int]]:
        """The same by Import3d's names. A point that ends no link goes with the next."""
        if not self.tracing.import3d:
            return {}
        found = defaultdict(list)
        for run in self.runs.values():
            section = -1
            for point in reversed(range(run.start, run.stop)):
                section = self._links.section[point] if self._links.length_um[point] else section
                if section >= 0 and self.rows[point] < count:
                    found[self.tracing.import3d.names[section]].append(int(self.rows[point]))
        return dict(found)

    def import3d_names(self, are_chosen: bool) -> Import3dNames | None:
        if not self.tracing.import3d:
            return None
        names = self.tracing.import3d.names
        stretches = self._stretches(names)
        soma = self._soma_name()
        if any(each.name == soma for own in stretches.values() for each in own):
            soma = None
        return Import3dNames(names, {SOMA_SECTION: [Stretch(soma, 0.0, 1.0, 0.0, 1.0)], **stretches}, are_chosen)

    def _soma_name(self) -> str | None:
        """That of the section with its first point, or of the only outline."""
        import3d = self.tracing.import3d
        assert import3d
        if len(self.soma.rows):
            section = import3d.section[self.soma.rows[0]]
            return import3d.names[section] if section >= 0 else None
        outlines = [name for name in import3d.names if name.startswith("soma")]
        return outlines[0] if len(outlines) == 1 else None

    @cached_property
    def _links(self) -> _Links:
        tracing = self.tracing
        assert tracing.import3d
        rows = self.rows
        host = rows[self.parent]
        is_turned = (self.parent >= 0) & (tracing.parent[host] == rows)
        child = np.where(is_turned, host, rows)  # as the file has it
        x = tracing.import3d.link_x[child]
        x[is_turned] = x[is_turned, ::-1]
        is_held = (is_turned | (tracing.parent[rows] == host)) & ~np.isnan(x[:, 0])
        length_um = np.linalg.norm(tracing.xyz[rows] - tracing.xyz[host], axis=1)
        # Import3d's single precision leaves some very short links without a length.
        length_um[(self.parent < 0) | (is_held & (x[:, 0] == x[:, 1]))] = 0
        return _Links(length_um, np.where(is_held, tracing.import3d.section[child], -1), x)

    def _stretches(self, names: list[str]) -> dict[str, list[Stretch]]:
        """Of each of our sections."""
        own = np.full(len(self.rows), -1)
        for k, run in enumerate(self.runs.values()):
            own[run] = k
        points = np.flatnonzero((own >= 0) & (self._links.length_um > 0))
        own = own[points]
        length_um, section, x = (column[points] for column in self._links)
        has_gap = (section[1:] >= 0) & (np.abs(x[1:, 0] - x[:-1, 1]) > _NO_GAP)
        first = np.flatnonzero(np.append(True, (np.diff(own) != 0) | (np.diff(section) != 0) | has_gap)[: len(points)])
        last = np.append(first, len(points))[1:] - 1
        along_um = np.append(0, length_um.cumsum())
        start_um = along_um[np.searchsorted(own, own[first])]
        end_um = along_um[np.searchsorted(own, own[first], side="right")]
        own_x = (along_um[[first, last + 1]] - start_um) / (end_um - start_um)
        their_x = np.where(section[first] < 0, own_x, [x[first, 0], x[last, 1]])
        found = defaultdict(list)
        for k, number, positions in zip(
            own[first], section[first], np.vstack([own_x, their_x]).T.tolist(), strict=True
        ):
            found[k].append(Stretch(names[number] if number >= 0 else None, *positions))
        return {name: found[k] or [Stretch(None, 0.0, 1.0, 0.0, 1.0)] for k, name in enumerate(self.runs)}
