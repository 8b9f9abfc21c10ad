"""What a collection keeps of each cell's results."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import BaseModel

from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.scales import Reversals
from reduced_model.tasks.shared.result import Lead, Source
from reduced_model.tasks.top_down.trials import LEAST_PASSED
from validation.checks.check import Verdict
from validation.collection.scores import Columns, Controls, Estimation, Scored, Survey, Value
from validation.results import QuickResults, ValidationResults
from validation.study.parts import Incomplete

# The places by which cells are compared, with their titles.
PLACES = {"trunk": "near trunk", "obliques": "obliques", "tuft": "tuft"}
PASSED = {f"reliability_passed_{name}": f"reliability passed from the {title}" for name, title in PLACES.items()}


@dataclass(frozen=True)
class Claim:
    id: str
    claim: str
    source: Source
    measure: str
    tolerance: int | float


@dataclass(frozen=True)
class Checked(Claim):
    verdict: Verdict
    value: int | float | None


class Measure(NamedTuple):
    name: str
    estimates: dict[str, Estimate]  # by label
    references: dict[str, float]  # what they are judged against: a control's name, or a label


def _value_of(check: Checked) -> Estimate:
    return Estimate(np.nan if check.value is None else check.value, np.nan, np.nan)


def _efficiency(estimates: dict[str, Estimate], controls: Mapping[str, Value]) -> Measure:
    references = {name: controls[name].estimate.value for name in controls}
    return Measure("efficiency", estimates, {"ideal observer": 1.0, **references})


def _slope(estimates: dict[str, Estimate]) -> Measure:
    return Measure("precision slope", estimates, {"ideal observer": 1.0, "linear": 0.0})


class _Cost(BaseModel):
    assumption: str
    divergence_nats: float | None


class _Ranking(BaseModel):
    costs: list[_Cost]
    full_costs: list[_Cost]


class _Validity(BaseModel):
    ranking: _Ranking


class _Question(BaseModel):
    id: str
    question: str
    lead: Lead
    why: str


class _Answer(BaseModel):
    questions: list[_Question]


class _AtPlace(BaseModel):
    place: str
    reliability_passed: Value
    holds_the_prior: bool | None


class _ApicalPrior(_Question):
    verdict: Verdict
    places: list[_AtPlace]

    def at(self, name: str) -> _AtPlace | None:
        """Of the trunk's sites, the nearest."""
        return next((each for each in self.places if each.place.partition(":")[0] == name), None)

    def passed(self, name: str) -> Value:
        return found.reliability_passed if (found := self.at(name)) else Value()


class _Tasks(BaseModel):
    estimation: Estimation


class _SiteDraws(BaseModel):
    sd: float


class _Ceiling(BaseModel):
    share_above_one: float


def _by_assumption(costs: list[_Cost]) -> Columns:
    """In the same order for every cell."""
    return {cost.assumption: cost.divergence_nats for cost in sorted(costs, key=lambda cost: cost.assumption.lower())}


class CellSummary(BaseModel):
    """The part of a cell's results.json that is compared between cells."""

    KIND: ClassVar[str]
    EFFICIENCIES: ClassVar[dict[str, str]]  # the scores that groups are compared by, with their titles
    SLOPES: ClassVar[dict[str, str]]
    METHOD: ClassVar[str]
    cell: str
    answer: _Answer
    apical_prior: _ApicalPrior
    distance_um: float | None
    rest_mV: float
    rest_conductance_nS: float
    checks: list[Checked]
    ceiling: _Ceiling
    site_draws: _SiteDraws | None
    notes: list[str]
    reversals: Reversals
    incomplete: list[Incomplete]

    def check(self, claim: Claim) -> Checked:
        return self._checked(claim.id)

    @property
    def claims(self) -> list[Claim]:
        return [Claim(check.id, check.claim, check.source, check.measure, check.tolerance) for check in self.checks]

    @property
    @abstractmethod
    def runs(self) -> dict[str, Scored]:
        """By the ending that their scores' names have."""

    @property
    @abstractmethod
    def _controls(self) -> Controls: ...

    @property
    def scores(self) -> Columns:
        own = {name: value for suffix, run in self.runs.items() for name, value in run.scores(suffix).items()}
        return own | self._controls.control_scores()

    @property
    def passed(self) -> Columns:
        return {score: self.apical_prior.passed(name).value for score, name in zip(PASSED, PLACES, strict=True)}

    @property
    def questions(self) -> list[_Question]:
        return [*self.answer.questions, self.apical_prior]

    @abstractmethod
    def _first_measures(self) -> list[Measure]: ...

    def measures(self) -> list[Measure]:
        """Those behind the four answers."""
        passed = {PLACES[name]: self.apical_prior.passed(name).estimate for name in ("trunk", "tuft")}
        references = {"ideal observer": 1.0, "least that counts": LEAST_PASSED}
        return [*self._first_measures(), Measure("reliability passed", passed, references)]

    def _checked(self, id: str) -> Checked:
        return next(check for check in self.checks if check.id == id)

    @abstractmethod
    def columns(self) -> Columns:
        """What summary.csv has beside that which all summaries share."""


