"""The controls of the estimation task. No cell enters them, so they are fitted once and kept in the user's cache."""

import contextlib
import io
import os
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from dendrobayes_support import cache
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import step
from reduced_model.learning import control_forms, controls, linear
from reduced_model.learning.controls import ITERATIONS, FittedControls
from reduced_model.learning.linear import LinearNeuron, OutputCurve
from reduced_model.tasks.estimation import population
from reduced_model.tasks.estimation.population import MOST_ITERATIONS, PopulationParameters
from reduced_model.tasks.shared.context import TaskContext

CONTROL_TRIALS = 40_000
_MORE_FOR_THE_RATIO = 4  # times as many trials again
CACHE_FOLDER = "controls"
_MOST_CACHED_BYTES = 20_000_000
_STREAM = [0, 15]  # of their training trials, which no seed's test trials share
# All that the four searched controls depend on. The size of a target in mV only scales their answers.
_OF_THE_TASK = {"cue_detectors", "widest_preference", "tuning_width", "cue_gains"}
_locks: dict[PopulationParameters, threading.Lock] = {}
os.register_at_fork(after_in_child=_locks.clear)  # A child lacks the threads that hold them.


def _cues(p: PopulationParameters, rates: FloatArray) -> FloatArray:
    return rates[:, p.group < 2]


def _fit(task: PopulationParameters) -> FittedControls:
    rng = np.random.default_rng(_STREAM)
    training = task.draw(task.optimum_trials, rng)
    group = task.group[task.group < 2]
    with step("Fitting the controls, once for all cells"):
        fitted = FittedControls.of(_cues(task, training.rates), training.target_mV, group, 0, task.optimum_iterations)
        more = (task.draw(task.optimum_trials, rng) for _ in range(_MORE_FOR_THE_RATIO))
        return fitted.with_ratio_refined((_cues(task, each.rates), each.target_mV) for each in more)


@lru_cache(maxsize=16)
def _cached(task: PopulationParameters) -> FittedControls:
    sources = map(Path, (__file__, population.__file__, control_forms.__file__, controls.__file__, linear.__file__))
    key = cache.digest(task.model_dump(), *map(cache.sha256, sources), np.__version__)
    if path := cache.find(CACHE_FOLDER, key):
        with contextlib.suppress(OSError), np.load(path) as arrays:  # Another process may have trimmed the cache.
            return FittedControls.from_arrays(arrays)
    fitted = _fit(task)
    np.savez(content := io.BytesIO(), allow_pickle=False, **fitted.as_arrays())
    with contextlib.suppress(DendrobayesError):  # Without a cache, each run fits them anew.
        cache.keep(CACHE_FOLDER, key, ".npz", content.getvalue())
        cache.trim(CACHE_FOLDER, _MOST_CACHED_BYTES)
    return fitted


@lru_cache(maxsize=16)
def _least_squares(task: PopulationParameters, seed: int) -> tuple[LinearNeuron, OutputCurve]:
    training = task.draw(task.optimum_trials, TaskContext(seed).rng(9))
    neuron = LinearNeuron.trained([(training.rates, training.target_mV[:, None])], 0.0)
    return neuron, OutputCurve.fitted(neuron.potential_mV(training.rates)[:, 0], training.target_mV)


@dataclass(frozen=True)
class Controls:
    neuron: LinearNeuron  # the weighted sum, by least squares
    curve_afterwards: OutputCurve  # fitted to that sum as it is, which gives less than fitting both together
    searched: FittedControls  # for targets with a standard deviation of 1
    parameters: PopulationParameters

    @classmethod
    def of(cls, p: PopulationParameters, seed: int) -> "Controls":
        """They never get fewer trials or steps than the cell."""
        task = PopulationParameters(
            **p.model_dump(include=_OF_THE_TASK),
            stimulus_sd_mV=p.stimulus_sd_mV,
            optimum_trials=max(CONTROL_TRIALS, p.optimum_trials),
            optimum_iterations=min(max(ITERATIONS, 2 * p.optimum_iterations), MOST_ITERATIONS),
        )
        unscaled = task.model_copy(update={"stimulus_sd_mV": 1.0})
        with _locks.setdefault(unscaled, threading.Lock()):
            return cls(*_least_squares(task, seed), _cached(unscaled), p)

    def answers_mV(self, rates: FloatArray) -> dict[str, FloatArray]:
        """From rest, by control."""
        searched = self.searched.answers(_cues(self.parameters, rates))
        scaled = {name: self.parameters.stimulus_sd_mV * each for name, each in searched.items()}
        return {"linear": self.neuron.potential_mV(rates)[:, 0], **scaled}
