"""Making the map from a cell's segments to the compartments of its reduction, from the impedances of the two."""

from itertools import combinations

import numpy as np
from scipy.optimize import nnls

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.records import plain
from morphologies.levels.cable import Cable
from reduced_model.compartments import kernels
from reduced_model.compartments.circuit import Circuit, Contacts
from reduction.active.merge import Merged
from reduction.active.segment_map import SectionRecord, SegmentMap, SegmentRecord

TIMES_MS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
_FREQUENCIES_HZ = np.array([0, 10, 20, 40, 80, 160, 320])
_SLOW_HZ = 40  # The soma follows faster input less and less.
# Both are compared under a steady input all over, of this many times the resting conductance.
LOAD = 10.0
_WHOLE_WEIGHT = 1.0  # with which the gains are held to a sum of 1, since a synapse also shunts
_FAINT = 0.15  # of the soma's own impedance. A weaker transfer is judged against that
_TRUNK_WEIGHT = 0.3


def _transfers_GOhm(circuit: Circuit, load_nS: FloatArray, target: int) -> FloatArray:
    """[node, frequency]"""
    unit = (np.arange(len(circuit)) == target).astype(complex)
    membranes_nS = circuit.leak_nS + load_nS + 2j * np.pi * _FREQUENCIES_HZ[:, None] / 1000 * circuit.capacitance_pF
    return np.column_stack([kernels.solve(circuit.tree, each, unit) for each in membranes_nS])


def _best_pair(candidates: list[int], reduced: FloatArray, wanted: FloatArray) -> tuple[list[int], FloatArray]:
    """The two whose rows of `reduced` come closest to `wanted`, and their weights."""
    pairs = [list(each) for each in combinations(candidates, 2)]
    fits = [nnls(reduced[each].T, wanted) for each in pairs]
    best = int(np.argmin([miss for _, miss in fits]))
    return pairs[best], fits[best][0]


def _gains(
    cable: Cable, merged: Merged, reduced: Circuit, load_nS: FloatArray, trunk: int | None
) -> tuple[IntArray, FloatArray]:
    """[segment, 2]: they keep each segment's transfer to the soma, and to the point of the trunk that was kept."""
    full_rows, reduced_rows, scales = [], [], []
    for target, weight in [(0, 1.0), *([(trunk, _TRUNK_WEIGHT)] if trunk else [])]:
        full = _transfers_GOhm(cable.circuit, load_nS, merged.anchor[target])
        size_GOhm = np.maximum(np.abs(full[cable.segment_nodes, :1]), _FAINT * np.abs(full[merged.anchor[target], 0]))
        scales.append(weight / size_GOhm / np.sqrt(1 + _FREQUENCIES_HZ / _SLOW_HZ))
        full_rows.append(full[cable.segment_nodes])
        reduced_rows.append(_transfers_GOhm(reduced, merged.share @ load_nS, target))
    full_GOhm, reduced_GOhm, scale = map(np.hstack, (full_rows, reduced_rows, scales))

    def rows(transfers: FloatArray) -> FloatArray:
        return np.column_stack([transfers.real, transfers.imag, np.full(len(transfers), _WHOLE_WEIGHT)])

    found = []
    for segment, node in enumerate(cable.segment_nodes.tolist()):
        holders = np.flatnonzero(merged.share[:, cable.segment == segment].any(1))
        beside = np.flatnonzero(
            np.isin(merged.parent, holders) & (np.array(merged.region) == merged.region[holders[0]])
        )
        candidates = sorted({*holders.tolist(), *merged.parent[holders].tolist(), *beside.tolist()} - {-1})
        if cable.on_soma[node] or len(candidates) < 2:
            found.append(([int(holders[0])] * 2, np.array([1.0, 0.0])))
            continue
        (wanted,) = rows(full_GOhm[segment, None] * scale[segment])
        found.append(_best_pair(candidates, rows(reduced_GOhm * scale[segment]), wanted))
    compartments, gains = map(np.array, zip(*found, strict=True))
    order = np.argsort(-gains, axis=1, kind="stable")
    return np.take_along_axis(compartments, order, 1), np.take_along_axis(gains, order, 1)


def segment_map(
    cable: Cable, merged: Merged, coupling_nS: FloatArray, area_factor: FloatArray, trunk: int | None
) -> SegmentMap:
    """The couplings and the factors are the tuned ones of the `merged` compartments."""
    full = cable.circuit
    capacitance_pF, leak_nS = (area_factor * (merged.share @ each) for each in (full.capacitance_pF, full.leak_nS))
    reduced = Circuit(merged.parent, capacitance_pF, leak_nS, 0 * leak_nS, coupling_nS, Contacts.points([0]))
    morphology = cable.morphology
    length_um = cable.span * (morphology.end_um - morphology.start_um)[cable.section]
    load_nS = LOAD * full.input_conductance_nS * length_um / length_um.sum()
    compartments, gains = _gains(cable, merged, reduced, load_nS, trunk)
    lost_GOhm = []
    for time_ms in TIMES_MS:
        own_GOhm = full.input_impedances_GOhm(full.leak_nS + load_nS + full.capacitance_pF / time_ms)
        membrane_nS = reduced.leak_nS + merged.share @ load_nS + reduced.capacitance_pF / time_ms
        between_GOhm = np.array([kernels.solve(reduced.tree, membrane_nS, unit) for unit in np.eye(len(reduced))])
        pairs_GOhm = between_GOhm[compartments[:, :, None], compartments[:, None]]
        kept_GOhm = np.einsum("sa,sab,sb->s", gains, pairs_GOhm, gains)
        lost_GOhm.append((own_GOhm[cable.segment_nodes] - kept_GOhm).clip(0))
    records = zip(
        compartments.tolist(), gains.round(5).tolist(), np.transpose(lost_GOhm).round(5).tolist(), strict=True
    )
    return SegmentMap(
        sections=tuple(map(SectionRecord.of, morphology.sections)),
        import3d=plain(morphology.import3d),
        times_ms=TIMES_MS,
        segments=tuple(SegmentRecord(compartments=pair, gains=own, lost_GOhm=lost) for pair, own, lost in records),
    )
