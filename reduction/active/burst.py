"""Keeping the burst that a somatic spike sets off when it meets apical input, and only then.

It is all or none, so a smooth fit can end just on the wrong side.
"""

from collections.abc import Sequence

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.physiology import BAC_PROTOCOLS
from morphologies.simulator.setup import Paired
from reduced_model.compartments.spikes import count_spikes
from reduction.active.free_parameters import FreeParameter, adjusted
from reduction.active.lumped import Lumped
from reduction.active.training_trials import TrainingTrial
from reduction.active.variants import Runner

_SETTINGS = np.array([0.03, 0.07, 0.14, 0.28])
# The pairing counts most, and a single input that sets off the burst next.
_WEIGHTS = [{"both": 9, "strong_epsp": 1}.get(name, 3) for name in BAC_PROTOCOLS]


def _spikes_off(training_trial: TrainingTrial, answer: Paired) -> FloatArray:
    own, wanted = (count_spikes(each, training_trial.threshold_mV) for each in (answer.soma, training_trial.soma_mV))
    return np.abs(own - wanted)[:, None]


def keep_burst(
    model: Lumped, chosen: Sequence[FreeParameter], training_trials: Sequence[TrainingTrial], runner: Runner
) -> Lumped:
    """The least change of one parameter that comes closest to the full cell's counts, with a margin if it can."""
    paired = [training_trial for training_trial in training_trials if training_trial.is_paired]

    def misses(variants: Sequence[Lumped]) -> FloatArray:
        return np.hstack(runner.run(variants, paired, _spikes_off, clamped=False)) @ _WEIGHTS

    if not (paired and chosen and (now := misses([model])[0])):
        return model
    variants = [
        adjusted(model, [parameter], np.array([sign * size]))
        for parameter in chosen
        for sign in (1, -1)
        for size in _SETTINGS
    ]
    found = misses(variants).reshape(-1, len(_SETTINGS))
    beside = np.pad(found, ((0, 0), (1, 1)), constant_values=now)
    scores = found + 0.3 * (beside[:, :-2] > found) + 0.3 * (beside[:, 2:] > found) + _SETTINGS / 2
    return variants[scores.argmin()] if found.min() < now else model
