"""Somatic variance against λ/ḡ, with noise at the soma and with noise on all membrane."""

from typing import Any, get_args

import numpy as np

from dendrobayes_support import statistics
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import LEVELS, Drive, Noise, NoisePlace, Schedule, spiking_trials
from validation.checks.check import Check, Context, Measurement, worst

STRENGTHS = (0.0, 1.0, 4.0)
SAMPLED = 1  # the load at which runs are sampled
ABOVE_REST_MV = 5.0
RUNS, PAIRED_RUNS = 40, 8
# Sampling misses a correct exact value by this much about once in a million runs.
_ALARM_CONFIDENCE = 1 - 1e-6


def _samples(
    context: Context, level: str, drive: Drive, noise: Noise, runs: int, length: float, dt_ms: float
) -> FloatArray:
    """[run, time], for runs of `length` slowest time constants after two to settle; NaN for a run that spiked."""
    tau_ms = context.slowest_ms
    schedule = Schedule.of(Drive.join([drive] * runs)[:, None], (length + 2) * tau_ms, dt_ms, noise=noise)
    traces = context.study.level(level).trace(schedule)
    traces[spiking_trials(context.study.level(level), traces)] = np.nan
    return traces[:, schedule.time_ms > 2 * tau_ms]


def _histogram(samples: FloatArray) -> dict[str, Any]:
    counts, edges = np.histogram(samples, 36)
    return {"edges_mV": edges, "density": counts / max(samples.size, 1) / np.diff(edges)}


def _linear(context: Context, level: str, loads: Drive, noise: Noise) -> dict[str, Any]:
    """The exact ratio to λ/ḡ at each load, confirmed at one of them by sampling."""
    study, model = context.study, context.study.level(level)
    assert study.cell
    circuit = model.circuit if isinstance(model, Compartmental) else study.cell.frozen.cable(study.sites).circuit
    posterior = study.circuit.posterior(loads)
    claimed = posterior.variance_mV2(context.exploration_nS_mV2)
    exact = np.array([circuit.variance_mV2(loads[k], noise) for k in range(len(claimed))]) / claimed
    samples = _samples(context, level, loads[SAMPLED], noise, RUNS, 16, context.slowest_ms / 50)
    ratios = ((samples - posterior.mean_mV[SAMPLED]) ** 2).mean(1) / claimed[SAMPLED]
    alarm = statistics.mean(ratios, _ALARM_CONFIDENCE)
    if not alarm.low <= exact[SAMPLED] <= alarm.high:
        raise ConsistencyError(
            f"Self-check failed: sampled runs at the {level} level give {alarm.value:.3f} λ/ḡ, and the "
            "exact covariance "
            f"{exact[SAMPLED]:.3f}. This is a fault of the run and no finding; please report it."
        )
    return {"exact_ratio": exact, "sampled_ratio": statistics.mean(ratios)._asdict(), "histogram": _histogram(samples)}


def _active(context: Context, load: Drive, noise: Noise, passive_ratio: float) -> dict[str, Any]:
    """The active and the frozen cell get the same noise, so their ratio is far surer than either variance."""
    dt_ms = 0.1 * np.ceil(context.slowest_ms / 50)
    active, passive = (_samples(context, level, load, noise, PAIRED_RUNS, 8, dt_ms) for level in ("active", "passive"))
    quiet = ~np.isnan(active[:, 0])
    ratio = statistics.UNMEASURED
    if quiet.sum() > 1:
        own, frozen = (((each[quiet] - each[quiet].mean()) ** 2).mean(1) for each in (active, passive))
        # The delta method for a ratio of two means.
        factor = own.mean() / frozen.mean()
        ratio = statistics.mean(factor + (own - factor * frozen) / frozen.mean()).times(passive_ratio)
    return {"sampled_ratio": ratio._asdict(), "histogram": _histogram(active[quiet]), "spiking_runs": (~quiet).sum()}


def variance(context: Context) -> Check:
    study = context.study
    loads = study.load(np.array(STRENGTHS)[:, None], ABOVE_REST_MV)
    found: dict[str, dict[str, Any]] = {}
    measurements = []
    for place in get_args(NoisePlace):
        noise = Noise(context.exploration_nS_mV2, place, study.circuit.capacitance_pF[0], study.options.seed)
        own = found[place] = {}
        for level in LEVELS:
            if context.is_linear(level):
                own[level] = _linear(context, level, loads, noise)
                exact = 0.1 if level == "theory" or place == "membrane" else None
                measurements.append(
                    Measurement(level, 100 * worst(own[level]["exact_ratio"] - 1), f"noise at the {place}", exact)
                )
            else:
                own[level] = _active(context, loads[SAMPLED], noise, own["passive"]["exact_ratio"][SAMPLED])
                value, low, high = (100 * (each - 1) for each in own[level]["sampled_ratio"].values())
                interval = (max(low, -high, 0), max(high, -low))
                measurements.append(Measurement(level, abs(value), f"noise at the {place}", interval=interval))
    at_soma, spread = found["soma"]["passive"]["exact_ratio"], found["membrane"]["active"]
    meaning = (
        f"With noise at the soma, as in the paper, the frozen cell's variance is {at_soma.min():.2f} to "
        f"{at_soma.max():.2f} "
        "times λ/ḡ; with noise on all membrane it is λ/ḡ by construction"
    )
    if not context.is_linear("active") and np.isfinite(spread["sampled_ratio"]["value"]):
        meaning += f", and {spread['sampled_ratio']['value']:.2f} times λ/ḡ with channels free"
    if spiked := sum(each["active"].get("spiking_runs", 0) for each in found.values()):
        meaning += f"; {spiked} of {2 * PAIRED_RUNS} noisy runs spike and are left out"
    posterior = study.circuit.posterior(loads[SAMPLED])
    return Check(
        "variance",
        "Somatic variance is λ/ḡ",
        "largest error, %",
        context.tolerances.variance_percent,
        measurements,
        meaning + ".",
        {
            "strength_over_rest": STRENGTHS,
            "sampled_strength": STRENGTHS[SAMPLED],
            "posterior": {
                "mean_mV": posterior.mean_mV,
                "variance_mV2": posterior.variance_mV2(context.exploration_nS_mV2),
            },
            "noise": found,
        },
    )
