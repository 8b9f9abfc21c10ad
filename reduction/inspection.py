"""A stored model with channels, measured as a cell."""

from dataclasses import replace
from pathlib import Path

from dendrobayes_support.files import MAX_SETTINGS_BYTES, read_text
from morphologies.description import CellDescription, SectionRecord, Work, measured
from morphologies.shape.morphology import Region
from morphologies.sources.options import REVERSAL_OPTIONS, CellOptions
from morphologies.sources.origin import refuse_options
from reduction.model import Description

_NOTE = "This is a reduced model. Lengths only give compartments their area, and reaches are to their middles."


def describe_stored(
    path: Path, options: CellOptions, with_physiology: bool, with_sections: bool, work: Work
) -> CellDescription | None:
    """None for a file that is no such model."""
    if not path.is_file() or '"active_error"' not in read_text(path, MAX_SETTINGS_BYTES):
        return None
    refuse_options(
        options,
        set(CellOptions.model_fields) - {"mechanisms", "spike_threshold_mV", *REVERSAL_OPTIONS},
        "needs the detailed cell.",
    )
    model = Description.load(path, options.mechanisms).with_options(options)
    if not (lumped := model.lumped):
        return None
    shape = lumped.blueprint.morphology
    membranes = lumped.channels.membranes
    names = [each.name for each in model.compartments]

    def reach_um(region: Region) -> list[float]:
        stems: dict[int, float] = {}
        for k in (k for k, each in enumerate(membranes) if each.region == region):
            stem = shape.path_to(k)[0]
            stems[stem] = max(stems.get(stem, 0), membranes[k].distance_um)
        return sorted(stems.values())

    sections = [
        SectionRecord(name, each.region, names[parent] if parent >= 0 else None, each.distance_um, each.length_um)
        for name, each, parent in zip(names, membranes, lumped.parent, strict=True)
    ]
    totals = shape.totals("area_um2"), shape.totals("length_um")
    found = CellDescription(
        lumped.name,
        *totals,
        reach_um("basal"),
        reach_um("apical"),
        [_NOTE, *model.notes],
        sections if with_sections else None,
        None,
        model.circuit.reversals,
    )
    if not with_physiology:
        return found
    with lumped.cell() as cell:
        physiology, remarks = measured(cell, lumped.trunk, work)
    return replace(found, physiology=physiology, notes=[*found.notes, *remarks])
