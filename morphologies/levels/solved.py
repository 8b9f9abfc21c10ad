"""A level on the full morphology, with steady states solved and audited."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import OverBudgetError
from morphologies.levels.active_solve import ActiveSolve
from morphologies.levels.audit import Audit, AuditSample, Trial, compare, solved_trials
from morphologies.levels.compiled import Compiled
from morphologies.levels.simulated import Simulated
from morphologies.membranes.frozen import Curves
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import Allowance, Drive, Posterior

# From a flat drive to potentials and conductances [2, trial], with NaN for a trial that has to be simulated.
DirectSolve = Callable[[Drive], FloatArray]
_PRICED_TRIALS = 4
_MARGIN = 1.5  # for trials that cost more than those that were priced
_MORE_SIMULATED = "A higher --max-simulated completes it."


class Solved:
    """Steady states by a direct solve. Time courses and trials near spiking are simulated, and NEURON audits all."""

    def __init__(self, compiled: Compiled, tabulate: Callable[[], Curves], seed: int, max_simulated: int) -> None:
        self.compiled = compiled
        self._simulated = simulated = compiled.simulated
        self._tabulate = tabulate
        self._max_simulated = max_simulated
        self.can_spike = simulated.can_spike
        self.trace = compiled.trace
        self.trace_with_sites = compiled.trace_with_sites
        self.work_of = compiled.work_of
        self.work_of_a_trial = simulated.work_of_a_trial
        self.close = simulated.close
        self.simulates_all = False  # set while a part is run again after a failed audit
        self._sample = AuditSample(seed, 2)
        self._training = AuditSample(seed, 5)
        self._check_points: list[Trial] = []
        self._record = Audit(0, 0, 0)
        self._asked = self._spent = self._past_threshold = 0

    @cached_property
    def solve(self) -> DirectSolve:
        simulated = self._simulated
        if simulated.can_spike:
            curves = self._tabulate()
            budget.current().record(simulated.costs.of_opening)
            return ActiveSolve(simulated.cable, curves, self.compiled.stay_quiet)
        return Compartmental(simulated.cable.circuit).solve

    def _solved_or_nan(self, flat: Drive) -> FloatArray:
        return np.full((2, flat.shape[0]), np.nan) if self.simulates_all else self.solve(flat)

    def _simulator(self, for_a_verdict: bool = False) -> Compiled | Simulated:
        return self._simulated if for_a_verdict or self.simulates_all else self.compiled

    def steady(self, drive: Drive, *, audit_all: bool = False) -> Posterior:
        """With `audit_all`, for what a verdict rests on, NEURON will rerun every solved trial."""
        flat = drive.flat()
        found = self._solved_or_nan(flat)
        unsolved = np.isnan(found[0])
        self._asked += len(unsolved)
        self._spent += int(unsolved.sum())
        if self._spent > self._max_simulated:
            why = "" if self.simulates_all else f", as {self._spent / self._asked:.1%} are near or past spiking"
            raise OverBudgetError(
                f"More than {self._max_simulated:,} trials would have to be simulated{why}. {_MORE_SIMULATED}"
            )
        if audit_all:
            self._check_points += solved_trials(flat, found)
        else:
            self._sample.add(flat, found)
        if unsolved.any():
            simulated = self._simulator(audit_all).steady(flat[unsolved])
            found[:, unsolved] = simulated.mean_mV, simulated.conductance_nS
        return Posterior(*found.reshape(2, *drive.shape))

    def in_the_loop(self, drive: Drive) -> Posterior:
        """For training: the cell's stable steady state, or NaN, without asking whether a spike precedes it."""
        solve = self.solve.stable_states if isinstance(self.solve, ActiveSolve) else self.solve
        found = solve(drive.flat())
        self._training.add(drive.flat(), found)
        self._past_threshold += int(np.isnan(found[0]).sum())
        return Posterior(*found.reshape(2, *drive.shape))

    def affordable(self, sample: Drive) -> Allowance:
        flat = sample.flat()
        unsolved = np.flatnonzero(np.isnan(self._solved_or_nan(flat)[0]))
        self._asked = self._spent = 0
        if not len(unsolved):
            return Allowance(np.inf, "")
        # A task counts on some of its conditions being further from spiking than the sample, and here none is.
        share = len(unsolved) / flat.shape[0] * (_MARGIN if self.simulates_all else 1)
        by_work = self._within_budget(flat[unsolved[:_PRICED_TRIALS]]) / _MARGIN
        if by_work < self._max_simulated:
            return Allowance(by_work / share, budget.REMEDY)
        return Allowance(self._max_simulated / share, _MORE_SIMULATED)

    def _within_budget(self, examples: Drive) -> float:
        """How many more trials like these can be simulated. One can cost a hundred times another."""
        own = budget.current()
        if own.limit == np.inf:
            return np.inf
        before = own.spent
        self._simulator().price(examples)
        return own.left * examples.shape[0] / (own.spent - before)

    def start_afresh(self) -> None:
        """Forget the trials since the last audit, whose results nobody will see."""
        self._check_points = []
        self._sample.clear()
        self._training.clear()
        self._asked = self._spent = 0

    def confirm(self) -> None:
        """Simulate the checks' points since the last audit, and samples of the other trials and of training's."""
        tested = self._check_points + self._sample.trials()
        training = self._training.trials()
        counts = Audit(self._sample.seen + len(self._check_points), 0, audited_check_points=len(self._check_points))
        self.start_afresh()
        if tested or training:
            rest_nS = self._simulated.cable.circuit.input_conductance_nS
            self._record += counts + compare(tested, training, self._simulated.rerun, rest_nS)

    def audit(self) -> Audit:
        self.confirm()
        return self._record + self.compiled.audit() + Audit(0, 0, self._past_threshold)
