"""The place on a cell that is nearest to a point in space."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.shape.morphology import Morphology

_SAMPLE_UM = 1.0  # The cable is searched in pieces of at most this length.
_CANDIDATES = 8


class Nearest(NamedTuple):
    """By point."""

    section: IntArray
    x: FloatArray  # away from the soma
    gap_um: FloatArray  # from the membrane; 0 inside it


def _pieces(morphology: Morphology) -> tuple[IntArray, FloatArray, FloatArray]:
    """Each one's section, its two ends' positions along that [piece, end], and their points [piece, end, xyzd]."""
    sections, positions, points = [], [], []
    for k, section in enumerate(morphology.sections):
        if section.name.startswith("axon_stub"):  # We made up its coordinates.
            continue
        if section.cylinders:
            raise DendrobayesError(
                f"The section {section.name} has no coordinates, so no point can be found on this cell. "
                "Give the synapses by section and position."
            )
        even_um = np.linspace(0, section.length_um, int(section.length_um / _SAMPLE_UM) + 2)
        arc_um = np.union1d(section.arc_um, even_um)
        along = np.column_stack([np.interp(arc_um, section.arc_um, column) for column in section.points_um.T])
        sections.append(np.full(len(arc_um) - 1, k))
        positions.append(np.column_stack([arc_um[:-1], arc_um[1:]]) / section.length_um)
        points.append(np.stack([along[:-1], along[1:]], 1))
    return np.concatenate(sections), np.concatenate(positions), np.concatenate(points)


def nearest(morphology: Morphology, points_um: FloatArray) -> Nearest:
    """Of the few pieces with the nearest axis, and all of the soma's, the one with the nearest membrane."""
    section, position, ends = _pieces(morphology)
    middles_um = ends[..., :3].mean(1)
    count = min(_CANDIDATES, len(section))
    candidates = KDTree(middles_um).query(points_um, np.arange(1, count + 1))[1]
    # A soma is so thick that a point on it can lie nearer to the axis of a dendrite.
    on_soma = np.flatnonzero([morphology.sections[k].region == "soma" for k in section])
    candidates = np.column_stack([candidates, on_soma[KDTree(middles_um[on_soma]).query(points_um)[1]]])
    start, step = ends[candidates, 0], np.diff(ends, axis=1)[candidates, 0]
    offset_um = points_um[:, None] - start[..., :3]
    squared_um2 = np.maximum((step[..., :3] ** 2).sum(-1), 1e-18)
    share = np.clip((offset_um * step[..., :3]).sum(-1) / squared_um2, 0, 1)
    from_axis_um = np.linalg.norm(offset_um - share[..., None] * step[..., :3], axis=-1)
    radius_um = (start[..., 3] + share * step[..., 3]) / 2
    gap_um = np.maximum(from_axis_um - radius_um, 0)
    best = np.arange(len(points_um)), (gap_um + 1e-6 * from_axis_um).argmin(1)
    first, last = position[candidates[best]].T
    # A place at an end has no membrane, so it moves just inside.
    x = np.clip(first + share[best] * (last - first), 1e-9, 1 - 1e-9)
    return Nearest(section[candidates[best]], x, gap_um[best])
