"""The cable that the loop solves: NEURON's, without the nodes that only pass current on, and in a quicker order."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Tree:
    """Nodes are in order of depth, so that neighbours in memory seldom wait for each other's results."""

    parent: IntArray
    original: IntArray  # each node's number in the snapshot
    place: IntArray  # by original number: the node that it is, or whose link it is part of; −1 for a bare tip

    @classmethod
    def of(cls, parent: IntArray, needed: Iterable[IntArray]) -> Self:
        """The `needed` nodes stay, and so do the root and the forks between them."""
        stays = np.zeros(len(parent), bool)
        stays[np.concatenate([[0], *needed])] = True
        leads_to = np.where(stays, np.arange(len(parent)), -1)
        for k in range(len(parent) - 1, 0, -1):
            if leads_to[k] >= 0:
                above = parent[k]
                stays[above] |= leads_to[above] >= 0
                leads_to[above] = above if stays[above] else leads_to[k]
        host = np.zeros(len(parent), np.int64)
        depth = np.zeros(len(parent), np.int64)
        for k in range(1, len(parent)):
            host[k] = parent[k] if stays[parent[k]] else host[parent[k]]
            depth[k] = depth[host[k]] + 1
        original = np.flatnonzero(stays)[np.argsort(depth[stays], kind="stable")]
        renumbered = np.full(len(parent) + 1, -1)
        renumbered[original] = np.arange(len(original))
        return cls(renumbered[host[original]], original, renumbered[leads_to])

    def couplings_uS(self, resistance_MOhm: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each node's to its parent, and the sum of all that it has. Arrays are [node, variant]."""
        in_series_MOhm = np.zeros((len(self.parent) + 1, resistance_MOhm.shape[1]))
        np.add.at(in_series_MOhm, self.place, resistance_MOhm)
        in_series_MOhm[0] = np.inf
        coupling_uS = 1 / in_series_MOhm[:-1]
        total_uS = coupling_uS.copy()
        np.add.at(total_uS, self.parent, coupling_uS)
        return coupling_uS, total_uS
