"""A reduced model that can be stored: its description, and how a cell becomes one."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from dendrobayes_support import stored
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.notes import Excess
from dendrobayes_support.settings import Fraction, Growing, NonNegative, Positive, Potential, Settings
from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cable
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.naming import address
from morphologies.shape.sites import Placement
from morphologies.sources.options import CellOptions
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.roles import Role
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import Schedule
from reduction.active import mod_folder
from reduction.active.channels import Channels
from reduction.active.error import ActiveError
from reduction.active.lumped import Lumped
from reduction.active.segment_map import SegmentMap
from reduction.fit import Fit, FitMethod
from reduction.refine import TEST_LOADS, StepResponses

MAX_COMPARTMENTS = 1000
ERROR_METHOD = (
    f"Peak somatic error as a share of the step, over {TEST_LOADS} conductance steps that no fit saw, against "
    "the full frozen cable, integrated by the tree solver and not in NEURON."
)


class Compartment(Settings):
    name: str
    parent: Annotated[int, Field(ge=0)] | None
    capacitance_pF: Positive
    leak_nS: NonNegative
    leak_reversal_mV: float
    coupling_nS: Annotated[float, Field(gt=0)] | None
    # The plain fit's, which the theory uses. None for a compartment that refining added.
    plain_capacitance_pF: Positive | None = None


class SiteRecord(Settings):
    compartment: Annotated[int, Field(ge=1)]
    section: str
    x: Fraction
    region: Literal["basal", "apical"]
    distance_um: NonNegative
    role: Role | None = None

    @property
    def spelt(self) -> str:
        """As --site takes it."""
        return f"{self.section}({self.x!r}){f'={self.role}' if self.role else ''}"


class StepError(Settings):
    worst_percent: NonNegative
    median_percent: NonNegative
    plain_worst_percent: NonNegative
    method: str


class Parts(Settings):
    compartments: Annotated[tuple[Compartment, ...], Field(min_length=2, max_length=MAX_COMPARTMENTS)]
    sites: Annotated[tuple[SiteRecord, ...], Field(min_length=1)]


class Description(Parts, Growing):
    """The stored file, without its stamp."""

    KIND: ClassVar[str] = "reduced model"
    cell: str
    input_sha256: str
    refined: bool
    slowest_time_constant_ms: Positive
    step_error: StepError
    notes: tuple[str, ...] = ()
    # Files of releases before 0.3 have neither. Their synapses reverse as the paper's do, and NEAT fitted them.
    reversals: Reversals | None = None
    fitted_with: FitMethod | None = None
    spike_threshold_mV: Potential | None = None  # only if the user has set one
    # What repeats it. A cell that was built in Python has neither.
    input_path: str | None = None
    command: str | None = None
    # With channels, `compartments` are this model frozen at rest, and the theory has the plain fit of the same sites.
    active_error: ActiveError | None = None
    active: Channels | None = None
    plain: "Description | None" = None
    _mod_files: tuple[ModFile, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _channels_fit(self) -> Self:
        if len({each is None for each in (self.active, self.active_error, self.plain)}) > 1:
            raise ValueError("a model with channels needs all of active, active_error and plain")
        if self.active and self.plain:
            size = len(self.compartments)
            places = [each.compartment for each in self.active.point_processes]
            if mapped := self.active.anywhere:
                places += [k for each in mapped.segments for k in each.compartments]
                if not (self.active_error and self.active_error.clusters):
                    raise ValueError("a model for synapses anywhere needs the clusters of its active_error")
            if (
                len(self.active.membranes) != size
                or max([*places, *self.active.owners, self.active.trunk or 0]) >= size
            ):
                raise ValueError("active needs a membrane for each compartment, and may name no other")
            if self.plain.active or len(self.plain.sites) != len(self.sites):
                raise ValueError("plain must be a model without channels, of the same sites")
        return self

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        soma, *others = self.compartments
        if soma.parent is not None or soma.leak_nS == 0:
            raise ValueError("the first compartment must be the soma, with a leak and no parent")
        for k, each in enumerate(others, start=1):
            if each.parent is None or each.parent >= k or each.coupling_nS is None:
                raise ValueError(f"compartment {k} needs a coupling_nS and a parent that comes before it")
        targets = [site.compartment for site in self.sites]
        if max(targets) >= len(self.compartments) or len(set(targets)) < len(targets):
            raise ValueError("each site needs a compartment of its own")
        if self.reversals and not self.reversals.inhibitory_mV < self.reversals.excitatory_mV:
            raise ValueError("reversals needs an excitatory_mV above its inhibitory_mV")
        if self.refined and soma.plain_capacitance_pF is None:
            raise ValueError("a refined model needs the soma's plain_capacitance_pF")
        return self

    @cached_property
    def circuit(self) -> Circuit:
        def column(name: str, missing: float = 0.0) -> FloatArray:
            return np.array(
                [missing if (value := getattr(each, name)) is None else value for each in self.compartments], float
            )

        return Circuit(
            parent=column("parent", -1).astype(np.int64),
            capacitance_pF=column("capacitance_pF"),
            leak_nS=column("leak_nS"),
            leak_reversal_mV=column("leak_reversal_mV"),
            coupling_nS=column("coupling_nS", np.inf),
            contacts=Contacts.points([site.compartment for site in self.sites]),
        ).with_reversals(self.reversals or Reversals())

    @cached_property
    def plain_circuit(self) -> Circuit:
        if self.plain:
            return self.plain.plain_circuit
        if not self.refined:
            return self.circuit
        plain = np.array([each.plain_capacitance_pF or 0.0 for each in self.compartments])
        return self.circuit.with_capacitance(plain).subset(self.circuit.on_input_paths())

    @property
    def lumped(self) -> Lumped | None:
        """The model with its channels, if it has them."""
        if self.active is None:
            return None
        circuit = self.circuit
        sites = [site.compartment for site in self.sites]
        links = circuit.parent.tolist(), circuit.coupling_nS.tolist()
        return Lumped(
            self.cell, *links, sites, self.active, self._mod_files, circuit.reversals, self.spike_threshold_mV
        )

    @property
    def anywhere(self) -> SegmentMap | None:
        """The map from the full cell's segments, if it was fitted for synapses anywhere."""
        return self.active.anywhere if self.active else None

    def beyond_its_range(self, schedule: Schedule) -> Excess | None:
        """A warning, if the model has a range and these trials leave it."""
        return self.active_error.range.warning(schedule) if self.active_error and self.active_error.range else None

    def with_options(self, options: CellOptions) -> Self:
        """With the reversal potentials and the threshold that the user has set, in place of the stored ones."""
        own = self.circuit.reversals
        reversals = own.overridden(options.excitatory_mV, options.inhibitory_mV, float(self.circuit.rest_mV[0]))
        threshold_mV = self.spike_threshold_mV if options.spike_threshold_mV is None else options.spike_threshold_mV
        if (reversals, threshold_mV) == (own, self.spike_threshold_mV):
            return self
        fields = {name: getattr(self, name) for name in Description.model_fields}
        plain = self.plain and self.plain.with_options(options)
        changes = {"reversals": reversals, "spike_threshold_mV": threshold_mV, "plain": plain}
        return type(self)(**fields | changes).with_mod_files(self._mod_files)

    def with_mod_files(self, mod_files: tuple[ModFile, ...]) -> Self:
        self._mod_files = mod_files
        return self

    @classmethod
    def load(cls, path: Path, mechanisms: Path | None = None) -> Self:
        model = cls.parse(stored.read_stored(path, cls.KIND), str(path))
        if mechanisms and not model.active:
            raise DendrobayesError(f"--mechanisms is for a model with channels, and {path} has none.")
        return (
            model.with_mod_files(mod_folder.find(path, model.active.mod_files, mechanisms)) if model.active else model
        )


