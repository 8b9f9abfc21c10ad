"""From a blueprint to a cell in NEURON, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes import linking
from morphologies.membranes.blueprint import Blueprint, Foreign, Inserted, PointProcess, Properties
from morphologies.membranes.nmodl import BUILT_IN, ModFile
from morphologies.shape.morphology import Section
from morphologies.simulator import variables
from morphologies.simulator.neuron_cell import NeuronCell

_COMPUTED = 0b11  # in an ion's style: its concentrations are states


def _shaped(section: Section, name: str) -> Any:
    part = h.Section(name=name)
    part.nseg = section.segments
    if section.cylinders:
        part.L = section.length_um
        for segment in part:
            segment.diam = section.at(segment.x)[3]
        return part
    # Laid out straight: NEURON keeps points in single precision, and only lengths matter.
    for along, diameter in zip(section.arc_um, section.points_um[:, 3], strict=True):
        part.pt3dadd(along, 0, 0, diameter)
    return part


def _cover(part: Any, properties: Properties, inserted: Inserted | None) -> None:
    inserted = inserted or Inserted(tuple(sorted({name.partition("_")[2] for name in properties} - {""})))
    for mechanism in inserted.mechanisms:
        part.insert(mechanism)
    for ion, style in inserted.ion_styles.items():
        variables.set_ion_style(part, ion, style)
    for name, value in properties.items():
        try:
            if isinstance(value, np.ndarray) or "[" in name:
                for segment, own in zip(part, np.broadcast_to(value, part.nseg).tolist(), strict=True):
                    variables.assign(segment, name, own)
            else:
                setattr(part, name, value)
        except AttributeError:
            raise DendrobayesError(f"No mechanism there has a parameter {name}. Check the mod files.") from None
    for name, target in inserted.pointers.items():
        for segment in part:
            variables.point(segment, name, variables.reference(segment, target))


def from_blueprint(blueprint: Blueprint) -> NeuronCell:
    parts: list[list[Any]] = []
    morphology = blueprint.morphology
    foreign = blueprint.foreign
    for k, (section, properties) in enumerate(zip(morphology.sections, blueprint.properties, strict=True)):
        parts.append([part := _shaped(section, f"section_{k}")])
        _cover(part, properties, foreign.inserted[k] if foreign else None)
        if section.parent >= 0:
            part.connect(parts[section.parent][0](morphology.joint(k)))
    processes = []
    if foreign:
        for name, value in foreign.constants.items():
            if h.name_declared(name.partition("[")[0]) not in (variables.HOC_NUMBER, variables.HOC_ARRAY):
                raise DendrobayesError(f"NEURON has no global variable {name}. Check the mod files.")
            variables.assign(h, name, value)
        for each in foreign.processes:
            processes.append(getattr(h, each.mechanism)(parts[each.section][0](each.x)))
            for name, value in each.values.items():
                variables.assign(processes[-1], name, value)
    return NeuronCell(
        morphology.unflipped(),
        parts,
        blueprint.start_mV,
        blueprint.can_spike,
        blueprint.notes,
        processes,
        has_our_mechanisms=foreign is None or all(name == "pas" or name.startswith("db_") for name in foreign.used),
    )


def _own_pointers(segments: list[Any], section: Section) -> dict[str, str]:
    found: list[dict[str, str]] = []
    for segment in segments:
        found.append({})
        for name, target in variables.targets(segment, variables.mechanisms(segment)):
            own = {variables.reference(segment, each): each for each in ("v", *variables.membrane_names(segment))}
            found[-1][name] = own.get(target, "")
            if not own.get(target) or found[0].get(name) != own[target]:
                raise _pointing(f"{name} in {section.name}")
    return found[0]


def _pointing(what: str) -> DendrobayesError:
    return DendrobayesError(
        f"{what} is a POINTER to another place, as in a gap junction, and cannot be copied or merged. Remove it."
    )


def _processes(cell: NeuronCell, without: Sequence[Any]) -> list[PointProcess]:
    index = {parts[0]: k for k, parts in enumerate(cell.parts)}
    found = []
    for process in variables.point_processes():
        kind = variables.kind_of(process)
        segment = process.get_segment()
        if (
            (k := index.get(segment.sec)) is not None
            and kind not in ("APCount", "PointProcessMark")
            and process not in without
        ):
            for name, _ in variables.targets(process, [kind]):
                raise _pointing(f"{process.hname()}.{name}")
            values = {name: variables.value(process, name) for name in variables.names(kind)}
            found.append(PointProcess(kind, k, cell.morphology.sections[k].outwards(segment.x), values))
    return found


def to_blueprint(
    cell: NeuronCell, available: Sequence[ModFile], only_settings: bool = False, without: Sequence[Any] = ()
) -> Blueprint:
    """Of an uncut cell, as it stands. Its mechanisms may need helpers among the `available` files."""
    properties = []
    inserted = []
    for k, section in enumerate(cell.morphology.sections):
        segments = cell.outwards(k)
        kinds = variables.mechanisms(segments[0])
        part = segments[0].sec
        own: Properties = {"Ra": part.Ra}
        settings = ["cm", *(name for kind in kinds for name in variables.settings(kind))]
        for name in settings if only_settings else variables.membrane_names(segments[0]):
            own[name] = np.array([variables.value(segment, name) for segment in segments])
        styles = {ion: int(h.ion_style(ion, sec=part)) for ion in kinds if ion.endswith("_ion")}
        properties.append(own)
        inserted.append(Inserted(tuple(kinds), styles, _own_pointers(segments, section)))
    processes = _processes(cell, without)
    used = sorted({name for each in inserted for name in each.mechanisms} | {each.mechanism for each in processes})
    if uncopyable := set(used).intersection(variables.without_source()):
        name = min(uncopyable)
        raise DendrobayesError(
            f"The mechanism {name} has no mod file, as one from the Channel Builder has none, so it cannot be copied "
            "or merged. Write it as a mod file, or give the model's file and leave out --active."
        )
    files = variables.loaded(False) | variables.loaded(True)
    own_files = [files[name] for name in used if name not in BUILT_IN and files[name].text]
    mod_files = linking.with_helpers(own_files, available)
    constants = {"celsius": h.celsius}
    for kind in dict.fromkeys([*used, *(file.name for file in mod_files if file.name in files)]):
        shared = variables.global_settings(kind) if only_settings else variables.names(kind, variables.GLOBALS)
        constants |= {name: variables.value(h, name) for name in shared}
    constants |= {name: getattr(h, name) for name in map("usetable_{}".format, used) if h.name_declared(name)}
    densities = tuple(filter(variables.is_density, sorted({name for own in properties for name in own})))
    foreign = Foreign(mod_files, tuple(inserted), constants, tuple(processes), densities)
    return Blueprint(cell.morphology.unflipped(), tuple(properties), cell.start_mV, cell.can_spike, cell.notes, foreign)


def states(cell: NeuronCell) -> list[dict[str, float]]:
    """Of a cell from a blueprint: in the middle of each section, and then in each of its point processes."""
    found = []
    for section, *_ in cell.parts:
        names = ["v"]
        for kind in variables.mechanisms(section(0.5)):
            if not kind.endswith("_ion"):
                names += variables.names(kind, variables.STATES)
            elif int(h.ion_style(kind, sec=section)) & _COMPUTED == _COMPUTED:
                names += [f"{kind.removesuffix('_ion')}{side}" for side in "io"]
        found.append({name: variables.value(section(0.5), name) for name in names})
    for process in cell.owner:
        own = variables.names(variables.kind_of(process), variables.STATES)
        found.append({name: variables.value(process, name) for name in own})
    return found
