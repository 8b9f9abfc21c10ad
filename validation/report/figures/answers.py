"""Each answer's bars as a figure for a paper, and the priors behind the first answer."""

from dataclasses import astuple
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from validation.checks.priors import Prior, UnderChannels
from validation.report.colours import COLOURS, THEORY
from validation.report.figures import style
from validation.report.figures.style import panels
from validation.results import Chart


def in_short(chart: Chart) -> Figure:
    """Its margins are fixed, so that the three line up."""
    bars_in = max(0.14 * len(chart.bars), 0.7)
    height_in = bars_in + 0.58
    figure = style.blank(height_in, 2.9)
    figure.set_layout_engine(None)
    axes = figure.add_axes((0.37, 0.4 / height_in, 0.6, bars_in / height_in))
    ends = np.nan_to_num([np.fmax(bar.estimate.high, bar.estimate.value) for bar in chart.bars])
    widest = max(chart.reference, *ends)
    for row, (bar, end) in enumerate(zip(chart.bars, ends, strict=True)):
        value, low, high = astuple(bar.estimate)
        axes.barh(row, np.nan_to_num(value), 0.78, color=COLOURS[bar.colour])
        axes.plot([low, high], [row, row], color="black", linewidth=0.9)
        words = f"{round(value, 2) + 0:.2f}" if np.isfinite(value) else "–"
        text = partial(axes.text, y=row, s=words, va="center_baseline", fontsize=7.5)
        if np.fmin(low, value) > 0.3 * widest:
            text(np.fmin(low, value) - 0.02 * widest, ha="right", color="white")
        else:  # After the bar, and after the dotted line too if that would cross it.
            is_near = 0 < chart.reference - end < 0.22 * widest
            text((chart.reference if is_near else max(end, 0)) + 0.025 * widest)
    axes.axvline(chart.reference, color="black", linestyle=":", linewidth=0.8)
    axes.text(
        chart.reference, 1.03, chart.reference_label, ha="center", transform=axes.get_xaxis_transform(), fontsize=7
    )
    axes.set_yticks(range(len(chart.bars)), [bar.label for bar in chart.bars])
    axes.tick_params(axis="y", length=0)
    axes.locator_params("x", nbins=4)
    least = np.fmin.reduce([0, *(bar.estimate.low for bar in chart.bars)])
    axes.set(xlim=(least, 1.1 * widest), ylim=(len(chart.bars) - 0.4, -0.6), xlabel=chart.measure)
    return figure


def priors(found: dict[str, Prior], mean: UnderChannels, precision: UnderChannels, exploration: float) -> Figure:
    figure, (current, shape, potential, conductance) = panels(1, 4, 2.4)
    for name, prior in found.items():
        u = prior.potential_mV
        pA = prior.current_pA
        colour = COLOURS[name]
        # Past its peak the current turns inward, towards a spike.
        u, pA = (each[: np.nan_to_num(pA, nan=-np.inf).argmax() + 4] for each in (u, pA))
        current.plot(u, pA, color=colour, label=name)
        energy = np.nancumsum(pA) - pA / 2
        energy = (energy - np.fmin.reduce(energy)) * (u[1] - u[0])
        shape.plot(u, energy / exploration, color=colour)
        dots = {"color": colour, "marker": "o", "markersize": 2.5, "linestyle": ""}
        potential.plot(mean.active.ravel(), (mean.active - prior.mean_mV).ravel().round(4), **dots)
        conductance.plot(mean.active.ravel(), (precision.active / prior.conductance_nS).ravel().round(3), **dots)
    current.set(xlabel="soma (mV)", ylabel="holding current (pA)", title="a  Without synapses")
    shape.set(xlabel="soma (mV)", ylabel="−log p (nats)", title="b  The prior")
    potential.set(xlabel="soma (mV)", ylabel="soma − prediction (mV)", title="c  Potential")
    conductance.set(xlabel="soma (mV)", ylabel="conductance / prediction", title="d  Precision")
    for axes, level in ((potential, 0), (conductance, 1)):
        axes.axhline(level, color=THEORY, linewidth=0.6, zorder=0)
    style.legend_below(figure, current)
    return figure
