"""A level on the full morphology, with steady states solved and audited."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError, TooManySpikesError
from morphologies.levels.active_solve import ActiveSolve
from morphologies.levels.audit import AUDIT_TOLERANCE_MV, Audit, AuditSample
from morphologies.levels.simulated import Simulated
from morphologies.membranes.frozen import Curves
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import Drive, Posterior

# From a flat drive to potentials and conductances [2, trial], with NaN for a trial that it cannot vouch for.
DirectSolve = Callable[[Drive], FloatArray]


class Solved:
    """Steady states by a direct solve. Time courses, doubtful trials and a random audit go to NEURON."""

    def __init__(self, simulated: Simulated, tabulate: Callable[[], Curves], seed: int, max_simulated: int) -> None:
        self._simulated, self._tabulate, self._max_simulated = simulated, tabulate, max_simulated
        self.can_spike, self.trace, self.close = simulated.can_spike, simulated.trace, simulated.close
        self._sample = AuditSample(seed)
        self._asked = self._spent = self._untaught = 0

    @cached_property
    def solve(self) -> DirectSolve:
        simulated = self._simulated
        if simulated.can_spike:
            return ActiveSolve(simulated.cable, self._tabulate(), simulated.stays_quiet)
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
        self._sample.add(flat, found[0])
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

    def audit(self) -> Audit:
        """Simulate a random sample of the solved trials, and the most depolarised one."""
        record = Audit(self._sample.seen, self._simulated.trials, self._untaught)
        if not self._sample.seen:
            return record
        drive, solved_mV = self._sample.trials()
        gaps = self._simulated.settle(drive) - solved_mV
        largest = float(np.abs(gaps).max())
        if not largest <= AUDIT_TOLERANCE_MV:
            what = "NEURON spiked or never settled" if np.isnan(largest) else f"NEURON differs by {largest:.3f} mV"
            raise ConsistencyError(
                f"The direct solve failed its audit: {what} on a solved trial. This is no finding about the theory. "
                "Run with --engine neuron."
            )
        return replace(record, audited_trials=len(gaps), largest_difference_mV=largest)
