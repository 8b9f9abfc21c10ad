"""The apical tree as trunk, obliques and tuft.

The rule needs only path distances, so it also holds for a model without coordinates. It looks for no fork: one cell's
trunk forks near the soma, and another's never.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import NEAREST_UM, Site, Stretch, crossings

# The tree's reach is the distance that holds this share of its length, so that one long twig does not set it.
REACH_SHARE = 0.95
# As shares of the reach: how far a branch has to go on to be a limb of the trunk, and where the tuft starts.
LIMB_SHARE = 0.85
TUFT_SHARE = 0.6


def _reach_um(start_um: np.ndarray, end_um: np.ndarray) -> float:
    edges_um = np.unique([start_um, end_um])
    branches = np.searchsorted(np.sort(start_um), edges_um, "right") - np.searchsorted(
        np.sort(end_um), edges_um, "right"
    )
    within_um = np.append(0, (branches[:-1] * np.diff(edges_um)).cumsum())
    return float(np.interp(REACH_SHARE * within_um[-1], within_um, edges_um))


@dataclass(frozen=True, eq=False)
class ApicalTree:
    morphology: Morphology
    whole: Stretch
    trunk: Stretch  # the limbs, up to the tuft
    obliques: Stretch  # the other branches that start before the tuft, whole. A cell may have none
    tuft: Stretch

    @classmethod
    def of(cls, morphology: Morphology) -> Self | None:
        """None for a cell without one."""
        apical = [k for k, section in enumerate(morphology.sections) if section.region == "apical"]
        start_um = morphology.start_um
        end_um = morphology.end_um
        if (end_um - start_um)[apical].sum() < NEAREST_UM:
            return None
        reach_um = _reach_um(start_um[apical], end_um[apical])
        tuft_um = TUFT_SHARE * reach_um
        onward_um = np.zeros(len(end_um))  # unlike the morphology's own, not along an axon that a dendrite carries
        onward_um[apical] = end_um[apical]
        for k in reversed(apical):
            parent = morphology.sections[k].parent
            onward_um[parent] = max(onward_um[parent], onward_um[k])
        is_limb = onward_um >= LIMB_SHARE * reach_um
        obliques: dict[int, None] = {}
        for k in apical:
            if not is_limb[k] and (start_um[k] < tuft_um or morphology.sections[k].parent in obliques):
                obliques[k] = None
        others = [k for k in apical if k not in obliques]
        return cls(
            morphology,
            Stretch("apical tree", tuple(apical)),
            Stretch("trunk", tuple(k for k in others if start_um[k] < tuft_um), to_um=tuft_um),
            Stretch("obliques", tuple(obliques)),
            Stretch("tuft", tuple(k for k in others if end_um[k] > tuft_um), from_um=tuft_um),
        )

    @property
    def tuft_um(self) -> float:
        """Where the trunk ends and the tuft starts."""
        return self.tuft.from_um

    def on_the_trunk(self, distance_um: float) -> list[Site]:
        """A site on each of its limbs at that distance."""
        passing = crossings(self.morphology, "apical", distance_um) if distance_um <= self.tuft_um else []
        return [site for site in passing if site.section in self.trunk.sections]
