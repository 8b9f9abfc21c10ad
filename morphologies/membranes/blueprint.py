"""The plain descriptions that go to a NEURON worker. They import little, so that workers start small."""

from dataclasses import dataclass

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.shape.morphology import Morphology

# A density per cm² over an area in µm²: µF to pF, S to nS, and mA to pA.
PF_PER_UF_CM2_UM2 = 1e-2
NS_PER_S_CM2_UM2 = PA_PER_MA_CM2_UM2 = 10.0
GOHM_PER_OHM_CM_PER_UM = 1e-5

# NEURON's range variables by name, for one section: one value, or one for each segment.
Properties = dict[str, float | FloatArray]
# For each section that has a site, the edges of the pieces into which it is cut.
Cuts = dict[int, FloatArray]


@dataclass(frozen=True)
class Blueprint:
    """All that NEURON needs to build a cell."""

    morphology: Morphology
    properties: tuple[Properties, ...]
    start_mV: float
    can_spike: bool
    notes: tuple[str, ...] = ()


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
