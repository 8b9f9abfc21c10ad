"""The standard measurements on a detailed cell. The protocols are those of Hay et al. 2011."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

from dendrobayes_support.records import Inline, Omittable
from morphologies.cell import DetailedCell
from morphologies.shape import naming
from morphologies.shape.morphology import Morphology, Region
from morphologies.shape.sites import Site, crossings
from reduced_model.compartments.scales import Reversals, size_factor

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

STEPS_NA = (0.619, 0.793, 1.507)
ONSET_MS = 700.0
STEP_MS = 2000.0
PROBE_PA = -10.0
BAC_DISTANCE_UM = 620.0
# The somatic pulse and the peak of the dendritic current, in nA.
BAC_PROTOCOLS = {"epsp_only": (0.0, 0.5), "pulse_only": (1.9, 0.0), "both": (1.9, 0.5), "strong_epsp": (0.0, 1.5)}


@dataclass(frozen=True)
class SectionRecord:
    name: str
    region: Region
    parent: str | None
    start_um: float
    length_um: float
    import3d_name: Omittable[str] = None  # Several are joined by " + ", away from the soma.


@dataclass(frozen=True)
class Physiology:
    rest_mV: float
    input_resistance_MOhm: float  # with channels frozen
    input_resistance_active_MOhm: float
    step_spikes: dict[str, int]  # by amplitude in nA
    bac_spikes: Omittable[dict[str, int]]  # by protocol
    scaled_step_spikes: Omittable[dict[str, int]]  # for a cell of another size than Hay's, under steps that suit it


@dataclass(frozen=True)
class CellDescription:
    KIND: ClassVar[str] = "cell description"
    cell: str
    area_um2: dict[Region, float]
    length_um: dict[Region, float]
    basal_reach_um: list[float]
    apical_reach_um: list[float]
    notes: Sequence[str]
    sections: Omittable[list[SectionRecord]]
    physiology: Inline[Physiology | None]
    reversals: Omittable[Reversals] = None  # They depend on rest, and so come with the physiology.


def describe(cell: DetailedCell, with_physiology: bool, with_sections: bool) -> CellDescription:
    cell.check_what_if()
    morphology = cell.load() if cell.origin.options.is_allen else cell.morphology
    return CellDescription(
        cell=cell.name,
        area_um2=morphology.totals("area_um2"),
        length_um=morphology.totals("length_um"),
        basal_reach_um=morphology.reach_um("basal"),
        apical_reach_um=morphology.reach_um("apical"),
        notes=cell.notes if with_physiology else morphology.notes,
        sections=_sections(morphology) if with_sections else None,
        physiology=physiology(cell, trunk_site(cell.load())) if with_physiology else None,
        reversals=cell.reversals if with_physiology else None,
    )


def _sections(morphology: Morphology) -> list[SectionRecord]:
    """One for each name that users know, so that Import3d's may divide a section of ours or join several."""
    records = dict[str, SectionRecord]()
    for k, section in enumerate(morphology.sections):
        parent = naming.address(morphology, section.parent, section.parent_x).name if section.parent >= 0 else None
        theirs = [] if naming.uses_import3d(morphology) else naming.in_import3d(morphology, k)
        import3d_name = " + ".join(dict.fromkeys(each.name for each in theirs if each.name)) or None
        for stretch in naming.named_stretches(morphology, k):
            name = str(stretch.name)
            start_um = morphology.distance_um(k, stretch.start)
            record = records.get(name) or SectionRecord(name, section.region, parent, start_um, 0.0, import3d_name)
            length_um = record.length_um + (stretch.stop - stretch.start) * section.length_um
            records[name] = replace(record, length_um=length_um)
            parent = name
    return list(records.values())


def physiology(cell: DetailedCell, trunk: Site | None) -> Physiology:
    """`trunk` takes the input that is paired with a somatic spike."""
    frozen = cell.freeze()
    rest_nS = cell.whole.circuit.input_conductance_nS
    factor = size_factor(rest_nS)
    probe_pA = PROBE_PA * factor
    scaled_nA = [float(f"{factor * nA:.3g}") for nA in STEPS_NA if factor != 1 and cell.can_spike]

    def step_spikes(amplitude_nA: float) -> Callable[["Session"], float]:
        return lambda session: session.step_spikes(amplitude_nA, ONSET_MS, STEP_MS)

    def bac_spikes(pulse_nA: float, peak_nA: float) -> Callable[["Session"], float]:
        return lambda session: session.bac_spikes(pulse_nA, peak_nA)

    # Longest first, so that the cores finish together.
    runs = {f"{nA:g}": step_spikes(nA) for nA in sorted([*STEPS_NA, *scaled_nA], reverse=True) if cell.can_spike}
    site = trunk if cell.can_spike else None
    if site:
        runs |= {name: bac_spikes(*currents) for name, currents in BAC_PROTOCOLS.items()}
    runs["probe"] = lambda session: session.settled_mV(probe_pA)
    cell.pool.finish(cell.uncut)
    found = dict(zip(runs, cell.pool.run(cell.setup(electrode=site), [*runs.values()], "Protocols"), strict=True))
    return Physiology(
        rest_mV=frozen.rest_mV,
        input_resistance_MOhm=1e3 / rest_nS,
        input_resistance_active_MOhm=1e3 * (found["probe"] - frozen.rest_mV) / probe_pA,
        step_spikes={f"{nA:g}": int(found.get(f"{nA:g}", 0)) for nA in STEPS_NA},
        bac_spikes={name: int(found[name]) for name in BAC_PROTOCOLS} if site else None,
        scaled_step_spikes={f"{nA:g}": int(found[f"{nA:g}"]) for nA in scaled_nA} or None,
    )


def trunk_site(morphology: Morphology, distance_um: float = BAC_DISTANCE_UM) -> Site | None:
    """On the thickest apical branch at that distance."""
    sites = crossings(morphology, "apical", distance_um)
    return max(sites, key=lambda site: morphology.sections[site.section].at(site.x)[3], default=None)
