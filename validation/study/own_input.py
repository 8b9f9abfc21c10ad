"""A user's own conductances and stimuli, on a study."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support import budget, notes
from dendrobayes_support.arrays import FloatArray, as_number
from dendrobayes_support.budget import Budget
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.notes import Notes
from dendrobayes_support.records import Inline, Omittable
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.dynamics import posterior_over_time
from reduced_model.compartments.level import REDUCED_ACTIVE, Level, most_detailed_level
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import MAX_SAMPLES, Schedule
from reduced_model.compartments.synapses import Events
from validation.study.provenance import Provenance
from validation.study.study import Study

T = TypeVar("T")
TAIL_MS = 50.0  # after the last input, unless a duration is given
_CHUNK_EVENTS = 4_000_000
_FEWEST_IN_A_CHUNK = 4


class Input(Protocol):
    @property
    def end_ms(self) -> float: ...

    def _events(self, sites: int, until_ms: float) -> list[Events]: ...


@dataclass(frozen=True)
class LevelTrace:
    soma_mV: FloatArray  # [trial, time]
    spike_times_ms: list[FloatArray]
    site_mV: Omittable[FloatArray]  # [trial, time, site]
    engines: Omittable[dict[str, int]]  # the trials that each ran, and those of the audit
    potentials: Potentials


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
    potentials: Potentials  # of the most detailed level
    # Only of a command.
    table_sha256: Omittable[str] = None
    provenance: Inline[Provenance | None] = None

    @property
    def level(self) -> str:
        return most_detailed_level(self.levels)

    def table(self) -> dict[str, FloatArray]:
        """The potentials as columns, with a row for each trial and time. Sites count from 1, as in an input table."""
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


def chosen_level(study: Study, level: str | None) -> str:
    return most_detailed_level(study.available) if level is None else level


def confirmed(study: Study, what: str, work: Callable[[], T], limit: float) -> tuple[T, Notes]:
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
    found, own = confirmed(study, "this call", lambda: chosen.steady(drive), limit)
    return found, own.remarks


def _quiet(sites: int, trials: Sequence[Input], duration_ms: float | None, dt_ms: float, kept: int) -> Schedule:
    """One trial without input. `kept` is the number of potentials that each step leaves."""
    duration_ms = max(each.end_ms for each in trials) + TAIL_MS if duration_ms is None else duration_ms
    dt_ms = as_number(dt_ms, "dt_ms")
    duration_ms = as_number(duration_ms, "duration_ms")
    if not 0 < dt_ms <= duration_ms:
        raise DendrobayesError(f"Need 0 < dt_ms ≤ duration_ms (got {dt_ms} and {duration_ms}).")
    steps = duration_ms / dt_ms
    if steps * len(trials) * kept > MAX_SAMPLES:
        raise DendrobayesError(
            f"{len(trials):,} trials of {steps:,.0f} steps are beyond the limits of {MAX_SAMPLES:,} potentials in all. "
            "Use a longer dt_ms, or fewer or shorter trials."
        )
    return Schedule.of(Drive(*np.zeros((2, 1, 1, sites))), duration_ms, dt_ms)


def _schedules(quiet: Schedule, trials: Sequence[Input]) -> Iterator[Schedule]:
    """All trials at once, unless their events are too many. No trial is left alone, which NEURON would have to run."""
    until_ms = quiet.total_steps * quiet.dt_ms
    parts: list[Events] = []
    numbers: list[int] = []
    first = events = 0
    for count, trial in enumerate(trials, start=1):
        own = [each.before(until_ms) for each in trial._events(quiet.sites, until_ms)]
        parts += own
        numbers += [count - 1 - first] * len(own)
        events += sum(map(len, own))
        is_full = events > _CHUNK_EVENTS and min(count - first, len(trials) - count) >= _FEWEST_IN_A_CHUNK
        if is_full or count == len(trials):
            yield replace(quiet.padded(count - first), events=Events.joined(parts, numbers), first_trial=first)
            parts, numbers, first, events = [], [], count, 0


def _level_trace(found: Recording) -> LevelTrace:
    engines = {name: found.engines[name] for name in ("compiled", "neuron", "audited")} if found.engines else None
    return LevelTrace(found.soma_mV, list(found.spike_times_ms), found.site_mV, engines, found.potentials)


def _far_from_the_cell(
    study: Study, quiet: Schedule, trials: Sequence[Input], found: dict[str, Recording]
) -> list[str]:
    """A warning, if the reduction with channels is. Unless the full cell ran too, it reruns the two extreme trials."""
    if REDUCED_ACTIVE not in found or study.cell is None:
        return []
    reduced = found[REDUCED_ACTIVE]
    if not (full := found.get("active")):
        extremes = np.unique([reduced.highest_mV[:, 0].argmax(), reduced.lowest_mV[:, 0].argmin()])
        (schedule,) = _schedules(quiet, [trials[k] for k in extremes])
        reduced = reduced[extremes]
        full = study.level("active").verified_record(schedule)
    likeness = Likeness.of((full.soma(k), reduced.soma(k), quiet.dt_ms) for k in range(len(full.soma_mV)))
    words = (
        f"the reduction is far from its full cell. In {len(full.soma_mV)} of these trials it has {likeness.words()}."
    )
    return [notes.WARNING + words] * likeness.is_far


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
    *,
    with_posterior: bool = True,
) -> TimeCourses:
    sites = study.circuit.sites
    quiet = _quiet(sites, trials, duration_ms, dt_ms, len(names) * (1 + with_sites * sites))
    levels = {name: study.level(name) for name in names}
    for name, level in levels.items():
        if with_sites and not level.records_sites:
            raise DendrobayesError(f"The {name} level cannot record its sites.")
    for each in trials:
        each._events(sites, 0.0)  # A wrong shape in the last trial should not wait for all the others.

    def record(level: Level) -> Recording:
        return Recording.joined([level.record(each, with_sites) for each in _schedules(quiet, trials)])

    with notes.taking() as own:
        found = {name: study.confirmed("these trials", partial(record, level)) for name, level in levels.items()}
    traces = {name: _level_trace(each) for name, each in found.items()}
    posterior = None
    if with_posterior:
        parts = [posterior_over_time(study.circuit, each) for each in _schedules(quiet, trials)]
        posterior = Posterior(*np.concatenate([(each.mean_mV, each.conductance_nS) for each in parts], axis=1))
    warnings = [words for name, each in traces.items() for words in each.potentials.warnings(f"the {name} level")]
    warnings += _far_from_the_cell(study, quiet, trials, found)
    return TimeCourses(
        cell=study.neuron.name,
        notes=notes.warnings_first([*warnings, *own.remarks, *study.notes]),
        reversals=study.circuit.reversals,
        sites=study.neuron.sites,
        differences=_differences(traces, posterior) if posterior else [],
        time_ms=quiet.time_ms,
        posterior=posterior,
        levels=traces,
        potentials=traces[most_detailed_level(traces)].potentials,
    )
