"""The morphology with its sites, beside the circuit that it reduces to."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dendrobayes_support.arrays import FloatArray
from morphologies.shape.morphology import Morphology
from morphologies.shape.naming import locate
from reduction.model import Description
from validation.report.colours import REDUCED, REFINED, THEORY
from validation.report.figures import style
from validation.report.figures.style import panels

_REGION_COLOURS = {"soma": "black", "basal": "#444444", "apical": "#8c8c8c", "axon": "#c8c8c8"}
_MOST_LABELS = 12


def cell(morphology: Morphology, model: Description) -> Figure:
    figure, (whole, near, wiring) = panels(1, 3, 3.5, width_ratios=[0.8, 1.05, 1.45])
    places = [locate(morphology, site.section, site.x) for site in model.sites]
    sites = np.array([morphology.sections[k].at(x)[:2] for k, x in places])
    soma = morphology.sections[morphology.soma].at(0.5)[:2]
    reach = 1.5 * max(np.abs(sites - soma).max(), 10)
    numbered = _apart(sites, 0.11 * reach) if len(sites) <= _MOST_LABELS else sites
    for axes, title, size, dots in ((whole, "a  Cell", 2.5, sites), (near, "b  Sites", 7.5, numbered)):
        _draw_tree(axes, morphology)
        axes.plot(*soma, "o", color="black", markersize=1.5 * size)
        axes.plot(*np.stack([sites, dots]).transpose(2, 0, 1), color="black", linewidth=0.6)
        axes.plot(*dots.T, "o", color="white", markersize=size, markeredgecolor="black", markeredgewidth=size / 12)
        axes.set_title(title)
    near.set(xlim=soma[0] + np.array([-reach, reach]), ylim=soma[1] + np.array([-reach, reach]) * 1.4)
    near.set_aspect("equal", adjustable="box", anchor="N")
    for number, site in enumerate(numbered if len(sites) <= _MOST_LABELS else [], start=1):
        near.text(*site, str(number), ha="center", va="center_baseline", fontsize=5.5)
    for axes in (whole, near):
        scale_bar(axes)
    _draw_circuit(wiring, model, "c  Reduced circuit")
    return figure


def _apart(points: FloatArray, gap: float) -> FloatArray:
    """Each moves along a spiral until it is clear of those before it."""
    turns = np.linspace(0, 8 * np.pi, 80)
    spiral = gap * (turns / 8 * [np.cos(turns), np.sin(turns)]).T
    placed = points.copy()
    for k in range(1, len(points)):
        clear = np.linalg.norm((points[k] + spiral)[:, None] - placed[:k], axis=2).min(1) >= gap
        placed[k] += spiral[clear.argmax()]
    return placed


def circuit(model: Description) -> Figure:
    figure = style.blank(3.0, 3.8)
    _draw_circuit(figure.subplots(), model, "")
    return figure


def _draw_tree(axes: Axes, morphology: Morphology) -> None:
    sections = [section for section in morphology.sections if section.region != "soma"]
    axes.add_collection(
        LineCollection(
            [section.points_um[:, :2] for section in sections],
            colors=[_REGION_COLOURS[section.region] for section in sections],
            linewidths=[np.clip(0.45 * section.points_um[:, 3].mean(), 0.3, 2) for section in sections],
        )
    )
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def scale_bar(axes: Axes) -> None:
    """Below the panel."""
    height = -0.08
    (left, right) = axes.get_xlim()
    (bottom, top) = axes.get_ylim()
    length = 10 ** np.floor(np.log10(max(right - left, (top - bottom) / 2.5) / 2))
    place = axes.get_xaxis_transform()
    axes.plot([left, left + length], [height, height], color="black", transform=place, scalex=False, clip_on=False)
    axes.text(left, height + 0.01, f"{length:g} µm", transform=place, va="bottom")


def _draw_circuit(axes: Axes, model: Description, title: str) -> None:
    parts = model.compartments
    depth = [0] * len(parts)
    row = np.zeros(len(parts))
    children: list[list[int]] = [[] for _ in parts]
    parent = model.circuit.parent
    for k in range(1, len(parts)):
        depth[k] = depth[parent[k]] + 1
        children[parent[k]].append(k)
    waiting = [0]
    leaves = 0
    while waiting:
        k = waiting.pop()
        waiting += children[k][::-1]
        row[k] = leaves
        leaves = leaves + (not children[k])
    for k in range(len(parts) - 1, -1, -1):
        row[k] = row[children[k]].mean() if children[k] else row[k]
    numbers = {site.compartment: str(number) for number, site in enumerate(model.sites, start=1)}
    for k, part in enumerate(parts):
        added = part.plain_capacitance_pF is None
        if k:
            x = [depth[parent[k]], depth[k] - 0.55, depth[k]]
            y = [row[parent[k]], row[k], row[k]]
            axes.plot(x, y, ":" if added else "-", color=REFINED if added else THEORY, zorder=1)
        colour = REFINED if added else REDUCED if k in numbers else THEORY if k else "black"
        axes.plot(depth[k], row[k], "o", color=colour, markersize=min(11, 150 / leaves) if k else 20)
        if leaves <= _MOST_LABELS:
            axes.text(depth[k], row[k], numbers.get(k, ""), ha="center", va="center_baseline", fontsize=7)
            if k and not children[k]:
                words = "added by refining" if added else f"{part.plain_capacitance_pF:.3g} pF, {part.leak_nS:.2g} nS"
                axes.annotate(words, (depth[k], row[k]), (9, 0), textcoords="offset points", va="center", fontsize=7)
            if k and not added and max(depth) == 1:  # Shorter links have no room, and the table has them.
                axes.annotate(
                    f"{part.coupling_nS:.3g} nS",
                    (depth[k], row[k]),
                    (-8, 2),
                    textcoords="offset points",
                    ha="right",
                    fontsize=6.5,
                )
    soma = f"{parts[0].plain_capacitance_pF:.3g} pF\n{parts[0].leak_nS:.3g} nS"
    axes.annotate(soma, (0, row[0]), (-13, 0), textcoords="offset points", ha="right", va="center", fontsize=7)
    axes.set(xlim=(-0.6 * max(depth), 2 * max(depth)), ylim=(leaves - 0.4, -0.8), title=title)
    axes.set_axis_off()
