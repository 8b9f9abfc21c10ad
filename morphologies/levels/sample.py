"""Which of many trials are run again."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from dendrobayes_support.arrays import FloatArray

T = TypeVar("T")


class _Ranked(NamedTuple, Generic[T]):
    rank: float
    number: int  # among all that were offered
    trial: T


class Sample(Generic[T]):
    """The highest of all trials that it was offered, then the lowest, and then others at random."""

    def __init__(self, size: int, seed: list[int]) -> None:
        self._size = size
        self._rng = np.random.default_rng(seed)
        self.clear()

    def clear(self) -> None:
        self.seen = 0
        # Each list has those with the lowest ranks of one kind: by height, by depth, and by lot.
        self._best: tuple[list[_Ranked[T]], ...] = [], [], []

    def add(self, lowest_mV: FloatArray, highest_mV: FloatArray, trial: Callable[[int], T]) -> None:
        """`trial` is asked only for those that are kept. One without a potential has spiked, and counts as highest."""
        heights = np.where(np.isnan(highest_mV), -np.inf, -highest_mV)
        depths = np.where(np.isnan(lowest_mV), np.inf, lowest_mV)
        lots = self._rng.random(len(heights))
        for best, ranks, size in zip(self._best, (heights, depths, lots), (1, 1, self._size), strict=True):
            better = np.flatnonzero(ranks < best[-1].rank) if len(best) == size else np.arange(len(ranks))
            if len(better) > size:
                better = better[ranks[better].argpartition(size - 1)[:size]]
            best += [_Ranked(ranks[k], self.seen + k, trial(k)) for k in better.tolist()]
            best[:] = sorted(best, key=lambda each: (each.rank, each.number))[:size]
        self.seen += len(heights)

    def trials(self) -> list[T]:
        """Each at most once."""
        return list({each.number: each.trial for best in self._best for each in best}.values())[: self._size]
