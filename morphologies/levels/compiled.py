"""A level whose trials run in the compiled engine. NEURON reruns a sample, and takes over if the two disagree."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dendrobayes_support import budget, parallel
from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from dendrobayes_support.errors import AuditError
from morphologies.engine import settling, trials
from morphologies.engine.loop import Loop, Variants
from morphologies.engine.records import LANES
from morphologies.engine.stepping import SETTLED_MV, STILL_MV
from morphologies.engine.syntax import UnsupportedError
from morphologies.levels.agreement import Agreement
from morphologies.levels.audit import Audit, Trial, compare
from morphologies.levels.simulated import Simulated
from reduced_model.compartments.level import Drive, Posterior, Schedule

# Of each set of time courses NEURON reruns one in so many, and at most so many.
AUDITED_ONE_IN = 64
MOST_AUDITED = 4
# A current that moves the resting soma by this much shows how far a trial is decided by rounding.
NUDGE_MV = 0.005
_SAVING = 8  # A trial's step counts as this many times less work than in NEURON.


def _audited(count: int) -> int:
    return min(-(-count // AUDITED_ONE_IN), MOST_AUDITED)


def _in_lanes(count: int) -> float:
    """The work of so many trials, in trials of NEURON."""
    return -(-count // LANES) * LANES / _SAVING


class Compiled:
    """What the engine cannot run, or cannot decide, goes to `simulated`."""

    def __init__(self, simulated: Simulated, seed: int = 0) -> None:
        self.simulated = simulated
        self.can_spike = simulated.can_spike
        self.close = simulated.close
        self._seed = seed
        self._lock = threading.RLock()
        self._cells: dict[tuple[bool, bool, float | None], Variants] = {}
        self._record = Audit(0, 0)
        self._why_not: str | None = None  # NEURON runs all
        self._unconfirmed: list[Trial] = []  # a sample of the steady states since the last `confirm`
        self._has_given_results = False  # since then
        self._settled = 0
        self._rng = np.random.default_rng([seed, 8])

    def _give_up(self, why: str) -> None:
        self._why_not = f"{why} So NEURON runs this cell's trials, which takes about ten times as long."
        self._count(Audit(0, 0, engine_note=self._why_not))

    def _count(self, more: Audit) -> None:
        with self._lock:
            self._record += more

    def _cell(self, schedule: Schedule | None = None) -> Variants | None:
        """None if NEURON has to run it."""
        noise = schedule and schedule.noise
        is_noisy = bool(noise and noise.place == "membrane")
        at_mV = schedule.currents_at_mV if schedule else None
        with self._lock:
            if not self._why_not and (key := (is_noisy, bool(noise), at_mV)) not in self._cells:
                try:
                    snapshot = self.simulated.snapshot(is_noisy)
                    snapshot = snapshot if at_mV is None else trials.with_current_synapses(snapshot, at_mV)
                    self._cells[key] = Variants(Loop(snapshot, second_order=bool(noise)))
                except UnsupportedError as error:
                    self._give_up(f"The compiled engine cannot run {error}.")
            return None if self._why_not else self._cells[key]

    @property
    def is_usable(self) -> bool:
        return self._cell() is not None

    @property
    def work_of_a_step(self) -> float:
        """For one trial of many."""
        return self.simulated.costs.of_a_step / _SAVING

    def work_of(self, schedule: Schedule) -> float:
        count = schedule.drive.shape[0]
        share = (_in_lanes(count) + _audited(count)) / count if count > 1 and self._cell(schedule) else 1.0
        return share * self.simulated.work_of(schedule)

    def trace(self, schedule: Schedule) -> FloatArray:
        return self._time_courses(schedule, with_sites=False)[..., 0]

    def trace_with_sites(self, schedule: Schedule) -> tuple[FloatArray, FloatArray]:
        found = self._time_courses(schedule, with_sites=True)
        return found[..., 0], found[..., 1:]

    def unaudited(self, schedule: Schedule, with_sites: bool = False) -> trials.Potentials:
        cell = self._cell(schedule)
        assert cell, self._why_not
        synapses = self.simulated.synapses
        cores = self.simulated.cores
        return trials.potentials_mV(
            cell, synapses, schedule, can_spike=self.can_spike, with_sites=with_sites, cores=cores
        )

    def _time_courses(self, schedule: Schedule, with_sites: bool) -> FloatArray:
        count = schedule.drive.shape[0]
        if count > 1 and self._cell(schedule):  # A single trial would be its own sample.
            budget.current().reserve(self.work_of(schedule))
            found, is_sound = self.unaudited(schedule, with_sites)
            is_unsound = ~is_sound
            if self._is_confirmed(schedule, found, np.flatnonzero(is_sound)):
                if is_unsound.any():
                    found[is_unsound] = self.simulated.again(schedule, np.flatnonzero(is_unsound), with_sites)
                    self._count(Audit(0, 0, time_courses_in_neuron=int(is_unsound.sum())))
                return found
        return self.simulated.potentials_mV(schedule, with_sites)

    def _is_confirmed(self, schedule: Schedule, found: FloatArray, sound: IntArray) -> bool:
        """The sample is the trial whose soma is highest on average, and others at random."""
        if not len(sound):
            return True
        highest = sound[found[..., 0].mean(1)[sound].argmax()]
        others = np.random.default_rng([self._seed, 9, schedule.first_trial]).permutation(sound[sound != highest])
        sample = np.append(highest, others[: _audited(len(found)) - 1])
        record = Audit(0, 0, time_courses_compiled=len(sound), audited_time_courses=len(sample))
        for trial, again in zip(sample, self.simulated.again(schedule, sample, found.shape[2] > 1), strict=True):
            agreement = Agreement.of(found[trial], again, schedule.dt_ms, self.can_spike)
            until_ms = agreement.until_ms
            if until_ms < np.inf and until_ms < self._decided_until_ms(schedule, trial, found[trial]):
                self._give_up(f"The compiled engine failed its audit: it parts from NEURON after {until_ms:.4g} ms.")
                return False
            record += Audit(
                0,
                0,
                largest_time_course_difference_mV=agreement.largest_mV,
                largest_spike_time_difference_ms=agreement.largest_ms,
                audited_time_courses_cut_short=int(until_ms < np.inf),
            )
        self._count(record)
        self._has_given_results = True
        return True

    def _decided_until_ms(self, schedule: Schedule, trial: int, own_mV: FloatArray) -> float:
        """A spike that only just comes makes all that follows hang on the last digits, in any simulator."""
        one = schedule.trials(slice(trial, trial + 1))
        nudge_pA = NUDGE_MV * self.simulated.synapses.rest_nS
        nudged = (replace(one, injected_pA=one.injected_pA + sign * nudge_pA) for sign in (-1, 1))
        twins = (self.unaudited(each, own_mV.shape[1] > 1).mV[0] for each in nudged)
        return min(Agreement.of(own_mV, twin, schedule.dt_ms, self.can_spike).until_ms for twin in twins)

    def _settling(
        self, cell: Variants, flat: Drive, injected_pA: list[FloatArray], still_mV: float, pay: Callable[[float], None]
    ) -> list[tuple[FloatArray, BoolArray]]:
        """For each current in turn, the settled potentials, and whether they are decided."""
        batches = [slice(first, first + LANES) for first in range(0, flat.shape[0], LANES)]
        run = partial(settling.under_currents, cell, self.simulated.synapses)
        jobs = [partial(run, flat[own], [each[own] for each in injected_pA], still_mV) for own in batches]
        found = parallel.on_every_core(jobs, self.simulated.cores, "Steady states")
        steps = sum(stage.steps for batch in found for stage in batch)
        pay(steps * _in_lanes(LANES) * self.simulated.costs.of_a_step)
        return [
            (np.concatenate([each.soma_mV for each in stage]), np.concatenate([each.is_decided for each in stage]))
            for stage in zip(*found, strict=True)
        ]

    def _for_settling(self) -> Variants | None:
        cell = self._cell()
        return cell if cell and cell.loop.snapshot.takes_long_steps else None

    def stay_quiet(self, flat: Drive, injected_pA: FloatArray) -> list[bool]:
        """What this clears is solved, and so has the audit of solved trials."""
        if not (cell := self._for_settling()):
            return self.simulated.stay_quiet(flat, injected_pA)
        ((soma_mV, is_decided),) = self._settling(cell, flat, [injected_pA], SETTLED_MV, budget.current().charge)
        is_quiet = ~np.isnan(soma_mV)
        if not is_decided.all():
            is_quiet[~is_decided] = self.simulated.stay_quiet(flat[~is_decided], injected_pA[~is_decided])
        return is_quiet.tolist()

    def _probed(self, cell: Variants, flat: Drive, pay: Callable[[float], None]) -> tuple[FloatArray, BoolArray]:
        """Potential and conductance [2, trial], and whether they are decided. The probe is that of NEURON's trials."""
        probe_pA = self.simulated.synapses.probe_pA
        currents_pA = [np.full(flat.shape, each) for each in (0.0, -probe_pA)]
        (mean_mV, is_decided), (probed_mV, _) = self._settling(cell, flat, currents_pA, STILL_MV, pay)
        fall_mV = np.where(probed_mV < mean_mV, mean_mV - probed_mV, np.nan)
        return np.array([mean_mV, probe_pA / fall_mV]), is_decided & (np.isnan(mean_mV) == np.isnan(fall_mV))

    def price(self, examples: Drive) -> None:
        """Records in the budget what these would take."""
        if cell := self._for_settling():
            examples = examples[~self._probed(cell, examples, budget.current().record)[1]]
        if examples.shape[0]:
            self.simulated.price(examples)

    def steady(self, drive: Drive) -> Posterior:
        flat = drive.flat()
        if flat.shape[0] == 1 or not (cell := self._for_settling()):
            return self.simulated.steady(drive)
        found, is_decided = self._probed(cell, flat, budget.current().charge)
        for k in np.flatnonzero(is_decided):
            self._keep_a_sample(Trial(flat[[k]], *found[:, k]))
        self._count(Audit(0, int(is_decided.sum()), steady_states_compiled=int(is_decided.sum())))
        if not is_decided.all():
            rest = self.simulated.steady(flat[~is_decided])
            found[:, ~is_decided] = rest.mean_mV, rest.conductance_nS
        return Posterior(*found.reshape(2, *drive.shape))

    def _keep_a_sample(self, trial: Trial) -> None:
        """Each has the same chance of being in it."""
        self._settled += 1
        if len(self._unconfirmed) < MOST_AUDITED:
            self._unconfirmed.append(trial)
        elif (place := self._rng.integers(self._settled)) < MOST_AUDITED:
            self._unconfirmed[place] = trial

    def start_afresh(self) -> None:
        self._unconfirmed = []
        self._settled = 0
        self._has_given_results = False

    def confirm(self) -> None:
        """Raises an error if results since the last call are in doubt. NEURON then runs all further trials."""
        sample = self._unconfirmed[: _audited(self._settled)]
        is_in_doubt = self._has_given_results and self._why_not is not None
        self.start_afresh()
        if sample:
            try:
                compare(sample, [], self.simulated.rerun, self.simulated.synapses.rest_nS, "The compiled engine")
                self._count(Audit(0, 0, audited_compiled_steady_states=len(sample)))
            except AuditError as error:
                self._give_up(str(error))
                is_in_doubt = True
        if is_in_doubt:
            raise AuditError(str(self._why_not))

    def audit(self) -> Audit:
        return self._record + self.simulated.audit()


class Unaudited:
    """For a search, whose own numbers nobody sees. Beyond the engine's tables, a gate has their last row's rates."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self.can_spike = compiled.can_spike
        self.steady = compiled.simulated.steady

    def trace(self, schedule: Schedule) -> FloatArray:
        return np.nan_to_num(
            self._compiled.unaudited(schedule).mV[..., 0], False, self._compiled.simulated.synapses.rest_mV
        )
