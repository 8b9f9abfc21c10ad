"""Two priors that know a cell's channels, in place of the paper's frozen leak.

Both come from the synapse-free cell's settled currents. Nothing is fitted to a response to synapses.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.drive import Posterior
from reduced_model.compartments.nonlinear import NonlinearTree

_KNOTS_APART = 10  # points of the folded curve
_CRAMPED_MV = 5.0  # A curve that ends this close to rest keeps every point, so that none of its range is lost.
_LONGEST_STEP_MV = 3.0


def tangent(circuit: Circuit, voltage_mV: FloatArray, outward_pA: FloatArray) -> Circuit:
    """Each compartment's leak becomes the slope of its settled current [compartment, voltage] at rest."""
    rest = circuit.rest_mV
    slopes = np.gradient(outward_pA, voltage_mV, axis=1)
    slope_nS = np.array([np.interp(own, voltage_mV, row) for own, row in zip(rest, slopes, strict=True)])
    resting_pA = circuit.leak_nS * (rest - circuit.leak_reversal_mV)
    reversal = rest - np.divide(resting_pA, slope_nS, out=np.zeros(len(rest)), where=slope_nS != 0)
    return replace(circuit, leak_nS=slope_nS, leak_reversal_mV=reversal)


@dataclass(frozen=True)
class ChannelPrior:
    """I(u), the settled current that holds the soma at u, as the prior: −λ log p(u) = ∫ I(u) du.

    The soma gets the extra current X(u) = I(u) − g_rest (u − rest), and the dendrites stay linear. Where the frozen
    cell has the posterior (Ē, ḡ), the mode then solves ḡ (u − Ē) + X(u) = 0, and its curvature is ḡ + X'(u).
    """

    rest_mV: float
    frozen_nS: float
    extra_pA: CubicSpline  # NaN beyond the potentials at which a branch would jump to another state

    @classmethod
    def of(cls, circuit: Circuit, voltage_mV: FloatArray, outward_pA: FloatArray) -> Self | None:
        """None if the currents around rest are unknown."""
        folded = NonlinearTree.build(replace(circuit, contacts=Contacts.points([])), voltage_mV, outward_pA)
        rest_mV = float(circuit.rest_mV[0])
        frozen_nS = circuit.input_conductance_nS
        near_rest = np.abs(folded.grid_mV - rest_mV) < _CRAMPED_MV
        apart = _KNOTS_APART if np.isfinite(folded.curves_pA[0, near_rest]).all() else 1
        u = folded.grid_mV[::apart]
        current = folded.curves_pA[0, ::apart]
        gaps = u[~np.isfinite(current)]
        known = (u > gaps[gaps <= rest_mV].max(initial=-np.inf)) & (u < gaps[gaps > rest_mV].min(initial=np.inf))
        if known.sum() < 4 or not u[known][0] < rest_mV < u[known][-1]:
            return None
        extra = current - frozen_nS * (u - rest_mV)
        return cls(rest_mV, frozen_nS, CubicSpline(u[known], extra[known], extrapolate=False))

    @property
    def resting_nS(self) -> float:
        return self.frozen_nS + float(self.extra_pA(self.rest_mV, 1))

    def current_pA(self, u_mV: FloatArray) -> FloatArray:
        return self.frozen_nS * (u_mV - self.rest_mV) + self.extra_pA(u_mV)

    def posterior(self, frozen: Posterior) -> Posterior:
        """The mode next to rest and its curvature. NaN where there is none, which predicts a spike."""
        u = np.full(np.shape(frozen.mean_mV), self.rest_mV)
        for _ in range(60):
            slope = frozen.conductance_nS + self.extra_pA(u, 1)
            slope = np.where(slope > 0, slope, np.nan)
            step = (frozen.conductance_nS * (frozen.mean_mV - u) - self.extra_pA(u)) / slope
            u = u + np.clip(step, -_LONGEST_STEP_MV, _LONGEST_STEP_MV)
            if not (np.abs(step) > 1e-7).any():
                break
        found = np.abs(step) <= 1e-7
        return Posterior(np.where(found, u, np.nan), np.where(found, slope, np.nan))