class FullSummary(CellSummary):
    KIND = ValidationResults.KIND
    EFFICIENCIES: ClassVar = {"efficiency": "efficiency"}
    SLOPES: ClassVar = {"precision_slope": "precision slope"}
    METHOD = "Of the full cell."
    validity: _Validity
    tasks: _Tasks

    @property
    def costs_nats(self) -> Columns:
        return _by_assumption(self.validity.ranking.full_costs)

    @property
    def runs(self) -> dict[str, Scored]:
        return {"": self.tasks.estimation}

    @property
    def _controls(self) -> Controls:
        return self.tasks.estimation

    def _first_measures(self) -> list[Measure]:
        found = self.tasks.estimation
        channels = self._checked("mean_channels")
        errors = {"channel prior": _value_of(channels), "paper's prior": _value_of(self._checked("mean"))}
        return [
            Measure("largest error (mV)", errors, {"tolerance": channels.tolerance}),
            _efficiency({"full cell": found.efficiency.estimate}, found.controls),
            _slope({"full cell": found.precision_slope.estimate}),
        ]

    def columns(self) -> Columns:
        ranking = self.validity.ranking
        return {
            f"{prefix}_{name.replace(' ', '_')}_nats": nats
            for prefix, costs in (("cost", ranking.costs), ("full_cost", ranking.full_costs))
            for name, nats in _by_assumption(costs).items()
        } | self.scores


class QuickSummary(CellSummary):
    KIND = QuickResults.KIND
    EFFICIENCIES: ClassVar = {
        "efficiency_points": "efficiency with point sites",
        "efficiency_subtrees": "efficiency with whole subtrees",
    }
    SLOPES: ClassVar = {"precision_slope_subtrees": "precision slope with whole subtrees"}
    METHOD = "Of the frozen cell, by formula."
    efficiency: Survey
    geometry: dict[str, float]

    @property
    def runs(self) -> dict[str, Scored]:
        return {f"_{point.layout}": point for point in self.efficiency.points}

    @property
    def _controls(self) -> Controls:
        return self.efficiency

    def _first_measures(self) -> list[Measure]:
        found = self.efficiency
        small = self._checked("capacitance_each")
        points = dict(zip(("point sites", "whole subtrees"), found.points, strict=True))
        return [
            Measure(
                "largest dendritic / somatic capacitance",
                {"point sites": _value_of(small)},
                {"tolerance": small.tolerance},
            ),
            _efficiency(
                {label: point.efficiency.estimate for label, point in points.items()},
                found.controls,
            ),
            _slope({label: point.precision_slope.estimate for label, point in points.items()}),
        ]

    def columns(self) -> Columns:
        return {**self.scores, **self.geometry}


@dataclass(frozen=True)
class Row:
    """One cell: its summary and folder, or else its error."""

    cell: str
    source: str
    group: str
    folder: str | None = None
    summary: CellSummary | None = None
    error: str | None = None
    exit_status: int = 0  # as if it had been run alone

    @property
    def status(self) -> str:
        return "ok" if self.summary else "failed"

    def columns(self) -> dict[str, str | float | None]:
        """As summary.csv has them."""
        columns: dict[str, str | float | None] = {"cell": self.cell, "source": self.source, "status": self.status}
        columns |= {"folder": self.folder, "error": self.error, "group": self.group}
        if summary := self.summary:
            columns |= summary.model_dump(include={"distance_um", "rest_mV", "rest_conductance_nS"})
            for check in summary.checks:
                columns |= {f"{check.id}_verdict": check.verdict, f"{check.id}_value": check.value}
            columns |= summary.columns()
            columns["ceiling_share_above_one"] = summary.ceiling.share_above_one
            columns |= asdict(summary.reversals)
            columns["incomplete"] = ", ".join(each.part for each in summary.incomplete)
            columns["notes"] = " ".join(summary.notes)
            for suffix, run in summary.runs.items():
                columns[f"strongest_beaten{suffix}"] = run.standing.strongest_beaten
            columns |= {f"{each.id}_answer": each.lead for each in summary.questions}
            columns |= summary.passed
            columns["efficiency_sd_over_sites"] = summary.site_draws.sd if summary.site_draws else None
        return columns
