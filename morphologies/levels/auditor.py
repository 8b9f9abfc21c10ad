"""The one auditor of a full level: it has NEURON rerun what the shortcuts gave, and keeps the record."""

import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.errors import AuditError, SolveAuditError
from morphologies.levels.agreement import AUDIT_TOLERANCE_MV, Agreement
from morphologies.levels.engine_back_end import EngineBackEnd
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.levels.sample import Sample
from morphologies.levels.shortcuts import Shortcuts
from reduced_model.compartments.audit import Audit, Confirmation
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.recording import Recording, SomaTrace
from reduced_model.compartments.schedule import Schedule

AUDIT_TOLERANCE_PERCENT = 2.0
SOLVED_TRIALS = 9  # of a part of a run
MOST_SIMULATED_TRIALS = 4  # of the engine's: of a set of time courses, or of a part's steady states
# A current that moves the resting soma by this much shows how far a trial is decided by rounding.
NUDGE_MV = 0.005
# What the full cell reruns of its reduction's time courses.
MOST_TIME_COURSES = 32
MOST_STEPS = 120_000
_NAMED_SITES = 12


def audited(count: int) -> int:
    """Of so many trials of the engine: both extremes, one more of over 8, and two more of over 128."""
    return min(count, 2 + (count > 8) + (count > 128))


class SteadyTrial(NamedTuple):
    drive: Drive
    mean_mV: float  # NaN if it spiked
    conductance_nS: float


class _Rerun(NamedTuple):
    """By trial."""

    mean_mV: FloatArray
    conductance_nS: FloatArray
    off_mV: FloatArray  # NaN if either spiked
    off_percent: FloatArray

    @classmethod
    def of(cls, trials: Sequence[SteadyTrial], neuron: NeuronBackEnd) -> "_Rerun":
        if not trials:
            return cls(*np.zeros((4, 0)))
        drives, mean_mV, conductance_nS = zip(*trials, strict=True)
        found = neuron.steady(Drive.join(drives), is_a_rerun=True)
        # Towards threshold the conductance falls to zero, so it is never judged against less than the resting one.
        scale_nS = np.maximum(found.conductance_nS, neuron.synapses.rest_nS)
        off_percent = 100 * np.abs(found.conductance_nS - conductance_nS) / scale_nS
        return cls(found.mean_mV, found.conductance_nS, np.abs(found.mean_mV - mean_mV), off_percent)


def _largest(differences: FloatArray | BoolArray) -> float:
    return float(np.fmax.reduce(differences, initial=0))


def _failure(trials: Sequence[SteadyTrial], rerun: _Rerun, is_compared: BoolArray) -> str | None:
    """It names the worst trial, unless NEURON confirms them all."""
    has_spiked = np.isnan([each.mean_mV for each in trials])
    for differences, tolerance, symptom in (
        (has_spiked & ~np.isnan(rerun.mean_mV), 0, "NEURON does not spike"),
        (~has_spiked & np.isnan(rerun.off_mV + rerun.off_percent) & is_compared, 0, "NEURON spiked or never settled"),
        (rerun.off_mV, AUDIT_TOLERANCE_MV, "NEURON differs by {:.3f} mV"),
        (rerun.off_percent, AUDIT_TOLERANCE_PERCENT, "NEURON's conductance differs by {:.1f} %"),
    ):
        if _largest(differences) > tolerance:
            worst = int(np.nanargmax(differences))
            drive, mean_mV, conductance_nS = trials[worst]
            excitation, inhibition = (
                ", ".join(f"{each:.4g}" for each in values[:_NAMED_SITES]) + ", …" * (len(values) > _NAMED_SITES)
                for values in drive.arrays()
            )
            in_neuron = f", and NEURON {rerun.mean_mV[worst]:.3f} mV and {rerun.conductance_nS[worst]:.4g} nS"
            return (
                f"failed its audit: {symptom.format(differences[worst])} on the trial with excitation of "
                f"[{excitation}] nS and inhibition of [{inhibition}] nS at the sites. It gave {mean_mV:.3f} mV and "
                f"{conductance_nS:.4g} nS{'' if np.isnan(rerun.mean_mV[worst]) else in_neuron}."
            )
    return None


