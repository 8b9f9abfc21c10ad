"""What a check is given, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import ConsistencyError
from dendrobayes_support.notes import fell_short, remark
from dendrobayes_support.records import Omittable
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.potentials import Potentials
from reduced_model.tasks.shared.result import Source
from validation.study.options import Tolerances
from validation.study.study import Study

Verdict = Literal["holds", "violated", "not-applicable"]
Values = TypeVar("Values")  # the evidence behind a check
# Total synaptic conductance, in units of the cell's resting conductance.
EXCITATION = np.array([0, 0.125, 0.25, 0.5, 1, 2])
INHIBITION = np.array([0, 0.5, 1, 2, 4, 8])
# Which of those strengths are used, by the finest grid that takes at most this share of the budget.
_GRIDS = ((0, 1, 2, 3, 4, 5), (0, 2, 4, 5), (0, 3, 5))
_GRID_SHARE = 0.6
NMDA_RATIO = 1.0  # for the errors that are given beside the checks of the channel prior


@dataclass(frozen=True)
class Context:
    study: Study
    tolerances: Tolerances
    exploration_nS_mV2: float
    slowest_ms: float
    refined: Circuit
    wide: Study | None = None  # for the steady states, under a layout other than points
    strengths: tuple[int, ...] = _GRIDS[0]  # the indices of those on the grid

    @property
    def pooled(self) -> Study:
        return self.wide or self.study

    def is_linear(self, level: str) -> bool:
        return not self.study.level(level).can_spike

    @cached_property
    def excitation(self) -> FloatArray:
        """Less for a cell that rests close to threshold, so that as much of the grid lies below it."""
        return EXCITATION[list(self.strengths)] * self.pooled.depolarisation_factor

    @property
    def inhibition(self) -> FloatArray:
        return INHIBITION[list(self.strengths)]

    def within(self, most_work: float) -> "Context":
        """With a grid that suits this budget, and none of the steady states so far."""
        affordable = _GRID_SHARE * most_work / max(self.pooled.level("active").cost_of_a_steady_state(), 1.0)
        strengths = next((each for each in _GRIDS if len(each) ** 2 <= affordable), _GRIDS[-1])
        if strengths != _GRIDS[0]:
            fell_short(
                f"The steady-state checks ran on {len(strengths) ** 2} of their {len(_GRIDS[0]) ** 2} inputs, and may "
                f"have missed a larger error. {budget.REMEDY}"
            )
        return replace(self, strengths=strengths)

    @cached_property
    def grid(self) -> Drive:
        """[excitation, inhibition]"""
        per_site = np.full(self.pooled.circuit.sites, self.pooled.rest_nS / self.pooled.circuit.sites)
        strengths = np.meshgrid(self.excitation, self.inhibition, indexing="ij")
        return Drive(*(np.multiply.outer(each, per_site) for each in strengths))

    @cached_property
    def steady(self) -> dict[str, Posterior]:
        """The verdicts rest on the active level; the others agree by construction."""
        study = self.pooled
        levels = {name: study.level(name) for name in study.with_exact_steady_states}
        return {
            name: (level.verified_steady if name == "active" else level.steady)(self.grid)
            for name, level in levels.items()
        }

    @cached_property
    def without_kinks(self) -> Posterior | None:
        return self.pooled.without_kinks(self.grid)

    @cached_property
    def with_nmda(self) -> Posterior:
        """As far up as the cell is known to settle without it."""
        found = self.pooled.solved_with_nmda(self.grid, NMDA_RATIO)
        highest_mV = np.nanmax(self.steady["active"].mean_mV) if not self.is_linear("active") else np.inf
        return Posterior(*np.where(found.mean_mV <= highest_mV, [found.mean_mV, found.conductance_nS], np.nan))

    @cached_property
    def predictions(self) -> dict[str, Posterior]:
        return self.pooled.predictions(self.grid)


@dataclass(frozen=True)
class Measurement:
    """One number against the tolerance. `exact_within` marks agreement that holds by construction."""

    level: str
    value: float
    condition: str = ""
    exact_within: float | None = None
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Judged:
    level: str
    condition: str
    value: float
    interval: tuple[float, float] | None
    by_construction: bool
    verdict: Verdict

    @classmethod
    def of(cls, measured: Measurement, tolerance: float) -> Self:
        exact = measured.exact_within is not None
        verdict: Verdict = "holds" if exact or measured.value <= tolerance else "violated"
        if np.isnan(measured.value):
            verdict = "not-applicable"
        return cls(measured.level, measured.condition, measured.value, measured.interval, exact, verdict)


@dataclass(frozen=True)
class Check(Generic[Values]):
    id: str
    claim: str
    source: Source
    verdict: Verdict
    measure: str
    value: float
    tolerance: float
    meaning: str
    measurements: list[Judged]
    values: Values  # None for a check that was left out
    potentials: Omittable[Potentials] = None  # of its time courses, at all levels

    def resting_on(self, by_level: Mapping[str, Potentials | None]) -> "Check[Values]":
        """Potentials that no living cell has get a warning, and decide nothing."""
        known = {name: each for name, each in by_level.items() if each}
        for name, each in known.items():
            remark(*each.warnings(f"in the check '{self.claim}', the {name} level"))
        check = replace(self, potentials=Potentials.of_all(known.values()))
        if all(each.can_decide for each in known.values()):
            return check
        meaning = f"'{self.claim}' is undecided, since its trials have potentials that no living cell has."
        measurements = [replace(each, verdict="not-applicable") for each in self.measurements]
        return replace(check, verdict="not-applicable", value=np.nan, meaning=meaning, measurements=measurements)


class Heading(NamedTuple):
    id: str
    claim: str
    measure: str

    def left_out(self, tolerance: float, source: Source = "paper") -> Check[Any]:
        """It keeps its place in the results, without a finding."""
        meaning = f"'{self.claim}' was not tested."
        return Check(self.id, self.claim, source, "not-applicable", self.measure, np.nan, tolerance, meaning, [], None)


def judge(
    id: str,
    claim: str,
    measure: str,
    tolerance: float,
    measurements: list[Measurement],
    meaning: str,
    values: Values,
    source: Source = "paper",
) -> Check[Values]:
    """The verdict is the worst of the measurements that could have failed, if there are any."""
    for each in measurements:
        if each.exact_within is not None and not each.value <= each.exact_within:
            raise self_check_failed(
                f"'{claim}' is exact by construction at the {each.level} level, "
                f"yet is off by {each.value:.3g} ({measure})"
            )
    judged = [Judged.of(each, tolerance) for each in measurements]
    found = {each.verdict for each in judged if not each.by_construction}
    verdict: Verdict = "violated" if "violated" in found else "not-applicable" if "not-applicable" in found else "holds"
    value = np.nan if verdict == "not-applicable" else np.fmax.reduce([each.value for each in judged])
    return Check(id, claim, source, verdict, measure, value, tolerance, meaning, judged, values)


def self_check_failed(symptom: str) -> ConsistencyError:
    return ConsistencyError(
        f"Self-check failed: {symptom}. This is a fault of the run and no finding; please report it."
    )


def worst(values: Any) -> float:
    """The largest magnitude, leaving out spiking trials; NaN if there are only those."""
    return float(np.fmax.reduce(np.abs(values).ravel()))
