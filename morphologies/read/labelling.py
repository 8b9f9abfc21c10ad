"""The regions of a tracing's points: by the user's labels, by the file's types, and by their place in the tree."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from dendrobayes_support.arrays import IntArray
from morphologies.read.tracing import AXON, KINDS, SOMA, UNKNOWN, Tracing
from morphologies.shape.labels import Labels
from morphologies.shape.naming import OPTION
from morphologies.shape.regions import decide

_HINTS = {kind: hint for hint, kind in KINDS.items() if kind != SOMA}


def label_contours(tracing: Tracing, labels: Labels) -> None:
    named = defaultdict(list)
    for k, contour in enumerate(tracing.contours):
        named[contour.name].append(k)
    named.pop("", None)
    for k, region in labels.regions(named, "contours", tracing.notes).items():
        tracing.contours[k] = tracing.contours[k]._replace(is_soma=region == "soma")


def label_points(tracing: Tracing, labels: Labels, named: Mapping[str, list[int]]) -> None:
    for row, region in labels.regions(named, "points", tracing.notes).items():
        if region == "soma" and (tracing.in_sections or tracing.soma_areas):
            raise tracing.fault(row, "a label cannot make this branch a soma. Label a contour or a segment as that.")
        tracing.kind[row] = KINDS[region]


def doubt_names(
    tracing: Tracing, labels: Labels, ours: Mapping[str, list[int]], theirs: Mapping[str, list[int]]
) -> None:
    """A note on each label for a section whose name means other points in Import3d."""
    for pattern, _ in labels.unused:
        if pattern in ours and pattern in theirs and set(ours[pattern]) != set(theirs[pattern]):
            tracing.notes.append(
                f"The label {pattern} was read as our own name, which means other points in NEURON's Import3d. "
                f"If you took it from NEURON, add {OPTION}."
            )


def decided_kinds(tracing: Tracing, rows: IntArray, parent: IntArray) -> IntArray:
    """Basal, apical or axon for each of these rows, which are in depth-first order. `parent` counts among them."""
    given = tracing.kind[rows]
    children = np.bincount(parent[parent >= 0], minlength=len(parent))
    starts_a_run = (parent < 0) | (children[parent] > 1) | (given != given[parent])
    starts = np.flatnonzero(starts_a_run)
    run = starts_a_run.cumsum() - 1
    above = np.where(parent[starts] < 0, -1, run[parent[starts]])
    regions = decide(above.tolist(), [_HINTS.get(each) for each in given[starts].tolist()])
    kind = np.array([KINDS[each] for each in regions.region], np.int64)[run]
    if (kind == AXON).all():
        raise tracing.fault(None, "the cell has no dendrite. Label basal dendrites 3 and apical ones 4.")
    if len(unknown := rows[given == UNKNOWN]):
        types = [] if tracing.type_id is None else np.unique(tracing.type_id[unknown])[:10].tolist()
        what = f"the types {types}, which name no neurite" if types else "no type or name that tells their region"
        tracing.notes.append(
            f"{len(unknown)} points have {what}{tracing.where(unknown.min())}. They take their branch's region, or are "
            "basal if it has none; --label sets it."
        )
    for why, runs in (
        ("carry apical dendrite", regions.carry_apical),
        ("grow from apical dendrite", regions.on_apical),
    ):
        if len(moved := rows[np.isin(run, runs)]):
            tracing.notes.append(
                f"{len(moved)} points {why}, and so are apical too{tracing.where(moved.min())}. --label overrides that."
            )
    if len(changes := rows[(parent >= 0) & (kind != kind[parent])]):
        tracing.notes.append(
            f"The type changes inside a branch at {len(changes)} points{tracing.where(changes.min())}. "
            "Each part keeps its own type."
        )
    return kind
