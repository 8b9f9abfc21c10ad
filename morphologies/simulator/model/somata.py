"""Which of a model's sections is the soma, where it has several cells, or several parts that are named so."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from neuron import h

from dendrobayes_support.errors import DendrobayesError, unknown
from morphologies.shape.naming import listed
from morphologies.shape.regions import Hint
from morphologies.simulator.model.labels import full_name, short_name, unique
from morphologies.sources.model_files import HOC


class NoCellError(DendrobayesError):
    """The model has run, and what it built is no whole cell."""


class NoSomaError(NoCellError):
    """It has built sections, and none is known as the soma."""


def _no_soma(name: str, parts: Collection[Any]) -> NoSomaError:
    """The likeliest is one that the model refers to as soma, and else the one with the most volume."""
    referred = getattr(h, "soma", None)
    largest = max(parts, key=lambda part: sum(each.volume() for each in part))
    likeliest = referred.sec if isinstance(referred, h.SectionRef) and referred.exists() else largest
    return NoSomaError(
        f"{name} builds no section named soma. Say which one it is, as with --label '{short_name(likeliest)}=soma' "
        "for the likeliest." + " A Python function has to return its sections." * (not name.lower().endswith(HOC))
    )


class ChosenSoma(NamedTuple):
    section: Any
    apart: list[Any]  # the sections of its cell that are named as soma, and do not touch it
    is_wanted: bool  # The user named this very section.


def _root(part: Any) -> Any:
    return h.SectionRef(sec=part).root


def _largest(parts: Sequence[Any]) -> Any:
    return max(parts, key=lambda part: sum(each.area() for each in part))


def _bodies(parts: Sequence[Any]) -> list[list[Any]]:
    """Those of one cell's sections that touch: one hangs on the other, or both start in one point."""
    somatic = set(parts)

    def base(part: Any) -> tuple[Any, float]:
        """The point nearest to NEURON's root that is reached without crossing another kind of section."""
        x = part.orientation()
        while part in somatic or x == part.orientation():
            if (link := part.parentseg()) is None:
                return part, part.orientation()
            part, x = link.sec, link.x
        return part, x

    bodies = defaultdict(list)
    for part in parts:
        bodies[base(part)].append(part)
    return list(bodies.values())


def _hangs_on_a_middle(part: Any, somatic: Collection[Any]) -> bool:
    """Whether the way from it to NEURON's root meets a section other than these between its ends."""
    while link := part.parentseg():
        if link.sec not in somatic and link.x not in (0, 1):
            return True
        part = link.sec
    return False


def _preferred(parts: Sequence[Any], favoured: Collection[Any]) -> Any:
    """Among one cell's: the largest section of the body that the user pointed to, or that is best named."""

    def rank(body: list[Any]) -> tuple[bool, bool, bool, bool, float]:
        names = [short_name(part).lower() for part in body]
        return (
            not _hangs_on_a_middle(body[0], parts),
            any(part in favoured for part in body),
            any(re.fullmatch(r"soma(\[\d+\])*", name) for name in names),
            any("soma" in name for name in names),
            sum(each.area() for each in _largest(body)),
        )

    return _largest(max(_bodies(parts), key=rank))


def _spellings(cells: Sequence[Sequence[Any]]) -> dict[Any, str]:
    """A name of its own for each soma section. Each cell's largest comes first, so its number counts the cells."""
    parts = list(dict.fromkeys([*map(_largest, cells), *(part for own in cells for part in own)]))
    return dict(zip(parts, unique([full_name(part) for part in parts]), strict=True))


def _asked_for(wanted: str, spelt: Mapping[Any, str], notes: list[str]) -> Any:
    meant = [part for part, name in spelt.items() if name == wanted]
    meant = meant or [part for part in spelt if short_name(part) == wanted]
    if not meant:
        raise DendrobayesError(f"--soma: {unknown('soma', wanted, spelt.values())}")
    if len(meant) > 1:
        choices = listed([spelt[part] for part in meant])
        raise DendrobayesError(f"--soma: {len(meant)} somata are named {wanted}. Choose from {choices}.")
    if others := [spelt[part] for part in spelt if full_name(part) == wanted and part != meant[0]]:
        notes.append(
            f"{len(others) + 1} somata are named {wanted}, and the first was taken. For another, give --soma "
            f"{listed(others)}."
        )
    return meant[0]


def _only_cell(
    name: str, somata: Sequence[Any], among: Sequence[Any], spelt: Mapping[Any, str], notes: list[str]
) -> Any:
    """`somata` has one section of each cell."""
    roots = {_root(part) for part in among}
    own = [part for part in somata if _root(part) in roots]
    choice = own or somata
    if len(choice) > 1:
        raise DendrobayesError(
            f"{name} builds {len(choice)} cells, with the somata {', '.join(spelt[part] for part in choice[:20])}. "
            f"Choose one, as with --soma '{spelt[choice[0]]}'."
        )
    if among and not own:
        notes.append(
            f"No soma is connected to {full_name(among[0])}, so another cell is used, that of {spelt[choice[0]]}. "
            "If that is not meant, say which section is the soma, as with --label 'body=soma'."
        )
    return choice[0]


def choose_soma(
    name: str,
    hints: Mapping[Any, Hint | None],
    *,
    among: Sequence[Any],
    labelled: Collection[Any],
    wanted: str | None,
    notes: list[str],
) -> ChosenSoma:
    """That of the cell with sections `among` these, unless one is `wanted` by name."""
    cells = defaultdict(list)
    for part in (part for part, hint in hints.items() if hint == "soma"):
        cells[_root(part)].append(part)
    if not cells:
        raise _no_soma(name, hints)
    spelt = _spellings(list(cells.values()))
    if wanted:
        soma = _asked_for(wanted, spelt, notes)
    else:
        favoured = {*labelled, *(among if len(among) == 1 else ())}
        soma = _only_cell(name, [_preferred(parts, favoured) for parts in cells.values()], among, spelt, notes)
    bodies = _bodies(cells[_root(soma)])
    own = next(body for body in bodies if soma in body)
    others = [body for body in bodies if body is not own]
    if others:
        names = [spelt[_largest(body)] for body in others]
        notes.append(
            f"{len(bodies)} parts that do not touch are named as soma. {spelt[soma]} is used: the cell is recorded "
            f"there, and distances are measured from it. The rest ({listed(names)}) counts as part of the branch that "
            f"it lies on. --soma '{names[0]}' chooses otherwise."
        )
    return ChosenSoma(soma, [part for body in others for part in body], bool(wanted))
