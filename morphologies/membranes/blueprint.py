"""The plain descriptions that go to a NEURON worker. They import little, so that workers start small."""

import math
from dataclasses import dataclass, field
from typing import Literal

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.morphology import Morphology
from reduced_model.compartments.recording import Places
from reduced_model.compartments.scales import Reversals

# A density per cm² over an area in µm²: µF to pF, S to nS, and mA to pA.
PF_PER_UF_CM2_UM2 = 1e-2
NS_PER_S_CM2_UM2 = PA_PER_MA_CM2_UM2 = 10.0
GOHM_PER_OHM_CM_PER_UM = 1e-5
US_PER_NS = NA_PER_PA = 1e-3
_PROBE_MV = 0.03  # what the probing current would do to the frozen cell at rest

# NEURON's range variables by name, for one section: one value, or one for each segment.
Properties = dict[str, float | FloatArray]
# For each section that has a site, the edges of the pieces into which it is cut.
Cuts = dict[int, FloatArray]
# The two stubs of the Allen Institute's fits, by the AllenSDK's names: as wide as the traced axon, or 1 µm.
AllenAxon = Literal["truncated", "stub"]


@dataclass(frozen=True)
class PointProcess:
    mechanism: str
    section: int
    x: float
    values: dict[str, float]


@dataclass(frozen=True)
class Inserted:
    """What one section holds, beside the values of its properties."""

    mechanisms: tuple[str, ...]
    ion_styles: dict[str, int] = field(default_factory=dict)
    pointers: dict[str, str] = field(default_factory=dict)  # each to a variable of its own segment


@dataclass(frozen=True)
class Foreign:
    """For a membrane of mechanisms that are not ours."""

    mod_files: tuple[ModFile, ...]
    inserted: tuple[Inserted, ...]  # by section
    constants: dict[str, float]  # NEURON's global variables, such as celsius
    processes: tuple[PointProcess, ...] = ()
    densities: tuple[str, ...] = ()  # the properties that count per area

    @property
    def used(self) -> set[str]:
        return {name for each in self.inserted for name in each.mechanisms} | {
            each.mechanism for each in self.processes
        }


@dataclass(frozen=True)
class Blueprint:
    """All that NEURON needs to build a cell."""

    morphology: Morphology
    properties: tuple[Properties, ...]
    start_mV: float
    can_spike: bool
    notes: tuple[str, ...] = ()
    foreign: Foreign | None = None

    @property
    def mod_files(self) -> tuple[ModFile, ...]:
        return self.foreign.mod_files if self.foreign else ()


@dataclass(frozen=True)
class Background:
    """The mean of ongoing excitation and inhibition, the same on all dendritic membrane."""

    excitatory_S_cm2: float
    inhibitory_S_cm2: float
    reversals: Reversals


@dataclass(frozen=True)
class Patches:
    """Where a background's events fall. Patch k lies at `x[k]` of `section[k]`."""

    mean_nS: FloatArray  # [(excitatory, inhibitory), patch]
    section: IntArray
    x: FloatArray


@dataclass(frozen=True)
class Synapses:
    """Synapse k lies at `x[k]` of `section[k]`, and takes `share[k]` of the conductance of `site[k]`."""

    cuts: Cuts
    section: IntArray
    x: FloatArray
    site: IntArray
    share: FloatArray
    properties: dict[str, float]
    rest_mV: float  # the frozen cable's, which the cut cell has to keep
    rest_nS: float
    free_nS: tuple[float, float] | None = None  # the range in which its conductance has to stay, with the gates free
    patches: Patches | None = None
    has_clamp: bool = False  # at the soma
    threshold_mV: float = math.inf  # for spikes
    site_without_nmda: int = -1

    @property
    def sites(self) -> int:
        return int(self.site.max()) + 1

    @property
    def reversals(self) -> Reversals:
        return Reversals(self.properties["ee"], self.properties["ei"])

    @property
    def places(self) -> Places:
        return Places(self.site, self.share, self.reversals, bool(self.properties["nmda_ratio"]), self.threshold_mV)

    @property
    def probe_pA(self) -> float:
        """The outward current by which a steady state's conductance is measured."""
        return _PROBE_MV * self.rest_nS
