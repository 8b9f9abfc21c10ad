"""A user's own conductances, stimuli and task, on a study."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support import budget, notes
from dendrobayes_support.arrays import FloatArray, as_numbers
from dendrobayes_support.budget import Budget
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.notes import Notes
from dendrobayes_support.records import Inline, Omittable
from reduced_model.compartments.courses import Course, schedule_of
from reduced_model.compartments.level import (
    MAX_SAMPLES,
    Drive,
    Level,
    Posterior,
    RecordsSites,
    Schedule,
    most_detailed_level,
    spike_times_ms,
)
from reduced_model.compartments.scales import Reversals, stimulus_sd_mV
from reduced_model.tasks import own_task
from reduced_model.tasks.own_task import OwnOutcome
from reduced_model.tasks.own_trials import OwnTask, sites_by_group
from reduced_model.tasks.shared.constraints import Constraints
from validation.study.parts import Completeness, Incomplete
from validation.study.provenance import Provenance, input_of
from validation.study.study import Study

T = TypeVar("T")
TAIL_MS = 50.0  # after the last input, unless a duration is given
TARGET_SD_MV = 2.0
MAX_TRIAL_VALUES = 50_000_000  # steps times sites
_CHUNK_VALUES = 4_000_000


class Input(Protocol):
    @property
    def end_ms(self) -> float: ...

    def _course(self, edges_ms: FloatArray, sites: int) -> Course: ...


@dataclass(frozen=True)
class LevelTrace:
    soma_mV: FloatArray  # [trial, time]
    spike_times_ms: list[FloatArray]
    site_mV: Omittable[FloatArray]  # [trial, time, site]
    engines: Omittable[dict[str, int]] = None  # the trials that each ran, and those of the audit


@dataclass(frozen=True)
class Difference:
    """Of one level's soma, over all trials and times."""

    level: str
    rms_from_posterior_mV: float
    rms_from_most_detailed_mV: float
    largest_from_most_detailed_mV: float
    spikes: int


@dataclass(frozen=True)
class TimeCourses:
    KIND: ClassVar[str] = "time courses"
    cell: str
    notes: list[str]
    reversals: Reversals
    sites: list[dict[str, Any]]
    differences: list[Difference]
    time_ms: FloatArray
    posterior: Omittable[Posterior]  # [trial, time], for the input of the step that led there
    levels: dict[str, LevelTrace]
    # Only of a command.
    table_sha256: Omittable[str] = None
    provenance: Inline[Provenance | None] = None

    @property
    def level(self) -> str:
        return most_detailed_level(self.levels)

    def potentials(self) -> dict[str, FloatArray]:
        """As columns of a table, with a row for each trial and time. Sites count from 1, as in an input table."""
        trials, times = self.levels[self.level].soma_mV.shape
        columns: dict[str, Any] = {
            "trial": np.repeat(np.arange(trials), times),
            "time_ms": np.tile(self.time_ms, trials),
        }
        if self.posterior:
            columns["posterior_mV"] = self.posterior.mean_mV.ravel()
            columns["posterior_nS"] = self.posterior.conductance_nS.ravel()
        for name, trace in self.levels.items():
            columns[f"{name}_mV"] = trace.soma_mV.ravel()
            if trace.site_mV is not None:
                for k, site_mV in enumerate(trace.site_mV.reshape(trials * times, -1).T, start=1):
                    columns[f"{name}_site_{k}_mV"] = site_mV
        return columns


@dataclass(frozen=True)
class OwnTaskResults:
    KIND: ClassVar[str] = "own task results"
    cell: str
    outcome: Inline[OwnOutcome]
    notes: list[str]
    reversals: Reversals
    completeness: Inline[Completeness]
    provenance: Inline[Provenance]


def chosen_level(study: Study, level: str | None) -> str:
    return most_detailed_level(study.available) if level is None else level


def _confirmed(study: Study, what: str, work: Callable[[], T], limit: float) -> tuple[T, Notes]:
    with budget.spending(Budget(limit, covers_time_courses=False)), notes.taking() as own:
        return study.confirmed(what, work), own


def steady(
    study: Study, level: str | None, excitatory_nS: ArrayLike, inhibitory_nS: ArrayLike
) -> tuple[Posterior, list[str]]:
    """Also any remarks. The user chose the trials, so only a budget that they set limits the work."""
    drive = Drive.checked(excitatory_nS, inhibitory_nS, study.circuit.sites)
    chosen = study.level(chosen_level(study, level))
    if not drive.excitatory_nS.size:
        return Posterior(np.zeros(drive.shape), np.zeros(drive.shape)), []
    limit = study.options.most_work if study.options.budget else math.inf
    found, own = _confirmed(study, "this call", lambda: chosen.steady(drive), limit)
    return found, own.remarks


def _edges_ms(trials: Sequence[Input], sites: int, duration_ms: float | None, dt_ms: float, kept: int) -> FloatArray:
    """`kept` is the number of potentials that each step leaves."""
    duration_ms = max(each.end_ms for each in trials) + TAIL_MS if duration_ms is None else duration_ms
    times = as_numbers([dt_ms, duration_ms], "dt_ms and duration_ms")
    if times.shape != (2,) or not 0 < times[0] <= times[1]:
        raise DendrobayesError(f"Need 0 < dt_ms ≤ duration_ms (got {dt_ms} and {duration_ms}).")
    steps = times[1] / times[0]
    if steps * sites > MAX_TRIAL_VALUES or steps * len(trials) * kept > MAX_SAMPLES:
        raise DendrobayesError(
            f"{len(trials):,} trials of {steps:,.0f} steps are beyond the limits of {MAX_SAMPLES:,} potentials in all, "
            f"and {MAX_TRIAL_VALUES:,} steps times sites in a trial. Use a longer dt_ms, or fewer or shorter trials."
        )
    return np.arange(round(steps) + 1) * times[0]


