"""The region of each part of a cell, in any format: what its name says, and what follows from its place in the tree."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from morphologies.shape.morphology import Region, Section

# "dendrite" leaves open whether it is basal or apical.
Hint = Region | Literal["dendrite"]
# In order: perisomatic_dend and soma_axon are named after what they are near, and are no soma.
_IN_A_NAME: dict[Hint, str] = {
    "apical": r"apic|tuft|obliq|trunk|\bap? ?dend",
    "axon": r"axon(?! carrying)|\bax\b|\bais|hill|iseg|myel|node|ranvier|initial ?seg|^is\b",
    "basal": r"bas",
    "dendrite": r"dend|spine",
    "soma": r"(?<!peri)soma|cell ?body",
}
_LISTS: dict[Hint, str] = {
    "soma": "soma|somas|somatic|somata",
    "apical": "apic|apical|apicals|tuft|tufts|oblique|obliques|trunk",
    "axon": "axon|axons|axonal|myelin|myelinated|ais",
    "basal": "basal|basals",
}
_DENDRITE = "dends?|dendrites?|dendritic"
_FILLER = "list|sl|secs?|sections?|seclist|sectionlist|group|all|tree|branch|branches"


def _words(name: str) -> str:
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()


def region_of_name(name: str) -> Hint | None:
    words = _words(name)
    return next((hint for hint, pattern in _IN_A_NAME.items() if re.search(pattern, words)), None)


def region_of_list(name: str) -> Hint | None:
    """Stricter, since lists such as no_axon, perisomatic and soma_and_dend serve other ends."""
    words = [word for word in _words(name).split() if not re.fullmatch(_FILLER, word)]
    for hint, own in _LISTS.items():
        allowed = own if hint in ("soma", "axon") else f"{own}|{_DENDRITE}"
        if all(re.fullmatch(f"({allowed})+({_FILLER})?", word) for word in words) and any(
            re.match(own, word) for word in words
        ):
            return hint
    return "dendrite" if words and all(re.fullmatch(_DENDRITE, word) for word in words) else None


class Regions(NamedTuple):
    """Of a tree's parts. The last three list parts whose own hint left their region open."""

    region: list[Region]
    guessed: list[bool]  # Nothing told it, so it is basal.
    carry_apical: list[int]
    lead_to_axon: list[int]
    on_apical: list[int]


def decide(parent: Sequence[int], hints: Sequence[Hint | None]) -> Regions:
    """For parts that come after their parents, which are -1 for those on no other part."""
    told = list(hints)
    carry_apical = []
    lead_to_axon = []
    has_other_than_axon = [False] * len(told)
    has_axon = [False] * len(told)
    for part in reversed(range(len(told))):
        if told[part] is None and has_axon[part] and not has_other_than_axon[part]:
            told[part] = "axon"
            lead_to_axon.append(part)
        if (host := parent[part]) < 0:
            continue
        (has_axon if told[part] == "axon" else has_other_than_axon)[host] = True
        if told[part] == "apical" and told[host] in (None, "dendrite"):
            told[host] = "apical"
            carry_apical.append(host)
    found = Regions([], [], sorted(carry_apical), sorted(lead_to_axon), [])
    for part, (host, hint) in enumerate(zip(parent, told, strict=True)):
        above = found.region[host] if host >= 0 else "soma"
        if hint == "dendrite" and above == "apical":
            found.on_apical.append(part)
            found.region.append("apical")
        elif hint is None:
            found.region.append("basal" if above == "soma" else above)
        else:
            found.region.append("basal" if hint == "dendrite" else hint)
        found.guessed.append(hint is None and (above == "soma" or found.guessed[host]))
    return found


def soma_doubts(sections: Sequence[Section]) -> list[str]:
    """A note if the soma is most of the cell, as it is when dendrite was taken for soma."""
    somatic = np.array([section.region == "soma" for section in sections])
    sizes = {"membrane": [each.area_um2 for each in sections], "cable": [each.length_um for each in sections]}
    for what, size in sizes.items():
        if (share := np.average(somatic, weights=size)) > 0.5:
            return [f"The soma takes {share:.0%} of the cell's {what}. Check what is labelled as soma, and its size."]
    return []
