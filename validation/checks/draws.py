"""How far the efficiency moves with the choice of branches, which no interval over trials shows."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.progress import track
from dendrobayes_support.statistics import Estimate
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Placement, branches_to_draw
from morphologies.shape.subtrees import place_cues
from validation.checks.efficiency import QUICK, measure, parameters_for
from validation.study.options import ValidateOptions
from validation.study.study import Study

DRAWS = 6


@dataclass(frozen=True)
class SiteDraws:
    """Of point sites on the frozen cell, by formula and with a short search. The run's own draw comes first."""

    branches: int  # that pass the sites' distance
    draws: list[int]  # as --site-draw takes them
    efficiency: list[float]
    mean: float
    sd: float

    def around(self, own: Estimate) -> list[Estimate]:
        """What a result at the run's own sites would be at each draw, if it moved as the frozen cell's does."""
        shifts = np.subtract(self.efficiency, self.efficiency[0]).tolist()
        return [Estimate(own.value + each, own.low + each, own.high + each) for each in shifts]

    def flips(self, advantage: Estimate) -> bool:
        """Whether the cell wins at one draw and loses at another."""
        moved = self.around(advantage)
        return any(each.low > 0 for each in moved) and any(each.high < 0 for each in moved)


def site_draws(cell: DetailedCell, own: Placement, options: ValidateOptions) -> SiteDraws | None:
    """None if the sites were named, or if they leave no branch to choose."""
    morphology = cell.load()
    branches = len(branches_to_draw(morphology, options, own))
    if branches <= sum(site.role != "prior" for site in own.sites):
        return None
    draws = list(dict.fromkeys([options.site_draw, *range(DRAWS)]))[:DRAWS]
    p = QUICK if options.quick else parameters_for(cell, QUICK)
    efficiency = []
    for draw in track(draws, "Other branches"):
        sites = place_cues(morphology, options.model_copy(update={"site_draw": draw})).sites
        opened = Study.at(cell, sites, options, only_steady_states=True)
        with opened, opened.for_inhibition(options.inhibition) as study:
            efficiency.append(measure(study, own.distance_um, p, "theory", options.constraints).efficiency.value)
    return SiteDraws(branches, draws, efficiency, float(np.mean(efficiency)), float(np.std(efficiency, ddof=1)))
