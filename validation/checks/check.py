"""What a check is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from dendrobayes_support.errors import ConsistencyError
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.level import LEVELS, Drive, Posterior
from validation.study.options import Tolerances
from validation.study.study import Study

Verdict = Literal["holds", "violated", "not-applicable"]
# Total synaptic conductance, in units of the cell's resting conductance.
EXCITATION = np.array([0, 0.125, 0.25, 0.5, 1, 2])
INHIBITION = np.array([0, 0.5, 1, 2, 4, 8])


@dataclass(frozen=True)
class Context:
    study: Study
    tolerances: Tolerances
    exploration_nS_mV2: float
    slowest_ms: float
    sweep: Mapping[float, Circuit]  # the plain fit by distance
    refined: Circuit

    def is_linear(self, level: str) -> bool:
        return not self.study.level(level).can_spike

    @cached_property
    def grid(self) -> Drive:
        """[excitation, inhibition]"""
        per_site = np.full(self.study.circuit.sites, self.study.rest_nS / self.study.circuit.sites)
        return Drive(
            *(np.multiply.outer(each, per_site) for each in np.meshgrid(EXCITATION, INHIBITION, indexing="ij"))
        )

    @cached_property
    def steady(self) -> dict[str, Posterior]:
        return {level: self.study.level(level).steady(self.grid) for level in LEVELS}


@dataclass(frozen=True)
class Measurement:
    """One number against the tolerance. `exact_within` marks agreement that holds by construction."""

    level: str
    value: float
    condition: str = ""
    exact_within: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Check:
    id: str
    claim: str
    measure: str
    tolerance: float
    measurements: list[Measurement]
    meaning: str
    values: dict[str, Any]

    def __post_init__(self) -> None:
        for each in self.measurements:
            if each.exact_within is not None and not each.value <= each.exact_within:
                raise ConsistencyError(
                    f"Self-check failed: '{self.claim}' is exact by construction at the {each.level} level, yet is off "
                    f"by {each.value:.3g} ({self.measure}). This is a fault of the run and no finding; "
                    "please report it."
                )

    def _verdict(self, measurement: Measurement) -> Verdict:
        if np.isnan(measurement.value):
            return "not-applicable"
        return "holds" if measurement.exact_within or measurement.value <= self.tolerance else "violated"

    @property
    def verdict(self) -> Verdict:
        """The worst of the measurements that could have failed, if there are any."""
        tests = [each for each in self.measurements if each.exact_within is None] or self.measurements
        found = {self._verdict(each) for each in tests}
        return "violated" if "violated" in found else "not-applicable" if "not-applicable" in found else "holds"

    def record(self) -> dict[str, Any]:
        rows = [
            {
                "level": each.level,
                "condition": each.condition,
                "value": each.value,
                "interval": each.interval,
                "by_construction": each.exact_within is not None,
                "verdict": self._verdict(each),
            }
            for each in self.measurements
        ]
        values = [each.value for each in self.measurements]
        return {
            "id": self.id,
            "claim": self.claim,
            "verdict": self.verdict,
            "measure": self.measure,
            "value": np.nan if self.verdict == "not-applicable" else np.fmax.reduce(values),
            "tolerance": self.tolerance,
            "meaning": self.meaning,
            "measurements": rows,
            "values": self.values,
        }


def worst(values: Any) -> float:
    """The largest magnitude, leaving out spiking trials; NaN if there are only those."""
    return float(np.fmax.reduce(np.abs(values).ravel()))
