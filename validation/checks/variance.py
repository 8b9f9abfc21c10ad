"""Somatic variance against λ/ḡ, with noise at the soma and with noise on all membrane."""

from dataclasses import astuple, dataclass
from typing import NamedTuple, get_args

import numpy as np

from dendrobayes_support import budget, statistics
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import fell_short, remark
from dendrobayes_support.records import Omittable
from dendrobayes_support.statistics import Estimate, Histogram
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.level import LEVELS
from reduced_model.compartments.schedule import Noise, NoisePlace, Schedule
from reduced_model.tasks.shared.subject import Subject, Tally
from validation.checks.check import Check, Context, Heading, Measurement, judge, self_check_failed, worst

STRENGTHS = (0.0, 1.0, 4.0)
SAMPLED = 1  # the load at which runs are sampled
ABOVE_REST_MV = 5.0
RUNS = 40
PAIRED_RUNS = 8
_FEWEST_PAIRED_RUNS = 3
# Sampling misses a correct exact value by this much about once in a million runs.
_ALARM_CONFIDENCE = 1 - 1e-6
_BINS = 36
Subjects = dict[str, Subject]  # by level
VARIANCE = Heading("variance", "Somatic variance is λ/ḡ", "largest error, %")


@dataclass(frozen=True)
class Ratio:
    """One level's variance over λ/ḡ."""

    exact_ratio: Omittable[FloatArray]  # by load; only a linear level has one
    sampled_ratio: Estimate
    histogram: Histogram
    spiking_runs: Omittable[int] = None


@dataclass(frozen=True)
class Claimed:
    mean_mV: float
    variance_mV2: float


@dataclass(frozen=True)
class Variance:
    strength_over_rest: tuple[float, ...]
    sampled_strength: float
    posterior: Claimed
    noise: dict[str, dict[str, Ratio]]  # by place, then by level


class _Runs(NamedTuple):
    """How many there are of each kind."""

    linear: int
    paired: int


def _schedule(context: Context, drive: Drive, noise: Noise, runs: int, is_paired: bool) -> Schedule:
    """Two of the slowest time constants are for settling."""
    tau_ms = context.slowest_ms
    length, dt_ms = (8, 0.1 * np.ceil(tau_ms / 50)) if is_paired else (16, tau_ms / 50)
    return Schedule.of(Drive.join([drive] * runs)[:, None], (length + 2) * tau_ms, dt_ms, noise=noise)


def _samples(context: Context, subject: Subject, schedule: Schedule) -> FloatArray:
    """[run, time], once settled; NaN for a run that spiked."""
    traces = subject.record(schedule).quiet_soma_mV
    return traces[:, schedule.time_ms > 2 * context.slowest_ms]


def _affordable_runs(context: Context, load: Drive) -> _Runs:
    own = budget.current()
    study = context.study
    if own.limit == np.inf:
        return _Runs(RUNS, PAIRED_RUNS)
    noise = Noise(context.exploration_nS_mV2, "soma", 1.0, 0)
    work = study.level("passive").cost(_schedule(context, load, noise, RUNS, is_paired=False))
    if not context.is_linear("active"):
        paired = _schedule(context, load, noise, PAIRED_RUNS, is_paired=True)
        work += study.level("passive").cost(paired) + study.level("active").cost(paired)
    share = own.left / (work * len(get_args(NoisePlace)))
    if share >= 1:
        return _Runs(RUNS, PAIRED_RUNS)
    runs = _Runs(int(RUNS * share), int(PAIRED_RUNS * share))
    if runs.paired < _FEWEST_PAIRED_RUNS:
        raise budget.exceeded()
    fell_short(f"It was sampled in {share:.0%} of the usual runs, so its intervals are wider. {budget.REMEDY}")
    return runs


def _linear(context: Context, level: str, subject: Subject, loads: Drive, noise: Noise, runs: int) -> Ratio:
    """The exact ratio to λ/ḡ at each load, confirmed at one of them by sampling."""
    study = context.study
    circuit = subject.level.circuit
    posterior = (circuit if study.neuron.has_merged_forks else study.circuit).posterior(loads)
    claimed = posterior.variance_mV2(context.exploration_nS_mV2)
    exact = np.array([circuit.variance_mV2(loads[k], noise) for k in range(len(claimed))]) / claimed
    schedule = _schedule(context, loads[SAMPLED], noise, runs, is_paired=False)
    samples = _samples(context, subject, schedule)

    def ratios(potentials_mV: FloatArray) -> FloatArray:
        return ((potentials_mV - posterior.mean_mV[SAMPLED]) ** 2).mean(1) / claimed[SAMPLED]

    sampled = statistics.mean(ratios(samples), _ALARM_CONFIDENCE)
    is_confirmed = sampled.low <= exact[SAMPLED] <= sampled.high
    if sampled.high < exact[SAMPLED]:
        # A mode far faster than a step takes longer than a run to build up. The mean of two steps does not hold it.
        resolved = circuit.variance_mV2(loads[SAMPLED], noise, schedule.dt_ms) / claimed[SAMPLED]
        smoothed = statistics.mean(ratios((samples[:, 1:] + samples[:, :-1]) / 2), _ALARM_CONFIDENCE)
        is_confirmed = smoothed.low <= resolved <= smoothed.high
        remark(
            f"At the {level} level, with noise at the {noise.place}, {1 - resolved / exact[SAMPLED]:.0%} of the exact "
            "variance is faster than a time step, as in a tiny soma. The sampled runs miss some of that part, and "
            "confirm only the rest."
        )
    if not is_confirmed:
        raise self_check_failed(
            f"sampled runs at the {level} level give {sampled.value:.3f} λ/ḡ, "
            f"and the exact covariance {exact[SAMPLED]:.3f}"
        )
    return Ratio(exact, statistics.mean(ratios(samples)), Histogram.of(samples, _BINS))


