"""A weak cue for the preferred feature, then a reliable cue against it.

The paper gives the timing but no conductances, so those defaults are ours.
"""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from dendrobayes_support import statistics
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.settings import Positive, Potential
from reduced_model.bench.preparation import NeuronParameters, Repeats
from reduced_model.bench.result import Result
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.dynamics import CurrentBased
from reduced_model.compartments.level import Drive, Level, NoisePlace, Schedule, spiking_trials

EPOCHS = ("no cue", "weak cue", "both cues")
CONTROL = "current-based"


class Parameters(NeuronParameters):
    weak_nS: Positive = 3.0
    weak_above_rest_mV: Positive = 20.0
    reliable_nS: Positive = 12.0
    reliable_above_rest_mV: Potential = -2.0
    weak_onset_ms: Positive = 400.0
    reliable_onset_ms: Positive = 1200.0
    duration_ms: Positive = 2250.0
    settle_ms: Positive = 50.0
    dt_ms: Positive = 0.2
    noise_nS_mV2: Positive = 10.0
    noise_place: NoisePlace = "soma"
    trials: Repeats = 10

    @property
    def edges_ms(self) -> FloatArray:
        return np.array([0, self.weak_onset_ms, self.reliable_onset_ms, self.duration_ms])

    @model_validator(mode="after")
    def _room_to_sample(self) -> Self:
        if np.diff(self.edges_ms).min() < self.settle_ms + 10 * self.dt_ms:
            raise ValueError(
                "weak_onset_ms, reliable_onset_ms and duration_ms must rise by more than settle_ms + 10 dt_ms each"
            )
        return self


def _sample(p: Parameters, level: Level, schedule: Schedule, threshold_mV: float) -> dict[str, Any]:
    """Statistics by epoch. Trials are the independent samples behind each interval."""
    traces, time = level.trace(schedule), schedule.time_ms
    spiked = spiking_trials(level, traces)
    epochs: dict[str, Any] = {}
    for label, start, stop in zip(EPOCHS, p.edges_ms, p.edges_ms[1:], strict=False):
        window = traces[:, (time > start + p.settle_ms) & (time <= stop)][~spiked]
        mean = statistics.mean(window.mean(1))
        epochs[label] = {
            "mean_mV": mean._asdict(),
            "variance_mV2": statistics.mean(((window - mean.value) ** 2).mean(1))._asdict(),
        }
    counts, edges = np.histogram(window, 40)
    return {
        "epochs": epochs,
        "share_signalling_present": statistics.mean((window > threshold_mV).mean(1))._asdict(),
        "histogram": {"edges_mV": edges, "density": counts / max(window.size, 1) / np.diff(edges)},
        "trace_mV": traces[0, :: max(len(time) // 1000, 1)].round(3),
        "spiking_trials": spiked.sum(),
    }


def run(p: Parameters, bench: Workbench) -> Result:
    result, on = Result(), bench.prepare(p, ("visual", "tactile"))
    circuit = on.circuit
    weak = circuit.towards(on.rest_mV + p.weak_above_rest_mV, p.weak_nS * on.gain * on.shares("visual"))
    reliable = circuit.towards(on.rest_mV + p.reliable_above_rest_mV, p.reliable_nS * on.gain * on.shares("tactile"))
    epochs = Drive.join([weak.times(0), weak, weak + reliable])
    posterior = circuit.posterior(epochs)
    variance = posterior.variance_mV2(p.noise_nS_mV2 * on.gain)
    # Halfway to the weak cue's response, so that this cue alone signals "present".
    threshold_mV = posterior.mean_mV[:2].mean()
    noise = on.noise(p.noise_nS_mV2, p.noise_place, bench.seed)
    schedule = Schedule.of(Drive.join([epochs] * p.trials), np.diff(p.edges_ms), p.dt_ms, noise=noise)
    control = CurrentBased.matched(circuit, Drive.join([weak, reliable]))
    for name, level in {**on.levels, CONTROL: control}.items():
        found = _sample(p, level, schedule, threshold_mV)
        if name == CONTROL:
            result.data["current_based"] = found
        else:
            result.levels[name] = found
        for k, (label, epoch) in enumerate(found["epochs"].items()):
            mean, spread = (statistics.Estimate(**epoch[key]) for key in ("mean_mV", "variance_mV2"))
            result.row(f"Mean, {label}, mV", name, mean, f"posterior {posterior.mean_mV[k]:.2f}")
            result.row(f"Variance, {label}, mV²", name, spread, f"posterior {variance[k]:.3g}")
        present = statistics.Estimate(**found["share_signalling_present"])
        result.row("Share of time signalling the weak cue's answer", name, present, "near 0")
        result.flag_spikes(name, int(found["spiking_trials"]), p.trials)
        if np.isfinite(present.value):
            result.summary.append(
                f"{name.capitalize()}: with both cues the neuron gives the weak cue's (wrong) answer "
                f"{present.value:.0%} of the time; its variance is {spread.value / variance[2]:.2f} times λ/ḡ."
            )
    result.data |= {
        "edges_ms": p.edges_ms,
        "threshold_mV": threshold_mV,
        "posterior": {
            "mean_mV": posterior.mean_mV,
            "conductance_nS": posterior.conductance_nS,
            "variance_mV2": variance,
        },
        "reversals_mV": {"excitatory": circuit.excitatory_mV, "inhibitory": circuit.inhibitory_mV},
    }
    return result
