"""A level on the full morphology, with steady states solved and audited."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError, TooManySpikesError
from morphologies.levels.active_solve import ActiveSolve
from morphologies.levels.audit import (
    AUDIT_TOLERANCE_MV,
    AUDIT_TOLERANCE_PERCENT,
    Audit,
    AuditSample,
    Trial,
    solved_trials,
)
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
        self._sample, self._training = AuditSample(seed, 2), AuditSample(seed, 5)
        self._check_points: list[Trial] = []
        self._asked = self._spent = self._untaught = 0

    @cached_property
    def solve(self) -> DirectSolve:
        simulated = self._simulated
        if simulated.can_spike:
            return ActiveSolve(simulated.cable, self._tabulate(), simulated.stays_quiet)
        return Compartmental(simulated.cable.circuit).solve

    def steady(self, drive: Drive, *, audit_all: bool = False) -> Posterior:
        """With `audit_all`, for what a verdict rests on, NEURON will rerun every solved trial."""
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
        if audit_all:
            self._check_points += solved_trials(flat, found)
        else:
            self._sample.add(flat, found)
        if doubtful.any():
            simulated = self._simulated.steady(flat[doubtful])
            found[:, doubtful] = simulated.mean_mV, simulated.conductance_nS
        return Posterior(*found.reshape(2, *drive.shape))

    def in_the_loop(self, drive: Drive) -> Posterior:
        """For training: the cell's stable steady state, or NaN, without asking whether a spike precedes it."""
        solve = self.solve.stable_states if isinstance(self.solve, ActiveSolve) else self.solve
        found = solve(drive.flat())
        self._training.add(drive.flat(), found)
        self._untaught += int(np.isnan(found[0]).sum())
        return Posterior(*found.reshape(2, *drive.shape))

    def affordable(self, sample: Drive) -> float:
        share = np.isnan(self.solve(sample.flat())[0]).mean()
        self._asked = self._spent = 0
        return self._max_simulated / share if share else np.inf

    def audit(self) -> Audit:
        """Simulate the checks' points, a sample of the other solved trials, and a sample of training's states."""
        record = Audit(self._sample.seen + len(self._check_points), self._simulated.trials, self._untaught)
        tested, taught = self._check_points + self._sample.trials(), self._training.trials()
        if not tested + taught:
            return record
        drives, solved_mV, solved_nS = zip(*tested, *taught, strict=True)
        simulated = self._simulated.rerun(Drive.join(drives).flat())
        # Training never asks whether a spike would come before its states.
        compared = ~simulated.spiked | (np.arange(len(drives)) < len(tested))
        # Towards threshold the conductance falls to zero, so it is never judged against less than the resting one.
        scale_nS = np.maximum(simulated.conductance_nS, self._simulated.cable.circuit.input_conductance_nS)
        off_mV = float(np.abs(simulated.mean_mV - solved_mV)[compared].max(initial=0))
        off_percent = float(100 * np.abs((simulated.conductance_nS - solved_nS) / scale_nS)[compared].max(initial=0))
        if np.isnan(off_mV + off_percent):
            raise _failed("NEURON spiked or never settled")
        if off_mV > AUDIT_TOLERANCE_MV:
            raise _failed(f"NEURON differs by {off_mV:.3f} mV")
        if off_percent > AUDIT_TOLERANCE_PERCENT:
            raise _failed(f"NEURON's conductance differs by {off_percent:.1f} %")
        return replace(
            record,
            audited_trials=len(tested),
            largest_difference_mV=off_mV,
            largest_conductance_difference_percent=off_percent,
            audited_check_points=len(self._check_points),
            audited_training_states=int(compared.sum()) - len(tested),
            training_states_that_spike=int((~compared).sum()),
        )


def _failed(symptom: str) -> ConsistencyError:
    return ConsistencyError(
        f"The direct solve failed its audit: {symptom} on a solved trial. "
        "This is no finding about the theory. Run with --engine neuron."
    )
