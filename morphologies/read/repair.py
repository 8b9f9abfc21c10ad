"""The one repair step behind every reader. Each repair and each doubt leaves a note."""

import copy
from collections import Counter
from dataclasses import replace

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.read import labelling
from morphologies.read.connect import connect
from morphologies.read.section_points import SOMA_SECTION, SectionPoints
from morphologies.read.soma import Soma, check_is_no_dendrite
from morphologies.read.tracing import APICAL, AXON, BASAL, Tracing
from morphologies.shape.import3d import SectionNames
from morphologies.shape.labels import Labels
from morphologies.shape.morphology import Morphology, Region, Section
from morphologies.shape.regions import soma_doubts

_REGIONS: dict[int, Region] = {AXON: "axon", BASAL: "basal", APICAL: "apical"}
_NEURON_NAMES = {"axon": "axon", "basal": "dend", "apical": "apic"}
_SAME_POINT_UM = 1e-3
_FARTHEST = 1e12
_USUAL_RADIUS_UM = (0.04, 5.0)
_SMALLEST_SOMA_UM2 = 20.0


def repair(
    tracing: Tracing,
    scale: float | None = None,
    labels: Labels | None = None,
    section_names: SectionNames | None = None,
    soma: str | None = None,
) -> Morphology:
    """A label that matches none of the file's own names may match those of its sections."""
    if section_names and not tracing.import3d:
        cause = f"NEURON's Import3d has no names for this file: {tracing.why_no_import3d}. Drop --section-names."
        raise tracing.fault(None, cause)
    if labels and labels.unused:
        labelling.label_contours(tracing, labels)
        labelling.label_points(tracing, labels, tracing.named_rows())
    if labels and labels.unused:
        unlabelled = _repaired(copy.deepcopy(tracing), scale, soma)[1]
        ours, theirs = unlabelled.own_rows(len(tracing.kind)), unlabelled.import3d_rows(len(tracing.kind))
        if not section_names:
            labelling.doubt_names(tracing, labels, ours, theirs)
        labelling.label_points(tracing, labels, theirs if section_names else ours)
        labels.check_used()
    morphology, points = _repaired(tracing, scale, soma)
    notes = ("Sections are named as in NEURON's Import3d.",) if section_names else ()
    return replace(morphology, notes=(*morphology.notes, *notes), import3d=points.import3d_names(bool(section_names)))


def _repaired(tracing: Tracing, scale: float | None, wanted_soma: str | None) -> tuple[Morphology, SectionPoints]:
    _check_values(tracing)
    check_is_no_dendrite(tracing)
    _convert_units(tracing, scale)
    soma, rows, parent_rows = connect(tracing, wanted_soma)
    # From here on points are numbered depth first, so that a section is a run of neighbours.
    position = np.full(len(tracing.parent) + 1, -1)
    position[rows] = np.arange(len(rows))
    parent = position[parent_rows]
    kind = labelling.decided_kinds(tracing, rows, parent)
    radius = _fill_radii(tracing, rows, parent, kind)
    if not soma.area_um2 > 0:
        raise tracing.fault(
            next(iter(soma.rows), None),
            "there is no soma: the one that is labelled has no size. Give it a radius or an outline.",
        )
    _check_plausible(tracing, soma, tracing.xyz[rows[kind != AXON]], radius[kind != AXON], scale)
    points = np.column_stack([tracing.xyz[rows], 2 * radius])
    _note_leaps(tracing, rows, points, parent)
    sections, runs = _sections(tracing, soma, points, parent, kind, _jumps(tracing, rows, parent_rows))
    if all(section.region in ("soma", "axon") for section in sections):
        raise tracing.fault(None, "the dendrites have no length.")
    if APICAL not in kind:
        tracing.notes.append("Nothing is labelled apical, so every dendrite is treated as basal. --label changes that.")
    if soma.note:
        tracing.notes.append(soma.note)
    _doubt_soma(tracing, soma, radius[(parent < 0) & (kind != AXON)])
    notes = (*tracing.notes, *soma_doubts(sections))
    morphology = Morphology(tuple(sections), notes, detached_axon=_detached_axon(tracing, rows))
    return morphology, SectionPoints(tracing, soma, rows, parent, runs)


