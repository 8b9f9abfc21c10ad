"""Where a synapse on any segment of the full cell goes in a reduction that was fitted for synapses anywhere."""

from collections import Counter, defaultdict
from functools import cached_property
from itertools import pairwise, product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.records import plain
from dendrobayes_support.settings import Fraction, NonNegative, Positive, Settings
from morphologies.shape.import3d import Import3dNames
from morphologies.shape.morphology import Morphology, Region, Section
from morphologies.shape.naming import named_stretches
from reduced_model.compartments.arriving import Kind, SynapseList
from reduced_model.compartments.circuit import Contacts
from reduced_model.compartments.synapses import Effect

Index = Annotated[int, Field(ge=0)]
_CLOSEST_RISE = 0.99  # of the decay, since the formula for two exponentials has no value where they are equal


class SectionRecord(Settings):
    """A section of the full cell."""

    name: str
    full_name: str
    region: Region
    parent: Annotated[int, Field(ge=-1)]
    parent_x: Fraction
    segments: Annotated[int, Field(ge=1)]
    flipped: bool
    cylinders: bool
    points_um: Annotated[tuple[tuple[float, float, float, float], ...], Field(min_length=2)]

    @classmethod
    def of(cls, section: Section) -> Self:
        kept = {name: getattr(section, name) for name in cls.model_fields}
        return cls.model_validate(plain(kept | {"points_um": section.points_um.round(4)}))

    def section(self) -> Section:
        kept = self.model_dump(exclude={"segments", "points_um"})
        return Section(points_um=np.array(self.points_um), fixed_segments=self.segments, **kept)


class SegmentRecord(Settings):
    """A weak synapse on this segment acts as one on each of two compartments, with these shares of its strength.

    A strong one also moves the potential of its own thin branch, and so loses driving force. Merged with others, that
    branch moves less. `lost_GOhm` is the input impedance that the compartments lack, at each of the map's `times_ms`.
    """

    compartments: tuple[Index, Index]
    gains: tuple[NonNegative, NonNegative]
    lost_GOhm: tuple[NonNegative, ...]


class SegmentMap(Settings):
    sections: tuple[SectionRecord, ...]
    import3d: dict[str, Any] | None  # the names that NEURON's Import3d gives to the same places
    times_ms: tuple[Positive, ...]  # the decays of the exponentials for which impedances are given
    segments: tuple[SegmentRecord, ...]  # section by section, and away from the soma

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.segments) != sum(each.segments for each in self.sections):
            raise ValueError("segments needs an entry for each segment of sections")
        if {len(each.lost_GOhm) for each in self.segments} != {len(self.times_ms)}:
            raise ValueError("each lost_GOhm needs a value for each of times_ms")
        return self

    @cached_property
    def morphology(self) -> Morphology:
        import3d = Import3dNames.from_plain(self.import3d) if self.import3d else None
        return Morphology(tuple(each.section() for each in self.sections), import3d=import3d)

    def by_name(self) -> dict[str, list[tuple[float, float, int]]]:
        """For each name that users know, in order: from which position to which it is which segment."""
        morphology = self.morphology
        full_names = Counter(each.full_name for each in morphology.sections)
        found = defaultdict(list)
        for k, section in enumerate(morphology.sections):
            edges = np.linspace(0, 1, section.segments + 1).tolist()
            is_known_in_full = section.full_name not in ("", section.name) and full_names[section.full_name] == 1
            for stretch, (own, span) in product(named_stretches(morphology, k), enumerate(pairwise(edges))):
                start, stop = max(span[0], stretch.start), min(span[1], stretch.stop)
                if start < stop:
                    low, high = sorted(round(section.outwards(stretch.import3d_x(each)), 12) for each in (start, stop))
                    for name in [str(stretch.name), *[section.full_name] * is_known_in_full]:
                        found[name].append((low, high, int(morphology.first_segment[k]) + own))
        return {name: sorted(own) for name, own in found.items()}

    @cached_property
    def _columns(self) -> list[Any]:
        return [np.array([getattr(each, name) for each in self.segments]) for name in SegmentRecord.model_fields]

    def _saturation_per_nS(self, kind: Kind) -> FloatArray:
        """By segment: the share of an event's charge that its own potential takes away, to first order in its peak.

        That is the lost impedance, weighed by the autocorrelation of the event's conductance. NMDA gains by its own
        potential, which no gain can stand for.
        """
        lost_GOhm = self._columns[2]
        if kind.magnesium_mM or kind.receptor.effect == Effect.CURRENT:
            return np.zeros(len(lost_GOhm))
        decay_ms = kind.receptor.decay_ms
        rise_ms = min(kind.receptor.rise_ms, _CLOSEST_RISE * decay_ms)
        peak_ms = np.log(decay_ms / rise_ms) * rise_ms * decay_ms / (decay_ms - rise_ms)
        height = np.exp(-peak_ms / decay_ms) - np.exp(-peak_ms / rise_ms)
        logs = np.log(self.times_ms)
        slow_GOhm, fast_GOhm = (
            lost_GOhm @ [np.interp(np.log(each), logs, unit) for unit in np.eye(len(logs))]
            for each in (decay_ms, rise_ms)
        )
        return (decay_ms * slow_GOhm - rise_ms * fast_GOhm).clip(0) / (2 * height * (decay_ms + rise_ms))

    def placed(self, listed: SynapseList, segments: IntArray) -> tuple[IntArray, FloatArray]:
        """The compartments and the gains [place, 2] of a list whose places lie on these segments."""
        compartments, gains, _ = self._columns
        per_nS = np.array([self._saturation_per_nS(each) for each in listed.kinds])[listed.kind, segments]
        return compartments[segments], gains[segments] / (1 + per_nS * listed.peak)[:, None]

    def spread(self, contacts: Contacts, segments: IntArray) -> Contacts:
        """For contacts on these segments, each too weak to saturate by itself. The new ones' nodes are compartments."""
        compartments, gains, _ = self._columns
        shares = np.zeros((contacts.site.max() + 1, compartments.max() + 1))
        np.add.at(shares, (contacts.site[:, None], compartments[segments]), contacts.share[:, None] * gains[segments])
        site, compartment = np.nonzero(shares)
        return Contacts(site, compartment, shares[site, compartment])
