"""What is measured once on a cell at rest, as plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import Blueprint, Properties
from morphologies.shape.morphology import Morphology


@dataclass(frozen=True, eq=False)
class FrozenCell:
    """Each segment's channels as one leak, with their conductance and their current at rest."""

    morphology: Morphology
    resistivity_Ohm_cm: FloatArray  # by section; the rest is by segment
    capacitance_uF_cm2: FloatArray
    leak_S_cm2: FloatArray
    reversal_mV: FloatArray
    rest_mV: float
    notes: tuple[str, ...]
    negative_segments: int = 0  # whose conductance at rest was below zero, and was set to zero
    # Measured only on mechanisms that are not ours.
    is_linear: bool = False
    free_nS: float | None = None  # the input conductance with the gates free

    def blueprint(self) -> Blueprint:
        first = self.morphology.first_segment
        columns = {"cm": self.capacitance_uF_cm2, "g_pas": self.leak_S_cm2, "e_pas": self.reversal_mV}
        properties: list[Properties] = [
            {"Ra": float(ra), **{name: column[first[k] : first[k + 1]] for name, column in columns.items()}}
            for k, ra in enumerate(self.resistivity_Ohm_cm)
        ]
        return Blueprint(self.morphology, tuple(properties), self.rest_mV, can_spike=False)


@dataclass(frozen=True, eq=False)
class Curves:
    """Outward current by segment and voltage, in mA/cm². NaN marks what is unknown."""

    voltage_mV: FloatArray
    settled: FloatArray
    most_inward: FloatArray  # on the way there from rest
    # The highest potential above rest at which a step of current leaves the soma settled, or any beyond `ROOMY_MV`.
    headroom_mV: float = np.inf
    # Only where a mechanism interpolates its rates in a table, which puts kinks between the voltages above: the
    # settled current less its straight line between those, at `FINE_STEPS` points a millivolt from `detail_from_mV`.
    detail: NDArray[np.float32] | None = None
    detail_from_mV: float = 0.0
