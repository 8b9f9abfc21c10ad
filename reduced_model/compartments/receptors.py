"""AMPA, GABA-A and NMDA receptors: the conductance that follows an event."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray

EVENT_NS = 0.7  # the usual peak of one event
NMDA_RISE_MS = 2.0


class Receptor(NamedTuple):
    rise_ms: float
    decay_ms: float

    def event_nS_ms(self, peak_nS: float) -> float:
        rise, decay = self
        peak_ms = rise * decay / (decay - rise) * np.log(decay / rise)
        return peak_nS * (decay - rise) / (np.exp(-peak_ms / decay) - np.exp(-peak_ms / rise))

    def step_means(self, times_ms: FloatArray, peak_nS: FloatArray, edges_ms: FloatArray) -> FloatArray:
        """The exact mean conductance between even `edges_ms`, for events with these peaks at any times."""
        from scipy.signal import lfilter  # It is slow to import, and NEURON's processes never need it.

        dt_ms = edges_ms[1] - edges_ms[0]
        steps = len(edges_ms) - 1
        in_time = times_ms < edges_ms[-1]
        times_ms = times_ms[in_time]
        peak_nS = peak_nS[in_time]
        step = np.searchsorted(edges_ms, times_ms, "right") - 1
        arrived = np.bincount(step, peak_nS, steps)

        def integral(tau_ms: float) -> FloatArray:
            """What an exponential loses within a step, times its time constant."""
            fresh = np.bincount(step, peak_nS * np.exp((times_ms - edges_ms[step + 1]) / tau_ms), steps)
            at_ends = lfilter([1.0], [1.0, -np.exp(-dt_ms / tau_ms)], fresh)
            return tau_ms * (arrived - np.diff(at_ends, prepend=0))

        height = self.event_nS_ms(1.0) / (self.decay_ms - self.rise_ms)
        return np.maximum(height * (integral(self.decay_ms) - integral(self.rise_ms)) / dt_ms, 0)


AMPA = Receptor(0.2, 2.0)
GABA_A = Receptor(0.5, 8.0)


def keeps(receptors: Sequence[Receptor], dt_ms: float) -> FloatArray:
    """[filter, receptor]: step by step a receptor is two low-pass filters in series, and each keeps this share."""
    return np.exp(-dt_ms / np.array(receptors).T)
