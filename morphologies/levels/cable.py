"""The circuit of a frozen cell's nodes, with one node at each exact site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes.blueprint import (
    GOHM_PER_OHM_CM_PER_UM,
    NS_PER_S_CM2_UM2,
    PA_PER_MA_CM2_UM2,
    PF_PER_UF_CM2_UM2,
    Cuts,
    Synapses,
)
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import Site
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.nonlinear import Detail
from reduced_model.compartments.scales import Reversals

# Cuts closer than this are one cut: a shorter piece would only add rounding error.
_SAME_CUT_UM = 1e-3
# A section with a site is cut this finely, so that its membrane is shared out as in a continuous cable.
_PIECE_UM = 10.0


class _Nodes(NamedTuple):
    """One section's nodes as NEURON has them: segment centres, and ends without membrane."""

    x: FloatArray
    area_um2: FloatArray
    resistance_GOhm: FloatArray  # to the node before
    segment: IntArray
    span: FloatArray  # the fraction of the section that each stands for


@dataclass(frozen=True, eq=False)
class Cable:
    circuit: Circuit
    cuts: Cuts
    section: IntArray
    x: FloatArray
    span: FloatArray
    area_um2: FloatArray
    segment: IntArray  # whose membrane each node has
    on_soma: BoolArray
    morphology: Morphology
    starts: IntArray  # by section: the node that it hangs on

    def nodes_at(self, section: IntArray, x: FloatArray) -> IntArray:
        """As NEURON has it: a section's ends are nodes, and any other place goes to the middle of its segment."""
        middle = self.morphology.segment_middles[1][self.morphology.segments_at(section, x)]
        wanted = np.where((x > 0) & (x < 1), middle, x)
        order = np.lexsort((self.x, self.section))
        keys = (2 * self.section + self.x)[order]
        after = keys.searchsorted(2 * section + wanted).clip(1, len(keys) - 1)
        is_nearer = 2 * section + wanted - keys[after - 1] < keys[after] - 2 * section - wanted
        return np.where(x > 0, order[after - is_nearer], self.starts[section])

    @cached_property
    def segment_nodes(self) -> IntArray:
        """The node in the middle of each segment."""
        return self.nodes_at(*self.morphology.segment_middles)

    def with_contacts(self, contacts: Contacts) -> "Cable":
        return replace(self, circuit=replace(self.circuit, contacts=contacts))

    def outward_pA(self, density_mA_cm2: FloatArray) -> FloatArray:
        """From [segment, voltage] to [node, voltage]."""
        return density_mA_cm2[self.segment] * (self.area_um2[:, None] * PA_PER_MA_CM2_UM2)

    def detail(self, curves: Curves) -> Detail | None:
        if (density := curves.detail) is None:
            return None
        per_density = self.area_um2 * PA_PER_MA_CM2_UM2
        return Detail(curves.detail_from_mV, lambda node: density[self.segment[node]] * per_density[node])

    def synapses(self) -> Synapses:
        circuit = self.circuit
        (site, node, share) = self.circuit.contacts
        properties = {
            "ee": circuit.excitatory_mV,
            "ei": circuit.inhibitory_mV,
            "nmda_ratio": circuit.nmda_ratio,
            "origin": circuit.nmda_origin_mV,
            "en": circuit.tree.nmda_mV,
        }
        rest = float(circuit.rest_mV[0]), circuit.input_conductance_nS
        where = self.cuts, self.section[node], self.x[node], site, share
        return Synapses(*where, properties, *rest, site_without_nmda=circuit.site_without_nmda)


