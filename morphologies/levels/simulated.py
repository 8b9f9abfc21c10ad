"""A level on the full morphology, with every trial in NEURON."""

import timeit
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.engine.snapshot import Snapshot
from morphologies.engine.syntax import UnsupportedError
from morphologies.levels.audit import Audit
from morphologies.levels.cable import Cable
from morphologies.membranes.blueprint import Blueprint
from morphologies.simulator.pool import Pool
from morphologies.simulator.setup import Costs, Setup
from reduced_model.compartments.level import Drive, Posterior, Schedule

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

_BATCHES = (1, 8, 32, 64, 128)
_INPUT_COST = 2000.0  # of setting noise or events anew for a step, in Python


def _steady(drive: Drive, session: "Session") -> tuple[tuple[float, float], float]:
    return session.steady(drive)


def _stays_quiet(drive: Drive, injected_pA: float, session: "Session") -> tuple[bool, float]:
    return session.stays_quiet(drive, injected_pA)


def _potentials(schedule: Schedule, with_sites: bool, session: "Session") -> FloatArray:
    return np.dstack(session.trace_with_sites(schedule)) if with_sites else session.trace(schedule)[..., None]


class Simulated:
    """Every number comes from NEURON."""

    def __init__(self, pool: Pool, setup: Setup, cable: Cable, can_spike: bool) -> None:
        self.cable = cable
        self.can_spike = can_spike
        self.trials = 0
        self._pool = pool
        self.setup = setup
        assert setup.synapses
        self.synapses = setup.synapses
        self.cores = pool.cores
        self._setups = {(False, 1): setup}
        self._time_courses: list[int] = []  # Several threads add to it.

    def _for(self, schedule: Schedule) -> Setup:
        """A small cell's steps cost less than asking for them, so many of it take their trials together."""
        recipe = self.setup.recipe
        noisy = schedule.noise is not None and schedule.noise.place == "membrane"
        is_small = isinstance(recipe, Blueprint) and recipe.morphology.is_lumped
        cells = max(size for size in _BATCHES if size == 1 or (is_small and 2 * size <= schedule.drive.shape[0]))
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

    def steady(self, drive: Drive) -> Posterior:
        found = self._steady(drive, budget.current().charge)
        self.trials += int(np.prod(drive.shape))
        return found

    def rerun(self, drive: Drive) -> Posterior:
        """The same for a few that confirm others. They are no trials of the run, and no budget refuses them."""
        return self._steady(drive, budget.current().record)

    def price(self, examples: Drive) -> None:
        """Records in the budget what these would take."""
        self.rerun(examples)

    def _steady(self, drive: Drive, pay: Callable[[float], None]) -> Posterior:
        flat = drive.flat()
        trials = [partial(_steady, flat[k]) for k in range(flat.shape[0])]
        found = self._pool.run(self.setup, trials, "Steady states in NEURON", lambda result: pay(result[1]))
        return Posterior(*np.transpose([values for values, _ in found]).reshape(2, *drive.shape))

    def work_of_a_trial(self) -> float:
        return self.costs.of_a_trial

    def work_of(self, schedule: Schedule) -> float:
        steps = int(schedule.steps.sum()) * schedule.drive.shape[0]
        is_steered = schedule.noise or schedule.events or schedule.spikes
        return steps * (
            schedule.parts_of_a_step(self.can_spike) * self.costs.of_a_step + bool(is_steered) * _INPUT_COST
        )

    def potentials_mV(self, schedule: Schedule, with_sites: bool) -> FloatArray:
        """[trial, time, place]: of the soma, and then perhaps of each site."""
        if (own := budget.current()).covers_time_courses and own.limit < np.inf:
            own.reserve(self.work_of(schedule))
        setup = self._for(schedule)
        trials = [partial(_potentials, chunk, with_sites) for chunk in schedule.chunks(1 + len(setup.beside))]
        found = np.vstack(self._pool.run(setup, trials, "Time courses in NEURON"))
        self._time_courses.append(len(found))
        return found

    def trace(self, schedule: Schedule) -> FloatArray:
        return self.potentials_mV(schedule, with_sites=False)[..., 0]

    def trace_with_sites(self, schedule: Schedule) -> tuple[FloatArray, FloatArray]:
        found = self.potentials_mV(schedule, with_sites=True)
        return found[..., 0], found[..., 1:]

    def _reruns(self, schedules: Sequence[Schedule], with_sites: bool) -> list[FloatArray]:
        jobs = [partial(_potentials, each, with_sites) for each in schedules]
        return [each[0] for each in self._pool.run(self._for(schedules[0]), jobs, "Time courses in NEURON")]

    def again(self, schedule: Schedule, trials: IntArray, with_sites: bool) -> FloatArray:
        """Some of the potentials, to confirm others. They are no trials of the run."""
        return np.array(self._reruns([schedule.trials(slice(k, k + 1)) for k in trials.tolist()], with_sites))

    def traces(self, schedules: Sequence[Schedule]) -> list[FloatArray]:
        """The same for the somata [time] of single trials that need no noise beyond the soma."""
        return [each[:, 0] for each in self._reruns(schedules, with_sites=False)]

    def seconds_a_trial(self, schedule: Schedule) -> float:
        """For one process, with as many trials at once as it would take of these."""
        setup = self._for(schedule)
        cells = 1 + len(setup.beside)
        with self._pool.session(setup) as session:
            timer = timeit.Timer(partial(session.trace, schedule.trials(slice(cells))))
            return min(timer.repeat(2, 1)) / cells

    def snapshot(self, noisy: bool) -> Snapshot:
        with self._pool.session(self._with(noisy, 1)) as session:
            found = session.snapshot()
        if isinstance(found, UnsupportedError):
            raise found
        return found

    def audit(self) -> Audit:
        return Audit(0, self.trials, time_courses_in_neuron=sum(self._time_courses) or None)

    def close(self) -> None:
        self._pool.finish(*self._setups.values())
