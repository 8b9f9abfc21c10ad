"""What a collection keeps of each cell's results."""

from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel

from dendrobayes_support.records import Inline
from reduced_model.bench.result import Source
from validation.checks.check import Verdict
from validation.study.provenance import Provenance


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


class _Cost(BaseModel):
    assumption: str
    divergence_nats: float | None


class _Ranking(BaseModel):
    costs: list[_Cost]
    full_costs: list[_Cost]


class _Validity(BaseModel):
    ranking: _Ranking


class _Value(BaseModel):
    value: float | None = None


class _Estimation(BaseModel):
    """All without a value if the task did not run."""

    efficiency: _Value = _Value()
    linear_efficiency: _Value = _Value()
    linear_with_curve_efficiency: _Value = _Value()
    precision_slope: _Value = _Value()
    coverage: _Value = _Value()


class _Tasks(BaseModel):
    estimation: _Estimation


def _by_assumption(costs: list[_Cost]) -> dict[str, float | None]:
    """In the same order for every cell."""
    return {cost.assumption: cost.divergence_nats for cost in sorted(costs, key=lambda cost: cost.assumption.lower())}


class Outline(BaseModel):
    """The part of a cell's results.json that is compared between cells."""

    cell: str
    distance_um: float | None
    rest_mV: float
    rest_conductance_nS: float
    checks: list[Checked]
    validity: _Validity
    tasks: _Tasks
    notes: list[str]

    def check(self, claim: Claim) -> Checked:
        return next(check for check in self.checks if check.id == claim.id)

    @property
    def claims(self) -> list[Claim]:
        return [Claim(check.id, check.claim, check.source, check.measure, check.tolerance) for check in self.checks]

    @property
    def costs_nats(self) -> dict[str, float | None]:
        return _by_assumption(self.validity.ranking.full_costs)

    @property
    def scores(self) -> dict[str, float | None]:
        return {name: estimate.value for name, estimate in self.tasks.estimation}


@dataclass(frozen=True)
class Row:
    """One cell: its outline and folder, or else its error."""

    cell: str
    source: str
    folder: str | None = None
    outline: Outline | None = None
    error: str | None = None

    @property
    def status(self) -> str:
        return "ok" if self.outline else "failed"

    def columns(self) -> dict[str, str | float | None]:
        """As summary.csv has them."""
        columns: dict[str, str | float | None] = {"cell": self.cell, "source": self.source, "status": self.status}
        columns |= {"folder": self.folder, "error": self.error}
        if outline := self.outline:
            columns |= outline.model_dump(include={"distance_um", "rest_mV", "rest_conductance_nS"})
            for check in outline.checks:
                columns |= {f"{check.id}_verdict": check.verdict, f"{check.id}_value": check.value}
            ranking = outline.validity.ranking
            for prefix, costs in (("cost", ranking.costs), ("full_cost", ranking.full_costs)):
                for name, nats in _by_assumption(costs).items():
                    columns[f"{prefix}_{name.replace(' ', '_')}_nats"] = nats
            columns |= outline.scores
            columns["notes"] = " ".join(outline.notes)
        return columns


@dataclass(frozen=True)
class CollectionResults:
    KIND: ClassVar[str] = "collection results"
    cells: list[Row]
    claims: list[Claim]
    reused: int
    provenance: Inline[Provenance]

    @property
    def outlines(self) -> list[Outline]:
        return [row.outline for row in self.cells if row.outline]

    def checked(self, claim: Claim) -> list[Checked]:
        return [outline.check(claim) for outline in self.outlines]
