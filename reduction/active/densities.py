"""Fitting a few of the averaged densities to the full cell's responses.

Spike times are no smooth function of a density. So the reduced soma is pulled to the full cell's potential, spikes and
all, under the same input. The current that this takes is smooth, and it is zero for a perfect reduction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_banded

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from morphologies.membranes.blueprint import Synapses
from morphologies.simulator.pool import Pool
from reduced_model.compartments.level import spike_times_ms
from reduction.active.knobs import Knob, turned
from reduction.active.lessons import Lesson
from reduction.active.lumped import Lumped, side_by_side

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

FITTED_KNOBS, FIRST_ROUNDS, _WEAK_CLAMPS = 15, 4, (8.0, 4.0, 3.0)
# A misfit beyond this is polished. Each round has its clamp, its number of epochs, and the knobs that it hands on.
CLOSE_MV, _POLISH, _STEPS_A_POLISH = 0.023, ((2.0, 2, 120), (1.0, 4, 30), (0.7, 4, 0)), 3
_SCANNED, _WORTH_A_JUMP = (-0.35, -0.15, 0.1, 0.2, 0.3, 0.45), 0.8
_MILD = 0.15  # the weight of the paired trials, once they have been fitted
_NUDGE, _LARGEST_STEP, _DAMPINGS = 0.01, 0.5, (1e-3, 0.02, 0.4)
# The soma remembers a current for about this long. In a spike its own conductance swamps it.
_MEMORY_MS, _SPIKE_MS, _SPIKE_WEIGHT = 4.0, (-0.5, 3.0), 0.05
# Currents count over the resting conductance, so in mV. Whether a spike invades the dendrite is all or none, and beyond
# _OUTLIER_MV a miss counts only in proportion. A setting of 1 has to gain _PULL_MV.
_OUTLIER_MV, _PULL_MV, _REST_WEIGHT, _TRUNK_WEIGHT, _PAIRED_WEIGHT = 0.2, 0.02, 0.5, 0.02, 0.3


def _felt_mV(lesson: Lesson, rest_nS: float, session: "Session") -> FloatArray:
    """[cell, sample]: how far off each rests, as much of its clamp's current as the soma would keep, and its trunk."""
    clamp_nS, time_ms, dt_ms = lesson.clamp * rest_nS, lesson.schedule.time_ms, lesson.schedule.dt_ms
    current_pA, trunk_mV = session.paired(lesson.schedule, lesson.peak_nA, (lesson.soma_mV, clamp_nS))
    weight, keep, stride = np.ones(len(time_ms)), np.exp(-dt_ms / _MEMORY_MS), round(0.5 / dt_ms)
    for spike_ms in spike_times_ms(lesson.soma_mV, dt_ms):
        weight[(time_ms > spike_ms + _SPIKE_MS[0]) & (time_ms < spike_ms + _SPIKE_MS[1])] = _SPIKE_WEIGHT
    bands = np.outer([1, -keep], np.ones(len(weight)))
    felt_pA = solve_banded((1, 0), bands, (1 - keep) * (current_pA * weight).T, check_finite=False).T
    trunk = (trunk_mV - lesson.trunk_mV)[:, ::stride] * (_PAIRED_WEIGHT if lesson.is_paired else _TRUNK_WEIGHT)
    return np.column_stack(
        [current_pA[:, 0] / clamp_nS, lesson.weight * felt_pA[:, ::stride] / rest_nS, lesson.weight * trunk]
    )


