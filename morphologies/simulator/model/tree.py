"""The shape of a model's cell, read without changing it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.shape.morphology import Morphology, Section
from morphologies.shape.regions import Hint, decide, soma_doubts
from morphologies.simulator.model.labels import full_name, said_of, short_name, unique
from morphologies.simulator.model.somata import ChosenSoma

_LEAST_UM = 1e-4
_FAN = np.pi / 3  # between the outermost branches of a fork without 3-D points


class _Link(NamedTuple):
    """How a section hangs on the way to the soma, in NEURON's positions."""

    host: Any
    host_x: float
    own_x: float


def _links(soma: ChosenSoma, hints: Mapping[Any, Hint | None], notes: list[str]) -> dict[Any, _Link]:
    """NEURON's root may be a dendrite or the axon, so links between it and the soma are turned round."""
    links = {
        part: _Link(link and link.sec, link.x if link else 0.0, part.orientation() if link else 0.0)
        for part in soma.section.wholetree()
        for link in [part.parentseg()]
    }
    line = [soma.section]
    while links[line[-1]].host is not None:
        line.append(links[line[-1]].host)
    line = line[max(k for k, part in enumerate(line) if hints[part] == "soma") :]
    turned = {line[0]: _Link(None, 0.0, 0.0)} if len(line) > 1 else {}
    for near in line[:-1]:
        far, far_x, near_x = links[near]
        if far in soma.apart and far_x not in (0, 1):
            # A cell body has next to no axial resistance, and the guard measures what this changes.
            notes.append(
                f"The way to the soma leaves {short_name(far)} at {far_x:g}. Distances and the frozen cable take it to "
                f"leave at {round(far_x)}."
            )
            far_x = round(far_x)
        if far_x not in (0, 1):
            raise DendrobayesError(
                f"The soma hangs on the middle of {far.name()}, so that section runs both to and from it. "
                "Connect them at an end."
            )
        turned[far] = _Link(near, near_x, far_x)
    links |= turned
    for part, link in links.items():
        # What hangs on a branch's first point is that branch's sibling.
        while link.host is not None and links[link.host].host is not None and link.host_x == links[link.host].own_x:
            link = links[link.host]._replace(own_x=link.own_x)
        links[part] = link
    return links


def _points(part: Any, flipped: bool, heading: float) -> FloatArray:
    """From the end that points to the soma. Without 3-D points, a straight line of the segments' cylinders."""
    if _has_points(part):
        points = np.array([[part.x3d(i), part.y3d(i), part.z3d(i), part.diam3d(i)] for i in range(part.n3d())])
        # NEURON lists them from the end by which the section is attached.
        return points[::-1] if flipped != bool(part.orientation()) else points
    along = np.repeat(np.linspace(0, max(part.L, _LEAST_UM), part.nseg + 1), 2)[1:-1]
    diameters = np.repeat([segment.diam for segment in part], 2)[:: -1 if flipped else 1]
    return np.column_stack([along * np.cos(heading), along * np.sin(heading), 0 * along, diameters])


def _has_points(part: Any) -> bool:
    return part.n3d() > 1 and part.L > _LEAST_UM


def _parents_first(links: Mapping[Any, _Link]) -> dict[Any, list[Any]]:
    """Each section with its children, depth first."""
    children: dict[Any, list[Any]] = {part: [] for part in (None, *links)}
    order = {child: k for part in links for k, child in enumerate(part.children())}
    for part in sorted(links, key=lambda part: order.get(part, -1)):
        children[links[part].host].append(part)
    found = {}
    waiting = children[None][:1]
    while waiting:
        part = waiting.pop()
        found[part] = children[part]
        waiting += children[part]
    return found


