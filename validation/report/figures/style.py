"""One look for all figures: two-column width, text that stays text, colours that all readers can tell apart."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.files import SIGNATURE
from dendrobayes_support.statistics import Estimate, Histogram

Drawing = Callable[[], Figure]
FORMATS = {"pdf": {"Creator": SIGNATURE, "CreationDate": None}, "png": {"Software": SIGNATURE}}
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#8c8c8c"
COLOURS = {
    **{"theory": GREY, "reduced": ORANGE, "passive": BLUE, "active": RED, "refined": GREEN, "current-based": PURPLE},
    "reduced-active": "#333333",
    **{"frozen": BLUE, "tangent": GREEN, "channels": RED, "points": BLUE, "branches": GREEN, "subtrees": RED},
    **{"both": RED, "visual": BLUE, "tactile": GREEN, "map": "#333333", "average": "#bbbbbb"},
}
# Levels often agree exactly, so each is drawn thinner than the one beneath it.
WIDTHS = {"theory": 3.2, "reduced": 2.0, "passive": 1.1, "active": 1.1}
_DPI = 220
_RC = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}


def blank(height_in: float) -> Figure:
    return Figure((7.2, height_in), _DPI, layout="constrained")


def panels(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    figure = blank(height_in)
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def render(draw: Drawing) -> dict[str, bytes]:
    contents = {}
    with matplotlib.style.context(["default", _RC]):
        figure = draw()
        # Laid out once. While a figure has a layout engine, saving draws it twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        for kind, metadata in FORMATS.items():
            figure.savefig(stream := io.BytesIO(), format=kind, metadata=metadata)
            contents[kind] = stream.getvalue()
    return contents


def level_line(level: str) -> dict[str, Any]:
    return {"color": COLOURS[level], "linewidth": WIDTHS.get(level, 1.1), "label": level}


def level_dots(level: str) -> dict[str, Any]:
    size = 1.2 + 1.5 * WIDTHS.get(level, 1.1)
    return {
        "color": COLOURS[level],
        "marker": "o",
        "markersize": size,
        "linestyle": "",
        "markeredgewidth": 0,
        "label": level,
    }


def error_bar(axes: Axes, x: float, estimate: Estimate, colour: str, label: str | None = None) -> None:
    axes.plot([x, x], [estimate.low, estimate.high], color=colour)
    axes.plot([x], [estimate.value], "o", color=colour, label=label)


def estimates(axes: Axes, groups: dict[str, dict[str, Estimate]]) -> None:
    """For each label on the x axis, one interval a level."""
    for k, levels in enumerate(groups.values()):
        for j, (level, estimate) in enumerate(levels.items()):
            error_bar(axes, k + (j - (len(levels) - 1) / 2) / 7, estimate, COLOURS[level], level)
    axes.set_xticks(range(len(groups)), list(groups))
    axes.set_xlim(-0.5, len(groups) - 0.5)


def density(axes: Axes, histogram: Histogram, level: str) -> None:
    if histogram.density.any():
        axes.stairs(histogram.density, histogram.edges_mV, color=COLOURS[level], label=level)


def gaussian(mean: float, variance: float) -> tuple[FloatArray, FloatArray]:
    x = mean + np.sqrt(variance) * np.linspace(-4.5, 4.5, 200)
    return x, np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def legend_below(figure: Figure, *sources: Axes) -> None:
    entries = {
        label: handle for axes in sources for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 7))
