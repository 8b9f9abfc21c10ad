"""The Allen Institute's fitted models, perisomatic and all-active, put together as its bmtk does it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import MAX_SETTINGS_BYTES, read_text
from dendrobayes_support.settings import Positive, Potential, Settings
from morphologies.membranes.blueprint import Blueprint, Foreign, Inserted, Properties
from morphologies.membranes.nmodl import BUILT_IN, ModFile
from morphologies.shape.morphology import Morphology, Region, Section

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
        try:
            content = json.loads(read_text(path, MAX_SETTINGS_BYTES))
        except (ValueError, RecursionError) as error:
            raise DendrobayesError(f"{path} is not valid JSON: {error}.") from error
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


def _mean_diameter(section: Section) -> float:
    diameter = section.points_um[:, 3]
    return float(np.diff(section.arc_um) @ (diameter[:-1] + diameter[1:]) / 2 / section.length_um)


def _with_stub(morphology: Morphology, fit: Fit) -> tuple[Morphology, str]:
    axon = [section for section in morphology.sections if section.region == "axon"]
    if fit.is_perisomatic or not axon:
        return morphology.with_axon_stub(), "1 µm"
    diameters = _mean_diameter(axon[0]), _mean_diameter(axon[-1])
    return morphology.with_axon_stub(diameters, soma_x=1.0), "its first and its last section"


def _membrane(fit: Fit, part: _Part, path: Path, mod_files: Sequence[ModFile]) -> tuple[Properties, Inserted]:
    passive, own = fit.passive[0], (part, "all")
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
    morphology: Morphology, path: Path, mod_files: Sequence[ModFile], celsius: float | None
) -> Blueprint:
    fit = Fit.read(path)
    if missing := sorted(fit.mechanisms - {file.name for file in mod_files}):
        raise DendrobayesError(
            f"{path} needs mod files for {', '.join(missing)}. Give their folder with --mechanisms: "
            "it is modfiles/ in the model's download."
        )
    morphology, width = _with_stub(morphology, fit)
    regions = sorted({section.region for section in morphology.sections})
    by_region = {region: _membrane(fit, _PARTS[region], path, mod_files) for region in regions}
    properties, inserted = zip(*(by_region[section.region] for section in morphology.sections), strict=True)
    conditions = fit.conditions[0]
    constants = {gene.name: gene.value for gene in fit.genome if gene.section == "glob"}
    constants["celsius"] = conditions.celsius if celsius is None else celsius
    notes = [
        f"The membrane is the Allen Institute's {'perisomatic' if fit.is_perisomatic else 'all-active'} fit "
        f"{path.name}, at {constants['celsius']:g} °C. A stub of 60 µm, as wide as {width}, stands for the axon."
    ]
    if "apical" not in regions and any(gene.section == "apic" for gene in fit.genome):
        notes.append("The fit has values for an apical tree, and this morphology has none. Do the two belong together?")
    foreign = Foreign(tuple(mod_files), inserted, constants)
    return Blueprint(morphology, properties, conditions.v_init, True, tuple(notes), foreign)
