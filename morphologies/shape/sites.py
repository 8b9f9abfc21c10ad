"""Where the synapses go."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import read_toml
from dendrobayes_support.settings import Fraction, NonNegative, Positive, Seed, Settings
from morphologies.shape import naming
from morphologies.shape.morphology import DENDRITES, Morphology, Region
from reduced_model.compartments.roles import Role

DISTANCE_UM = 100.0
REACH_UM = 150.0
APICAL_BRANCHES = 7
PRIOR_BRANCHES = 2
MAX_SITES = 100
NEAREST_UM = 0.01
MAX_WIDE_SITES = 2000
Layout = Literal["points", "branches", "subtrees"]


class Stretch(NamedTuple):
    """What some sections have between two path distances."""

    name: str
    sections: tuple[int, ...]
    from_um: float = 0.0
    to_um: float = math.inf


@dataclass(frozen=True)
class Site:
    section: int
    x: float
    role: Role | None = None
    whole_subtree: Region | None = None  # spread over all of this region on `section` and beyond it
    over: Stretch | None = None  # or else over this, of which `section` is the first

    @property
    def is_spread(self) -> bool:
        return bool(self.whole_subtree or self.over)


class _Entry(Settings):
    section: str
    x: Fraction
    role: Role | None = None


class _SitesFile(Settings):
    format_version: Literal[1] = 1
    site: Annotated[list[_Entry], Field(min_length=1)]


class SiteOptions(Settings):
    distance_um: Positive | None = None
    site_draw: Seed = 0
    reach_um: NonNegative | None = None
    region: Literal["basal", "apical"] = "basal"
    sites: tuple[str, ...] = ()
    sites_file: Path | None = None
    prior: Literal["basal", "apical"] = "basal"
    prior_distance_um: Positive | None = None

    @property
    def by_distance(self) -> bool:
        return not (self.sites or self.sites_file)

    @model_validator(mode="after")
    def _one_way_to_place(self) -> Self:
        if not self.by_distance and (self.distance_um or self.reach_um or self.region != "basal"):
            raise ValueError("give either sites by name, or a distance, reach and region; not both")
        if self.site_draw and not self.by_distance:
            raise ValueError("site_draw chooses among branches, so it does not go with sites by name")
        if self.prior_distance_um and self.prior != "apical":
            raise ValueError("prior_distance_um needs prior = 'apical'")
        return self


@dataclass(frozen=True)
class Placement:
    sites: tuple[Site, ...]
    distance_um: float | None  # None for sites given by name
    notes: tuple[str, ...] = ()


def place(morphology: Morphology, options: SiteOptions) -> Placement:
    """By name, or as the paper measures a cell: on each basal stem. `subtrees.py` adapts that for two cues."""
    notes: list[str] = []
    distance = None
    if options.by_distance:
        distance = options.distance_um or default_distance(_reaches(morphology, options.region)[-1], notes)
        sites = at_distance(morphology, options, distance, notes)
    else:
        sites = named(morphology, options, notes)
    return with_prior(morphology, options, Placement(tuple(sites), distance, tuple(notes)), MAX_SITES)


def branches_to_draw(morphology: Morphology, options: SiteOptions, placement: Placement) -> list[Site]:
    """A site on every branch of these sites' regions that passes their distance, and any reach that was set."""
    if placement.distance_um is None:
        return []
    regions = sorted({morphology.sections[site.section].region for site in placement.sites})
    passing = (site for region in regions for site in crossings(morphology, region, placement.distance_um))
    onward_um = morphology.end_um[morphology.farthest_beyond]
    return [site for site in passing if onward_um[site.section] >= (options.reach_um or 0)]


