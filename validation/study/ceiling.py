"""Where on its dendrites a synapse can outweigh the cell's prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.cell import DetailedCell
from morphologies.shape.morphology import DENDRITES, Morphology, Region
from morphologies.shape.naming import address
from morphologies.shape.sites import Site


@dataclass(frozen=True)
class Segment:
    """A row of the table. `x` is its middle, as NEURON has it."""

    section: str
    x: float
    region: Region
    distance_um: float
    length_um: float
    x_um: float
    y_um: float
    z_um: float
    diameter_um: float
    ceiling: float


@dataclass(frozen=True)
class Crossing:
    """A point at which the ceiling falls through 1."""

    section: int
    x: float
    distance_um: float


@dataclass(frozen=True, eq=False)
class Ceiling:
    """The largest conductance that one synapse can add at the frozen cell's soma, over the resting conductance."""

    morphology: Morphology
    profiles: dict[
        int, tuple[FloatArray, FloatArray]
    ]  # by dendritic section: places from 0 to 1, and the ceiling there
    sites: Sequence[Site]  # those that are points
    at_sites: FloatArray

    def at(self, section: int, x: FloatArray) -> FloatArray:
        """Between two nodes its inverse, which is nearly a resistance, rises in a straight line."""
        places, values = self.profiles[section]
        with np.errstate(divide="ignore"):
            return 1 / np.interp(x, places, 1 / values)

    def segments(self) -> list[Segment]:
        rows = []
        for k in self.profiles:
            section = self.morphology.sections[k]
            middles = (np.arange(section.segments) + 0.5) / section.segments
            length_um = section.length_um
            for x, value in zip(middles.tolist(), self.at(k, middles).tolist(), strict=True):
                where = *address(self.morphology, k, x), section.region, self.morphology.distance_um(k, x)
                x_um, y_um, z_um, diameter_um = section.at(x).tolist()
                rows.append(Segment(*where, length_um / section.segments, x_um, y_um, z_um, diameter_um, value))
        return rows

    def _share_above_one(self, section: int) -> float:
        places, values = self.profiles[section]
        return float(np.interp(1, 1 / values, places)) if values[0] > 1 else 0.0

    def crossings(self) -> list[Crossing]:
        found = ((k, self._share_above_one(k)) for k, (_, values) in self.profiles.items() if values[-1] < 1)
        return [Crossing(k, x, self.morphology.distance_um(k, x)) for k, x in found if x]

    @property
    def share_above_one(self) -> float:
        """Of the dendrites' length."""
        lengths_um = [self.morphology.sections[k].length_um for k in self.profiles]
        return float(np.average([self._share_above_one(k) for k in self.profiles], weights=lengths_um))

    def columns(self) -> dict[str, Any]:
        """As results.json has it. The segments are a table of their own."""
        distances_um = [each.distance_um for each in self.crossings()] or [np.nan]
        return {
            "share_above_one": self.share_above_one,
            "passes_one_um": dict(
                zip(("nearest", "median", "farthest"), np.percentile(distances_um, [0, 50, 100]), strict=True)
            ),
            "at_sites": self.at_sites,
        }


def ceiling(cell: DetailedCell, sites: Sequence[Site]) -> Ceiling:
    morphology = cell.load()
    cable = cell.whole
    # So far out that nothing arrives, the inverse has to stay finite.
    values = np.maximum(cable.circuit.ceiling(), 1e-300)
    profiles = {}
    order = np.lexsort((cable.x, cable.section))
    for nodes in np.split(order, np.flatnonzero(np.diff(cable.section[order])) + 1):
        if morphology.sections[k := int(cable.section[nodes[0]])].region in DENDRITES:
            profiles[k] = np.append(0, cable.x[nodes]), values[[cable.circuit.parent[nodes[0]], *nodes]]
    points = [site for site in sites if not site.is_spread]
    cut = cell.cable(points).circuit
    return Ceiling(morphology, profiles, points, cut.ceiling()[cut.contacts.node])
