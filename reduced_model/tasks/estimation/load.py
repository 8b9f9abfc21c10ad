"""What an estimate costs in conductance, and how much of it a cell can show its soma."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.learning.plasticity import drive_from

# The soma's conductance follows a precision while it is within this factor of it.
FOLLOWING = 1.25
_SAMPLED_TRIALS = 4000
_SATURATING_NS = 1e9
_LOADS = np.geomspace(1e-2, 1e6, 321)
_SCALES = np.geomspace(0.5, 1e3, 265)


@dataclass(frozen=True)
class Load:
    """The mean synaptic conductance, as multiples of the frozen cell's resting conductance."""

    at_synapses: float
    at_soma: float  # what it adds to the frozen cell's input conductance

    @classmethod
    def of(cls, circuit: Circuit, weights: FloatArray, mean_rates: FloatArray, rates: FloatArray) -> Self:
        """The first is exact. The share of it that reaches the soma is measured on the first of these trials."""
        rest_nS = circuit.input_conductance_nS
        at_synapses = float((weights @ mean_rates).sum()) / rest_nS
        drive = drive_from(weights, rates[:_SAMPLED_TRIALS])[:, 0]
        added_nS = (circuit.posterior(drive).conductance_nS - rest_nS).sum()
        synaptic_nS = (drive.excitatory_nS + drive.inhibitory_nS).sum()
        return cls(at_synapses, at_synapses * float(added_nS / synaptic_nS) if synaptic_nS else np.nan)

    def words(self) -> str:
        return f"a load of {multiple(self.at_synapses)} at the synapses and {multiple(self.at_soma)} at the soma"


def multiple(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def inhibitory_share(weights: FloatArray, mean_rates: FloatArray) -> float:
    excitatory, inhibitory = (weights[0] @ mean_rates).sum(1)
    return float(inhibitory / (excitatory + inhibitory))


@dataclass(frozen=True)
class Saturation:
    """Conductances at the soma, over the resting one. The first and the last belong to the cell, whatever the task."""

    most_over_rest: float  # however strong the synapses are
    ideal_over_rest: float  # which the ideal observer's precision exceeds in one trial of twenty
    followed_over_rest: float  # up to which it can follow that precision

    @classmethod
    def of(cls, circuit: Circuit, sites: list[int], ideal_over_prior: FloatArray) -> Self:
        """`sites` are those of the cues."""
        saturated = circuit.posterior(circuit.towards(circuit.rest_mV[0], np.full(circuit.sites, _SATURATING_NS)))
        return cls(
            most_over_rest=float(saturated.conductance_nS) / circuit.input_conductance_nS,
            ideal_over_rest=float(np.percentile(ideal_over_prior, 95)),
            followed_over_rest=followed_range(circuit, sites),
        )

    @property
    def falls_short(self) -> bool:
        return self.followed_over_rest < self.ideal_over_rest

    def words(self) -> str:
        return (
            f"Whatever the task, the frozen cell's conductance can follow a precision, to within a factor of "
            f"{FOLLOWING:g}, up to {multiple(self.followed_over_rest)} times the prior's. One trial in twenty of this "
            f"task has more than {multiple(self.ideal_over_rest)} times."
        )


def followed_range(circuit: Circuit, sites: list[int]) -> float:
    """The largest rise in precision that the soma's conductance follows all the way from rest.

    Evidence that raises the precision from 1 to x opens c · (x − 1) resting conductances, shared evenly by the sites.
    The scale c is the one that follows farthest.
    """
    rest_nS = circuit.input_conductance_nS
    shares = np.isin(np.arange(circuit.sites), sites) / len(sites)
    drive = circuit.towards(circuit.rest_mV[0], rest_nS * _LOADS[:, None] * shares)
    soma = circuit.posterior(drive).conductance_nS / rest_nS
    wanted = 1 + _LOADS / _SCALES[:, None]
    is_near = np.abs(np.log(soma / wanted)) <= np.log(FOLLOWING)
    return float(wanted[np.logical_and.accumulate(is_near, axis=1)].max(initial=1))
