"""The three searches for a firing cell: with conductances, with currents, and with the ideal estimate injected."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.bench.timed_fitting import Fitter, Starts
from reduced_model.bench.timed_neurons import Family, Injected, Synaptic
from reduced_model.bench.timed_trials import Setting
from reduced_model.compartments.level import Level

T = TypeVar("T")


class Three(NamedTuple, Generic[T]):
    conductances: T
    currents: T
    ideal: T


@dataclass(frozen=True)
class FiringSearch:
    """A population is searched as one cell first, since that tries more stimuli for the same work."""

    fitter: Fitter
    level: Level
    synaptic: Synaptic
    injected: Injected

    @property
    def _families(self) -> Three[Family]:
        return Three(self.synaptic, replace(self.synaptic, has_current_synapses=True), self.injected)

    @property
    def _fitters(self) -> list[Fitter]:
        own = self.fitter
        alone = replace(own, protocol=replace(own.protocol, population=1))
        together = replace(own, trials=round(own.trials / np.sqrt(own.protocol.population)))
        return [alone, together] if own.protocol.population > 1 else [alone]

    def _places(self, bias: float, earlier: FloatArray | None) -> list[Starts]:
        """A much larger bias can suit a cell better, and small steps do not lead there."""
        usual = self.synaptic.starts([0.0])
        if earlier is not None:
            return [usual, [earlier]]
        return [usual] if self.injected.firing.is_held else [usual, self.synaptic.starts([bias])]

    def _places_of_the_ceiling(self, earlier: FloatArray | None) -> list[Starts]:
        every = self.injected.starts()
        if earlier is None:
            return [every]
        return [[each for each in every if not each[-1]], [earlier, *(each for each in every if each[-1])]]

    def runs(self) -> int:
        """At most how many trials of single cells it takes."""
        places = self._places(0.0, None)
        of_the_ceiling = self._places_of_the_ceiling(np.zeros(2))
        return sum(each.runs(of_the_ceiling) + 2 * each.runs(places) for each in self._fitters)

    def _searched(self, fitter: Fitter, earlier: Three[FloatArray] | None) -> Three[FloatArray]:
        families = self._families
        searched = partial(fitter.searched, self.level, 0.0)
        ideal = searched(families.ideal, self._places_of_the_ceiling(earlier.ideal if earlier else None))
        own = searched(families.conductances, self._places(ideal[-1], earlier.conductances if earlier else None))
        # Weak conductances act as currents. So the control may start where the cell ended, and has no worse luck.
        places = [[*each, own] for each in self._places(ideal[-1], earlier.currents if earlier else None)]
        return Three(own, searched(families.currents, places), ideal)

    def settings(self) -> Three[Setting]:
        found = None
        for fitter in self._fitters:
            found = self._searched(fitter, found)
        assert found
        return Three(*(family.setting(numbers) for family, numbers in zip(self._families, found, strict=True)))