def _detached_axon(tracing: Tracing, kept: IntArray) -> Section | None:
    """From the start of the first such piece in the file to its first fork."""
    is_start = (tracing.kind == AXON) & (tracing.parent < 0)
    is_start[kept] = False
    if not is_start.any():
        return None
    linked = np.flatnonzero(tracing.parent >= 0)
    children = np.bincount(tracing.parent[linked], minlength=len(is_start))
    child = np.zeros(len(is_start), np.int64)
    child[tracing.parent[linked]] = linked
    stretch = [int(is_start.argmax())]
    while children[stretch[-1]] == 1:
        stretch.append(int(child[stretch[-1]]))
    section = Section("axon", "axon", np.column_stack([tracing.xyz[stretch], 2 * tracing.radius[stretch]]))
    return section if section.length_um > 0 and section.points_um[:, 3].all() else None


def _check_values(tracing: Tracing) -> None:
    if not len(tracing.parent):
        raise tracing.fault(None, "the cell has no dendrite.")
    sound = (np.abs(tracing.xyz) < _FARTHEST).all(1) & (np.abs(tracing.radius) < _FARTHEST)
    if not sound.all():
        raise tracing.fault(int(sound.argmin()), "a coordinate or radius is NaN, infinite or absurdly large.")
    if not all((np.abs(outline.points) < _FARTHEST).all() for outline in tracing.outlines):
        raise tracing.fault(None, "a coordinate of the soma is NaN, infinite or absurdly large.")
    if tracing.radius.min() < 0:
        raise tracing.fault(int((tracing.radius < 0).argmax()), "the radius is negative. Give the real one.")


def _convert_units(tracing: Tracing, scale: float | None) -> None:
    declared = tracing.declared_unit_um
    typical = np.median(tracing.radius)
    # A header may speak of the units that the file had before it was converted.
    if (
        declared
        and not scale
        and _USUAL_RADIUS_UM[0] < typical < _USUAL_RADIUS_UM[1]
        and not (_USUAL_RADIUS_UM[0] / 4 < typical * declared < _USUAL_RADIUS_UM[1] * 4)
    ):
        tracing.notes.append(
            f"The header speaks of a unit of {declared:g} µm, which would make the median radius "
            f"{typical * declared:.3g} µm. The values were read as µm; --scale {declared:g} overrides that."
        )
        tracing.declared_unit_um = None
    factor = scale or tracing.declared_unit_um or 1.0
    if factor != 1:
        tracing.xyz = tracing.xyz * factor
        tracing.radius = tracing.radius * factor
        tracing.contours = [each._replace(points=each.points * factor) for each in tracing.outlines]
        tracing.soma_areas = {row: area * factor**2 for row, area in tracing.soma_areas.items()}
        unit = {1e-3: " (nanometres)", 1e3: " (millimetres)"}.get(factor, "")
        why = "as asked" if scale else f"as the header's units say{unit}; --scale overrides that"
        tracing.notes.append(f"Coordinates and radii were multiplied by {factor:g} to give µm, {why}.")


def _fill_radii(tracing: Tracing, rows: IntArray, parent: IntArray, kind: IntArray) -> FloatArray:
    radius = tracing.radius[rows]
    dendrite = radius[kind != AXON]
    zero = np.flatnonzero(radius == 0)
    if (dendrite == 0).mean() > 0.5:
        how_many = "most radii are" if dendrite.any() else "every radius is"
        raise tracing.fault(rows[zero].min(), f"{how_many} zero, so there is no membrane. Trace the diameters.")
    if len(zero):
        typical = np.median(dendrite[dendrite > 0])
        for point in zero:
            following = radius[point + 1] if point + 1 < len(radius) and parent[point + 1] == point else 0
            radius[point] = radius[parent[point]] if parent[point] >= 0 else following or typical
        tracing.notes.append(
            f"{len(zero)} points of zero radius took their neighbour's{tracing.where(rows[zero].min())}."
        )
    values, counts = np.unique(dendrite, return_counts=True)
    if counts.max() >= 0.95 * len(dendrite):
        tracing.notes.append(
            f"Nearly every dendritic radius is {values[counts.argmax()]:g} µm, which looks like a placeholder. "
            "Areas and couplings depend on it."
        )
    return radius


