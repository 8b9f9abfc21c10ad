"""Which of a cell's membrane goes into which compartment.

A few points of the cell are kept. The membrane between two of them is shared by axial resistance, and the branches that
leave there become a short ladder of compartments on each. Regions are never mixed: a pool of calcium, for one, is right
only under the density of current that it was made for.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.levels.cable import Cable
from morphologies.shape.morphology import DENDRITES, Morphology, Region
from reduction.fit import compartments

# Between kept points on the way to a site, and between the rungs of a long branch, which are binned by distance so that
# a zone of channels stays one.
STEP_UM: dict[Region, float] = {"soma": np.inf, "basal": 55.0, "apical": 125.0, "axon": np.inf}
RUNG_UM = 150.0
LONG_UM = 350.0
MOST_RUNGS = 4
# A ladder has this many rungs, times the cube root of its share of the cell and of the spread of its delays in ms.
FINENESS = 2.5
FINENESS_ANYWHERE = 9.0
MOST_FINE_RUNGS = 5
AXON_POINTS = 8
AXON_UM = 120.0
_RUNGS_AT_SOMA: dict[Region, int] = {"soma": 1, "basal": 3, "apical": 1, "axon": 1}
# Side branches that charge faster than this, or hold less of the cell, are part of their point.
_INSTANT_MS = 0.02
_SLIGHT = 0.003


@dataclass(frozen=True, eq=False)
class Merged:
    parent: IntArray
    coupling_nS: FloatArray
    share: FloatArray  # [compartment, node of the cable]; each column sums to 1
    region: list[Region]
    anchor: IntArray  # the node that a compartment is, or -1 for a rung
    distance_um: FloatArray


class _Tree:
    def __init__(self, cable: Cable, morphology: Morphology) -> None:
        self.circuit = cable.circuit
        self.parent = cable.circuit.parent
        self.area_um2 = cable.area_um2
        self.region = np.array([section.region for section in morphology.sections])[cable.section]
        lengths = morphology.end_um - morphology.start_um
        self.distance_um = (morphology.start_um[cable.section] + cable.x * lengths[cable.section]) * ~cable.on_soma
        self.step_GOhm = np.where(cable.on_soma, 0, 1 / self.circuit.coupling_nS)
        self.beyond_pF = self.circuit.capacitance_pF.copy()
        self.reach_um = self.distance_um.copy()
        for node in range(len(self.parent) - 1, 0, -1):
            self.beyond_pF[self.parent[node]] += self.beyond_pF[node]
            self.reach_um[self.parent[node]] = max(self.reach_um[self.parent[node]], self.reach_um[node])
        self.resistance_GOhm = np.zeros(len(self.parent))
        for node in range(1, len(self.parent)):
            self.resistance_GOhm[node] = self.resistance_GOhm[self.parent[node]] + self.step_GOhm[node]

    def path(self, node: int, upto: int = 0) -> list[int]:
        nodes = [node]
        while nodes[-1] != upto:
            nodes.append(int(self.parent[nodes[-1]]))
        return nodes[::-1]


def _axon_points(tree: _Tree, has_channels: BoolArray) -> list[int]:
    """Its first segments, if spikes can start there."""
    active = np.flatnonzero((tree.region == "axon") & has_channels & (tree.area_um2 > 0))
    if not len(active) or tree.distance_um[active].min() >= AXON_UM:
        return []
    near = active[tree.distance_um[active] < 2 * AXON_UM]
    path = [node for node in tree.path(near[tree.distance_um[near].argmax()]) if node in near]
    path = [node for k, node in enumerate(path) if k < AXON_POINTS or tree.distance_um[node] < AXON_UM]
    return [path[k] for k in np.unique(np.linspace(0, len(path) - 1, AXON_POINTS).round().astype(int))]


def _points(tree: _Tree, wanted: list[int]) -> dict[int, int]:
    """Each kept node with the kept node before it, parents first. All of the soma is node 0."""
    nodes, parents = compartments(tree.circuit, wanted)
    before: dict[int, int] = {}
    for node, host in zip(nodes[1:].tolist(), nodes[parents[1:]].tolist(), strict=True):
        if tree.region[node] == "soma":
            continue
        host = host if host in before else 0
        path = np.array(tree.path(node, host)[1:])
        ends = tree.distance_um[[host, node]]
        stretches = max(round(np.ptp(ends) / STEP_UM[tree.region[node]]), 1)
        if tree.region[node] == "basal":
            stretches = min(stretches, 2)
        for at in np.linspace(ends[0], ends[1], stretches + 1)[1:]:
            point = node if at == ends[1] else int(path[np.abs(tree.distance_um[path] - at).argmin()])
            if point not in before:
                before[point] = host
                host = point
    return before


def _cuts(values: FloatArray, weight: FloatArray, bins: int) -> IntArray:
    """A bin for each value. The first holds least, since what charges fastest needs the finest bins."""
    order = np.argsort(values, kind="stable")
    below = np.empty(len(values))
    below[order] = (weight[order].cumsum() - weight[order] / 2) / weight.sum()
    return (np.sqrt(below) * bins).astype(np.int64)


def _rungs(delays_ms: FloatArray, share_of_cell: FloatArray, fineness: float) -> int:
    """More for more membrane, and for membrane whose delays differ more."""
    spread_ms = np.sqrt(np.cov(delays_ms, aweights=share_of_cell, ddof=0))
    return int(np.clip(np.ceil(fineness * np.cbrt(share_of_cell.sum() * spread_ms)), 1, MOST_FINE_RUNGS))


def merge(
    cable: Cable, morphology: Morphology, kept: list[int], has_channels: BoolArray, anywhere: bool = False
) -> Merged:
    """`kept` are nodes to keep beside the sites; `has_channels` is by node. Synapses `anywhere` need more rungs."""
    tree = _Tree(cable, morphology)
    size = len(tree.parent)
    capacitance_pF = cable.circuit.capacitance_pF
    wanted = [*cable.circuit.contacts.node.tolist(), *kept, *_axon_points(tree, has_channels)]
    before = _points(tree, wanted)
    index = {node: k for k, node in enumerate([0, *before])}
    parent = [-1, *(index[host] for host in before.values())]
    coupling_nS = [
        np.inf,
        *(1 / (tree.resistance_GOhm[node] - tree.resistance_GOhm[host]) for node, host in before.items()),
    ]

    # Each node's share in each point, and for a side branch its Elmore delay and where it leaves.
    hold = np.zeros((len(index), size))
    on_path = cable.on_soma.copy()
    hold[0, on_path] = 1
    for node, host in before.items():
        path = [each for each in tree.path(node, host)[1:] if not cable.on_soma[each]]
        far = (tree.resistance_GOhm[path] - tree.resistance_GOhm[host]) * coupling_nS[index[node]]
        hold[index[node], path] = far
        hold[index[host], path] = 1 - far
        on_path[path] = True
    delay_ms = np.zeros(size)
    is_long = np.zeros(size, bool)
    for node in np.flatnonzero(~on_path).tolist():
        host = tree.parent[node]
        hold[:, node] = hold[:, host]
        is_long[node] = is_long[host]
        delay_ms[node] = delay_ms[host] + tree.step_GOhm[node] * tree.beyond_pF[node]
        if on_path[host] and tree.region[node] == "apical" and tree.reach_um[node] - tree.distance_um[host] > LONG_UM:
            hold[:, node] = np.arange(len(index)) == hold[:, host].argmax()
            is_long[node] = True

    shares = [np.zeros(size) for _ in index]
    regions = [tree.region[node] for node in index]
    for point, node in enumerate(index):
        ladders = defaultdict(list)
        for each in np.flatnonzero(hold[point] * capacitance_pF > 0):
            if on_path[each] and tree.region[each] == regions[point]:
                shares[point][each] = hold[point, each]
            else:
                ladders[tree.region[each], is_long[each]].append(each)
        for (region, long), listed in ladders.items():
            members = np.array(listed)
            own_pF = hold[point, members] * capacitance_pF[members]
            # Membrane on a path that is shared with a point of another region charges through that stretch of path.
            apart_GOhm = np.abs(tree.resistance_GOhm[members] - tree.resistance_GOhm[node])
            delays = np.where(on_path[members], apart_GOhm * own_pF, delay_ms[members])
            is_slight = own_pF.sum() < _SLIGHT * tree.beyond_pF[0] or np.average(delays, weights=own_pF) < _INSTANT_MS
            # A point that only breaks up a basal path seldom needs a ladder: the tuning makes up for it.
            coarse, fine = (_rungs(delays, own_pF / tree.beyond_pF[0], each) for each in (FINENESS, FINENESS_ANYWHERE))
            is_slight |= region == "basal" and point > 0 and node not in wanted and coarse == 1
            if region == regions[point] and is_slight:
                shares[point][members] += hold[point, members]
                continue
            if long:
                out_um = tree.distance_um[members] - tree.distance_um[members].min()
                width_um = max(RUNG_UM, out_um.max() / (MOST_RUNGS + 1))
                rung = np.minimum(out_um // width_um, MOST_RUNGS - 1).astype(np.int64)
            else:
                rungs = (fine if anywhere else coarse) if region in DENDRITES else 1
                rung = _cuts(delays, own_pF, max(rungs, _RUNGS_AT_SOMA[region] if point == 0 else 1))
            means = [np.average(delays[rung == k], weights=own_pF[rung == k]) for k in np.unique(rung)]
            host = point
            for k, (near_ms, far_ms) in zip(np.unique(rung), pairwise([0.0, *means]), strict=True):
                shares.append(np.zeros(size))
                shares[-1][members[rung == k]] = hold[point, members[rung == k]]
                coupling_nS.append(own_pF[rung >= k].sum() / max(far_ms - near_ms, 0.05 * far_ms, 1e-4))
                parent.append(host)
                regions.append(region)
                host = len(parent) - 1
    share = np.array(shares)
    anchor = np.array([*index, *[-1] * (len(shares) - len(index))])
    # A point between two others that are very near has no membrane, and NEURON needs some.
    for k in np.flatnonzero(share @ tree.area_um2 < 1e-3):
        share[k, np.flatnonzero((tree.region == regions[k]) & (tree.area_um2 > 0))[0]] = 1e-4
    mean_um = share @ (tree.area_um2 * tree.distance_um) / (share @ tree.area_um2)
    distance_um = np.where(anchor >= 0, tree.distance_um[anchor], mean_um)
    return Merged(
        np.array(parent),
        np.array(coupling_nS),
        share,
        [cast(Region, str(each)) for each in regions],
        anchor,
        distance_um,
    )
