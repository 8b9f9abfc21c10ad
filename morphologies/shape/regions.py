"""What people's names for sections, and for lists of them, say about their region."""

import re
from typing import Literal

from morphologies.shape.morphology import Region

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
