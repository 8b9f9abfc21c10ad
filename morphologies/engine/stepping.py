"""How a cell is brought to a steady state, in NEURON and in the compiled loop alike."""

import numpy as np

from dendrobayes_support.arrays import FloatArray

SHORTEST_MS = 0.025
SETTLED_MV = 2e-3
STILL_MV = 1e-4
# An implicit step may err by this much in any segment, and by this share of its own change. The share keeps a
# growing or ringing mode resolved however small it still is, down to the floor.
_STEP_ERROR_MV = 1e-3
_STEP_ERROR_SHARE = 0.1
_STEP_ERROR_FLOOR_MV = 1e-7


def allowed_error_mV(change_mV: FloatArray) -> FloatArray:
    """Of a step in which the potential changes by up to this."""
    return np.minimum(_STEP_ERROR_MV, _STEP_ERROR_SHARE * change_mV + _STEP_ERROR_FLOOR_MV)
