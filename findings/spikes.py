"""The runs behind the findings from spikes to spikes:  python findings/spikes.py [COLUMN=VALUE...]

Each run adds a row to docs/spikes.csv, and one that is there is not repeated. The arguments choose some of the runs.
"""

import csv
import fcntl
import sys
from itertools import product
from pathlib import Path

import dendrobayes

TABLE = Path(__file__).parents[1] / "docs" / "spikes.csv"
SETTLED = {"spikes_per_s": 7, "settling_ms": 300}
# Each has its options, and its parameters.
CONDITIONS = {
    "settled": ({}, SETTLED | {"max_soma_load": 4}),
    "capped": ({"max_load": 5}, SETTLED),
    "unconstrained": ({}, {}),
}
GRID = {
    "level": ("reduced-active", "active"),
    "population": (1, 8),
    "window_ms": (5, 100),
    "layout": ("points", "subtrees"),
    "condition": tuple(CONDITIONS),
    "cell": ("hay1", "hay2", "hay3"),
    "seed": (0, 1, 2),
}
TEST_TRIALS = {1: 1000, 8: 400}
SEARCH_TRIALS = {5: 512, 100: 256}


def measured(level, population, window_ms, layout, condition, cell, seed):
    options, parameters = CONDITIONS[condition]
    found = dendrobayes.run_task(
        "estimation",
        cell=cell,
        level=level,
        input="spikes",
        readout="spikes",
        background=True,
        window_ms=window_ms,
        layout=layout,
        seed=seed,
        budget=100,
        parameters=parameters
        | {"population": population, "test_trials": TEST_TRIALS[population], "search_trials": SEARCH_TRIALS[window_ms]},
        **options,
    )
    currents = found["current_synapses_by_place"]
    rivals = {
        "cell": found,
        "currents_at_sites": currents["sites"],
        "currents_at_soma": currents["soma"],
        "conductances_at_soma": found["somatic_conductances"],
        "ceiling": found["readout_ceiling"],
    }
    lead = found["advantage_over_current_synapses"]
    assert not found["incomplete"], found["incomplete"]
    over_shunt = found["advantage_over_somatic_conductances"]
    sample = found["audit"]["reduced-active"]["against_full_cell"]["likeness"] if level != "active" else {}
    return {
        **{f"{name}_efficiency": each["efficiency"]["value"] for name, each in rivals.items()},
        **{f"lead_{name}": lead[name] for name in ("value", "low", "high")},
        **{f"lead_over_shunt_{name}": over_shunt[name] for name in ("value", "low", "high")},
        "most_outside_share": max(each["potentials"]["outside_share"] for each in rivals.values()),
        **{name: found[name] for name in ("bias_pA", "spontaneous_spikes_per_s", "spikes_per_s")},
        **{f"load_{name}": value for name, value in found["load"].items()},
        **{
            f"sample_{name}": sample.get(name, float("nan"))
            for name in ("spikes_full", "spikes_reduced", "spikes_within_3_ms")
        },
    }


def rows():
    with TABLE.open(newline="") as file:
        return list(csv.DictReader(file))


def main(arguments):
    TABLE.touch()
    chosen = [each.split("=") for each in arguments]
    for values in product(*GRID.values()):
        run = dict(zip(GRID, values, strict=True))
        as_text = {name: str(value) for name, value in run.items()}
        if any(as_text[name] != value for name, value in chosen) or any(
            as_text.items() <= row.items() for row in rows()
        ):
            continue
        row = run | {name: f"{value:.4g}" for name, value in measured(**run).items()}
        with TABLE.open("a", newline="") as file:
            fcntl.flock(file, fcntl.LOCK_EX)  # Several of these programs may share the work.
            writer = csv.DictWriter(file, row, lineterminator="\n")
            if not TABLE.stat().st_size:
                writer.writeheader()
            writer.writerow(row)


if __name__ == "__main__":
    main(sys.argv[1:])
