"""Fitting a few of the averaged densities to the full cell's responses.

Spike times are no smooth function of a density. So the reduced soma is pulled to the full cell's potential, spikes and
all, under the same input. The current that this takes is smooth, and it is zero for a perfect reduction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import solve_banded

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from morphologies.simulator.setup import Paired
from reduced_model.compartments.spikes import spike_times_ms
from reduction.active.free_parameters import FreeParameter, adjusted
from reduction.active.lumped import Lumped
from reduction.active.training_trials import TrainingTrial
from reduction.active.variants import Runner

FITTED_KNOBS = 15
FIRST_ROUNDS = 4
WIDENING_ROUNDS = 2
_STRONG_WEIGHT = 0.1
_STRONG_MV = 40.0  # A current of this many resting conductances counts like an excitation of one.
_WEAK_CLAMPS = (8.0, 4.0, 3.0)
# A misfit beyond this is polished. Each round has its clamp, its number of epochs, and the parameters that it hands on.
CLOSE_MV = 0.026
_POLISH = ((2.0, 2, 120), (1.0, 4, 30), (0.7, 4, 0))
_STEPS_A_POLISH = 3
_SCANNED = (-0.35, -0.15, 0.1, 0.2, 0.3, 0.45)
_WORTH_A_JUMP = 0.8
_MILD = 0.15  # the weight of the paired trials, once they have been fitted
_NUDGE = 0.01
_LARGEST_STEP = 0.5
_DAMPINGS = (1e-3, 0.02, 0.4)
# The soma remembers a current for about this long. In a spike its own conductance swamps it.
_MEMORY_MS = 4.0
_SPIKE_MS = (-0.5, 3.0)
_SPIKE_WEIGHT = 0.05
# Currents count over the resting conductance, so in mV. Whether a spike invades the dendrite is all or none, and beyond
# _OUTLIER_MV a miss counts only in proportion. A setting of 1 has to gain _PULL_MV.
_OUTLIER_MV = 0.2
_PULL_MV = 0.02
_REST_WEIGHT = 0.5
_TRUNK_WEIGHT = 0.02
_PAIRED_WEIGHT = 0.3
# A spike's height decides what it lets in, and a low one needs less of the clamp when it is a little late.
_HEIGHT_WEIGHT = 0.02
_HEIGHT_MS = (-1.5, 2.5)


def _height_off_mV(training_trial: TrainingTrial, own_mV: FloatArray) -> FloatArray:
    """By cell: the median over the trial's spikes. Paired trials are clamped too strongly to tell."""
    dt_ms = training_trial.schedule.dt_ms
    spikes_ms = spike_times_ms(training_trial.soma_mV, dt_ms, training_trial.threshold_mV)
    if training_trial.is_paired or not len(spikes_ms):
        return np.zeros(len(own_mV))
    around = np.rint((spikes_ms[:, None] + np.arange(*_HEIGHT_MS, dt_ms)) / dt_ms).astype(np.int64)
    around = around.clip(0, own_mV.shape[1] - 1)
    return np.median(own_mV[:, around].max(2) - training_trial.soma_mV[around].max(1), axis=1)


def _felt_mV(rest_nS: float, training_trial: TrainingTrial, answer: Paired) -> FloatArray:
    """[cell, sample]: the misses in rest and spike height, the clamp's current as the soma feels it, and the trunk."""
    clamp_nS = training_trial.clamp * rest_nS
    time_ms = training_trial.schedule.time_ms
    dt_ms = training_trial.schedule.dt_ms
    current_pA, trunk_mV = answer
    weight = np.ones(len(time_ms))
    keep = np.exp(-dt_ms / _MEMORY_MS)
    stride = round(0.5 / dt_ms)
    for spike_ms in spike_times_ms(training_trial.soma_mV, dt_ms, training_trial.threshold_mV):
        weight[(time_ms > spike_ms + _SPIKE_MS[0]) & (time_ms < spike_ms + _SPIKE_MS[1])] = _SPIKE_WEIGHT
    bands = np.outer([1, -keep], np.ones(len(weight)))
    felt_pA = solve_banded((1, 0), bands, (1 - keep) * (current_pA * weight).T, check_finite=False).T
    trunk = (trunk_mV - training_trial.trunk_mV)[:, ::stride] * (
        _PAIRED_WEIGHT if training_trial.is_paired else _TRUNK_WEIGHT
    )
    return np.column_stack(
        [
            current_pA[:, 0] / clamp_nS,
            _height_off_mV(training_trial, training_trial.soma_mV - current_pA / clamp_nS),
            training_trial.weight * felt_pA[:, ::stride] / rest_nS,
            training_trial.weight * trunk,
        ]
    )


