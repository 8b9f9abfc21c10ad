"""The magnesium block of a run whose synapses are given as lists."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.arriving import Kind
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.scales import MAGNESIUM_PER_MV, Reversals, origin_mV


class Block(NamedTuple):
    """The one kind of magnesium block that a run has."""

    magnesium_mM: float
    reversal_mV: float

    @classmethod
    def of(cls, kinds: Sequence[Kind], reversals: Reversals) -> Self | None:
        blocks = sorted(
            {cls(each.magnesium_mM, each.reversing_at_mV(reversals)) for each in kinds if each.magnesium_mM}
        )
        if len(blocks) > 1:
            listed = " and ".join(f"{each.magnesium_mM:g} mM with {each.reversal_mV:g} mV" for each in blocks[:2])
            raise DendrobayesError(
                f"Receptors with magnesium must share its concentration and their reversal, and have {listed}."
            )
        return next(iter(blocks), None)

    def given_to(self, circuit: Circuit) -> Circuit:
        # Another concentration only shifts the block along the potential.
        shift_mV = np.log(self.magnesium_mM) / MAGNESIUM_PER_MV
        origin = float(origin_mV(circuit.rest_mV[0]) + shift_mV)
        return replace(circuit, nmda_ratio=1.0, nmda_origin_mV=origin, nmda_mV=self.reversal_mV)
