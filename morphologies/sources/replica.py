"""The copy of a cell that lives in the caller's own NEURON."""

import json
from dataclasses import dataclass

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import plain
from morphologies.membranes.blueprint import Blueprint


@dataclass(frozen=True)
class Behaviour:
    """Enough of what a cell does to tell a true copy from a false one."""

    rest_mV: float
    free_nS: float  # the input conductance, with the gates free
    jumps_mV: FloatArray | None  # each segment's potential shortly after being set to each of several


@dataclass(frozen=True, eq=False)
class Replica:
    blueprint: Blueprint
    original: Behaviour | None  # None for a cell without a rest

    def content(self) -> bytes:
        return json.dumps(plain(self.blueprint)).encode()
