"""The one rule for sites wherever two cues need inputs of their own: a cell's subtrees, and a point on each.

The paper's rule, one site on each basal stem, gives a Purkinje cell one input and a cell without basal dendrites none.
On a pyramidal cell the two rules agree.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from dendrobayes_support.errors import DendrobayesError, NoMeaningError
from morphologies.shape.morphology import DENDRITES, Morphology, Region
from morphologies.shape.sites import (
    MAX_SITES,
    MAX_WIDE_SITES,
    NEAREST_UM,
    REACH_UM,
    Layout,
    Placement,
    Site,
    SiteOptions,
    at_distance,
    crossings,
    default_distance,
    drawn,
    named,
    place,
    site_at,
    with_prior,
)

# A subtree that holds more of the length than this is split, so that each modality can have its share.
LARGEST_SHARE = 0.75
# A basal tree with less of the dendritic length than this does not stand for the cell.
LEAST_BASAL_SHARE = 0.1
PAST_A_FORK_UM = 20.0
# On a single dendrite, the second site lies at this share of the first one's distance.
_SECOND_SITE = 0.9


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
        self.length_um = morphology.end_um - morphology.start_um
        self.tip = list(range(len(sections)))
        for k in range(len(sections) - 1, -1, -1):
            self.length_um[k] += self.length_um[self.children[k]].sum()
            # Of two equally long branches the later one counts, as in the paper's rule.
            tips = (self.tip[child] for child in reversed(self.children[k]))
            self.tip[k] = max([k, *tips], key=morphology.end_um.__getitem__)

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


class _Subtrees:
    """Those of some regions that take input."""

    def __init__(self, morphology: Morphology, regions: tuple[Region, ...], options: SiteOptions) -> None:
        forest = _Forest(morphology, regions)
        self.morphology = morphology
        self.regions = regions
        self.options = options
        self.name = f"{regions[0]} " if len(regions) == 1 else ""
        self.roots = forest.balanced()
        self.is_split = self.roots != forest.roots
        self.tips = [forest.tip[k] for k in self.roots]
        self.longest_um = float(morphology.end_um[self.tips].max(initial=0))

    def at(self, distance_um: float) -> list[Site]:
        """On each subtree's longest branch. Short subtrees count only if the long ones give fewer than two sites."""
        if self.regions == ("apical",):
            with contextlib.suppress(DendrobayesError):
                return at_distance(self.morphology, self.options, distance_um, [])
            return []
        reaches_um = [REACH_UM, 0.0] if self.options.reach_um is None else [self.options.reach_um]
        choices = [self._on_longest_branches(distance_um, least_um) for least_um in reaches_um]
        return next((sites for sites in choices if len(sites) > 1), choices[-1])[-MAX_SITES:]

    def _on_longest_branches(self, distance_um: float, least_um: float) -> list[Site]:
        """Branches that have not parted yet at that distance share one site."""
        morphology = self.morphology
        ends = morphology.end_um
        paths = (morphology.path_to(tip) for tip in sorted(self.tips, key=ends.__getitem__))
        passing = dict.fromkeys(
            next(k for k in path if ends[k] >= distance_um)
            for path in paths
            if ends[path[-1]] >= max(distance_um, least_um)
        )
        return [site_at(morphology, k, distance_um) for k in passing if morphology.sections[k].region in DENDRITES]

    def _other_distances(self, wanted_um: float) -> list[float]:
        """As near as the branches allow: past a late fork, or half way along the second longest."""
        if len(self.roots) < 2:
            return []
        start_um = self.morphology.start_um[self.roots]
        end_um = self.morphology.end_um[self.tips]
        past_fork_um = np.ceil(np.sort(start_um[start_um >= wanted_um])[:1] + PAST_A_FORK_UM)
        second = np.argsort(end_um, kind="stable")[-2]
        return [*past_fork_um.tolist(), round(float(start_um[second] + end_um[second]) / 2, 1)]

    def apart(self) -> Placement | None:
        """Two or more sites on branches of their own, at a distance of our choice."""
        notes: list[str] = []
        wanted_um = default_distance(self.longest_um, notes)
        for distance_um in (wanted_um, *self._other_distances(wanted_um)):
            if distance_um >= NEAREST_UM and len(sites := self.at(distance_um)) > 1:
                if distance_um != wanted_um:
                    notes = [f"No two subtrees pass {wanted_um:g} µm apart, so the sites are at {distance_um:g} µm."]
                return Placement(tuple(sites), distance_um, tuple(notes))
        return None

    def _passing(self, distance_um: float) -> list[Site]:
        for name, value in (("distance", distance_um), ("reach", self.options.reach_um or 0.0)):
            if value > self.longest_um:
                raise DendrobayesError(
                    f"A {name} of {value:g} µm is beyond every {self.name}branch: the longest reaches "
                    f"{self.longest_um:.1f} µm. Choose a shorter one."
                )
        if distance_um < NEAREST_UM:
            raise DendrobayesError(f"A distance of {distance_um:g} µm is on the soma. Choose at least {NEAREST_UM} µm.")
        if not (sites := self.at(distance_um)):
            raise DendrobayesError(f"No long {self.name}branch is dendrite at {distance_um:g} µm. Choose another.")
        return sites

    def points(self) -> Placement:
        options = self.options
        notes: list[str] = []
        if not options.by_distance:
            sites = named(self.morphology, options, notes)
            return Placement(tuple(sites), None, tuple(notes))
        if options.distance_um:
            return Placement(tuple(self._passing(options.distance_um)), options.distance_um)
        if found := self.apart():
            return found
        distance_um = default_distance(self.longest_um, notes)
        (site,) = self._passing(distance_um)
        nearer_um = _SECOND_SITE * distance_um
        section = next(k for k in self.morphology.path_to(site.section) if self.morphology.end_um[k] >= nearer_um)
        if self.morphology.sections[section].region not in DENDRITES:
            return Placement((site,), distance_um, tuple(notes))
        notes.append(
            f"There is only one branch, so both cues have a site on it, at {nearer_um:g} and {distance_um:g} µm."
        )
        return Placement((site_at(self.morphology, section, nearer_um), site), distance_um, tuple(notes))

    def whole(self) -> Placement:
        sites = [Site(k, 0.0, whole_subtree=self.morphology.sections[k].region) for k in self.roots]
        if len(sites) == 1:
            note = f"The subtrees layout spreads both cues' synapses evenly along the one {self.name}dendrite."
            return Placement((sites[0], sites[0]), None, (note,))
        notes = [f"The subtrees layout spreads synapses evenly along {len(sites)} whole {self.name}subtrees."]
        if self.is_split:
            notes.append(
                f"One stem holds over {LARGEST_SHARE:.0%} of the {self.name}dendrite, so it is split at its first "
                "forks. Those subtrees share its trunk, which has no synapses."
            )
        return Placement(tuple(sites), None, tuple(notes))


