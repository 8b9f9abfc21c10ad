"""A detailed cell with its sites, and every circuit that stands for it. Each is made when it is first needed."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.errors import NoMeaningError
from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cable
from morphologies.shape.sites import MAX_SITES, Layout, Placement, SiteOptions
from morphologies.shape.subtrees import place_cues
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.roles import Role
from reduction.fit import Fit, fit, fit_method, slowest_mode
from reduction.model import Description, parts_of, site_places, step_error
from reduction.refine import TEST_LOADS, StepResponses, refine, step_loads


@dataclass(frozen=True, eq=False)
class PlacedCell:
    cell: DetailedCell
    placement: Placement
    layout: Layout = "points"
    refine: bool = False  # whether the reduced level is the refined fit
    only_steady_states: bool = False  # Those need no fit, even for point sites.
    more_notes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.cell.name

    @property
    def roles(self) -> list[Role | None]:
        return [site.role for site in self.placement.sites]

    @cached_property
    def cable(self) -> Cable:
        return self.cell.cable(self.placement.sites)

    @property
    def has_spread_sites(self) -> bool:
        return any(site.is_spread for site in self.placement.sites)

    @property
    def _is_fitted(self) -> bool:
        return self.layout == "points" and not (self.only_steady_states or self.has_spread_sites)

    @cached_property
    def plain_fit(self) -> Fit:
        return fit(self.cable)

    @property
    def plain_circuit(self) -> Circuit:
        return self.plain_fit.circuit

    @property
    def has_merged_forks(self) -> bool:
        """Whether the fit took forks into the soma, and so does not quite keep the cell's steady states."""
        return self._is_fitted and self.plain_fit.merging_shows

    @property
    def theory_is_the_fit(self) -> bool:
        return self._is_fitted and not self.has_merged_forks

    @cached_property
    def circuit(self) -> Circuit:
        """What the theory knows of the cell: the plain fit if that is exact, and else the frozen cable itself.

        Without a fit, the theory's one capacitance is the slowest time constant times the resting conductance.
        """
        if self.theory_is_the_fit:
            return self.plain_circuit
        circuit = self.cable.circuit.condensed()
        if self._is_fitted:
            soma_pF = self.plain_circuit.capacitance_pF[0]
        else:
            soma_pF = slowest_mode(self.cable.circuit)[0] * circuit.input_conductance_nS
        return circuit.with_capacitance(soma_pF * (np.arange(len(circuit)) == 0))

    @property
    def why_not_reduced(self) -> str | None:
        if self.has_spread_sites:
            return "Synapses that are spread over subtrees have no compartments to stand for them"
        if len(self.placement.sites) > MAX_SITES:
            return f"A fit takes at most {MAX_SITES} sites, and this layout has {len(self.placement.sites)}"
        return None

    def _require_a_reduction(self) -> None:
        if why := self.why_not_reduced:
            raise NoMeaningError(f"{why}, so there is no reduced level. Use the level theory, passive or active.")

    def _described(self, refined: bool) -> Description:
        cell = self.cell
        cable = self.cable
        tau_ms = slowest_mode(cable.circuit)[0]
        cores = cell.pool.cores
        loads = step_loads(cable.circuit, TEST_LOADS, 1, tau_ms)
        # The full cable answers while NEAT is imported.
        answers = parallel.start(
            lambda: StepResponses.of(cable.circuit, loads, max(cores - 1, 1)), in_background=cores > 1
        )
        plain = self.plain_fit
        circuit = refine(plain.circuit, cable.circuit, tau_ms, cores) if refined else plain.circuit
        parts = parts_of(cell, self.placement, cable, plain, circuit)
        return Description(
            compartments=parts.compartments,
            sites=parts.sites,
            cell=cell.name,
            input_sha256=cell.origin.sha256,
            refined=refined,
            slowest_time_constant_ms=tau_ms,
            step_error=step_error(circuit, plain.circuit, answers.result()),
            notes=(*cell.notes_at(self.placement), *plain.notes),
            reversals=cell.reversals,
            spike_threshold_mV=cell.origin.options.spike_threshold_mV,
            fitted_with=fit_method(),
        )

    @cached_property
    def _refined(self) -> Description:
        return self._described(refined=True)

    def reduction(self, refined: bool) -> Description:
        self._require_a_reduction()
        return self._refined if refined else self._described(refined=False)

    def reduction_with_channels(self, in_neuron: bool = False, anywhere: bool = False) -> Description:
        from reduction.with_channels import reduce_with_channels  # It is slow to import.

        if anywhere and self.layout == "subtrees":  # That fit needs no sites, and so has the usual ones.
            points = PlacedCell(self.cell, place_cues(self.cell.load(), SiteOptions(), "points"))
            return points.reduction_with_channels(in_neuron, anywhere)
        self._require_a_reduction()
        plain = partial(self.reduction, refined=False)
        model = reduce_with_channels(self.cell, self.placement, plain, in_neuron, anywhere)
        self.cell.pool.rest()
        return model

    @property
    def reduced(self) -> Circuit:
        """That of the reduced level."""
        self._require_a_reduction()
        return self._refined.circuit if self.refine else self.plain_circuit

    @property
    def sites(self) -> list[dict[str, Any]]:
        """As a reduced model lists them. Without one they have no compartment."""
        places = site_places(self.cell, self.placement)
        nodes = [None] * len(places) if self.why_not_reduced else self.plain_circuit.contacts.node.tolist()
        return [{"compartment": node, **place} for node, place in zip(nodes, places, strict=True)]

    @cached_property
    def notes(self) -> list[str]:
        notes = self.cell.notes_at(self.placement)
        if self.why_not_reduced:
            notes.append(f"{self.why_not_reduced}, so there is no reduced level.")
        return [*notes, *(self.plain_fit.notes if self._is_fitted else ()), *self.more_notes]
