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

    def _run(self, variants: Sequence[Lumped], lessons: Sequence[Lesson]) -> list[FloatArray]:
        setup = side_by_side(variants, self.synapses)
        found = self.pool.run(
            setup, [partial(_felt_mV, each, self.synapses.rest_nS) for each in lessons], "Clamped trials"
        )
        self.pool.finish(setup)
        return found

    def _residuals_mV(self, variants: Sequence[Lumped], lessons: Sequence[Lesson]) -> tuple[FloatArray, FloatArray]:
        """[variant, sample] of the traces, and [variant] of rest."""
        found = self._run(variants, lessons)
        return np.hstack([each[:, 1:] for each in found]), _REST_WEIGHT * found[0][:, 0]

    def fitted(self, model: Lumped, fine: Sequence[Knob], broad: Sequence[Knob], somatic: Sequence[Knob]) -> Lumped:
        """First on short trials, where the dendrites' spikes decide; then on the long ones, for the somatic rate."""
        paired = [each for each in self.lessons if each.is_paired]
        strongest = max(self.lessons, key=Lesson.opening_drive)
        few = [strongest.opening(1), *paired]
        model = self._scan(model, broad, paired or few)
        model = self._descend(model, self._screen(model, fine, few), few, FIRST_ROUNDS)
        # The weaker the clamp, the more a spike has its own shape, and the more an error in the rate shows.
        mild = [replace(each, weight=_MILD) for each in paired]
        chosen = self._screen(model, [*fine, *somatic], [replace(strongest.opening(2), clamp=_WEAK_CLAMPS[0]), *mild])
        for clamp in _WEAK_CLAMPS:
            loosely = [replace(each, clamp=clamp) for each in self.lessons if not each.is_paired]
            model = self._descend(model, chosen, [*loosely, *mild], 1)
        return model

    def _scan(self, model: Lumped, broad: Sequence[Knob], lessons: Sequence[Lesson]) -> Lumped:
        """Whether a spike climbs the trunk is all or none, and slopes say nothing of it. So try large turns first."""
        variants = [model, *(turned(model, [knob], np.array([size])) for knob in broad for size in _SCANNED)]
        costs = _costs(*self._residuals_mV(variants, lessons), np.zeros((len(variants), 0)))
        return variants[costs.argmin()] if costs.min() < _WORTH_A_JUMP * costs[0] else model

    def _screen(self, model: Lumped, every: Sequence[Knob], lessons: Sequence[Lesson]) -> list[Knob]:
        """Add in turn the knob that helps most beside those already chosen."""
        variants = [model, *(turned(model, [knob], np.array([_NUDGE])) for knob in every)]
        traces, rests = self._residuals_mV(variants, lessons)
        curvature, downhill = _normal_equations(traces, rests)
        curvature += _PULL_MV**2 * np.eye(len(every))
        chosen: list[int] = []

        def gain(k: int) -> float:
            own = [*chosen, k]
            return float(downhill[own] @ np.linalg.solve(curvature[np.ix_(own, own)], downhill[own]))

        while len(chosen) < min(FITTED_KNOBS, len(every)):
            chosen.append(max(sorted(set(range(len(every))) - set(chosen)), key=gain))
        return [every[k] for k in chosen]

    def _descend(self, model: Lumped, chosen: Sequence[Knob], lessons: Sequence[Lesson], rounds: int) -> Lumped:
        settings, unit = np.zeros(len(chosen)), np.eye(len(chosen))
        for _ in track(range(rounds), "Fitting densities"):
            nudged = settings + np.vstack([0 * settings, _NUDGE * unit])
            traces, rests = self._residuals_mV([turned(model, chosen, each) for each in nudged], lessons)
            curvature, downhill = _normal_equations(traces, rests)
            downhill -= _PULL_MV**2 * settings
            steps = [np.linalg.solve(curvature + (_PULL_MV**2 + each) * unit, downhill) for each in _DAMPINGS]
            tried = settings + np.clip([0 * settings, *steps], -_LARGEST_STEP, _LARGEST_STEP)
            costs = _costs(*self._residuals_mV([turned(model, chosen, each) for each in tried], lessons), tried)
            if not costs.argmin():
                break
            settings = tried[costs.argmin()]
        return turned(model, chosen, settings)


def _costs(traces: FloatArray, rests: FloatArray, settings: FloatArray) -> FloatArray:
    misses = 2 * _OUTLIER_MV**2 * (np.hypot(1, traces / _OUTLIER_MV) - 1).mean(1)
    return np.nan_to_num(misses + rests**2 + _PULL_MV**2 * (settings**2).sum(1), nan=np.inf)


def _weights(trace: FloatArray) -> FloatArray:
    """Those under which least squares has the slope of `_costs`."""
    return (np.hypot(1, trace / _OUTLIER_MV) * len(trace)) ** -0.5


def _normal_equations(traces: FloatArray, rests: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From the residuals of a model, followed by those with each knob nudged."""
    here, *nudged = np.nan_to_num(np.column_stack([traces * _weights(traces[0]), rests]))
    slopes = (np.array(nudged) - here) / _NUDGE
    return slopes @ slopes.T, -slopes @ here
