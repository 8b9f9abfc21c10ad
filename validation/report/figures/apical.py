"""The apical tree: the cell coloured by the reliability that gets through, and the two tasks about it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.statistics import Estimate
from morphologies.shape.apical import ApicalTree
from morphologies.shape.places import Place
from morphologies.shape.sites import Stretch
from reduced_model.tasks import plateau as plateau_task
from reduced_model.tasks.shared.result import CONTROL
from reduced_model.tasks.top_down.neurons import CONTROLS
from reduced_model.tasks.top_down.task import Outcome as Context
from reduced_model.tasks.top_down.trials import LEAST_PASSED
from validation.checks.apical import ApicalPrior
from validation.report.colours import COLOURS, FROZEN, FULL, REACHES_THE_SOMA, THEORY
from validation.report.figures import style
from validation.report.figures.painted import SITE, frame, stretch_of
from validation.report.figures.style import panels

_GUIDE: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 0.8, "zorder": 0}
_PASSED = ScalarMappable(
    Normalize(0, 1), LinearSegmentedColormap.from_list("", ["#b0b0b0", "#62cf7f", REACHES_THE_SOMA, "#00441b"])
)
_PLACES = ((0.03, 0.2, 0.2, 0.68), (0.24, 0.2, 0.2, 0.68), (0.58, 0.2, 0.2, 0.68), (0.81, 0.2, 0.17, 0.68))
_SCALE = (0.58, 0.17, 0.2, 0.03)
_PARTS = {"basal": "#555555", "trunk": "black", "obliques": "#b5b5b5", "tuft": "#555555"}


def _lines(tree: ApicalTree, stretch: Stretch) -> Iterator[FloatArray]:
    morphology = tree.morphology
    for k in stretch.sections:
        section = morphology.sections[k]
        ends = np.array([stretch.from_um, stretch.to_um]) - morphology.start_um[k]
        start, stop = np.clip(ends / max(section.length_um, 1e-9), 0, 1)
        if stop > start:
            yield stretch_of(section, start, stop)


def _stretches(tree: ApicalTree, places: list[Place]) -> dict[Place, Stretch]:
    """Each piece of the trunk goes with the nearest of its sites."""
    basal = tuple(k for k, section in enumerate(tree.morphology.sections) if section.region == "basal")
    found = {Place("basal"): Stretch("basal", basal), Place("obliques"): tree.obliques, Place("tuft"): tree.tuft}
    distances_um = [each.distance_um for each in places if each.distance_um]
    edges_um = [0.0, *((near + far) / 2 for near, far in pairwise(distances_um)), tree.tuft_um]
    for distance_um, (from_um, to_um) in zip(distances_um, pairwise(edges_um), strict=False):
        found[Place("trunk", distance_um)] = tree.trunk._replace(from_um=from_um, to_um=to_um)
    return {place: found[place] for place in places}


def _painted(axes: Axes, tree: ApicalTree, colours: dict[Place, Any]) -> None:
    morphology = tree.morphology
    soma = morphology.sections[morphology.soma].at(0.5)[:2]
    everything = [soma[None]]
    for place, stretch in _stretches(tree, list(colours)).items():
        lines = [points[:, :2] for points in _lines(tree, stretch)]
        width = 1.6 if place.distance_um else 0.6
        axes.add_collection(LineCollection(lines, colors=colours[place], linewidths=width, zorder=width), autolim=False)
        everything += lines
    radius_um = np.sqrt(morphology.totals("area_um2")["soma"] / (4 * np.pi))
    axes.add_patch(Circle(tuple(soma), radius_um, color="black", linewidth=0.3, zorder=3))
    axes.set_axis_off()
    frame(axes, np.vstack(everything), 1.04)


def _parts(figure: Figure, axes: Axes, tree: ApicalTree, places: list[Place]) -> None:
    _painted(axes, tree, {place: _PARTS[place.name] for place in places})
    sites = [site for place in places if place.distance_um for site in tree.on_the_trunk(place.distance_um)]
    where = [tree.morphology.sections[site.section].at(site.x)[:2] for site in sites]
    axes.plot(*np.reshape(where, (-1, 2)).T, markersize=3, markeredgewidth=0.6, zorder=4, **SITE)
    for place, stretch in _stretches(tree, places).items():
        if not place.distance_um:
            height_um = np.mean([points[:, 1].mean() for points in _lines(tree, stretch)] or [0.0])
            axes.text(-0.12, height_um, place.name, transform=axes.get_yaxis_transform(), va="center", fontsize=7)
    figure.legend(handles=[Line2D([], [], label="site on the trunk", **SITE)], loc="lower left")


def _by_place(axes: Axes, values: list[Estimate], colours: list[Any]) -> None:
    for row, (value, colour) in enumerate(zip(values, colours, strict=True)):
        axes.barh(row, np.nan_to_num(value.value), 0.6, color=colour)
        axes.plot([value.low, value.high], [row, row], color="black", linewidth=0.9)
    axes.set_ylim(-0.6, len(values) - 0.4)
    axes.tick_params(axis="y", length=0)


def apical_prior(found: ApicalPrior) -> Figure:
    assert found.tree
    figure = style.blank(3.2)
    figure.set_layout_engine(None)
    parts, cell, passed, better, scale = (figure.add_axes(place) for place in (*_PLACES, _SCALE))
    places = [Place.parse(each.place) for each in found.places]
    values = [each.influence.reliability_passed for each in found.places]
    colours = [_PASSED.to_rgba(np.clip(each.value, 0, 1)) if np.isfinite(each.value) else THEORY for each in values]
    _parts(figure, parts, found.tree, places)
    _painted(cell, found.tree, dict(zip(places, colours, strict=True)))
    parts.set_title("a  The places")
    cell.set_title("b  What gets through")
    _by_place(passed, values, colours)
    passed.axvline(LEAST_PASSED, **_GUIDE)
    passed.set_yticks(range(len(places)), [each.label.replace("site", "subtree") for each in places])
    passed.set(xlim=(0, 1), xticks=[], title="c  The same, by place")
    figure.colorbar(
        _PASSED,
        scale,
        orientation="horizontal",
        label="reliability passed (ideal 1)",
        ticks=[0, 0.25, 0.5, 1],
        format="{x:g}",
    )
    _by_place(better, [each.advantage for each in found.places], [THEORY] * len(places))
    better.axvline(0, color="black", linewidth=0.8)
    better.spines["left"].set_visible(False)
    better.set(yticks=[], xlabel="efficiency gained", title="d  Against a current")
    better.locator_params("x", nbins=3)
    return figure


def context(r: Context) -> Figure:
    figure, (good, weights, passed) = panels(1, 3, 2.8, width_ratios=[1, 0.9, 1])
    found = r.detailed
    rows = [(level, level, each.efficiency) for level, each in r.levels.items()]
    style.rows(good, rows + [(names.label, CONTROL, found.controls[name]) for name, names in CONTROLS.items()])
    good.set(xlabel="efficiency (ideal 1)", xlim=(0, 1), title="a  Against the controls")
    ideal = r.overall.ideal_cue_weight
    weights.plot([ideal.weak, ideal.sure], "o--", color="black", label="ideal observer")
    for level, each in r.levels.items():
        weights.plot(
            [each.influence.cue_weight.weak, each.influence.cue_weight.sure], marker="o", **style.level_line(level)
        )
    weights.set_xticks([0, 1], ["weak prior", "sure prior"])
    weights.set(xlim=(-0.4, 1.4), ylim=(0, 1), ylabel="weight of the cues", title="b  Do the cues give way?")
    rows = [(level, level, each.influence.reliability_passed) for level, each in r.levels.items()]
    style.rows(
        passed, rows + [(CONTROLS[name].label, CONTROL, each) for name, each in found.passed_by_controls.items()]
    )
    passed.axvline(LEAST_PASSED, label="least that counts", **_GUIDE)
    low, high = passed.get_xlim()
    passed.set(
        xlabel="reliability passed (ideal 1)",
        xlim=(min(low, -0.05), max(high, 1)),
        title="c  That fall, over the ideal",
    )
    style.legend_below(figure, weights, passed)
    return figure


def plateau(r: plateau_task.Outcome) -> Figure:
    figure, axes = panels(2, 3, 4.0)
    for (kind, title), row, letters in zip(
        plateau_task.TITLES.items(), axes.reshape(2, 3), ("abc", "def"), strict=True
    ):
        site, soma, conductance = row
        site.set_title(f"{letters[0]}  {title[0].upper()}{title[1:]}")
        if (found := getattr(r.detailed, kind)) is None:
            site.text(0.0, 0.5, "There is none.", transform=site.transAxes)
            for each in row:
                each.set_axis_off()
            continue
        course = found.course
        site.plot(course.time_ms, course.frozen_site_mV, color=FROZEN, label="frozen, without NMDA")
        site.plot(course.time_ms, course.site_mV, color=FULL, label="the cell, in NEURON")
        site.set(xlabel="time from the volley (ms)", ylabel="at the synapses (mV)")
        soma.plot(course.time_ms, course.current_pA, color=FULL)
        soma.axvline(found.measured_at_ms, label="when it is measured", **_GUIDE)
        soma.set(
            xlabel="time from the volley (ms)", ylabel="current (pA)", title=f"{letters[1]}  Into the clamped soma"
        )
        conductance.bar(
            [-0.2, 0.8], [found.resting_chord_nS, found.resting_slope_nS], 0.38, color=THEORY, label="at rest"
        )
        conductance.bar([0.2, 1.2], [found.chord_nS, found.slope_nS], 0.38, color=COLOURS["active"])
        conductance.set_xticks([0, 1], ["chord", "slope"])
        conductance.set(ylabel="conductance (nS)", title=f"{letters[2]}  Seen from the soma")
    if r.detailed.calcium or r.detailed.nmda:
        style.legend_below(figure, *axes)
    return figure