def step_error(circuit: Circuit, plain: Circuit, unseen: StepResponses) -> StepError:
    errors = unseen.peak_percent(circuit)
    return StepError(
        worst_percent=errors.max(),
        median_percent=float(np.median(errors)),
        plain_worst_percent=unseen.peak_percent(plain).max(),
        method=ERROR_METHOD,
    )


def _names(cell: DetailedCell, cable: Cable, plain: Fit, count: int) -> Sequence[str]:
    sections = cell.freeze().morphology.sections
    names = [f"fork_{k}" if k < len(plain.nodes) else f"extra_{k - len(plain.nodes) + 1}" for k in range(count)]
    for site, node in enumerate(plain.circuit.contacts.node):
        names[node] = f"{sections[cable.section[plain.nodes[node]]].region}_{site + 1}"
    return ["soma", *names[1:]]


def site_places(cell: DetailedCell, placement: Placement) -> list[dict[str, Any]]:
    """The keys of a `SiteRecord`, but for its compartment."""
    morphology = cell.freeze().morphology
    return [
        {
            "section": name,
            "x": x,
            "region": morphology.sections[site.section].region,
            "distance_um": morphology.distance_um(site.section, site.x),
            "role": site.role,
        }
        for site in placement.sites
        for name, x in [address(morphology, site.section, site.x)]
    ]


def parts_of(cell: DetailedCell, placement: Placement, cable: Cable, plain: Fit, circuit: Circuit) -> Parts:
    """`circuit` is the plain fit's own, or that refined."""
    compartments = [
        Compartment(
            name=name,
            parent=int(circuit.parent[k]) if k else None,
            capacitance_pF=circuit.capacitance_pF[k],
            leak_nS=circuit.leak_nS[k],
            leak_reversal_mV=circuit.leak_reversal_mV[k],
            coupling_nS=circuit.coupling_nS[k] if k else None,
            plain_capacitance_pF=plain.circuit.capacitance_pF[k] if k < len(plain.nodes) else None,
        )
        for k, name in enumerate(_names(cell, cable, plain, len(circuit)))
    ]
    places = zip(site_places(cell, placement), circuit.contacts.node.tolist(), strict=True)
    sites = [{"compartment": node, **place} for place, node in places]
    return Parts(compartments=tuple(compartments), sites=tuple(map(SiteRecord.parse, sites)))
