"""Poisson spike trains through AMPA and GABA-A synapses, in place of constant conductances."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from reduced_model.compartments.level import Drive, Level, Posterior, Schedule, spiking_trials

SETTLE_MS = 50.0
DT_MS = 0.1


class Receptor(NamedTuple):
    rise_ms: float
    decay_ms: float

    def train(self, mean_nS: FloatArray, peak_nS: float, dt_ms: float, rng: np.random.Generator) -> FloatArray:
        """Conductance [step, site] from Poisson events, at the rate that gives this mean."""
        rise, decay = self
        peak_ms = rise * decay / (decay - rise) * np.log(decay / rise)
        event_nS_ms = peak_nS * (decay - rise) / (np.exp(-peak_ms / decay) - np.exp(-peak_ms / rise))
        conductance = rng.poisson(mean_nS * dt_ms / event_nS_ms) * event_nS_ms / dt_ms
        for tau_ms in self:
            # y[n] − keep·y[n−1] = (1 − keep)·x[n]; scipy.signal would do the same, after half a second of imports.
            keep = np.exp(-dt_ms / tau_ms)
            conductance = solve_banded(
                (1, 0), np.outer([1, -keep], np.ones(len(conductance))), (1 - keep) * conductance
            )
        return conductance


AMPA = Receptor(0.2, 2.0)
GABA_A = Receptor(0.5, 8.0)


@dataclass(frozen=True)
class ShotNoise:
    """Any level, driven by synaptic events of one size whose mean is the requested conductance."""

    level: Level
    event_nS: float
    window_ms: float
    rng: np.random.Generator

    @property
    def can_spike(self) -> bool:
        return self.level.can_spike

    def steady(self, drive: Drive) -> Posterior:
        """The mean potential over one window, with the input conductance under the mean drive."""
        flat = drive.flat()
        mean_mV = np.empty(flat.shape)
        for trial in track(range(len(mean_mV)), "Poisson trials"):
            schedule = Schedule.of(flat[trial, None, None], SETTLE_MS + self.window_ms, DT_MS)
            soma_mV = self.trace(schedule)[0]
            spiked = spiking_trials(self, soma_mV)
            mean_mV[trial] = np.nan if spiked else soma_mV[schedule.time_ms > SETTLE_MS].mean()
        conductance = np.where(np.isnan(mean_mV), np.nan, self.level.steady(flat).conductance_nS)
        return Posterior(mean_mV.reshape(drive.shape), conductance.reshape(drive.shape))

    def trace(self, schedule: Schedule) -> FloatArray:
        epoch = np.repeat(np.arange(len(schedule.steps)), schedule.steps)
        traces = []
        for trial in range(schedule.drive.shape[0]):
            mean = schedule.drive[trial, epoch]
            events = Drive(
                AMPA.train(mean.excitatory_nS, self.event_nS, schedule.dt_ms, self.rng),
                GABA_A.train(mean.inhibitory_nS, self.event_nS, schedule.dt_ms, self.rng),
            )
            noise = schedule.noise and replace(schedule.noise, seed=int(self.rng.integers(2**62)))
            injected = schedule.injected_pA[trial, epoch]
            one = Schedule.of(events[None], schedule.dt_ms, schedule.dt_ms, injected_pA=injected, noise=noise)
            traces.append(self.level.trace(one)[0])
        return np.array(traces)
