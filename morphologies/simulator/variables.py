"""NEURON's variables by name and by reference, for mechanisms that we know nothing of."""

import functools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.nmodl import BUILT_IN, ModFile
from morphologies.simulator.interpreter import text_reference

EVERY = 0
PARAMETERS = 1
_ASSIGNED = 2
STATES = 3
GLOBALS = -1


class Variables:
    """Many NEURON variables, read or set in one call."""

    def __init__(self, references: Iterable[Any]) -> None:
        references = list(references)
        self._pointers = h.PtrVector(len(references))
        self._vector = h.Vector(len(references))
        self._values = self._vector.as_numpy()
        for k, reference in enumerate(references):
            self._pointers.pset(k, reference)

    def get(self) -> FloatArray:
        self._pointers.gather(self._vector)
        return self._values.copy()

    def set(self, values: FloatArray | float) -> None:
        self._values[:] = values
        self._pointers.scatter(self._vector)


def loaded(point_processes: bool) -> dict[str, ModFile]:
    """Every such mechanism in this process, with the source that its library carries."""
    kinds = h.MechanismType(int(point_processes))
    name = text_reference()
    found = {}
    for k in range(int(kinds.count())):
        kinds.select(k)
        kinds.selected(name)
        found[name[0]] = _mod_file(name[0], kinds.file(), kinds.code())
    return found


@functools.cache
def _mod_file(mechanism: str, path: str, text: str) -> ModFile:
    """The same object each time, which keeps what it has parsed."""
    return ModFile(Path(path).name or f"{mechanism}.mod", text)


def without_source() -> list[str]:
    """The density mechanisms that were made as the model ran, as by the Channel Builder."""
    return [name for name, file in loaded(False).items() if not file.text and not _is_neurons_own(name)]


def _is_neurons_own(name: str) -> bool:
    return name.endswith("_ion") or name in (*BUILT_IN, "morphology", "capacitance")


def show_to_python() -> None:
    """A segment leaves such mechanisms out of those that it lists, until Python itself has inserted one."""
    for name in without_source():
        scratch = h.Section()
        scratch.insert(name)
        h.delete_section(sec=scratch)


@functools.cache
def pointer_names(mechanism: str) -> tuple[str, ...]:
    """As a segment or a point process knows them."""
    if file := loaded(True).get(mechanism):
        return tuple(file.pointers)
    return tuple(f"{name}_{mechanism}" for name in loaded(False)[mechanism].pointers)


def _is_anothers(name: str, mechanism: str) -> bool:
    """NEURON takes every global variable whose name ends as a mechanism's does for one of its own."""
    files = loaded(False) | loaded(True)
    is_ambiguous = any(name.endswith(f"_{other}") for other in files if other.endswith(f"_{mechanism}"))
    return is_ambiguous and not files[mechanism].has(name.removesuffix(f"_{mechanism}"))


@functools.cache
def _arrays(mechanism: str) -> frozenset[str]:
    """NEURON reports an array of one entry as it does a number, and yet takes it only with an index."""
    processes = loaded(True)
    file = processes.get(mechanism) or loaded(False).get(mechanism)
    blocks = re.findall(r"\b(?:PARAMETER|ASSIGNED|STATE)\s*\{([^}]*)", file.code if file else "")
    found = re.findall(r"(\w+)\s*\[", " ".join(blocks))
    return frozenset([*(f"{name}_{mechanism}" for name in found), *(found if mechanism in processes else ())])


@functools.cache
def names(mechanism: str, kind: int = EVERY) -> tuple[str, ...]:
    """Without POINTERs, and with a name such as xg[0] for each entry of an array."""
    standard = h.MechanismStandard(mechanism, kind)
    name = text_reference()
    found = list[str]()
    for k in range(int(standard.count())):
        size = int(standard.name(name, k))
        if kind == GLOBALS and _is_anothers(name[0], mechanism):
            continue
        if name[0] not in pointer_names(mechanism) and not name[0].endswith("_dv_"):
            is_array = size > 1 or name[0] in _arrays(mechanism)
            found += [f"{name[0]}[{entry}]" for entry in range(size)] if is_array else [name[0]]
    return tuple(found)


@functools.cache
def settings(mechanism: str) -> tuple[str, ...]:
    """What a model gives a mechanism, as against what the mechanism computes."""
    if mechanism.endswith("_ion"):
        return names(mechanism)[:3]  # Its reversal potential and concentrations.
    file = loaded(False)[mechanism]
    read_only = [name for name in names(mechanism, _ASSIGNED) if not file.computes(name.partition(f"_{mechanism}")[0])]
    return (*names(mechanism, PARAMETERS), *(read_only if file.text else ()))


@functools.cache
def reads(mechanism: str, variable: str) -> bool:
    """Whether its code names a variable of NEURON's own, such as diam or area."""
    return loaded(False)[mechanism].has(variable)


def is_density(name: str) -> bool:
    """By its unit, and without one by the names that conductances and permeabilities go by."""
    if unit := h.units(name.partition("[")[0]).replace(" ", ""):
        return bool(re.fullmatch(r"(?i)\w*(S|mho|siemens|A)/(cm|um|micron)\^?2|cm/s(ec)?", unit))
    return bool(re.match(r"(?i)g|dens|p\w*(bar|max)", name)) and not name.lower().startswith("gamma")


def reference(holder: Any, name: str) -> Any:
    array, _, entry = name.partition("[")
    whole = getattr(holder, f"_ref_{array}")
    return whole[int(entry[:-1])] if entry else whole


def value(holder: Any, name: str) -> float:
    array, _, entry = name.partition("[")
    return getattr(holder, array)[int(entry[:-1])] if entry else getattr(holder, name)


def assign(holder: Any, name: str, new: float) -> None:
    array, _, entry = name.partition("[")
    if entry:
        getattr(holder, array)[int(entry[:-1])] = new
    else:
        setattr(holder, name, new)


def mechanisms(segment: Any) -> list[str]:
    """Ions last, since inserting the others brings them in."""
    return sorted((mechanism.name() for mechanism in segment), key=lambda name: name.endswith("_ion"))


def membrane_names(segment: Any, kind: int = EVERY) -> list[str]:
    return ["cm", *(name for mechanism in mechanisms(segment) for name in names(mechanism, kind))]


def kind_of(process: Any) -> str:
    return process.hname().partition("[")[0]


def point_processes() -> Iterator[Any]:
    """All that sit in a section."""
    for name in loaded(True):
        yield from (each for each in list(h.List(name)) if hasattr(each, "has_loc") and each.has_loc())


def targets(holder: Any, kinds: Iterable[str]) -> Iterator[tuple[str, Any]]:
    """Each POINTER of these mechanisms that is set, with what it points to."""
    for name in (name for kind in kinds for name in pointer_names(kind)):
        try:
            target = reference(holder, name)
            target[0]
        except (AttributeError, RuntimeError, ValueError, TypeError):
            continue
        yield name, target


def point(holder: Any, name: str, target: Any) -> None:
    if hasattr(holder, "hname"):
        h.setpointer(target, name, holder)
        return
    mechanism = next(each for each in holder if name in pointer_names(each.name()))
    h.setpointer(target, name.removesuffix(f"_{mechanism.name()}"), mechanism)


def set_ion_style(section: Any, ion: str, style: int) -> None:
    h.ion_style(ion, style & 3, style >> 3 & 3, style >> 5 & 1, style >> 6 & 1, style >> 2 & 1, sec=section)
