"""The cues come as spikes, and the answer is the potential of the full hay1."""

import dendrobayes
from findings.pages import estimate, lead, table
from findings.study import Study, grid, prefixed, where
from reduced_model.tasks.estimation.load import multiple

_LAYOUTS = {"points": "Points at 100 µm", "subtrees": "Whole subtrees"}
_DECAYS_MS = {"2 and 8": (2, 8), "8 and 8": (8, 8), "50 and 50": (50, 50)}
_WINDOWS_MS = (5, 20, 100)


def measure(layout, decays, window_ms):
    found = dendrobayes.run_task(
        "estimation",
        cell="hay1",
        level="active",
        input="spikes",
        window_ms=window_ms,
        layout=layout,
        budget=float("inf"),
        parameters={"decay_ms": _DECAYS_MS[decays]},
    )
    return {
        "efficiency": found["efficiency"]["value"],
        **prefixed("lead", found["advantage"]["subunits"]),
        "lead_over_curve": found["advantage"]["curve"]["value"],
        **prefixed("load", found["load"]),
        "spiking_trials": found["spiking_trials"],
    }


def scores(rows):
    lines = [
        (
            _LAYOUTS[row["layout"]],
            row["decays"],
            f"{row['window_ms']:g}",
            f"{row['efficiency']:.2f}",
            lead(estimate(row, "lead")),
            multiple(row["load_at_synapses"]),
        )
        for run in STUDY.runs
        for row in where(rows, **run)
    ]
    columns = "Layout", "Decays, ms", "Cues within, ms", "Efficiency", "Lead over the subunits", "Load at the synapses"
    return table(columns, lines)


_RUNS = grid(layout=tuple(_LAYOUTS), decays=tuple(_DECAYS_MS), window_ms=_WINDOWS_MS)
STUDY = Study("input_spikes", _RUNS, measure, {"scores": scores})
