"""What `inspect` says of a detailed cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from dendrobayes_support import budget, notes
from dendrobayes_support.budget import Budget
from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.settings import Settings
from morphologies.cell import DetailedCell
from morphologies.physiology import Physiology, physiology, trunk_site
from morphologies.shape import naming
from morphologies.shape.morphology import Morphology, Region
from morphologies.shape.sites import Site
from reduced_model.compartments.scales import Reversals


class Work(Settings):
    """For the protocols."""

    engine: Literal["solve", "neuron"] = "solve"
    budget: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None

    @property
    def most_work(self) -> float:
        return budget.most_work(self.budget, asks_for_more=self.engine == "neuron")


_USUAL = Work()


@dataclass(frozen=True)
class SectionRecord:
    name: str
    region: Region
    parent: str | None
    start_um: float
    length_um: float
    import3d_name: Omittable[str] = None  # Several are joined by " + ", away from the soma.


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


def measured(cell: DetailedCell, trunk: Site | None, work: Work) -> tuple[Physiology, list[str]]:
    """With the notes on how it went."""
    with budget.spending(Budget(work.most_work)), notes.taking() as own:
        return physiology(cell, trunk, may_use_engine=work.engine == "solve"), own.remarks


def describe(cell: DetailedCell, with_physiology: bool, with_sections: bool, work: Work = _USUAL) -> CellDescription:
    on_changes = cell.check_what_if()
    morphology = cell.load() if cell.origin.options.is_allen else cell.morphology
    found, remarks = measured(cell, trunk_site(cell.load()), work) if with_physiology else (None, [])
    return CellDescription(
        cell=cell.name,
        area_um2=morphology.totals("area_um2"),
        length_um=morphology.totals("length_um"),
        basal_reach_um=morphology.reach_um("basal"),
        apical_reach_um=morphology.reach_um("apical"),
        notes=[*cell.notes, *remarks] if with_physiology else (*morphology.notes, *on_changes),
        sections=_sections(morphology) if with_sections else None,
        physiology=found,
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
