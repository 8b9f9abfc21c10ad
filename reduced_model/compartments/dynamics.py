"""The levels that need no simulator, and the current-based control."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError
from reduced_model.compartments import events, kernels
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.level import Drive, Posterior, Schedule

_SPELT_OUT_VALUES = 1_000_000


@dataclass(frozen=True)
class Compartmental:
    """The full dynamics of a circuit."""

    circuit: Circuit
    can_spike = False

    @cached_property
    def _pruned(self) -> Circuit:
        return self.circuit.pruned()

    def solve(self, drive: Drive) -> FloatArray:
        """Potential and conductance [2, trial] for a flat drive; NaN where NMDA left no stable solution."""
        circuit = self._pruned
        if circuit.nmda_ratio == 0:
            return kernels.posterior(circuit.tree, *drive.arrays())
        return kernels.newton(circuit.tree, np.empty((0, 0)), 0.0, 1.0, circuit.rest_mV, *drive.arrays())

    def steady(self, drive: Drive) -> Posterior:
        found = self.solve(drive.flat())
        if np.isnan(found).any():
            raise ConsistencyError("The steady state with NMDA was not found. Lower nmda_ratio.")
        return Posterior(*found.reshape(2, *drive.shape))

    def trace(self, schedule: Schedule) -> FloatArray:
        assert schedule.currents_at_mV is None, "a linear level's current-based twin is `CurrentBased`"
        if schedule.spikes or (schedule.events and schedule.events.at_sites):
            size = max(_SPELT_OUT_VALUES // (int(schedule.steps.sum()) * self.circuit.sites), 1)
            return np.vstack([self.trace(events.spelt_out(chunk)) for chunk in schedule.chunks(size)])
        return self._integrate(schedule, np.empty((0, 0, 0)))

    def trace_with_sites(self, schedule: Schedule) -> tuple[FloatArray, FloatArray]:
        """For a schedule without events."""
        site_mV = np.zeros((schedule.drive.shape[0], len(schedule.time_ms), self.circuit.sites))
        return self._integrate(schedule, site_mV), site_mV

    def _integrate(self, schedule: Schedule, site_mV: FloatArray) -> FloatArray:
        circuit = self.circuit
        noise = schedule.noise
        intensity = noise.intensity(circuit.capacitance_pF) if noise else np.zeros(len(circuit))
        return kernels.integrate(
            circuit.tree,
            circuit.capacitance_pF,
            circuit.rest_mV,
            *schedule.drive.arrays(),
            schedule.injected_pA,
            schedule.steps,
            schedule.dt_ms,
            np.sqrt(intensity / schedule.dt_ms),
            np.random.default_rng(noise.seed + schedule.first_trial if noise else 0),
            site_mV,
        )


def theory(circuit: Circuit) -> Compartmental:
    """The posterior and its one equation, C du/dt = ḡ (Ē − u). It knows no voltage-gated synapse."""
    return Compartmental(replace(circuit.with_instant_dendrites(), nmda_ratio=0.0))


@dataclass(frozen=True)
class CurrentBased:
    """The control: synapses inject current, so responses add and the precision never changes."""

    circuit: Circuit
    efficacy: FloatArray  # by site: the share of its current at rest that reaches the soma
    can_spike = False

    @classmethod
    def matched(cls, circuit: Circuit, cues: Drive) -> "CurrentBased":
        """The neuron that answers each of the cues [cue, site] alone exactly as `circuit` does."""
        needed_pA = (circuit.posterior(cues).mean_mV - circuit.rest_mV[0]) * circuit.input_conductance_nS
        raw_pA = cls(circuit, np.ones(circuit.sites))._site_currents_pA(cues)
        return cls(circuit, np.linalg.lstsq(raw_pA, needed_pA)[0])

    def _site_currents_pA(self, drive: Drive) -> FloatArray:
        circuit = self.circuit
        rest = self.circuit.rest_mV[0]
        return self.efficacy * (
            drive.excitatory_nS * (circuit.excitatory_mV - rest) + drive.inhibitory_nS * (circuit.inhibitory_mV - rest)
        )

    def steady(self, drive: Drive) -> Posterior:
        g = self.circuit.input_conductance_nS
        return Posterior(self.circuit.rest_mV[0] + self._site_currents_pA(drive).sum(-1) / g, np.full(drive.shape, g))

    def trace(self, schedule: Schedule) -> FloatArray:
        return current_driven(self.circuit, schedule, self.steady(schedule.drive).mean_mV)


def current_driven(circuit: Circuit, schedule: Schedule, settled_mV: FloatArray) -> FloatArray:
    """Traces under the currents that would hold the soma at `settled_mV` [trial, epoch], in place of the drive."""
    injected = schedule.injected_pA + (settled_mV - circuit.rest_mV[0]) * circuit.input_conductance_nS
    return theory(circuit).trace(replace(schedule, drive=schedule.drive.times(0), injected_pA=injected))
