"""The levels that need no simulator, and the current-based control."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dendrobayes_support import stopping
from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import ConsistencyError
from reduced_model.compartments import kernels
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.level import Level
from reduced_model.compartments.pieces import MOST_VALUES, pieces
from reduced_model.compartments.recording import Places, Recorder, Recording
from reduced_model.compartments.rehearsal import Rehearsal, Wanted, on_the_frozen, rehearsal
from reduced_model.compartments.schedule import BLOCK_STEPS, Schedule


@dataclass(frozen=True)
class Compartmental(Level):
    """The full dynamics of a circuit."""

    circuit: Circuit
    records_sites = True

    @cached_property
    def _pruned(self) -> Circuit:
        return self.circuit.pruned()

    def solve(self, drive: Drive) -> FloatArray:
        """Potential and conductance [2, trial] for a flat drive; NaN where NMDA left no stable solution."""
        return self._pruned.settled(drive)[0]

    def steady(self, drive: Drive) -> Posterior:
        found = self.solve(drive.flat())
        if np.isnan(found).any():
            raise ConsistencyError("The steady state with NMDA was not found. Lower nmda_ratio.")
        return Posterior(*found.reshape(2, *drive.shape))

    def _chunks(self, schedule: Schedule, recorded: IntArray) -> Iterator[tuple[Schedule, Iterator[FloatArray]]]:
        """Some trials at a time, each with its potentials [step, recorded node, trial] in pieces."""
        assert schedule.currents_at_mV is None, "a linear level's current-based twin is `CurrentBased`"
        circuit = self.circuit
        noise = schedule.noise
        intensity = noise.intensity(circuit.capacitance_pF) if noise else np.zeros(len(circuit))
        noise_pA = np.sqrt(intensity / schedule.dt_ms)
        rng = np.random.default_rng(noise.seed + schedule.first_trial if noise else 0)
        width = max(len(recorded), circuit.sites)

        def potentials_mV(chunk: Schedule) -> Iterator[FloatArray]:
            state_mV = np.tile(circuit.rest_mV, (chunk.count, 1))
            for piece in pieces(chunk, chunk.count * width):
                stopping.check()
                drive = piece.drive.arrays()
                nmda_nS = np.ascontiguousarray(piece.conductance_nS[2]) if len(piece.conductance_nS) > 2 else drive[0]
                inputs = *drive, nmda_nS, np.ascontiguousarray(piece.injected_pA), piece.steps, chunk.dt_ms
                yield kernels.integrate(
                    circuit.tree, circuit.capacitance_pF, state_mV, *inputs, noise_pA, rng, recorded
                )

        # Without noise, a trial need not fit into one piece to get the same numbers among any others.
        steps = schedule.total_steps if noise else min(schedule.total_steps, BLOCK_STEPS)
        for chunk in schedule.chunks(max(MOST_VALUES // (steps * width), 1)):
            yield chunk, potentials_mV(chunk)

    def trace(self, schedule: Schedule) -> FloatArray:
        soma_mV = np.full((schedule.count, schedule.total_steps + 1), self.circuit.rest_mV[0])
        for chunk, blocks in self._chunks(schedule, np.zeros(1, np.int64)):
            first = chunk.first_trial - schedule.first_trial
            soma_mV[first : first + chunk.count, 1:] = np.concatenate(list(blocks))[:, 0].T
        return soma_mV

    def record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        circuit = self.circuit
        places = Places(circuit.contacts.site, circuit.contacts.share, circuit.reversals)
        recorded = np.append(0, circuit.contacts.node)
        found = []
        for chunk, blocks in self._chunks(schedule, recorded):
            start_mV = np.tile(circuit.rest_mV[recorded, None], chunk.count)
            recorder = Recorder(chunk, places, start_mV, with_sites=with_sites)
            for block in blocks:
                recorder.add(block)
            found.append(recorder.recording())
        return Recording.joined(found)

    def rehearse(self, schedule: Schedule, wanted: Wanted | None = None) -> Rehearsal:
        circuit = self.circuit
        recorded = np.append(0, circuit.contacts.node)
        found = []
        for chunk, blocks in self._chunks(schedule, recorded):
            start_mV = np.tile(circuit.rest_mV[None, recorded, None], chunk.count)
            potentials_mV = np.concatenate([start_mV, *blocks])[schedule.steps[0] :]
            later = chunk.after_first_epoch()
            found.append(rehearsal(circuit, later, potentials_mV, wanted, on_the_frozen(circuit, later)))
        return Rehearsal.joined(found)


def theory(circuit: Circuit) -> Compartmental:
    """The posterior and its one equation, C du/dt = ḡ (Ē − u). It knows no voltage-gated synapse."""
    return Compartmental(replace(circuit.with_instant_dendrites(), nmda_ratio=0.0))


def posterior_over_time(circuit: Circuit, schedule: Schedule) -> Posterior:
    """[trial, time] from rest on, under the input of the step that led there. A current adds no precision."""
    at_rest = np.array([circuit.rest_mV[0], circuit.input_conductance_nS])
    found = [np.tile(at_rest[:, None, None], (1, schedule.count, 1))]
    for piece in pieces(schedule, schedule.count * circuit.sites):
        own = circuit.posterior(piece.drive)
        mean_mV = own.mean_mV + piece.injected_pA / own.conductance_nS
        found.append(np.repeat([mean_mV, own.conductance_nS], piece.steps, axis=2))
    return Posterior(*np.concatenate(found, axis=2))


@dataclass(frozen=True)
class CurrentBased(Level):
    """The control: synapses inject current, so responses add and the precision never changes."""

    circuit: Circuit
    efficacy: FloatArray  # by site: the share of its current at rest that reaches the soma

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
