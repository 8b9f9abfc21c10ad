"""The estimation task below threshold, on the three cells with their channels."""

import dendrobayes
from findings.pages import plain, span, table
from findings.study import HAY_CELLS, SEEDS, Study, grid, prefixed, where, whole
from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.estimation.load import multiple

# Each change has its name in the data, its label in a table, and its keywords.
_USUAL = {"none": ("Fitted for the likelihood", {})}
_SYNAPSES = _USUAL | {
    "nmda": ("The same weights, with NMDA equal to the excitation", {"nmda_ratio": 1}),
    "online": ("Learned by the paper's online rule", {"learning": "online"}),
    "error": ("Fitted for the error alone, as are all rows below", {"objective": "error"}),
    **{f"cap {cap}": (f"A cap of {cap}", {"max_load": cap}) for cap in (5, 2, 1)},
    "untuned": ("Untuned inhibition", {"inhibition": "untuned"}),
    "untuned, cap 5": ("Untuned inhibition and a cap of 5", {"inhibition": "untuned", "max_load": 5}),
    "somatic inhibition": ("Inhibition at the soma only", {"inhibition": "soma"}),
    "no inhibition": ("No inhibition", {"inhibition": "none"}),
}
_TASKS = {
    "weak cues": ("Cues a fifth as strong", {"parameters": {"cue_gains": (0.02, 0.4)}}),
    "strong cues": ("Cues ten times as strong", {"parameters": {"cue_gains": (1, 20)}}),
    "small targets": ("Targets half as large", {"parameters": {"stimulus_sd_mV": 1}}),
    "large targets": ("Targets twice as large", {"parameters": {"stimulus_sd_mV": 4}}),
}
_DISTANCES = {f"at {um} um": (f"Points at {um} µm", {"distance_um": um}) for um in (20, 160)}
_DRAWS = {f"draw {draw}": ("", {"site_draw": draw}) for draw in range(1, 6)}
_CHANGES = _SYNAPSES | _TASKS | _DISTANCES | _DRAWS
_LAYOUTS = {"subtrees": "Whole subtrees", "points": "Points at 100 µm"}
_TOLERANCES = ("1.1", "1.25", "1.5")
_LOADS = "Load at the synapses", "At the soma"


def measure(change, **others):
    found = whole(dendrobayes.run_task("estimation", level="active", budget=100, **_CHANGES[change][1], **others))
    return {
        **{name: found[name]["value"] for name in ("efficiency", "precision_slope", "coverage")},
        **prefixed("load", found["load"]),
        **prefixed("load_95", found["load_percentiles"]["95"]),
        **prefixed("load_99", found["load_percentiles"]["99"]),
        **{name: each["value"] for name, each in found["controls"].items()},
        **prefixed("lead", found["advantage"]["subunits"]),
        "lead_over_curve_low": found["advantage"]["curve"]["low"],
        "point_neuron": found["point_neuron"]["efficiency"]["value"],
        "point_neuron_at_the_somas_load": found["point_neuron"]["efficiency_at_the_somas_load"]["value"],
        **prefixed("followed", found["saturation"]["followed_by_tolerance"]),
        "asked_over_prior": found["saturation"]["ideal_over_rest"],
        "linear_coverage": found["current_based"]["coverage"]["value"],
        "spiking_trials": found["spiking_trials"],
        "neuron_difference_mV": found["audit"]["active"]["largest_difference_mV"],
    }


def _loads(own, prefix="load"):
    return [span(own, f"{prefix}_{place}", multiple) for place in ("at_synapses", "at_soma")]


def _record(own):
    """Wins and losses against the subunits."""
    return [str(sum(row["lead_low"] > 0 for row in own)), str(sum(row["lead_high"] < 0 for row in own))]


def controls(rows):
    own = where(rows, change="none", layout="subtrees")
    lines = [(names.label.capitalize(), names.meaning, span(own, name)) for name, names in CONTROLS.items()]
    return table(("Control", "What it does", "Efficiency"), lines)


def _needs(rows, layout):
    by_label = {label: where(rows, change=change, layout=layout) for change, (label, _) in _SYNAPSES.items()}
    lines = [(label, span(own, "efficiency"), *_loads(own), *_record(own)) for label, own in by_label.items()]
    return table((_LAYOUTS[layout], "Efficiency", *_LOADS, "Wins", "Losses"), lines)