def _chosen(morphology: Morphology, options: SiteOptions) -> tuple[_Subtrees, list[str]]:
    """The basal tree if it can take two inputs, and else all dendrites. The apical tree alone only if asked for."""
    lengths = morphology.totals("length_um")
    if not lengths["basal"] + lengths["apical"]:
        raise DendrobayesError("This cell cannot be given any input: it has no dendrite.")
    if options.region == "apical":
        if not lengths["apical"]:
            raise DendrobayesError("This cell has no apical dendrite. Use --region basal.")
        return _Subtrees(morphology, ("apical",), options), []
    basal = _Subtrees(morphology, ("basal",), options)
    if not lengths["basal"]:
        why = "has no basal dendrite"
    elif lengths["basal"] <= LEAST_BASAL_SHARE * (lengths["basal"] + lengths["apical"]):
        why = f"has under {LEAST_BASAL_SHARE:.0%} of its dendrite in the basal tree"
    elif lengths["apical"] and not _Subtrees(morphology, ("basal",), SiteOptions()).apart():
        why = "has no room for two inputs on its basal tree"
    else:
        return basal, []
    return _Subtrees(morphology, DENDRITES, options), [f"This cell {why}, so all its dendrites take input."]


def _points(morphology: Morphology, options: SiteOptions) -> Placement:
    subtrees, notes = _chosen(morphology, options)
    found = subtrees.points()
    with contextlib.suppress(DendrobayesError):
        papers = place(morphology, options.model_copy(update={"prior": "basal", "site_draw": 0}))
        if papers.sites == found.sites:
            found = papers  # Its notes count the stems that were left out.
    notes = [*notes, *found.notes] if options.by_distance else list(found.notes)
    if len(found.sites) == 1:
        notes.append("There is only one site, so both cues share it. Another --distance or --site gives each its own.")
    return replace(found, notes=tuple(notes))


