"""The validity maps and the ranking of assumptions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dendrobayes_support.arrays import BoolArray, FloatArray
from validation.checks.ranking import Ranking
from validation.checks.validity import ValidityMap
from validation.report.colours import IDEAL, THEORY
from validation.report.figures.style import blank
from validation.results import Validity


def _words(value: float) -> str:
    if not np.isfinite(value):
        return "spike"
    if value < 0.001:
        return "0"
    return f"{value:.2g}" if value > 0.1 else f"{value:.1g}"


def _left_out(axes: Axes, title: str) -> None:
    axes.set(title=title, xticks=[], yticks=[])
    axes.text(0.5, 0.5, "left out", ha="center", va="center", color=THEORY, transform=axes.transAxes)


def _map(axes: Axes, grid: ValidityMap, values: FloatArray, tolerance: float, title: str) -> None:
    if not grid.distance_um:
        _left_out(axes, title)
        return
    norm = LogNorm(tolerance / 3, tolerance * 60, clip=True)
    axes.imshow(np.maximum(values.T, 1e-12), cmap="Greys", norm=norm, origin="lower", aspect="auto")
    size = 6.5 if len(grid.distance_um) < 5 else 4.5
    for (column, row), value in np.ndenumerate(values):
        colour = "white" if value > tolerance * 6 else "black"
        axes.text(column, row, _words(value), ha="center", va="center", fontsize=size, color=colour, in_layout=False)
    _outline(axes, tolerance >= values.T)
    for axis, ticks in ((axes.xaxis, grid.distance_um), (axes.yaxis, grid.strength_over_rest)):
        axis.set_ticks(range(len(ticks)), [f"{value:g}" for value in ticks])
    axes.set(xlabel="distance from the soma (µm)", ylabel="synaptic / resting g", title=title)
    axes.label_outer()


def _ranking(axes: Axes, ranking: Ranking, tolerance: float) -> None:
    if not (rows := ranking.full_costs[::-1]):
        _left_out(axes, "e  Cost of each")
        return
    values = np.nan_to_num([row.divergence_nats for row in rows], posinf=np.nan)
    bars = axes.barh([row.assumption.replace(" ", "\n") for row in rows], np.nan_to_num(values), color=IDEAL)
    axes.bar_label(
        bars, [_words(value) for value in values], padding=3, fontsize=7, bbox={"color": "white", "pad": 0.5}
    )
    axes.axvline(tolerance, color=THEORY, linestyle="--", zorder=0)
    axes.set(xlim=(0, 1.4 * max(np.nanmax(values), tolerance)), xlabel="KL divergence (nats)", title="e  Cost of each")


def validity(data: Validity) -> Figure:
    figure = blank(4.2)
    places = figure.add_gridspec(2, 3, width_ratios=[1, 1, 0.5])
    grid = data.map
    for column, name in enumerate(("frozen", "channels")):
        under, top, bottom = grid.priors[name], *(figure.add_subplot(places[row, column]) for row in (0, 1))
        _map(top, grid, under.error_mV, grid.tolerance_mV, f"{'ab'[column]}  Prior {name}: error in mV")
        _map(bottom, grid, under.divergence_nats, grid.tolerance_nats, f"{'cd'[column]}  Prior {name}: nats")
    _ranking(figure.add_subplot(places[:, 2]), data.ranking, grid.tolerance_nats)
    return figure


def _outline(axes: Axes, inside: BoolArray) -> None:
    padded = np.pad(inside, 1)
    line: dict[str, Any] = {"color": "black", "linewidth": 1.5, "clip_on": False, "capstyle": "projecting"}
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    row, column = np.nonzero(padded[1:] != padded[:-1])
    axes.hlines(row - 0.5, column - 1.5, column - 0.5, **line)
    row, column = np.nonzero(padded[:, 1:] != padded[:, :-1])
    axes.vlines(column - 0.5, row - 1.5, row - 0.5, **line)
    axes.set(**limits)
