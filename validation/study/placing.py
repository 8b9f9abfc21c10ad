"""From places that users name, anywhere on a cell, to the nodes of its cable."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.shape import naming
from morphologies.shape.morphology import Morphology
from morphologies.shape.naming import Address
from morphologies.shape.nearest import nearest
from reduced_model.compartments.arriving import Kind, SynapseList
from reduced_model.compartments.synapses import Effect, Receptor

_MOST_DOUBTED = 200  # of a list's places, which are compared with NEURON's names


class Located(NamedTuple):
    section: IntArray
    x: FloatArray  # away from the soma
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Named:
    """Places by section and position."""

    sections: Sequence[str]
    x: FloatArray

    @classmethod
    def of(cls, text: str, what: str) -> Self:
        found = re.fullmatch(r"\s*(.+?)\s*\(\s*(\d*\.?\d+(?:[eE][-+]?\d+)?|\d+\.)\s*\)\s*", text)
        if not found or not 0 <= float(found[2]) <= 1:
            raise DendrobayesError(
                f"{what} needs a place such as 'apic[36](0.5)', with a position from 0 to 1 (got {text!r})."
            )
        return cls([found[1]], np.array([float(found[2])]))

    def __len__(self) -> int:
        return len(self.x)

    def located(self, morphology: Morphology) -> Located:
        names, which = np.unique(self.sections, return_inverse=True)
        section = np.empty(len(self), np.int64)
        x = np.empty(len(self))
        by_name = np.split(which.argsort(kind="stable"), np.bincount(which).cumsum()[:-1])
        for name, own in zip(names.tolist(), by_name, strict=True):
            section[own], x[own] = naming.locate_all(morphology, name, self.x[own])
        sample = [Address(str(self.sections[own[0]]), float(self.x[own[0]])) for own in by_name[:_MOST_DOUBTED]]
        return Located(section, x, naming.doubts(morphology, sample))


@dataclass(frozen=True, eq=False)
class AtPoints:
    """Places in the coordinates of the cell's file."""

    points_um: FloatArray  # [place, xyz]
    within_um: float  # of the membrane

    def __len__(self) -> int:
        return len(self.points_um)

    def located(self, morphology: Morphology) -> Located:
        section, x, gap_um = nearest(morphology, self.points_um)
        if (count := int((gap_um > self.within_um).sum())) > 0:
            worst = int(gap_um.argmax())
            point = ", ".join(f"{each:.5g}" for each in self.points_um[worst])
            raise DendrobayesError(
                f"{count:,} of {len(self):,} synapses lie over {self.within_um:g} µm from this cell. The farthest is "
                f"at ({point}), {gap_um[worst]:,.1f} µm away. Check that they have the cell's coordinates, in µm, and "
                "that none is on an axon that a stub replaces. Or raise within_um."
            )
        note = (
            f"{len(self):,} synapses were moved to the nearest membrane: the median one by {np.median(gap_um):.2f} µm, "
            f"and none by over {gap_um.max():.2f} µm."
        )
        return Located(section, x, [note])


def electrode(place: str, what: str) -> SynapseList:
    """At a place such as 'apic[36](0.5)'. Its events are changes of its current, in pA."""
    kinds = [Kind(Receptor.holding(Effect.CURRENT))]
    return SynapseList(Named.of(place, what), kinds, np.zeros(1, np.int64), np.ones(1))


class Recorded(NamedTuple):
    """A variable of one segment."""

    text: str  # as the user wrote it
    at: SynapseList  # an electrode there
    variable: str

    @classmethod
    def of(cls, text: object) -> Self:
        found = re.fullmatch(r"(.+\))\.([A-Za-z_][\w.]*(?:\[\d+\])?)\s*", text) if isinstance(text, str) else None
        if not found:
            raise DendrobayesError(
                f"record takes variables such as 'apic[36](0.5).v' or 'soma[0](0.5).cai' (got {text!r})."
            )
        # NEURON has two spellings, hh.m and m_hh.
        mechanism, _, name = found[2].rpartition(".")
        array, bracket, entry = name.partition("[")
        variable = f"{array}_{mechanism}{bracket}{entry}" if mechanism and not mechanism.endswith("_ion") else name
        return cls(found[0], electrode(found[1], "record"), variable)
