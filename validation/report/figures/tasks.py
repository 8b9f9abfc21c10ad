"""The paper's panels, redrawn from our results."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from reduced_model.tasks import cue_conflict, predictions, reliability, reversal, suppression
from reduced_model.tasks.orientation import task as orientation
from reduced_model.tasks.orientation.choices import CONDITIONS
from reduced_model.tasks.shared.result import CONTROL
from validation.report.colours import COLOURS, SERIES, THEORY
from validation.report.figures import apical, style
from validation.report.figures.estimates import calibration, estimation, influence
from validation.report.figures.style import panels


def _cue_conflict(r: cue_conflict.Outcome) -> Figure:
    figure, (trace, histogram, plane, spread, alone, added) = panels(3, 2, 6.8, width_ratios=[1.7, 1])
    levels = {**r.levels, "current-based": r.overall.current_based}
    posterior = r.overall.posterior
    edges = r.overall.edges_ms
    mean = posterior.mean_mV
    sd = np.sqrt(posterior.variance_mV2)
    trace.stairs(mean + 2 * sd, edges, baseline=mean - 2 * sd, fill=True, color="#e4e4e4", label="posterior")
    histogram.fill_between(*style.gaussian(mean[-1], sd[-1] ** 2), color="#e4e4e4")
    for level, found in levels.items():
        trace.plot(
            np.linspace(0, edges[-1], len(found.trace_mV)),
            found.trace_mV,
            color=COLOURS[level],
            linewidth=0.6,
            label=level,
        )
        style.density(histogram, found.histogram, level)
    for draw in (trace.axhline, histogram.axvline):
        draw(r.overall.threshold_mV, color="black", linestyle="--", linewidth=0.8, label="decision threshold")
    trace.set(xlabel="time (ms)", ylabel="soma (mV)", title="a  No cue, a weak cue, then a reliable one against it")
    histogram.set(xlabel="soma (mV)", ylabel="density (1/mV)", title="b  With both cues")
    _conductance_plane(plane, r)
    labels = list(r.detailed.epochs)
    style.estimates(
        spread,
        {label: {level: found.epochs[label].variance_mV2 for level, found in levels.items()} for label in labels},
    )
    spread.hlines(sd**2, np.arange(3) - 0.45, np.arange(3) + 0.45, color="black", linewidth=0.8)
    spread.set(ylabel="variance (mV²)", ylim=0, title="d  Against λ/ḡ (lines)")
    _single_cues(alone, added, r)
    style.legend_below(figure, trace)
    return figure


def _single_cues(histograms: Axes, conductances: Axes, r: cue_conflict.Outcome) -> None:
    found = r.detailed
    shown = {f"{cue} cue": alone.histogram for cue, alone in found.alone.items()} | {"both": found.histogram}
    for (label, histogram), colour in zip(shown.items(), SERIES[:3], strict=True):
        if histogram.density.any():
            histograms.stairs(histogram.density, histogram.edges_mV, color=colour, label=label)
    none = found.epochs[cue_conflict.EPOCHS[0]]
    histograms.plot(*style.gaussian(none.mean_mV.value, none.variance_mV2.value), color=THEORY, label="no cue (fitted)")
    histograms.set(xlabel="soma (mV)", ylabel="density (1/mV)", title=f"e  Each cue alone, {r.level} level")
    histograms.legend()
    conductances.bar(list(found.conductance_nS), list(found.conductance_nS.values()), color=[THEORY, *SERIES[:3]])
    conductances.set(ylabel="input conductance (nS)", title="f  Conductance")


def _conductance_plane(axes: Axes, r: cue_conflict.Outcome) -> None:
    """Vectors of (inhibitory, excitatory) conductance add; where the sum cuts the antidiagonal is its potential."""
    high = r.overall.reversals_mV.excitatory
    low = r.overall.reversals_mV.inhibitory
    share = (r.overall.posterior.mean_mV - low) / (high - low)
    tips = r.overall.posterior.conductance_nS[:, None] * np.column_stack([1 - share, share])
    size = 0.45 * tips[-1].sum()
    axes.plot([size, 0], [0, size], color="black", linewidth=0.8)
    for mV in (-80, -70, -60, -50):
        if 0 <= (part := (mV - low) / (high - low)) <= 1:
            axes.plot(size * (1 - part), size * part, ".", color="black")
            axes.annotate(
                f"{mV} mV" if mV == -50 else f"{mV}",
                (size * (1 - part), size * part),
                (4, 0),
                textcoords="offset points",
                fontsize=6,
            )
    arrows = [
        ((0, 0), tips[0], THEORY, "prior"),
        (tips[0], tips[1], SERIES[0], "weak"),
        (tips[1], tips[2], SERIES[1], "reliable"),
        ((0, 0), tips[2], SERIES[2], "sum"),
    ]
    for start, end, colour, label in arrows:
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0})
        axes.plot([], [], color=colour, label=label)
    axes.legend(ncols=4, loc="upper right", handlelength=1, columnspacing=1)
    axes.set(xlim=(0, 1.05 * tips[:, 0].max()), ylim=(0, 1.15 * max(size * 0.5, tips[:, 1].max())))
    axes.set(xlabel="inhibitory conductance (nS)", ylabel="excitatory (nS)", title="c  Conductances at the soma add")


def _orientation(r: orientation.Outcome) -> Figure:
    on_cell = r.roles is not None
    figure, axes = panels(2, 3 if on_cell else 2, 4.8)
    # The first row has the choices, and the second the potentials.
    axes = axes[[0, 1, 3, 2, 4, 5]] if on_cell else axes
    names = ("map", "both", "visual", "average", "tactile")
    errors = [
        [asdict(each)[name] for name in names]
        for each in (r.detailed.choices.error_percent, r.detailed.choices.error_standard_error)
    ]
    bars = axes[0].bar(
        ["MAP", "both", "vis.", "avg.", "tact."], errors[0], yerr=errors[1], color=[COLOURS[name] for name in names]
    )
    axes[0].bar_label(bars, fmt="%.2f", padding=2, fontsize=7)
    axes[0].set(ylabel="errors (%)", title=f"a  Errors ± s.e.m., {r.level}", ymargin=0.12)
    x = np.linspace(r.parameters.test_deg[0], r.parameters.test_deg[1], 400)
    for name, curve in r.detailed.choices.psychometric.items():
        axes[1].plot(curve.orientation_deg, curve.share_above, "o", color=COLOURS[name], markersize=2.5, label=name)
        if np.isfinite(curve.width_deg):
            axes[1].plot(x, ndtr((x - curve.midpoint_deg) / curve.width_deg), color=COLOURS[name], linewidth=0.9)
    boundary = r.parameters.boundary_deg
    axes[1].set(
        xlim=(boundary - 90, boundary + 90),
        xlabel="orientation (°)",
        ylabel=f"share judged above {boundary:g}°",
        title="b  Psychometric curves",
    )
    axes[1].legend()
    choices = {level: found.choices for level, found in r.levels.items()} | {CONTROL: r.overall.current_based}
    if on_cell:
        for level, found in r.levels.items():
            posterior = found.sample.posterior_mV
            soma = found.sample.soma_mV
            axes[2].plot(posterior, (soma - posterior).round(4), **style.level_dots(level))
        axes[2].set(xlabel="posterior mean (mV)", ylabel="soma − posterior mean (mV)", title="d  The first 300 trials")
        style.estimates(axes[3], {"": {level: found.visual_weight for level, found in choices.items()}})
        axes[3].axhline(r.overall.optimal_visual_weight, color="black", linestyle="--", linewidth=0.8)
        axes[3].set(ylabel="weight of the visual cue", title="c  Under conflict", ymargin=0.3)
    certainty = {level: found.certainty for level, found in choices.items()}
    calibration(axes[-2], axes[-1], certainty, "ef" if on_cell else "cd")
    style.legend_below(figure, axes[-1])
    return figure


def _suppression(r: suppression.Outcome) -> Figure:
    figure, (rates, across, within) = panels(1, 3, 2.7)
    intensity = r.overall.intensity
    found = r.detailed.cross_modal
    for name in CONDITIONS:
        rates.semilogx(intensity, found.rate_per_s[name], color=COLOURS[name], label=name)
    rates.set(xlabel="stimulus intensity", ylabel="rate (1/s)", title=f"a  Response, {r.level} level")
    rates.legend()
    for level, own in {**r.levels, CONTROL: r.overall.current_based}.items():
        across.semilogx(intensity, own.cross_modal.gain, **style.level_line(level))
        within.semilogx(intensity, own.superimposed.gain, **style.level_line(level))
    for axes, title in ((across, "b  Sight and touch"), (within, "c  Two visual cues")):
        axes.axhline(1, color="black", linestyle="--", linewidth=0.8)
        axes.set(xlabel="stimulus intensity", ylabel="both cues / best single cue", title=title)
    if found.spiking_trials:
        rates.set_xlim(across.get_xlim())
        rates.text(0.98, 0.03, "lines end where\nthe cell spikes", transform=rates.transAxes, ha="right", fontsize=7)
    style.legend_below(figure, across)
    return figure


def _reversal(r: reversal.Outcome) -> Figure:
    figure, (quiet, noisy, added, psp, legend, psp_added) = panels(2, 3, 4.6)
    for axes, responses, title in (
        (quiet, r.detailed.noise_free, "a  Replacing"),
        (noisy, r.detailed.noisy, "b  With noise"),
        (added, r.detailed.on_top, "c  On top"),
    ):
        traces = responses.traces_mV
        order = np.argsort(responses.before_mV)
        if len(order) >= 4:
            axes.plot(r.overall.time_ms, traces.T, color="#dddddd", linewidth=0.4)
            for group, colour in zip(np.array_split(order, 4), SERIES[:4], strict=True):
                axes.plot(r.overall.time_ms, traces[group].mean(0), color=colour)
        else:
            axes.text(
                0.5,
                0.5,
                f"{responses.spiking_trials} of {r.parameters.trials} trials spike",
                transform=axes.transAxes,
                ha="center",
            )
            axes.set_axis_off()
            axes.set_title(f"{title}, {r.level}")
            continue
        axes.axvline(r.overall.onset_ms, color="black", linestyle="--", linewidth=0.8)
        axes.set(xlabel="time (ms)", ylabel="soma (mV)", title=f"{title}, {r.level}")
    for level, found in {**r.levels, CONTROL: r.overall.current_based}.items():
        for axes, responses in ((psp, found.noise_free), (psp_added, found.on_top)):
            axes.plot(responses.before_mV, responses.after_mV - responses.before_mV, **style.level_dots(level))
    for axes, title in ((psp, "d  PSP, replacing"), (psp_added, "e  PSP, on top")):
        axes.set(xlabel="potential before onset (mV)", ylabel="PSP amplitude (mV)", title=title)
    legend.legend(*psp.get_legend_handles_labels(), loc="center")
    legend.set_axis_off()
    figure.supxlabel("Grey: single trials. Colours: their means, by quartile of the potential at onset.", fontsize=7)
    return figure


def _reliability(r: reliability.Outcome) -> Figure:
    figure = style.blank(6.6)
    each, ratio, total, shares, spread, mean, variance = figure.subplot_mosaic("aaabbb;cccddd;eeffgg").values()
    weights = r.overall.weights_nS_s
    time = r.overall.time_s
    for k, colour in enumerate(SERIES[:2]):
        noise = f"noise {r.parameters.input_sd_per_s[k]:g} /s"
        each.plot(time, weights[:, 0, k], color=colour, label=f"excitatory, {noise}")
        each.plot(time, weights[:, 1, k], "--", color=colour, label="inhibitory")
        with np.errstate(invalid="ignore"):
            ratio.plot(time, weights[:, 0, k] / weights[:, :, k].sum(1), color=colour)
        total.plot(time, weights[:, :, k].sum(1), color=colour)
    each.set(
        xlabel="time (s)",
        ylabel="weight (nS·s)",
        title="a  Weights, at the paper's length and rate",
        ylim=(0, 1.45 * weights.max()),
    )
    each.legend(ncols=2, loc="upper left", columnspacing=0.8, handlelength=1.5, fontsize=6)
    ratio.set(xlabel="time (s)", ylabel="excitatory / total", title="b  Balance")
    total.set(xlabel="time (s)", ylabel="total weight (nS·s)", title="c  Strength")
    sweep = sorted(r.overall.sweep, key=lambda point: point.reliability_share)
    shares.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=0.8)
    for reached, colour, label in (
        ([point.weight_share_at_paper_length for point in sweep], THEORY, "the paper's length and rate"),
        ([point.weight_share for point in sweep], SERIES[2], "with a falling rate"),
        ([point.current_based_share for point in sweep], COLOURS[CONTROL], CONTROL),
    ):
        shares.plot(
            [point.reliability_share for point in sweep],
            reached,
            "o-",
            color=colour,
            label=label,
        )
    shares.set(xlabel="share of reliability", ylabel="share of weight", title="d  Weight against reliability")
    shares.legend()
    course = r.overall.course
    for axes, own, target, linear in (
        (mean, course.mean_mV, course.target.mean_mV, course.current_based.mean_mV),
        (variance, course.variance_mV2, course.target.variance_mV2, course.current_based.variance_mV2),
    ):
        axes.plot(time, own, color=SERIES[2], label="posterior")
        axes.axhline(target, color="black", linestyle="--", linewidth=0.8, label="target")
        axes.axhline(linear, color=COLOURS[CONTROL], linewidth=0.8, label=CONTROL)
    mean.set(xlabel="time (s)", ylabel="mean (mV)", title="f  The mean")
    variance.set(xlabel="time (s)", ylabel="variance (mV²)", ylim=0, title="g  The variance")
    for k, colour, label in ((0, THEORY, "before"), (-1, SERIES[2], "after")):
        spread.plot(*style.gaussian(course.mean_mV[k], course.variance_mV2[k]), color=colour, label=label)
    spread.plot(*style.gaussian(course.target.mean_mV, course.target.variance_mV2), "k--", linewidth=0.8)
    spread.set(xlabel="soma (mV)", ylabel="density (1/mV)", title="e  Against the target", ymargin=0.25)
    spread.set_ylim(0)
    spread.legend(ncols=2, loc="upper center")
    mean.legend(loc="lower right")
    return figure


def _predictions(r: predictions.Outcome) -> Figure:
    figure, (cv, spread, phases, noisier) = panels(2, 2, 4.6)
    levels = {**r.levels, CONTROL: r.overall.current_based}
    for axes, measure, label, title in (
        (cv, lambda change: change.cumulative_psp_cv, "CV of the PSP", "a  (i) Cumulative PSP"),
        (spread, lambda change: change.potential_sd_mV, "SD (mV)", "b  (i) Potential reached"),
    ):
        causes = {
            f"higher {cause}": {level: measure(found.variability[cause]) for level, found in levels.items()}
            for cause in ("rate", "amplitude")
        }
        style.estimates(axes, causes)
        axes.set(ylabel=f"change in {label}", title=f"{title}: predicted below 0")
    for k, change in enumerate(r.overall.weight_phases.values()):
        style.error_bar(phases, k - 0.1, change.excitatory, SERIES[3], None if k else "excitatory")
        style.error_bar(phases, k + 0.1, change.inhibitory, SERIES[4], None if k else "inhibitory")
    phases.set_xticks([0, 1], ["until the mean matches", "afterwards"])
    phases.set(xlim=(-0.5, 1.5), ylabel="change in weight (nS·s)", title="c  (ii) Predicted apart, then together")
    phases.legend()
    style.estimates(noisier, {level: {level: found.shift.gap_to_tactile_change_mV} for level, found in levels.items()})
    noisier.set(ylabel="change in |bimodal − tactile| (mV)", title="d  (iii) Noisier vision: predicted below 0")
    for axes in (cv, spread, phases, noisier):
        axes.axhline(0, color="black", linewidth=0.6)
    style.legend_below(figure, cv)
    return figure


FIGURES: dict[str, Callable[[Any], Figure]] = {
    "cue-conflict": _cue_conflict,
    "orientation": _orientation,
    "suppression": _suppression,
    "reversal": _reversal,
    "reliability": _reliability,
    "predictions": _predictions,
    "estimation": estimation,
    "influence": influence,
    "context": apical.context,
    "plateau": apical.plateau,
}
