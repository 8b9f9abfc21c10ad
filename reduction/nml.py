"""A passive reduced model as a NeuroML 2 cell.

NeuroML has shapes and no couplings, and simulators differ in how much of two joined segments' resistance they put
between them. So a compartment is a cylinder with next to no resistance, and its coupling is a *link*: a thread with
next to no membrane. Every simulator then has the whole link, and nothing else, between two compartments.
"""

import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dendrobayes_support import files, stored
from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes.blueprint import GOHM_PER_OHM_CM_PER_UM
from reduced_model.compartments.scales import chosen_threshold_mV
from reduction import sealing
from reduction.model import Description

_COMMENT = "<!-- {} -->"
_UM2_PER_PF = 100.0  # at 1 µF/cm²
_S_CM2_PER_NS_UM2 = 0.1
_NEGLIGIBLE = 1e-5  # a compartment's resistance beside that of its links, and a link's capacitance beside theirs
_LINK_LENGTH_UM = 10.0
_LINK_DIAMETER_UM = 0.5
_UNBRANCHED = "sao864921383"  # NeuroLex's term for a group that simulators make one section of
_NOT_IN_XML = re.compile("[^\x20-\x7e\xa0-\ud7ff\ue000-\ufefe\uff00-\ufffd\U00010000-\U0010ffff]")
_NOTES = (
    f"A passive reduced neuron, {files.SIGNATURE}. Segment 2k is compartment k, and segment 2k - 1 is only its "
    "coupling to its parent. Put the synapses of site k on the segment in the group site_k. The cell's properties have "
    "their reversal potentials. The shape is not that of the original cell."
)


@dataclass(frozen=True)
class _Cylinder:
    """One segment, alone in a group of its name."""

    name: str
    parent: int | None
    length_um: float
    diameter_um: float
    resistance_GOhm: float
    capacitance_pF: float
    rest_mV: float
    leak_nS: float = 0.0
    leak_reversal_mV: float = 0.0

    @property
    def group(self) -> str:
        """The one that has its values. jNeuroML cannot give any to a group that is a section itself."""
        return f"{self.name}_group"

    @property
    def area_um2(self) -> float:
        return math.pi * self.diameter_um * self.length_um

    @property
    def resistivity_Ohm_cm(self) -> float:
        return self.resistance_GOhm * math.pi * self.diameter_um**2 / (4 * self.length_um * GOHM_PER_OHM_CM_PER_UM)


def _library() -> ModuleType:
    try:
        import neuroml.writers
    except ImportError as error:
        raise DendrobayesError(
            f"Writing NeuroML needs libNeuroML ({error}). In the clone, run: pip install '.[neuroml]'"
        ) from error
    return neuroml


def _cylinders(model: Description) -> list[_Cylinder]:
    """By segment number: the soma, and then each other compartment after its link."""
    circuit = model.circuit
    joined_nS = np.bincount(circuit.parent[1:], circuit.coupling_nS[1:], len(circuit)).astype(float)
    joined_nS[1:] += circuit.coupling_nS[1:]
    rest_mV = circuit.rest_mV.tolist()
    found = []
    for k, each in enumerate(model.compartments):
        if each.parent is not None and each.coupling_nS is not None:
            link = _Cylinder(
                f"link_{k}",
                parent=2 * each.parent,
                length_um=_LINK_LENGTH_UM,
                diameter_um=_LINK_DIAMETER_UM,
                resistance_GOhm=1 / each.coupling_nS,
                capacitance_pF=_NEGLIGIBLE * circuit.capacitance_pF[[k, each.parent]].min(),
                rest_mV=(rest_mV[k] + rest_mV[each.parent]) / 2,
            )
            found.append(link)
        size_um = math.sqrt(_UM2_PER_PF * each.capacitance_pF / math.pi)
        compartment = _Cylinder(
            f"compartment_{k}" if k else "soma",
            parent=2 * k - 1 if k else None,
            length_um=size_um,
            diameter_um=size_um,
            resistance_GOhm=_NEGLIGIBLE / joined_nS[k],
            capacitance_pF=each.capacitance_pF,
            rest_mV=rest_mV[k],
            leak_nS=each.leak_nS,
            leak_reversal_mV=each.leak_reversal_mV,
        )
        found.append(compartment)
    return found


def _identifier(text: str) -> str:
    name = "_".join(re.findall(r"[A-Za-z0-9]+", text))
    return name if name[:1].isalpha() else f"cell_{name}".rstrip("_")


def _quantity(value: float, unit: str) -> str:
    """The schema has no plus sign in an exponent."""
    return f"{float(value)!r} {unit}".replace("e+", "e")


