"""Action potentials in somatic traces. A level without channels has an infinite threshold."""

from typing import Any

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from reduced_model.compartments.scales import origin_mV, spike_threshold_mV

# A swing is a peak above this potential, which is so much higher than the soma shortly before and shortly after.
_SWINGS_ABOVE_MV = -55.0
_SWING_MV = 10.0
_BEFORE_AND_AFTER_MS = (3.0, 6.0)
_FEWEST_SWINGS = 3


def _crosses(soma_mV: FloatArray, threshold_mV: FloatArray | float) -> BoolArray:
    return (soma_mV[..., 1:] >= threshold_mV) & (soma_mV[..., :-1] < threshold_mV)


def count_spikes(soma_mV: FloatArray, threshold_mV: float | None = None) -> Any:
    """Upward crossings along the last axis. Without a threshold, the usual one for traces that start from rest."""
    return _crosses(soma_mV, spike_threshold_mV(soma_mV[..., :1]) if threshold_mV is None else threshold_mV).sum(-1)


def crossings(soma_mV: FloatArray, threshold_mV: float) -> tuple[IntArray, FloatArray]:
    """Of traces [trial, time]: each spike's trial, and its time in samples, which lies between two."""
    trial, before = np.nonzero(_crosses(soma_mV, threshold_mV))
    below_mV = soma_mV[trial, before]
    return trial, before + (threshold_mV - below_mV) / (soma_mV[trial, before + 1] - below_mV)


def spike_times_ms(soma_mV: FloatArray, dt_ms: float, threshold_mV: float) -> FloatArray:
    """Of one trace."""
    return crossings(soma_mV[None], threshold_mV)[1] * dt_ms


def _swings(soma_mV: FloatArray, dt_ms: float, threshold_mV: float) -> FloatArray:
    """[(peak, foot), swing] in mV, of one trace that starts from rest."""
    inner_mV = soma_mV[1:-1]
    is_in_range = (inner_mV > _SWINGS_ABOVE_MV + origin_mV(soma_mV[0])) & (inner_mV < threshold_mV)
    peaks = 1 + np.flatnonzero(is_in_range & (inner_mV > soma_mV[:-2]) & (inner_mV >= soma_mV[2:]))
    before, after = np.ceil(np.array(_BEFORE_AND_AFTER_MS) / dt_ms).astype(int)
    feet_mV = np.maximum(soma_mV.take(peaks - before, mode="clip"), soma_mV.take(peaks + after, mode="clip"))
    return np.array([soma_mV[peaks], feet_mV])[:, soma_mV[peaks] - feet_mV > _SWING_MV]


def swings_note(soma_mV: FloatArray, dt_ms: float, threshold_mV: float) -> str | None:
    """If the soma of any trial [trial, time] keeps swinging below the threshold, as under spikes in the axon."""
    for trace_mV in soma_mV[soma_mV.max(1) > _SWINGS_ABOVE_MV + origin_mV(soma_mV[:, 0])]:
        if (swings_mV := _swings(trace_mV, dt_ms, threshold_mV)).shape[1] >= _FEWEST_SWINGS:
            peak_mV, foot_mV = np.median(swings_mV, axis=1)
            return (
                f"The soma keeps swinging up to about {peak_mV:.0f} mV, which is below the spike threshold of "
                f"{threshold_mV:.4g} mV. If those are spikes that reach it only weakly, as from the axon, count them "
                f"with --spike-threshold {(2 * peak_mV + foot_mV) / 3:.0f}."
            )
    return None
