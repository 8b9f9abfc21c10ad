"""The reduced-active level of a study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cable
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes.blueprint import Background
from reduced_model.compartments.level import Level
from reduction.active.lumped import Lumped
from reduction.model import Description

# Its trials are cheaper, so it may simulate this many times more of those that are near spiking.
_MORE_SIMULATED = 20


@dataclass
class ActiveReduction:
    """A reduction with channels, which is fitted only when a level needs it."""

    fit: Callable[[bool], Description]  # given `anywhere`
    background: Background | None
    anywhere: bool = False

    @cached_property
    def model(self) -> Description:
        return self.fit(self.anywhere)

    @cached_property
    def lumped(self) -> Lumped:
        assert self.model.lumped
        return self.model.lumped

    @cached_property
    def cell(self) -> DetailedCell:
        return self.lumped.cell(background=self.background)

    def level(
        self,
        with_synapses: Callable[[Cable], Cable],
        shortcuts: Shortcuts,
        full: DetailedCell | None,
        stands_for: NeuronBackEnd | None = None,
    ) -> Level:
        """Any background falls on it as it does on the `full` cell."""
        cable = with_synapses(self.cell.cable(self.lumped.sites))
        neuron = self.cell.simulated(cable, True, full.patches(self.lumped.channels.owners) if full else None)
        more = replace(shortcuts, max_simulated=_MORE_SIMULATED * shortcuts.max_simulated)
        level = self.cell.level(neuron, more, stands_for)
        level.beyond_its_range = self.model.beyond_its_range
        return level

    def close(self) -> None:
        if "cell" in vars(self):
            self.cell.pool.close()
