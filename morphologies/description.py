"""The standard measurements on a detailed cell. The protocols are those of Hay et al. 2011."""

from typing import Any

from dendrobayes_support.progress import track
from morphologies.cell import Cell
from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import Site, apical_crossings

STEPS_NA = (0.619, 0.793, 1.507)
ONSET_MS, STEP_MS = 700.0, 2000.0
PROBE_PA = -10.0
BAC_DISTANCE_UM = 620.0
# The somatic pulse and the peak of the dendritic current, in nA.
BAC_PROTOCOLS = {"epsp_only": (0.0, 0.5), "pulse_only": (1.9, 0.0), "both": (1.9, 0.5), "strong_epsp": (0.0, 1.5)}


def describe(cell: Cell, with_physiology: bool, with_sections: bool) -> dict[str, Any]:
    morphology = cell.morphology
    values: dict[str, Any] = {
        "cell": cell.name,
        "area_um2": morphology.totals("area_um2"),
        "length_um": morphology.totals("length_um"),
        "basal_reach_um": morphology.reach_um("basal"),
        "apical_reach_um": morphology.reach_um("apical"),
        "notes": cell.notes if with_physiology else morphology.notes,
    }
    if with_sections:
        values["sections"] = [
            {
                "name": section.name,
                "region": section.region,
                "parent": morphology.sections[section.parent].name if section.parent >= 0 else None,
                "start_um": start_um,
                "length_um": section.length_um,
            }
            for section, start_um in zip(morphology.sections, morphology.start_um, strict=True)
        ]
    return values | (_physiology(cell) if with_physiology else {})


def _physiology(cell: Cell) -> dict[str, Any]:
    frozen = cell.frozen
    values = {
        "rest_mV": frozen.rest_mV,
        "input_resistance_MOhm": 1e3 / frozen.cable().circuit.input_conductance_nS,
        "input_resistance_active_MOhm": 1e3 * (cell.at_rest("settled_mV", PROBE_PA) - frozen.rest_mV) / PROBE_PA,
        "step_spikes": {
            f"{nA:g}": cell.at_rest("step_spikes", nA, ONSET_MS, STEP_MS) for nA in track(STEPS_NA, "Current steps")
        },
    }
    if cell.can_spike and (site := _thickest_apical(frozen.morphology, BAC_DISTANCE_UM)):
        counts = cell.at_rest("bac_firing", site.section, site.x, list(BAC_PROTOCOLS.values()))
        values["bac_spikes"] = dict(zip(BAC_PROTOCOLS, counts, strict=True))
    return values


def _thickest_apical(morphology: Morphology, distance_um: float) -> Site | None:
    sites = apical_crossings(morphology, distance_um)
    return max(sites, key=lambda site: morphology.sections[site.section].at(site.x)[3], default=None)