def _morphology(model: Description, cylinders: list[_Cylinder]) -> Any:
    """Each branch leaves its parent's end in a direction of its own, so that a viewer shows them all."""
    nml = _library()
    morphology = nml.Morphology(id="morphology")
    ends_um: list[complex] = []
    for k, each in enumerate(cylinders):
        compartment = (k + 1) // 2
        angle = math.pi * (compartment / len(model.compartments) - 0.5) if k else 0.0
        start_um = 0j if each.parent is None else ends_um[each.parent]
        ends_um.append(start_um + each.length_um * complex(math.cos(angle), math.sin(angle)))
        proximal, distal = (
            nml.Point3DWithDiam(x=point.real, y=point.imag, z=0.0, diameter=each.diameter_um)
            for point in (start_um, ends_um[k])
        )
        name = each.name if k % 2 else _identifier(model.compartments[compartment].name)
        parent = None if each.parent is None else nml.SegmentParent(segments=each.parent)
        morphology.segments.append(nml.Segment(id=k, name=name, parent=parent, proximal=proximal, distal=distal))
        morphology.segment_groups.append(
            nml.SegmentGroup(id=each.name, neuro_lex_id=_UNBRANCHED, members=[nml.Member(segments=k)])
        )
    groups = {"all": list(range(len(cylinders))), **{each.group: [k] for k, each in enumerate(cylinders)}}
    groups |= {f"site_{k}": [2 * site.compartment] for k, site in enumerate(model.sites)}
    for name, segments in groups.items():
        includes = [nml.Include(segment_groups=cylinders[k].name) for k in segments]
        morphology.segment_groups.append(nml.SegmentGroup(id=name, includes=includes))
    return morphology


def _biophysics(model: Description, cylinders: list[_Cylinder], channel: str) -> Any:
    nml = _library()
    threshold_mV = chosen_threshold_mV(model.spike_threshold_mV, cylinders[0].rest_mV)
    membrane = nml.MembraneProperties(spike_threshes=[nml.SpikeThresh(value=_quantity(threshold_mV, "mV"))])
    inside = nml.IntracellularProperties()
    for each in cylinders:
        capacitance = _quantity(_UM2_PER_PF * each.capacitance_pF / each.area_um2, "uF_per_cm2")
        resistivity = _quantity(each.resistivity_Ohm_cm, "ohm_cm")
        rest = _quantity(each.rest_mV, "mV")
        membrane.specific_capacitances.append(nml.SpecificCapacitance(value=capacitance, segment_groups=each.group))
        membrane.init_memb_potentials.append(nml.InitMembPotential(value=rest, segment_groups=each.group))
        inside.resistivities.append(nml.Resistivity(value=resistivity, segment_groups=each.group))
        if each.leak_nS:
            leak = nml.ChannelDensity(
                id=f"leak_{each.name}",
                ion_channel=channel,
                cond_density=_quantity(_S_CM2_PER_NS_UM2 * each.leak_nS / each.area_um2, "S_per_cm2"),
                erev=_quantity(each.leak_reversal_mV, "mV"),
                ion="non_specific",
                segment_groups=each.group,
            )
            membrane.channel_densities.append(leak)
    return nml.BiophysicalProperties(id="biophysics", membrane_properties=membrane, intracellular_properties=inside)


def _document(model: Description) -> Any:
    """Users' names enter it only as ids, and as the values of attributes."""
    nml = _library()
    name = f"{_identifier(model.cell)}_{'refined' if model.refined else 'plain'}"
    leak = nml.IonChannel(id=f"{name}_leak", type="ionChannelPassive", conductance="10 pS")
    properties = {
        "format_version": str(stored.FORMAT_VERSION),
        "cell": _NOT_IN_XML.sub("\ufffd", model.cell),
        "excitatory_mV": str(float(model.circuit.excitatory_mV)),
        "inhibitory_mV": str(float(model.circuit.inhibitory_mV)),
    }
    cylinders = _cylinders(model)
    cell = nml.Cell(
        id=name,
        notes=_NOTES,
        properties=[nml.Property(tag=tag, value=value) for tag, value in properties.items()],
        morphology=_morphology(model, cylinders),
        biophysical_properties=_biophysics(model, cylinders, leak.id),
    )
    return nml.NeuroMLDocument(id=name, ion_channel=[leak], cells=[cell])


def check_target(path: Path, has_channels: bool) -> None:
    if has_channels:
        raise DendrobayesError(
            f"Cannot write a model with channels to {path}, since NeuroML cannot hold their mod files. "
            "Reduce the cell without --active, or save this model as .py for NEURON."
        )
    _library()
    sealing.check_unedited(path, _COMMENT)


def write(model: Description, path: Path) -> None:
    text = io.StringIO()
    _library().writers.NeuroMLWriter.write(_document(model), text, close=False)
    # As character references, other letters read the same in whichever encoding a tool assumes.
    files.write(path, sealing.sealed(text.getvalue().encode("ascii", "xmlcharrefreplace").decode(), _COMMENT))
