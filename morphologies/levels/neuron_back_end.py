"""The back end of a full level that runs each trial in NEURON. The other two are held to it."""

import timeit
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from morphologies.engine.snapshot import Snapshot
from morphologies.engine.syntax import UnsupportedError
from morphologies.levels.cable import Cable
from morphologies.membranes.blueprint import Blueprint
from morphologies.simulator.pool import Pool
from morphologies.simulator.setup import Costs, Setup
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.schedule import Schedule

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

_BATCHES = (1, 8, 32, 64, 128)
_INPUT_COST = 2000.0  # of setting noise or events anew for a step, in Python


def _steady(drive: Drive, session: "Session") -> tuple[tuple[float, float], float]:
    return session.steady(drive)


def _stays_quiet(drive: Drive, injected_pA: float, session: "Session") -> tuple[bool, float]:
    return session.stays_quiet(drive, injected_pA)


def _record(schedule: Schedule, with_sites: bool, session: "Session") -> Recording:
    return session.record(schedule, with_sites)


class NeuronBackEnd:
    def __init__(self, pool: Pool, setup: Setup, cable: Cable, can_spike: bool) -> None:
        self.cable = cable
        self.can_spike = can_spike
        self._pool = pool
        self.setup = setup
        assert setup.synapses
        self.synapses = setup.synapses
        self.cores = pool.cores
        self._setups = {(False, 1): setup}

    def _for(self, schedule: Schedule) -> Setup:
        """A small cell's steps cost less than asking for them, so many of it take their trials together."""
        recipe = self.setup.recipe
        noisy = schedule.noise is not None and schedule.noise.place == "membrane"
        is_metered = schedule.readings and schedule.readings.variables  # Only a cell that runs alone can be.
        is_small = isinstance(recipe, Blueprint) and recipe.morphology.is_lumped and not is_metered
        cells = max(size for size in _BATCHES if size == 1 or (is_small and 2 * size <= schedule.count))
        return self._with(noisy, cells)

    def _with(self, noisy: bool, cells: int) -> Setup:
        recipe = self.setup.recipe
        beside = (recipe,) * (cells - 1) if isinstance(recipe, Blueprint) else ()
        return self._setups.setdefault((noisy, cells), replace(self.setup, noisy_membrane=noisy, beside=beside))

    @cached_property
    def costs(self) -> Costs:
        with self._pool.session(self.setup) as session:
            return session.costs()

    def stay_quiet(self, flat: Drive, injected_pA: FloatArray) -> list[bool]:
        """Whether each trial settles without a spike, with its current at the soma on top."""
        trials = [partial(_stays_quiet, flat[k], each) for k, each in enumerate(injected_pA.tolist())]
        own = budget.current()
        found = self._pool.run(self.setup, trials, "Finding the threshold", lambda result: own.charge(result[1]))
        return [is_quiet for is_quiet, _ in found]

    def steady(self, drive: Drive, *, is_a_rerun: bool = False) -> Posterior:
        """No budget refuses a rerun, which confirms other trials or prices them."""
        pay = budget.current().record if is_a_rerun else budget.current().charge
        flat = drive.flat()
        trials = [partial(_steady, flat[k]) for k in range(flat.shape[0])]
        found = self._pool.run(self.setup, trials, "Steady states in NEURON", lambda result: pay(result[1]))
        return Posterior(*np.transpose([values for values, _ in found]).reshape(2, *drive.shape))

    def cost(self, schedule: Schedule) -> float:
        is_steered = schedule.noise or schedule.poisson or schedule.events or schedule.incoming
        of_a_step = schedule.parts_of_a_step(self.can_spike) * self.costs.of_a_step + bool(is_steered) * _INPUT_COST
        return schedule.total_steps * schedule.count * of_a_step

    def record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        setup = self._for(schedule)
        jobs = [partial(_record, chunk, with_sites) for chunk in schedule.chunks(1 + len(setup.beside))]
        return Recording.joined(self._pool.run(setup, jobs, "Time courses in NEURON"))

    def record_each(self, trials: Sequence[Schedule], with_sites: bool = False) -> list[Recording]:
        """Single trials, of which all or none have noise beyond the soma."""
        jobs = [partial(_record, each, with_sites) for each in trials]
        return self._pool.run(self._for(trials[0]), jobs, "Time courses in NEURON") if trials else []

    def chord_nS(self, trial: Schedule) -> float:
        with self._pool.session(self.setup) as session:
            return session.chord_nS(trial)

    def seconds_a_trial(self, schedule: Schedule) -> float:
        """For one process, with as many trials at once as it would take of these."""
        setup = self._for(schedule)
        cells = 1 + len(setup.beside)
        with self._pool.session(setup) as session:
            timer = timeit.Timer(partial(session.record, schedule.trials(slice(cells))))
            return min(timer.repeat(2, 1)) / cells

    def snapshot(self, noisy: bool) -> Snapshot:
        with self._pool.session(self._with(noisy, 1)) as session:
            found = session.snapshot()
        if isinstance(found, UnsupportedError):
            raise found
        return found

    def close(self) -> None:
        self._pool.finish(*self._setups.values())
