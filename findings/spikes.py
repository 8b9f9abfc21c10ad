"""From spikes to spikes, on each cell's reduction with channels and under a background."""

import dendrobayes
from findings.pages import lead, mean, over_seeds, table
from findings.study import HAY_CELLS, SEEDS, Study, grid, prefixed, where, whole
from reduced_model.tasks.estimation.load import multiple

_CONDITIONS = {"settled": {"spikes_per_s": 7, "settling_ms": 300, "max_soma_load": 4}, "unconstrained": {}}
_TEST_TRIALS = {1: 1000, 8: 400}  # by population
_IN_AND_OUT = {"input": "spikes", "readout": "spikes", "background": True, "level": "reduced-active", "budget": 100}
_USUAL = {"population": 1, "window_ms": 5, "layout": "points", "condition": "settled"}
_MAIN = [_USUAL | each for each in grid(population=(1, 8), window_ms=(5, 100))]
_OTHERS = {
    "Whole subtrees": _USUAL | {"layout": "subtrees"},
    "Points, unconstrained": _USUAL | {"condition": "unconstrained"},
}


def _rivals(found):
    currents = found["current_synapses_by_place"]
    return {
        "cell": found,
        "currents_at_sites": currents["sites"],
        "currents_at_soma": currents["soma"],
        "conductances_at_soma": found["somatic_conductances"],
        "ceiling": found["readout_ceiling"],
    }


def _row(found):
    rivals = _rivals(whole(found))
    sample = found["audit"]["reduced-active"]["against_full_cell"]["likeness"]
    return {
        **{f"{name}_efficiency": each["efficiency"]["value"] for name, each in rivals.items()},
        **prefixed("lead", found["advantage_over_current_synapses"]),
        **prefixed("lead_over_shunt", found["advantage_over_somatic_conductances"]),
        "most_outside_share": max(each["potentials"]["outside_share"] for each in rivals.values()),
        **{name: found[name] for name in ("bias_pA", "spontaneous_spikes_per_s", "spikes_per_s")},
        **prefixed("load", found["load"]),
        **{f"sample_{name}": sample[name] for name in ("spikes_full", "spikes_reduced", "spikes_within_3_ms")},
    }


def measure(population, condition, window_ms, **others):
    search_trials = 512 if (population, window_ms) == (1, 5) else 256  # A long trial, or one of many cells, tells more.
    sizes = {"test_trials": _TEST_TRIALS[population], "search_trials": search_trials}
    parameters = _CONDITIONS[condition] | sizes | {"population": population}
    return _row(dendrobayes.run_task("estimation", window_ms=window_ms, parameters=parameters, **_IN_AND_OUT, **others))


def _by_cell(rows, setting):
    """Each cell's name in a table, and its rows."""
    return [(f"`{cell}`, reduced", where(rows, cell=cell, **setting)) for cell in HAY_CELLS]


def _stronger(row):
    return max(row["currents_at_sites_efficiency"], row["currents_at_soma_efficiency"])


def _scores(own):
    currents = sum(map(_stronger, own)) / len(own)
    return f"{mean(own, 'cell_efficiency'):.2f}", f"{currents:.2f}", lead(over_seeds(own, "lead"))


def _loads(own):
    return tuple(multiple(float(f"{mean(own, place):.2g}")) for place in ("load_at_synapses", "load_at_soma"))


_SCORES = "Conductances", "Currents", "Lead"
_LOADS = "Load at the synapses", "At the soma"


def main_table(rows):
    lines = [
        (str(setting["population"]), str(setting["window_ms"]), cell, *_scores(own), *_loads(own))
        for setting in _MAIN
        for cell, own in _by_cell(rows, setting)
    ]
    return table(("Cells pooled", "Cues within, ms", "Model", *_SCORES, *_LOADS), lines)


def others_table(rows):
    lines = [
        (label, cell, *_scores(own), *_loads(own))
        for label, setting in _OTHERS.items()
        for cell, own in _by_cell(rows, setting)
    ]
    return table(("Synapses", "Model", *_SCORES, *_LOADS), lines)


def _labelled():
    """Every setting, in few words."""
    main = {
        f"{'One cell' if each['population'] == 1 else 'Eight cells'}, {each['window_ms']} ms": each for each in _MAIN
    }
    return main | _OTHERS


def causes_table(rows):
    rivals = "currents_at_sites", "currents_at_soma", "conductances_at_soma", "ceiling"
    lines = [
        (
            label,
            cell,
            *(f"{mean(own, f'{each}_efficiency'):.2f}" for each in rivals),
            lead(over_seeds(own, "lead_over_shunt")),
        )
        for label, setting in _labelled().items()
        for cell, own in _by_cell(rows, setting)
    ]
    titles = "Currents at the sites", "Currents at the soma", "Shunt only", "Ideal estimate, injected"
    return table(("Setting", "Model", *titles, "The cell's lead over the shunt"), lines)


def realism_table(rows):
    lines = []
    for condition in _CONDITIONS:
        for cell in HAY_CELLS:
            own = where(rows, cell=cell, condition=condition)
            rates = [row["spontaneous_spikes_per_s"] for row in own]
            matched = sum(row["sample_spikes_within_3_ms"] for row in own)
            spikes = sum(max(row["sample_spikes_full"], row["sample_spikes_reduced"]) for row in own)
            outside = max(row["most_outside_share"] for row in own)
            numbers = f"{mean(own, 'bias_pA') / 1000:.1f}", f"{min(rates):.1f} to {max(rates):.1f}"
            shares = f"{100 * outside:.1f} %", f"{100 * matched / spikes:.0f} %"
            lines.append((condition.capitalize(), f"`{cell}`", *numbers, *shares))
    columns = "Bias, nA", "Spikes a second without cues", "Most trials outside the living range"
    return table(("State", "Cell", *columns, "Spikes within 3 ms of the full cell's"), lines)


STUDY = Study(
    "spikes",
    [run for setting in _labelled().values() for run in grid(**setting, cell=HAY_CELLS, seed=SEEDS)],
    measure,
    {"main": main_table, "others": others_table, "causes": causes_table, "realism": realism_table},
)


def measure_a_search(search_seed):
    parameters = {"search_seed": search_seed, "test_trials": 10_000}
    return _row(
        dendrobayes.run_task("estimation", cell="hay1", window_ms=5, max_load=5, parameters=parameters, **_IN_AND_OUT)
    )


def searches_table(rows):
    lines = [
        (f"{row['search_seed']:g}", *_scores([row]), f"{row['conductances_at_soma_efficiency']:.2f}")
        for row in sorted(rows, key=lambda row: row["search_seed"])
    ]
    return table(("Seed of the search", *_SCORES, "Shunt only"), lines)


SEARCHES = Study("searches", grid(search_seed=SEEDS), measure_a_search, {"scores": searches_table})
