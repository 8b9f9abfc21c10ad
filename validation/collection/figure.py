"""Distributions across cells."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from validation.collection.summary import CollectionResults
from validation.report.figures.style import BLUE, RED, panels


def distributions(results: CollectionResults) -> Figure:
    cells, claims = results.outlines, results.claims
    figure, axes = panels(len(claims) // 3 + 1, 3, 8.4)
    for panel, claim in zip(axes, claims, strict=False):
        values = np.array([check.value for check in results.checked(claim)], float)
        values, tolerance = values[np.isfinite(values)], claim.tolerance
        edges = np.linspace(0, 1.08 * values.max(initial=tolerance), 17)
        panel.hist([values[values <= tolerance], values[values > tolerance]], edges, color=[BLUE, RED], stacked=True)
        panel.axvline(tolerance, color="black", linestyle="--")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True))
        missing = f" ({len(cells) - len(values)} without a value)" if len(values) < len(cells) else ""
        panel.set(title=textwrap.fill(claim.claim, 30), xlabel=claim.measure + missing, ylabel="cells")
    grid = axes[0].get_gridspec()
    for spare in axes[len(claims) :]:
        spare.remove()
    costs = figure.add_subplot(grid[-1, len(claims) % 3 :])
    names = list(cells[0].costs_nats)
    offsets = np.linspace(-0.25, 0.25, len(cells) + 2)[1:-1]
    for k, name in enumerate(names):
        nats = np.array([cell.costs_nats[name] for cell in cells], float)
        costs.semilogy(k + offsets, np.maximum(nats, 1e-4), "o", color=BLUE, alpha=0.7)
    costs.set_xticks(range(len(names)), names)
    costs.set(ylabel="KL divergence (nats)", title="What each assumption costs; one dot a cell")
    return figure
