"""The tasks in which a neuron gives a graded estimate, and the calibration plot."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.estimation.load import multiple
from reduced_model.tasks.estimation.task import Outcome as Estimation
from reduced_model.tasks.influence import Outcome as Influence
from reduced_model.tasks.shared.calibration import Calibration
from reduced_model.tasks.shared.result import CONTROL
from validation.report.colours import COLOURS
from validation.report.figures import style
from validation.report.figures.style import panels

_GUIDE: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.8, "zorder": 0}


def calibration(variance: Axes, coverage: Axes, levels: dict[str, Calibration], letters: str) -> None:
    """Trials are binned by the ideal observer's certainty. A calibrated neuron lies on the diagonals."""
    for level, found in levels.items():
        curves = found.calibration
        line = style.level_line(level)
        variance.loglog(curves.squared_error_mV2, curves.claimed_variance_mV2, marker="o", markersize=2.5, **line)
        coverage.plot(curves.nominal_coverage, curves.actual_coverage, **line)
    ends = sorted([*variance.get_xlim(), *variance.get_ylim()])[::3]
    variance.plot(ends, ends, **_GUIDE)
    coverage.plot([0, 1], [0, 1], **_GUIDE)
    variance.set(xlabel="squared error (mV²)", ylabel="claimed variance (mV²)", title=f"{letters[0]}  Calibration")
    variance.minorticks_off()
    for axis in (variance.xaxis, variance.yaxis):
        style.plain_log_ticks(axis, *ends)
    coverage.set(xlabel="claimed probability", ylabel="share covered", title=f"{letters[1]}  Coverage")


def estimation(r: Estimation) -> Figure:
    """A timed trial claims no variance, and so has no panels on its calibration."""
    found = r.detailed
    figure, (good, trials, *lower) = panels(1, 2, 2.9) if found.timing else panels(2, 2, 4.8)
    rows = [
        (f"{level}, load {multiple(each.load.at_synapses)}", level, each.efficiency) for level, each in r.levels.items()
    ]
    if spiking := found.from_spikes:
        rows.append(("with current synapses", CONTROL, spiking.current_synapses.efficiency))
        rows.append(("conductances at the soma", "map", spiking.somatic_conductances.efficiency))
        rows.append(("ideal estimate, injected", "map", spiking.readout_ceiling.efficiency))
    if point := r.overall.point_neuron:
        rows.append(("point neuron", "map", point.efficiency))
    rows += [(names.label, CONTROL, found.controls[name]) for name, names in CONTROLS.items()]
    if noisy := found.noisy_linear_efficiency:
        rows.append(("sum with its spikes" if spiking else "sum with its noise", CONTROL, noisy))
    style.rows(good, rows)
    good.axvline(1, **_GUIDE)
    good.set(xlabel="efficiency", xlim=0, title="a  Against the ideal observer")
    for answer_mV, level in ((found.sample.subunits_mV, CONTROL), (found.sample.soma_mV, r.level)):
        trials.plot(
            found.sample.ideal_mV, answer_mV, "o", color=COLOURS[level], markersize=1.8, markeredgewidth=0, label=level
        )
    trials.axline((0, 0), slope=1, **_GUIDE)
    trials.set(
        xlabel="ideal estimate (mV from rest)",
        ylabel="answer (mV from rest)",
        title="b  The first trials, beside the subunits",
    )
    if lower:
        certainty = {level: each.certainty for level, each in r.levels.items()} | {CONTROL: r.overall.current_based}
        calibration(lower[0], lower[1], certainty, "cd")
    style.legend_below(figure, lower[1] if lower else trials)
    return figure


def influence(r: Influence) -> Figure:
    figure, (cues, prior) = panels(1, 2, 2.7)
    levels = {**r.levels, CONTROL: r.overall.current_based}
    wide = {level: found.cue_influence_wide for level, found in levels.items()}
    narrow = {level: found.cue_influence_narrow for level, found in levels.items()}
    style.estimates(cues, {"wide prior": wide, "narrow prior": narrow})
    cues.set(ylabel="influence of the cues", ylim=0, title="a  Trained under each prior")
    for level, found in levels.items():
        left = found.prior_influence[1:] / found.prior_influence[0]
        prior.semilogx(r.overall.strength_over_rest[1:], left, **style.level_line(level))
    prior.set(xlabel="stimulus / resting conductance", ylabel="share left", ylim=0, title="b  Influence of the prior")
    style.legend_below(figure, prior)
    return figure
