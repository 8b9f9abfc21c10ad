"""The controls of the estimation task. No cell enters them, so they are fitted once and kept in the user's cache."""

import contextlib
import inspect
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
from reduced_model.learning.controls import ITERATIONS, SEARCHED, FittedControls
from reduced_model.learning.linear import LinearNeuron, OutputCurve
from reduced_model.tasks.estimation import population
from reduced_model.tasks.estimation.population import MOST_ITERATIONS, PopulationParameters
from reduced_model.tasks.shared.context import TaskContext

CONTROL_TRIALS = 40_000
_MORE_FOR_THE_RATIO = 4  # times as many trials again
CACHE_FOLDER = "controls"
_MOST_CACHED_BYTES = 20_000_000
_STREAM = [0, 15]  # of their training trials, which no seed's test trials share
# All that the searched controls depend on. The size of a target in mV only scales their answers.
_OF_THE_TASK = {"cue_detectors", "widest_preference", "tuning_width", "cue_gains", "prior_gains"}
_locks: dict[PopulationParameters, threading.Lock] = {}
os.register_at_fork(after_in_child=_locks.clear)  # A child lacks the threads that hold them.


def _fit(task: PopulationParameters, names: tuple[str, ...]) -> FittedControls:
    rng = np.random.default_rng(_STREAM)
    training = task.draw(task.optimum_trials, rng)
    inputs = task.is_detector
    with step("Fitting the controls, once for all cells"):
        arguments = training.rates[:, inputs], task.taught_mV(training), task.group[inputs], 0, task.optimum_iterations
        fitted = FittedControls.of(*arguments, names)
        if "normalisation" not in names:
            return fitted
        more = (task.draw(task.optimum_trials, rng) for _ in range(_MORE_FOR_THE_RATIO))
        return fitted.with_ratio_refined((each.rates[:, inputs], each.target_mV) for each in more)


@lru_cache(maxsize=16)
def _cached(task: PopulationParameters, names: tuple[str, ...]) -> FittedControls:
    modules = population, control_forms, controls, linear, inspect.getmodule(task)
    sources = map(Path, (__file__, *(inspect.getfile(each) for each in modules if each)))
    key = cache.digest(task.model_dump(), names, *map(cache.sha256, sources), np.__version__)
    if path := cache.find(CACHE_FOLDER, key):
        with contextlib.suppress(OSError), np.load(path) as arrays:  # Another process may have trimmed the cache.
            return FittedControls.from_arrays(arrays)
    fitted = _fit(task, names)
    np.savez(content := io.BytesIO(), allow_pickle=False, **fitted.as_arrays())
    with contextlib.suppress(DendrobayesError):  # Without a cache, each run fits them anew.
        cache.keep(CACHE_FOLDER, key, ".npz", content.getvalue())
        cache.trim(CACHE_FOLDER, _MOST_CACHED_BYTES)
    return fitted


def _as_hard(p: PopulationParameters, kind: type[PopulationParameters]) -> PopulationParameters:
    """Controls never get fewer trials or steps than the cell."""
    return kind(
        **p.model_dump(include=_OF_THE_TASK),
        stimulus_sd_mV=p.stimulus_sd_mV,
        optimum_trials=max(CONTROL_TRIALS, p.optimum_trials),
        optimum_iterations=min(max(ITERATIONS, 2 * p.optimum_iterations), MOST_ITERATIONS),
    )


def searched_controls(
    p: PopulationParameters, kind: type[PopulationParameters], names: tuple[str, ...] = SEARCHED
) -> FittedControls:
    """For the detectors of that `kind` of task, and targets with a standard deviation of 1."""
    unscaled = _as_hard(p, kind).model_copy(update={"stimulus_sd_mV": 1.0})
    with _locks.setdefault(unscaled, threading.Lock()):
        return _cached(unscaled, names)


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
        searched = searched_controls(p, PopulationParameters)
        return cls(*_least_squares(_as_hard(p, PopulationParameters), seed), searched, p)

    def answers_mV(self, rates: FloatArray) -> dict[str, FloatArray]:
        """From rest, by control."""
        searched = self.searched.answers(rates[:, self.parameters.is_detector])
        scaled = {name: self.parameters.stimulus_sd_mV * each for name, each in searched.items()}
        return {"linear": self.neuron.potential_mV(rates)[:, 0], **scaled}
