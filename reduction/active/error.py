"""How far a reduced model with channels is from its cell, on input that no fit saw."""

from dataclasses import asdict, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import WARNING
from dendrobayes_support.settings import Fraction, NonNegative, Positive, Settings
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.physiology import Physiology
from reduced_model.compartments.likeness import PLATEAU_MV, SPIKE_MS, Likeness
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.schedule import Schedule
from reduction.active.probes import DT_MS, Probes

RATES_PER_S = (8, 5, 2, 0)
TRIAL_MS = 2000.0
# Beyond any of these, the model is written with a warning.
RMS_MV = 0.3
SHARE = 0.8
REST_MV = 0.1
COUNTS = 0.1
METHOD = (
    f"Both have steps of {DT_MS} ms, and the same Poisson events at the sites, which no fit saw. The RMS leaves "
    f"out {-SPIKE_MS[0]:g} ms before each spike of either, and {SPIKE_MS[1]:g} ms after it or until both are below "
    f"{PLATEAU_MV:g} mV. The fits did see rest and the paired protocols, but not the current steps."
)
_ENGINES = {
    False: "Both cells ran in NEURON.",
    True: "Both cells ran in the compiled engine, and NEURON confirmed a sample of each.",
}
_SHOWN_STEPS = 10
_TIMED_MS = 25.0
_TIMED_TRIALS = 32
Count = Annotated[int, Field(ge=0)]


class _Compared(Settings):
    rms_mV: NonNegative | None
    spikes_full: Count
    spikes_reduced: Count
    spikes_within_3_ms: Count
    share_within_3_ms: Fraction | None


class Trial(_Compared):
    duration_ms: Positive
    excitatory_nS: NonNegative  # the means at each site
    inhibitory_nS: NonNegative
    injected_pA: float


class Protocols(Settings):
    rest_mV: float
    step_spikes: dict[str, Count]
    bac_spikes: dict[str, Count] | None

    @classmethod
    def of(cls, found: Physiology) -> "Protocols":
        return cls.model_validate({name: getattr(found, name) for name in cls.model_fields})


class Overlay(Settings):
    """The first trial. Each value is the highest of those that it stands for, so that spikes keep their height."""

    dt_ms: Positive
    full_mV: tuple[float, ...]
    reduced_mV: tuple[float, ...]


class ActiveError(_Compared):
    """The values at the top are over all trials."""

    speed_up: Positive  # of a trial in NEURON, with many at once
    trials: tuple[Trial, ...]
    event_nS: Positive
    full: Protocols
    reduced: Protocols
    method: str
    overlay: Overlay

    @property
    def likeness(self) -> Likeness:
        counts = self.spikes_full, self.spikes_reduced, self.spikes_within_3_ms
        return Likeness(np.nan if self.rms_mV is None else self.rms_mV, *counts, self.share_within_3_ms)

    def words(self) -> str:
        cheaper = f"A trial is {self.speed_up:.0f} times cheaper."
        return f"On Poisson input that no fit saw it has {self.likeness.words()}. {cheaper}"

    def warning(self) -> str | None:
        full = self.full
        reduced = self.reduced
        faults = []
        if self.rms_mV is None or self.rms_mV > RMS_MV:
            faults.append(
                "it never stays below threshold" if self.rms_mV is None else f"its RMS is {self.rms_mV:.2f} mV"
            )
        if self.share_within_3_ms is None:
            faults.append("no input made either spike, so its spikes are untested")
        elif self.share_within_3_ms < SHARE:
            faults.append(f"only {self.share_within_3_ms:.0%} of the spikes are within 3 ms")
        if abs(off_mV := reduced.rest_mV - full.rest_mV) > REST_MV:
            faults.append(f"its rest is off by {off_mV:+.2f} mV")
        for nA, count in full.step_spikes.items():
            if abs(reduced.step_spikes[nA] - count) > COUNTS * count:
                faults.append(f"it fires {reduced.step_spikes[nA]} spikes at {nA} nA, and the cell {count}")
        if full.bac_spikes and reduced.bac_spikes and reduced.bac_spikes["both"] != full.bac_spikes["both"]:
            faults.append(
                f"paired input gives {reduced.bac_spikes['both']} spikes, and {full.bac_spikes['both']} in the cell"
            )
        return (
            f"{WARNING}this is a poor reduction: {'; '.join(faults)}. Use the full cell for that." if faults else None
        )


def unseen(probes: Probes) -> Schedule:
    return probes.schedule(np.array([[probes.rung(rate)] for rate in RATES_PER_S]), TRIAL_MS, seed=2)


def speed_up(full: NeuronBackEnd, reduced: NeuronBackEnd, schedule: Schedule) -> float:
    """By the time that one process takes for a trial."""
    short = replace(schedule, steps=np.array([round(_TIMED_MS / DT_MS)]))
    return full.seconds_a_trial(short.rows(np.zeros(2, int))) / reduced.seconds_a_trial(
        short.rows(np.zeros(2 * _TIMED_TRIALS, int))
    )


def _compared(likeness: Likeness) -> dict[str, float | None]:
    return asdict(likeness) | {"rms_mV": None if np.isnan(likeness.rms_mV) else likeness.rms_mV}


def _shown(soma_mV: FloatArray) -> list[float]:
    return soma_mV[1:].reshape(-1, _SHOWN_STEPS).max(1).round(2).tolist()


def measure(
    schedule: Schedule,
    recordings: tuple[Recording, Recording],
    protocols: tuple[Physiology, Physiology],
    speed_up: float,
    is_compiled: bool,
) -> ActiveError:
    """The full cell comes first in each pair. `is_compiled` tells whether the compiled engine ran them."""
    assert schedule.poisson
    full, reduced = recordings
    pairs = [(full.soma(k), reduced.soma(k), DT_MS) for k in range(schedule.count)]
    trials = [
        _compared(Likeness.of([pair]))
        | {
            "duration_ms": TRIAL_MS,
            "excitatory_nS": schedule.drive.excitatory_nS[k, 0, 0],
            "inhibitory_nS": schedule.drive.inhibitory_nS[k, 0, 0],
            "injected_pA": schedule.injected_pA[k, 0],
        }
        for k, pair in enumerate(pairs)
    ]
    return ActiveError.model_validate(
        {
            **_compared(Likeness.of(pairs)),
            "speed_up": round(speed_up, 1),
            "trials": trials,
            "event_nS": schedule.poisson.peak_nS,
            "full": Protocols.of(protocols[0]),
            "reduced": Protocols.of(protocols[1]),
            "method": f"{_ENGINES[is_compiled]} {METHOD}",
            "overlay": {
                "dt_ms": _SHOWN_STEPS * DT_MS,
                "full_mV": _shown(full.soma_mV[0]),
                "reduced_mV": _shown(reduced.soma_mV[0]),
            },
        }
    )
