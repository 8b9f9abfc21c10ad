"""A user's own input over time, and their own task."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.own_task import OwnOutcome
from reduced_model.tasks.shared.result import CONTROL
from validation.report.colours import COLOURS, THEORY
from validation.report.figures import style
from validation.report.figures.style import panels
from validation.study.own_input import TimeCourses

MOST_TRIALS = 4
_MOST_SITES = 10
_MOST_VARIABLES = 6
_MOST_DOTS = 500


def _variable(axes: Axes, found: TimeCourses, text: str) -> None:
    for level, trace in found.levels.items():
        if text in (trace.recorded or {}):
            axes.plot(found.time_ms, (trace.recorded or {})[text][0], **style.level_line(level))
    trial = ", in trial 0" * (len(found.levels[found.level].soma_mV) > 1)
    axes.set(title=style.verbatim(text, 60) + trial, ylabel="mV" if text.endswith(".v") else "NEURON's unit")


def traces(found: TimeCourses) -> Figure:
    """A row for each of the first trials, with the sites of the most detailed level beside the soma.

    Below them is a row for each of the first variables that were recorded.
    """
    detailed = found.levels[found.level]
    trials = min(len(detailed.soma_mV), MOST_TRIALS)
    columns = 1 if detailed.site_mV is None else 2
    variables = list(detailed.recorded or ())[:_MOST_VARIABLES]
    count = trials + len(variables)
    figure, axes = panels(count, columns, 1.2 + 1.6 * count, sharex=True)
    rows = axes.reshape(count, columns)
    for text, row in zip(variables, rows[trials:], strict=True):
        _variable(row[0], found, text)
        for unused in row[1:]:
            unused.set_axis_off()
    for trial, row in enumerate(rows[:trials]):
        if found.posterior:
            row[0].plot(
                found.time_ms, found.posterior.mean_mV[trial], "k:", linewidth=0.7, label="posterior mean", zorder=1
            )
        for level, trace in found.levels.items():
            row[0].plot(found.time_ms, trace.soma_mV[trial], **style.level_line(level))
        row[0].set(ylabel="soma (mV)", title=f"Trial {trial}" if len(detailed.soma_mV) > 1 else "")
        if detailed.site_mV is not None:
            for site, site_mV in enumerate(detailed.site_mV[trial].T[:_MOST_SITES], start=1):
                row[1].plot(found.time_ms, site_mV, linewidth=0.7, label=f"site {site}")
            row[1].set(ylabel=f"sites, {found.level} (mV)")
    for each in (rows[-1, 0], *rows[trials - 1, 1:]):
        each.tick_params(labelbottom=True)
        each.set(xlabel="time (ms)", xlim=(0, found.time_ms[-1]))
    style.legend_below(figure, axes[0])
    if columns == 2:
        axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.2)
    shown = f": the first {trials} of {len(detailed.soma_mV)} trials" if trials < len(detailed.soma_mV) else ""
    figure.suptitle(style.verbatim(found.cell, 70) + shown)
    return figure


def own_task(found: OwnOutcome) -> Figure:
    figure, (answers, scores) = panels(1, 2, 2.8)
    held = found.held_out
    dots = {"marker": "o", "linestyle": "", "markersize": 2, "markeredgewidth": 0}
    answers.plot(held.target[:_MOST_DOTS], held.subunits[:_MOST_DOTS], color=COLOURS[CONTROL], label="subunits", **dots)
    answers.plot(
        held.target[:_MOST_DOTS], held.cell[:_MOST_DOTS], color=COLOURS[found.level], label=found.level, **dots
    )
    answers.axline((np.mean(held.target),) * 2, slope=1, color=THEORY, linewidth=0.6)
    answers.set(xlabel="target", ylabel="answer", title="a  Held-out trials")
    answers.legend(markerscale=2)
    controls = [(names.label, CONTROL, found.controls[name].score.r_squared) for name, names in CONTROLS.items()]
    style.rows(scores, [(found.level, found.level, found.score.r_squared), *controls])
    scores.set(xlabel="R², with 95 % intervals", title="b  Variance explained")
    return figure
