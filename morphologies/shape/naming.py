"""Between places on a cell and the names that users give and get for them.

`Section.name` is always our own. Whatever takes a place from users calls `locate`, and whatever shows one `address`.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError, unknown
from morphologies.shape.import3d import Stretch
from morphologies.shape.morphology import Morphology

OPTION = "--section-names import3d"
# Among Import3d's names this marks one of ours, for cable that Import3d does not have.
OWN = "own:"
UNNAMED = "section"  # what a section without a name in NEURON is called
_SAME_PLACE_UM = 1.0
_MOST_SHOWN = 8


class Place(NamedTuple):
    section: int
    x: float  # away from the soma


class Address(NamedTuple):
    """A place as users write it."""

    name: str
    x: float

    def __str__(self) -> str:
        return f"{self.name}({self.x:.3g})"


def listed(words: Sequence[str]) -> str:
    more = len(words) - _MOST_SHOWN
    return ", ".join(words[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


def in_import3d(morphology: Morphology, section: int) -> Sequence[Stretch]:
    """Nothing for a section that was not traced, or in a format that Import3d does not read."""
    return morphology.import3d.stretches.get(morphology.sections[section].name, ()) if morphology.import3d else ()


def uses_import3d(morphology: Morphology) -> bool:
    return morphology.import3d is not None and morphology.import3d.are_chosen


def named_stretches(morphology: Morphology, section: int) -> list[Stretch]:
    """The parts of a section, each under the name that users know it by."""
    own = morphology.sections[section]
    stretches = in_import3d(morphology, section) if uses_import3d(morphology) else ()
    if not stretches:
        return [Stretch(own.name, 0.0, 1.0, 0.0, 1.0)]
    return [each if each.name else Stretch(OWN + own.name, *each[1:3], *each[1:3]) for each in stretches]


def address(morphology: Morphology, section: int, x: float) -> Address:
    stretches = named_stretches(morphology, section)
    stretch = next((each for each in stretches if x <= each.stop), stretches[-1])
    return Address(str(stretch.name), morphology.sections[section].outwards(stretch.import3d_x(x)))


def locate(morphology: Morphology, name: str, x: float) -> Place:
    """Where `name(x)` lies. `doubts` says whether the user may have meant another place."""
    if uses_import3d(morphology):
        return _locate_in_import3d(morphology, Address(name, x))
    section = _section_named(morphology, name)
    return Place(section, morphology.sections[section].outwards(x))


def locate_all(morphology: Morphology, name: str, x: FloatArray) -> tuple[IntArray, FloatArray]:
    """The same for many positions on one name, as their sections and their positions along those."""
    if uses_import3d(morphology):
        stretches = [(k, each) for k, each in _all_stretches(morphology) if each.name == name]
        given = (Address(name, each) for each in x.tolist())
        sections, places = zip(
            *(_on_stretches(stretches, each) or locate(morphology, *each) for each in given), strict=True
        )
        return np.array(sections), np.array(places)
    section = _section_named(morphology, name)
    return np.full(len(x), section), 1 - x if morphology.sections[section].flipped else x


def _all_stretches(morphology: Morphology) -> list[tuple[int, Stretch]]:
    return [(k, each) for k in range(len(morphology.sections)) for each in named_stretches(morphology, k)]


def _section_named(morphology: Morphology, name: str) -> int:
    names = [each.name for each in morphology.sections]
    if name in names:
        return names.index(name)
    bare = without_addresses(name)
    # The first of several with one name may have its number too, and any section its full name in NEURON.
    meant = [k for k, each in enumerate(morphology.sections) if bare in (f"{each.name}#{k}", each.full_name)]
    if len(meant) > 1:
        raise DendrobayesError(f"{len(meant)} sections are named {name}. Choose from {_described(morphology, meant)}.")
    if meant:
        return meant[0]
    if morphology.import3d and name in morphology.import3d.names:
        raise DendrobayesError(f"Unknown section {name!r}. That is a name of NEURON's Import3d: add {OPTION}.")
    raise _unknown(name, names)


def without_addresses(name: str) -> str:
    """A section's name in NEURON, without addresses in memory, which differ from run to run."""
    return re.sub(r"__nrnsec_0x\w+", UNNAMED, re.sub(r"<(?:\S*\.)?(\w+) object at 0x\w+>", r"\1", name))


