"""What the fits see of the full cell: its answers to Poisson input, and to a somatic spike paired with apical input."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.physiology import BAC_PROTOCOLS
from morphologies.simulator.pool import Pool
from morphologies.simulator.setup import PAIRED_ONSET_MS
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.level import Level
from reduced_model.compartments.schedule import Schedule
from reduction.active.probes import DT_MS, Probes

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

# The rate to drive the cell at, by trial and epoch. What the first fit mends hardly depends on the step.
_RATES_PER_S = ((0, 3, 10, 6), (6, 8, 0, 1), (10, 10, 2, 5), (2, 5, 15, 0))
_STEADIER_RATES_PER_S = ((10, 10, 10, 9), (3, 3, 1, 4), (8, 8, 8, 5), (6, 6, 2, 9))
_EPOCH_MS = 250.0
_DT_MS = 0.05
_PAIRED_MS = 55.0


@dataclass(frozen=True)
class TrainingTrial:
    schedule: Schedule  # of one trial
    peak_nA: float  # at the trunk
    soma_mV: FloatArray
    trunk_mV: FloatArray  # empty without a trunk
    threshold_mV: float  # for spikes
    weight: float = 1.0
    # Over the resting conductance. It sets when a spike comes, and leaves it its shape, which decides the calcium.
    clamp: float = 50.0

    @property
    def is_paired(self) -> bool:
        return self.schedule.poisson is None

    def opening_drive(self) -> float:
        return float(self.schedule.drive.excitatory_nS[0, 0].sum())

    def opening(self, epochs: int) -> "TrainingTrial":
        """It keeps its events as long as an epoch is a whole number of the blocks in which they are drawn."""
        first = self.schedule.opening(self.schedule.steps[:epochs].sum() / self.schedule.total_steps)
        samples = first.total_steps + 1
        return TrainingTrial(first, self.peak_nA, self.soma_mV[:samples], self.trunk_mV[:samples], self.threshold_mV)


def _paired(schedule: Schedule, peak_nA: float, threshold_mV: float, session: "Session") -> TrainingTrial:
    answer = session.paired(schedule, peak_nA)
    return TrainingTrial(schedule, peak_nA, answer.soma[0], answer.electrode_mV[0], threshold_mV)


def _poisson(
    probes: Probes, full: Level, rates_per_s: Sequence[Sequence[float]], epoch_ms: float, seed: int, dt_ms: float
) -> list[TrainingTrial]:
    """The full cell records its trunk, if it has one, after its sites."""
    rungs = np.array([[probes.rung(rate) for rate in trial] for trial in rates_per_s])
    schedule = probes.schedule(rungs, epoch_ms, seed, dt_ms)
    found = full.record(schedule, with_sites=True)
    assert found.site_mV is not None
    answers = zip(schedule.chunks(1), found.soma_mV, found.site_mV, strict=True)
    return [
        TrainingTrial(own, 0.0, soma_mV.copy(), beyond[:, probes.sites :].flatten(), full.threshold_mV)
        for own, soma_mV, beyond in answers
    ]


def paired_trials(full: NeuronBackEnd, pool: Pool) -> list[TrainingTrial]:
    """None unless the full cell has an electrode at its trunk."""
    quiet = Schedule.of(Drive(*np.zeros((2, 1, 2, full.synapses.sites))), [PAIRED_ONSET_MS, _PAIRED_MS], DT_MS)
    asked = [(replace(quiet, injected_pA=np.array([[1e3 * nA, 0]])), peak) for nA, peak in BAC_PROTOCOLS.values()]
    jobs = [partial(_paired, *each, full.synapses.threshold_mV) for each in asked]
    return pool.run(full.setup, jobs, "Paired input") if full.setup.electrode else []


def poisson_trials(probes: Probes, full: Level) -> list[TrainingTrial]:
    return _poisson(probes, full, _RATES_PER_S, _EPOCH_MS, 1, _DT_MS)


def longer_trials(probes: Probes, full: Level) -> list[TrainingTrial]:
    """Slow gates drift for seconds, and the last hundredths of a millivolt do depend on the step."""
    return _poisson(probes, full, _STEADIER_RATES_PER_S, 2 * _EPOCH_MS, 3, DT_MS)
