"""Which region each of a model's sections belongs to: by the user's labels, by its own lists, and by its names."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from neuron import h, nrn

from morphologies.shape.labels import Labels
from morphologies.shape.morphology import Region
from morphologies.shape.naming import UNNAMED, without_addresses
from morphologies.shape.regions import Hint, region_of_list, region_of_name
from morphologies.simulator.interpreter import all_sections


def full_name(part: Any) -> str:
    return without_addresses(part.name())


def short_name(part: Any) -> str:
    return full_name(part).rpartition(".")[2]


def unique(names: Sequence[str]) -> list[str]:
    """A name that came before gets its place in the list, as in dend#2."""
    taken = set(names)
    seen = set()
    found = []
    for k, name in enumerate(names):
        own = name
        while name in seen and own in taken:
            own += f"#{k}"
        seen.add(name)
        found.append(own)
    return found


def _members(holder: Any) -> Iterator[tuple[str, Any]]:
    """Those with a name that could be a region's."""
    if isinstance(holder, Mapping):
        yield from ((name, each) for name, each in list(holder.items()) if isinstance(name, str))
    elif holder is not None:
        names = dir(holder)
        if hasattr(holder, "hname"):  # hoc lists only public members, and gives the others when asked.
            names += ["somatic", "basal", "apical", "axonal", "myelinated"]
        yield from ((name, getattr(holder, name, None)) for name in set(names) if region_of_list(name))


def _listed(namespaces: Sequence[Any]) -> dict[Any, set[Hint]]:
    owners = {repr(part.cell()): part.cell() for part in all_sections()}
    found: dict[Any, set[Hint]] = defaultdict(set)
    # A script may keep its cell in a variable, and the cell its sections in attributes.
    held = [
        each for space in namespaces if isinstance(space, Mapping) for each in space.values() if hasattr(each, "soma")
    ]
    for holder in (h, *namespaces, *held, *owners.values()):
        for name, member in _members(holder):
            if isinstance(member, nrn.Section) and short_name(member) == UNNAMED:
                member = [member]
            if isinstance(member, h.SectionList | list | tuple) and (hint := region_of_list(name)):
                for part in member:
                    if isinstance(part, nrn.Section):
                        found[part].add(hint)
    return found


def hints(namespaces: Sequence[Any], notes: list[str]) -> dict[Any, Hint | None]:
    """For every section in NEURON, by the model's own lists and names."""
    found = dict[Any, Hint | None]()
    listed = _listed(namespaces)
    overruled = []
    for part in all_sections():
        named = region_of_name(short_name(part))
        regions = listed[part] - {"dendrite"}
        # A list of dendrites says too little, and two lists that disagree say nothing.
        found[part] = regions.pop() if len(regions) == 1 else named or ("dendrite" if listed[part] else None)
        if named not in (None, "dendrite", found[part]):
            overruled.append(part)
    if overruled:
        names = [short_name(part) for part in overruled]
        said = said_of(
            names,
            "takes its region from a list that disagrees with its name",
            "take their region from a list that disagrees with their name",
        )
        notes.append(f"{said} So {names[0]} is {found[overruled[0]]}. --label overrides that.")
    return found


def said_of(names: Sequence[str], of_one: str, of_several: str) -> str:
    """A sentence on the sections with these names."""
    if len(names) == 1:
        return f"1 section, {names[0]}, {of_one}."
    return f"{len(names)} sections, such as {names[0]}, {of_several}."


def labelled(labels: Labels, notes: list[str]) -> dict[Any, Region]:
    """By the names that sections have in NEURON."""
    by_name = defaultdict(list)
    for name_of in (short_name, full_name):
        for part in all_sections():
            by_name[name_of(part)].append(part)
    return labels.regions(by_name, "sections", notes)
