"""A level on the full morphology, with every trial in NEURON."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError
from dendrobayes_support.process import Worker
from dendrobayes_support.progress import track
from morphologies.cell import Cell
from morphologies.levels.audit import AUDIT_TOLERANCE_MV, Audit
from morphologies.levels.cable import Cable
from reduced_model.compartments.level import Drive, Posterior, Schedule

if TYPE_CHECKING:
    from morphologies.simulator.session import Session


class Simulated:
    """Every number comes from NEURON."""

    def __init__(self, cell: Cell, cable: Cable, active: bool) -> None:
        self.cell, self.cable, self._active = cell, cable, active
        self.can_spike = active and cell.can_spike
        self.trials = 0

    @cached_property
    def _worker(self) -> "Worker[Session]":
        worker = self.cell.start(self.cell.recipe if self._active else self.cell.frozen.blueprint())
        rest_mV, frozen_mV = worker.remote.attach(self.cable.synapses()), self.cable.circuit.rest_mV[0]
        if abs(rest_mV - frozen_mV) > AUDIT_TOLERANCE_MV:
            raise ConsistencyError(
                f"With its sites in place the cell rests at {rest_mV:.2f} mV, and its frozen copy at "
                f"{frozen_mV:.2f} mV. Give the model's sections more segments."
            )
        return worker

    def settle(self, drive: Drive) -> FloatArray:
        """Potentials from variable-step runs, for a flat drive."""
        return np.array([self._worker.remote.settle(drive[trial], 0.0, True) for trial in range(drive.shape[0])])

    def stays_quiet(self, trial: Drive, injected_pA: float) -> bool:
        return not np.isnan(self._worker.remote.settle(trial, injected_pA, False))

    def steady(self, drive: Drive) -> Posterior:
        flat = drive.flat()
        trials = track(range(flat.shape[0]), "Steady states in NEURON")
        found = np.array([self._worker.remote.steady(flat[trial]) for trial in trials])
        self.trials += len(found)
        return Posterior(*found.T.reshape(2, *drive.shape))

    def trace(self, schedule: Schedule) -> FloatArray:
        traces = []
        for k in track(range(schedule.drive.shape[0]), "Time courses in NEURON"):
            one = replace(schedule, drive=schedule.drive[k : k + 1], injected_pA=schedule.injected_pA[k : k + 1])
            traces.append(self._worker.remote.trace(one, k))
        return np.array(traces)

    def audit(self) -> Audit:
        return Audit(0, self.trials)

    def close(self) -> None:
        if worker := self.__dict__.pop("_worker", None):
            worker.close()
