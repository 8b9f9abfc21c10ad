"""The arguments of cpp/loop.cpp, field for field. A slot is a place in the loop's memory, with four lanes."""

import ctypes
from ctypes import c_double, c_int64, c_void_p
from typing import Any, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray

LANES = 4
KERNEL = np.dtype([("advance", "u8"), ("count", "i8"), ("places", "u8"), ("first_slot", "i8"), ("table", "u8")])
LINK = np.dtype([("slot", "i8"), ("column", "i8"), ("scale", "f8")])
FILTER = np.dtype([("keep_rising", "f8"), ("keep_open", "f8"), ("inflow", "f8"), ("column", "i8")])
EVENT = np.dtype([("step", "i4"), ("slot", "i4"), ("amounts", "f8", 3)])  # A slot is a synapse's lane.
RUN_ARGUMENTS = (c_void_p, c_void_p, c_void_p, c_double, c_int64, c_void_p, c_void_p, c_void_p, c_void_p)
BACKWARD_ARGUMENTS = (c_void_p, c_void_p, c_int64, c_int64, c_void_p, c_void_p, c_void_p)


class Cell(ctypes.Structure):
    _fields_ = (
        ("nodes", c_int64),
        ("parent", c_void_p),
        ("kernels", c_int64),
        ("kernel", c_void_p),
        ("second_order", c_int64),
        ("dt", c_double),
    )


class Input(ctypes.Structure):
    _fields_ = (
        ("steps", c_int64),
        ("parts", c_int64),
        ("columns", c_int64),
        ("held", c_void_p),
        ("row", c_void_p),
        ("synapses", c_int64),
        ("filter", c_void_p),
        ("filtered", c_void_p),
        ("links", c_int64),
        ("link", c_void_p),
        ("events", c_int64),
        ("event", c_void_p),
    )


class Wiring(NamedTuple):
    """Input comes in columns. Each is a held value, plus the effects of its synapses."""

    links: Any  # of LINK: in every step, a slot is set to a column times a scale
    filters: Any  # of FILTER: a synapse's events go through two low-pass filters in series
    columns: int


class Stretch(NamedTuple):
    """The input of some steps."""

    held: FloatArray  # [row, column, lane]
    row: IntArray  # by step
    events: Any = np.empty(0, EVENT)  # in order, with their steps counted from the first of these
