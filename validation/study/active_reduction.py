"""The reduced-active level of a study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from morphologies.cell import DetailedCell
from morphologies.levels.cable import Cable
from morphologies.levels.compiled import Compiled
from morphologies.levels.confirmed import Confirmed
from morphologies.levels.simulated import Simulated
from morphologies.levels.solved import Solved
from morphologies.membranes.blueprint import Background
from reduction.active.lumped import Lumped
from reduction.model import Description
from validation.study.options import LevelOptions

# Its trials are cheaper, so it may simulate this many times more of those that are near spiking.
_MORE_SIMULATED = 20


@dataclass
class ActiveReduction:
    """A reduction with channels, which is fitted only when a level needs it."""

    fit: Callable[[], Description]
    background: Background | None

    @cached_property
    def model(self) -> Description:
        return self.fit()

    @cached_property
    def lumped(self) -> Lumped:
        assert self.model.lumped
        return self.model.lumped

    @cached_property
    def cell(self) -> DetailedCell:
        return self.lumped.cell(background=self.background)

    def simulated(self, with_synapses: Callable[[Cable], Cable], full: DetailedCell | None) -> Simulated:
        """Any background falls on it as it does on the `full` cell."""
        cable = with_synapses(self.cell.cable(self.lumped.sites))
        return self.cell.simulated(cable, True, full.patches(self.lumped.channels.owners) if full else None)

    def level(self, own: Simulated, full: Simulated | None, options: LevelOptions) -> Confirmed:
        solved = Solved(
            Compiled(own, options.seed), self.cell.tabulate, options.seed, _MORE_SIMULATED * options.max_simulated
        )
        return Confirmed(own if options.engine == "neuron" else solved, full, options.seed)

    def close(self) -> None:
        if "cell" in vars(self):
            self.cell.pool.close()
