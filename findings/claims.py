"""The paper's experiments, on its own neuron and on the three cells."""

import dendrobayes
from findings.pages import estimate, plain, span, table, with_interval
from findings.study import HAY_CELLS, Study, grid, prefixed, where, whole
from reduced_model.tasks.shared.result import Claim

_TASKS = (
    "cue-conflict",
    "reversal",
    "influence",
    "reliability",
    "orientation",
    "suppression",
    "predictions",
    "estimation",
)
_NEURONS = {"paper": {}, "hay1": {"cell": "hay1", "level": "active"}}
_TRAININGS = {
    "cell": "with the cell's couplings",
    "infinite": "under infinite coupling",
    "active": "with the active cell in the loop",
}
_DISTANCES_UM = (20, 40, 100)


def _ran(task, **keywords):
    return whole(dendrobayes.run_task(task, budget=100 if "cell" in keywords else None, **keywords))


def _claims(task, neuron):
    claims = [Claim(**each) for each in _ran(task, **_NEURONS[neuron])["claims"]]
    return [
        {"id": each.id, "claim": each.claim, "source": each.source, "answer": each.lead, "why": each.why}
        for each in claims
    ]


def _answer(row):
    beside = " The control may meet it too." * (row["answer"] == "Partly")
    return f"**{row['answer']}.** {row['why']}{beside}".replace(" -", " −")


def _listed(rows, source):
    lines = [
        (f"`{task}`", row["claim"], _answer(row), *map(_answer, where(rows, task=task, neuron="hay1", id=row["id"])))
        for task in _TASKS
        for row in where(rows, task=task, neuron="paper", source=source)
    ]
    return table(("Task", "Claim", "The paper's neuron", "`hay1`"), lines)


def _orientation(training, cell):
    # In the loop the cell comes close to its threshold, where trials have to be simulated.
    sizes = {"test_trials": 20_000, "conflict_trials": 20_000} if training == "active" else {}
    found = _ran("orientation", cell=cell, level="active", training=training, parameters=sizes)
    return {
        "test_trials": found["test_trials"],
        **prefixed("excess_points", found["excess_over_map_points"]),
        "visual_weight": found["visual_weight"]["value"],
        "offset_mV": found["offset_from_high_target_mV"]["value"],
        "precision_slope": found["precision_slope"]["value"],
        "coverage": found["coverage"]["value"],
        "spiking_trials": found["spiking_trials"],
    }


def trainings(rows):
    lines = [
        (
            label.capitalize(),
            f"`{cell}`",
            with_interval(estimate(row, "excess_points")),
            plain(row["visual_weight"]),
            plain(row["offset_mV"], 1),
            plain(100 * row["coverage"], 0),
        )
        for training, label in _TRAININGS.items()
        for cell in HAY_CELLS
        for row in where(rows, training=training, cell=cell)
    ]
    columns = (
        "Trained",
        "Cell",
        "Extra errors, % of trials",
        "Weight of sight",
        "The soma less its target, mV",
        "Coverage, %",
    )
    return table(columns, lines)


def _by_distance(cell, distance_um):
    keywords = {"cell": cell, "distance_um": distance_um, "level": "theory"}
    conflict = _ran("cue-conflict", **keywords)
    suppression = {each["id"]: each["reproduced"] for each in _ran("suppression", **keywords)["claims"]}
    return {
        "ratio_at_soma": conflict["reliability_ratio_at_soma"],
        "wrong_share": conflict["share_signalling_present"]["value"],
        "wrong_share_of_control": conflict["current_based"]["share_signalling_present"]["value"],
        "suppresses": suppression["suppression"],
        "share_gap": _ran("reliability", **keywords)["largest_share_gap"],
    }


def distances(rows):
    lines = [
        (
            str(um),
            span(own, "ratio_at_soma"),
            *(
                span(own, name, lambda share: plain(100 * share, 0))
                for name in ("wrong_share", "wrong_share_of_control")
            ),
            f"{len(where(own, suppresses=1))} of {len(own)}",
            span(own, "share_gap"),
        )
        for um in _DISTANCES_UM
        for own in [where(rows, distance_um=um)]
    ]
    columns = (
        "Sites at, µm",
        "Ratio at the soma",
        "Wrong answers, %",
        "The control's, %",
        "Cells that suppress",
        "Gap between weight and reliability",
    )
    return table(columns, lines)


_TABLES = {source: lambda rows, source=source: _listed(rows, source) for source in ("paper", "stricter")}
STUDY = Study("claims", grid(task=_TASKS, neuron=tuple(_NEURONS)), _claims, _TABLES)
ORIENTATION = Study(
    "orientation", grid(training=tuple(_TRAININGS), cell=HAY_CELLS), _orientation, {"trainings": trainings}
)
DISTANCES = Study("distances", grid(distance_um=_DISTANCES_UM, cell=HAY_CELLS), _by_distance, {"distances": distances})
