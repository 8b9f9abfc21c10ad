"""What a user's what-if options mean on a cell: which of NEURON's variables they set, and where."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError, unknown
from morphologies.membranes.hay import PUBLISHED_CHANNELS, PUBLISHED_VARIABLES
from morphologies.membranes.what_if import Change, WhatIf
from morphologies.shape.morphology import DENDRITES
from morphologies.simulator import variables
from morphologies.simulator.neuron_cell import NeuronCell

_POSITIVE = ("cm", "Ra")
_REMEDIES = {
    "celsius": "Use --celsius for the temperature.",
    **dict.fromkeys(("L", "diam", "nseg"), "--change is for the membrane. Change a model's shape with --then."),
}
EVERYWHERE = ""  # in place of a section's name, for a global variable


class Edit(NamedTuple):
    option: str  # the one that asks for it, as in "--change 'ko=12'"
    change: Change  # with NEURON's name of the variable
    sections: tuple[str, ...]


class Block(NamedTuple):
    option: str
    mechanism: str
    edits: tuple[Edit, ...] = ()  # that silence it. Without any, it is removed


def sections_of(cell: NeuronCell, regions: Iterable[str] | None = None) -> dict[str, Any]:
    """By name."""
    pairs = zip(cell.morphology.sections, cell.parts, strict=True)
    return {section.name: part for section, (part,) in pairs if regions is None or section.region in regions}


def holders_of(cell: NeuronCell) -> dict[str, Any]:
    """The same, with the interpreter for `EVERYWHERE`."""
    return {EVERYWHERE: h, **sections_of(cell)}


def _places(holder: Any, variable: str) -> list[Any]:
    return [holder] if holder is h or variable == "Ra" else list(holder)


def has(holder: Any, variable: str) -> bool:
    return hasattr(_places(holder, variable)[0], variable.partition("[")[0])


def read(holder: Any, variable: str) -> FloatArray:
    """By segment, or the one value of a section or of the interpreter."""
    return np.array([variables.value(place, variable) for place in _places(holder, variable)])


def write(holder: Any, variable: str, values: FloatArray) -> None:
    for place, value in zip(_places(holder, variable), values.tolist(), strict=True):
        variables.assign(place, variable, value)


def make(change: Change, holder: Any) -> None:
    write(holder, change.variable, change.applied_to(read(holder, change.variable)))


def _range_variables(section: Any) -> list[str]:
    return ["cm", *(name for each in variables.mechanisms(section(0.5)) for name in variables.settings(each))]


def _global_variables(cell: NeuronCell) -> list[str]:
    return [
        name for each in variables.mechanisms_in(sections_of(cell).values()) for name in variables.global_settings(each)
    ]


def _refusal(what: str, name: str, known: Iterable[str]) -> DendrobayesError:
    names = list(known)
    message = unknown(what, name, names)
    return DendrobayesError(message if "Choose from" in message else f"{message} There are: {', '.join(names)}.")


def of_change(cell: NeuronCell, change: Change, option: str) -> Edit:
    if remedy := _REMEDIES.get(change.variable):
        raise DendrobayesError(f"{change.variable} cannot be set with --change. {remedy}")
    sections = sections_of(cell, [change.region] if change.region else None)
    if not sections:
        regions = dict.fromkeys(section.region for section in cell.morphology.sections)
        raise DendrobayesError(f"This cell has no {change.region} section. Its regions are {', '.join(regions)}.")
    own = {name: ["Ra", *_range_variables(section)] for name, section in sections.items()}
    present = dict.fromkeys(variable for names in own.values() for variable in names)
    published = {theirs: ours for theirs, ours in PUBLISHED_VARIABLES.items() if ours in present}
    variable = published.get(change.variable, change.variable)
    if variable in present:
        return Edit(option, change.of(variable), tuple(name for name in own if variable in own[name]))
    global_variables = _global_variables(cell)
    if variable in global_variables:
        if change.region:
            raise DendrobayesError(f"{variable} has one value in the whole cell. Drop '{change.region}:'.")
        return Edit(option, change, (EVERYWHERE,))
    offered = [*(each for each in present if each not in published.values()), *published]
    offered += [] if change.region else global_variables
    raise _refusal(f"{change.region} variable" if change.region else "variable", change.variable, offered)


def check(change: Change, variable: str, before: FloatArray) -> None:
    """`change` is as the user spelt it, and `variable` is NEURON's name."""
    if change.multiplies and not before.any():
        raise DendrobayesError(f"{change.variable} is zero wherever '{change}' applies. Set a value with = instead.")
    least = change.applied_to(before).min()
    is_conductance = variable not in _POSITIVE and before.min() >= 0 and variables.is_density(variable)
    if (variable in _POSITIVE and least <= 0) or (is_conductance and least < 0):
        raise DendrobayesError(f"'{change}' would make {change.variable} {least:g}, which has no meaning.")


def _leaks(section: Any) -> list[str]:
    """The conductance of pas, or in a section without it whatever is named as a leak."""
    names = _range_variables(section)
    if "g_pas" in names:
        return ["g_pas"]
    return [name for name in names if re.search(r"(?i)leak|_pas|^gl(bar)?_", name) and variables.is_density(name)]


def of_spines(cell: NeuronCell, factor: float) -> Iterator[Edit]:
    dendrites = sections_of(cell, DENDRITES)
    leaks = {name: _leaks(section) for name, section in dendrites.items()}
    if not any(leaks.values()):
        raise DendrobayesError(
            "--spines finds no leak among the dendrites' mechanisms, which are "
            f"{', '.join(variables.mechanisms_in(dendrites.values()))}. "
            "Multiply cm and the leak's conductance with --change."
        )
    for variable in ("cm", *sorted({leak for own in leaks.values() for leak in own})):
        sections = tuple(name for name in dendrites if variable in ("cm", *leaks[name]))
        yield Edit(f"--spines {factor:g}", Change(None, variable, factor, multiplies=True), sections)


def silencing(cell: NeuronCell, block: Block, densities: Iterable[str]) -> Block:
    """The same block, made by setting these to zero."""
    zeros = (Change(None, density, 0.0, multiplies=False) for density in densities)
    return block._replace(edits=tuple(of_change(cell, change, block.option) for change in zeros))


def of_blocks(cell: NeuronCell, what_if: WhatIf) -> Iterator[Block]:
    """Several of Hay's channels share one of our mechanisms, so those are silenced."""
    inserted = [each for each in variables.mechanisms_in(sections_of(cell).values()) if not each.endswith("_ion")]
    present = {variable for mechanism in inserted for variable in variables.settings(mechanism)}
    published = [channel for channel, density in PUBLISHED_CHANNELS.items() if density in present]
    for name in dict.fromkeys(what_if.blocked):
        block = Block(f"--block {name}", name)
        if name not in (*inserted, *published):
            raise _refusal("mechanism", name, [*published, *(each for each in inserted if not each.startswith("db_"))])
        yield block if name in inserted else silencing(cell, block, [PUBLISHED_CHANNELS[name]])


def carry_out(cell: NeuronCell, block: Block) -> None:
    holders = holders_of(cell)
    for edit in block.edits:
        for name in holders.keys() & edit.sections:
            make(edit.change, holders[name])
    if not block.edits:
        for section in sections_of(cell).values():
            if section.has_membrane(block.mechanism):
                section.uninsert(block.mechanism)
