"""How a full level got its results, and the sample of steady states that NEURON reruns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import AuditError
from dendrobayes_support.records import Omittable
from reduced_model.compartments.level import Drive, Posterior
from reduced_model.compartments.likeness import Likeness

AUDIT_TRIALS = 8
AUDIT_TOLERANCE_MV = 0.05
AUDIT_TOLERANCE_PERCENT = 2.0
_NAMED_SITES = 12


@dataclass(frozen=True)
class Confirmation:
    """A sample of a reduced model's trials, run again on the full cell."""

    steady_states: int
    largest_difference_mV: float
    largest_conductance_difference_percent: float
    steady_states_that_spike: int  # in the full cell alone
    time_courses: int
    likeness: Omittable[Likeness]

    def words(self) -> str:
        parts = []
        if self.steady_states:
            spiking = (
                f", and in {self.steady_states_that_spike} only it spiked" if self.steady_states_that_spike else ""
            )
            parts.append(
                f"in {self.steady_states} steady states it differs by up to {self.largest_difference_mV:.2f} mV and "
                f"{self.largest_conductance_difference_percent:.1f} % of the conductance{spiking}"
            )
        if self.likeness:
            parts.append(f"in {self.time_courses} time courses the reduced cell has {self.likeness.words()}")
        return (
            f"The full cell reran a sample: {'; '.join(parts)}."
            if parts
            else "No trial could be rerun on the full cell."
        )


@dataclass(frozen=True)
class Audit:
    steady_states_solved: int
    steady_states_simulated: int
    training_responses_past_threshold: Omittable[int] = None
    audited_trials: Omittable[int] = None
    largest_difference_mV: Omittable[float] = None
    largest_conductance_difference_percent: Omittable[float] = None
    audited_check_points: Omittable[int] = None  # among the audited trials
    audited_training_states: Omittable[int] = None  # beside them
    training_states_that_spike: Omittable[int] = None  # on the way from rest, so that NEURON cannot compare them
    against_full_cell: Omittable[Confirmation] = None
    steady_states_compiled: Omittable[int] = None  # among the simulated ones; the others ran in NEURON
    audited_compiled_steady_states: Omittable[int] = None
    time_courses_in_neuron: Omittable[int] = None
    time_courses_compiled: Omittable[int] = None
    audited_time_courses: Omittable[int] = None  # among the compiled ones
    audited_time_courses_cut_short: Omittable[int] = None  # compared only as long as rounding did not decide them
    largest_time_course_difference_mV: Omittable[float] = None
    largest_spike_time_difference_ms: Omittable[float] = None
    engine_note: Omittable[str] = None  # why NEURON ran what the compiled engine would have

    def __add__(self, other: "Audit") -> "Audit":
        """Of two sets of trials together."""
        joined: dict[str, Any] = {}
        for name in (field.name for field in fields(self)):
            known = [value for value in (getattr(self, name), getattr(other, name)) if value is not None]
            joined[name] = (max if name.startswith(("largest", "engine_note")) else sum)(known) if known else None
        return Audit(**joined)


class Trial(NamedTuple):
    drive: Drive
    mean_mV: float
    conductance_nS: float


def solved_trials(drive: Drive, found: FloatArray) -> list[Trial]:
    """Of a flat drive with its potentials and conductances [2, trial], those that are not NaN."""
    return [Trial(drive[[k]], *found[:, k]) for k in np.flatnonzero(~np.isnan(found[0]))]


def _failure(what: str, trial: Trial, mean_mV: float, conductance_nS: float, symptom: str) -> AuditError:
    def listed(values: FloatArray) -> str:
        return ", ".join(f"{each:.4g}" for each in values[0, :_NAMED_SITES]) + ", …" * (values.size > _NAMED_SITES)

    in_neuron = "" if np.isnan(mean_mV) else f", and NEURON {mean_mV:.3f} mV and {conductance_nS:.4g} nS"
    return AuditError(
        f"{what} failed its audit: {symptom} on the trial with excitation of "
        f"[{listed(trial.drive.excitatory_nS)}] nS and inhibition of [{listed(trial.drive.inhibitory_nS)}] nS at the "
        f"sites. It gave {trial.mean_mV:.3f} mV and {trial.conductance_nS:.4g} nS{in_neuron}."
    )


def compare(
    tested: Sequence[Trial],
    training: Sequence[Trial],
    simulate: Callable[[Drive], Posterior],
    rest_nS: float,
    what: str = "The direct solve",
) -> Audit:
    """Raises an error that names the worst trial, if NEURON does not confirm them all."""
    trials = [*tested, *training]
    drives, solved_mV, solved_nS = zip(*trials, strict=True)
    simulated = simulate(Drive.join(drives).flat())
    # Training never asks whether a spike would come before its states.
    compared = ~simulated.spiked | ((np.arange(len(trials)) < len(tested)) & ~np.isnan(solved_mV))
    # Towards threshold the conductance falls to zero, so it is never judged against less than the resting one.
    scale_nS = np.maximum(simulated.conductance_nS, rest_nS)
    off_mV = np.where(compared, np.abs(simulated.mean_mV - solved_mV), 0)
    off_percent = np.where(compared, 100 * np.abs(simulated.conductance_nS - solved_nS) / scale_nS, 0)
    for differences, tolerance, symptom in (
        (compared & np.isnan(solved_mV), 0, "NEURON does not spike"),
        (np.isnan(off_mV + off_percent), 0, "NEURON spiked or never settled"),
        (off_mV, AUDIT_TOLERANCE_MV, "NEURON differs by {:.3f} mV"),
        (off_percent, AUDIT_TOLERANCE_PERCENT, "NEURON's conductance differs by {:.1f} %"),
    ):
        if differences[worst := differences.argmax()] > tolerance:
            found = simulated.mean_mV[worst], simulated.conductance_nS[worst]
            raise _failure(what, trials[worst], *found, symptom.format(differences[worst]))
    return Audit(
        steady_states_solved=0,
        steady_states_simulated=0,
        audited_trials=len(tested),
        largest_difference_mV=float(off_mV.max()),
        largest_conductance_difference_percent=float(off_percent.max()),
        audited_training_states=int(compared.sum()) - len(tested),
        training_states_that_spike=int((~compared).sum()),
    )


class AuditSample:
    """A uniform sample of all solved trials, which are those with the lowest random ranks, and the most depolarised."""

    def __init__(self, seed: int, stream: int) -> None:
        self._rng = np.random.default_rng([seed, stream])
        self.clear()

    def clear(self) -> None:
        self.seen = 0
        self._drawn: list[tuple[float, Trial]] = []
        self._highest: list[Trial] = []

    def add(self, drive: Drive, found: FloatArray) -> None:
        solved = np.flatnonzero(~np.isnan(found[0]))
        if not len(solved):
            return
        self.seen += len(solved)
        ranks = self._rng.random(len(solved))
        better = np.flatnonzero(ranks < (self._drawn[-1][0] if len(self._drawn) == AUDIT_TRIALS else 1.0))
        better = better[np.argsort(ranks[better])[:AUDIT_TRIALS]]
        self._drawn += zip(ranks[better], solved_trials(drive[solved[better]], found[:, solved[better]]), strict=True)
        self._drawn = sorted(self._drawn, key=lambda ranked: ranked[0])[:AUDIT_TRIALS]
        top = solved[[found[0, solved].argmax()]]
        if not self._highest or found[0, top] > self._highest[0].mean_mV:
            self._highest = solved_trials(drive[top], found[:, top])

    def trials(self) -> list[Trial]:
        return [trial for _, trial in self._drawn] + self._highest
