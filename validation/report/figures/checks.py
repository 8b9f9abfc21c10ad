"""The evidence behind the six checks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reduced_model.compartments.level import LEVELS
from validation.checks.assumptions import Capacitance, CapacitanceAt, Overrule, OverruleAt
from validation.checks.steady_state import OverGrid
from validation.checks.time_course import TimeCourse
from validation.checks.variance import Variance
from validation.report.colours import COLOURS, FROZEN, REDUCED, THEORY
from validation.report.figures import style
from validation.report.figures.style import panels


def _boxes(axes: Axes, rows: Sequence[CapacitanceAt | OverruleAt]) -> list[float]:
    distances = [row.distance_um for row in rows]
    width = 0.55 * min(np.diff([0, *distances]))
    axes.boxplot(
        [row.ratios for row in rows],
        positions=distances,
        widths=width,
        whis=(0, 100),
        manage_ticks=False,
        medianprops={"color": REDUCED},
    )
    axes.set(xlabel="distance from the soma (µm)", xlim=(0, distances[-1] + width))
    return distances


def parameters(capacitance: Capacitance, overrule: Overrule) -> Figure:
    figure, (small, saturating, strong) = panels(1, 3, 2.4)
    distances = _boxes(small, capacitance.by_distance)
    small.plot(distances, [row.sum for row in capacitance.by_distance], "o-", color="black", label="sum over dendrites")
    small.set(ylabel="Cᵢ / C", ylim=0, title="a  Dendritic capacitance")
    small.legend()
    curve = overrule.saturation
    saturating.semilogx(curve.local_nS, curve.effective_nS.T, color=REDUCED, linewidth=0.9)
    saturating.axhline(curve.soma_leak_nS, color=THEORY, linestyle="--", label="prior, g₀")
    saturating.set(xlabel="synaptic gᵢ (nS)", ylabel="seen at the soma, αᵢ gᵢ (nS)", ylim=0, title="b  Saturation")
    saturating.margins(y=0.2)
    saturating.legend(loc="center left")
    _boxes(strong, overrule.by_distance)
    strong.axhline(1, color=THEORY, linestyle="--")
    strong.set(ylabel="coupling / g₀", yscale="log", title="c  One branch / the prior")
    style.plain_log_ticks(strong.yaxis, *strong.get_ylim())
    saturating.set_xticks([0.1, 10, 1000], ["0.1", "10", "1,000"])
    saturating.minorticks_off()
    return figure


def steady_state(mean: OverGrid, precision: OverGrid) -> Figure:
    figure, (potential, conductance, grid) = panels(1, 3, 2.7)
    posterior = mean.posterior
    for level in mean.levels:
        potential.plot(posterior.ravel(), (mean.levels[level] - posterior).ravel().round(4), **style.level_dots(level))
        ratio = precision.levels[level] / precision.posterior
        conductance.plot(posterior.ravel(), ratio.ravel().round(3), **style.level_dots(level))
    potential.set(xlabel="posterior mean (mV)", ylabel="soma − posterior mean (mV)", title="a  Mean")
    conductance.set(xlabel="posterior mean (mV)", ylabel="input conductance / ḡ", title="b  Precision")
    error = mean.levels["active"] - posterior
    limit = max(np.nanmax(np.abs(error)), 0.1)
    figure.colorbar(
        grid.imshow(np.abs(error), cmap="Greys", vmin=0, vmax=limit, origin="lower", aspect="auto"), label="mV"
    )
    rows, columns = np.nonzero(np.isnan(error))
    grid.plot(columns, rows, "x", color="black", label="spikes" if len(rows) else None)
    for axis, key, values in (
        (grid.xaxis, "inhibition", mean.inhibition_over_rest),
        (grid.yaxis, "excitation", mean.excitation_over_rest),
    ):
        axis.set_ticks(range(len(values)), [f"{value:g}" for value in values])
        axis.set_label_text(f"{key} / resting conductance")
    grid.set_title("c  Size of the error in a")
    style.legend_below(figure, potential, grid)
    return figure


def time_course(values: TimeCourse) -> Figure:
    figure, axes = panels(2, len(values.loads), 3.9, sharex=True)
    time = values.time_ms
    traces = values.traces_mV
    for k, (top, bottom) in enumerate(axes.reshape(2, -1).T):
        for level in LEVELS:
            top.plot(time, traces[level][k], **style.level_line(level))
        for name, level in (("theory", "theory"), ("plain", "reduced"), ("refined", "refined")):
            label = None if name == "theory" else f"{name} fit"
            bottom.plot(
                time,
                traces[name][k] - traces["passive"][k],
                "-" if name == "theory" else "--",
                color=COLOURS[level],
                label=label,
            )
        bottom.axhline(0, color=FROZEN, linewidth=0.6)
        top.set_title(values.loads[k])
        bottom.set_xlabel("time (ms)")
    axes[0].set_ylabel("soma (mV)")
    bottom = axes[len(axes) // 2]
    bottom.set_ylabel("model − passive (mV)")
    style.legend_below(figure, axes[0], bottom)
    return figure


def variance(values: Variance) -> Figure:
    figure, (*histograms, ratios) = panels(1, 3, 2.7)
    sampled = values.strength_over_rest.index(values.sampled_strength)
    for k, (axes, (place, levels)) in enumerate(zip(histograms, values.noise.items(), strict=True)):
        curve = style.gaussian(values.posterior.mean_mV, values.posterior.variance_mV2)
        axes.fill_between(*curve, color="#e4e4e4", label="posterior")
        for j, (level, found) in enumerate(levels.items()):
            style.density(axes, found.histogram, level)
            x = k + (j - 1.5) / 5
            style.error_bar(ratios, x, found.sampled_ratio, COLOURS[level])
            if found.exact_ratio is not None:
                ratios.plot(x, found.exact_ratio[sampled], "_", color="black", markersize=9, label="exact")
        axes.set(xlabel="soma (mV)", title=f"{'ab'[k]}  Noise at the {place}")
    histograms[0].set_ylabel("density (1/mV)")
    ratios.axhline(1, color=THEORY, linestyle=":", zorder=0)
    ratios.set_xticks([0, 1], list(values.noise))
    ratios.set(ylabel="variance / (λ/ḡ)", xlabel="noise at the", title="c  Sampled and exact")
    style.legend_below(figure, histograms[0], ratios)
    return figure
