"""A user's own conductances and stimuli, on a study."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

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
from reduced_model.compartments.level import REDUCED_ACTIVE, most_detailed_level
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.pieces import MOST_VALUES
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import BLOCK_STEPS, MAX_SAMPLES, Schedule
from reduced_model.compartments.synapses import Events
from validation.study.placing import Recorded
from validation.study.provenance import Provenance
from validation.study.routing import Input, Route, Router
from validation.study.study import Study

T = TypeVar("T")
TAIL_MS = 50.0  # after the last input, unless a duration is given
_CHUNK_EVENTS = 4_000_000
_FEWEST_IN_A_CHUNK = 4


@dataclass(frozen=True)
class LevelTrace:
    soma_mV: FloatArray  # [trial, time]
    spike_times_ms: list[FloatArray]
    site_mV: Omittable[FloatArray]  # [trial, time, site]
    engines: Omittable[dict[str, int]]  # the trials that each ran, and those of the audit
    potentials: Potentials
    recorded: Omittable[dict[str, FloatArray]] = None  # [trial, time], by the variable as it was asked for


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
    synapses_sha256: Omittable[str] = None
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
            columns |= {f"{name}_{text}": values.ravel() for text, values in (trace.recorded or {}).items()}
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


def _timing(trials: Sequence[Input], duration_ms: float | None, dt_ms: float, kept: int) -> tuple[float, float]:
    """The duration and the step. `kept` is the number of potentials that each step leaves."""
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
    return duration_ms, dt_ms


def _quiet(route: Route, duration_ms: float, dt_ms: float) -> Schedule:
    """One trial without input."""
    return Schedule.of(Drive(*np.zeros((2, 1, 1, route.study.circuit.sites))), duration_ms, dt_ms)


def _schedules(route: Route, quiet: Schedule, trials: Sequence[Input]) -> Iterator[Schedule]:
    """All trials at once, unless their events are too many. No trial is left alone, which NEURON would have to run."""
    until_ms = quiet.total_steps * quiet.dt_ms
    parts: list[Events] = []
    numbers: list[int] = []
    first = events = 0
    for count, trial in enumerate(trials, start=1):
        own = route.events(trial, until_ms)
        parts += own
        numbers += [count - 1 - first] * len(own)
        events += sum(map(len, own))
        is_full = events > _CHUNK_EVENTS and min(count - first, len(trials) - count) >= _FEWEST_IN_A_CHUNK
        if is_full or count == len(trials):
            at_sites = Events.joined(parts, numbers) if parts else None
            incoming = [route.incoming(each) for each in trials[first:count]] if route.wired else ()
            yield replace(quiet.padded(count - first), events=at_sites, incoming=incoming, first_trial=first)
            parts, numbers, first, events = [], [], count, 0


def _recordable(level: str, recorded: Sequence[Recorded]) -> list[Recorded]:
    """The plain fit has no segments, and only a level with channels has more than potentials."""
    has_channels = level in ("active", REDUCED_ACTIVE)
    return [each for each in recorded if has_channels or (each.variable == "v" and level != "reduced")]


def _level_trace(found: Recording, own_sites: int | None, recorded: Sequence[Recorded]) -> LevelTrace:
    """`own_sites` is None unless they were asked for."""
    engines = {name: found.engines[name] for name in ("compiled", "neuron", "audited")} if found.engines else None
    site_mV = None if own_sites is None or found.site_mV is None else found.site_mV[..., :own_sites]
    potentials = iter(() if found.site_mV is None else np.moveaxis(found.site_mV[..., own_sites or 0 :], -1, 0))
    others = iter(() if found.variables is None else np.moveaxis(found.variables, -1, 0))
    values = {each.text: next(potentials if each.variable == "v" else others) for each in recorded}
    return LevelTrace(found.soma_mV, list(found.spike_times_ms), site_mV, engines, found.potentials, values or None)


def _far_from_the_cell(
    route: Route, quiet: Schedule, trials: Sequence[Input], found: dict[str, Recording]
) -> list[str]:
    """A warning, if the reduction with channels is. Unless the full cell ran too, it reruns the two extreme trials."""
    reduced = found[REDUCED_ACTIVE]
    if not (full := found.get("active")):
        extremes = np.unique([reduced.highest_mV[:, 0].argmax(), reduced.lowest_mV[:, 0].argmin()])
        (schedule,) = _schedules(route, quiet, [trials[k] for k in extremes])
        reduced = reduced[extremes]
        full = route.study.level("active").verified_record(schedule)
    likeness = Likeness.of((full.soma(k), reduced.soma(k), quiet.dt_ms) for k in range(len(full.soma_mV)))
    words = (
        f"the reduction is far from its full cell. In {len(full.soma_mV)} of these trials it has {likeness.words()}."
    )
    return [notes.WARNING + words] * likeness.is_far


def _posterior(route: Route, quiet: Schedule, trials: Sequence[Input]) -> Posterior:
    at_once = max(MOST_VALUES // (BLOCK_STEPS * quiet.sites), 1)
    chunks = (chunk for each in _schedules(route, quiet, trials) for chunk in each.chunks(at_once))
    parts = [posterior_over_time(route.study.circuit, each) for each in chunks]
    return Posterior(*np.concatenate([(each.mean_mV, each.conductance_nS) for each in parts], axis=1))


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
    router: Router,
    trials: Sequence[Input],
    names: Sequence[str],
    duration_ms: float | None,
    dt_ms: float,
    with_sites: bool,
    record: Iterable[str] = (),
    *,
    with_posterior: bool = True,
) -> TimeCourses:
    texts = [record] if isinstance(record, str) or not isinstance(record, Iterable) else record
    recorded = list({each.text: each for each in map(Recorded.of, texts)}.values())
    for each in recorded:
        if not any(_recordable(name, [each]) for name in names):
            needed = "any level but reduced" if each.variable == "v" else "a level with channels, such as active"
            raise DendrobayesError(f"Recording {each.text} needs {needed}.")
    study = router.opened
    own_sites = study.circuit.sites if with_sites else None
    timing = _timing(trials, duration_ms, dt_ms, len(names) * (1 + (own_sites or 0) + len(recorded)))
    is_confirmed = REDUCED_ACTIVE in names and study.cell is not None
    routes = router.routes(
        trials, recorded, with_sites, [*names, *["theory"] * with_posterior, *["active"] * is_confirmed]
    )
    levels = {name: routes[name].study.level(name) for name in names}
    for name, level in levels.items():
        if with_sites and not level.records_sites:
            raise DendrobayesError(f"The {name} level cannot record its sites.")

    def run(name: str) -> Recording:
        route = routes[name]
        readings = route.readings(_recordable(name, recorded), with_sites)
        schedules = _schedules(route, replace(_quiet(route, *timing), readings=readings), trials)
        return Recording.joined([levels[name].record(each, bool(readings.sites)) for each in schedules])

    with notes.taking() as own:
        found = {name: routes[name].study.confirmed("these trials", partial(run, name)) for name in levels}
    traces = {name: _level_trace(each, own_sites, _recordable(name, recorded)) for name, each in found.items()}
    posterior = _posterior(routes["theory"], _quiet(routes["theory"], *timing), trials) if with_posterior else None
    warnings = [words for name, each in traces.items() for words in each.potentials.warnings(f"the {name} level")]
    if is_confirmed:
        warnings += _far_from_the_cell(routes["active"], _quiet(routes["active"], *timing), trials, found)
    of_the_routes = [note for each in routes.values() for note in (*each.notes, *each.study.notes)]
    return TimeCourses(
        cell=study.neuron.name,
        notes=notes.warnings_first(list(dict.fromkeys([*warnings, *own.remarks, *of_the_routes]))),
        reversals=study.circuit.reversals,
        sites=study.neuron.sites,
        differences=_differences(traces, posterior) if posterior else [],
        time_ms=_quiet(routes[names[0]], *timing).time_ms,
        posterior=posterior,
        levels=traces,
        potentials=traces[most_detailed_level(traces)].potentials,
    )
