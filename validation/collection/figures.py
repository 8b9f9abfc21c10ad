"""Cells side by side: by group, against their shape, and in each check."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy.special import expit

from dendrobayes_support.arrays import FloatArray
from morphologies.shape.geometry import MEASURES
from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.top_down.trials import LEAST_PASSED
from validation.collection.prediction import Prediction
from validation.collection.results import CollectionResults, Group, scores
from validation.collection.summary import PASSED, FullSummary, QuickSummary
from validation.report.colours import CONTROL, IDEAL, SERIES, THEORY
from validation.report.figures import style
from validation.report.figures.style import panels

MOST_GROUPS = 40
_MARKERS = "os^Dv"


def shown(results: CollectionResults) -> list[Group]:
    """The largest groups, in their order."""
    largest = sorted(results.groups, key=lambda group: -group.cells)[:MOST_GROUPS]
    return [group for group in results.groups if group.cells and group in largest]


def _dots(number: int) -> dict[str, Any]:
    look = {"color": SERIES[number % len(SERIES)], "marker": _MARKERS[number % len(_MARKERS)]}
    return look | {"linestyle": "", "markersize": 3.2, "markeredgewidth": 0, "alpha": 0.8}


def _by_group(results: CollectionResults, titles: Mapping[str, str]) -> tuple[Figure, Any]:
    """A panel for each score, with a row of dots for each group."""
    listed = shown(results)
    figure, axes = panels(1, len(titles), 1.1 + 0.27 * len(listed), sharey=True)
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        for row, group in enumerate(listed):
            values = scores([each for each in results.cells if each.group == group.name], name)
            panel.plot(values, row + 0.4 * ((np.arange(len(values)) * 0.618 + 0.5) % 1 - 0.5), **_dots(row))
            mean = group.means[name]
            panel.plot([mean.low, mean.high], [row, row], color="black", linewidth=1.0)
            panel.plot(mean.value, row, "|", color="black", markersize=9, markeredgewidth=1.4)
        panel.axvline(1, color="black", linestyle=":", linewidth=0.8, label="ideal observer")
        panel.set_xlabel(title.replace(" with ", " with\n").replace(" from ", " from\n"))
    axes[0].set_yticks(range(len(listed)), [f"{style.verbatim(each.label)} ({each.cells})" for each in listed])
    axes[0].set_ylim(len(listed) - 0.5, -0.5)
    if len(listed) == MOST_GROUPS:
        figure.suptitle(f"The {MOST_GROUPS} largest groups")
    return figure, axes


def groups(results: CollectionResults) -> Figure:
    figure, axes = _by_group(results, results.titles)
    count = len(results.summaries[0].EFFICIENCIES)
    first = len(shown(results)) + 0.3
    rows = dict(zip(CONTROLS, first + 0.6 * np.arange(len(CONTROLS)), strict=True))
    for k, panel in enumerate(axes):
        panel.plot(
            [results.controls[name] if k < count else np.nan for name in rows], rows.values(), "D", color=CONTROL
        )
        panel.axvline(results.controls["subunits"] if k < count else 0, **style.control_line("subunits"))
        panel.set_xlim(np.clip(panel.get_xlim(), -0.3, 1.3))
    names = [f"control: {each.label}" for each in CONTROLS.values()]
    labels = [each.get_text() for each in axes[0].get_yticklabels()]
    axes[0].set_yticks([*axes[0].get_yticks(), *rows.values()], [*labels, *names])
    axes[0].set_ylim(max(rows.values()) + 0.5, -0.5)
    figure.set_figheight(figure.get_figheight() + 0.9)
    limits = np.array([panel.get_xlim() for panel in axes[:count]])
    for panel in axes[:count]:
        panel.set_xlim(limits.min(), limits.max())
    style.legend_below(figure, axes[0])
    return figure


def apical_prior(results: CollectionResults) -> Figure:
    figure, axes = _by_group(results, PASSED)
    for panel in axes:
        panel.axvline(LEAST_PASSED, color=THEORY, linestyle="--", linewidth=0.8, label="least that counts")
        panel.set_xlim(-0.1, 1.1)
    style.legend_below(figure, axes[0])
    return figure


def _against_measure(axes: Axes, found: Prediction, values: FloatArray, which: int) -> None:
    """The line, with the other measure where it lies on average at each value of this one."""
    logs = np.log(values)
    along = np.linspace(logs[:, which].min(), logs[:, which].max(), 50)
    means = [np.polyval(np.polyfit(logs[:, which], each, 1), along) for each in logs.T]
    axes.plot(np.exp(along), expit(found.coefficients @ [np.ones(50), *means]), color="black", linewidth=0.8)
    axes.set(xscale="log", xlabel=textwrap.fill(MEASURES[found.measures[which]], 28))
    decades = np.ptp(along) / np.log(10)
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 3) if decades > 1 else (1, 2, 5)))
    if decades < 0.6:
        axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def predictors(results: CollectionResults) -> Figure:
    listed = shown(results)
    predictions = results.predictions
    named = listed if 1 < len(listed) <= len(SERIES) * 2 else []
    figure = style.blank(2.25 * len(predictions) + 0.17 * ((len(named) + 2) // 3))
    shapes = [each.geometry for each in results.summaries if isinstance(each, QuickSummary)]
    group_of = np.array([row.group for row in results.cells if row.summary])
    members = [group_of == group.name for group in named] or [np.ones(len(group_of), bool)]
    grid = figure.add_gridspec(len(predictions), 1)
    for row, found in enumerate(predictions):
        *by_measure, unseen = grid[row].subgridspec(1, len(found.measures) + 1).subplots(sharey=True, squeeze=False)[0]
        values = np.array([[shape[name] for name in found.measures] for shape in shapes])
        measured = scores(results.cells, found.score)
        for axes, x in zip([*by_measure, unseen], [*values.T, found.predicted], strict=True):
            for number, own in enumerate(members):
                axes.plot(x[own], measured[own], **_dots(number))
        for which, axes in enumerate(by_measure):
            _against_measure(axes, found, values, which)
        by_measure[0].set_ylabel(results.titles[found.score].replace(" with ", " with\n"))
        unseen.axline((measured.mean(),) * 2, slope=1, color="black", linewidth=0.8, linestyle="--")
        unseen.set(xlabel="predicted while left out", title=f"R² {found.r2_left_out:.2f}")
        unseen.locator_params("x", nbins=4)
    if named:
        keys = [Line2D([], [], **_dots(number)) for number in range(len(named))]
        # A label that starts with an underscore would be hidden.
        figure.legend(keys, [f" {style.verbatim(each.label)}" for each in named], loc="outside lower center", ncols=3)
    return figure


def distributions(results: CollectionResults) -> Figure:
    cells = results.summaries
    claims = results.claims
    full = [cell for cell in cells if isinstance(cell, FullSummary)]
    rows = -(-(len(claims) + bool(full)) // 3)
    figure, axes = panels(rows, 3, 2.1 * rows)
    for panel, claim in zip(axes, claims, strict=False):
        values = np.array([check.value for check in results.checked(claim)], float)
        values = values[np.isfinite(values)]
        tolerance = claim.tolerance
        edges = np.linspace(0, 1.08 * values.max(initial=tolerance), 17)
        panel.hist(
            [values[values <= tolerance], values[values > tolerance]], edges, color=["#bbbbbb", IDEAL], stacked=True
        )
        panel.axvline(tolerance, color="black", linestyle="--")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        missing = f" ({len(cells) - len(values)} without a value)" if len(values) < len(cells) else ""
        panel.set(title=textwrap.fill(claim.claim, 30), xlabel=claim.measure + missing, ylabel="cells")
    if not full:
        return figure
    grid = axes[0].get_gridspec()
    for spare in axes[len(claims) :]:
        spare.remove()
    costs = figure.add_subplot(grid[-1, len(claims) % 3 :])
    names = list(dict.fromkeys(name for cell in full for name in cell.costs_nats))
    offsets = np.linspace(-0.25, 0.25, len(cells) + 2)[1:-1]
    for k, name in enumerate(names):
        nats = np.array([cell.costs_nats.get(name) for cell in full], float)
        costs.semilogy(k + offsets, np.maximum(nats, 1e-4), "o", color=IDEAL, alpha=0.7)
    costs.set_xticks(range(len(names)), names)
    costs.set(ylabel="KL divergence (nats)", title="What each assumption costs; one dot a cell")
    return figure
