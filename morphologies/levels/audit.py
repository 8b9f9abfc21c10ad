"""How a full level got its steady states, and the sample of solved ones that NEURON reruns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Omittable
from reduced_model.compartments.level import Drive

AUDIT_TRIALS = 8
AUDIT_TOLERANCE_MV = 0.05


@dataclass(frozen=True)
class Audit:
    steady_states_solved: int
    steady_states_simulated: int
    training_responses_past_threshold: Omittable[int] = None
    audited_trials: Omittable[int] = None
    largest_difference_mV: Omittable[float] = None


class _Trial(NamedTuple):
    rank: float
    drive: Drive
    mean_mV: float


class AuditSample:
    """A uniform sample of all solved trials, which are those with the lowest random ranks, and the most depolarised."""

    def __init__(self, seed: int) -> None:
        self.seen = 0
        self._rng = np.random.default_rng([seed, 2])
        self._drawn: list[_Trial] = []
        self._highest: _Trial | None = None

    def add(self, drive: Drive, mean_mV: FloatArray) -> None:
        """A flat drive and its potentials; those that are NaN were not solved."""
        solved = np.flatnonzero(~np.isnan(mean_mV))
        if not len(solved):
            return
        self.seen += len(solved)
        ranks = self._rng.random(len(solved))
        better = np.flatnonzero(ranks < (self._drawn[-1].rank if len(self._drawn) == AUDIT_TRIALS else 1.0))
        for k in better[np.argsort(ranks[better])[:AUDIT_TRIALS]]:
            self._drawn.append(_Trial(ranks[k], drive[[solved[k]]], mean_mV[solved[k]]))
        self._drawn = sorted(self._drawn, key=lambda trial: trial.rank)[:AUDIT_TRIALS]
        top = solved[mean_mV[solved].argmax()]
        if self._highest is None or mean_mV[top] > self._highest.mean_mV:
            self._highest = _Trial(0.0, drive[[top]], mean_mV[top])

    def trials(self) -> tuple[Drive, FloatArray]:
        """Their flat drive and their solved potentials. There must be some."""
        assert self._highest
        chosen = [*self._drawn, self._highest]
        return Drive.join([trial.drive for trial in chosen]).flat(), np.array([trial.mean_mV for trial in chosen])
