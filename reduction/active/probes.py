"""Poisson input that takes a cell from silence to about ten spikes a second."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.level import Level
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.compartments.spikes import count_spikes

DT_MS = 0.025  # NEURON's usual step, and so the one at which the model will be used
# Over the resting conductance. On Hay's cells an event is about 1.5 nS.
_EVENT = 0.09
_INHIBITION = 0.7
_EXCITATION = np.geomspace(0.15, 4, 40)
# Far from the soma synapses saturate, and a somatic current has to help: over the resting conductance.
_HELP_MV = np.geomspace(2, 150, 24)
_SURVEY_MS = 800.0
_SURVEY_DT_MS = 0.05


@dataclass(frozen=True)
class Probes:
    """A ladder of inputs, with the rate that each gives."""

    rest_nS: float
    sites: int
    rate_per_s: FloatArray

    @classmethod
    def of(cls, circuit: Circuit, level: Level) -> Self:
        rungs = np.arange(len(_EXCITATION) + len(_HELP_MV))
        blind = cls(circuit.input_conductance_nS, circuit.sites, np.zeros(len(rungs)))
        soma_mV = level.trace(blind.schedule(rungs[:, None], _SURVEY_MS, 0, _SURVEY_DT_MS))
        # The first spikes come in a burst.
        late_mV = soma_mV[:, soma_mV.shape[1] // 4 :]
        rate_per_s = count_spikes(late_mV, level.threshold_mV) / (0.75e-3 * _SURVEY_MS)
        smooth = np.convolve(np.pad(rate_per_s, 2, "edge"), np.ones(5) / 5, "valid")
        return replace(blind, rate_per_s=np.maximum.accumulate(smooth))

    def rung(self, rate_per_s: float) -> int:
        """For a rate of 0, one well below the first spike. A cell that never gets there is given the most it does."""
        if rate_per_s == 0:
            return max(min(int(np.searchsorted(self.rate_per_s, 0, "right")), len(_EXCITATION)) - 5, 0)
        reached = min(rate_per_s, self.rate_per_s[-1]) or np.inf
        return min(int(np.searchsorted(self.rate_per_s, reached)), len(self.rate_per_s) - 1)

    def schedule(self, rungs: IntArray, epoch_ms: float, seed: int, dt_ms: float = DT_MS) -> Schedule:
        """From rungs [trial, epoch]."""
        each_nS = np.ones((*rungs.shape, self.sites)) * self.rest_nS / self.sites
        drive = Drive(each_nS * _EXCITATION[np.minimum(rungs, len(_EXCITATION) - 1), None], each_nS * _INHIBITION)
        injected_pA = np.append(0 * _EXCITATION, _HELP_MV)[rungs] * self.rest_nS
        poisson = Poisson(_EVENT * self.rest_nS, seed)
        return replace(Schedule.of(drive, epoch_ms, dt_ms, injected_pA=injected_pA), poisson=poisson)
