"""Action potentials in somatic traces."""

from typing import Any

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.scales import spike_threshold_mV


def count_spikes(soma_mV: FloatArray, rest_mV: float | None = None) -> Any:
    """Upward crossings of the threshold along the last axis. Without `rest_mV`, each trace starts from rest."""
    threshold_mV = spike_threshold_mV(soma_mV[..., :1] if rest_mV is None else rest_mV)
    return ((soma_mV[..., 1:] >= threshold_mV) & (soma_mV[..., :-1] < threshold_mV)).sum(-1)


def spike_times_ms(soma_mV: FloatArray, dt_ms: float, rest_mV: float | None = None) -> FloatArray:
    """Of one trace, between its samples. Without `rest_mV`, it starts from rest."""
    threshold_mV = spike_threshold_mV(soma_mV[0] if rest_mV is None else rest_mV)
    before = np.flatnonzero((soma_mV[1:] >= threshold_mV) & (soma_mV[:-1] < threshold_mV))
    return (before + (threshold_mV - soma_mV[before]) / (soma_mV[before + 1] - soma_mV[before])) * dt_ms


def spiking_trials(soma_mV: FloatArray, can_spike: bool) -> Any:
    """Which traces hold an action potential. A linear level may cross the threshold, but never spikes."""
    return (count_spikes(soma_mV) > 0) & can_spike
