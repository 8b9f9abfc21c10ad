"""A user's own NEURON model: run its code, then read off what it built."""

import os
import re
import runpy
import sys
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.files import read_text
from morphologies.shape.morphology import Morphology, Region, Section
from morphologies.simulator.build import Built
from morphologies.sources.model_source import ModelSource

_REGION_WORDS: dict[Region, str] = {
    "soma": "soma|cell_?body",
    "apical": "apic|tuft|obliq|trunk",
    "axon": "axon|^ais|hill|iseg|myel|node",
    "basal": "dend|bas",
}


def from_source(source: ModelSource) -> Built:
    for library in ("stdrun.hoc", "import3d.hoc"):
        h.load_file(library)
    os.chdir(source.path.parent)
    owner = _run_python(source) if source.path.suffix.lower() == ".py" else _run_hoc(source)
    if source.celsius is not None:
        h.celsius = source.celsius
    notes = [f"The model is {source.path.name}, run at {h.celsius:g} °C."]
    parts = _one_cell(source, notes)
    area = _area(parts)
    h.define_shape()
    if abs(change := _area(parts) / area - 1) > 1e-3:
        notes.append(f"Giving the model's sections 3-D points changed its area by {change:+.1%}.")
    morphology = _describe(parts, notes)
    if not morphology.reach_um("basal") + morphology.reach_um("apical"):
        raise DendrobayesError(f"{source.path} builds no dendrite. Name such sections dend, basal or apic.")
    return Built(morphology, [[part] for part in parts], h.v_init, can_spike=True, owner=owner)


def _run_python(source: ModelSource) -> Any:
    sys.path.insert(0, str(source.path.parent))
    sys.dont_write_bytecode = True
    names = runpy.run_path(str(source.path), run_name=source.path.stem)
    functions = [
        name
        for name, value in names.items()
        if callable(value) and getattr(value, "__module__", "") == source.path.stem
    ]
    entry = _entry(source, functions, "function")
    return names, entry and names[entry](*source.values())


def _run_hoc(source: ModelSource) -> Any:
    text = read_text(source.path)
    # Line by line from the decoded text, since hoc itself stops at a byte-order mark or UTF-16.
    if not (h.load_file(1, str(source.path)) if source.path.read_bytes().isascii() else h(_ascii(text))):
        raise RuntimeError("hoc could not run the file")
    templates = re.findall(r"^\s*begintemplate\s+(\w+)", text, re.MULTILINE)
    if source.entry and source.entry not in templates and hasattr(h, source.entry):
        templates.append(source.entry)  # Defined in a file that this one loads.
    entry = _entry(source, templates, "template")
    return entry and getattr(h, entry)(*source.values())


def _ascii(text: str) -> str:
    return text.encode("ascii", "replace").decode()


def _entry(source: ModelSource, candidates: list[str], what: str) -> str | None:
    """What to call; None if running the file has already built the cell."""
    if source.entry:
        if source.entry not in candidates:
            raise DendrobayesError(f"{source.path}: {unknown(what, source.entry, candidates)}")
        return source.entry
    if any(True for _ in h.allsec()):
        return None
    if len(candidates) != 1:
        offered = f" (it has {', '.join(candidates)})" if candidates else ""
        raise DendrobayesError(
            f"{source.path} builds no cell by itself. "
            f"Name the {what} that does, as in {source.path.name}:NAME{offered}."
        )
    return candidates[0]


def _name(part: Any) -> str:
    return part.name().rpartition(".")[2]


def _region(part: Any) -> Region | None:
    return next((region for region, words in _REGION_WORDS.items() if re.search(words, _name(part), re.I)), None)


def _area(parts: list[Any]) -> float:
    return sum(segment.area() for part in parts for segment in part)


def _one_cell(source: ModelSource, notes: list[str]) -> list[Any]:
    """The sections of the tree that has the soma, parents first."""
    everything = list(h.allsec())
    roots = {h.SectionRef(sec=part).root for part in everything if _region(part) == "soma"}
    if len(roots) != 1:
        raise DendrobayesError(
            f"{source.path} must build one cell with a section named soma, and built {len(roots)}. "
            "A Python function has to return its sections, or NEURON discards them."
        )
    parts, waiting = [], list(roots)
    while waiting:
        parts.append(waiting.pop())
        waiting += parts[-1].children()
    if len(parts) < len(everything):
        notes.append(f"{len(everything) - len(parts)} sections are not connected to the soma and play no part.")
    return parts


def _describe(parts: list[Any], notes: list[str]) -> Morphology:
    index = {part: k for k, part in enumerate(parts)}
    sections: list[Section] = []
    taken, guessed = set(), []
    for part in parts:
        points = np.array([[part.x3d(i), part.y3d(i), part.z3d(i), part.diam3d(i)] for i in range(part.n3d())])
        if not (points[:, 3].min() > 0 and part.L > 1e-6):
            raise DendrobayesError(f"The section {part.name()} has no length, or a diameter of zero. Give it a size.")
        link = part.parentseg()
        parent = -1 if link is None else index[link.sec]
        region = _region(part)
        if region is None:
            guessed.append(_name(part))
            region = "basal" if parent < 0 or sections[parent].region == "soma" else sections[parent].region
        name = _name(part) if _name(part) not in taken else f"{_name(part)}#{len(sections)}"
        taken.add(name)
        parent_x = 1.0 if link is None else sections[parent].outwards(link.x)
        # NEURON lists 3-D points from the attached end, whichever that is.
        sections.append(Section(name, region, points, parent, parent_x, part.nseg, bool(part.orientation())))
    if guessed:
        notes.append(
            f"{len(guessed)} sections, such as {guessed[0]}, name no region and take their parent's, or basal."
        )
    return Morphology(tuple(sections), tuple(notes))
