"""One look for all figures: two-column width, text that stays text, colours that all readers can tell apart."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.files import SIGNATURE
from dendrobayes_support.statistics import Estimate, Histogram
from validation.report.colours import COLOURS, CONTROL
from validation.report.figures import font

Drawing = Callable[[], Figure]
FORMATS = {"pdf": {"Creator": SIGNATURE, "CreationDate": None}, "png": {"Software": SIGNATURE}}
# Levels often agree exactly, so each is drawn thinner than the one beneath it.
WIDTHS = {"theory": 3.2, "reduced": 2.0, "passive": 1.1, "active": 1.1}
IDEAL_LINE: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 0.8, "zorder": 1}
_LINE_OF_TEXT = 0.058  # of a panel's height
_DPI = 220
_SCREEN_DPI = 130
_FONT_PT = 8
_RC = {
    "font.size": _FONT_PT,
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


class Shown(Figure):
    """A figure that keeps its layout in a user's hands."""

    def draw(self, renderer: RendererBase) -> None:
        """The number of ticks, and so their width, follows the font size at the time of drawing."""
        with matplotlib.rc_context({"font.size": _FONT_PT, "xtick.labelsize": "medium", "ytick.labelsize": "medium"}):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot has not been used."""
        self.savefig(stream := io.BytesIO(), format="png", dpi=_SCREEN_DPI)
        return stream.getvalue()


def blank(height_in: float, width_in: float = 7.2) -> Figure:
    return Shown((width_in, height_in), _DPI, layout="constrained")


def panels(rows: int, columns: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    figure = blank(height_in)
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def drawn(draw: Drawing) -> Figure:
    with matplotlib.style.context(["default", _RC, {"font.family": font.families()}]), _any_script():
        figure = draw()
        # Laid out once. While a figure has a layout engine, saving draws it twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
    return figure


def render(draw: Drawing, kinds: Iterable[str] = FORMATS) -> dict[str, bytes]:
    contents = {}
    figure = drawn(draw)
    with matplotlib.style.context(["default", _RC, {"font.family": font.families()}]), _any_script():
        for kind in kinds:
            figure.savefig(stream := io.BytesIO(), format=kind, metadata=FORMATS[kind])
            contents[kind] = stream.getvalue()
    return contents


@contextmanager
def _any_script() -> Iterator[None]:
    """A letter that the font lacks is drawn as a box. The page has the name in full."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def verbatim(name: str, longest: int = 34) -> str:
    """A user's name as a label: never mathematics, and cut in the middle if it is long."""
    name = "".join(each if each.isprintable() else "?" for each in name)
    if len(name) > longest:
        name = f"{name[: longest // 2]}…{name[1 - longest // 2 :]}"
    return name.replace("$", r"\$")


def level_line(level: str) -> dict[str, Any]:
    return {"color": COLOURS[level], "linewidth": WIDTHS.get(level, 1.1), "label": level}


def control_line(name: str) -> dict[str, Any]:
    """The subunits, on which verdicts rest, stand out."""
    return {"color": CONTROL, "linewidth": 1.4 if name == "subunits" else 0.5, "zorder": 1}


def named_lines(axes: Axes, lines: Mapping[str, tuple[float, dict[str, Any]]]) -> None:
    """Horizontal lines with their values and looks, each named at its right end. Draw them last."""
    for value, look in lines.values():
        axes.axhline(value, **look)
    low, high = axes.get_ylim()
    axes.set_ylim(low, high)
    heights = {name: (value - low) / (high - low) for name, (value, _) in lines.items() if np.isfinite(value)}
    free = 1.0 + _LINE_OF_TEXT
    for name in sorted(heights, key=lambda each: -heights[each]):
        free = min(heights[name] + _LINE_OF_TEXT * (free > 1 and len(heights) > 2), free - _LINE_OF_TEXT)
        colour = lines[name][1]["color"]
        axes.plot(
            [1, 1.04], [heights[name], free], color=colour, linewidth=0.5, clip_on=False, transform=axes.transAxes
        )
        axes.text(1.05, free, name, va="center", fontsize=7, transform=axes.transAxes)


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


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers at each power of ten, and at three times that if the range is short."""
    axis.set_major_locator(LogLocator(subs=(1, 3) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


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


def rows(axes: Axes, found: Sequence[tuple[str, str, Estimate]]) -> None:
    """From the top down, an interval for each label, with the name of its colour."""
    for row, (_, colour, estimate) in enumerate(found):
        axes.plot([estimate.low, estimate.high], [row, row], color=COLOURS[colour])
        axes.plot(estimate.value, row, "o", color=COLOURS[colour])
    axes.set_yticks(range(len(found)), [label for label, *_ in found])
    axes.set_ylim(len(found) - 0.5, -0.5)


def density(axes: Axes, histogram: Histogram, level: str) -> None:
    if histogram.density.any():
        axes.stairs(histogram.density, histogram.edges_mV, color=COLOURS[level], label=level)


def gaussian(mean: float, variance: float) -> tuple[FloatArray, FloatArray]:
    x = mean + np.sqrt(variance) * np.linspace(-4.5, 4.5, 200)
    return x, np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def legend_below(figure: Figure, *sources: Axes, columns: int = 7) -> None:
    entries = {
        label: handle for axes in sources for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), columns))
