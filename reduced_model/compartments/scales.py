"""The potentials and sizes that suit a cell.

The paper's numbers and our defaults were chosen for a pyramidal cell. A cell like that keeps them as they are, so
that its results compare with the paper's. Any other gets them moved or scaled.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError

EXCITATORY_MV = 0.0
INHIBITORY_MV = -85.0
LEAK_MV = -70.0
USUAL_REST_MV = (-80.0, -30.0)
SPIKE_THRESHOLD_MV = -10.0
MAGNESIUM_PER_MV = 0.062
_LEAST_ROOM_MV = 2.0
# The resting conductance of hay1, and the factor by which a cell may differ from it and still be of its size.
_USUAL_NS = 17.0
_LIKE_IT = 3.0
# Hay's cells settle at least this far above rest under a step of current, and the paper's inputs do not make them fire.
ROOMY_MV = 15.0
FINE_STEPS = 40  # points a millivolt, at which the kinks of a tabulated mechanism are resolved


def origin_mV(rest_mV: ArrayLike) -> FloatArray:
    """Where a model's potentials are counted from. No cell rests above −30 mV, but many models count from rest."""
    rest = np.asarray(rest_mV, float)
    return np.where(rest > USUAL_REST_MV[1], rest - LEAK_MV, 0.0)


def unblocked(v_mV: float) -> float:
    """The share of NMDA channels free of magnesium at 1 mM (Jahr and Stevens 1990)."""
    return 1.0 / (1.0 + np.exp(-MAGNESIUM_PER_MV * v_mV) / 3.57)


def spike_threshold_mV(rest_mV: ArrayLike) -> FloatArray:
    """What the soma has to pass for a spike to be counted."""
    return SPIKE_THRESHOLD_MV + origin_mV(rest_mV)


def chosen_threshold_mV(given_mV: float | None, rest_mV: float) -> float:
    """The user's, or else the usual one."""
    if given_mV is None:
        return float(spike_threshold_mV(rest_mV))
    if given_mV < rest_mV + _LEAST_ROOM_MV:
        raise DendrobayesError(
            f"--spike-threshold has to lie at least {_LEAST_ROOM_MV:g} mV above rest, which is {rest_mV:.1f} mV, and "
            f"not at {given_mV:g} mV."
        )
    return given_mV


def size_factor(rest_nS: float) -> float:
    """What multiplies a current or a conductance that suits a layer-5 cell."""
    ratio = rest_nS / _USUAL_NS
    return 1.0 if 1 / _LIKE_IT <= ratio <= _LIKE_IT else float(f"{ratio:.2g}")


def depolarisation_factor(headroom_mV: float) -> float:
    """What multiplies a depolarisation that suits a layer-5 cell, for a cell with this much room below threshold."""
    return min(max(float(f"{headroom_mV / ROOMY_MV:.2g}"), 0.1), 1.0)


def stimulus_sd_mV(usual_mV: float, headroom_mV: float) -> float:
    """Threshold has to lie four standard deviations above rest, or spikes decide the score."""
    return min(max(float(f"{headroom_mV / 4:.2g}"), 0.05), usual_mV)


@dataclass(frozen=True)
class Reversals:
    """Of the synapses. The defaults are the paper's."""

    excitatory_mV: float = EXCITATORY_MV
    inhibitory_mV: float = INHIBITORY_MV

    @classmethod
    def suiting(cls, rest_mV: float) -> Self:
        """The paper's own for a usual rest, and else the paper's driving forces."""
        if USUAL_REST_MV[0] <= round(rest_mV, 3) <= USUAL_REST_MV[1]:
            return cls()
        shift_mV = rest_mV - LEAK_MV
        return cls(round(EXCITATORY_MV + shift_mV, 3), round(INHIBITORY_MV + shift_mV, 3))

    def overridden(self, excitatory_mV: float | None, inhibitory_mV: float | None, rest_mV: float) -> "Reversals":
        """With those that the user has set."""
        if excitatory_mV is None and inhibitory_mV is None:
            return self
        excitatory_mV = self.excitatory_mV if excitatory_mV is None else excitatory_mV
        inhibitory_mV = self.inhibitory_mV if inhibitory_mV is None else inhibitory_mV
        if excitatory_mV < max(inhibitory_mV, rest_mV) + 1:
            raise DendrobayesError(
                f"Excitation has to reverse at least 1 mV above inhibition ({inhibitory_mV:g} mV) and rest "
                f"({rest_mV:.1f} mV), and not at {excitatory_mV:g} mV. Change --excitatory-mV or --inhibitory-mV."
            )
        return Reversals(excitatory_mV, inhibitory_mV)

    def note(self, rest_mV: float) -> str | None:
        """For the reader of a result. None for the paper's, on a cell that they suit."""
        suiting = self.suiting(rest_mV)
        values = f"excitation reverses at {self.excitatory_mV:.4g} mV and inhibition at {self.inhibitory_mV:.4g} mV"
        rest = f"The cell rests at {round(rest_mV, 1) + 0:.1f} mV"
        if self != suiting:
            return f"{rest}, and as set, {values}."
        if self == Reversals():
            return None
        return (
            f"{rest}, so we moved the synapses' reversal potentials with it. "
            f"They keep the paper's driving forces, {EXCITATORY_MV - LEAK_MV:+g} and {INHIBITORY_MV - LEAK_MV:+g} mV "
            f"from rest. So {values}. --excitatory-mV and --inhibitory-mV set others."
        )