def drawn(morphology: Morphology, options: SiteOptions, placement: Placement) -> Placement:
    """With as many sites, on the branches of the options' draw."""
    if not options.site_draw:
        return placement
    branches = branches_to_draw(morphology, options, placement)
    count = len(placement.sites)
    if len(branches) <= count:
        note = "These sites leave no other branch to choose, so --site-draw plays no part."
        return replace(placement, notes=(*placement.notes, note))
    chosen = np.sort(np.random.default_rng(options.site_draw).choice(len(branches), count, replace=False))
    note = f"Draw {options.site_draw} puts the {count} sites on a random choice of the {len(branches)} branches there."
    return replace(placement, sites=tuple(branches[k] for k in chosen), notes=(*placement.notes, note))


def with_prior(morphology: Morphology, options: SiteOptions, placement: Placement, most: int) -> Placement:
    """As drawn, with any apical sites for the prior, and at `most` so many in all."""
    placement = drawn(morphology, options, placement)
    sites = list(placement.sites)
    notes = list(placement.notes)
    if options.prior == "apical":
        sites += _apical_prior(morphology, options, notes)
    if len(sites) > most:
        raise DendrobayesError(
            f"{len(sites):,} sites are more than the limit of {most:,}. Raise --reach, or name sites."
        )
    return Placement(tuple(sites), placement.distance_um, tuple(notes))


def _reaches(morphology: Morphology, region: Region) -> list[float]:
    if not (reaches := morphology.reach_um(region)):
        other = "apical" if region == "basal" else "basal"
        raise DendrobayesError(f"This cell has no {region} dendrite. Use --region {other}.")
    return reaches


def _least_reach(morphology: Morphology, options: SiteOptions) -> float:
    """Unless set: 150 µm, or half the longest branch in a cell with none that long."""
    longest = _reaches(morphology, options.region)[-1]
    if options.reach_um is not None:
        return options.reach_um
    return REACH_UM if longest >= REACH_UM else longest / 2


def default_distance(longest_um: float, notes: list[str]) -> float:
    if longest_um >= REACH_UM:
        return DISTANCE_UM
    distance = float(f"{longest_um / 3:.2g}")
    notes.append(f"This cell is small, so the sites are at {distance:g} µm and not at {DISTANCE_UM:g} µm.")
    return distance


def at_distance(morphology: Morphology, options: SiteOptions, distance_um: float, notes: list[str]) -> list[Site]:
    """On the longest branch of each basal subtree that is long enough, or on the longest apical branches."""
    longest = _reaches(morphology, options.region)[-1]
    least = _least_reach(morphology, options)
    for name, value in (("distance", distance_um), ("reach", least)):
        if value > longest:
            raise DendrobayesError(
                f"A {name} of {value:g} µm is beyond every {options.region} branch: the longest reaches "
                f"{longest:.1f} µm. Choose a shorter one."
            )
    if distance_um < NEAREST_UM:
        raise DendrobayesError(f"A distance of {distance_um:g} µm is on the soma. Choose at least {NEAREST_UM} µm.")
    if options.reach_um is None and least != REACH_UM:
        notes.append(
            f"No {options.region} branch reaches {REACH_UM:g} µm, so those that reach {least:.0f} µm are used."
        )
    if options.region == "apical":
        return _apical(morphology, distance_um, least, APICAL_BRANCHES)
    tips = [tip for tip in morphology.farthest_tips("basal") if morphology.end_um[tip] >= least]
    passing = [
        next(k for k in morphology.path_to(tip) if morphology.end_um[k] >= distance_um)
        for tip in tips
        if morphology.end_um[tip] >= distance_um
    ]
    sites = [site_at(morphology, k, distance_um) for k in passing if morphology.sections[k].region == "basal"]
    if not sites:
        raise DendrobayesError(f"No long basal branch is basal at {distance_um:g} µm. Choose another distance.")
    if short := [reach for reach in morphology.reach_um("basal") if distance_um <= reach < least]:
        notes.append(
            f"{len(short)} basal subtrees pass {distance_um:g} µm but were left out by --reach {least:g}, "
            f"so the sites number {len(sites)}. With --reach {int(short[0])} all are used."
        )
    if len(sites) < len(tips):
        notes.append(
            f"{len(tips) - len(sites)} of {len(tips)} basal subtrees have no basal point at {distance_um:g} µm."
        )
    return sites


