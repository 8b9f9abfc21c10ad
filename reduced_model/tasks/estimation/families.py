"""The neurons that timed trials compare, each as a few numbers that a search can change."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.estimation.protocol import Setting, TimedParameters
from reduced_model.tasks.shared.constraints import Constraints

DEGREE = 3
# The first guesses: a spike's conductance, over the resting one; and how far apart the detectors' reversal potentials
# lie, over what would be right for a soma that is read at rest.
_TOTALS = (0.004, 0.02, 0.1, 0.5, 2.5, 12.0)
_SPREADS = (1.0, 2.0, 5.0)
_BIAS_MV = 20.0  # A bias of 1 would move the frozen soma by this much.
_DELAY_MS = 2.0
_MOST_DELAY_MS = 50.0
READINGS = ([0.0, 0.0], [0.5, 0.9])  # first guesses: soon and briefly, or later and over most of the trial
_LARGEST_LOG = 9.0


class Family(Protocol):
    def setting(self, numbers: FloatArray) -> Setting: ...


@dataclass(frozen=True)
class Spontaneous:
    """How a cell fires without cues."""

    bias_pA: float
    between_spikes_mV: float
    is_held: bool  # whether the bias has to stay as it is

    def biased_pA(self, number: float, rest_nS: float) -> float:
        return self.bias_pA + (0.0 if self.is_held else number * _BIAS_MV * rest_nS)


@dataclass(frozen=True)
class Synaptic:
    """The logarithm of a weight is a cubic in its detector's preference, one for excitation and one for inhibition.

    A cue's sites share its weights evenly. One more number sets the cues' balance. The last is the steady current of a
    firing cell, or else the last two say when the potential is read, and over what share of the trial it is averaged.
    """

    p: TimedParameters
    window_ms: float
    circuit: Circuit
    wired: BoolArray
    constraints: Constraints
    firing: Spontaneous | None
    has_current_synapses: bool = False

    @cached_property
    def _basis(self) -> FloatArray:
        """[input, term], orthonormal over the spikes that the task draws. It levels off towards the rare detectors."""
        preferences = np.concatenate([self.p.preferences, [0], self.p.preferences])
        powers = np.vander(np.tanh(preferences / 3), DEGREE + 1, increasing=True)
        share = self.p.mean_rates * (self.p.group < 2)
        triangle = np.linalg.qr(powers * np.sqrt(share / share.sum())[:, None], mode="r")
        return powers @ np.linalg.pinv(triangle * np.sign(np.diag(triangle))[:, None], 1e-6)

    @property
    def _inhibitory_terms(self) -> int:
        return {"none": 0, "untuned": 1}.get(self.constraints.inhibition, DEGREE + 1)

    def starts(self, last: Sequence[float]) -> list[FloatArray]:
        """First guesses of the weights, with these last numbers."""
        circuit = self.circuit
        centre_mV = self.firing.between_spikes_mV if self.firing else circuit.rest_mV[0]
        preferences = np.concatenate([self.p.preferences, [0], self.p.preferences])
        root = np.sqrt(self.p.mean_rates * (self.p.group < 2))
        found = []
        for total, spread in product(_TOTALS, _SPREADS):
            reversal_mV = centre_mV + spread * self.p.stimulus_sd_mV * preferences
            inside_mV = np.clip(reversal_mV, circuit.inhibitory_mV + 1, circuit.excitatory_mV - 1)
            logs = np.log(circuit.towards(inside_mV, total).arrays())
            excitation, inhibition = np.linalg.lstsq(self._basis * root[:, None], (logs * root).T)[0].T
            found.append(np.concatenate([excitation, inhibition[: self._inhibitory_terms], [0], last]))
        return found

    def _weights_nS_s(self, numbers: FloatArray) -> FloatArray:
        terms = self._inhibitory_terms
        excitation, inhibition, (balance, *_) = np.split(numbers, [DEGREE + 1, DEGREE + 1 + terms])
        logs = np.array([self._basis @ excitation, self._basis[:, :terms] @ inhibition])
        logs += balance * np.choose(self.p.group, [1, -1, 0])
        rest_nS = self.circuit.input_conductance_nS
        shares = self.wired / np.maximum(self.wired.sum(0), 1)
        weights = rest_nS * np.exp(np.minimum(logs, _LARGEST_LOG))[:, None] * shares
        if self.constraints.inhibition in ("soma", "none"):
            weights[1, -1] = weights[1].sum(0) * bool(terms)
            weights[1, :-1] = 0
        if self.constraints.max_load and not self.has_current_synapses:
            weights /= max((weights @ self.p.mean_rates).sum() / (self.constraints.max_load * rest_nS), 1)
        return weights[None]

    def setting(self, numbers: FloatArray) -> Setting:
        weights = self._weights_nS_s(numbers)
        if not self.firing:
            delay_ms = min(_DELAY_MS * np.exp(3 * numbers[-2]), _MOST_DELAY_MS)
            searched_ms = (self.window_ms + delay_ms) * np.clip(numbers[-1], 0, 1)
            averaging_ms = searched_ms if self.p.averaging_ms is None else self.p.averaging_ms
            return Setting(weights, delay_ms=delay_ms, averaging_ms=averaging_ms)
        bias_pA = self.firing.biased_pA(numbers[-1], self.circuit.input_conductance_nS)
        return Setting(
            weights, bias_pA, currents_at_mV=self.firing.between_spikes_mV if self.has_current_synapses else None
        )


@dataclass(frozen=True)
class Injected:
    """The ideal estimate enters the soma as a current. The numbers are its gain's logarithm, and the bias."""

    p: PopulationParameters
    circuit: Circuit
    firing: Spontaneous

    def starts(self) -> list[FloatArray]:
        return [np.array([np.log(gain), bias]) for gain, bias in product((0.1, 0.4, 1.2), (0.0, 0.5, 1.0, 2.0, 4.0))]

    def setting(self, numbers: FloatArray) -> Setting:
        rest_nS = self.circuit.input_conductance_nS
        gain = np.exp(min(numbers[0], _LARGEST_LOG)) * _BIAS_MV * rest_nS / self.p.stimulus_sd_mV
        weights = np.zeros((1, 2, self.circuit.sites, len(self.p.group)))
        return Setting(weights, self.firing.biased_pA(numbers[1], rest_nS), ideal_pA_mV=gain)
