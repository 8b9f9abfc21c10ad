"""A passive membrane for a bare morphology, from TOML."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import read_toml
from dendrobayes_support.settings import Settings
from morphologies.membranes.blueprint import Blueprint, Properties
from morphologies.shape.morphology import Morphology, Region, Section


class _Passive(Settings):
    # The bounds are far outside biology; they catch a value in the wrong unit.
    capacitance_uF_cm2: Annotated[float, Field(ge=0.005, le=50)] | None = None
    leak_S_cm2: Annotated[float, Field(ge=1e-8, le=0.1)] | None = None
    leak_reversal_mV: Annotated[float, Field(ge=-120, le=-20)] | None = None
    axial_resistivity_Ohm_cm: Annotated[float, Field(ge=5, le=1e4)] | None = None


class _PassiveFile(_Passive):
    format_version: Literal[1] = 1
    soma: _Passive = _Passive()
    basal: _Passive = _Passive()
    apical: _Passive = _Passive()
    axon: _Passive = _Passive()


_NEURON_NAMES = dict(zip(_Passive.model_fields, ("cm", "g_pas", "e_pas", "Ra"), strict=True))


def _finely(section: Section) -> Section:
    """At least about as many segments as a tracing gets, in an odd multiple of its own."""
    wanted = replace(section, fixed_segments=None).segments
    if section.region == "soma" or section.segments >= wanted:
        return section
    return replace(section, fixed_segments=section.segments * (-(-wanted // section.segments) | 1))


def passive_membrane(morphology: Morphology, path: Path) -> Blueprint:
    given = _PassiveFile.parse(read_toml(path), str(path))
    by_region: dict[Region, Properties] = {}
    for region in {section.region for section in morphology.sections}:
        values = given.model_dump(exclude_none=True) | getattr(given, region).model_dump(exclude_none=True)
        if missing := [key for key in _NEURON_NAMES if key not in values]:
            raise DendrobayesError(f"{path}: {', '.join(missing)} is missing. Set it at the top, or in [{region}].")
        by_region[region] = {name: values[key] for key, name in _NEURON_NAMES.items()}
    properties = tuple(by_region[section.region] for section in morphology.sections)
    note = f"The membrane is passive, from {path.name}. With no channel to free, the active level is the passive one."
    # A model that is only a shape has mostly left one segment to a section.
    morphology = replace(morphology, sections=tuple(map(_finely, morphology.sections)))
    return Blueprint(morphology, properties, float(by_region["soma"]["e_pas"]), False, (note,))