class SteadySample(Sample[SteadyTrial]):
    def offer(self, flat: Drive, found: FloatArray, chosen: BoolArray) -> None:
        """The `chosen` trials of a flat drive, with their potentials and conductances [2, trial]."""
        own = np.flatnonzero(chosen)
        self.add(found[0, own], found[0, own], lambda k: SteadyTrial(flat[own[k]], *found[:, own[k]]))


class Auditor:
    """Time courses are audited as they come, and steady states when a part of the run is over."""

    def __init__(self, neuron: NeuronBackEnd, engine: EngineBackEnd, shortcuts: Shortcuts) -> None:
        self._neuron = neuron
        self._engine = engine
        self._seed = seed = shortcuts.seed
        self._audited_share = shortcuts.audited_share
        self._lock = threading.Lock()
        self.record = Audit()
        self.solved = SteadySample(SOLVED_TRIALS, [seed, 2])
        self.trained_on = SteadySample(SOLVED_TRIALS, [seed, 5])
        self.compiled = SteadySample(MOST_SIMULATED_TRIALS, [seed, 8])
        self.check_points: list[SteadyTrial] = []  # solved trials that a verdict rests on, which are all rerun
        # Of a reduction, for the full cell.
        self.reduced = SteadySample(SOLVED_TRIALS, [seed, 6])
        self._reduced_courses = Sample[tuple[Schedule, SomaTrace]](MOST_TIME_COURSES, [seed, 7])

    def count(self, more: Audit) -> None:
        with self._lock:
            self.record += more

    def forget(self) -> None:
        """The steady states since the last audit, whose results nobody will see."""
        self.check_points = []
        for sample in (self.solved, self.trained_on, self.compiled):
            sample.clear()

    def confirm_solve(self) -> None:
        tested = self.check_points + self.solved.trials()
        trials = tested + self.trained_on.trials()
        checked = len(self.check_points)
        solved = self.solved.seen + checked
        self.check_points = []
        self.solved.clear()
        self.trained_on.clear()
        if not trials:
            return
        rerun = _Rerun.of(trials, self._neuron)
        # Training never asks whether a spike would come before its states.
        is_tested = np.arange(len(trials)) < len(tested)
        if failure := _failure(trials, rerun, is_tested):
            raise SolveAuditError(f"The direct solve {failure}")
        spiked = int(np.isnan(rerun.mean_mV).sum())
        self.count(
            Audit(
                steady_states_solved=solved,
                audited_trials=len(tested),
                largest_difference_mV=_largest(rerun.off_mV),
                largest_conductance_difference_percent=_largest(rerun.off_percent),
                audited_check_points=checked,
                audited_training_states=len(trials) - len(tested) - spiked,
                training_states_that_spike=spiked,
            )
        )

    def confirm_compiled(self) -> None:
        trials = self.compiled.trials()[: audited(self.compiled.seen)]
        self.compiled.clear()
        if failure := _failure(trials, _Rerun.of(trials, self._neuron), np.ones(len(trials), bool)):
            raise AuditError(f"The compiled engine {failure}")
        self.count(Audit(audited_compiled_steady_states=len(trials) or None))

    def _decided_until_ms(self, trial: Schedule, own: Recording) -> float:
        """A spike that only just comes makes all that follows hang on the last digits, in any simulator."""
        nudge_pA = NUDGE_MV * self._neuron.synapses.rest_nS
        nudged = (replace(trial, injected_pA=trial.injected_pA + sign * nudge_pA) for sign in (-1, 1))
        twins = (self._engine.record(each, own.site_mV is not None)[0] for each in nudged)
        return min(self._agreement(trial, own, twin).until_ms for twin in twins)

    def _agreement(self, trial: Schedule, first: Recording, second: Recording) -> Agreement:
        """Over the length of the `trial`, which the first may exceed."""
        first_mV = first.everywhere_mV(0)[: trial.total_steps + 1]
        own_ms = first.spike_times_ms[0]
        spikes_ms = own_ms[own_ms <= trial.total_steps * trial.dt_ms], second.spike_times_ms[0]
        return Agreement.of(first_mV, second.everywhere_mV(0), trial.dt_ms, spikes_ms)

    def _compared(self, trial: Schedule, own: Recording, in_neuron: Recording) -> Agreement:
        agreement = self._agreement(trial, own, in_neuron)
        until_ms = agreement.until_ms
        if until_ms < np.inf and until_ms < self._decided_until_ms(trial, own):
            soma_mV = in_neuron.soma_mV[0, int(until_ms / trial.dt_ms)]
            raise AuditError(f"it parts from NEURON after {until_ms:.4g} ms, with the soma at {soma_mV:.0f} mV.")
        return agreement

    def probe(self, trial: Schedule) -> str | None:
        """What is wrong with the engine in this one trial, if anything."""
        own, (is_sound,) = self._engine.record(trial, with_sites=True)
        if not is_sound:
            return "its potentials are not finite, or leave its tables."
        try:
            self._compared(trial, own, self._neuron.record(trial, with_sites=True))
        except AuditError as error:
            return str(error)
        return None

    def confirm_time_courses(self, schedule: Schedule, found: Recording, is_sound: BoolArray) -> int:
        """Of a set that the engine ran. Gives the number of trials that NEURON reran."""
        sound = np.flatnonzero(is_sound)
        sample = Sample[int](audited(len(sound)) or 1, [self._seed, 9, schedule.first_trial])
        sample.add(found.lowest_mV[sound].min(1), found.highest_mV[sound].max(1), sound.tolist().__getitem__)
        trials = {k: schedule.trial(k).opening(self._audited_share) for k in sample.trials()}
        reruns = self._neuron.record_each(list(trials.values()), found.site_mV is not None)
        record = Audit(time_courses_compiled=len(sound) or None, audited_time_courses=len(trials) or None)
        for (k, trial), in_neuron in zip(trials.items(), reruns, strict=True):
            try:
                agreement = self._compared(trial, found[k : k + 1], in_neuron)
            except AuditError as error:
                raise AuditError(f"The compiled engine failed its audit: {error}") from None
            record += Audit(
                largest_time_course_difference_mV=agreement.largest_mV,
                largest_spike_time_difference_ms=agreement.largest_ms,
                audited_time_courses_cut_short=int(agreement.until_ms < np.inf),
            )
        self.count(record)
        return len(trials)

    def offer_reduced(self, schedule: Schedule, found: Recording) -> None:
        if not (schedule.noise and schedule.noise.place == "membrane"):  # That cannot be the same in two cells.
            extremes_mV = found.lowest_mV[:, 0], found.highest_mV[:, 0]
            self._reduced_courses.add(*extremes_mV, lambda k: (schedule.trial(k), found.soma(k)))

    def against(self, full: NeuronBackEnd) -> Confirmation:
        """A difference from the full cell is no failure of the audit: it is what reducing costs."""
        rerun = _Rerun.of(self.reduced.trials(), full)
        courses = self._reduced_courses.trials()
        earlier_steps = np.cumsum([0, *(len(own.soma_mV) for _, own in courses)])
        courses = courses[: np.count_nonzero(earlier_steps < MOST_STEPS)]
        reruns = full.record_each([trial for trial, _ in courses])
        pairs = [(rerun.soma(0), own, trial.dt_ms) for rerun, (trial, own) in zip(reruns, courses, strict=True)]
        return Confirmation(
            steady_states=len(rerun.off_mV),
            largest_difference_mV=_largest(rerun.off_mV),
            largest_conductance_difference_percent=_largest(rerun.off_percent),
            steady_states_that_spike=int(np.isnan(rerun.off_mV).sum()),
            time_courses=len(pairs),
            likeness=Likeness.of(pairs) if pairs else None,
        )