def _unknown(name: str, names: Iterable[str]) -> DendrobayesError:
    return DendrobayesError(unknown("section", name, names) + " 'inspect --sections' lists them.")


def _on_stretches(stretches: Iterable[tuple[int, Stretch]], given: Address) -> Place | None:
    for section, stretch in stretches:
        if stretch.name == given.name and (x := stretch.own_x(given.x)) is not None:
            return Place(section, x)
    return None


def _locate_in_import3d(morphology: Morphology, given: Address) -> Place:
    assert morphology.import3d
    stretches = _all_stretches(morphology)
    if place := _on_stretches(stretches, given):
        return place
    spans = sorted(sorted(each[3:]) for _, each in stretches if each.name == given.name)
    if spans:
        # Rounded inwards, so that the bounds themselves can be given.
        parts = " and ".join(f"{np.ceil(1e3 * low) / 1e3:g} to {np.floor(1e3 * high) / 1e3:g}" for low, high in spans)
        raise DendrobayesError(
            f"{given} is no part of this cell, which has {given.name} only from {parts}. The rest is a link to the "
            "soma, or one that Import3d draws between points that the file does not join. Choose another position."
        )
    if given.name in morphology.import3d.names:
        raise DendrobayesError(
            f"Import3d's {given.name} is no dendrite of this cell. It is a part of the soma or a link to it, axon "
            "that a stub replaces, or a piece that was left out. 'inspect --sections' lists the sections."
        )
    raise _unknown(given.name, dict.fromkeys(str(each.name) for _, each in stretches))


def doubts(morphology: Morphology, given: Sequence[Address]) -> list[str]:
    """Notes on those of the places that a user named which may have been meant otherwise."""
    if uses_import3d(morphology):
        return []
    shared = (_shared_name(morphology, name) for name in dict.fromkeys(each.name for each in given))
    return [note for note in (*shared, _elsewhere_in_import3d(morphology, given)) if note]


def _described(morphology: Morphology, sections: Sequence[int]) -> str:
    """Each with a name that means it alone, and with what tells it from the others."""
    full_names = Counter(each.full_name for each in morphology.sections)

    def words(k: int) -> str:
        section = morphology.sections[k]
        name = section.name if section.name.endswith(f"#{k}") else f"{section.name}#{k}"
        has_its_own = "." in section.full_name and full_names[section.full_name] == 1
        also = f" or {section.full_name}" if has_its_own else ""
        where = f", on {morphology.sections[section.parent].name}" if section.parent >= 0 else ""
        return f"{name}{also} ({section.length_um:.4g} µm long{where})"

    return listed([words(k) for k in sections])


def _shared_name(morphology: Morphology, name: str) -> str | None:
    others = [k for k, each in enumerate(morphology.sections) if each.name.startswith(f"{name}#{k}")]
    if not others:
        return None
    taken = _described(morphology, [_section_named(morphology, name)])
    return (
        f"{len(others) + 1} sections are named {name}, and the first was taken, which is {taken}. For another, give "
        f"{_described(morphology, others)}. 'inspect --sections' lists them."
    )


def _elsewhere_in_import3d(morphology: Morphology, given: Sequence[Address]) -> str | None:
    if not morphology.import3d:
        return None
    stretches = [(k, each) for k in range(len(morphology.sections)) for each in in_import3d(morphology, k)]
    differences = []
    for each in (each for each in dict.fromkeys(given) if each.name in morphology.import3d.names):
        ours = locate(morphology, *each)
        theirs = _on_stretches(stretches, each)
        if theirs is None:
            differences.append(f"{each} is a place that this cell does not have")
        elif theirs.section != ours.section:
            differences.append(f"{each} is on another branch, at our {address(morphology, *theirs)}")
        elif (gap_um := abs(theirs.x - ours.x) * morphology.sections[ours.section].length_um) > _SAME_PLACE_UM:
            differences.append(f"{each} lies {gap_um:.0f} µm away on the same branch")
    if not differences:
        return None
    return (
        f"The names were read as our own, which differ from NEURON's. In its Import3d, {listed(differences)}. "
        f"If you took them from NEURON, add {OPTION}."
    )
