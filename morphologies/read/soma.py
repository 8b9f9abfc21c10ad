"""The soma's membrane area, from each of the ways in which it gets traced."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import depth_first_order, dijkstra

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.read.tracing import AXON, SOMA, SOMA_NAME, Contour, Tracing, components, graph
from morphologies.shape.morphology import cone_area

MAX_PARTS = 1000
_THIN = 40  # radii: no soma is that long
_OTHER_TYPES = (
    "The file may number its types in another way, as the H01 data set does. For that, give --label type3=soma "
    "--label type1=basal --label type0=axon. If its positions are in voxels and its radii in nm, convert both to µm "
    "first."
)


@dataclass(frozen=True, eq=False)
class Soma:
    centre: FloatArray
    reach_um: float  # from the centre to its farthest membrane
    area_um2: float
    rows: IntArray
    note: str = ""


def check_is_no_dendrite(tracing: Tracing) -> None:
    """Refuse points that are called soma, and are most of the cable, thin, and spread over the cell."""
    is_soma = tracing.kind == SOMA
    if tracing.outlines or not is_soma.any():
        return
    is_dendrite = ~is_soma & (tracing.kind != AXON)
    is_inner = (tracing.parent >= 0) & (is_soma == is_soma[tracing.parent])
    step = np.linalg.norm(tracing.xyz - tracing.xyz[tracing.parent], axis=1) * is_inner
    if not step[is_soma].sum() > step[is_dendrite].sum():
        return
    share = step[is_soma].sum() / step[is_soma | is_dendrite].sum()
    span, whole = (np.linalg.norm(np.ptp(tracing.xyz[rows], axis=0)) for rows in (is_soma, is_soma | is_dendrite))
    what = "what is labelled soma" if tracing.type_id is None else "type 1, which is read as soma,"
    cause = f"{what} covers most of the cable ({share:.0%}, without the axon)."
    is_thinner = is_dendrite.any() and np.median(tracing.radius[is_soma]) < tracing.radius[is_dendrite].max()
    if span > whole / 2 and (is_thinner or span > _THIN * np.median(tracing.radius[is_soma])):
        remedy = _OTHER_TYPES if tracing.type_id is not None else "Say which parts are dendrite, with --label."
        raise tracing.fault(int(is_soma.argmax()), f"{cause} {remedy}")
    # The rings of a finely traced stack can be longer than the dendrites.
    tracing.notes.append(f"{cause[0].upper()}{cause[1:]} Check that no dendrite is in it.")


def find_somata(tracing: Tracing) -> list[Soma]:
    """Parts that touch or are stacked make one soma."""
    is_soma = tracing.kind == SOMA
    linked = np.flatnonzero(is_soma & (tracing.parent >= 0) & is_soma[tracing.parent])
    rows = np.flatnonzero(is_soma)
    labels = components(len(is_soma), linked, tracing.parent[linked])[rows] if len(rows) else rows
    if len(np.unique(labels)) + len(tracing.outlines) > MAX_PARTS:
        raise tracing.fault(None, f"the soma comes in more than {MAX_PARTS} parts. This is not one neuron.")
    if tracing.outlines:
        return [_from_contours(body) for body in _bodies(tracing.outlines)]
    groups = [rows[labels == label] for label in np.unique(labels)]
    radii = np.array([tracing.radius[group].max() for group in groups])
    touching = _touching([tracing.xyz[group] for group in groups], radii) if groups else []
    measured = _from_segments if tracing.soma_areas else _from_points
    return [measured(tracing, np.sort(np.concatenate([groups[k] for k in group]))) for group in touching]


def _from_segments(tracing: Tracing, rows: IntArray) -> Soma:
    centre = tracing.xyz[rows].mean(0)
    area_um2 = sum(tracing.soma_areas.get(row, 0.0) for row in rows.tolist())
    return Soma(centre, _reach(tracing.xyz[rows], centre) + tracing.radius[rows].max(), area_um2, rows)


def _bodies(contours: list[Contour]) -> list[list[Contour]]:
    """Contours of one name make one body, unless they lie apart, as those of a file that calls each 'CellBody' do."""
    by_name = defaultdict(list)
    for contour in contours:
        name = contour.name.lower()
        by_name["" if SOMA_NAME.fullmatch(name) else name].append(contour)
    if _are_numbered_slices(contours, len(by_name)):
        return [contours]
    bodies = []
    for name, own in by_name.items():
        axes = 2 if name else 3  # The slices of a body with a name of its own may be any distance apart in depth.
        radii = np.array([each.points[:, 3].max() / 2 for each in own])
        bodies += [[own[k] for k in group] for group in _touching([each.points[:, :axes] for each in own], radii)]
    return bodies


def _are_numbered_slices(contours: list[Contour], names: int) -> bool:
    """Three or more that lie on top of each other, each under a name of its own."""
    if names < max(len(contours), 3):
        return False
    centres = np.array([each.points[:, :2].mean(0) for each in contours])
    reach_um = max(_reach(each.points[:, :2], centre) for each, centre in zip(contours, centres, strict=True))
    return _reach(centres, centres.mean(0)) < reach_um / 2


def _touching(parts: list[FloatArray], radius: FloatArray) -> list[IntArray]:
    centres = np.array([part.mean(0) for part in parts])
    reach = radius + np.array([_reach(part, centre) for part, centre in zip(parts, centres, strict=True)])
    near = np.linalg.norm(centres[:, None] - centres, axis=2) <= np.maximum(reach[:, None], reach) * 1.5
    labels = components(len(parts), *np.nonzero(near))
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _reach(points: FloatArray, centre: FloatArray) -> float:
    return float(np.linalg.norm(points - centre, axis=1).max())


def _is_outline(xyz: FloatArray, radius: FloatArray) -> bool:
    """Points that trace the surface enclose more than their own radius, and go round or have no width to speak of."""
    centre = xyz.mean(0)
    across = np.linalg.svd(xyz - centre, compute_uv=False)[1] / np.sqrt(len(xyz)) if len(xyz) > 3 else 0.0
    if across <= np.median(radius) or across <= 0.15 * _reach(xyz, centre):
        return False
    return radius.max() < across / 2 or all(map(_closes, _slices(xyz)))


def _slices(outline: FloatArray) -> list[FloatArray]:
    """The rings of a stack that was saved as one run of points; else the outline itself."""
    depths, counts = np.unique(outline[:, 2], return_counts=True)
    if 1 < len(depths) <= MAX_PARTS and counts.min() >= 4:
        slices = [outline[outline[:, 2] == depth] for depth in depths]
        if all(map(_closes, slices)):
            return slices
    return [outline]


def _from_points(tracing: Tracing, rows: IntArray) -> Soma:
    ordered = _in_traced_order(tracing, rows)
    parent = np.where(np.isin(tracing.parent[rows], rows), np.searchsorted(rows, tracing.parent[rows]), -1)
    xyz = tracing.xyz[rows]
    radius = tracing.radius[rows]
    if _is_outline(tracing.xyz[ordered], radius) and (
        _forks(parent) == 0 or radius.max() < 0.1 * _reach(xyz, xyz.mean(0))
    ):
        soma = _from_outlines(_slices(tracing.xyz[ordered]), rows)
        note = soma.note or f"The {len(rows)} soma points were read as an outline, giving {soma.area_um2:.0f} µm²."
        return replace(soma, note=note)
    return _from_cylinders(xyz, radius, parent, rows)


def _forks(parent: IntArray) -> int:
    return int((np.bincount(parent[parent >= 0], minlength=len(parent)) + (parent >= 0) > 2).sum())


def _ring(circle: Contour) -> FloatArray:
    x, y, z, diameter = circle.points[0]
    angle = np.linspace(0, 2 * np.pi, 101)
    return np.column_stack(
        [x + diameter / 2 * np.cos(angle), y + diameter / 2 * np.sin(angle), z + 0 * angle, 0 * angle]
    )


def _from_contours(body: list[Contour]) -> Soma:
    """Formats mean these as outlines, but converters and tracers also leave a sphere or a midline in them."""
    nothing = np.empty(0, np.int64)
    contours = [_ring(each) if each.is_circle and len(body) > 1 else each.points for each in body]
    if all(len(contour) < 3 for contour in contours) or len(contours) == 1:
        xyz = np.vstack(contours)[:, :3]
        radius = np.vstack(contours)[:, 3] / 2
        width = np.linalg.svd(xyz - xyz.mean(0), compute_uv=False)[1:2].sum() / np.sqrt(len(xyz))
        if width < np.median(radius) / 2:
            parent = np.arange(len(xyz)) - 1
            if len(xyz) == 3:  # The centre may come first.
                parent = np.full(3, middle := np.linalg.norm(xyz - xyz.mean(0), axis=1).argmin())
                parent[middle] = -1
            return _from_cylinders(xyz, radius, parent, nothing)
    return _from_outlines([ring for contour in contours for ring in _slices(contour[:, :3])], nothing)


def _from_cylinders(xyz: FloatArray, radius: FloatArray, parent: IntArray, rows: IntArray) -> Soma:
    centre = xyz.mean(0)
    largest = radius.max()
    child = np.flatnonzero(parent >= 0)
    spread = _reach(xyz, centre)
    lengths = np.linalg.norm(xyz[child] - xyz[parent[child]], axis=1)
    # NeuroMorpho's three points are two cylinders with the sphere's area, up to rounding.
    three_point = len(xyz) == 3 and np.allclose([*radius, spread], largest, rtol=0.02)
    if three_point or lengths.sum() <= 0.1 * largest:
        return Soma(centre, largest, 4 * np.pi * largest**2, rows)
    areas = cone_area(lengths, 2 * radius[child], 2 * radius[parent[child]])
    note = f"The {len(xyz)} soma points were read as cylinders, giving {areas.sum():.0f} µm²."
    if _forks(parent):
        links = csr_array((areas + 1e-9, (child.astype(np.int32), parent[child].astype(np.int32))), (len(xyz),) * 2)
        end = np.nan_to_num(dijkstra(links, directed=False, indices=radius.argmax()), posinf=0).argmax()
        main_um2 = np.nan_to_num(dijkstra(links, directed=False, indices=end), posinf=0).max()
        if main_um2 < 0.8 * areas.sum():
            note += f" They branch and may overlap, so that may be too much: the main chain has {main_um2:.0f} µm²."
    return Soma(centre, spread + largest, float(areas.sum()), rows, note)


def _in_traced_order(tracing: Tracing, rows: IntArray) -> IntArray:
    """Along the links from one end of each chain, whatever the order of the file's rows."""
    inner = np.flatnonzero(np.isin(tracing.parent[rows], rows))
    links = graph(len(rows), inner, np.searchsorted(rows, tracing.parent[rows[inner]]))
    waiting = np.ones(len(rows), bool)
    order = []
    degree = (links + links.T).sum(0)
    for start in np.lexsort((tracing.parent[rows] >= 0, degree > 1)):
        if waiting[start]:
            order.append(depth_first_order(links, start, directed=False)[0])
            waiting[order[-1]] = False
    return rows[np.concatenate(order)]