def site_at(morphology: Morphology, section: int, distance_um: float, role: Role | None = None) -> Site:
    x = (distance_um - morphology.start_um[section]) / morphology.sections[section].length_um
    return Site(section, float(min(x, 1.0)), role)


def crossings(morphology: Morphology, region: Region, distance_um: float, role: Role | None = None) -> list[Site]:
    """A fork at that very distance gets one site, on the branch that leads to it."""
    before_um = distance_um - NEAREST_UM / 2
    crossing = np.flatnonzero((morphology.start_um < before_um) & (before_um <= morphology.end_um)).tolist()
    return [site_at(morphology, k, distance_um, role) for k in crossing if morphology.sections[k].region == region]


def _apical(
    morphology: Morphology, distance_um: float, least_um: float, count: int, role: Role | None = None
) -> list[Site]:
    """On the `count` branches that go on farthest."""
    onward_um = morphology.end_um[morphology.farthest_beyond]
    sites = [site for site in crossings(morphology, "apical", distance_um, role) if onward_um[site.section] >= least_um]
    if not sites:
        raise DendrobayesError(f"No apical branch passes {distance_um:g} µm. Choose a shorter distance.")
    return sorted(sites, key=lambda site: onward_um[site.section])[-count:]


def _apical_prior(morphology: Morphology, options: SiteOptions, notes: list[str]) -> list[Site]:
    if not (reaches := morphology.reach_um("apical")):
        notes.append("This cell has no apical tree, so the prior stays on a basal site.")
        return []
    return _apical(morphology, options.prior_distance_um or 0.6 * reaches[-1], 0.0, PRIOR_BRANCHES, "prior")


def _parse(text: str) -> _Entry:
    if not (match := re.fullmatch(r"\s*(.+)\(([^()]+)\)\s*(?:=\s*(\w+))?\s*", text)):
        raise DendrobayesError(f"The site {text!r} is not of the form dend[3](0.5) or dend[3](0.5)=visual.")
    return _Entry.parse(dict(zip(("section", "x", "role"), match.groups(), strict=True)), f"Site {text!r}")


def _read(path: Path) -> list[_Entry]:
    return _SitesFile.parse(read_toml(path), str(path)).site


def sites_in_file(path: Path) -> list[str]:
    """As --site takes them."""
    return [f"{each.section}({each.x!r})" + (f"={each.role}" if each.role else "") for each in _read(path)]


def named(morphology: Morphology, options: SiteOptions, notes: list[str]) -> list[Site]:
    entries = [_parse(text) for text in options.sites]
    if options.sites_file:
        entries += _read(options.sites_file)
    sites = []
    for entry in entries:
        k, x = naming.locate(morphology, entry.section, entry.x)
        if morphology.sections[k].region not in DENDRITES or morphology.distance_um(k, x) < NEAREST_UM:
            raise DendrobayesError(
                f"The site {entry.section}({entry.x:g}) is on the soma or axon. Put it on a dendrite."
            )
        sites.append(Site(k, x, entry.role))
    notes += naming.doubts(morphology, [naming.Address(entry.section, entry.x) for entry in entries])
    return sites


def where_note(morphology: Morphology, sites: Sequence[Site]) -> str:
    """For a model, whose regions we can only infer."""

    def spelt(site: Site) -> str:
        address = naming.address(morphology, site.section, site.x)
        if site.over:
            return f"the {site.over.name}"
        return address.name if site.whole_subtree else str(address)

    shown = ", ".join(map(spelt, sites[:12])) + (f" and {len(sites) - 12} more" if len(sites) > 12 else "")
    guessed = [spelt(site) for site in sites if morphology.sections[site.section].guessed]
    doubt = f" That {', '.join(guessed[:6])} is basal is a guess; --label corrects it." if guessed else ""
    return f"The sites are on {shown}.{doubt}"
