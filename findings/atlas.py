"""Quick runs on 100 reconstructions under one passive membrane, so that only their shapes differ.

They are no part of this project. The study reads them from `$DENDROBAYES_SHARED/atlas`, which has a folder a group.
"""

import json
import os
import tempfile
from pathlib import Path

import dendrobayes
from dendrobayes_support.parallel import available_cores
from findings import atlas_tables
from findings.atlas_tables import CAPS, MEMBRANES, NULL_CASE
from findings.study import RESULTS, Study, grid, keep_figure, prefixed
from validation.collection.summary import PLACES

_EXAMPLES = RESULTS.parents[1] / "examples"
# By run: the collection's figures, and their names among the results.
_PICTURES = {
    ("standard", "uncapped"): {"groups": "standard", "apical_prior": "apical"},
    ("standard", "cap 5"): {"groups": "capped", "predictors": "predictors"},
    ("leaky", "uncapped"): {"groups": "leaky"},
}


def _reconstructions():
    folder = Path(os.environ.get("DENDROBAYES_SHARED", ""), "atlas")
    if not folder.is_dir():
        raise SystemExit("The atlas needs its reconstructions in $DENDROBAYES_SHARED/atlas. See docs/results/atlas.md.")
    return folder


def _scores(point):
    return {
        **{name: point[name]["value"] for name in ("efficiency", "precision_slope")},
        **prefixed("load", point["load"]),
        "followed": point["saturation"]["followed_over_rest"],
        "beats_subunits": point["advantage"]["subunits"]["low"] > 0,
        "beats_curve": point["advantage"]["curve"]["low"] > 0,
        "beats_mixed_subunits": point["advantage"]["mixed_subunits"]["low"] > 0,
    }


def _row(group, found):
    verdicts = {check["id"]: check["verdict"] for check in found["checks"]}
    row = {"group": group, "cell": found["cell"], "distance_um": found["distance_um"], **found["geometry"]}
    for point in found["efficiency"]["points"]:
        row |= prefixed(point["layout"], _scores(point))
    row |= {name: verdicts[name] == "holds" for name in ("capacitance_each", "overrule")}
    row["share_above_one"] = found["ceiling"]["share_above_one"]
    row["passes_one_um"] = (found["ceiling"]["passes_one_um"] or {}).get("median")
    row["tuft_starts_um"] = found["apical_prior"]["tuft_starts_um"]
    for name in PLACES:
        # Of the trunk's sites, the first is the nearest.
        place = next((each for each in found["apical_prior"]["places"] if each["place"].startswith(name)), None)
        row[f"{name}_passed"] = place and place["reliability_passed"]["value"]
        row[f"{name}_holds"] = place and place["holds_the_prior"]
    return row


def measure(membrane, cap):
    keywords = {"quick": True, "biophysics": _EXAMPLES / "membranes" / f"{membrane}.toml", "max_load": CAPS[cap]}
    rows = [_row(NULL_CASE, dendrobayes.validate(_EXAMPLES / "two_threads.swc", **keywords))]
    with tempfile.TemporaryDirectory() as folder:
        found = dendrobayes.validate_many(_reconstructions(), output=folder, jobs=available_cores(), **keywords)
        for cell in found["cells"]:
            if cell["status"] == "ok":
                rows.append(_row(cell["group"], json.loads(Path(folder, cell["folder"], "results.json").read_text())))
            else:
                print(f"Left out: {cell['cell']}. {cell['error']}")
        for own, name in _PICTURES.get((membrane, cap), {}).items():
            keep_figure(folder, own, f"atlas_{name}")
    return rows


STUDY = Study("atlas", grid(membrane=MEMBRANES, cap=tuple(CAPS)), measure, atlas_tables.TABLES)
