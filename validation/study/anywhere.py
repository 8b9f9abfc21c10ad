"""Studies that have a site wherever a user's input or recording needs one: on the full cell, or on its reduction."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.levels.cable import Cable
from reduced_model.compartments import kernels
from reduced_model.compartments.arriving import SynapseList
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import REDUCED_ACTIVE, Level
from reduced_model.compartments.magnesium import Block
from reduction.placed import PlacedCell
from validation.study.active_reduction import ActiveReduction
from validation.study.placing import Located
from validation.study.study import Study

_HOLDING_NS = 1e12
_LEAST_SHARE = 1e-7


class Needs(NamedTuple):
    """What a call asks of a study. Calls with the same needs share one."""

    own_sites: int  # of the cell as it was opened, or none if nothing uses them
    block: Block | None
    nodes: tuple[int, ...] = ()  # of the cable, in order


class Anywhere(Study, ABC):
    """Its sites are any own ones, and then one on each of the needed nodes."""

    def __init__(self, opened: Study, base: Cable, needs: Needs) -> None:
        super().__init__(opened.neuron, opened.options, opened.realism)
        self._base = base
        self.needs = needs
        pooled = replace(self.cable.circuit, nmda_ratio=0.0).condensed()
        self.circuit = pooled.with_capacitance(opened.circuit.capacitance_pF[0] * (np.arange(len(pooled)) == 0))

    def _with(self, circuit: Circuit, more: Contacts) -> Circuit:
        own = circuit.contacts.chosen(circuit.contacts.site < self.needs.own_sites)
        site = np.append(own.site, more.site + self.needs.own_sites)
        contacts = Contacts(site, np.append(own.node, more.node), np.append(own.share, more.share))
        circuit = replace(circuit, contacts=contacts)
        return self.needs.block.given_to(circuit) if self.needs.block else circuit

    @cached_property
    def cable(self) -> Cable:
        return replace(self._base, circuit=self._with(self._base.circuit, Contacts.points(self.needs.nodes)))

    def _sites_on(self, nodes: IntArray) -> IntArray:
        return self.needs.own_sites + np.searchsorted(self.needs.nodes, nodes)

    @abstractmethod
    def contacts(self, listed: SynapseList, located: Located) -> tuple[IntArray, FloatArray]:
        """The sites and the gains [place, contact] of a list, with the strongest contact first."""


class OnTheCell(Anywhere):
    def contacts(self, listed: SynapseList, located: Located) -> tuple[IntArray, FloatArray]:
        sites = self._sites_on(self._base.nodes_at(located.section, located.x))
        return sites[:, None], np.ones((len(sites), 1))

    def _on_the_fit(self) -> Circuit:
        """A synapse is shared out as its current would be among the fit's compartments, if those were all held."""
        placed = self.neuron
        assert isinstance(placed, PlacedCell)
        reduced = placed.reduced
        kept = placed.plain_fit.nodes
        frozen = placed.cable.circuit
        needed = list(self.needs.nodes)
        nodes = placed.cable.nodes_at(self._base.section[needed], self._base.x[needed])
        held_nS = frozen.leak_nS + _HOLDING_NS * np.isin(np.arange(len(frozen)), kept)
        holding_pA = (_HOLDING_NS * (np.arange(len(frozen)) == node) for node in kept)
        shares = np.column_stack([kernels.solve(frozen.tree, held_nS, each)[nodes] for each in holding_pA])
        is_kept = (shares > _LEAST_SHARE) | (shares == shares.max(1, keepdims=True))
        site, node = np.nonzero(is_kept)
        return self._with(reduced, Contacts(site, node, shares[site, node]))

    def _build(self, name: str) -> Level:
        return Compartmental(self._on_the_fit()) if name == "reduced" else super()._build(name)


class OnTheReduction(Anywhere):
    """Every compartment has a site. The levels without channels have the reduction frozen at rest."""

    def __init__(self, opened: Study, reduction: ActiveReduction, needs: Needs) -> None:
        assert reduction.model.anywhere
        self._map = reduction.model.anywhere
        self._for_anywhere = reduction
        base = reduction.cell.cable(reduction.lumped.sites)
        super().__init__(opened, base, needs._replace(nodes=tuple(np.sort(base.segment_nodes).tolist())))

    def contacts(self, listed: SynapseList, located: Located) -> tuple[IntArray, FloatArray]:
        compartments, gains = self._map.placed(listed, self._map.morphology.segments_at(located.section, located.x))
        return self._sites_on(self._base.segment_nodes[compartments]), gains

    def _build(self, name: str) -> Level:
        if name == REDUCED_ACTIVE:
            return self._for_anywhere.level(lambda _: self.cable, self.options.shortcuts, self.cell)
        return Compartmental(self.cable.circuit) if name == "reduced" else super()._build(name)
