"""A level on a cell in NEURON. It chooses among three back ends, has the shortcuts audited, and says what it did."""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dendrobayes_support import budget, notes
from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import AuditError, ModelError, OverBudgetError, SolveAuditError
from morphologies.engine.kernel import TABLE_REACH_MV
from morphologies.engine.syntax import UnsupportedError
from morphologies.levels import probe
from morphologies.levels.active_solve import ActiveSolve
from morphologies.levels.auditor import Auditor, SteadyTrial, audited
from morphologies.levels.engine_back_end import SAVING, EngineBackEnd
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes.frozen import Curves
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.drive import Drive, Posterior, Sensitivity
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import UNLIMITED, Allowance, Level
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.rehearsal import Rehearsal, Wanted, from_a_recording
from reduced_model.compartments.schedule import Noise, Schedule
from reduced_model.compartments.spikes import swings_note

# From a flat drive to potentials and conductances [2, trial], with NaN for a trial that has to be simulated.
DirectSolve = Callable[[Drive], FloatArray]
_PRICED_TRIALS = 4
_MARGIN = 1.5  # for trials that cost more than those that were priced
_MORE_SIMULATED = "A higher --max-simulated completes it."
_UNSOUND = (
    f"In the compiled engine, some trials had a potential that was beyond ±{TABLE_REACH_MV} mV or not a number. "
    "So NEURON ran those."
)
_NOT_A_NUMBER = "In the search, the compiled engine gave no number for some trials. So NEURON ran those."
_UNDECIDED = "Some steady states crept or oscillated in the compiled engine. So NEURON ran those."
_SHORT_STEPS = (
    "This cell fails on the long steps in which the compiled engine settles. So NEURON runs its steady states."
)


