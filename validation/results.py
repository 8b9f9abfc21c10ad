"""What validating one cell gives."""

from dataclasses import dataclass
from typing import ClassVar

from dendrobayes_support.records import Inline
from morphologies.levels.audit import Audit
from morphologies.shape.sites import Layout
from reduction.model import Description
from validation.checks import Checks
from validation.checks.check import Verdict
from validation.checks.efficiency import Efficiencies
from validation.checks.priors import Prior
from validation.checks.ranking import Ranking
from validation.checks.validity import ValidityMap
from validation.study.provenance import Provenance
from validation.study.task_results import NotRun, Ran


@dataclass(frozen=True)
class Validity:
    map: ValidityMap
    ranking: Ranking


@dataclass(frozen=True)
class Findings:
    distance_um: float | None  # None for sites given by name
    layout: Layout  # of the steady-state checks and the tasks
    rest_mV: float
    rest_conductance_nS: float
    exploration_nS_mV2: float
    has_channels: bool
    notes: list[str]
    levels: tuple[str, ...]
    checks: Checks
    priors: dict[str, Prior]
    reduced_model: Description
    validity: Validity
    efficiency: Efficiencies
    tasks: dict[str, Ran | NotRun]
    audit: dict[str, Audit]


@dataclass(frozen=True)
class Question:
    id: str  # pooling, benefit or certainty
    question: str
    verdict: Verdict
    answer: str
    control: str
    range: str


@dataclass(frozen=True)
class Answer:
    """The findings in plain words."""

    headline: str
    questions: list[Question]
    optimal: list[str]
    not_optimal: list[str]
    untested: list[str]
    costs: str


@dataclass(frozen=True)
class ValidationResults:
    KIND: ClassVar[str] = "validation results"
    cell: str
    answer: Answer
    findings: Inline[Findings]
    provenance: Inline[Provenance]
