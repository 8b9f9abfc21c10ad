"""One cell with its sites, at every level."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from dendrobayes_support import budget, notes
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import (
    AuditError,
    ConsistencyError,
    DendrobayesError,
    NoMeaningError,
    SolveAuditError,
    unknown,
)
from dendrobayes_support.progress import step
from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cable
from morphologies.shape.sites import MAX_SITES, Layout, Placement, Site
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.dynamics import Compartmental, theory
from reduced_model.compartments.ladders import laddered
from reduced_model.compartments.level import DETAIL, LEVELS, REDUCED_ACTIVE, Level
from reduced_model.compartments.nonlinear import NonlinearTree
from reduced_model.compartments.priors import ChannelPrior, tangent
from reduced_model.compartments.scales import depolarisation_factor
from reduced_model.tasks.shared.constraints import Inhibition
from reduction.placed import PlacedCell
from reduction.stored_cell import StoredCell
from validation.study.active_reduction import ActiveReduction
from validation.study.options import LevelOptions, Realism

T = TypeVar("T")
PRIORS = ("frozen", "tangent", "channels")
_WORTH_REDUCING_NODES = 200


class Study:
    """Levels are built when first asked for. To add one, name it in `DETAIL` and build it in `_build`."""

    def __init__(
        self,
        neuron: PlacedCell | StoredCell,
        options: LevelOptions,
        realism: Realism | None = None,
        active_reduction: ActiveReduction | None = None,
        *,
        has_somatic_site: bool = False,
    ) -> None:
        self._has_somatic_site = has_somatic_site
        self.neuron = neuron
        self.options = options
        self.active_reduction = active_reduction
        self.cell = neuron.cell if isinstance(neuron, PlacedCell) else None
        self.sites = neuron.placement.sites if isinstance(neuron, PlacedCell) else ()
        self.layout = neuron.layout
        self.realism = realism or Realism()
        if self.layout == "subtrees" and self.realism.spread_um:
            raise NoMeaningError("The subtrees layout spreads its synapses already. Drop --spread.")
        self.circuit = self._with_sites(neuron.circuit)  # what the theory knows of the cell
        self._levels: dict[str, Level] = {}
        self._searched: list[Level] = []  # reductions that only a search runs
        self._building = threading.Lock()

    @classmethod
    def at(
        cls,
        cell: DetailedCell,
        sites: Sequence[Site],
        options: LevelOptions,
        realism: Realism | None = None,
        *,
        layout: Layout = "points",
        only_steady_states: bool = False,
    ) -> Self:
        """At other sites of a cell that is open already, as for the points of a map."""
        own = budget.current()
        own.require(own.least_for_a_study)
        placed = PlacedCell(cell, Placement(tuple(sites), None), layout, only_steady_states=only_steady_states)
        return cls(placed, options, realism)

    def for_inhibition(self, inhibition: Inhibition) -> AbstractContextManager["Study"]:
        """For inhibition at the soma, a study of its own whose every level has one more site there. Else this one."""
        if inhibition != "soma":
            return nullcontext(self)
        return Study(self.neuron, self.options, self.realism, self.active_reduction, has_somatic_site=True)

    def _with_sites(self, circuit: Circuit) -> Circuit:
        return circuit.with_somatic_site() if self._has_somatic_site else circuit

    def _with_synapses(self, cable: Cable) -> Cable:
        return replace(cable, circuit=self._with_sites(cable.circuit).with_nmda(self.realism.nmda_ratio))

    @cached_property
    def laddered(self) -> Circuit:
        """Nearly the theory's circuit, and quicker to search weights on."""
        return self._with_sites(laddered(self.neuron.circuit))

    @property
    def available(self) -> tuple[str, ...]:
        """The levels that run unless one is asked for."""
        if self.cell is None:
            return ("theory", "reduced", REDUCED_ACTIVE) if self.active_reduction else ("theory", "reduced")
        return tuple(name for name in LEVELS if name != "reduced" or not self.neuron.why_not_reduced)

    @property
    def with_exact_steady_states(self) -> tuple[str, ...]:
        """Those levels, without a reduced one that needs a fit of its own or that took in forks."""
        return tuple(name for name in self.available if name != "reduced" or self.neuron.theory_is_the_fit)

    @property
    def notes(self) -> list[str]:
        return [*self.neuron.notes, *self.realism.notes, *self.engine_notes]

    @property
    def engine_notes(self) -> list[str]:
        """Each fall-back of a level so far."""
        return list(dict.fromkeys(note for level in self._in_use() for note in level.notes))

    @property
    def rest_mV(self) -> float:
        return float(self.circuit.rest_mV[0])

    @cached_property
    def rest_nS(self) -> float:
        return self.circuit.input_conductance_nS

    @property
    def headroom_mV(self) -> float:
        """How far above rest the cell with its channels can settle."""
        cell = self.cell or (self.active_reduction and self.active_reduction.cell)
        return cell.headroom_mV if cell else np.inf

    @property
    def depolarisation_factor(self) -> float:
        return depolarisation_factor(self.headroom_mV)

    def level(self, name: str) -> Level:
        if name not in DETAIL:
            raise DendrobayesError(unknown("level", name, DETAIL))
        with self._building:
            if name not in self._levels:
                self._levels[name] = self._build(name)
            return self._levels[name]

    def _build(self, name: str) -> Level:
        if name == "theory":
            return theory(self.circuit)
        if name == "reduced":
            return Compartmental(self._with_sites(self.neuron.reduced).with_nmda(self.realism.nmda_ratio))
        if name == REDUCED_ACTIVE:
            return self._with_channels()
        cell = self._detailed(name)
        return cell.level(cell.simulated(self.cable, active=name == "active"), self.options.shortcuts)

    def reduction(self) -> ActiveReduction:
        """That with channels, or a refusal that says why there is none."""
        if self.active_reduction is None:
            raise NoMeaningError(
                f"This model was reduced without its channels, so it has no {REDUCED_ACTIVE} level. "
                "Give the cell that it came from, or one from 'reduce --active'."
            )
        has_points = not (any(site.is_spread for site in self.sites) or self.realism.spread_um)
        if not (has_points or self.layout == "subtrees") or len(self.sites) > MAX_SITES:
            raise NoMeaningError(
                f"The {REDUCED_ACTIVE} level has at most {MAX_SITES} sites, each a point or a whole subtree. "
                "Use the level active."
            )
        return self.active_reduction

    def _on_the_reduction(self, cable: Cable) -> Cable:
        """Synapses over whole subtrees go where the map of a reduction for synapses anywhere sends them."""
        if self.layout == "subtrees":
            assert isinstance(self.neuron, PlacedCell)
            mapped = self.reduction().model.anywhere
            assert mapped
            full = self.neuron.cable
            contacts = mapped.spread(full.circuit.contacts, full.segment[full.circuit.contacts.node])
            cable = cable.with_contacts(contacts._replace(node=cable.segment_nodes[contacts.node]))
        return self._with_synapses(cable)

    def _with_channels(self) -> Level:
        reduction = self.reduction()
        full = self.cell.simulated(self.cable, active=True) if self.cell else None
        return reduction.level(self._on_the_reduction, self.options.shortcuts, self.cell, full)

    def _detailed(self, level: str) -> DetailedCell:
        if self.cell is None:
            raise NoMeaningError(
                f"A reduced model has no morphology{'' if self.active_reduction else ' and no channels'}, "
                f"so it has no {level} level. "
                f"Use one of {', '.join(self.available)}, or give the cell that it came from."
            )
        return self.cell

    @cached_property
    def cable(self) -> Cable:
        """The frozen cell with these sites, which both full levels share."""
        if isinstance(self.neuron, PlacedCell) and not self.realism.spread_um:
            return self._with_synapses(self.neuron.cable)
        return self._with_synapses(self._detailed("passive").cable(self.sites, self.realism.spread_um))

    def for_search(self, name: str) -> Level:
        """A large cell's weights are searched on its reduction with channels, if it has one."""
        level = self.level(name)
        if name == "active" and len(level.circuit) > _WORTH_REDUCING_NODES and not level.needs_neuron:
            try:
                level = self.reduction().level(self._on_the_reduction, self.options.shortcuts, self.cell)
                self._searched.append(level)
                notes.remark("The weights were searched on the cell's reduction with channels, and tested on the cell.")
            except NoMeaningError:
                notes.remark("These sites have no reduction with channels, so the weights were searched on the cell.")
        return level.for_search()

    def without_kinks(self, drive: Drive) -> Posterior | None:
        """The active cell's steady states, solved on smooth curves. None if its own have no kinks."""
        cell = self._detailed("active")
        if not cell.can_spike or (curves := cell.tabulate()).detail is None:
            return None
        smooth = NonlinearTree.build(self.cable.circuit, curves.voltage_mV, self.cable.outward_pA(curves.settled))
        return Posterior(*smooth.solve(drive.flat()).reshape(2, *drive.shape))

    def solved_with_nmda(self, drive: Drive, ratio: float) -> Posterior:
        """The active cell's steady states by the direct solve, without asking whether a spike comes first."""
        cell = self._detailed("active")
        circuit = self.cable.circuit.with_nmda(ratio)
        if not cell.can_spike:
            return Posterior(*circuit.pruned().settled(drive.flat())[0].reshape(2, *drive.shape))
        curves = cell.tabulate()
        tree = NonlinearTree.build(circuit, curves.voltage_mV, self.cable.outward_pA(curves.settled))
        return Posterior(*tree.solve(drive.flat()).reshape(2, *drive.shape))

    def channel_prior(self) -> ChannelPrior | None:
        cell = self.cell or (self.active_reduction and self.active_reduction.cell)
        return cell.channel_prior() if cell else None

    def predictions(self, drive: Drive) -> dict[str, Posterior]:
        """The posterior under each prior. Without channels they are the same."""
        frozen = self.circuit.posterior(drive)
        cell = self._detailed("active")
        if not cell.can_spike:
            return dict.fromkeys(PRIORS, frozen)
        curves = cell.tabulate()
        prior = cell.channel_prior()
        sloped = tangent(self.cable.circuit, curves.voltage_mV, self.cable.outward_pA(curves.settled)).posterior(drive)
        unknown = Posterior(*np.full((2, *drive.shape), np.nan))
        return dict(zip(PRIORS, (frozen, sloped, prior.posterior(frozen) if prior else unknown), strict=True))

    def load(self, strength: FloatArray | float, above_rest_mV: FloatArray | float) -> Drive:
        """`strength` times the resting conductance, shared evenly by the sites. Arrays end in the site axis."""
        per_site = np.ones(self.circuit.sites) * self.rest_nS / self.circuit.sites
        return self.circuit.towards(self.rest_mV + np.asarray(above_rest_mV), strength * per_site)

    def _in_use(self) -> list[Level]:
        return [*self._levels.values(), *self._searched]

    def _confirm(self) -> None:
        """Every level gets its turn. A failure of the direct solve counts first, since it changes the work most."""
        failures = []
        for level in self._in_use():
            try:
                level.confirm()
            except AuditError as error:
                failures.append(error)
        if failures:
            raise max(failures, key=lambda each: isinstance(each, SolveAuditError))

    def _audited(self, work: Callable[[], T]) -> T:
        with notes.taking() as taken:  # Those of a failed attempt are dropped with its results.
            found = work()
        with step("Checking solved trials against NEURON"):
            self._confirm()
        notes.fell_short(*taken.shortfalls)
        notes.remark(*taken.remarks)
        return found

    def _after_failure(self, failure: AuditError, part: str, work: Callable[[], T]) -> T:
        try:
            found = self._audited(work)
        except NoMeaningError as error:
            raise ConsistencyError(f"{failure} Nor could NEURON take its place. {error}") from error
        if isinstance(failure, SolveAuditError):  # The engine's failure is among its level's notes.
            notes.remark(f"At the level that failed, every steady state of {part} was simulated in NEURON. {failure}")
        return found

    def confirmed(self, part: str, work: Callable[[], T], again: Callable[[], T] | None = None) -> T:
        """The result of `work`, once NEURON has confirmed what the direct solve and the compiled engine gave for it.

        If it does not, the work is done again without the shortcut that failed. `again` is the work without the solve.
        """
        own = budget.current()
        work_left = own.left
        try:
            return self._audited(work)
        except AuditError as failure:
            own.limit = own.spent + work_left  # What the failed attempt took is not held against the second.
            return self._after_failure(failure, part, again if again and isinstance(failure, SolveAuditError) else work)
        finally:
            for level in self._in_use():
                level.start_afresh()

    def audit(self) -> dict[str, Audit]:
        """How each level with shortcuts got its results, after NEURON has rerun what it had not yet."""
        audits = {name: self._levels[name].audit() for name in DETAIL if name in self._levels}
        return {name: audit for name, audit in audits.items() if audit}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for level in self._in_use():
            level.close()