class FullLevel(Level):
    """Steady states are solved directly, unless they are near spiking. Those and time courses run in the engine."""

    records_sites = True

    def __init__(
        self,
        neuron: NeuronBackEnd,
        shortcuts: Shortcuts,
        tabulate: Callable[[], Curves],
        cell_key: Callable[[], str],
        stands_for: NeuronBackEnd | None = None,
    ) -> None:
        """`cell_key` gives a digest of the cell. A reduction `stands_for` a full cell, which reruns a sample."""
        self.neuron = neuron
        self.engine = EngineBackEnd(neuron)
        self._auditor = Auditor(neuron, self.engine, shortcuts)
        self.circuit = neuron.cable.circuit
        self.can_spike = neuron.can_spike
        self._shortcuts = shortcuts
        self._tabulate = tabulate
        self._cell_key = cell_key
        self._stands_for = stands_for
        self.beyond_its_range: Callable[[Schedule], notes.Excess | None] = lambda _: None  # of a reduction
        self._lock = threading.RLock()
        self._fall_backs: dict[str, None] = {}
        self._earned: set[tuple[str | None, float | None]] = set()  # the kinds of input that the engine may run
        self._has_engine = self._has_solve = shortcuts.are_allowed
        self._has_used_engine = False  # in this part of the run
        self._asked = self._unsolved = self._past_threshold = 0

    # The engine.

    def _announce(self, fall_back: str) -> None:
        self._fall_backs[fall_back] = None

    def _do_without_engine(self, why: str) -> None:
        self._has_engine = False
        self._announce(f"{why} So NEURON runs this cell's trials, which takes about ten times as long.")

    def _probe(self, noise: Noise | None) -> None:
        def judge() -> str | None:
            return self._auditor.probe(probe.trial(self.engine, self.neuron.synapses, noise))

        loop = self.engine.cell(noise).loop
        try:
            failure = probe.failure(self._cell_key(), loop, self.neuron.synapses, judge)
        except ModelError as error:
            failure = f"NEURON itself could not run it. {error}"
        if failure:
            self._do_without_engine(f"The compiled engine failed its probe: {failure} {probe.suspects(loop)}")

    def _uses_engine(self, schedule: Schedule | None = None) -> bool:
        """Before it first does, the engine has to take the cell, and pass its probe."""
        noise, currents_at_mV = (schedule.noise, schedule.currents_at_mV) if schedule else (None, None)
        with self._lock:
            if self._has_engine and (kind := (noise.place if noise else None, currents_at_mV)) not in self._earned:
                try:
                    self.engine.cell(noise, currents_at_mV)
                    self._probe(noise)
                except UnsupportedError as error:
                    self._do_without_engine(f"The compiled engine cannot run {error}.")
                self._earned.add(kind)
            return self._has_engine

    def _settles_in_engine(self) -> bool:
        if self._uses_engine() and not self.engine.can_settle:
            self._announce(_SHORT_STEPS)
        return self._has_engine and self.engine.can_settle

    # Time courses.

    @property
    def threshold_mV(self) -> float:
        return self.neuron.synapses.threshold_mV

    def _suits_engine(self, schedule: Schedule) -> bool:
        """A single trial would be its own sample. The engine keeps only the variables that its potentials need."""
        if schedule.count > 1 and schedule.readings and schedule.readings.variables:
            notes.remark("Only NEURON records variables other than v, so it ran every trial, which takes longer.")
            return False
        return schedule.count > 1 and self._uses_engine(schedule)

    def _in_neuron(self, schedule: Schedule, with_sites: bool) -> Recording:
        if (own := budget.current()).covers_time_courses and own.limit < np.inf:
            own.reserve(self.neuron.cost(schedule))
        found = self.neuron.record(schedule, with_sites)
        self._auditor.count(Audit(time_courses_in_neuron=schedule.count))
        return replace(found, engines=Counter(neuron=schedule.count))

    def _some_in_neuron(self, schedule: Schedule, trials: IntArray, with_sites: bool) -> Recording:
        return Recording.joined(self.neuron.record_each([schedule.trial(k) for k in trials.tolist()], with_sites))

    def _in_engine(self, schedule: Schedule, with_sites: bool) -> Recording:
        budget.current().reserve(self.cost(schedule))
        found, is_sound = self.engine.record(schedule, with_sites)
        try:
            reruns = self._auditor.confirm_time_courses(schedule, found, is_sound)
        except AuditError as error:
            self._do_without_engine(f"{error} {probe.suspects(self.engine.cell(schedule.noise).loop)}")
            return self._in_neuron(schedule, with_sites)
        self._has_used_engine = True
        if len(unsound := np.flatnonzero(~is_sound)):
            self._announce(_UNSOUND)
            found[unsound] = self._some_in_neuron(schedule, unsound, with_sites)
            self._auditor.count(Audit(time_courses_in_neuron=len(unsound)))
        return replace(found, engines=Counter(compiled=int(is_sound.sum()), neuron=len(unsound), audited=reruns))

    def _time_courses(self, schedule: Schedule, with_sites: bool) -> Recording:
        return (self._in_engine if self._suits_engine(schedule) else self._in_neuron)(schedule, with_sites)

    def trace(self, schedule: Schedule) -> FloatArray:
        return self._time_courses(schedule, with_sites=False).soma_mV

    def record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        """Results rest on these, so they are the ones of which the full cell reruns a reduction's sample."""
        found = self._time_courses(schedule, with_sites)
        if self.can_spike and not schedule.noise:
            # If only some steps are kept, the flanks of whole spikes look like swings.
            soma_mV = found.soma_mV if schedule.parts_of_a_step(True) == 1 else found.quiet_soma_mV
            notes.remark(*filter(None, [swings_note(soma_mV, schedule.dt_ms, self.threshold_mV)]))
        if excess := self.beyond_its_range(schedule):
            notes.remark_if_worst(excess)
        if self._stands_for:
            self._auditor.offer_reduced(schedule, found)
        return found

    def verified_record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        return self._in_neuron(schedule, with_sites)

    def chord_nS(self, trial: Schedule) -> float:
        self._auditor.count(Audit(time_courses_in_neuron=1))
        return self.neuron.chord_nS(trial)

    def unaudited_trace(self, schedule: Schedule) -> FloatArray:
        if not self._uses_engine(schedule):
            return self._in_neuron(schedule, with_sites=False).soma_mV
        soma_mV = self.engine.somata_mV(schedule)
        if len(failed := np.flatnonzero(~np.isfinite(soma_mV[:, -1]))):
            self._announce(_NOT_A_NUMBER)
            soma_mV[failed] = self._some_in_neuron(schedule, failed, with_sites=False).soma_mV
        return soma_mV

    def rehearse(self, schedule: Schedule, wanted: Wanted | None = None) -> Rehearsal:
        if self._uses_engine(schedule):
            return self.engine.rehearse(schedule, wanted)
        return from_a_recording(self.circuit, schedule, self._in_neuron(schedule, with_sites=True), wanted)

    def for_search(self) -> Level:
        return _Searched(self)

    # Steady states.

    @cached_property
    def solve(self) -> DirectSolve:
        if self.can_spike:
            curves = self._tabulate()
            budget.current().record(self.neuron.costs.of_opening)
            return ActiveSolve(self.neuron.cable, curves, self.stay_quiet)
        return Compartmental(self.circuit).solve

    def _solved_or_nan(self, flat: Drive) -> FloatArray:
        return self.solve(flat) if self._has_solve else np.full((2, flat.shape[0]), np.nan)

    def stay_quiet(self, flat: Drive, injected_pA: FloatArray) -> list[bool]:
        """What this clears is solved, and so has the audit of solved trials."""
        is_quiet, is_decided = np.zeros((2, flat.shape[0]), bool)
        if self._settles_in_engine():
            is_quiet, is_decided = self.engine.stay_quiet(flat, injected_pA)
        if not is_decided.all():
            is_quiet[~is_decided] = self.neuron.stay_quiet(flat[~is_decided], injected_pA[~is_decided])
        return is_quiet.tolist()

    def simulated_steady(self, flat: Drive, *, in_neuron: bool = False) -> FloatArray:
        """Potential and conductance [2, trial]."""
        found = np.empty((2, flat.shape[0]))
        is_decided = np.zeros(flat.shape[0], bool)
        if not in_neuron and flat.shape[0] > 1 and self._settles_in_engine():
            found, is_decided = self.engine.steady(flat)
            self._auditor.compiled.offer(flat, found, is_decided)
            self._auditor.count(Audit(steady_states_compiled=int(is_decided.sum())))
            if not is_decided.all():
                self._announce(_UNDECIDED)
        if not is_decided.all():
            others = self.neuron.steady(flat[~is_decided])
            found[:, ~is_decided] = others.mean_mV, others.conductance_nS
        self._auditor.count(Audit(steady_states_simulated=flat.shape[0]))
        return found

    def _steady(self, drive: Drive, is_verified: bool) -> Posterior:
        flat = drive.flat()
        found = self._solved_or_nan(flat)
        is_solved = ~np.isnan(found[0])
        self._asked += len(is_solved)
        self._unsolved += int((~is_solved).sum())
        if self._shortcuts.are_allowed and self._unsolved > (most := self._shortcuts.max_simulated):
            why = f", as {self._unsolved / self._asked:.1%} are near or past spiking" if self._has_solve else ""
            raise OverBudgetError(f"More than {most:,} trials would have to be simulated{why}. {_MORE_SIMULATED}")
        if is_verified:
            self._auditor.check_points += [SteadyTrial(flat[k], *found[:, k]) for k in np.flatnonzero(is_solved)]
        else:
            self._auditor.solved.offer(flat, found, is_solved)
        if not is_solved.all():
            found[:, ~is_solved] = self.simulated_steady(flat[~is_solved], in_neuron=is_verified or not self._has_solve)
        if self._stands_for:
            self._auditor.reduced.offer(flat, found, ~np.isnan(found[0]))
        return Posterior(*found.reshape(2, *drive.shape))

    def steady(self, drive: Drive) -> Posterior:
        return self._steady(drive, is_verified=False)

    def verified_steady(self, drive: Drive) -> Posterior:
        return self._steady(drive, is_verified=True)

    def _in_the_loop(self, drive: Drive) -> Posterior:
        """The cell's stable steady state, or NaN, without asking whether a spike precedes it."""
        solve = self.solve.stable_states if isinstance(self.solve, ActiveSolve) else self.solve
        found = solve(drive.flat())
        self._auditor.trained_on.offer(drive.flat(), found, ~np.isnan(found[0]))
        self._past_threshold += int(np.isnan(found[0]).sum())
        return Posterior(*found.reshape(2, *drive.shape))

    def for_training(self) -> Callable[[Drive], Posterior] | None:
        return self._in_the_loop if self._shortcuts.are_allowed else None

    def for_fitting(self) -> Callable[[Drive], Sensitivity]:
        if isinstance(self.solve, ActiveSolve):
            return self.solve.settled.sensitivity
        return self.circuit.condensed().sensitivity

    # Costs.

    @property
    def needs_neuron(self) -> bool:
        return not self._uses_engine()

    def cost(self, schedule: Schedule) -> float:
        in_neuron = self.neuron.cost(schedule)
        if not self._suits_engine(schedule):
            return in_neuron
        rerun_share = self._shortcuts.audited_share * audited(schedule.count) / schedule.count
        return self.engine.cost(schedule) + rerun_share * in_neuron

    def cost_of_a_step(self) -> float:
        return self.neuron.costs.of_a_step / (1 if self.needs_neuron else SAVING)

    def cost_of_a_steady_state(self) -> float:
        return self.neuron.costs.of_a_trial

    def _within_budget(self, examples: Drive) -> float:
        """How many more trials like these can be simulated. One can cost a hundred times another."""
        own = budget.current()
        if own.limit == np.inf:
            return np.inf
        before = own.spent
        left = examples
        if self._has_solve and self._settles_in_engine():
            left = examples[~self.engine.steady(examples, is_a_rerun=True)[1]]
        if left.shape[0]:
            self.neuron.steady(left, is_a_rerun=True)
        return own.left * examples.shape[0] / (own.spent - before)

    def affordable(self, sample: Drive) -> Allowance:
        if not self._shortcuts.are_allowed:
            return UNLIMITED
        flat = sample.flat()
        unsolved = np.flatnonzero(np.isnan(self._solved_or_nan(flat)[0]))
        self._asked = self._unsolved = 0
        if not len(unsolved):
            return UNLIMITED
        # A task counts on some of its conditions being further from spiking than the sample, and here none is.
        share = len(unsolved) / flat.shape[0] * (1 if self._has_solve else _MARGIN)
        by_work = self._within_budget(flat[unsolved[:_PRICED_TRIALS]]) / _MARGIN
        if by_work < self._shortcuts.max_simulated:
            return Allowance(by_work / share, budget.REMEDY)
        return Allowance(self._shortcuts.max_simulated / share, _MORE_SIMULATED)

    # The audit.

    def confirm(self) -> None:
        is_in_doubt = self._has_used_engine and not self._has_engine
        self._has_used_engine = False
        self._asked = self._unsolved = 0
        try:
            self._auditor.confirm_compiled()
        except AuditError as error:
            self._do_without_engine(str(error))
            is_in_doubt = True
        try:
            self._auditor.confirm_solve()
        except SolveAuditError:
            self._has_solve = False
            raise
        if is_in_doubt:
            raise AuditError(self.notes[-1])

    def start_afresh(self) -> None:
        self._auditor.forget()
        self._has_solve = self._shortcuts.are_allowed
        self._has_used_engine = False
        self._asked = self._unsolved = 0

    def audit(self) -> Audit:
        self._auditor.confirm_compiled()
        self._auditor.confirm_solve()
        record = self._auditor.record
        if self._shortcuts.are_allowed:
            record += Audit(training_responses_past_threshold=self._past_threshold)
        confirmation = self._auditor.against(self._stands_for) if self._stands_for else None
        return replace(record, against_full_cell=confirmation, engine_note=" ".join(self.notes) or None)

    @property
    def notes(self) -> list[str]:
        return list(self._fall_backs)

    def close(self) -> None:
        self.neuron.close()
        if self._stands_for:
            self._stands_for.close()


class _Searched(Level):
    """A full level without the audit of its time courses."""

    def __init__(self, level: FullLevel) -> None:
        self._level = level
        self.circuit = level.circuit
        self.can_spike = level.can_spike

    @property
    def threshold_mV(self) -> float:
        return self._level.threshold_mV

    def steady(self, drive: Drive) -> Posterior:
        return self._level.steady(drive)

    def trace(self, schedule: Schedule) -> FloatArray:
        return self._level.unaudited_trace(schedule)

    def cost_of_a_step(self) -> float:
        return self._level.cost_of_a_step()

    def rehearse(self, schedule: Schedule, wanted: Wanted | None = None) -> Rehearsal:
        return self._level.rehearse(schedule, wanted)

    @property
    def needs_neuron(self) -> bool:
        return self._level.needs_neuron