def _schedules(trials: Sequence[Input], sites: int, edges_ms: FloatArray) -> Iterator[Schedule]:
    """As many trials at a time as fit in little memory."""
    for each in trials:
        each._course(edges_ms[:2], sites)  # A wrong shape in the last trial should not wait for all the others.
    size = max(_CHUNK_VALUES // (len(edges_ms) * sites), 1)
    for start in range(0, len(trials), size):
        yield schedule_of([each._course(edges_ms, sites) for each in trials[start : start + size]], float(edges_ms[1]))


def _posterior(study: Study, schedule: Schedule) -> FloatArray:
    """Mean and precision [2, trial, time], from rest on. A current moves the mean, and adds no precision."""
    found = study.circuit.posterior(schedule.drive)
    by_epoch = np.array([found.mean_mV + schedule.injected_pA / found.conductance_nS, found.conductance_nS])
    at_rest = np.ones((2, schedule.drive.shape[0], 1)) * np.array([study.rest_mV, study.rest_nS])[:, None, None]
    return np.concatenate([at_rest, np.repeat(by_epoch, schedule.steps, axis=2)], axis=2)


def _potentials(name: str, level: Level, schedule: Schedule, with_sites: bool) -> tuple[FloatArray, ...]:
    if not with_sites:
        return (level.trace(schedule),)
    if not isinstance(level, RecordsSites):
        raise DendrobayesError(f"The {name} level cannot record its sites.")
    return level.trace_with_sites(schedule)


def _joined(level: Level, chunks: Sequence[tuple[FloatArray, ...]], dt_ms: float) -> LevelTrace:
    soma_mV, *site_mV = (np.vstack(parts) for parts in zip(*chunks, strict=True))
    spikes = [spike_times_ms(trial, dt_ms) if level.can_spike else np.zeros(0) for trial in soma_mV]
    return LevelTrace(soma_mV, spikes, site_mV[0] if site_mV else None)


def _differences(traces: dict[str, LevelTrace], posterior: Posterior) -> list[Difference]:
    reference_mV = traces[most_detailed_level(traces)].soma_mV
    return [
        Difference(
            level=name,
            rms_from_posterior_mV=float(np.sqrt(np.mean((trace.soma_mV - posterior.mean_mV) ** 2))),
            rms_from_most_detailed_mV=float(np.sqrt(np.mean((trace.soma_mV - reference_mV) ** 2))),
            largest_from_most_detailed_mV=float(np.abs(trace.soma_mV - reference_mV).max()),
            spikes=sum(map(len, trace.spike_times_ms)),
        )
        for name, trace in traces.items()
    ]


def time_courses(
    study: Study,
    trials: Sequence[Input],
    names: Sequence[str],
    duration_ms: float | None,
    dt_ms: float,
    with_sites: bool,
) -> TimeCourses:
    sites = study.circuit.sites
    edges_ms = _edges_ms(trials, sites, duration_ms, dt_ms, len(names) * (1 + with_sites * sites))
    levels = {name: study.level(name) for name in names}

    def run(name: str) -> LevelTrace:
        before = study.time_courses_by_engine(name)
        chunks = [_potentials(name, levels[name], each, with_sites) for each in _schedules(trials, sites, edges_ms)]
        after = study.time_courses_by_engine(name)
        engines = {key: count - before[key] for key, count in after.items()}
        return replace(_joined(levels[name], chunks, float(edges_ms[1])), engines=engines or None)

    posteriors = [_posterior(study, schedule) for schedule in _schedules(trials, sites, edges_ms)]
    traces = {name: study.confirmed("these trials", partial(run, name)) for name in levels}
    posterior = Posterior(*np.concatenate(posteriors, axis=1))
    return TimeCourses(
        cell=study.neuron.name,
        notes=study.notes,
        reversals=study.circuit.reversals,
        sites=study.neuron.sites,
        differences=_differences(traces, posterior),
        time_ms=edges_ms,
        posterior=posterior,
        levels=traces,
    )


def estimate(
    opened: Study, source: object, task: OwnTask, level: str | None, sd_mV: float | None, constraints: Constraints
) -> OwnTaskResults:
    """`source` is what the study was opened on."""
    with opened.for_inhibition(constraints.inhibition) as study:
        return _estimate(study, source, task, level, sd_mV, constraints)


def _estimate(
    study: Study, source: object, task: OwnTask, level: str | None, sd_mV: float | None, constraints: Constraints
) -> OwnTaskResults:
    name = chosen_level(study, level)
    chosen = study.level(name)
    if sd_mV is None:
        sd_mV = stimulus_sd_mV(TARGET_SD_MV, study.headroom_mV if chosen.can_spike else math.inf)
    elif (given := as_numbers(sd_mV, "target_sd_mV")).ndim or not 0.01 <= given <= 20:
        raise DendrobayesError(f"target_sd_mV must be one number from 0.01 to 20 (got {sd_mV}).")
    prior = study.channel_prior() if chosen.can_spike else None
    sites = sites_by_group(task.groups, study.neuron.roles, study.neuron.circuit)
    fitted = own_task.fit(task, study.circuit, sites, prior, float(sd_mV), constraints)
    outcome, own = _confirmed(study, "the task", lambda: own_task.score(fitted, name, chosen), study.options.most_work)
    outcome.summary.extend(own.shortfalls)
    return OwnTaskResults(
        cell=study.neuron.name,
        outcome=outcome,
        notes=[*study.notes, *own.remarks],
        reversals=study.circuit.reversals,
        completeness=Completeness([Incomplete("estimate", reason) for reason in own.shortfalls]),
        provenance=Provenance.of(study.options, input_of(source, study), None),
    )
