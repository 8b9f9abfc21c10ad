"""What a reduced model needs to be built in NEURON with its channels, as it is stored."""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dendrobayes_support.settings import Growing, NonNegative, Positive, Potential, Settings
from morphologies.membranes.blueprint import (
    GOHM_PER_OHM_CM_PER_UM,
    Blueprint,
    Foreign,
    Inserted,
    PointProcess,
    Properties,
)
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.morphology import Morphology, Section
from reduction.active.segment_map import SegmentMap

Name = Annotated[str, Field(pattern=r"^[A-Za-z]\w*(\[\d+\])?$")]


class Membrane(Settings):
    """One compartment. Names are NEURON's, and so are the units of their values."""

    region: Literal["soma", "basal", "apical", "axon"]
    distance_um: NonNegative  # from the soma: of the point that it is, or the mean of what it merges
    area_um2: Positive
    diameter_um: Positive
    mechanisms: tuple[Name, ...]
    values: dict[Name, float]
    ion_styles: dict[Name, int] = Field(default_factory=dict)
    pointers: dict[Name, Name] = Field(default_factory=dict)

    @property
    def length_um(self) -> float:
        return self.area_um2 / (np.pi * self.diameter_um)

    def resistivity_Ohm_cm(self, coupling_nS: float) -> float:
        """Joined to its parent's middle, a section's own first half is the whole coupling."""
        return np.pi * self.diameter_um**2 / (2 * self.length_um * coupling_nS * GOHM_PER_OHM_CM_PER_UM)


class Process(Settings):
    mechanism: Name
    compartment: Annotated[int, Field(ge=0)]
    values: dict[Name, float]


def plain_name(file: str) -> str:
    return re.sub(r"\W", "_", file[:-4]) + ".mod"


class ModRecord(Settings):
    file: Annotated[str, Field(pattern=r"^\w+\.mod$")]
    mechanism: Name
    checksum: str


class Channels(Growing):
    membranes: tuple[Membrane, ...]  # by compartment
    constants: dict[Name, float]
    point_processes: tuple[Process, ...] = ()
    mod_files: tuple[ModRecord, ...]
    start_mV: Potential
    trunk: Annotated[int, Field(ge=1)] | None  # the compartment for the input that is paired with a somatic spike
    owners: tuple[Annotated[int, Field(ge=0)], ...]  # for each segment of the full cell, where most of it went
    anywhere: SegmentMap | None = None  # if it was fitted for synapses anywhere

    def blueprint(self, parent: list[int], coupling_nS: list[float], mod_files: tuple[ModFile, ...]) -> Blueprint:
        sections = []
        properties = list[Properties]()
        for k, each in enumerate(self.membranes):
            points = np.array([[0, k, 0, each.diameter_um], [each.length_um, k, 0, each.diameter_um]])
            sections.append(Section(f"compartment_{k}", each.region, points, parent[k], 0.5, 1, cylinders=True))
            properties.append({"Ra": each.resistivity_Ohm_cm(coupling_nS[k]) if k else 100.0, **each.values})
        foreign = Foreign(
            mod_files,
            tuple(Inserted(each.mechanisms, each.ion_styles, each.pointers) for each in self.membranes),
            self.constants,
            tuple(PointProcess(each.mechanism, each.compartment, 0.5, each.values) for each in self.point_processes),
        )
        return Blueprint(
            Morphology(tuple(sections), is_lumped=True), tuple(properties), self.start_mV, True, (), foreign
        )