@dataclass(frozen=True)
class Fitter:
    """Each round runs all its derivatives in one batch."""

    rest_nS: float
    training_trials: Sequence[TrainingTrial]
    runner: Runner
    strong_trials: Sequence[TrainingTrial] = ()  # steps and loads over the whole range
    conductance: float = 1.0  # of the cell under the training trials, over what it has under input at sites

    def _residuals_mV(
        self, variants: Sequence[Lumped], training_trials: Sequence[TrainingTrial]
    ) -> tuple[FloatArray, FloatArray]:
        """[variant, sample] of the traces, and [variant, 2] of rest and of the spikes' height."""
        found = self.runner.run(variants, training_trials, partial(_felt_mV, self.rest_nS), clamped=True)
        heights_mV = np.array([each[:, 1] for each in found if each[:, 1].any()] or [found[0][:, 1]]).mean(0)
        levels_mV = np.column_stack([_REST_WEIGHT * found[0][:, 0], _HEIGHT_WEIGHT * heights_mV])
        return np.hstack([each[:, 2:] for each in found]), levels_mV

    def fitted(
        self,
        model: Lumped,
        fine: Sequence[FreeParameter],
        broad: Sequence[FreeParameter],
        somatic: Sequence[FreeParameter],
    ) -> Lumped:
        """First on short trials, where the dendrites' spikes decide; then on the long ones, for the somatic rate."""
        paired = [each for each in self.training_trials if each.is_paired]
        strongest = max(self.training_trials, key=TrainingTrial.opening_drive)
        few = [strongest.opening(1), *paired]
        model = self._scan(model, broad, paired or few)
        model = self._descend(model, self._screen(model, fine, few), few, FIRST_ROUNDS)
        chosen = self._screen(model, [*fine, *somatic], self._loosely([strongest.opening(2)], _WEAK_CLAMPS[0]))
        for clamp in _WEAK_CLAMPS:
            model = self._descend(model, chosen, self._loosely(self.training_trials, clamp), 1)
        return model

    def widened(self, model: Lumped, every: Sequence[FreeParameter]) -> Lumped:
        """Fitted to weak input alone, a model can drift anywhere that such input does not show."""
        strong = self._over_the_range()
        strongest = max(self.training_trials, key=TrainingTrial.opening_drive)
        chosen = self._screen(model, every, [*self._loosely([strongest], _WEAK_CLAMPS[-1]), *strong[1::3]])
        training_trials = [*self._loosely(self.training_trials, _WEAK_CLAMPS[-1]), *strong]
        return self._descend(model, chosen, training_trials, WIDENING_ROUNDS)

    def _over_the_range(self) -> list[TrainingTrial]:
        """Strong input needs a stronger clamp, and its larger currents a smaller weight."""
        found = []
        for each in self.strong_trials:
            assert each.loads is not None
            excitation, _, current_mV = each.loads[0]
            clamp = _WEAK_CLAMPS[-1] * np.sqrt(max(excitation + current_mV / _STRONG_MV, 1))
            found.append(replace(each, clamp=clamp, weight=_STRONG_WEIGHT if current_mV >= 0 else 1.0))
        return found

    def difference_mV(self, model: Lumped, other: Runner) -> float:
        """How far another way of running the model is from this one, in the RMS of what the fit sees."""
        strongest = max(self.training_trials, key=TrainingTrial.opening_drive)
        trials = self._loosely([strongest.opening(1)], _WEAK_CLAMPS[0])
        ours, theirs = (
            np.column_stack(each._residuals_mV([model], trials)) for each in (self, replace(self, runner=other))
        )
        return float(np.sqrt(np.mean((ours - theirs) ** 2)))

    def misfit_mV(self, model: Lumped) -> float:
        training_trials = self._loosely(self.training_trials, _WEAK_CLAMPS[-1])
        return float(np.sqrt(_costs(*self._residuals_mV([model], training_trials), np.zeros((1, 0)))[0]))

    def polished(self, model: Lumped, every: Sequence[FreeParameter], longer: Sequence[TrainingTrial]) -> Lumped:
        """For a cell so regular that small errors add up: more parameters, on long and weakly clamped trials."""
        for clamp, epochs, kept in track(_POLISH, "Polishing"):
            training_trials = self._loosely([each.opening(epochs) for each in longer], clamp)
            training_trials += [] if kept else self._over_the_range()  # The last round has few parameters.
            local = self._around(model, every, np.zeros(len(every)), training_trials)
            settings = self._steps(model, every, local, training_trials, _STEPS_A_POLISH)
            model = adjusted(model, every, settings)
            every = [every[k] for k in local.most_useful(kept)]
        return model

    def _loosely(self, training_trials: Sequence[TrainingTrial], clamp: float) -> list[TrainingTrial]:
        """The weaker the clamp, the more a spike has its own shape, and the more an error in the rate shows."""
        mild = (replace(each, weight=_MILD) for each in self.training_trials if each.is_paired)
        usual = (each for each in training_trials if not each.is_paired)
        return [*(replace(each, clamp=clamp * self.conductance, weight=1 / self.conductance) for each in usual), *mild]

    def _scan(self, model: Lumped, broad: Sequence[FreeParameter], training_trials: Sequence[TrainingTrial]) -> Lumped:
        """Whether a spike climbs the trunk is all or none, and slopes say nothing of it. So try large turns first."""
        variants = [
            model,
            *(adjusted(model, [parameter], np.array([size])) for parameter in broad for size in _SCANNED),
        ]
        costs = _costs(*self._residuals_mV(variants, training_trials), np.zeros((len(variants), 0)))
        return variants[costs.argmin()] if costs.min() < _WORTH_A_JUMP * costs[0] else model

    def _around(
        self,
        model: Lumped,
        free_parameters: Sequence[FreeParameter],
        settings: FloatArray,
        training_trials: Sequence[TrainingTrial],
    ) -> "_Local":
        nudged = settings + np.vstack([0 * settings, _NUDGE * np.eye(len(free_parameters))])
        variants = [adjusted(model, free_parameters, each) for each in nudged]
        found = np.column_stack(self._residuals_mV(variants, training_trials))
        # A variant that gives no number shows no way to go. Taken for 0, it would look like a perfect fit.
        return _Local(settings, np.nan_to_num(found[0]), np.nan_to_num((found[1:] - found[0]) / _NUDGE))

    def _screen(
        self, model: Lumped, every: Sequence[FreeParameter], training_trials: Sequence[TrainingTrial]
    ) -> list[FreeParameter]:
        return [
            every[k]
            for k in self._around(model, every, np.zeros(len(every)), training_trials).most_useful(FITTED_KNOBS)
        ]

    def _steps(
        self,
        model: Lumped,
        free_parameters: Sequence[FreeParameter],
        local: "_Local",
        training_trials: Sequence[TrainingTrial],
        count: int,
    ) -> FloatArray:
        """Settings after up to `count` steps, all along the same slopes."""
        for _ in range(count):
            tried = local.proposals()
            traces, levels = self._residuals_mV(
                [adjusted(model, free_parameters, each) for each in tried], training_trials
            )
            if not (best := _costs(traces, levels, tried).argmin()):
                break
            local = replace(local, settings=tried[best], residuals=np.append(traces[best], levels[best]))
        return local.settings

    def _descend(
        self, model: Lumped, chosen: Sequence[FreeParameter], training_trials: Sequence[TrainingTrial], rounds: int
    ) -> Lumped:
        settings = np.zeros(len(chosen))
        for _ in track(range(rounds), "Fitting densities"):
            before = settings
            settings = self._steps(
                model, chosen, self._around(model, chosen, settings, training_trials), training_trials, 1
            )
            if np.array_equal(settings, before):
                break
        return adjusted(model, chosen, settings)


