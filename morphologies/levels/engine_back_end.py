"""The back end of a full level that runs trials in the compiled engine. Nothing in it is audited."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np

from dendrobayes_support import budget, parallel
from dendrobayes_support.arrays import BoolArray, FloatArray
from morphologies.engine import rehearsing, settling, trials
from morphologies.engine.loop import Loop, Variants
from morphologies.engine.records import LANES
from morphologies.engine.stepping import SETTLED_MV, STILL_MV
from morphologies.levels.neuron_back_end import NeuronBackEnd
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.rehearsal import STORED_STATES, Rehearsal, Wanted
from reduced_model.compartments.schedule import Noise, Schedule

SAVING = 8  # A trial's step counts as this many times less work than in NEURON.
_STORED_BYTES = 150_000_000


def in_trials_of_neuron(count: int) -> float:
    """The work of so many trials."""
    return -(-count // LANES) * LANES / SAVING


class EngineBackEnd:
    """NEURON builds the cell and brings it to rest. `UnsupportedError` says that the engine cannot run it."""

    def __init__(self, neuron: NeuronBackEnd) -> None:
        self._neuron = neuron
        self._lock = threading.Lock()
        self._cells: dict[tuple[str | None, float | None], Variants] = {}
        self._stored: dict[object, FloatArray] = {}  # states, by what they are of, and the latest last

    def cell(self, noise: Noise | None = None, currents_at_mV: float | None = None) -> Variants:
        """Noise needs NEURON's second-order step, which has kernels of its own."""
        place = noise.place if noise else None
        with self._lock:
            if (key := (place, currents_at_mV)) not in self._cells:
                snapshot = self._neuron.snapshot(place == "membrane")
                if currents_at_mV is not None:
                    snapshot = trials.with_current_synapses(snapshot, currents_at_mV)
                self._cells[key] = Variants(Loop(snapshot, second_order=noise is not None))
            return self._cells[key]

    def record(self, schedule: Schedule, with_sites: bool = False) -> tuple[Recording, BoolArray]:
        """Also whether each trial's potentials stayed finite, and within the engine's tables."""
        neuron = self._neuron
        cell = self.cell(schedule.noise, schedule.currents_at_mV)
        return trials.record(
            cell, neuron.synapses, schedule, can_spike=neuron.can_spike, with_sites=with_sites, cores=neuron.cores
        )

    def cost(self, schedule: Schedule) -> float:
        return self._neuron.cost(schedule) * in_trials_of_neuron(schedule.count) / schedule.count

    def somata_mV(self, schedule: Schedule) -> FloatArray:
        neuron = self._neuron
        cell = self.cell(schedule.noise, schedule.currents_at_mV)
        return trials.somata_mV(cell, neuron.synapses, schedule, can_spike=neuron.can_spike, cores=neuron.cores)

    def _states(self, cell: Variants, first: Schedule) -> FloatArray:
        """For each trial, one of the states in which its first epoch can end. The first call's trials stand for all."""
        neuron = self._neuron
        poisson = first.poisson and replace(first.poisson, seed=0)
        key = cell, poisson, first.total_steps, first.dt_ms, first.injected_pA[0, 0]
        if key not in self._stored:
            trials_differ = (poisson and neuron.synapses.patches) or len(first.events or ())
            rows = np.resize(np.arange(first.count), STORED_STATES if trials_differ else 1)
            alike = replace(first.rows(rows), poisson=poisson, first_trial=0)
            self._stored[key] = rehearsing.final_states(cell, neuron.synapses, alike, neuron.cores)
        states = self._stored[key] = self._stored.pop(key)
        while len(self._stored) > max(_STORED_BYTES // states.nbytes, 1):
            del self._stored[next(iter(self._stored))]
        order = np.random.default_rng(first.poisson.seed if first.poisson else 0).permutation(len(states))
        return states[np.resize(order, first.count)]

    def rehearse(self, schedule: Schedule, wanted: Wanted | None) -> Rehearsal:
        neuron = self._neuron
        assert schedule.parts_of_a_step(neuron.can_spike) == 1
        assert not schedule.noise
        cell = self.cell(None, schedule.currents_at_mV)
        states = self._states(cell, schedule.first_epoch())
        later = schedule.after_first_epoch()
        return rehearsing.rehearse(cell, neuron.synapses, neuron.cable.circuit, later, states, wanted, neuron.cores)

    @property
    def can_settle(self) -> bool:
        return self.cell().loop.snapshot.takes_long_steps

    def _settled(
        self, flat: Drive, injected_pA: list[FloatArray], still_mV: float, is_a_rerun: bool = False
    ) -> list[tuple[FloatArray, BoolArray]]:
        """For each current in turn, the settled potentials, and whether they are decided."""
        batches = [slice(first, first + LANES) for first in range(0, flat.shape[0], LANES)]
        run = partial(settling.under_currents, self.cell(), self._neuron.synapses)
        jobs = [partial(run, flat[own], [each[own] for each in injected_pA], still_mV) for own in batches]
        found = parallel.on_every_core(jobs, self._neuron.cores, "Steady states")
        steps = sum(stage.steps for batch in found for stage in batch)
        pay = budget.current().record if is_a_rerun else budget.current().charge
        pay(steps * in_trials_of_neuron(LANES) * self._neuron.costs.of_a_step)
        return [
            (np.concatenate([each.soma_mV for each in stage]), np.concatenate([each.is_decided for each in stage]))
            for stage in zip(*found, strict=True)
        ]

    def stay_quiet(self, flat: Drive, injected_pA: FloatArray) -> tuple[BoolArray, BoolArray]:
        """Whether each trial settles without a spike, with its current on top; and whether that is decided."""
        ((soma_mV, is_decided),) = self._settled(flat, [injected_pA], SETTLED_MV)
        return ~np.isnan(soma_mV), is_decided

    def steady(self, flat: Drive, *, is_a_rerun: bool = False) -> tuple[FloatArray, BoolArray]:
        """Potential and conductance [2, trial], as NEURON's back end measures them; and whether they are decided."""
        probe_pA = self._neuron.synapses.probe_pA
        currents_pA = [np.full(flat.shape, each) for each in (0.0, -probe_pA)]
        (mean_mV, is_decided), (probed_mV, _) = self._settled(flat, currents_pA, STILL_MV, is_a_rerun)
        fall_mV = np.where(probed_mV < mean_mV, mean_mV - probed_mV, np.nan)
        return np.array([mean_mV, probe_pA / fall_mV]), is_decided & (np.isnan(mean_mV) == np.isnan(fall_mV))
