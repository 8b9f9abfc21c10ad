"""What a worker process offers: one cell in NEURON, and the experiments that can be run on it."""

from pathlib import Path
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import PF_PER_UF_CM2_UM2, Blueprint, Synapses
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.shape.morphology import Morphology
from morphologies.simulator import clamp
from morphologies.simulator.build import from_blueprint
from morphologies.simulator.solver import Solver, Variables
from morphologies.simulator.user_model import from_source
from morphologies.sources.model_source import ModelSource
from reduced_model.compartments.level import Drive, Schedule, count_spikes

_US_PER_NS = _NA_PER_PA = 1e-3
_PROBE_PA = 0.5
# Gates need steps no longer than this; a longer step of the schedule is divided.
_LONGEST_ACTIVE_STEP_MS = 0.1


def _electrode(segment: Any) -> Any:
    electrode = h.IClamp(segment)
    electrode.delay, electrode.dur = 0, 1e15
    return electrode


class Session:
    def __init__(self, recipe: Blueprint | ModelSource, libraries: list[Path]) -> None:
        for library in libraries:
            if not h.nrn_load_dll(str(library)):
                raise RuntimeError(f"NEURON could not load {library}")
        self._cell = from_blueprint(recipe) if isinstance(recipe, Blueprint) else from_source(recipe)
        self._injection = _electrode(self._cell.soma)
        self._noise: list[Any] = []

    def morphology(self) -> Morphology:
        return self._cell.morphology

    def freeze(self) -> FrozenCell:
        self._solver = Solver(self._cell)
        return clamp.freeze(self._solver)

    def current_voltage_curves(self) -> Curves:
        return clamp.current_voltage_curves(self._solver)

    def step_spikes(self, amplitude_nA: float, onset_ms: float, duration_ms: float) -> int:
        with self._solver.from_the_start():
            self._solver.run(onset_ms, 0.025)
            self._injection.amp = amplitude_nA
            self._solver.run(duration_ms, 0.025)
            self._injection.amp = 0
            return int(count_spikes(self._solver.soma_mV)) * self._cell.can_spike

    def settled_mV(self, current_pA: float) -> float:
        self._solver.restart(variable_steps=True)
        self._injection.amp = current_pA * _NA_PER_PA
        settled = self._solver.settle()
        self._injection.amp = 0
        return settled

    def bac_firing(self, section: int, x: float, protocols: list[tuple[float, float]]) -> list[int]:
        """Spikes for a somatic pulse from 295 to 300 ms, then a synapse-shaped dendritic current (both in nA)."""
        dendrite = _electrode(self._cell.at(section, x))
        since_ms = np.arange(0, 60, 0.05)
        shape = np.exp(-since_ms / 5) - np.exp(-since_ms / 0.5)
        times, currents = (h.Vector(np.concatenate([[0], 300 + since_ms, [360, 1e9]])), h.Vector(len(shape) + 3))
        currents.play(dendrite, dendrite._ref_amp, times, True)
        counts = []
        for pulse_nA, peak_nA in protocols:
            currents.as_numpy()[1:-2] = peak_nA * shape / shape.max()
            with self._solver.from_the_start():
                for amplitude_nA, duration_ms in ((0, 295), (pulse_nA, 5), (0, 300)):
                    self._injection.amp = amplitude_nA
                    self._solver.run(duration_ms, 0.025)
                counts.append(int(count_spikes(self._solver.soma_mV)))
        currents.play_remove()
        del dendrite
        self._solver.find_rest()
        return counts

    def attach(self, synapses: Synapses) -> float:
        """Cut the cell at its sites and put the synapses on it. Gives the new resting potential."""
        for section, edges in sorted(synapses.cuts.items()):
            self._cell.cut(section, edges)
        self._placed = synapses
        self._synapses = [h.DbSynapse(self._cell.at(k, x)) for k, x in zip(synapses.section, synapses.x, strict=True)]
        for synapse in self._synapses:
            for name, value in synapses.properties.items():
                setattr(synapse, name, value)
        references = [each._ref_ge for each in self._synapses] + [each._ref_gi for each in self._synapses]
        self._inputs = Variables([*references, self._injection._ref_amp])
        self._solver = Solver(self._cell)
        return self._solver.rest_mV

    def _input_values(self, drive: Drive, injected_pA: FloatArray) -> FloatArray:
        site, share = self._placed.site, self._placed.share
        columns = [conductance[..., site] * share * _US_PER_NS for conductance in drive.arrays()]
        return np.concatenate([*columns, injected_pA[..., None] * _NA_PER_PA], axis=-1)

    def settle(self, drive: Drive, injected_pA: float, variable_steps: bool) -> float:
        """One trial's settled potential. Near threshold, fixed steps are several times faster."""
        self._solver.restart(variable_steps or not self._solver.takes_long_steps)
        self._inputs.set(self._input_values(drive, np.array(injected_pA)))
        return self._solver.settle()

    def steady(self, drive: Drive) -> tuple[float, float]:
        """Also the slope conductance, from a small current that leads away from threshold."""
        if np.isnan(mean_mV := self.settle(drive, 0.0, variable_steps=False)):
            return np.nan, np.nan
        self._injection.amp = -_PROBE_PA * _NA_PER_PA
        return mean_mV, _PROBE_PA / (mean_mV - self._solver.settle(first_stage=3))

    def _add_noise_sources(self) -> None:
        soma = self._cell.soma
        segments = [soma, *(segment for segment in self._cell.segments() if segment != soma)]
        self._noise = [_electrode(segment) for segment in segments]
        self._noise_nA = Variables(source._ref_amp for source in self._noise)
        self._capacitance_pF = np.array([each.cm * each.area() for each in segments]) * PF_PER_UF_CM2_UM2
        self._inputs.set(0.0)
        self._solver.find_rest()

    def trace(self, schedule: Schedule, trial: int) -> FloatArray:
        """The one trial in `schedule`; `trial` picks its noise."""
        noise = schedule.noise
        if noise and not self._noise:
            self._add_noise_sources()
        self._solver.restart(variable_steps=False, second_order=noise is not None)
        parts = int(np.ceil(schedule.dt_ms / _LONGEST_ACTIVE_STEP_MS - 1e-9)) if self._cell.can_spike else 1
        h.dt, advance = schedule.dt_ms / parts, h.db_advance
        if noise:
            rng = np.random.default_rng([noise.seed, trial])
            sd_nA = np.sqrt(noise.intensity(self._capacitance_pF) / schedule.dt_ms) * _NA_PER_PA
            draws = len(sd_nA) if noise.place == "membrane" else 1
        for values, steps in zip(
            self._input_values(schedule.drive[0], schedule.injected_pA[0]), schedule.steps, strict=True
        ):
            self._inputs.set(values)
            if noise is None:
                advance(steps * parts)
                continue
            for _ in range(steps):
                self._noise_nA.set(sd_nA * rng.standard_normal(draws))
                advance(parts)
        if noise:
            self._noise_nA.set(0.0)
        return self._solver.soma_mV[::parts]
