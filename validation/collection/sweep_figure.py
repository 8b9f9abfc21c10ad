"""The three answers against what a sweep varied."""

import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import CONTROLS
from validation.collection.summary import CellSummary
from validation.collection.variation import keyword_of
from validation.report.figures import style
from validation.report.figures.style import BLUE, GREEN, GREY, ORANGE, RED, panels
from validation.report.wording import varied_value

Values = Mapping[str, str | float | None]
_COLOURS = (BLUE, RED, GREEN, ORANGE, "#56b4e9", "#333333", GREY)
_LOOKS: tuple[dict[str, Any], ...] = (
    {"marker": "o", "linestyle": "-"},
    {"marker": "s", "linestyle": "--", "markerfacecolor": "white"},
)
_REFERENCES: tuple[dict[str, Any], ...] = (  # of the first answer, and of the others
    {"color": GREY, "linestyle": "-.", "linewidth": 0.8},
    {"color": "black", "linestyle": ":", "linewidth": 0.8},
)
_MOST_LABELS = 12
_UNITS = {"_um": "µm", "_mV": "mV", "_nS_mV2": "nS·mV²"}


def _with_its_unit(name: str) -> str:
    keyword = keyword_of(name)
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
    if len(starts) == 1 and (start := starts.pop()):
        axes.set_xlabel(style.verbatim(f"{start}="))
        labels = [label.removeprefix(f"{start}=") for label in labels]
    shown = slice(None, None, -(-len(values) // _MOST_LABELS))
    turned: dict[str, Any] = (
        {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 20 else {}
    )
    axes.set_xticks(range(len(values))[shown], [style.verbatim(label, 18) for label in labels[shown]], **turned)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return {each: k for k, each in enumerate(values)}


def _series(axes: Axes, points: list[tuple[float, Estimate]], colour: str, look: dict[str, Any]) -> None:
    x, estimates = zip(*sorted(points, key=lambda point: point[0]), strict=True)
    axes.plot(x, [each.value for each in estimates], color=colour, **look)
    axes.vlines(x, [each.low for each in estimates], [each.high for each in estimates], colour)


def answers(points: Sequence[tuple[Values, CellSummary | None]]) -> Figure:
    """The first option is the x axis, and each combination of the others has a colour."""
    first, *others = points[0][0]
    ran = [(values, summary) for values, summary in points if summary]
    names = [", ".join(f"{name} {varied_value(values[name])}" for name in others) for values, _ in ran]
    colours = {name: _COLOURS[k % len(_COLOURS)] for k, name in enumerate(dict.fromkeys(names))}
    figure, row = panels(1, 3, 3.5 + 0.15 * (min(len(colours), _MOST_LABELS) // 3))
    keys: dict[str, Line2D] = {}
    for k, (axes, question) in enumerate(zip(row, ran[0][1].answer.questions, strict=True)):
        places = _places(axes, first, list(dict.fromkeys(values[first] for values, _ in points)))
        measures = [summary.measures()[k] for _, summary in ran]
        lines = defaultdict(list)
        for (values, _), name, measure in zip(ran, names, measures, strict=True):
            for look, estimate in enumerate(measure.estimates.values()):
                lines[name, look].append((places[values[first]], estimate))
        for (name, look), own in lines.items():
            _series(axes, own, colours[name], _LOOKS[look])
        if len(labels := list(measures[0].estimates)) > 1:
            keys |= {label: Line2D([], [], color="black", **look) for label, look in zip(labels, _LOOKS, strict=True)}
        for label in measures[0].references:
            line = style.control_line(label) if label in CONTROLS else {**_REFERENCES[k > 0], "label": label}
            for value in {each.references[label] for each in measures} - {np.nan}:
                keys[line["label"]] = axes.axhline(value, **line)
        axes.set(title=textwrap.fill(question.question, 30), ylabel=measures[0].name)
    row[0].set_ylim(bottom=0)
    if others:
        keys |= {style.verbatim(name): Line2D([], [], color=colours[name]) for name in list(colours)[:_MOST_LABELS]}
    figure.legend(keys.values(), [f" {label}" for label in keys], loc="outside lower center", ncols=3)
    return figure