def _active(context: Context, subjects: Subjects, load: Drive, noise: Noise, passive_ratio: float, runs: int) -> Ratio:
    """The active and the frozen cell get the same noise, so their ratio is far surer than either variance."""
    schedule = _schedule(context, load, noise, runs, is_paired=True)
    active, passive = (_samples(context, subjects[level], schedule) for level in ("active", "passive"))
    quiet = ~np.isnan(active[:, 0])
    ratio = statistics.UNMEASURED
    if quiet.sum() > 1:
        own, frozen = (((each[quiet] - each[quiet].mean()) ** 2).mean(1) for each in (active, passive))
        ratio = statistics.ratio_of_means(own, frozen).times(passive_ratio)
    return Ratio(None, ratio, Histogram.of(active[quiet], _BINS), int((~quiet).sum()))


def _exact(found: Ratio) -> FloatArray:
    assert found.exact_ratio is not None
    return found.exact_ratio


def _by_level(context: Context, subjects: Subjects, loads: Drive, place: NoisePlace, runs: _Runs) -> dict[str, Ratio]:
    study = context.study
    noise = Noise(context.exploration_nS_mV2, place, study.circuit.capacitance_pF[0], study.options.seed)
    found: dict[str, Ratio] = {}
    for level in LEVELS:
        if not context.is_linear(level):
            found[level] = _active(
                context, subjects, loads[SAMPLED], noise, _exact(found["passive"])[SAMPLED], runs.paired
            )
        elif level == "active":
            found[level] = found["passive"]  # Without channels they are one cell, under the same noise.
        else:
            found[level] = _linear(context, level, subjects[level], loads, noise, runs.linear)
    return found


def _measurement(level: str, place: str, found: Ratio) -> Measurement:
    condition = f"noise at the {place}"
    if found.exact_ratio is not None:
        exact_within = 0.1 if level == "theory" or place == "membrane" else None
        return Measurement(level, 100 * worst(found.exact_ratio - 1), condition, exact_within)
    value, low, high = (100 * (each - 1) for each in astuple(found.sampled_ratio))
    return Measurement(level, abs(value), condition, interval=(max(low, -high, 0), max(high, -low)))


def variance(context: Context) -> Check[Variance]:
    study = context.study
    loads = study.load(np.array(STRENGTHS)[:, None], ABOVE_REST_MV * study.depolarisation_factor)
    runs = _affordable_runs(context, loads[SAMPLED])
    tallies = {level: Tally() for level in LEVELS}
    subjects = {level: Subject(study.level(level), tally=tally) for level, tally in tallies.items()}
    found = {place: _by_level(context, subjects, loads, place, runs) for place in get_args(NoisePlace)}
    at_soma = _exact(found["soma"]["passive"])
    spread = found["membrane"]["active"].sampled_ratio
    meaning = (
        "With noise at the soma, as in the paper, the frozen cell's variance is "
        f"{at_soma.min():.2f} to {at_soma.max():.2f} times λ/ḡ. With noise on all membrane it is λ/ḡ by construction"
    )
    if not context.is_linear("active") and np.isfinite(spread.value):
        meaning += f", and {spread.value:.2f} times λ/ḡ with channels free"
    if spiked := sum(each["active"].spiking_runs or 0 for each in found.values()):
        meaning += f". Of the noisy runs, {spiked} of {2 * runs.paired} spike and are left out"
    posterior = study.circuit.posterior(loads[SAMPLED])
    claimed = Claimed(float(posterior.mean_mV), float(posterior.variance_mV2(context.exploration_nS_mV2)))
    return judge(
        *VARIANCE,
        context.tolerances.variance_percent,
        [_measurement(level, place, each) for place, levels in found.items() for level, each in levels.items()],
        meaning + ".",
        Variance(STRENGTHS, STRENGTHS[SAMPLED], claimed, found),
    ).resting_on({level: tally.potentials for level, tally in tallies.items()})
