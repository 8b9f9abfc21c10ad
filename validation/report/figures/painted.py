"""The dendrites, coloured by their ceiling."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from dendrobayes_support.arrays import FloatArray
from morphologies.shape.morphology import Section
from validation.report.colours import REACHES_THE_SOMA, THEORY
from validation.report.figures import style
from validation.report.figures.cell import scale_bar
from validation.study.ceiling import Ceiling

# From the soma outwards. Green can outweigh the prior, and grey cannot.
_EDGES = np.array([10, 3, 1, 0.3, 0.1, 0.03])
_COLOURS = ("#00441b", REACHES_THE_SOMA, "#62cf7f", "#4a4a4a", "#858585", "#b0b0b0", "#d2d2d2")
SITE: dict[str, Any] = {"marker": "o", "linestyle": "", "markerfacecolor": "white", "markeredgecolor": "black"}
_LOWEST = 0.003
_HIGHEST = 50.0
_HEIGHT_IN = 3.5
_PLACES = ((0.01, 0.1, 0.27, 0.82), (0.3, 0.1, 0.35, 0.82), (0.765, 0.13, 0.215, 0.79))


def stretch_of(section: Section, start: float, stop: float) -> FloatArray:
    places = section.arc_um / section.length_um
    return np.vstack([section.at(start), section.points_um[(places > start) & (places < stop)], section.at(stop)])


def _pieces(ceiling: Ceiling) -> list[tuple[int, FloatArray]]:
    """Each section cut at the edges of the colours, as (colour, points). The highest come last, to lie on top."""
    pieces = []
    for k, (places, values) in ceiling.profiles.items():
        cuts = pairwise([0.0, *np.interp(1 / _EDGES, 1 / values, places).tolist(), 1.0])
        section = ceiling.morphology.sections[k]
        pieces += [(band, stretch_of(section, *ends)) for band, ends in enumerate(cuts) if ends[1] > ends[0]]
    return sorted(pieces, key=lambda piece: -piece[0])


def _ticks(ceiling: Ceiling, length_um: float) -> list[FloatArray]:
    """Across each branch, where its ceiling passes 1."""
    ticks = []
    for crossing in ceiling.crossings():
        section = ceiling.morphology.sections[crossing.section]
        before, here, after = (section.at(crossing.x + step / section.length_um)[:2] for step in (-3, 0, 3))
        angle = np.arctan2(*(after - before)[::-1]) + np.pi / 2
        ticks.append(here + np.outer([-0.5, 0.5], [np.cos(angle), np.sin(angle)]) * length_um)
    return ticks


def _by_distance(axes: Axes, ceiling: Ceiling) -> None:
    morphology = ceiling.morphology
    lines = []
    for k, (places, _) in ceiling.profiles.items():
        if np.isinf(ceiling.profiles[k][1][0]):  # A stem's falls steeply.
            places = np.geomspace(1e-3, 1, 20)
        distance_um = morphology.start_um[k] + places * morphology.sections[k].length_um
        lines.append(np.column_stack([distance_um, ceiling.at(k, places).clip(_LOWEST / 10, 10 * _HIGHEST)]))
    axes.add_collection(LineCollection(lines, colors="#555555", linewidths=0.4))
    for colour, (top, bottom) in zip(_COLOURS, pairwise([_HIGHEST, *_EDGES, _LOWEST]), strict=True):
        axes.axhspan(bottom, top, -0.07, -0.015, color=colour, linewidth=0, clip_on=False)
    axes.axhline(1, color="black", linewidth=1.0)
    axes.plot([morphology.distance_um(s.section, s.x) for s in ceiling.sites], ceiling.at_sites, **SITE)
    farthest_um = max(line[line[:, 1] > _LOWEST, 0].max(initial=1) for line in lines)
    axes.set(yscale="log", ylim=(_LOWEST, _HIGHEST), xlim=(0, 1.03 * farthest_um), xlabel="distance from the soma (µm)")
    axes.set_yticks(_EDGES, [f"{edge:g}" for edge in _EDGES])
    axes.set(ylabel="ceiling / resting conductance", title="c  Every branch")
    axes.tick_params(axis="y", length=0, pad=12)
    axes.minorticks_off()


def painted(ceiling: Ceiling) -> Figure:
    figure = style.blank(_HEIGHT_IN)
    figure.set_layout_engine(None)
    whole, near, profile = (figure.add_axes(place) for place in _PLACES)
    morphology = ceiling.morphology
    pieces = _pieces(ceiling)
    soma = morphology.sections[morphology.soma].at(0.5)[:2]
    sites = np.array([morphology.sections[site.section].at(site.x)[:2] for site in ceiling.sites]).reshape(-1, 2)
    crossings = sorted(ceiling.crossings(), key=lambda each: each.distance_um)
    # The farthest few, as up an apical trunk, would make all else small.
    nearer = (morphology.sections[each.section].at(each.x)[:2] for each in crossings[: 4 * len(crossings) // 5 + 1])
    shown = np.vstack([soma, sites, *nearer])
    everything = np.vstack([soma, *(points[:, :2] for _, points in pieces)])
    # A stem starts at its own first point, which may be far from the soma's middle.
    links = [[soma, morphology.sections[k].at(0)[:2]] for k in ceiling.profiles if len(morphology.path_to(k)) == 1]
    radius_um = np.sqrt(morphology.totals("area_um2")["soma"] / (4 * np.pi))
    for axes, title, width, size in ((whole, "a  The dendrites", 0.55, 2.5), (near, "b  Near the soma", 1.0, 5.0)):
        lines = LineCollection(
            [points[:, :2] for _, points in pieces],
            colors=[_COLOURS[band] for band, _ in pieces],
            linewidths=[width * np.clip(points[:, 3].mean(), 1.1, 2.8) for _, points in pieces],
            capstyle="round",
        )
        axes.add_collection(lines, autolim=False)
        axes.add_collection(LineCollection(links, colors=THEORY, linewidths=width, zorder=0), autolim=False)
        axes.add_patch(Circle(tuple(soma), radius_um, color="black", linewidth=0.3, zorder=3))
        axes.plot(*sites.T, markersize=size, markeredgewidth=size / 5, zorder=4, **SITE)
        axes.set_title(title)
        axes.set_axis_off()
    frame(whole, everything, 1.04)
    ticks = _ticks(ceiling, frame(near, shown, 1.25) / 26)
    near.add_collection(LineCollection(ticks, colors="black", linewidths=1.0, zorder=3), autolim=False)
    _by_distance(profile, ceiling)
    keys = [Line2D([], [], marker="|", color="black", linestyle="", markersize=7, label="the ceiling passes 1")]
    keys += [Line2D([], [], label="site", **SITE)] if len(sites) else []
    figure.legend(handles=keys, loc="lower right", bbox_to_anchor=(0.67, -0.01), labelspacing=0.2, handletextpad=0.1)
    return figure


def frame(axes: Axes, points_um: FloatArray, margin: float) -> float:
    """Show these points to scale, and give the width in µm."""
    size = np.array(axes.bbox.size) / axes.bbox.width
    width_um = max(margin * (np.ptp(points_um, axis=0) / size).max(), 50.0)
    ends = (points_um.max(0) + points_um.min(0)) / 2 + np.outer([-0.5, 0.5], size * width_um)
    axes.set(xlim=ends[:, 0], ylim=ends[:, 1])
    scale_bar(axes)
    return width_um
