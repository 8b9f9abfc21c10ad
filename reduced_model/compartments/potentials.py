"""Whether a living cell could have had the potentials of some trials."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import WARNING
from reduced_model.compartments.scales import EXCITATORY_MV, INHIBITORY_MV, Reversals, origin_mV

SOMA_MV = (-100.0, 60.0)
SITE_MV = (-150.0, 100.0)
# Any trial that is not sane gets a warning. More than this share of them decide no claim.
TOLERATED_SHARE = 0.01


class LivingRange(NamedTuple):
    lowest_mV: tuple[float, float]  # of the soma, and of a site
    highest_mV: tuple[float, float]

    @classmethod
    def of(cls, reversals: Reversals, rest_mV: float) -> Self:
        """It moves with a model that counts from rest, and widens with a reversal potential that was moved outwards.

        It never narrows, since the cell's own potassium and sodium still take it as far.
        """
        origin = float(origin_mV(rest_mV))
        down_mV = min(reversals.inhibitory_mV - INHIBITORY_MV, origin)
        up_mV = max(reversals.excitatory_mV - EXCITATORY_MV, origin)
        return cls((SOMA_MV[0] + down_mV, SITE_MV[0] + down_mV), (SOMA_MV[1] + up_mV, SITE_MV[1] + up_mV))

    def oversteps_mV(self, lowest_mV: FloatArray, highest_mV: FloatArray) -> FloatArray:
        """How far extremes [place, trial] lie beyond it, as [below or above, place, trial]. The soma comes first."""
        floor_mV, ceiling_mV = np.array(self)[:, np.arange(len(lowest_mV)).clip(max=1), None]
        return np.array([floor_mV - lowest_mV, highest_mV - ceiling_mV])


@dataclass(frozen=True)
class Potentials:
    """Over every time step of some trials."""

    trials: int
    lowest_soma_mV: float
    highest_soma_mV: float
    outside_share: float  # of the trials, in which the soma or a site leaves the `LivingRange`
    oscillating_share: float  # in which a potential swings from one time step to the next

    @classmethod
    def of_all(cls, sets: Iterable["Potentials | None"]) -> Self | None:
        """Of several sets of trials together. None stands for no trial."""
        if not (known := [each for each in sets if each]):
            return None
        trials, lowest_mV, highest_mV, *shares = np.array(list(map(astuple, known))).T
        outside, oscillating = np.average(shares, axis=1, weights=trials).tolist()
        return cls(int(trials.sum()), float(lowest_mV.min()), float(highest_mV.max()), outside, oscillating)

    @property
    def can_decide(self) -> bool:
        return max(self.outside_share, self.oscillating_share) <= TOLERATED_SHARE

    def _trials(self, share: float) -> str:
        return "its one trial" if self.trials == 1 else f"{round(share * self.trials):,} of {self.trials:,} trials"

    def _outside(self) -> str:
        if not np.isfinite([self.lowest_soma_mV, self.highest_soma_mV]).all():
            return "The soma's potential is not always a number."
        return f"Over all trials, its soma goes from {self.lowest_soma_mV:,.0f} to {self.highest_soma_mV:,.0f} mV."

    def warnings(self, who: str) -> list[str]:
        """`who` is the subject of a sentence, such as 'the active level'."""
        found = []
        if self.outside_share:
            found.append(
                f"{WARNING}{who} has potentials that no living cell has, at the soma or at a site, in "
                f"{self._trials(self.outside_share)}. {self._outside()}"
            )
        if self.oscillating_share:
            found.append(
                f"{WARNING}{who} has a numerical oscillation in {self._trials(self.oscillating_share)}: a potential "
                "jumps in one time step, and back in the next. Use a shorter time step, or weaker input or NMDA."
            )
        return found