def _on_every_branch(morphology: Morphology, options: SiteOptions) -> Placement:
    subtrees, notes = _chosen(morphology, options)
    distance_um = options.distance_um or subtrees.points().distance_um
    assert distance_um
    sites = [site for region in subtrees.regions for site in crossings(morphology, region, distance_um)]
    if distance_um < NEAREST_UM or not sites:
        raise DendrobayesError(
            f"No {subtrees.name}branch passes {distance_um:g} µm: the longest reaches {subtrees.longest_um:.1f} µm. "
            "Choose another distance."
        )
    notes.append(f"There is a site on each of the {len(sites)} {subtrees.name}branches that pass {distance_um:g} µm.")
    return Placement(tuple(sites), distance_um, tuple(notes))


def _over_subtrees(morphology: Morphology, options: SiteOptions) -> Placement:
    subtrees, notes = _chosen(morphology, options)
    found = subtrees.whole()
    return replace(found, notes=(*notes, *found.notes))


def place_cues(morphology: Morphology, options: SiteOptions, layout: Layout = "points") -> Placement:
    """A point on each subtree, a point on every branch that passes the distance, or each subtree whole."""
    if layout == "points":
        return with_prior(morphology, options, _points(morphology, options), MAX_SITES)
    if not options.by_distance:
        raise NoMeaningError(f"The {layout} layout places its own sites. Drop --layout, or the sites that you named.")
    found = _over_subtrees(morphology, options) if layout == "subtrees" else _on_every_branch(morphology, options)
    return with_prior(morphology, options, found, MAX_WIDE_SITES)


def place_on_stems(morphology: Morphology, options: SiteOptions, layout: Layout) -> Placement:
    """Each layout by the paper's rule. Networks were trained so by `reduce`'s models, and by releases before 0.3."""
    if layout == "points":
        return place(morphology, options)
    if layout == "subtrees":
        stems = sorted(morphology.path_to(tip)[0] for tip in morphology.farthest_tips(options.region))
        found = Placement(tuple(Site(stem, 0.0, whole_subtree=options.region) for stem in stems), None)
    else:
        distance_um = options.distance_um or default_distance(max(morphology.reach_um(options.region), default=0), [])
        found = Placement(tuple(crossings(morphology, options.region, distance_um)), distance_um)
    return with_prior(morphology, options, found, MAX_WIDE_SITES)


def place_to_reduce(morphology: Morphology, options: SiteOptions) -> Placement:
    """By the paper's rule wherever it has a region to work on, since scripts rely on a model's number of sites."""
    if options.by_distance and not morphology.reach_um(options.region):
        return place_cues(morphology, options)
    found = place(morphology, options)
    with contextlib.suppress(DendrobayesError):
        if len(for_cues := place_cues(morphology, options).sites) != len(found.sites):
            note = (
                f"The sites follow the paper's rule, and number {len(found.sites)}. 'validate' and 'task' adapt it to "
                f"two cues, and use {len(for_cues)} on this cell. --site puts a model's sites where theirs are."
            )
            return replace(found, notes=(*found.notes, note))
    return found


def two_inputs(morphology: Morphology, options: SiteOptions) -> Inputs:
    """For a quick run, which has both layouts."""
    return Inputs(place_cues(morphology, options), _over_subtrees(morphology, options))


def sweep_sites(morphology: Morphology, options: SiteOptions) -> dict[float, list[Site]]:
    """The paper's sweep over 20, 40, … 160 µm, with smaller steps in a cell that is too small for it."""
    subtrees = _chosen(morphology, options)[0]
    step_um = 20.0 if subtrees.longest_um >= 160 else float(f"{subtrees.longest_um / 9:.2g}")
    distances_um = (step_um * np.arange(1, 9)).round(6).tolist()
    # A distance at which every branch is of another region has no sites, and is no part of the sweep.
    placed = (Placement(tuple(subtrees.at(distance_um)), distance_um) for distance_um in distances_um)
    by_distance = zip(distances_um, (drawn(morphology, options, each).sites for each in placed), strict=True)
    return {distance_um: list(sites) for distance_um, sites in by_distance if sites}
