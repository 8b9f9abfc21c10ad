"""The tables of the atlas, from a row for each cell under each membrane and cap."""

import numpy as np
from scipy.stats import spearmanr

from dendrobayes_support import statistics
from findings.pages import plain, span, table, with_interval
from findings.study import where
from morphologies.shape.geometry import MEASURES
from reduced_model.tasks.estimation.load import multiple
from validation.collection.prediction import predict
from validation.collection.summary import PLACES

MEMBRANES = ("standard", "leaky")
CAPS = {"uncapped": None, "cap 5": 5, "cap 1": 1}
NULL_CASE = "null case"
_LAYOUTS = ("subtrees", "points")
# By folder: the kind of cell, and the archives at NeuroMorpho.Org.
_GROUPS = {
    "spinal_motoneuron": "Spinal motoneurons (Ascoli)",
    "purkinje": "Purkinje cells (Dusart, Martone, Dendritica)",
    "cortical_interneuron_markram": "Cortical interneurons (Markram)",
    "dentate_granule": "Dentate granule cells (Turner)",
    "cortical_pyramidal_markram": "Cortical pyramidal cells (Markram)",
    "cortical_pyramidal_wearne_hof": "Cortical pyramidal cells (Wearne and Hof)",
    "ca1_pyramidal": "CA1 pyramidal cells (Turner, Buzsaki)",
    "cortical_pyramidal_yuste": "Cortical pyramidal cells (Yuste)",
}


def _cells(rows, membrane="standard", cap="uncapped", **others):
    return [row for row in where(rows, membrane=membrane, cap=cap, **others) if row["group"] != NULL_CASE]


def _column(own, name):
    return np.array([row[name] for row in own])


def _median(own, name):
    return float(np.nanmedian(_column(own, name)))


def _count(own, name):
    return str(len(where(own, **{name: 1})))


def _settings(rows):
    """The first cells of a table's row, its layout, and the rows of its run."""
    for layout in _LAYOUTS:
        for membrane in MEMBRANES:
            for cap, value in CAPS.items():
                start = layout.capitalize(), membrane.capitalize(), str(value)
                yield start, layout, where(rows, membrane=membrane, cap=cap)


def overall(rows):
    lines = []
    for start, layout, run in _settings(rows):
        null_case, *own = sorted(run, key=lambda row: row["group"] != NULL_CASE)
        efficiency = f"{layout}_efficiency"
        scores = f"{_median(own, efficiency):.2f} ({span(own, efficiency)})", plain(null_case[efficiency])
        loads = (multiple(_median(own, f"{layout}_load_{place}")) for place in ("at_synapses", "at_soma"))
        lines.append(
            (*start, *scores, *loads, *(_count(own, f"{layout}_beats_{name}") for name in ("curve", "subunits")))
        )
    columns = (
        "Efficiency",
        "Null case",
        "Load at the synapses",
        "At the soma",
        "Cells that beat the curve",
        "The subunits",
    )
    return table(("Layout", "Membrane", "Cap", *columns), lines)


def _mean(own, name):
    return statistics.mean(_column(own, name))


def groups(rows):
    runs = [(layout, membrane) for layout in _LAYOUTS for membrane in MEMBRANES]
    lines = [
        (
            label,
            str(len(_cells(rows, group=group))),
            *(
                with_interval(_mean(_cells(rows, membrane, group=group), f"{layout}_efficiency"))
                for layout, membrane in runs
            ),
        )
        for group, label in _GROUPS.items()
    ]
    return table(
        ("Group (archive)", "Cells", *(f"{layout.capitalize()}, {membrane}" for layout, membrane in runs)), lines
    )


def membranes(rows):
    lines = []
    for layout in _LAYOUTS:
        both = [sorted(_cells(rows, membrane), key=lambda row: str(row["cell"])) for membrane in MEMBRANES]
        alike = spearmanr(*(_column(own, f"{layout}_efficiency") for own in both)).statistic
        lines.append(
            (layout.capitalize(), plain(alike), *(multiple(_median(own, f"{layout}_followed")) for own in both))
        )
    columns = "Layout", "Rank correlation between the membranes", "Followed range, standard", "Followed range, leaky"
    return table(columns, lines)


def capped(rows):
    runs = [(layout, cap) for layout in _LAYOUTS for cap in ("cap 5", "cap 1")]
    lines = [
        (
            label,
            *(plain(_mean(_cells(rows, cap=cap, group=group), f"{layout}_efficiency").value) for layout, cap in runs),
            multiple(_median(_cells(rows, group=group), "subtrees_load_at_synapses")),
        )
        for group, label in _GROUPS.items()
    ]
    columns = (f"{layout.capitalize()}, {cap}" for layout, cap in runs)
    return table(("Group", *columns, "Median load of subtrees without a cap"), lines)


def predictors(rows):
    lines = []
    for start, layout, run in _settings(rows):
        own = [row for row in run if row["group"] != NULL_CASE]
        found = predict("", _column(own, f"{layout}_efficiency"), own, _column(own, "group"))
        measures = "; ".join(MEASURES[name].partition(" (")[0] for name in found.measures).capitalize()
        lines.append(
            (*start, measures, *map(plain, (found.r2_left_out, found.r2_groups_left_out, found.r2_by_group_alone)))
        )
    columns = "Chosen measures", "R², cells left out", "R², groups left out", "R², from the group alone"
    return table(("Layout", "Membrane", "Cap", *columns), lines)


def ceilings(rows):
    measures = {
        "Length with a ceiling above 1, %": lambda own: plain(100 * _median(own, "share_above_one"), 0),
        "The ceiling passes 1 at, µm": lambda own: plain(_median(own, "passes_one_um"), 0),
        "Cells with small capacitances": lambda own: _count(own, "capacitance_each"),
        "Cells that can outweigh the soma": lambda own: _count(own, "overrule"),
        "Cells with both": lambda own: _count(where(own, overrule=1), "capacitance_each"),
    }
    lines = [
        (
            label,
            *(
                "{} ({})".format(*(measure(_cells(rows, each, group=group)) for each in MEMBRANES))
                for measure in measures.values()
            ),
        )
        for group, label in _GROUPS.items()
    ]
    return table(("Group", *measures), lines)


def apical(rows):
    lines = [
        (
            label,
            plain(_median(own, "tuft_starts_um"), 0),
            *(
                f"{_median(own, f'{place}_passed'):.2f} ({_count(own, f'{place}_holds')} of {len(own)})"
                for place in PLACES
            ),
        )
        for group, label in _GROUPS.items()
        if "pyramidal" in group
        for own in [_cells(rows, group=group)]
    ]
    return table(("Group", "The tuft starts at, µm", *(title.capitalize() for title in PLACES.values())), lines)


TABLES = {each.__name__: each for each in (overall, groups, membranes, capped, predictors, ceilings, apical)}
