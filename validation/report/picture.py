"""The small picture of the cell and its inputs, as the paths of an SVG. It needs no figure to be drawn."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.shape.morphology import DENDRITES, Morphology
from morphologies.shape.sites import Site
from reduced_model.compartments.roles import Role
from validation.study.inputs import Inputs

_CUES: tuple[Role, ...] = ("visual", "tactile")
_GRID = 150  # steps across a view. Points within one step are drawn as one
_MARGIN = 1.25
_SMALLEST_UM = 40.0
_MOST_DOTS = 40  # More sites than that are drawn smaller.


@dataclass(frozen=True)
class View:
    """In steps of the grid, with y downwards."""

    width: int
    height: int
    dendrites: str  # a path
    spread: dict[str, str]  # by cue: the path of the dendrites that are covered with its synapses
    dots: dict[str, list[tuple[int, int]]]  # by cue
    dot_radius: float
    soma: tuple[int, int]
    soma_radius: float

    @classmethod
    def of(cls, inputs: Inputs, shown_um: FloatArray, width: int, dot_radius: float) -> Self:
        """It holds all of these points, to scale."""
        morphology = inputs.morphology
        size = np.array([width, _GRID])
        step_um = max((np.ptp(shown_um, axis=0) / size).max(), _SMALLEST_UM / _GRID)
        middle_um = (shown_um.max(0) + shown_um.min(0)) / 2

        def placed(points_um: FloatArray) -> FloatArray:
            return np.rint((points_um[..., :2] - middle_um) * [1, -1] / step_um + size / 2).astype(int)

        def path(sections: Iterable[int]) -> str:
            lines = (_line(placed(_from_its_parent(morphology, k)), size) for k in sections)
            return "".join(dict.fromkeys(lines))

        def dot(section: int, x: float) -> tuple[int, int]:
            across, down = placed(morphology.sections[section].at(x)).tolist()
            return across, down

        by_cue = {cue: [inputs.sites[k] for k in inputs.roles[cue]] for cue in _CUES}
        return cls(
            width=width,
            height=_GRID,
            dendrites=path(k for k, each in enumerate(morphology.sections) if each.region in DENDRITES),
            spread={cue: path(k for each in own for k in _covered(morphology, each)) for cue, own in by_cue.items()},
            dots={
                cue: [dot(each.section, each.x) for each in own if not each.is_spread] for cue, own in by_cue.items()
            },
            dot_radius=dot_radius * (1 if len(inputs.sites) <= _MOST_DOTS else 0.5),
            soma=dot(morphology.soma, 0.5),
            soma_radius=round(
                max(np.sqrt(morphology.totals("area_um2")["soma"] / (4 * np.pi)) / step_um, dot_radius), 1
            ),
        )


def _from_its_parent(morphology: Morphology, section: int) -> FloatArray:
    """A stem starts at its own first point, which may be far from the soma's middle."""
    points_um = morphology.sections[section].points_um
    if morphology.sections[section].parent != morphology.soma:
        return points_um
    return np.vstack([morphology.sections[morphology.soma].at(0.5), points_um])


def _line(points: FloatArray, size: FloatArray) -> str:
    if (points.max(0) < 0).any() or (points.min(0) > size).any():
        return ""
    steps = np.diff(points, axis=0)
    steps = steps[steps.any(1)]
    return f"M{points[0, 0]} {points[0, 1]}l{' '.join(map(str, steps.ravel()))}" if len(steps) else ""


def _covered(morphology: Morphology, site: Site) -> list[int]:
    if not site.whole_subtree:
        return []
    return np.flatnonzero(morphology.subtree(site.section, site.whole_subtree)).tolist()


def views(inputs: Inputs) -> tuple[View, View]:
    """The whole cell, and the part with the synapses."""
    morphology = inputs.morphology
    sections = morphology.sections
    soma_um = sections[morphology.soma].at(0.5)[None, :2]
    everything_um = np.vstack([soma_um, *(each.points_um[:, :2] for each in sections if each.region in DENDRITES)])
    at_sites_um = [sections[site.section].at(site.x)[:2] for site in inputs.sites]
    covered_um = [sections[k].points_um[:, :2] for site in inputs.sites for k in _covered(morphology, site)]
    near_um = np.vstack([soma_um, *at_sites_um, *covered_um])
    middle_um = (near_um.min(0) + near_um.max(0)) / 2
    near_um = middle_um + _MARGIN * (near_um - middle_um)
    return View.of(inputs, everything_um, _GRID // 2, 1.8), View.of(inputs, near_um, _GRID, 5.0)