@dataclass(frozen=True)
class Fitter:
    """Each round runs all its derivatives in one batch."""

    synapses: Synapses
    lessons: Sequence[Lesson]
    pool: Pool

    def _residuals_mV(self, variants: Sequence[Lumped], lessons: Sequence[Lesson]) -> tuple[FloatArray, FloatArray]:
        """[variant, sample] of the traces, and [variant] of rest."""
        setup, rest_nS = side_by_side(variants, self.synapses), self.synapses.rest_nS
        found = self.pool.run(setup, [partial(_felt_mV, each, rest_nS) for each in lessons], "Clamped trials")
        self.pool.finish(setup)
        return np.hstack([each[:, 1:] for each in found]), _REST_WEIGHT * found[0][:, 0]

    def fitted(self, model: Lumped, fine: Sequence[Knob], broad: Sequence[Knob], somatic: Sequence[Knob]) -> Lumped:
        """First on short trials, where the dendrites' spikes decide; then on the long ones, for the somatic rate."""
        paired = [each for each in self.lessons if each.is_paired]
        strongest = max(self.lessons, key=Lesson.opening_drive)
        few = [strongest.opening(1), *paired]
        model = self._scan(model, broad, paired or few)
        model = self._descend(model, self._screen(model, fine, few), few, FIRST_ROUNDS)
        chosen = self._screen(model, [*fine, *somatic], self._loosely([strongest.opening(2)], _WEAK_CLAMPS[0]))
        for clamp in _WEAK_CLAMPS:
            model = self._descend(model, chosen, self._loosely(self.lessons, clamp), 1)
        return model

    def misfit_mV(self, model: Lumped) -> float:
        lessons = self._loosely(self.lessons, _WEAK_CLAMPS[-1])
        return float(np.sqrt(_costs(*self._residuals_mV([model], lessons), np.zeros((1, 0)))[0]))

    def polished(self, model: Lumped, every: Sequence[Knob], longer: Sequence[Lesson]) -> Lumped:
        """For a cell that fires so regularly that small errors add up: more knobs, on long trials and almost free."""
        for clamp, epochs, kept in track(_POLISH, "Polishing"):
            lessons = self._loosely([each.opening(epochs) for each in longer], clamp)
            local = self._around(model, every, np.zeros(len(every)), lessons)
            settings = self._steps(model, every, local, lessons, _STEPS_A_POLISH)
            model, every = turned(model, every, settings), [every[k] for k in local.most_useful(kept)]
        return model

    def _loosely(self, lessons: Sequence[Lesson], clamp: float) -> list[Lesson]:
        """The weaker the clamp, the more a spike has its own shape, and the more an error in the rate shows."""
        mild = (replace(each, weight=_MILD) for each in self.lessons if each.is_paired)
        return [*(replace(each, clamp=clamp) for each in lessons if not each.is_paired), *mild]

    def _scan(self, model: Lumped, broad: Sequence[Knob], lessons: Sequence[Lesson]) -> Lumped:
        """Whether a spike climbs the trunk is all or none, and slopes say nothing of it. So try large turns first."""
        variants = [model, *(turned(model, [knob], np.array([size])) for knob in broad for size in _SCANNED)]
        costs = _costs(*self._residuals_mV(variants, lessons), np.zeros((len(variants), 0)))
        return variants[costs.argmin()] if costs.min() < _WORTH_A_JUMP * costs[0] else model

    def _around(
        self, model: Lumped, knobs: Sequence[Knob], settings: FloatArray, lessons: Sequence[Lesson]
    ) -> "_Local":
        nudged = settings + np.vstack([0 * settings, _NUDGE * np.eye(len(knobs))])
        found = np.nan_to_num(
            np.column_stack(self._residuals_mV([turned(model, knobs, each) for each in nudged], lessons))
        )
        return _Local(settings, found[0], (found[1:] - found[0]) / _NUDGE)

    def _screen(self, model: Lumped, every: Sequence[Knob], lessons: Sequence[Lesson]) -> list[Knob]:
        return [every[k] for k in self._around(model, every, np.zeros(len(every)), lessons).most_useful(FITTED_KNOBS)]

    def _steps(
        self, model: Lumped, knobs: Sequence[Knob], local: "_Local", lessons: Sequence[Lesson], count: int
    ) -> FloatArray:
        """Settings after up to `count` steps, all along the same slopes."""
        for _ in range(count):
            tried = local.proposals()
            traces, rests = self._residuals_mV([turned(model, knobs, each) for each in tried], lessons)
            if not (best := _costs(traces, rests, tried).argmin()):
                break
            local = replace(local, settings=tried[best], residuals=np.append(traces[best], rests[best]))
        return local.settings

    def _descend(self, model: Lumped, chosen: Sequence[Knob], lessons: Sequence[Lesson], rounds: int) -> Lumped:
        settings = np.zeros(len(chosen))
        for _ in track(range(rounds), "Fitting densities"):
            before = settings
            settings = self._steps(model, chosen, self._around(model, chosen, settings, lessons), lessons, 1)
            if np.array_equal(settings, before):
                break
        return turned(model, chosen, settings)


@dataclass(frozen=True)
class _Local:
    """The residuals at some settings, with that of rest last, and their slopes [knob, residual]."""

    settings: FloatArray
    residuals: FloatArray
    slopes: FloatArray

    def _normal_equations(self) -> tuple[FloatArray, FloatArray]:
        """Under the weights with which least squares has the slope of `_costs`."""
        trace = self.residuals[:-1]
        weights = np.append((np.hypot(1, trace / _OUTLIER_MV) * len(trace)) ** -0.5, 1)
        slopes = self.slopes * weights
        curvature, downhill = slopes @ slopes.T, -slopes @ (self.residuals * weights)
        return curvature + _PULL_MV**2 * np.eye(len(slopes)), downhill - _PULL_MV**2 * self.settings

    def proposals(self) -> FloatArray:
        """These settings, and then a step under each damping."""
        curvature, downhill = self._normal_equations()
        steps = [np.linalg.solve(curvature + each * np.eye(len(downhill)), downhill) for each in _DAMPINGS]
        return self.settings + np.clip([0 * downhill, *steps], -_LARGEST_STEP, _LARGEST_STEP)

    def most_useful(self, count: int) -> list[int]:
        """Add in turn the knob that helps most beside those already chosen."""
        (curvature, downhill), chosen = self._normal_equations(), list[int]()

        def gain(k: int) -> float:
            own = [*chosen, k]
            return float(downhill[own] @ np.linalg.solve(curvature[np.ix_(own, own)], downhill[own]))

        while len(chosen) < min(count, len(downhill)):
            chosen.append(max(sorted(set(range(len(downhill))) - set(chosen)), key=gain))
        return chosen


def _costs(traces: FloatArray, rests: FloatArray, settings: FloatArray) -> FloatArray:
    misses = 2 * _OUTLIER_MV**2 * (np.hypot(1, traces / _OUTLIER_MV) - 1).mean(1)
    return np.nan_to_num(misses + rests**2 + _PULL_MV**2 * (settings**2).sum(1), nan=np.inf)
