"""What the fits see of the full cell: its answers to Poisson input, to steps, and to paired input."""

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
from reduced_model.compartments.schedule import Readings, Schedule
from reduction.active.inlets import DT_MS, Inlet
from reduction.active.probes import Probes

if TYPE_CHECKING:
    from morphologies.levels.full import FullLevel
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
    loads: FloatArray | None = None  # [epoch, 3], as an inlet has them. Paired input has none
    weight: float = 1.0
    # Over the resting conductance. It sets when a spike comes, and leaves it its shape, which decides the calcium.
    clamp: float = 50.0

    @property
    def is_paired(self) -> bool:
        return self.loads is None

    def opening_drive(self) -> float:
        return 0.0 if self.loads is None else float(self.loads[0, 0])

    def opening(self, epochs: int) -> "TrainingTrial":
        """It keeps its events as long as an epoch is a whole number of the blocks in which they are drawn."""
        first = self.schedule.opening(self.schedule.steps[:epochs].sum() / self.schedule.total_steps)
        samples = first.total_steps + 1
        return replace(self, schedule=first, soma_mV=self.soma_mV[:samples], trunk_mV=self.trunk_mV[:samples])


def _paired(schedule: Schedule, peak_nA: float, threshold_mV: float, session: "Session") -> TrainingTrial:
    answer = session.paired(schedule, peak_nA)
    return TrainingTrial(schedule, peak_nA, answer.soma[0], answer.electrode_mV[0], threshold_mV)


def _answered(
    inlet: Inlet, full: "FullLevel", loads: FloatArray, epoch_ms: float, seed: int, dt_ms: float
) -> list[TrainingTrial]:
    """The full cell records its trunk, if it has an electrode there, which counts as a site after the others."""
    schedules = inlet.schedules(loads, epoch_ms, seed, dt_ms)
    has_trunk = full.neuron.setup.electrode is not None
    found = full.record(replace(schedules.full, readings=Readings((schedules.full.sites,) * has_trunk)), has_trunk)
    trunk_mV = np.zeros((len(loads), 0)) if found.site_mV is None else found.site_mV[..., 0]
    return [
        TrainingTrial(own, 0.0, found.soma_mV[k].copy(), trunk_mV[k].copy(), full.threshold_mV, loads[k])
        for k, own in enumerate(schedules.reduced.chunks(1))
    ]


def paired_trials(full: NeuronBackEnd, pool: Pool, reduced_sites: int) -> list[TrainingTrial]:
    """None unless the full cell has an electrode at its trunk."""

    def pulse(nA: float, sites: int) -> Schedule:
        silence = Drive(*np.zeros((2, 1, 2, sites)))
        return Schedule.of(silence, [PAIRED_ONSET_MS, _PAIRED_MS], DT_MS, injected_pA=[1e3 * nA, 0])

    asked = BAC_PROTOCOLS.values() if full.setup.electrode else ()
    jobs = [partial(_paired, pulse(nA, full.synapses.sites), peak, full.synapses.threshold_mV) for nA, peak in asked]
    found = pool.run(full.setup, jobs, "Paired input") if jobs else []
    return [replace(each, schedule=pulse(nA, reduced_sites)) for each, (nA, _) in zip(found, asked, strict=True)]


def poisson_trials(probes: Probes, full: "FullLevel") -> list[TrainingTrial]:
    return _answered(probes.inlet, full, probes.aimed_at(_RATES_PER_S), _EPOCH_MS, 1, _DT_MS)


def longer_trials(probes: Probes, full: "FullLevel") -> list[TrainingTrial]:
    """Slow gates drift for seconds, and the last hundredths of a millivolt do depend on the step."""
    return _answered(probes.inlet, full, probes.aimed_at(_STEADIER_RATES_PER_S), 2 * _EPOCH_MS, 3, DT_MS)


def strong_trials(probes: Probes, full: "FullLevel") -> list[TrainingTrial]:
    """Steps and loads up to depolarisation block, which lie between those on which the model is judged."""
    loads = probes.over_the_range(np.arange(1, 14, 2) / 14, np.arange(1, 6, 2) / 6, outward=0.8)
    return _answered(probes.inlet, full, loads[:, None], _EPOCH_MS, 4, DT_MS)