def describe(
    soma: ChosenSoma, hints: Mapping[Any, Hint | None], notes: list[str]
) -> tuple[list[Any], tuple[Section, ...]]:
    """The cell's sections in NEURON and as we hold them, parents first."""
    hints = {**hints, **dict.fromkeys(soma.apart)}
    links = _links(soma, hints, notes)
    children = _parents_first(links)
    parts = list(children)
    index = {part: k for k, part in enumerate(parts)}
    regions = decide([index.get(links[part].host, -1) for part in parts], [hints[part] for part in parts])
    for of_one, of_several, decided in (
        ("carries apical dendrite and so is apical", "carry apical dendrite and so are apical", regions.carry_apical),
        ("leads only to axon and so is axon", "lead only to axon and so are axon", regions.lead_to_axon),
    ):
        if decided:
            notes.append(said_of([short_name(parts[k]) for k in decided], of_one, of_several))
            hints = {**hints, **{parts[k]: regions.region[k] for k in decided}}
    sections = list[Section]()
    thin = Counter[str]()
    headings = {parts[0]: 0.0}
    for part, region, guessed in zip(parts, regions.region, regions.guessed, strict=True):
        heading = headings[part]
        host, host_x, own_x = links[part]
        parent = None if host is None else sections[index[host]]
        points = _points(part, bool(own_x), heading)
        parent_x = parent.outwards(host_x) if parent else 1.0
        if parent and (parent.region != "soma" or parent.cylinders or not _has_points(part)):
            points[:, :3] += parent.at(parent_x)[:3] - points[0, :3]
        if points[:, 3].min() < _LEAST_UM or part.L < _LEAST_UM:
            thin[short_name(part)] += 1
            points[:, 3] = np.maximum(points[:, 3], _LEAST_UM)
        sections.append(
            Section(
                "",
                region,
                points,
                index.get(host, -1),
                parent_x,
                part.nseg,
                bool(own_x),
                not _has_points(part),
                guessed,
                full_name(part),
                soma.is_wanted and part == soma.section,
            )
        )
        count = len(children[part])
        fan = 2 * np.pi * (1 - 1 / max(count, 1)) if region == "soma" else _FAN * (count > 1)
        headings.update(zip(children[part], heading + np.linspace(-fan / 2, fan / 2, count), strict=True))
    names = unique([short_name(part) for part in parts])
    named = tuple(replace(section, name=name) for section, name in zip(sections, names, strict=True))
    notes += _doubts(named, [hints[part] for part in parts], len(hints) - len(parts), list(thin))
    return parts, named


def _doubts(sections: Sequence[Section], hints: Sequence[Hint | None], apart: int, thin: Sequence[str]) -> list[str]:
    notes = []
    somatic = [each for each in sections if each.region == "soma"]
    if len(somatic) > 1 and not any(each.is_recorded for each in somatic):
        notes.append(
            f"The soma has {len(somatic)} sections, and is recorded in the middle of the largest, "
            f"{sections[Morphology(tuple(sections)).soma].name}. --soma NAME chooses another."
        )
    if apart:
        noun, verb = ("section", "is") if apart == 1 else ("sections", "are")
        notes.append(f"{apart} {noun} {verb} not connected to the soma, and {verb} no part of these areas and lengths.")
    if thin:
        fault = "no length, or a diameter of zero somewhere"
        notes.append(said_of(thin, f"has {fault}", f"have {fault}"))
    if unnamed := [each for each, hint in zip(sections, hints, strict=True) if hint is None]:
        stems = [each.name for each in unnamed if each.guessed and not sections[each.parent].guessed]
        guess = f" The subtrees from {', '.join(stems[:8])} were guessed to be basal." if stems else ""
        names = [each.name for each in unnamed]
        said = said_of(names, "names no region and takes its parent's", "name no region and take their parent's")
        notes.append(f"{said}{guess} Set regions with --label 'PATTERN=REGION'.")
    if all(each.region != "apical" for each in sections):
        notes.append(
            "Nothing is named or listed as apical, so every dendrite is treated as basal. --label changes that."
        )
    return notes + soma_doubts(sections)
