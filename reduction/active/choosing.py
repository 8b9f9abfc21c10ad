"""Choosing among the stages of a fit by how they fire, since a smaller current through a clamp can mislead."""

from collections.abc import Sequence

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.simulator.setup import Paired
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.recording import SomaTrace
from reduced_model.compartments.spikes import spike_times_ms
from reduction.active.densities import Fitter
from reduction.active.lumped import Lumped
from reduction.active.training_trials import TrainingTrial

# Beside the share of spikes that are off: for the logarithm of the RMS, and for relative misses under strong input.
_RMS_WEIGHT = 0.15
_COUNT_WEIGHT = 2.0
_FEW_SPIKES = 10
_GROSS = 0.5  # Beside a block, a count can be off by any amount.


def _likeness(training_trial: TrainingTrial, answer: Paired) -> FloatArray:
    """[cell, (RMS, the full cell's spikes, its own, and those that match)]"""
    dt_ms = training_trial.schedule.dt_ms

    def trace(soma_mV: FloatArray) -> SomaTrace:
        return SomaTrace(soma_mV, spike_times_ms(soma_mV, dt_ms, training_trial.threshold_mV))

    found = [Likeness.of([(trace(training_trial.soma_mV), trace(each), dt_ms)]) for each in answer.soma]
    return np.array([(each.rms_mV, each.spikes_full, each.spikes_reduced, each.spikes_within_3_ms) for each in found])


def best_of(stages: Sequence[Lumped], usual: Sequence[TrainingTrial], fitter: Fitter) -> Lumped:
    """Each runs freely under the `usual` trials and the strong ones. Of equally good ones it is the latest."""
    found = np.array(fitter.runner.run(stages, [*usual, *fitter.strong_trials], _likeness, clamped=False))
    rms_mV, full, own, matched = np.moveaxis(found[: len(usual)], 2, 0)
    unmatched = 1 - matched.sum(0) / np.maximum(full.sum(0), own.sum(0)).clip(1)
    _, full, own, _ = np.moveaxis(found[len(usual) :], 2, 0)
    miscounted = np.minimum(np.abs(own - full) / np.maximum(full, _FEW_SPIKES), _GROSS).mean(0)
    size = np.log(np.nan_to_num(rms_mV, nan=1.0).mean(0) + 1e-3)
    costs = unmatched + _RMS_WEIGHT * size + _COUNT_WEIGHT * miscounted
    return stages[len(stages) - 1 - int(costs[::-1].argmin())]
