"""The efficiency over distance, against the load, and with one thing changed at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import CONTROLS
from validation.checks.efficiency import LAYOUTS, Efficiencies, Point
from validation.checks.needs import Change
from validation.report.colours import CONTROL, FROZEN, FULL
from validation.report.figures import style
from validation.report.figures.style import IDEAL_LINE, panels

_LOAD = "load (× resting conductance)"
_LOOKS = {"points": ("o", (0, (3, 1.5))), "branches": ("^", (0, (1, 1))), "subtrees": ("s", "-")}
_BEYOND = 1.3  # times the farthest distance is where whole subtrees stand


def _mark(layout: str, colour: str, is_open: bool = False) -> dict[str, Any]:
    marker, dashes = _LOOKS[layout]
    return {
        "marker": marker,
        "linestyle": dashes,
        "color": colour,
        "markersize": 4,
        "mfc": "white" if is_open else colour,
    }


def _key(figure: Figure, layouts: Sequence[str], colour: str, open_marks: str) -> None:
    keys = [Line2D([], [], linewidth=1.0, label=LAYOUTS[each], **_mark(each, colour)) for each in layouts]
    keys.append(Line2D([], [], linewidth=0, label=f"open marks: {open_marks}", **_mark(layouts[0], colour, True)))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), handlelength=3)


def _controls(axes: Axes, controls: Mapping[str, Estimate]) -> None:
    lines = {CONTROLS[name].label: (found.value, style.control_line(name)) for name, found in controls.items()}
    style.named_lines(axes, {"ideal observer": (1.0, IDEAL_LINE), **lines})


def _series(axes: Axes, x: Sequence[float], values: Sequence[Estimate], look: Mapping[str, Any]) -> None:
    axes.plot(x, [each.value for each in values], linewidth=1.0, **look)
    axes.vlines(x, [each.low for each in values], [each.high for each in values], look["color"], linewidth=1.0)


def over_distance(sweep: Efficiencies) -> Figure:
    figure, (good, costly, sure) = panels(1, 3, 2.9, width_ratios=(1.25, 1, 1))
    colour = FULL if sweep.level == "active" else FROZEN
    distances_um = sorted({point.distance_um for point in sweep.points if point.distance_um})
    everywhere_um = _BEYOND * max(distances_um, default=1.0)
    layouts = list(dict.fromkeys(point.layout for point in sweep.points))
    for layout in layouts:
        own = [point for point in sweep.points if point.layout == layout]
        x = [point.distance_um or everywhere_um for point in own]
        _series(good, x, [point.efficiency for point in own], _mark(layout, colour))
        _series(sure, x, [point.precision_slope for point in own], _mark(layout, colour))
        costly.plot(x, [point.load.at_synapses for point in own], linewidth=1.0, **_mark(layout, colour))
        costly.plot(x, [point.load.at_soma for point in own], linewidth=0.6, **_mark(layout, colour, True))
    good.set(ylabel="efficiency", title="a  How well it estimates")
    costly.set(ylabel=_LOAD, yscale="log", title="b  What it takes")
    sure.set(ylabel="precision slope", title="c  Its certainty")
    style.plain_log_ticks(costly.yaxis, *costly.get_ylim())
    ticks = {each: f"{each:g}" for each in distances_um[1 :: 3 if len(distances_um) > 4 else 1] or distances_um}
    ticks |= {everywhere_um: "all"} if "subtrees" in layouts else {}
    for axes in (good, costly, sure):
        axes.set(xlabel="distance (µm)", xlim=(0, 1.08 * everywhere_um))
        axes.set_xticks(list(ticks), list(ticks.values()))
    _controls(good, sweep.controls)
    style.named_lines(sure, {"ideal": (1.0, IDEAL_LINE), "controls": (0.0, style.control_line("subunits"))})
    _key(figure, layouts, colour, "load at the soma")
    return figure


def _by_layout(changes: Sequence[Change]) -> dict[str, list[Point]]:
    return {own[0].layout: list(own) for own in zip(*(change.points for change in changes), strict=True)}


def against_load(changes: Sequence[Change]) -> Figure:
    """The lines are the fits for the error under each cap, and the open marks the usual fits."""
    figure, (at_synapses, at_soma) = panels(1, 2, 2.9, sharey=True)
    usual = changes[0].points
    for axes, place in ((at_synapses, "at_synapses"), (at_soma, "at_soma")):
        for layout, own in _by_layout([each for each in changes if each.kind in ("objective", "load")]).items():
            own.sort(key=lambda point: point.load.at_synapses)
            loads = [getattr(point.load, place) for point in own]
            _series(axes, loads, [point.efficiency for point in own], _mark(layout, FROZEN))
        for point in usual:
            axes.plot(getattr(point.load, place), point.efficiency.value, **_mark(point.layout, FROZEN, True))
        axes.set(xscale="log", xlabel=_LOAD)
        style.plain_log_ticks(axes.xaxis, *axes.get_xlim())
    at_synapses.axhline(1, **IDEAL_LINE)
    for name, found in usual[0].controls.items():
        at_synapses.axhline(found.value, **style.control_line(name))
    _controls(at_soma, usual[0].controls)
    at_synapses.set(ylabel="efficiency", title="a  Against the load at the synapses")
    at_soma.set_title("b  Against the load at the soma")
    _key(figure, [point.layout for point in usual], FROZEN, changes[0].label)
    return figure


def needs(changes: Sequence[Change]) -> Figure:
    """A row for each change, and below those one for each control. The subunits' line steps aside with the task."""
    figure, (good, costly) = panels(1, 2, 1.9 + 0.24 * len(changes), sharey=True, width_ratios=(1.7, 1))
    rows = range(len(changes))
    subunits = [change.points[0].controls["subunits"].value for change in changes]
    good.vlines(subunits, [row - 0.5 for row in rows], [row + 0.5 for row in rows], **style.control_line("subunits"))
    by_layout = _by_layout(changes)
    for column, (layout, own) in enumerate(by_layout.items()):
        y = [row + 0.32 * (column - 0.5) for row in rows]
        look = {"linewidth": 0, **_mark(layout, FROZEN)}
        good.plot([point.efficiency.value for point in own], y, **look)
        good.hlines(y, [point.efficiency.low for point in own], [point.efficiency.high for point in own], FROZEN)
        costly.hlines(
            y, [point.load.at_soma for point in own], [point.load.at_synapses for point in own], FROZEN, lw=0.4
        )
        costly.plot([point.load.at_synapses for point in own], y, **look)
        costly.plot([point.load.at_soma for point in own], y, **look | _mark(layout, FROZEN, True))
    below = [len(changes) + 0.4 + 0.65 * k for k in range(len(CONTROLS))]
    good.plot([changes[0].points[0].controls[name].value for name in CONTROLS], below, "D", color=CONTROL)
    for axes in (good, costly):
        for row in rows[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    good.axvline(1, **IDEAL_LINE)
    labels = [*(change.label for change in changes), *(f"control: {each.label}" for each in CONTROLS.values())]
    good.set_yticks([*rows, *below], labels)
    good.set(xlabel="efficiency", xlim=(0, 1.04), ylim=(below[-1] + 0.5, -0.5), title="a  Against the subunits (line)")
    costly.set(xscale="log", xlabel=_LOAD, title="b  What it takes")
    costly.tick_params(axis="y", length=0)
    style.plain_log_ticks(costly.xaxis, *costly.get_xlim())
    _key(figure, list(by_layout), FROZEN, "load at the soma")
    return figure
