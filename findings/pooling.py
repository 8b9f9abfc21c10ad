"""Whether the soma settles where the theory says, and the paper's other checks."""

import tempfile

import numpy as np

import dendrobayes
from findings.pages import plain, table
from findings.study import HAY_CELLS, Study, grid, keep_figure, prefixed, where, whole

_PRIORS = {"frozen": "The paper's", "tangent": "The tangent", "channels": "The channels'"}
_SITES = (("basal", 40), ("basal", 100), ("basal", 160), ("apical", 300), ("apical", 750))
_USUAL = {"region": "basal", "distance_um": 100}
_CELLS = [f"`{cell}`" for cell in HAY_CELLS]
_PICTURES = ("priors", "validity", "needs", "load", "efficiency")
_TASKS = ("orientation", "estimation")  # They may run short, since other studies have them.
_RESTING_SDS_MV = ("1.0", "2.0", "2.5", "3.0")


def _checks(found):
    return {check["id"]: check for check in found["checks"]}


def _errors(**keywords):
    found = whole(dendrobayes.validate(budget=100, **keywords), unused=_TASKS)
    checks = _checks(found)
    mean, precision = (checks[f"{name}_channels"]["values"] for name in ("mean", "precision"))
    pairs = {
        **{
            name: (each["largest_error_mV"], each["largest_precision_error_percent"])
            for name, each in found["priors"].items()
        },
        "linear": (mean["current_based_error"], precision["current_based_error"]),
        "nmda": (mean["error_with_nmda"], precision["error_with_nmda"]),
    }
    row = {"lowest_mV": mean["lowest_mV"], "highest_mV": mean["highest_mV"]}
    for name, (error_mV, error_percent) in pairs.items():
        row |= {f"{name}_mV": error_mV, f"{name}_percent": error_percent}
    return row


def _both(rows, name, **sites):
    """For each cell. The pair is bold if either error is beyond its tolerance."""
    pairs = [
        (row[f"{name}_mV"], row[f"{name}_percent"]) for cell in HAY_CELLS for row in where(rows, cell=cell, **sites)
    ]
    written = [f"{error_mV:.2f} mV, {percent:.0f} %" for error_mV, percent in pairs]
    beyond = [error_mV > 0.5 or percent > 10 for error_mV, percent in pairs]
    return [f"**{text}**" if is_beyond else text for text, is_beyond in zip(written, beyond, strict=True)]


def priors(rows):
    labels = {**{name: f"{label} prior" for name, label in _PRIORS.items()}, "linear": "The control, a weighted sum"}
    return table(("Prediction", *_CELLS), [(label, *_both(rows, name, **_USUAL)) for name, label in labels.items()])


def sites(rows):
    lines = [
        (f"{region.capitalize()}, at {um} µm", *_both(rows, "channels", region=region, distance_um=um))
        for region, um in _SITES
        if {"region": region, "distance_um": um} != _USUAL
    ]
    lines.append(("Basal, at 100 µm, with NMDA equal to the excitation", *_both(rows, "nmda", **_USUAL)))
    return table(("Input", *_CELLS), lines)


def _by_level(check, condition=""):
    return {each["level"]: each["value"] for each in check["measurements"] if each["condition"] == condition}