def capped(rows):
    own = where(rows, change="cap 5", layout="subtrees")
    lines = [
        ("The cell's lead over the subunits", span(own, "lead_value")),
        ("The load at the synapses that one trial in twenty exceeds", _loads(own, "load_95")[0]),
        ("The same at the soma", _loads(own, "load_95")[1]),
        ("The load at the synapses that one trial in a hundred exceeds", _loads(own, "load_99")[0]),
        ("The same at the soma", _loads(own, "load_99")[1]),
        ("The efficiency of a neuron with conductances and no dendrites", span(own, "point_neuron")),
        ("The same, with only the load that the cell's soma sees", span(own, "point_neuron_at_the_somas_load")),
    ]
    return table(("Whole subtrees, under a cap of 5", "Range"), lines)


def _by_layout(rows):
    return {
        _DISTANCES["at 20 um"][0]: where(rows, change="at 20 um"),
        _DISTANCES["at 160 um"][0]: where(rows, change="at 160 um"),
        "Every branch at 100 µm": where(rows, layout="branches"),
    }


def layouts(rows):
    lines = [(label, span(own, "efficiency"), *_loads(own), *_record(own)) for label, own in _by_layout(rows).items()]
    return table(("Layout", "Efficiency", *_LOADS, "Wins", "Losses"), lines)


def draws(rows):
    drawn = [row for row in where(rows, layout="points", seed=0) if row["change"] in {*_USUAL, *_DRAWS}]
    by_cell = {cell: where(drawn, cell=cell) for cell in HAY_CELLS}
    lines = [(f"`{cell}`", span(own, "efficiency"), *_record(own)) for cell, own in by_cell.items()]
    return table(("Cell", "Efficiency over six draws", "Wins", "Losses"), lines)


def tasks(rows):
    lines = [
        (label, title, span(own, "efficiency"), span(own, "subunits"), _loads(own)[0], *_record(own))
        for change, (label, _) in _TASKS.items()
        for layout, title in _LAYOUTS.items()
        for own in [where(rows, change=change, layout=layout)]
    ]
    return table(("Task", "Layout", "The cell", "Subunits", _LOADS[0], "Wins", "Losses"), lines)


def followed(rows):
    usual = {title: where(rows, change="none", layout=layout) for layout, title in _LAYOUTS.items()}
    lines = [
        (label, *(span(own, f"followed_{tolerance}", multiple) for tolerance in _TOLERANCES))
        for label, own in (usual | _by_layout(rows)).items()
    ]
    return table(
        ("Layout", *(f"Rise followed within {100 * (float(tolerance) - 1):.0f} %" for tolerance in _TOLERANCES)), lines
    )


def slopes(rows):
    labels = {"none": "The usual task", **{name: each[0] for name, each in _TASKS.items()}, "cap 5": "A cap of 5"}
    lines = [
        (
            label,
            span(where(rows, change=change), "asked_over_prior", multiple),
            *(span(where(rows, change=change, layout=layout), "precision_slope") for layout in _LAYOUTS),
        )
        for change, label in labels.items()
    ]
    return table(
        (
            "Setting",
            "Rise in precision that the task asks for",
            *(f"Slope: {title.lower()}" for title in _LAYOUTS.values()),
        ),
        lines,
    )


def coverage(rows):
    def percent(share):
        return plain(100 * share, 1)

    usual = where(rows, change="none")
    lines = [(title, span(where(usual, layout=layout), "coverage", percent)) for layout, title in _LAYOUTS.items()]
    lines.append(("A weighted sum that always claims the same variance", span(usual, "linear_coverage", percent)))
    return table(("Neuron", "Coverage, %"), lines)


_RUNS = [
    *grid(change=(*_SYNAPSES, *_TASKS), layout=tuple(_LAYOUTS), seed=SEEDS, cell=HAY_CELLS),
    *grid(change=tuple(_DISTANCES), layout="points", seed=SEEDS, cell=HAY_CELLS),
    *grid(change=tuple(_DRAWS), layout="points", seed=0, cell=HAY_CELLS),
    *grid(change="none", layout="branches", seed=SEEDS, cell=HAY_CELLS),
]
_TABLES = {each.__name__: each for each in (controls, capped, layouts, draws, tasks, followed, slopes, coverage)}
_TABLES |= {layout: lambda rows, layout=layout: _needs(rows, layout) for layout in _LAYOUTS}
STUDY = Study("estimation", _RUNS, measure, _TABLES)