def _check_plausible(tracing: Tracing, soma: Soma, xyz: FloatArray, radius: FloatArray, scale: float | None) -> None:
    extent = np.linalg.norm(xyz - soma.centre, axis=1).max()
    typical = np.median(radius)
    sizes = (
        f"dendrites reach {extent:.4g} µm with a median radius of {typical:.3g} µm, "
        f"from a soma of {soma.area_um2:.3g} µm²"
    )
    remedy = "Give the file's unit in µm with --scale: 0.001 for nanometres, 1000 for millimetres."
    if scale is None and tracing.declared_unit_um:
        remedy = f"The header's units caused a factor of {tracing.declared_unit_um:g}; --scale 1 undoes it."
    if scale is None and (typical > 20 or soma.area_um2 > 1e6 or (extent < 5 and typical < 0.02)):
        raise tracing.fault(None, f"the units cannot be micrometres: {sizes}. {remedy}")
    if not (20 < extent < 3000 and _USUAL_RADIUS_UM[0] < typical < _USUAL_RADIUS_UM[1]):
        tracing.notes.append(f"The units may not be micrometres: {sizes}. {remedy}")
    elif soma.area_um2 > 3e4:
        tracing.notes.append(f"The soma ({soma.area_um2:.0f} µm²) is far too large for these dendrites. Check it.")


def _doubt_soma(tracing: Tracing, soma: Soma, stem_radius: FloatArray) -> None:
    radius = np.sqrt(soma.area_um2 / (4 * np.pi))
    thickest = stem_radius.max(initial=0)
    # Some tracers give a stem's first point the soma's own radius.
    if soma.area_um2 < _SMALLEST_SOMA_UM2 or (radius <= thickest and soma.area_um2 < 10 * _SMALLEST_SOMA_UM2):
        why = "looks like a placeholder, or is too small"
    elif radius < soma.reach_um / 4 and not soma.note:
        why = "has an outline that encloses almost nothing"
    else:
        return
    tracing.notes.append(
        f"The soma {why}: it has {soma.area_um2:.3g} µm², as a sphere of radius {radius:.2g} µm, and the thickest stem "
        f"has a radius of {thickest:.2g} µm. The soma's capacitance and leak depend on it."
    )


def _note_leaps(tracing: Tracing, rows: IntArray, points: FloatArray, parent: IntArray) -> None:
    step = np.linalg.norm(points[:, :3] - points[parent, :3], axis=1) * (parent >= 0)
    if step.any() and len(leaps := np.flatnonzero(step > max(100, 30 * np.median(step[step > 0])))):
        tracing.notes.append(
            f"{len(leaps)} links leap up to {step.max():.0f} µm{tracing.where(rows[leaps].min())}. "
            "They were kept; check their parents."
        )


def _jumps(tracing: Tracing, rows: IntArray, parent_rows: IntArray) -> BoolArray:
    """By point, whether the diameter jumps on the link to it. The file may have that link the other way round."""
    is_turned = (parent_rows >= 0) & (tracing.parent[parent_rows] == rows)
    child = np.where(is_turned, parent_rows, rows)
    return np.isin(child, tracing.section_starts) & (is_turned | (tracing.parent[rows] == parent_rows))


def _sections(
    tracing: Tracing, soma: Soma, points: FloatArray, parent: IntArray, kind: IntArray, jumps: BoolArray
) -> tuple[list[Section], dict[str, slice]]:
    """Also the points of each, by its name."""
    # A cylinder as long as it is wide stands for the soma: it is isopotential, so only its area counts.
    width = np.sqrt(soma.area_um2 / np.pi)
    ends = np.array([[*(soma.centre + np.array([side * width / 2, 0, 0])), width] for side in (-1, 1)])
    sections = [Section(SOMA_SECTION, "soma", ends, fixed_segments=1)]
    children = np.bincount(parent[parent >= 0], minlength=len(parent))
    starts = np.flatnonzero((parent < 0) | (children[parent] > 1) | (kind != kind[parent]) | jumps)
    repeated = (parent >= 0) & (np.linalg.norm(points[:, :3] - points[parent, :3], axis=1) < _SAME_POINT_UM)
    ending_at = {-1: 0}
    numbers = Counter[str]()
    runs = {}
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(parent)], strict=True):
        source = int(parent[start])
        own = points[start:stop][np.append(True, ~repeated[start + 1 : stop])]
        if source >= 0 and not repeated[start]:
            diameter = own[0, 3] if tracing.in_sections else points[source, 3]
            own = np.vstack([[*points[source, :3], diameter], own])
        host = ending_at[stop - 1] = ending_at[source]
        if len(own) > 1:
            region = _REGIONS[kind[start]]
            name = f"{_NEURON_NAMES[region]}[{numbers[region]}]"
            numbers[region] += 1
            runs[name] = slice(start, stop)
            ending_at[stop - 1] = len(sections)
            sections.append(Section(name, region, own, host, 1.0 if host else 0.5))
    repeated[starts if tracing.in_sections else jumps] = False
    if repeated.any():
        tracing.notes.append(f"Points that repeat their parent's position were merged with it: {repeated.sum()}.")
    return sections, runs
