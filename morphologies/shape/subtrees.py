"""Two or more separate inputs on a cell of any kind: its subtrees, and a point on each.

The paper's rule, one site on each basal stem, gives a Purkinje cell one input and a cell without basal dendrites none.
"""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from morphologies.shape.morphology import DENDRITES, Morphology, Region
from morphologies.shape.sites import (
    MAX_SITES,
    NEAREST_UM,
    REACH_UM,
    Placement,
    Site,
    SiteOptions,
    default_distance,
    place,
    site_at,
)

# A subtree that holds more of the length than this is split, so that each modality can have its share.
LARGEST_SHARE = 0.75
# A basal tree with less of the dendritic length than this does not stand for the cell.
LEAST_BASAL_SHARE = 0.1
PAST_A_FORK_UM = 20.0
_REFUSAL = "This cell cannot be given two independent inputs"


@dataclass(frozen=True)
class Inputs:
    points: Placement
    subtrees: Placement


class _Forest:
    """The sections of some regions. Each belongs with its parent if that is of the same region."""

    def __init__(self, morphology: Morphology, regions: tuple[Region, ...]) -> None:
        sections = morphology.sections
        self.roots: list[int] = []
        self.children: list[list[int]] = [[] for _ in sections]
        for k, section in enumerate(sections):
            if section.region in regions:
                is_root = section.parent < 0 or sections[section.parent].region != section.region
                (self.roots if is_root else self.children[section.parent]).append(k)
        self.length_um, self.tip = morphology.end_um - morphology.start_um, list(range(len(sections)))
        for k in range(len(sections) - 1, -1, -1):
            self.length_um[k] += self.length_um[self.children[k]].sum()
            self.tip[k] = max([k, *(self.tip[child] for child in self.children[k])], key=morphology.end_um.__getitem__)

    def _daughters(self, k: int) -> list[int]:
        """Those of the first fork; none if there is no fork."""
        while len(self.children[k]) == 1:
            (k,) = self.children[k]
        return self.children[k]

    def balanced(self) -> list[int]:
        roots = list(self.roots)
        while roots:
            largest = max(roots, key=self.length_um.__getitem__)
            daughters = self._daughters(largest)
            if not daughters or self.length_um[largest] <= LARGEST_SHARE * self.length_um[roots].sum():
                break
            roots.remove(largest)
            roots += daughters
        return sorted(roots)


def _on_longest_branches(morphology: Morphology, tips: list[int], distance_um: float, least_um: float) -> list[Site]:
    """Branches that have not parted yet at that distance share one site."""
    ends = morphology.end_um
    paths = (morphology.path_to(tip) for tip in sorted(tips, key=ends.__getitem__))
    passing = dict.fromkeys(
        next(k for k in path if ends[k] >= distance_um)
        for path in paths
        if ends[path[-1]] >= max(distance_um, least_um)
    )
    return [site_at(morphology, k, distance_um) for k in passing if morphology.sections[k].region in DENDRITES]


def _points(morphology: Morphology, roots: list[int], tips: list[int], options: SiteOptions) -> Placement:
    notes: list[str] = []
    wanted_um = options.distance_um or default_distance(float(morphology.end_um[tips].max()), notes)
    distances, reaches = [wanted_um], [REACH_UM, 0.0] if options.reach_um is None else [options.reach_um]
    if not options.distance_um:
        # Else as near as the branches allow: past a late fork, or half way along the second longest.
        forks_um = np.sort(morphology.start_um[roots])
        distances += [*np.ceil(forks_um[forks_um >= wanted_um][:1] + PAST_A_FORK_UM).tolist()]
        second = sorted(range(len(tips)), key=lambda k: morphology.end_um[tips[k]])[-2]
        distances.append(round(float(morphology.start_um[roots[second]] + morphology.end_um[tips[second]]) / 2, 1))
    for distance_um in (each for each in distances if each >= NEAREST_UM):
        for least_um in reaches:
            if len(sites := _on_longest_branches(morphology, tips, distance_um, least_um)) > 1:
                if distance_um != wanted_um:
                    notes = [f"No two subtrees pass {wanted_um:g} µm apart, so the sites are at {distance_um:g} µm."]
                return Placement(tuple(sites[-MAX_SITES:]), distance_um, tuple(notes))
    raise DendrobayesError(
        f"{_REFUSAL}: no two of its subtrees pass {wanted_um:g} µm apart. Choose another --distance or --reach."
    )


def _within(morphology: Morphology, regions: tuple[Region, ...], options: SiteOptions) -> Inputs:
    forest, name = _Forest(morphology, regions), f"{regions[0]} " if len(regions) == 1 else ""
    if len(roots := forest.balanced()) < 2:
        raise DendrobayesError(
            f"{_REFUSAL}: it has {f'only one {name}dendrite, without a fork' if roots else f'no {name}dendrite'}."
        )
    notes = [f"The subtrees layout spreads synapses evenly along {len(roots)} whole {name}subtrees."]
    if roots != forest.roots:
        notes.append(
            f"One stem holds over {LARGEST_SHARE:.0%} of the {name}dendrite, so it is split at its first forks. Those "
            "subtrees share its trunk, which has no synapses."
        )
    subtrees = [Site(k, 0.0, whole_subtree=morphology.sections[k].region) for k in roots]
    if options.by_distance:
        points = _points(morphology, roots, [forest.tip[k] for k in roots], options)
    elif len((points := place(morphology, options)).sites) < 2:
        raise DendrobayesError("Two independent inputs need two sites. Name another.")
    return Inputs(points, Placement(tuple(subtrees), None, tuple(notes)))


def two_inputs(morphology: Morphology, options: SiteOptions) -> Inputs:
    """On the basal tree if that can take them, and else on all dendrites. The apical tree alone only if asked for."""
    if options.region == "apical":
        return _within(morphology, ("apical",), options)
    lengths = morphology.totals("length_um")
    why = "has no basal dendrite"
    if lengths["basal"]:
        why = f"has under {LEAST_BASAL_SHARE:.0%} of its dendrite in the basal tree"
    if lengths["basal"] > LEAST_BASAL_SHARE * (lengths["basal"] + lengths["apical"]):
        try:
            return _within(morphology, ("basal",), options)
        except DendrobayesError:
            if not lengths["apical"]:
                raise
            why = "has no room for two inputs on its basal tree"
    found = _within(morphology, DENDRITES, options)
    notes = (f"This cell {why}, so all its dendrites take input.", *found.points.notes)
    return Inputs(Placement(found.points.sites, found.points.distance_um, notes), found.subtrees)
