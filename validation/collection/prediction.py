"""Which one or two measures of shape predict an efficiency, judged on cells that the choice and the fit never saw.

The logit of the efficiency, which is minus the log of the excess error, is fitted as a line in the measures' logs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import expit, logit

from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.shape.geometry import MEASURES

FEWEST_CELLS = 8
FEWEST_FOR_TWO = 20
FOLDS = 10
# A second measure has to leave at most this share of the error that the best one leaves alone.
_WORTH_A_SECOND = 0.8
_BEST = 0.999


@dataclass(frozen=True)
class Prediction:
    """An R² is the share of the variance between cells that is explained. A guess worse than the mean has below 0."""

    score: str
    measures: list[str]  # chosen on all cells, the one that does best alone first
    coefficients: FloatArray  # of the logit of the efficiency: a constant, and one for the log of each measure
    r2_left_out: float
    error_left_out: float  # root mean square
    r2_groups_left_out: float  # with a whole group unseen at a time
    r2_by_group_alone: float  # the control: each cell taken for the mean of the rest of its group
    predicted: FloatArray  # for each cell that has a score, while it was left out

    def words(self, title: str) -> str:
        names = " and the ".join(MEASURES[name].partition(" (")[0] for name in self.measures)
        found = f"R² {self.r2_left_out:.2f}, typically {self.error_left_out:.3f} off"
        if self.r2_left_out <= 0:
            return f"For the {title}, no measure of shape does better on cells left out than their mean ({found})."
        sentence = f"For the {title}, the closest guide is the {names}. On cells left out it gives {found}."
        if np.isfinite(self.r2_groups_left_out):
            sentence += f" With a whole group left out, R² is {self.r2_groups_left_out:.2f}."
        if np.isfinite(self.r2_by_group_alone):
            sentence += f" Knowing only a cell's group gives {self.r2_by_group_alone:.2f}."
        return sentence


def _design(logs: FloatArray, chosen: Sequence[int]) -> FloatArray:
    return np.column_stack([np.ones(len(logs)), logs[:, list(chosen)]])


def _left_one_out(design: FloatArray, efficiency: FloatArray) -> float:
    """The mean squared error of each cell under the line through all others, from the leverages."""
    basis, triangle = np.linalg.qr(design)
    leverage = (basis**2).sum(1)
    target = logit(efficiency)
    if np.abs(np.diag(triangle)).min() < 1e-6 or leverage.max() > 1 - 1e-9:
        return np.inf
    missed = (target - basis @ (basis.T @ target)) / (1 - leverage)
    return float(np.mean((expit(target - missed) - efficiency) ** 2))


def _chosen(logs: FloatArray, efficiency: FloatArray) -> list[int]:
    """No measure, if none varies."""

    def error(chosen: Sequence[int]) -> float:
        return _left_one_out(_design(logs, chosen), efficiency)

    alone = [error([k]) for k in range(logs.shape[1])]
    if len(logs) >= FEWEST_FOR_TWO:
        pair = min(combinations(range(logs.shape[1]), 2), key=error)
        if error(pair) < _WORTH_A_SECOND * min(alone):
            return sorted(pair, key=alone.__getitem__)
    return [int(np.argmin(alone))] if np.isfinite(min(alone)) else []


def _line(logs: FloatArray, efficiency: FloatArray, chosen: Sequence[int]) -> FloatArray:
    return np.linalg.lstsq(_design(logs, chosen), logit(efficiency))[0]


def _unseen(logs: FloatArray, efficiency: FloatArray, fold: IntArray) -> FloatArray:
    """Each fold's efficiencies, by measures that were chosen and fitted on the others."""
    predicted = np.full(len(logs), np.nan)
    for seen in (fold != each for each in np.unique(fold)):
        if seen.sum() >= FEWEST_CELLS // 2:
            chosen = _chosen(logs[seen], efficiency[seen])
            predicted[~seen] = expit(_design(logs[~seen], chosen) @ _line(logs[seen], efficiency[seen], chosen))
    return predicted


def predict(
    score: str, measured: FloatArray, geometry: Sequence[Mapping[str, float]], groups: Sequence[str]
) -> Prediction | None:
    """None if there are too few cells, or they do not differ."""
    if len(measured) < FEWEST_CELLS or np.ptp(measured) < 1e-9:
        return None
    names = list(MEASURES)
    efficiency = measured.clip(1 - _BEST, _BEST)
    logs = np.log([[cell[name] for name in names] for cell in geometry])
    if not (chosen := _chosen(logs, efficiency)):
        return None
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    predicted = _unseen(logs, efficiency, np.arange(len(logs)) % FOLDS)
    others = np.bincount(group, measured)[group] - measured
    count = sizes[group] - 1
    by_group = np.where(count > 0, others / np.maximum(count, 1), (measured.sum() - measured) / (len(measured) - 1))

    def r2(guess: FloatArray) -> float:
        return float(1 - np.mean((guess - measured) ** 2) / measured.var())

    return Prediction(
        score=score,
        measures=[names[k] for k in chosen],
        coefficients=_line(logs, efficiency, chosen),
        r2_left_out=r2(predicted),
        error_left_out=float(np.sqrt(np.mean((predicted - measured) ** 2))),
        r2_groups_left_out=r2(_unseen(logs, efficiency, group % FOLDS)) if len(sizes) > 2 else np.nan,
        r2_by_group_alone=r2(by_group) if len(sizes) > 1 else np.nan,
        predicted=predicted,
    )
