"""A reduced model with channels, as a cell that NEURON can run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from morphologies.cell import DetailedCell
from morphologies.membranes.blueprint import Background, Blueprint, Synapses
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.sites import Site
from morphologies.simulator.setup import Setup
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from morphologies.sources.replica import Replica
from reduced_model.compartments.scales import Reversals
from reduction.active.channels import Channels


@dataclass(frozen=True)
class Lumped:
    name: str
    parent: Sequence[int]  # -1 for the soma
    coupling_nS: Sequence[float]
    site_compartments: Sequence[int]
    channels: Channels
    mod_files: tuple[ModFile, ...]
    reversals: Reversals
    spike_threshold_mV: float | None = None  # if the user has set one

    @cached_property
    def blueprint(self) -> Blueprint:
        return self.channels.blueprint(list(self.parent), list(self.coupling_nS), self.mod_files)

    @property
    def sites(self) -> list[Site]:
        return [Site(k, 0.5) for k in self.site_compartments]

    @property
    def trunk(self) -> Site | None:
        return None if self.channels.trunk is None else Site(self.channels.trunk, 0.5)

    def cell(self, cores: int | None = None, background: Background | None = None) -> DetailedCell:
        replica = Replica(self.blueprint, None)
        options = CellOptions(**vars(self.reversals), spike_threshold_mV=self.spike_threshold_mV)
        return DetailedCell(Origin(f"the reduction of {self.name}", None, options, replica=replica), cores, background)

    def resting_states(self) -> list[dict[str, float]]:
        """Of each compartment, and then of each point process."""
        with self.cell(cores=1) as cell, cell.pool.session(cell.uncut) as session:
            return session.resting_states()


def side_by_side(variants: Sequence[Lumped], synapses: Synapses) -> Setup:
    """For one process to run them all in the same steps. Each has a rest of its own."""
    first, *others = variants
    synapses = replace(synapses, rest_mV=math.nan, has_clamp=True)
    return Setup(first.blueprint, synapses, electrode=first.trunk, beside=tuple(each.blueprint for each in others))
