"""Real spikes as a read-out, and their control: the same cell, driven by a current at its soma."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import NoMeaningError
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.scales import size_factor
from reduced_model.compartments.spikes import count_spikes, crossings
from reduced_model.tasks.shared.subject import EVENTS_DT_MS, Subject

DT_MS = 0.05
BIAS_RANGE_PA = (-3000.0, 5000.0)
_TABULATED_CURRENTS = 48
_SCANNED_CURRENTS = 65
SPIKING_CONTROL = "current-driven"
CURRENT_DRIVEN = (
    f"The {SPIKING_CONTROL} control is the same cell with a linear neuron's answer as a steady current at its soma. "
    "It has any background, but no shot noise from the cues. "
    f"Its spikes are drawn from trials at {_TABULATED_CURRENTS} currents."
)
# From traces [trial, time] to a number for each that rises with its firing.
Score = Callable[[FloatArray], FloatArray]


def count_and_phase(soma_mV: FloatArray, threshold_mV: float) -> FloatArray:
    """The count, plus the share of the trial that is left after the last spike. A count alone is too coarse."""
    trial, sample = crossings(soma_mV, threshold_mV)
    share_left = np.zeros(len(soma_mV))
    share_left[trial] = 1 - sample / (soma_mV.shape[1] - 1)  # Of a trial's spikes, the last one stays.
    return np.bincount(trial, minlength=len(soma_mV)) + share_left


@dataclass(frozen=True)
class Firing:
    """Trials of one length on a level that can spike. Each starts from rest."""

    subject: Subject
    window_ms: float
    trials: int  # that the run can afford, which sets how often the trials of a search are repeated
    rest_nS: float
    settling_ms: float = 0.0  # before the window

    @property
    def _searching(self) -> "Firing":
        """A search for a bias tries currents that no cell should get, and no result rests on those trials."""
        return replace(self, subject=self.subject.counted_in(None))

    def traces(self, drive: Drive, injected_pA: FloatArray, measure: Score) -> FloatArray:
        dt_ms = EVENTS_DT_MS if self.subject.poisson else DT_MS
        injected_pA = np.broadcast_to(injected_pA, drive.shape).ravel()
        chunks = self.subject.in_chunks(
            drive.flat(), self.settling_ms + self.window_ms, dt_ms, "Spiking trials", injected_pA
        )
        return np.concatenate([measure(chunk[:, round(self.settling_ms / dt_ms) :]) for chunk in chunks]).reshape(
            drive.shape
        )

    def scores(self, drive: Drive, injected_pA: FloatArray) -> FloatArray:
        return self.traces(drive, injected_pA, partial(count_spikes, threshold_mV=self.subject.level.threshold_mV))

    def _repeats(self, share: int) -> int:
        return min(max(self.trials // share, 1), 40) if self.subject.poisson else 1

    def bias_pA(self, drive: Drive, spikes: int) -> FloatArray:
        """For each row of the drive, the least steady current that gives so many spikes in half of the trials."""
        range_pA = np.array(BIAS_RANGE_PA) * size_factor(self.rest_nS)
        low, high = np.full((2, *drive.shape), range_pA[:, None])
        repeated = Drive.join([drive] * min(self._repeats(120), 16))
        for _ in range(13):
            middle = (low + high) / 2
            fires = (self._searching.scores(repeated, middle) >= spikes).mean(0) >= 0.5
            low = np.where(fires, low, middle)
            high = np.where(fires, middle, high)
        return high

    def mean_spikes(self, quiet: Drive, currents_pA: FloatArray) -> FloatArray:
        repeated = Drive.join([Drive.join([quiet[0]] * len(currents_pA))] * min(self._repeats(120), 4))
        return self._searching.scores(repeated, currents_pA).mean(0)

    def best_bias_pA(self, quiet: Drive, spikes: int) -> FloatArray:
        """By a scan, for a cell that falls silent under strong currents: the least with which it comes closest."""
        currents_pA = np.linspace(*BIAS_RANGE_PA, _SCANNED_CURRENTS) * size_factor(self.rest_nS)
        counts = self.mean_spikes(quiet, currents_pA)
        if not counts.any():
            raise NoMeaningError("No steady current makes this cell fire, so no answer can be read from its spikes.")
        return currents_pA[[np.minimum(counts, spikes).argmax()]]

    def between_spikes_mV(self, quiet: Drive, bias_pA: FloatArray) -> float:
        return float(self._searching.traces(quiet, bias_pA, lambda soma_mV: np.median(soma_mV, axis=1)).mean())

    def by_current(self, quiet: Drive, reach_pA: tuple[float, float], rng: np.random.Generator) -> Score:
        """From currents to scores: those of a trial that was simulated at the nearest of a few currents."""
        currents = np.linspace(*reach_pA, _TABULATED_CURRENTS)
        repeats = self._repeats(50)
        table = self.scores(Drive.join([Drive.join([quiet[0]] * repeats)] * len(currents)), currents[:, None])

        def look_up(injected_pA: FloatArray) -> FloatArray:
            nearest = np.rint(np.interp(injected_pA, currents, np.arange(len(currents)))).astype(int)
            return table[nearest, rng.integers(repeats, size=nearest.shape)]

        return look_up


def no_input(circuit: Circuit) -> Drive:
    return Drive(*np.zeros((2, 1, circuit.sites)))


def matched_gain(circuit: Circuit, drive: Drive, at_mV: float, linear_mV: FloatArray) -> float:
    """In pA/mV. It makes a linear neuron's answers as large as the synapses' currents at that potential."""
    found = circuit.posterior(drive)
    return float((found.conductance_nS * (found.mean_mV - at_mV)).std() / linear_mV.std())