def _thoroughly(cell):
    with tempfile.TemporaryDirectory() as folder:
        found = whole(dendrobayes.validate(cell, thorough=True, budget=100, output=folder), unused=_TASKS)
        for name in _PICTURES if cell == "hay1" else ():
            keep_figure(folder, name, f"{name}_{cell}")
    checks = _checks(found)
    near = {each["distance_um"]: max(each["ratios"]) for each in checks["capacitance"]["values"]["by_distance"]}
    alone = [
        each["distance_um"] for each in checks["overrule"]["values"]["by_distance"] if each["branches_needed"] == 1
    ]
    maps = found["validity"]["map"]["priors"]
    costs = {each["assumption"]: each["divergence_nats"] for each in found["validity"]["ranking"]["full_costs"]}
    return {
        "sites": len(checks["capacitance"]["values"]["ratios"]),
        **{name: checks[name]["value"] for name in ("capacitance_each", "capacitance", "overrule")},
        "capacitance_each_at_40_um": near[40],
        "one_branch_up_to_um": max(alone),
        **{f"time_course_{level}": _by_level(checks["time_course"])[level] for level in ("passive", "active")},
        **{
            f"noise_at_{place}": _by_level(checks["variance"], f"noise at the {place}")["active"]
            for place in ("soma", "membrane")
        },
        "noise_at_soma_passive": _by_level(checks["variance"], "noise at the soma")["passive"],
        "map_points": np.size(maps["frozen"]["error_mV"]),
        **{f"inside_{name}": np.sum(each["within_tolerance_mV"]) for name, each in maps.items()},
        **prefixed("inside_nats", maps["frozen"]["inside_by_resting_sd_mV"]),
        **prefixed("cost", dict(sorted(costs.items()))),
    }


def _of_each(rows, column, digits, factor=1):
    return [plain(factor * row[column], digits) for cell in HAY_CELLS for row in where(rows, cell=cell)]


def region(rows):
    labels = {
        "map_points": "All",
        **{f"inside_{name}": f"Within 0.5 mV, under {label.lower()} prior" for name, label in _PRIORS.items()},
        **{
            f"inside_nats_{sd}": f"Within 0.1 nats under the paper's, if the resting noise is {float(sd):g} mV"
            for sd in _RESTING_SDS_MV
        },
    }
    return table(("Points of the map", *_CELLS), [(label, *_of_each(rows, name, 0)) for name, label in labels.items()])


def assumptions(rows):
    lines = [
        ("Sites", *_of_each(rows, "sites", 0), ""),
        (
            "The largest capacitance of a dendrite, as a percentage of the soma's",
            *_of_each(rows, "capacitance_each", 1, 100),
            "10",
        ),
        ("The same with sites at 40 µm", *_of_each(rows, "capacitance_each_at_40_um", 1, 100), "10"),
        ("That of all dendrites together, which is our stricter test", *_of_each(rows, "capacitance", 0, 100), "10"),
        ("Branches needed to outweigh the soma's leak", *_of_each(rows, "overrule", 0), "3"),
        ("How far out one branch can do so alone, µm", *_of_each(rows, "one_branch_up_to_um", 0), ""),
        ("Error of the time course, % of the step", *_of_each(rows, "time_course_active", 0), "10"),
        ("The same with the channels frozen", *_of_each(rows, "time_course_passive", 0), "10"),
        ("Error of the variance with noise at the soma, %", *_of_each(rows, "noise_at_soma", 0), "10"),
        ("The same with the channels frozen", *_of_each(rows, "noise_at_soma_passive", 0), "10"),
        ("Error of the variance with noise on all membrane, %", *_of_each(rows, "noise_at_membrane", 0), "10"),
    ]
    return table(("Measure", *_CELLS, "Our limit"), lines)


def costs(rows):
    columns = sorted(
        (name for name in rows[0] if name.startswith("cost_")), key=lambda name: -sum(row[name] for row in rows)
    )
    names = [name.removeprefix("cost_") for name in columns]
    lines = [
        (name[0].upper() + name[1:], *_of_each(rows, column, 2)) for name, column in zip(names, columns, strict=True)
    ]
    return table(("Cost in nats of leaving out", *_CELLS), lines)


_RUNS = [run for place, um in _SITES for run in grid(region=place, distance_um=um, cell=HAY_CELLS)]
STUDY = Study("pooling", _RUNS, _errors, {"priors": priors, "sites": sites})
THOROUGH = Study(
    "thorough", grid(cell=HAY_CELLS), _thoroughly, {each.__name__: each for each in (region, assumptions, costs)}
)
