"""The Allen Institute's fitted models, perisomatic and all-active, put together as the AllenSDK does it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import read_json
from dendrobayes_support.settings import Positive, Potential, Settings
from morphologies.membranes.blueprint import AllenAxon, Blueprint, Foreign, Inserted, Properties
from morphologies.membranes.nmodl import BUILT_IN, ModFile
from morphologies.shape.morphology import Morphology, Region, Section

_STUB_UM = 60.0
_Part = Literal["soma", "dend", "apic", "axon", "all", "glob"]
_PARTS: dict[Region, _Part] = {"soma": "soma", "basal": "dend", "apical": "apic", "axon": "axon"}


class _Open(Settings):
    """The files also record how they were fitted."""

    model_config = ConfigDict(extra="ignore")


class _Capacitance(_Open):
    section: _Part
    cm: Positive


class _Passive(_Open):
    ra: Positive | None = None
    e_pas: Potential | None = None
    cm: list[_Capacitance] = Field(default_factory=list)


class _Reversals(_Open):
    section: _Part
    ena: Potential
    ek: Potential


class _Conditions(_Open):
    celsius: Annotated[float, Field(ge=-10, le=60)]
    v_init: Potential
    erev: list[_Reversals]


class _Gene(_Open):
    section: _Part
    name: Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")]
    value: float
    mechanism: str = ""


class Fit(_Open):
    passive: Annotated[list[_Passive], Field(min_length=1, max_length=1)]
    conditions: Annotated[list[_Conditions], Field(min_length=1, max_length=1)]
    genome: list[_Gene]

    @classmethod
    def read(cls, path: Path) -> "Fit":
        content = read_json(path)
        if not isinstance(content, dict) or "genome" not in content:
            raise DendrobayesError(
                f"{path} is not a fit of the Allen Institute: it has no genome. Give the *fit*.json."
            )
        return cls.parse(content, str(path))

    @property
    def mechanisms(self) -> set[str]:
        return {gene.mechanism for gene in self.genome} - {"", *BUILT_IN}

    @property
    def is_perisomatic(self) -> bool:
        """An all-active fit has capacitances among its genes, or channels in its axon."""
        return not any(gene.name == "cm" or (gene.section == "axon" and gene.mechanism) for gene in self.genome)


def _middle_diameter(section: Section) -> float:
    """The mean over its middle segment, which is what NEURON gives for a section's diameter."""
    segment_um = section.length_um / section.segments
    start_um = (section.length_um - segment_um) / 2
    along, diameter = section.profile(start_um, start_um + segment_um).T
    return float(np.trapezoid(diameter, along) / segment_um)


def _traced_diameters(morphology: Morphology) -> tuple[float, float] | None:
    """Of the axon's first section, and of the first whose middle is beyond the stub. One that is detached is."""
    axon = [k for k, section in enumerate(morphology.sections) if section.region == "axon"]
    detached = [morphology.detached_axon] if morphology.detached_axon else []
    every = [morphology.sections[k] for k in axon] + detached
    if not every:
        return None
    beyond = [morphology.sections[k] for k in axon if morphology.distance_um(k, 0.5) > _STUB_UM] + detached
    return _middle_diameter(every[0]), _middle_diameter((beyond or every)[0])


def _with_stub(morphology: Morphology, fit: Fit, kind: AllenAxon | None) -> tuple[Morphology, str]:
    """Also the note on it."""
    diameters = _traced_diameters(morphology)
    if kind == "truncated" and diameters is None:
        raise DendrobayesError("--allen-axon truncated takes its width from the traced axon, and this cell has none.")
    is_truncated = kind == "truncated" or (kind is None and not fit.is_perisomatic)
    if diameters and is_truncated:
        cell = morphology.with_axon_stub(diameters, soma_x=1.0)
        width = f"{diameters[0]:.2g} and {diameters[1]:.2g} µm wide like the traced axon"
    else:
        cell = morphology.with_axon_stub()
        width = "1 µm wide"
    note = f"A stub of {_STUB_UM:g} µm, {width}, stands for the axon."
    if diameters and kind is None and not fit.is_perisomatic:
        note += (
            " All-active fits are of two kinds, and the file does not say which. This is the older one; "
            "--allen-axon stub gives the newer, whose stub is 1 µm wide."
        )
    return cell, note


def _membrane(fit: Fit, part: _Part, path: Path, mod_files: Sequence[ModFile]) -> tuple[Properties, Inserted]:
    passive = fit.passive[0]
    own = (part, "all")
    genes = [gene for gene in fit.genome if gene.section in own]
    values: Properties = {name: value for name, value in (("Ra", passive.ra), ("e_pas", passive.e_pas)) if value}
    values.update(("cm", each.cm) for each in passive.cm if each.section in own)
    values |= {gene.name: gene.value for gene in genes}
    if missing := [name for name in ("Ra", "cm", "g_pas", "e_pas") if name not in values]:
        raise DendrobayesError(
            f"{path} sets no {missing[0]} for '{part}', which this morphology has. Check that the two belong together."
        )
    mechanisms = tuple(dict.fromkeys(["pas", *(gene.mechanism for gene in genes if gene.mechanism)]))
    ions = {ion for file in mod_files if file.name in mechanisms for ion in file.ions}
    ions |= {"na", "k"} if "hh" in mechanisms else set()
    for each in fit.conditions[0].erev:
        if each.section in own:
            values |= {f"e{ion}": value for ion, value in (("na", each.ena), ("k", each.ek)) if ion in ions}
    return values, Inserted(mechanisms)


def allen_membrane(
    morphology: Morphology, path: Path, mod_files: Sequence[ModFile], celsius: float | None, axon: AllenAxon | None
) -> Blueprint:
    fit = Fit.read(path)
    if missing := sorted(fit.mechanisms - {file.name for file in mod_files}):
        raise DendrobayesError(
            f"{path} needs mod files for {', '.join(missing)}. Give their folder with --mechanisms: "
            "it is modfiles/ in the model's download."
        )
    morphology, stub_note = _with_stub(morphology, fit, axon)
    regions = sorted({section.region for section in morphology.sections})
    by_region = {region: _membrane(fit, _PARTS[region], path, mod_files) for region in regions}
    properties, inserted = zip(*(by_region[section.region] for section in morphology.sections), strict=True)
    conditions = fit.conditions[0]
    constants = {gene.name: gene.value for gene in fit.genome if gene.section == "glob"}
    constants["celsius"] = conditions.celsius if celsius is None else celsius
    notes = [
        f"The membrane is the Allen Institute's {'perisomatic' if fit.is_perisomatic else 'all-active'} fit "
        f"{path.name}, at {constants['celsius']:g} °C. {stub_note}"
    ]
    if "apical" not in regions and any(gene.section == "apic" for gene in fit.genome):
        notes.append("The fit has values for an apical tree, and this morphology has none. Do the two belong together?")
    foreign = Foreign(tuple(mod_files), inserted, constants)
    return Blueprint(morphology, properties, conditions.v_init, True, tuple(notes), foreign)
