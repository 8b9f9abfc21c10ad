"""Which study runs a user's trials at each level, and their input as that study takes it."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from dendrobayes_support.errors import NoMeaningError
from morphologies.shape.morphology import Morphology
from reduced_model.compartments.arriving import Arriving, Incoming, SynapseList, Wired
from reduced_model.compartments.level import REDUCED_ACTIVE
from reduced_model.compartments.magnesium import Block
from reduced_model.compartments.schedule import Readings
from reduced_model.compartments.synapses import Effect, Events, Receptor, SynapseTable
from validation.study.active_reduction import ActiveReduction
from validation.study.anywhere import Anywhere, Needs, OnTheCell, OnTheReduction
from validation.study.placing import Located, Recorded
from validation.study.study import Study

_WITHOUT_NMDA = "The theory has no voltage-gated synapse, so it and the posterior leave out those with magnesium."
_MERGED = (
    "A reduced model records a segment in the compartment that stands for most of it, which merges it with others."
)


class Input(Protocol):
    @property
    def end_ms(self) -> float: ...

    def _events(self, sites: int, until_ms: float) -> list[Events]: ...

    def _arriving(self) -> list[tuple[SynapseList, Arriving]]: ...


def _is_at_sites(events: Events) -> bool:
    return bool((events.synapses.effect != Effect.CURRENT).any())


@dataclass(frozen=True)
class Route:
    study: Study
    own_sites: int  # of the cell as it was opened
    wired: dict[SynapseList, Wired] = field(default_factory=dict)
    recorded_sites: dict[Recorded, int] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def events(self, trial: Input, until_ms: float) -> list[Events]:
        """Those at the sites and at the soma."""
        found = [each.before(until_ms) for each in trial._events(self.own_sites, until_ms)]
        if isinstance(self.study, Anywhere) and self.study.needs.block:
            # NMDA would follow the excitation in a trial that had no receptor of its own for it.
            table = SynapseTable.everywhere([Receptor.holding(Effect.NMDA)], 1, "anywhere")
            found.append(Events.of_a_trial(table, np.zeros(0, np.int64), np.zeros(0), 0.0))
        return found

    def incoming(self, trial: Input) -> Incoming:
        return [(self.wired[listed], arriving) for listed, arriving in trial._arriving()]

    def readings(self, recorded: Sequence[Recorded], with_sites: bool) -> Readings:
        potentials = [self.recorded_sites[each] for each in recorded if each.variable == "v"]
        others = [(self.recorded_sites[each], each.variable) for each in recorded if each.variable != "v"]
        return Readings((*range(self.own_sites * with_sites), *potentials), tuple(others))


class Router:
    """It keeps the latest study of each kind, since the next call often has the same needs."""

    def __init__(self, opened: Study) -> None:
        self.opened = opened
        self._latest: dict[type[Anywhere], Anywhere] = {}
        self._stack = ExitStack()

    @cached_property
    def _reduction(self) -> ActiveReduction:
        reduction = self.opened.active_reduction
        if reduction and self.opened.cell:
            reduction = replace(self.opened.reduction(), anywhere=True)
            self._stack.callback(reduction.close)
        if not (reduction and reduction.model.anywhere):
            raise NoMeaningError(
                "This reduced model has only its own sites, and no sections by name. Give the cell that it came from, "
                "or a model from 'reduce --active --anywhere'."
            )
        return reduction

    def _on_the_cell(self, needs: Needs, located: Sequence[Located]) -> Anywhere:
        """Without its own sites no section is divided, so that the cell is the one that plain NEURON runs."""
        assert self.opened.cell
        cable = self.opened.cable if needs.own_sites else self.opened.cell.whole
        nodes = np.unique(np.concatenate([cable.nodes_at(each.section, each.x) for each in located]))
        needs = needs._replace(nodes=tuple(nodes.tolist()))
        latest = self._latest.get(OnTheCell)
        return latest if latest and latest.needs == needs else self._kept(OnTheCell(self.opened, cable, needs))

    def _on_the_reduction(self, needs: Needs) -> Anywhere:
        latest = self._latest.get(OnTheReduction)
        is_same = latest and latest.needs._replace(nodes=()) == needs
        return latest if latest and is_same else self._kept(OnTheReduction(self.opened, self._reduction, needs))

    def _kept(self, study: Anywhere) -> Anywhere:
        if earlier := self._latest.get(type(study)):
            earlier.close()
        self._latest[type(study)] = study
        return study

    def _morphology(self) -> Morphology:
        if self.opened.cell:
            return self.opened.cell.load()
        mapped = self._reduction.model.anywhere
        assert mapped
        return mapped.morphology

    def _warnings(self, trials: Sequence[Input], located: dict[SynapseList, Located]) -> list[str]:
        """Of clusters on a reduction."""
        error = self._reduction.model.active_error
        assert error
        assert error.clusters
        by_trial = ([(*each, located[each[0]].section) for each in trial._arriving()] for trial in trials)
        return list(filter(None, map(error.clusters.warning, by_trial)))

    def routes(
        self, trials: Sequence[Input], recorded: Sequence[Recorded], with_sites: bool, levels: Sequence[str]
    ) -> dict[str, Route]:
        """By level."""
        opened = self.opened
        own_sites = opened.circuit.sites
        # A wrong shape in the last trial should not wait for all the others.
        at_sites = [_is_at_sites(each) for trial in trials for each in trial._events(own_sites, 0.0)]
        lists = list(dict.fromkeys(listed for trial in trials for listed, _ in trial._arriving()))
        if not (lists or recorded):
            return dict.fromkeys(levels, Route(opened, own_sites))
        if opened.realism.nmda_ratio:
            raise NoMeaningError(
                "With input or recordings anywhere, give NMDA as a receptor of Synapses. Drop nmda_ratio."
            )
        morphology = self._morphology()
        located = {each: each.where.located(morphology) for each in (*lists, *(own.at for own in recorded))}
        reversals = opened.circuit.reversals
        block = Block.of([kind for each in lists for kind in each.kinds], reversals)
        needs = Needs(own_sites * (with_sites or any(at_sites)), block)
        notes = [note for listed, found in located.items() for note in (*listed.notes, *found.notes)]
        notes += [_WITHOUT_NMDA] * bool(block and "theory" in levels)

        def route(on_the_reduction: bool) -> Route:
            study = self._on_the_reduction(needs) if on_the_reduction else self._on_the_cell(needs, [*located.values()])
            wired = {each: Wired(each, *study.contacts(each, located[each]), reversals) for each in lists}
            sites = {each: int(study.contacts(each.at, located[each.at])[0][0, 0]) for each in recorded}
            more = (
                [_MERGED] * bool(recorded) + self._warnings(trials if block else (), located)
                if on_the_reduction
                else []
            )
            return Route(study, own_sites, wired, sites, [*notes, *more])

        kinds = {name: name == REDUCED_ACTIVE or opened.cell is None for name in levels}
        found = {kind: route(kind) for kind in dict.fromkeys(kinds.values())}
        return {name: found[kind] for name, kind in kinds.items()}

    def close(self) -> None:
        while self._latest:
            self._latest.popitem()[1].close()
        self._stack.close()