class Cabling:
    """Lays out a frozen cell's nodes, for any sites."""

    def __init__(self, frozen: FrozenCell, reversals: Reversals) -> None:
        self._frozen = frozen
        self._reversals = reversals
        self.morphology = frozen.morphology

    def _nodes(self, k: int, cuts: FloatArray | None) -> _Nodes:
        section = self.morphology.sections[k]
        edges = np.linspace(0, 1, section.segments + 1) if cuts is None else cuts
        x = np.empty(2 * len(edges) - 1)
        x[0::2] = edges
        x[1::2] = (edges[:-1] + edges[1:]) / 2
        area, narrowness = section.integrals(x)
        own_area, span = np.zeros((2, len(x)))
        own_area[1::2] = np.diff(area[0::2])
        span[1::2] = np.diff(edges)
        is_node = (span > 0) | (x == 1) | (cuts is not None)
        is_node[0] = True
        resistance = np.diff(narrowness[is_node]) * self._frozen.resistivity_Ohm_cm[k] * GOHM_PER_OHM_CM_PER_UM
        is_node[0] = False
        segment = np.minimum((x[is_node] * section.segments).astype(np.int64), section.segments - 1)
        return _Nodes(
            x[is_node], own_area[is_node], resistance, segment + self.morphology.first_segment[k], span[is_node]
        )

    @cached_property
    def _uncut(self) -> list[_Nodes]:
        return [self._nodes(k, None) for k in range(len(self.morphology.sections))]

    def _cuts(self, sites: Sequence[Site]) -> Cuts:
        cuts = {}
        for k in {site.section for site in sites}:
            section = self.morphology.sections[k]
            pieces = section.segments * int(np.ceil(section.length_um / section.segments / _PIECE_UM))
            wanted = [site.x for site in sites if site.section == k]
            wanted += [
                self.morphology.joint(j) for j, child in enumerate(self.morphology.sections) if child.parent == k
            ]
            edges = np.linspace(0, 1, pieces + 1)
            for x in wanted:
                if np.abs(edges - x).min() * section.length_um > _SAME_CUT_UM:
                    edges = np.append(edges, x)
            cuts[k] = np.sort(edges)
        return cuts

    def cable(self, sites: Sequence[Site] = (), spread_um: float = 0.0) -> Cable:
        points = [site for site in sites if not site.is_spread]
        morphology = self.morphology
        cuts = {} if self.morphology.is_lumped else self._cuts(points)
        blocks = [self._nodes(k, cuts[k]) if k in cuts else nodes for k, nodes in enumerate(self._uncut)]
        # Node 0 is the free end of the root section.
        free_end = _Nodes(np.zeros(1), np.zeros(1), np.ones(1), np.zeros(1, np.int64), np.zeros(1))
        x, area, resistance, segment, span = map(np.concatenate, zip(free_end, *blocks, strict=True))
        first = np.cumsum([1] + [len(block.x) for block in blocks])
        section = np.append(0, np.repeat(np.arange(len(blocks)), np.diff(first)))
        parent = np.arange(len(x)) - 1

        def node_at(k: int, place: float) -> int:
            if place == 1:
                return first[k + 1] - 1
            gaps = np.abs(np.append(0, blocks[k].x) - place)
            return int(first[k] + gaps.argmin() - 1 if gaps.argmin() else parent[first[k]])

        for k in range(1, len(blocks)):
            parent[first[k]] = node_at(morphology.sections[k].parent, morphology.joint(k))
        soma = node_at(morphology.soma, morphology.soma_x)
        starts = parent[first[:-1]]
        order, parent, resistance = _rooted_at(soma, parent, resistance)
        nodes = np.argsort(order)[[node_at(site.section, site.x) for site in points]]
        if len(np.unique(nodes)) < len(nodes) or 0 in nodes:
            raise DendrobayesError("Two sites are the same point, or one is on the soma. Move or drop one.")
        area = area[order]
        segment = segment[order]
        circuit = Circuit(
            parent=parent,
            capacitance_pF=self._frozen.capacitance_uF_cm2[segment] * area * PF_PER_UF_CM2_UM2,
            leak_nS=self._frozen.leak_S_cm2[segment] * area * NS_PER_S_CM2_UM2,
            leak_reversal_mV=self._frozen.reversal_mV[segment],
            coupling_nS=1 / resistance,
            contacts=Contacts.points(nodes),
        ).with_reversals(self._reversals)
        on_soma = np.array([each.region == "soma" for each in morphology.sections])[section[order]]
        cable = Cable(
            circuit,
            cuts,
            section[order],
            x[order],
            span[order],
            area,
            segment,
            on_soma,
            morphology,
            np.argsort(order)[starts],
        )
        return self._spread(cable, sites, spread_um) if spread_um or len(points) < len(sites) else cable

    def _spread(self, cable: Cable, sites: Sequence[Site], width_um: float) -> Cable:
        """Each site's conductance evenly along all that it is spread over, or along its branch around it."""
        morphology = self.morphology
        lengths = (morphology.end_um - morphology.start_um)[cable.section]
        middle = morphology.start_um[cable.section] + cable.x * lengths
        half = cable.span * lengths / 2
        points = iter(cable.circuit.contacts.node)
        contacts = []
        for index, site in enumerate(sites):
            if site.whole_subtree:
                weight = half * morphology.subtree(site.section, site.whole_subtree)[cable.section]
            elif site.over:
                weight = _overlap(middle, half, site.over.from_um, site.over.to_um)
                weight *= np.isin(cable.section, site.over.sections)
            elif width_um:
                distance = morphology.distance_um(site.section, site.x)
                branch = morphology.path_to(morphology.farthest_beyond[site.section])
                weight = _overlap(middle, half, distance - width_um / 2, distance + width_um / 2)
                weight *= np.isin(cable.section, branch)
            else:
                weight = 1.0 * (np.arange(len(half)) == next(points))
            nodes = np.flatnonzero(weight > 0)
            contacts.append((np.full(len(nodes), index), nodes, weight[nodes] / weight[nodes].sum()))
        return cable.with_contacts(Contacts(*map(np.concatenate, zip(*contacts, strict=True))))


def _overlap(middle_um: FloatArray, half_um: FloatArray, from_um: float, to_um: float) -> FloatArray:
    return np.minimum(middle_um + half_um, to_um) - np.maximum(middle_um - half_um, from_um)


def _rooted_at(root: int, parent: IntArray, resistance: FloatArray) -> tuple[IntArray, IntArray, FloatArray]:
    """A parents-first order that starts at `root`, with the parents and resistances in that order."""
    path = [root]
    while parent[path[-1]] >= 0:
        path.append(int(parent[path[-1]]))
    parent = parent.copy()
    resistance = resistance.copy()
    parent[path[1:]] = path[:-1]
    resistance[path[1:]] = resistance[path[:-1]]
    order = np.concatenate([path, np.setdiff1d(np.arange(len(parent)), path, assume_unique=True)])
    return order, np.append(-1, np.argsort(order)[parent[order[1:]]]), resistance[order]
