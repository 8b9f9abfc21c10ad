"""Weights for the estimation task: at the optimum, or by the paper's rule."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from dendrobayes_support.settings import Positive
from reduced_model.compartments.priors import ChannelPrior
from reduced_model.learning.plasticity import Learner
from reduced_model.tasks.estimation.estimator import Estimator
from reduced_model.tasks.estimation.fitting import TrainingSet, fit_estimator
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import Preparation, Trials

_CHUNK_TRIALS = 6000


class TrainingParameters(PopulationParameters):
    online_trials: Trials = 800_000
    online_batch: Annotated[int, Field(ge=1, le=10_000)] = 12
    online_learning_rates: tuple[Positive, Positive] = (1e-2, 3e-4)


def online(
    p: TrainingParameters, on: Preparation, wired: BoolArray, exploration: float, rng: np.random.Generator
) -> FloatArray:
    """The paper's rule with a falling rate, from small random weights that know nothing of the task."""
    circuit = on.learning_circuit(on.training)
    soma = on.in_loop if on.training == "active" else None
    total = on.gain * rng.uniform(0.05, 0.5, wired.shape) * wired / np.maximum(wired.sum(0), 1)
    weights = np.array([circuit.towards(on.rest_mV + rng.uniform(0, 4, wired.shape), total).arrays()])
    # The compiled rule needs each site's inputs side by side, so the constant input, which is not wired, is left out.
    used = wired.any(0)
    learner = Learner(circuit, wired[:, used], 0.0, exploration / on.gain, "softplus", p.online_batch, on.gain, soma)
    chunk = max(_CHUNK_TRIALS // p.online_batch, 1) * p.online_batch
    starts = range(0, p.online_trials, chunk)
    for start, rate in zip(track(starts, "Training"), np.geomspace(*p.online_learning_rates, len(starts)), strict=True):
        stimuli = p.draw(min(chunk, p.online_trials - start), rng)
        weights[..., used] = replace(learner, learning_rate=rate, rate_name="online_learning_rates").train(
            weights[..., used], stimuli.rates[:, used], on.rest_mV + stimuli.target_mV[:, None]
        )
    return weights


def train(p: TrainingParameters, on: Preparation, context: TaskContext, prior: ChannelPrior | None) -> Estimator:
    """λ makes the resting neuron as unsure as the stimulus is wide."""
    wired = p.wiring(on.cue_roles or on.roles, on.circuit.sites, with_prior=False)
    rest_nS = on.circuit.input_conductance_nS
    exploration = (prior.resting_nS if prior else rest_nS) * p.stimulus_sd_mV**2
    if context.learning == "online":
        return Estimator(online(p, on, wired, exploration, context.rng(8)), exploration, None)
    stimuli = p.draw(p.optimum_trials, context.rng(8))
    if not stimuli.rates[:, wired.any(0)].any():
        raise DendrobayesError("No detector fires in any training trial. Raise cue_gains or tuning_width.")
    circuit = on.learning_circuit(on.training)
    return fit_estimator(
        circuit,
        TrainingSet(stimuli.rates, on.rest_mV + stimuli.target_mV, wired, p.group, p.mean_rates),
        [p.first_guess(circuit, wired)],
        prior=prior,
        exploration_nS_mV2=exploration,
        constraints=context.constraints,
        rest_nS=rest_nS,
        iterations=p.optimum_iterations,
    )
