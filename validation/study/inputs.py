"""Where the two cues of the estimation task arrive on a cell."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import Site
from reduced_model.compartments.roles import Roles, assign_roles
from reduction.placed import PlacedCell


class Inputs(NamedTuple):
    morphology: Morphology
    sites: Sequence[Site]
    roles: Roles

    @classmethod
    def of(cls, placed: PlacedCell) -> Self:
        roles = assign_roles(placed.roles, placed.circuit, with_prior=False)
        return cls(placed.cell.load(), placed.placement.sites, roles)
