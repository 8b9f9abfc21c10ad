"""How alike two sets of somatic traces are, below threshold and in their spikes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.recording import SomaTrace
from reduced_model.compartments.scales import origin_mV

WITHIN_MS = 3.0
# What the RMS leaves out: this much around each spike of either trace, and any plateau that follows.
SPIKE_MS = (-5.0, 15.0)
PLATEAU_MV = -50.0
# A reduction is far from its cell beyond the size of the tasks' own signals, or with half or twice of enough spikes.
FAR_MV = 2.0
_ENOUGH_SPIKES = 10


def _matches(first_ms: FloatArray, second_ms: FloatArray) -> int:
    """Pairs that lie close together, with each spike in at most one."""
    pairs = 0
    others = second_ms.tolist()
    for time_ms in first_ms:
        others = [each for each in others if each >= time_ms - WITHIN_MS]
        if others and others[0] <= time_ms + WITHIN_MS:
            pairs = pairs + 1
            others = others[1:]
    return pairs


@dataclass(frozen=True)
class Likeness:
    rms_mV: float
    spikes_full: int
    spikes_reduced: int
    spikes_within_3_ms: int
    share_within_3_ms: float | None  # of the larger count, so that extra spikes count against it too

    @property
    def is_far(self) -> bool:
        fewer, more = sorted([self.spikes_full, self.spikes_reduced])
        return self.rms_mV > FAR_MV or more >= max(2 * fewer, _ENOUGH_SPIKES)

    def words(self) -> str:
        spikes = f"{self.spikes_reduced} spikes where the full cell has {self.spikes_full}"
        timing = f". Of those spikes, {self.spikes_within_3_ms} are within {WITHIN_MS:g} ms" if self.spikes_full else ""
        return f"an RMS of {self.rms_mV:.2f} mV below threshold, and {spikes}{timing}"

    @classmethod
    def of(cls, pairs: Iterable[tuple[SomaTrace, SomaTrace, float]]) -> Self:
        """Each is the full cell's trace, the reduced one's and their time step."""
        counts = np.zeros(3, int)
        squares = 0.0
        duration_ms = 0.0
        for (full_mV, full), (reduced_mV, reduced), dt_ms in pairs:
            counts += len(full), len(reduced), _matches(full, reduced)
            below = np.ones(len(full_mV), bool)
            plateau_mV = PLATEAU_MV + origin_mV(full_mV[0])
            down = np.append(np.flatnonzero(np.maximum(full_mV, reduced_mV) < plateau_mV), len(below))
            for start, stop in np.rint((np.append(full, reduced)[:, None] + SPIKE_MS) / dt_ms).clip(0).astype(int):
                below[start : down[np.searchsorted(down, min(stop, len(below)))]] = False
            squares += float(((full_mV - reduced_mV)[below] ** 2).sum()) * dt_ms
            duration_ms += below.sum() * dt_ms
        full_count, reduced_count, matched = counts.tolist()
        share = matched / counts.max() if counts.any() else None
        return cls(
            float(np.sqrt(squares / duration_ms)) if duration_ms else np.nan, full_count, reduced_count, matched, share
        )
