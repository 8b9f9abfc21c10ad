"""A level on the full morphology, with every trial in NEURON."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.levels.audit import Audit
from morphologies.levels.cable import Cable
from morphologies.simulator.pool import Pool, Setup
from reduced_model.compartments.level import Drive, Posterior, Schedule

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

T = TypeVar("T")


class Simulated:
    """Every number comes from NEURON."""

    def __init__(self, pool: Pool, setup: Setup, cable: Cable, can_spike: bool) -> None:
        self.cable, self.can_spike, self.trials = cable, can_spike, 0
        self._pool, self._setup = pool, setup
        self._noisy = replace(self._setup, noisy_membrane=True)

    def _each(self, count: int, trial: Callable[[int, "Session"], T], words: str, noisy: bool = False) -> list[T]:
        return self._pool.run(self._noisy if noisy else self._setup, [partial(trial, k) for k in range(count)], words)

    def stays_quiet(self, trial: Drive, injected_pA: float) -> bool:
        with self._pool.session(self._setup) as session:
            return not np.isnan(session.settle(trial, injected_pA))

    def steady(self, drive: Drive) -> Posterior:
        self.trials += int(np.prod(drive.shape))
        return self.rerun(drive)

    def rerun(self, drive: Drive) -> Posterior:
        """The same, without counting as trials of the run."""
        flat = drive.flat()
        found = self._each(flat.shape[0], lambda k, session: session.steady(flat[k]), "Steady states in NEURON")
        return Posterior(*np.transpose(found).reshape(2, *drive.shape))

    def trace(self, schedule: Schedule) -> FloatArray:
        def one(k: int, session: "Session") -> FloatArray:
            return session.trace(schedule.trials(slice(k, k + 1)), k)

        noisy = schedule.noise is not None and schedule.noise.place == "membrane"
        return np.array(self._each(schedule.drive.shape[0], one, "Time courses in NEURON", noisy))

    def audit(self) -> Audit:
        return Audit(0, self.trials)

    def close(self) -> None:
        self._pool.finish(self._setup, self._noisy)
