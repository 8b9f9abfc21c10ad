"""Whether a time course from the compiled engine is the one that NEURON gives."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.scales import origin_mV

AUDIT_TOLERANCE_MV = 0.05
SPIKE_TOLERANCE_MS = 0.1
# Above this a cell with channels is in a spike or about to be, and only the spike's time is compared.
_SPIKING_MV = -40.0


class Agreement(NamedTuple):
    until_ms: float  # when the two first differ; infinite if they never do
    largest_mV: float  # up to then, outside spikes
    largest_ms: float  # between spikes, up to then

    @classmethod
    def of(cls, first_mV: FloatArray, second_mV: FloatArray, dt_ms: float, spikes_ms: Sequence[FloatArray]) -> Self:
        """Each is [time, place], with the soma first, and has its spikes. Only traces that spike may be shifted."""
        first, second = spikes_ms
        both = min(len(first), len(second))
        shifts_ms = np.abs(first[:both] - second[:both])
        unmatched_ms = np.concatenate(
            [np.minimum(first[:both], second[:both])[shifts_ms > SPIKE_TOLERANCE_MS], first[both:], second[both:]]
        )
        # One that the other trace may have just after the end counts for nothing.
        unmatched_ms = unmatched_ms[unmatched_ms < (len(first_mV) - 1) * dt_ms - SPIKE_TOLERANCE_MS]
        off_mV = np.abs(first_mV - second_mV)
        allowed_mV: FloatArray | float = AUDIT_TOLERANCE_MV
        if len(first) or len(second):
            allowed_mV = AUDIT_TOLERANCE_MV + _steepness_mV_ms(first_mV, dt_ms) * SPIKE_TOLERANCE_MS
            off_mV[np.maximum(first_mV, second_mV) > _SPIKING_MV + origin_mV(first_mV[0, 0])] = 0
        is_off = ~(off_mV <= allowed_mV).all(1)
        until_ms = min([np.inf, *unmatched_ms, *(np.flatnonzero(is_off)[:1] * dt_ms)])
        before = np.arange(len(off_mV)) * dt_ms < until_ms
        largest_ms = shifts_ms[np.maximum(first[:both], second[:both]) < until_ms].max(initial=0)
        return cls(until_ms, float(off_mV[before].max(initial=0)), float(largest_ms))


def _steepness_mV_ms(potentials_mV: FloatArray, dt_ms: float) -> FloatArray:
    """Of the steeper of the steps before and after each sample."""
    steps_mV = np.pad(np.abs(np.diff(potentials_mV, axis=0)), ((1, 1), (0, 0)))
    return np.maximum(steps_mV[:-1], steps_mV[1:]) / dt_ms
