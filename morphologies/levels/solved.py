"""A level on the full morphology, with steady states solved and audited."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError, TooManySpikesError
from morphologies.levels.active_solve import ActiveSolve
from morphologies.levels.simulated import AUDIT_TOLERANCE_MV, Simulated
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import Drive, Posterior

AUDIT_TRIALS = 8

# From a flat drive to potentials and conductances [2, trial], with NaN for a trial that it cannot vouch for.
DirectSolve = Callable[[Drive], FloatArray]


class Solved:
    """Steady states by a direct solve. Time courses, doubtful trials and a random audit go to NEURON."""

    def __init__(self, simulated: Simulated, seed: int, max_simulated: int) -> None:
        self._simulated, self._max_simulated = simulated, max_simulated
        self.can_spike, self.trace, self.close = simulated.can_spike, simulated.trace, simulated.close
        self._rng = np.random.default_rng([seed, 2])
        self._solved = self._asked = self._spent = self._untaught = 0
        # (rank, drive, potential): the trials with the lowest random ranks are a uniform sample of all.
        self._sample: list[tuple[float, Drive, float]] = []
        self._highest: tuple[float, Drive, float] | None = None

    @cached_property
    def solve(self) -> DirectSolve:
        simulated = self._simulated
        if simulated.can_spike:
            return ActiveSolve(simulated.cable, simulated.cell.curves, simulated.stays_quiet)
        return Compartmental(simulated.cable.circuit).solve

    def steady(self, drive: Drive) -> Posterior:
        flat = drive.flat()
        found = self.solve(flat)
        doubtful = np.isnan(found[0])
        self._asked += len(doubtful)
        self._spent += int(doubtful.sum())
        if self._spent > self._max_simulated:
            share = self._spent / self._asked
            self._asked = self._spent = 0  # The run's next task starts afresh.
            raise TooManySpikesError(
                f"More than {self._max_simulated:,} trials are near or past spiking ({share:.1%} of them), and each "
                "has to be simulated. Use fewer trials or weaker input, or raise --max-simulated."
            )
        self._remember(flat, found[0], np.flatnonzero(~doubtful))
        if doubtful.any():
            simulated = self._simulated.steady(flat[doubtful])
            found[:, doubtful] = simulated.mean_mV, simulated.conductance_nS
        return Posterior(*found.reshape(2, *drive.shape))

    def in_the_loop(self, drive: Drive) -> Posterior:
        """For training: the cell's stable steady state, or NaN, without asking whether a spike precedes it."""
        solve = self.solve.settled.solve if isinstance(self.solve, ActiveSolve) else self.solve
        found = solve(drive.flat())
        self._untaught += int(np.isnan(found[0]).sum())
        return Posterior(*found.reshape(2, *drive.shape))

    def affordable(self, sample: Drive) -> float:
        share = np.isnan(self.solve(sample.flat())[0]).mean()
        self._asked = self._spent = 0
        return self._max_simulated / share if share else np.inf

    def _remember(self, drive: Drive, mean_mV: FloatArray, solved: Any) -> None:
        if not len(solved):
            return
        self._solved += len(solved)
        ranks = self._rng.random(len(solved))
        worst = self._sample[-1][0] if len(self._sample) == AUDIT_TRIALS else 1.0
        better = np.flatnonzero(ranks < worst)
        for k in better[np.argsort(ranks[better])[:AUDIT_TRIALS]]:
            self._sample.append((ranks[k], drive[[solved[k]]], mean_mV[solved[k]]))
        self._sample = sorted(self._sample, key=lambda entry: entry[0])[:AUDIT_TRIALS]
        top = solved[mean_mV[solved].argmax()]
        if self._highest is None or mean_mV[top] > self._highest[2]:
            self._highest = 0.0, drive[[top]], mean_mV[top]

    def audit(self) -> dict[str, Any]:
        """Simulate a random sample of the solved trials, and the most depolarised one."""
        record = self._simulated.audit() | {
            "steady_states_solved": self._solved,
            "training_responses_past_threshold": self._untaught,
        }
        if self._highest is None:
            return record
        _, drives, solved_mV = zip(*self._sample, self._highest, strict=True)
        gaps = self._simulated.settle(Drive.join(drives).flat()) - solved_mV
        largest = float(np.abs(gaps).max())
        if not largest <= AUDIT_TOLERANCE_MV:
            what = "NEURON spiked or never settled" if np.isnan(largest) else f"NEURON differs by {largest:.3f} mV"
            raise ConsistencyError(
                f"The direct solve failed its audit: {what} on a solved trial. This is no finding about the theory. "
                "Run with --engine neuron."
            )
        return record | {"audited_trials": len(gaps), "largest_difference_mV": largest}
