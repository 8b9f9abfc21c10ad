"""How far a reduced model with channels is from its cell, on input that no fit saw."""

from dataclasses import asdict, replace

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import WARNING
from dendrobayes_support.settings import Fraction, Growing, NonNegative, Positive, Settings
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.physiology import Physiology
from reduced_model.compartments.likeness import PLATEAU_MV, SPIKE_MS, Likeness
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.schedule import Schedule
from reduction.active.clusters import Clusters
from reduction.active.holding import COUNTS, Count, Range
from reduction.active.inlets import DT_MS, Twins
from reduction.active.probes import Probes

RATES_PER_S = (8, 5, 2, 0)
TRIAL_MS = 2000.0
# Beyond any of these, the model is written with a warning.
RMS_MV = 0.3
SHARE = 0.8
# With synapses anywhere, those that share a branch act on each other in ways that no merged branch has.
RMS_ANYWHERE_MV = 1.0
SHARE_ANYWHERE = 0.6
REST_MV = 0.1
METHOD = (
    f"Both have steps of {DT_MS} ms, and the same Poisson events {{where}}, which no fit saw. The RMS leaves "
    f"out {-SPIKE_MS[0]:g} ms before each spike of either, and {SPIKE_MS[1]:g} ms after it or until both are below "
    f"{PLATEAU_MV:g} mV. The fits did see rest and the paired protocols, and steps of other sizes than these."
)
_ENGINES = {
    False: "Both cells ran in NEURON.",
    True: "Both cells ran in the compiled engine, and NEURON confirmed a sample of each.",
}
_SHOWN_STEPS = 10
_TIMED_MS = 25.0
_TIMED_TRIALS = 32


class _Compared(Settings):
    rms_mV: NonNegative | None
    spikes_full: Count
    spikes_reduced: Count
    spikes_within_3_ms: Count
    share_within_3_ms: Fraction | None


class Trial(_Compared):
    duration_ms: Positive
    excitatory_nS: NonNegative  # the means at each site, or of all synapses together if they are anywhere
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


class ActiveError(_Compared, Growing):
    """The values at the top are over all trials."""

    speed_up: Positive  # of a trial in NEURON, with many at once
    trials: tuple[Trial, ...]
    event_nS: Positive
    full: Protocols
    reduced: Protocols
    method: str
    overlay: Overlay
    range: Range | None = None  # A model that an earlier release stored has none.
    clusters: Clusters | None = None  # of a model for synapses anywhere

    @property
    def likeness(self) -> Likeness:
        counts = self.spikes_full, self.spikes_reduced, self.spikes_within_3_ms
        return Likeness(np.nan if self.rms_mV is None else self.rms_mV, *counts, self.share_within_3_ms)

    def words(self) -> str:
        cheaper = f"A trial is {self.speed_up:.0f} times cheaper."
        limits = [each.words() for each in (self.range, self.clusters) if each]
        return " ".join([f"On Poisson input that no fit saw it has {self.likeness.words()}.", cheaper, *limits])

    def warning(self) -> str | None:
        full = self.full
        reduced = self.reduced
        faults = []
        most_mV, least_share = (RMS_ANYWHERE_MV, SHARE_ANYWHERE) if self.clusters else (RMS_MV, SHARE)
        if self.rms_mV is None or self.rms_mV > most_mV:
            faults.append(
                "it never stays below threshold" if self.rms_mV is None else f"its RMS is {self.rms_mV:.2f} mV"
            )
        if self.share_within_3_ms is None:
            faults.append("no input made either spike, so its spikes are untested")
        elif self.share_within_3_ms < least_share:
            faults.append(f"only {self.share_within_3_ms:.0%} of the spikes are within 3 ms")
        if abs(off_mV := reduced.rest_mV - full.rest_mV) > REST_MV:
            faults.append(f"its rest is off by {off_mV:+.2f} mV")
        if self.range:
            weakest = self.range.outward_steps[0], self.range.steps[0], self.range.loads[0]
            faults += [each.words() for each in weakest if not each.holds]
        for nA, count in () if self.range else full.step_spikes.items():
            if abs(reduced.step_spikes[nA] - count) > COUNTS * count:
                faults.append(f"it fires {reduced.step_spikes[nA]} spikes at {nA} nA, and the cell {count}")
        if full.bac_spikes and reduced.bac_spikes and reduced.bac_spikes["both"] != full.bac_spikes["both"]:
            faults.append(
                f"paired input gives {reduced.bac_spikes['both']} spikes, and {full.bac_spikes['both']} in the cell"
            )
        return (
            f"{WARNING}this is a poor reduction: {'; '.join(faults)}. Use the full cell for that." if faults else None
        )


def unseen_loads(probes: Probes) -> FloatArray:
    return probes.aimed_at([[rate] for rate in RATES_PER_S])


def unseen(probes: Probes) -> Twins:
    return probes.inlet.schedules(unseen_loads(probes), TRIAL_MS, seed=2)


def speed_up(full: NeuronBackEnd, reduced: NeuronBackEnd, schedules: Twins) -> float:
    """By the time that one process takes for a trial."""

    def seconds(neuron: NeuronBackEnd, schedule: Schedule, trials: int) -> float:
        short = replace(schedule, steps=np.array([round(_TIMED_MS / DT_MS)]))
        return neuron.seconds_a_trial(short.rows(np.zeros(trials, int)))

    return seconds(full, schedules.full, 2) / seconds(reduced, schedules.reduced, 2 * _TIMED_TRIALS)


def _compared(likeness: Likeness) -> dict[str, float | None]:
    return asdict(likeness) | {"rms_mV": None if np.isnan(likeness.rms_mV) else likeness.rms_mV}


def _shown(soma_mV: FloatArray) -> list[float]:
    return soma_mV[1:].reshape(-1, _SHOWN_STEPS).max(1).round(2).tolist()


def measure(
    probes: Probes,
    recordings: tuple[Recording, Recording],
    protocols: tuple[Physiology, Physiology],
    speed_up: float,
    is_compiled: bool,
) -> ActiveError:
    """The full cell comes first in each pair. `is_compiled` tells whether the compiled engine ran them."""
    inlet = probes.inlet
    loads = unseen_loads(probes)[:, 0] * inlet.rest_nS
    full, reduced = recordings
    pairs = [(full.soma(k), reduced.soma(k), DT_MS) for k in range(len(loads))]
    trials = [
        _compared(Likeness.of([pair]))
        | {
            "duration_ms": TRIAL_MS,
            "excitatory_nS": loads[k, 0] / inlet.shared_by,
            "inhibitory_nS": loads[k, 1] / inlet.shared_by,
            "injected_pA": loads[k, 2],
        }
        for k, pair in enumerate(pairs)
    ]
    return ActiveError.model_validate(
        {
            **_compared(Likeness.of(pairs)),
            "speed_up": round(speed_up, 1),
            "trials": trials,
            "event_nS": inlet.event_nS,
            "full": Protocols.of(protocols[0]),
            "reduced": Protocols.of(protocols[1]),
            "method": f"{_ENGINES[is_compiled]} {METHOD.format(where=inlet.WHERE)}",
            "overlay": {
                "dt_ms": _SHOWN_STEPS * DT_MS,
                "full_mV": _shown(full.soma_mV[0]),
                "reduced_mV": _shown(reduced.soma_mV[0]),
            },
        }
    )
