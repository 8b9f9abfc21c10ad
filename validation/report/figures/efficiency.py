"""The efficiency over distance, against the load, and with one thing changed at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.estimation.load import multiple
from validation.checks.efficiency import Efficiencies, Point
from validation.checks.needs import Change
from validation.report.figures import style
from validation.report.figures.style import COLOURS, PURPLE, panels

_LAYOUTS = {"points": "point sites", "branches": "every branch", "subtrees": "whole subtrees"}
_IDEAL: dict[str, Any] = {"color": "black", "linewidth": 0.8, "linestyle": ":", "label": "ideal observer"}


def _controls(axes: Axes, controls: Mapping[str, Estimate]) -> None:
    for name, found in controls.items():
        axes.axhline(found.value, **style.control_line(name))


def _series(axes: Axes, x: Sequence[float], values: Sequence[Estimate], layout: str) -> None:
    axes.plot(x, [each.value for each in values], "o-", color=COLOURS[layout], label=_LAYOUTS[layout])
    axes.vlines(x, [each.low for each in values], [each.high for each in values], COLOURS[layout])


def over_distance(sweep: Efficiencies) -> Figure:
    figure, (good, costly, sure) = panels(1, 3, 3.0)
    for layout, label in _LAYOUTS.items():
        own = [point for point in sweep.points if point.layout == layout]
        for axes, values in (
            (good, [point.efficiency for point in own]),
            (costly, [Estimate.exact(point.load.at_synapses) for point in own]),
            (sure, [point.precision_slope for point in own]),
        ):
            if layout == "subtrees" and own:
                axes.axhspan(values[0].low, values[0].high, color=COLOURS[layout], alpha=0.15, linewidth=0)
                axes.axhline(values[0].value, color=COLOURS[layout], label=label)
            elif own:
                _series(axes, [point.distance_um or 0.0 for point in own], values, layout)
        at_soma = [point.load.at_soma for point in own]
        if layout == "subtrees" and own:
            costly.axhline(at_soma[0], color=COLOURS[layout], linestyle="--")
        else:
            costly.plot([point.distance_um or 0.0 for point in own], at_soma, "o--", color=COLOURS[layout], mfc="white")
    good.axhline(1, **_IDEAL)
    _controls(good, sweep.controls)
    sure.axhline(1, **_IDEAL)
    sure.axhline(0, color=PURPLE, linestyle="--")
    good.set(ylabel="efficiency", title="a  How well it estimates")
    costly.set(ylabel="load (dashed: at the soma)", yscale="log", title="b  What it takes")
    sure.set(ylabel="precision slope", title="c  Its certainty")
    style.plain_log_ticks(costly.yaxis, *costly.get_ylim())
    for axes in (good, costly, sure):
        axes.set(xlabel="distance from the soma (µm)", xlim=0)
    style.legend_below(figure, good, columns=5)
    return figure


def _by_layout(changes: Sequence[Change]) -> dict[str, list[Point]]:
    return {own[0].layout: list(own) for own in zip(*(change.points for change in changes), strict=True)}


def against_load(changes: Sequence[Change]) -> Figure:
    """The lines are the fits for the error under each cap, and the open dots the usual fits."""
    figure, (at_synapses, at_soma) = panels(1, 2, 3.0, sharey=True)
    usual = changes[0].points
    for axes, place in ((at_synapses, "at_synapses"), (at_soma, "at_soma")):
        for layout, own in _by_layout([each for each in changes if each.kind in ("objective", "load")]).items():
            own.sort(key=lambda point: point.load.at_synapses)
            _series(axes, [getattr(point.load, place) for point in own], [point.efficiency for point in own], layout)
        for point in usual:
            axes.plot(getattr(point.load, place), point.efficiency.value, "o", color=COLOURS[point.layout], mfc="white")
        axes.plot([], [], "o", color="black", mfc="white", label=changes[0].label)
        axes.axhline(1, **_IDEAL)
        _controls(axes, usual[0].controls)
        axes.set(xscale="log", xlabel="load (times the resting conductance)")
        style.plain_log_ticks(axes.xaxis, *axes.get_xlim())
    at_synapses.set(ylabel="efficiency", title="a  The load at the synapses")
    at_soma.set_title("b  The load as seen from the soma")
    style.legend_below(figure, at_soma, columns=5)
    return figure


def needs(changes: Sequence[Change]) -> Figure:
    """A row for each change. The controls' lines step aside where the task is another."""
    figure, (good, costly) = panels(1, 2, 1.25 + 0.25 * len(changes), sharey=True, width_ratios=(2.6, 1))
    rows = range(len(changes))
    for name in CONTROLS:
        values = [change.points[0].controls[name].value for change in changes]
        ends = [(value, row + side) for row, value in zip(rows, values, strict=True) for side in (-0.5, 0.5)]
        good.plot(*zip(*ends, strict=True), **style.control_line(name))
    for column, (layout, own) in enumerate(_by_layout(changes).items()):
        colour = COLOURS[layout]
        y = [row + 0.26 * (column - 0.5) for row in rows]
        good.plot([point.efficiency.value for point in own], y, "o", color=colour, label=_LAYOUTS[layout])
        good.hlines(y, [point.efficiency.low for point in own], [point.efficiency.high for point in own], colour)
        for row, load in enumerate(point.load for point in own):
            words = f"{multiple(load.at_synapses)}; {multiple(load.at_soma)}"
            costly.text(column, row, words, color=colour, ha="center", va="center", fontsize=7)
    good.axvline(1, **_IDEAL)
    good.set_yticks(rows, [change.label for change in changes])
    good.set(
        xlabel="efficiency", xlim=(0, 1.06), ylim=(len(changes) - 0.5, -0.5), title="a  One thing changed at a time"
    )
    costly.set(xlim=(-0.5, 1.5), title="b  Load")
    costly.set_axis_off()
    costly.text(0.5, -0.02, "at the synapses; at the soma", ha="center", va="top", transform=costly.transAxes)
    style.legend_below(figure, good, columns=4)
    return figure
