"""The validity map and the ranking of assumptions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dendrobayes_support.arrays import BoolArray
from validation.checks.validity import Validity
from validation.report.figures.style import BLUE, GREY, panels

_FLOOR_NATS = 1e-4


def validity(data: Validity) -> Figure:
    figure, (grid, costs) = panels(1, 2, 2.9, width_ratios=[1.5, 1])
    found, tolerance = data.map, data.map.tolerance_nats
    divergence = found.divergence_nats.T
    norm = LogNorm(tolerance / 30, tolerance * 30, clip=True)
    image = grid.imshow(np.maximum(divergence, 1e-12), cmap="RdBu_r", norm=norm, origin="lower", aspect="auto")
    figure.colorbar(image, label="KL divergence (nats)").ax.axhline(tolerance, color="black")
    for (row, column), value in np.ndenumerate(divergence):
        words = (
            "spikes"
            if np.isnan(value)
            else "0"
            if value < _FLOOR_NATS
            else f"{value:.2g}"
            if value > 0.01
            else f"{value:.1g}"
        )
        dark = not np.isnan(value) and not tolerance / 8 < value < tolerance * 8
        grid.text(column, row, words, ha="center", va="center", fontsize=6, color="white" if dark else "black")
    _outline(grid, found.within_tolerance.T)
    for axis, ticks in ((grid.xaxis, found.distance_um), (grid.yaxis, found.strength_over_rest)):
        axis.set_ticks(range(len(ticks)), [f"{value:g}" for value in ticks])
    grid.set(
        xlabel="distance from the soma (µm)",
        ylabel="synaptic / resting conductance",
        title="a  Active cell against the posterior",
    )
    rows = data.ranking.costs[::-1]
    values = np.nan_to_num([row.divergence_nats for row in rows], posinf=np.nan)
    bars = costs.barh([row.assumption for row in rows], np.fmax(values, _FLOOR_NATS), color=BLUE)
    labels = ["spikes" if np.isnan(value) else "0" if value < _FLOOR_NATS else f"{value:.2g}" for value in values]
    costs.bar_label(bars, labels, padding=3, fontsize=7, bbox={"color": "white", "pad": 0.5})
    costs.axvline(tolerance, color=GREY, linestyle="--", zorder=0)
    costs.set(
        xscale="log",
        xlim=(_FLOOR_NATS, 8 * max(np.nanmax(values), tolerance)),
        xlabel="KL divergence (nats)",
        title="b  Cost of each",
    )
    return figure


def _outline(axes: Axes, inside: BoolArray) -> None:
    padded = np.pad(inside, 1)
    line: dict[str, Any] = {"color": "black", "linewidth": 2, "clip_on": False, "scalex": False, "scaley": False}
    for row, column in np.argwhere(padded[1:] != padded[:-1]):
        axes.plot([column - 1.5, column - 0.5], [row - 0.5] * 2, **line)
    for row, column in np.argwhere(padded[:, 1:] != padded[:, :-1]):
        axes.plot([column - 0.5] * 2, [row - 1.5, row - 0.5], **line)
