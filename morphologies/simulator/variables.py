"""NEURON's variables by name and by reference, for mechanisms that we know nothing of."""

import functools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.nmodl import BUILT_IN, ModFile
from morphologies.simulator.interpreter import all_sections, text_reference

EVERY = 0
PARAMETERS = 1
_ASSIGNED = 2
STATES = 3
GLOBALS = -1
# As name_declared has them.
HOC_NUMBER = 5
HOC_ARRAY = 6
# In an ion's style: what NEURON sets at the start, or in each step.
_SETS_CONCENTRATION = 1 << 2
_SETS_REVERSAL = 1 << 5 | 1 << 6
Parameters = dict[tuple[str, str], list[float]]  # by section and variable, for each segment


class Variables:
    """Many NEURON variables, read or set in one call."""

    def __init__(self, references: Iterable[Any]) -> None:
        references = list(references)
        self._pointers = h.PtrVector(len(references))
        self._vector = h.Vector(len(references))
        self._values = self._vector.as_numpy()
        self._gather = self._pointers.gather
        self._scatter = self._pointers.scatter
        for k, reference in enumerate(references):
            self._pointers.pset(k, reference)

    def get(self) -> FloatArray:
        self._gather(self._vector)
        return self._values.copy()

    def set(self, values: FloatArray | float) -> None:
        self._values[:] = values
        self._scatter(self._vector)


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


def _overlooked_globals(mechanism: str) -> Iterator[str]:
    """NEURON looks only at the first place where a name has the suffix, and so misses m_half_h among those of h."""
    file = (loaded(False) | loaded(True))[mechanism]
    for word in dict.fromkeys(re.findall(rf"\w*_{mechanism}\w*", file.code)):
        name = f"{word}_{mechanism}"
        if h.name_declared(name) == HOC_NUMBER:
            yield name
        elif h.name_declared(name) == HOC_ARRAY:
            yield from (f"{name}[{entry}]" for entry in range(len(getattr(h, name))))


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
    return (*found, *(_overlooked_globals(mechanism) if kind == GLOBALS else ()))


def _bare(name: str, mechanism: str) -> str:
    return name.partition("[")[0].removesuffix(f"_{mechanism}")


def name_in_file(name: str, mechanism: str) -> str | None:
    """Of one of its own variables, or of an ion's. None for any other."""
    if name in (*names(mechanism), *names(mechanism, GLOBALS)):
        return _bare(name, mechanism)
    # The concentration that one such as ko0_k_ion starts.
    name = re.sub(r"0_\w+_ion$", "", name)
    ions = loaded(False)[mechanism].ions
    return name if any(name in (f"e{ion}", f"{ion}i", f"{ion}o") for ion in ions) else None


@functools.cache
def global_settings(mechanism: str) -> tuple[str, ...]:
    """Its global variables, without those that it computes. C may do anything, so then they are all of them."""
    file = (loaded(False) | loaded(True))[mechanism]
    own = names(mechanism, GLOBALS)
    return own if "VERBATIM" in file.text else tuple(name for name in own if not file.assigns(_bare(name, mechanism)))


def is_computed(holder: Any, name: str) -> bool:
    """Whether NEURON or a mod file sets it in this section, or for the interpreter anywhere."""
    files = loaded(False)
    for mechanism in () if holder is h else mechanisms(holder(0.5)):
        if name in names(mechanism):
            if not mechanism.endswith("_ion"):
                return files[mechanism].assigns(_bare(name, mechanism))
            sets_it = _SETS_REVERSAL if name == names(mechanism)[0] else _SETS_CONCENTRATION
            return bool(int(h.ion_style(mechanism, sec=holder)) & sets_it)
    return False


@functools.cache
def settings(mechanism: str) -> tuple[str, ...]:
    """What a model gives a mechanism, as against what the mechanism computes."""
    if mechanism.endswith("_ion"):
        return names(mechanism)[:3]  # Its reversal potential and concentrations.
    file = loaded(False)[mechanism]
    read_only = [name for name in names(mechanism, _ASSIGNED) if not file.computes(_bare(name, mechanism))]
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


def of_segment(segment: Any) -> list[str]:
    """The names of its mechanisms' and its ions' variables."""
    return ["v", *(each.name() for mechanism in segment for each in mechanism)] if 0 < segment.x < 1 else ["v"]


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


def mechanisms_in(sections: Iterable[Any]) -> list[str]:
    """Those of any of these sections, by name."""
    return sorted({name for section in sections for name in mechanisms(section(0.5))})


def membrane_names(segment: Any, kind: int = EVERY) -> list[str]:
    return ["cm", *(name for mechanism in mechanisms(segment) for name in names(mechanism, kind))]


def parameters() -> Parameters:
    """Of all sections."""
    return {
        (section.name(), name): [value(segment, name) for segment in section]
        for section in all_sections()
        for name in membrane_names(section(0.5), PARAMETERS)
    }


def changed_since(before: Parameters) -> list[str]:
    """The names of those that have other values now."""
    now = parameters() if before else {}
    return sorted({key[1] for key, values in before.items() if set(now.get(key, values)) != set(values)})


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