@dataclass(frozen=True)
class _Local:
    """The residuals at some settings, with rest and spike height last, and their slopes [parameter, residual]."""

    settings: FloatArray
    residuals: FloatArray
    slopes: FloatArray

    def _normal_equations(self) -> tuple[FloatArray, FloatArray]:
        """Under the weights with which least squares has the slope of `_costs`."""
        trace = self.residuals[:-2]
        weights = np.append((np.hypot(1, trace / _OUTLIER_MV) * len(trace)) ** -0.5, [1, 1])
        slopes = self.slopes * weights
        curvature = slopes @ slopes.T
        downhill = -slopes @ (self.residuals * weights)
        return curvature + _PULL_MV**2 * np.eye(len(slopes)), downhill - _PULL_MV**2 * self.settings

    def proposals(self) -> FloatArray:
        """These settings, and then a step under each damping."""
        curvature, downhill = self._normal_equations()
        steps = [np.linalg.solve(curvature + each * np.eye(len(downhill)), downhill) for each in _DAMPINGS]
        return self.settings + np.clip([0 * downhill, *steps], -_LARGEST_STEP, _LARGEST_STEP)

    def most_useful(self, count: int) -> list[int]:
        """Add in turn the parameter that helps most beside those already chosen."""
        (curvature, downhill) = self._normal_equations()
        chosen = list[int]()

        def gain(k: int) -> float:
            own = [*chosen, k]
            return float(downhill[own] @ np.linalg.solve(curvature[np.ix_(own, own)], downhill[own]))

        while len(chosen) < min(count, len(downhill)):
            chosen.append(max(sorted(set(range(len(downhill))) - set(chosen)), key=gain))
        return chosen


def _costs(traces: FloatArray, levels: FloatArray, settings: FloatArray) -> FloatArray:
    misses = 2 * _OUTLIER_MV**2 * (np.hypot(1, traces / _OUTLIER_MV) - 1).mean(1)
    return np.nan_to_num(misses + (levels**2).sum(1) + _PULL_MV**2 * (settings**2).sum(1), nan=np.inf)