def _closes(points: FloatArray) -> bool:
    """Whether the points go round, as a slice does and an arc of a tilted outline does not."""
    path = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    return bool(np.linalg.norm(points[-1] - points[0]) < 0.4 * path)


def _from_outlines(outlines: list[FloatArray], rows: IntArray) -> Soma:
    everything = np.vstack(outlines)
    outlines = sorted((outline for outline in outlines if len(outline) >= 3), key=lambda points: points[:, 2].mean())
    if not outlines:
        return Soma(everything.mean(0), 0.0, 0.0, rows)
    centres = np.array([_resampled(outline).mean(0) for outline in outlines])
    note = ""
    if np.ptp(centres[:, 2]) < 0.01 * _reach(everything, centres[0]):
        area = max(map(_revolved_area, outlines))
        if len(outlines) > 1:
            note = f"The soma is outlined {len(outlines)} times in one plane; the largest was used."
    else:
        diameters = np.array([_slice_diameter(*pair) for pair in zip(outlines, centres, strict=True)])
        area = float(cone_area(np.linalg.norm(np.diff(centres, axis=0), axis=1), diameters[:-1], diameters[1:]).sum())
        note = f"The soma is a stack of {len(outlines)} slices, giving {area:.0f} µm²."
    return Soma(centres.mean(0), _reach(everything, centres.mean(0)), area, rows, note)


