"""The four answers against what a sweep varied."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import CONTROLS
from validation.collection.repeats import CELL, Condition, spread_of
from validation.collection.variation import keyword_of
from validation.report.colours import SERIES, THEORY
from validation.report.figures import style
from validation.report.figures.style import panels
from validation.report.wording import varied_value

Keys = dict[str, Line2D]
_LOOKS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "linestyle": "-"},
    {"marker": "s", "linestyle": "--", "markerfacecolor": "white"},
)
_APICAL = 3  # the number of that question
_APICAL_LOOKS: tuple[dict[str, Any], ...] = (
    {"marker": "v", "linestyle": "-"},
    {"marker": "^", "linestyle": "--", "markerfacecolor": "white"},
)
_REFERENCES: dict[str, dict[str, Any]] = {
    "tolerance": {"color": THEORY, "linestyle": "-.", "linewidth": 0.8},
    "ideal observer": style.IDEAL_LINE,
    "least that counts": {"color": THEORY, "linestyle": "--", "linewidth": 0.8},
}
_MOST_LABELS = 12
_UNITS = {"_um": "µm", "_mV": "mV", "_nS_mV2": "nS·mV²"}


def _with_its_unit(name: str) -> str:
    keyword = name if name == CELL else keyword_of(name)
    for ending, unit in _UNITS.items():
        if keyword.endswith(ending):
            return f"{keyword.removesuffix(ending).replace('_', ' ')} ({unit})"
    return name


def _places(axes: Axes, name: str, values: Sequence[str | float | None]) -> dict[str | float | None, float]:
    """Numbers get an axis, and anything else stands side by side."""
    axes.set_xlabel(_with_its_unit(name))
    numbers = [each for each in values if isinstance(each, int | float)]
    if len(numbers) == len(values):
        if min(numbers) > 0 and max(numbers) / min(numbers) > 30:
            axes.set_xscale("log")
        return {each: each for each in numbers}
    labels = [varied_value(each) for each in values]
    starts = {label.rpartition("=")[0] for label, each in zip(labels, values, strict=True) if each is not None}
    if name != CELL and len(starts) == 1 and (start := starts.pop()):
        axes.set_xlabel(style.verbatim(f"{start}="))
        labels = [label.removeprefix(f"{start}=") for label in labels]
    shown = slice(None, None, -(-len(values) // _MOST_LABELS))
    turned: dict[str, Any] = (
        {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 20 else {}
    )
    axes.set_xticks(range(len(values))[shown], [style.verbatim(label, 18) for label in labels[shown]], **turned)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return {each: k for k, each in enumerate(values)}


def _marks(axes: Axes, x: float, runs: Sequence[Estimate], colour: str) -> float:
    """A single run's interval, or repeats with their standard deviation. It gives the mean."""
    spread = spread_of(runs)
    if len(runs) == 1:
        axes.vlines(x, runs[0].low, runs[0].high, colour)
    else:
        axes.plot([x] * len(runs), [each.value for each in runs], ".", color=colour, markersize=2.5, alpha=0.4)
        axes.errorbar(x, spread.mean, spread.sd, color=colour, capsize=2.5, linewidth=1.0)
    return spread.mean


def _panel(axes: Axes, question: int, found: Sequence[Condition], first: str, colours: Sequence[str]) -> Keys:
    """`colours` are by condition."""
    places = _places(axes, first, list(dict.fromkeys(each.values[first] for each in found)))
    looks = _APICAL_LOOKS if question == _APICAL else _LOOKS
    joined: dict[str, Any] = {"linestyle": ""} if first == CELL else {}
    lines = defaultdict(list)
    for condition, colour in zip(found, colours, strict=True):
        x = places[condition.values[first]]
        for look, runs in enumerate(condition.each_run(question).values()):
            others = tuple(value for name, value in condition.values.items() if name != first)
            lines[others, colour, look].append((x, _marks(axes, x, runs, colour)))
    for (_, colour, look), own in lines.items():
        axes.plot(*np.transpose(sorted(own)), color=colour, zorder=3, **looks[look] | joined)
    measures = [summary.measures()[question] for each in found for summary in each.summaries]
    keys = Keys()
    if len(labels := list(measures[0].estimates)) > 1:
        keys |= {
            label: Line2D([], [], color="black", **look | joined) for label, look in zip(labels, looks, strict=True)
        }
    if question == 0:
        axes.set_ylim(0, 1.1 * max(axes.get_ylim()[1], *measures[0].references.values()))
    references: dict[str, tuple[float, dict[str, Any]]] = {}
    for name in measures[0].references:
        line = style.control_line(name) if name in CONTROLS else _REFERENCES[name]
        values = sorted({each.references[name] for each in measures if np.isfinite(each.references[name])})
        for value in values[1:]:
            axes.axhline(value, **line)
        references |= {CONTROLS[name].label if name in CONTROLS else name: (value, line) for value in values[:1]}
    style.named_lines(axes, references)
    axes.set_ylabel(textwrap.fill(measures[0].name, 24))
    return keys


def answers(found: Sequence[Condition]) -> Figure:
    """The first option, or else the cell, is the x axis. Each combination of the others has a colour."""
    first, *others = found[0].values
    others = [name for name in others if name != CELL or len({each.values[CELL] for each in found}) > 1]
    names = [", ".join(_named(name, each.values[name]) for name in others) for each in found]
    colours = {name: SERIES[k % len(SERIES)] for k, name in enumerate(dict.fromkeys(names))}
    figure, grid = panels(2, 2, 5.8 + 0.15 * (min(len(colours), _MOST_LABELS) // 3))
    keys = Keys()
    for k, (axes, question) in enumerate(zip(grid, found[0].summaries[0].questions, strict=True)):
        keys |= _panel(axes, k, found, first, [colours[name] for name in names])
        axes.set_title(textwrap.fill(question.question, 48))
    if others:
        keys |= {style.verbatim(name): Line2D([], [], color=colours[name]) for name in list(colours)[:_MOST_LABELS]}
    if keys:
        figure.legend(keys.values(), [f" {label}" for label in keys], loc="outside lower center", ncols=3)
    return figure


def _named(name: str, value: str | float | None) -> str:
    return str(value) if name == CELL else f"{name} {varied_value(value)}"
