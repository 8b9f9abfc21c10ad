"""A reduced model with channels over its full cell."""

import numpy as np
from matplotlib.figure import Figure

from reduction.active.error import ActiveError
from validation.report.colours import COLOURS, IDEAL
from validation.report.figures import style


def overlay(error: ActiveError) -> Figure:
    figure, (whole, near, gap) = style.panels(3, 1, 4.6, sharex=True, height_ratios=(2, 2, 1))
    full_mV = np.array(error.overlay.full_mV)
    reduced_mV = np.array(error.overlay.reduced_mV)
    time_ms = np.arange(len(full_mV)) * error.overlay.dt_ms
    trial = error.trials[0]
    for axes in (whole, near):
        axes.plot(time_ms, full_mV, color=COLOURS["active"], linewidth=1.4, label="full cell")
        axes.plot(time_ms, reduced_mV, color=COLOURS["reduced-active"], linewidth=0.6, label="reduced, with channels")
    low, high = np.percentile(full_mV, [1, 90])
    counts = f"{trial.spikes_full} spikes in the full cell and {trial.spikes_reduced} in the reduced"
    whole.set(ylabel="Soma, mV", title=f"Input that no fit saw: {counts}, {trial.spikes_within_3_ms} within 3 ms")
    near.set(ylabel="Soma, mV", ylim=(low - 1, high + 4), title="Below threshold")
    gap.plot(time_ms, reduced_mV - full_mV, color=IDEAL, linewidth=0.6)
    gap.set(ylabel="Difference, mV", xlabel="Time, ms", ylim=(-2, 2), xlim=(0, time_ms[-1]))
    style.legend_below(figure, whole)
    return figure