def _resampled(outline: FloatArray) -> FloatArray:
    """101 points evenly spaced in the image plane, from the first traced point to the last."""
    along = np.append(0, np.linalg.norm(np.diff(outline[:, :2], axis=0), axis=1).cumsum())
    return np.column_stack([np.interp(np.linspace(0, along[-1], 101), along, column) for column in outline.T])


def _slice_diameter(outline: FloatArray, centre: FloatArray) -> float:
    """The mean of two estimates, from the distances to the centre and from the perimeter."""
    perimeter = np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1).sum()
    return float(np.linalg.norm(_resampled(outline) - centre, axis=1).mean() + perimeter / (2 * np.pi))


def _revolved_area(outline: FloatArray) -> float:
    """The area that NEURON's Import3d gives: 20 cones along the long axis, as wide as the outline."""
    if np.ptp(outline[:, :2], axis=0).min() < 0.2 * np.ptp(outline[:, 2]):
        outline = outline @ np.linalg.svd(outline - outline.mean(0), full_matrices=False)[2].T  # Turn it face up.
    points = _resampled(outline)
    points -= points.mean(0)
    _, across, long = np.linalg.eigh(points.T @ points)[1].T
    long = long * np.sign(long[np.abs(long).argmax()])
    across = across * [1, 1, 0] / max(np.linalg.norm(across[:2]), 1e-12)
    profile = np.column_stack([points @ long, points @ across])
    profile = np.roll(profile, -profile[:, 0].argmax(), axis=0)
    turn = int(profile[:, 0].argmin())
    if turn == 0:
        return 0.0
    sides = [_advancing(side) for side in (profile[:turn][::-1], profile[turn:])]
    positions = np.sort(np.concatenate([side[:, 0] for side in sides]))
    stations = np.linspace(positions[1], positions[-2], 21)
    width = np.abs(np.subtract(*(np.interp(stations, *side.T) for side in sides)))
    width[[0, -1]] = (width[[0, -1]] + width[[1, -2]]) / 2
    return float(cone_area(np.diff(stations), width[:-1], width[1:]).sum())


def _advancing(side: FloatArray) -> FloatArray:
    """Without the points at which the outline doubles back."""
    return side[np.append(True, side[1:, 0] > np.maximum.accumulate(side[:-1, 0]))]
