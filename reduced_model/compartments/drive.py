"""Constant conductances at the sites, and the steady state that they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import FloatArray, as_numbers
from dendrobayes_support.errors import DendrobayesError


@dataclass(frozen=True)
class Drive:
    """Synaptic conductances. The last axis runs over sites."""

    excitatory_nS: FloatArray
    inhibitory_nS: FloatArray

    @classmethod
    def checked(cls, excitatory_nS: ArrayLike, inhibitory_nS: ArrayLike, sites: int) -> "Drive":
        """A drive from users' numbers."""
        given = [as_numbers(excitatory_nS, "excitatory_nS"), as_numbers(inhibitory_nS, "inhibitory_nS")]
        try:
            shape = np.broadcast_shapes(*(each.shape for each in given), (sites,))
        except ValueError:
            shape = ()
        if shape[-1:] != (sites,):
            raise DendrobayesError(
                f"Conductances need one number for each of {sites} sites: the shape [..., {sites}]. "
                f"They have {list(given[0].shape)} and {list(given[1].shape)}."
            )
        pair = np.array([np.broadcast_to(each, shape) for each in given])
        if (pair < 0).any():
            raise DendrobayesError(f"Conductances must be finite and not negative, for {sites} sites.")
        return cls(*pair)

    @classmethod
    def join(cls, drives: Sequence["Drive"], axis: int = 0) -> "Drive":
        """Stack drives along a new axis."""
        return cls(
            np.stack([drive.excitatory_nS for drive in drives], axis),
            np.stack([drive.inhibitory_nS for drive in drives], axis),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without the site axis."""
        return self.excitatory_nS.shape[:-1]

    def __getitem__(self, index: Any) -> "Drive":
        return Drive(self.excitatory_nS[index], self.inhibitory_nS[index])

    def __add__(self, other: "Drive") -> "Drive":
        return Drive(self.excitatory_nS + other.excitatory_nS, self.inhibitory_nS + other.inhibitory_nS)

    def times(self, factor: float | FloatArray) -> "Drive":
        return Drive(self.excitatory_nS * factor, self.inhibitory_nS * factor)

    def flat(self) -> "Drive":
        """One row per trial."""
        sites = self.excitatory_nS.shape[-1]
        return Drive(self.excitatory_nS.reshape(-1, sites), self.inhibitory_nS.reshape(-1, sites))

    def arrays(self) -> tuple[FloatArray, FloatArray]:
        """Both conductances in the one memory layout that the kernels are compiled for."""
        return np.require(self.excitatory_nS, float, ["C", "W"]), np.require(self.inhibitory_nS, float, ["C", "W"])


@dataclass(frozen=True)
class Posterior:
    """The Gaussian over somatic potential that a neuron's conductances stand for.

    Both fields are NaN for a trial in which the cell spiked: there is no steady state to report.
    """

    mean_mV: FloatArray
    conductance_nS: FloatArray

    @property
    def spiked(self) -> Any:
        return np.isnan(self.mean_mV)

    def variance_mV2(self, exploration_nS_mV2: float) -> FloatArray:
        return exploration_nS_mV2 / self.conductance_nS

    def divergence_nats(self, reference: "Posterior", exploration_nS_mV2: float) -> FloatArray:
        """KL(self ‖ reference)."""
        ratio = reference.conductance_nS / self.conductance_nS
        shift = (self.mean_mV - reference.mean_mV) ** 2 / reference.variance_mV2(exploration_nS_mV2)
        return (ratio - 1 - np.log(ratio) + shift) / 2


class Sensitivity(NamedTuple):
    """A steady state's somatic potential, and how it moves with each conductance. NaN without a stable state."""

    mean_mV: FloatArray  # [trial]
    mV_per_nS: FloatArray  # [trial, E/I, site]

    @classmethod
    def of(cls, found: FloatArray, slopes: FloatArray) -> "Sensitivity":
        """From what the loops of `steady_states` give."""
        mean_mV, conductance_nS = found
        return cls(mean_mV, slopes[:, :2] / conductance_nS[:, None, None])
