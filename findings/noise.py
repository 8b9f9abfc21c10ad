"""Poisson input, with and without a background, on the reduction with channels of hay1."""

import dendrobayes
from findings.pages import estimate, lead, table, with_interval
from findings.study import Study, grid, prefixed, where, whole
from reduced_model.tasks.estimation.load import multiple

_BACKGROUNDS = ("No", "Yes")


def measure(background):
    noisy = {
        "cell": "hay1",
        "level": "reduced-active",
        "poisson": True,
        "background": background == "Yes",
        "budget": 100,
    }
    estimation = whole(dendrobayes.run_task("estimation", **noisy))
    orientation = whole(dendrobayes.run_task("orientation", readout="spikes", **noisy))
    return {
        **prefixed("efficiency", estimation["efficiency"]),
        **prefixed("noisy_control", estimation["noisy_linear_efficiency"]),
        **prefixed("lead", estimation["advantage"]["subunits"]),
        **prefixed("load", estimation["load"]),
        **prefixed("excess_points", orientation["excess_over_map_points"]),
        **prefixed("excess_points_of_control", orientation["current_based_spiking"]["excess_over_map_points"]),
        **prefixed("errors_percent", orientation["error_percent"]),
    }


def _in_order(rows):
    return [row for background in _BACKGROUNDS for row in where(rows, background=background)]


def estimation(rows):
    lines = [
        (
            row["background"],
            *(with_interval(estimate(row, name)) for name in ("efficiency", "noisy_control")),
            lead(estimate(row, "lead")),
            *(multiple(row[f"load_{place}"]) for place in ("at_synapses", "at_soma")),
        )
        for row in _in_order(rows)
    ]
    columns = (
        "Background",
        "Efficiency",
        "A noisy sum with a curve",
        "Lead over the subunits",
        "Load at the synapses",
        "At the soma",
    )
    return table(columns, lines)


def orientation(rows):
    names = "excess_points", "excess_points_of_control"
    lines = [(row["background"], *(with_interval(estimate(row, name)) for name in names)) for row in _in_order(rows)]
    return table(("Background", "Extra errors of the cell, % of trials", "Of the same cell driven by a current"), lines)


STUDY = Study("noise", grid(background=_BACKGROUNDS), measure, {"estimation": estimation, "orientation": orientation})
