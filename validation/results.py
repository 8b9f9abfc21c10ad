"""What validating one cell gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.statistics import Estimate
from morphologies.shape.sites import Layout
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.scales import Reversals
from reduced_model.tasks.shared.result import Lead
from reduction.model import Description, Parts
from validation.checks import Assumptions, Checks
from validation.checks.apical import ApicalPrior
from validation.checks.check import Verdict
from validation.checks.draws import SiteDraws
from validation.checks.efficiency import Efficiencies
from validation.checks.needs import Change
from validation.checks.priors import Prior
from validation.checks.ranking import Ranking
from validation.checks.validity import ValidityMap
from validation.study.ceiling import Ceiling
from validation.study.inputs import Inputs
from validation.study.parts import Completeness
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
    reversals: Reversals
    exploration_nS_mV2: float
    has_channels: bool
    notes: list[str]
    completeness: Inline[Completeness]
    work: dict[str, float]  # by part, as a share of the usual budget
    levels: tuple[str, ...]
    checks: Checks
    priors: dict[str, Prior]
    reduced_model: Description
    validity: Validity
    efficiency: Efficiencies
    needs: list[Change]  # empty if that part was left out
    site_draws: SiteDraws | None  # None unless the tasks have point sites with other branches to choose
    tasks: dict[str, Ran | NotRun]
    audit: dict[str, Audit]
    ceiling: Ceiling
    potentials: Omittable[Potentials]  # of the checks' time courses and the ranking's


@dataclass(frozen=True)
class QuickFindings:
    """Of the frozen cell's steady states alone."""

    distance_um: float | None
    rest_mV: float
    rest_conductance_nS: float
    notes: list[str]
    checks: Assumptions
    reduced_model: Parts
    efficiency: Efficiencies  # with point sites, then with whole subtrees
    site_draws: SiteDraws | None
    has_channels: bool
    geometry: dict[str, float]
    ceiling: Ceiling
    reversals: Reversals
    completeness: Inline[Completeness] = field(default_factory=Completeness)


@dataclass(frozen=True)
class Bar:
    label: str
    colour: str  # the name of a level, a prior or a layout
    estimate: Estimate
    _in_plain_words: str | None = None  # Without them, the first screen leaves it out.

    @property
    def in_plain_words(self) -> str | None:
        return self._in_plain_words


@dataclass(frozen=True)
class Chart:
    """The few numbers that answer a question, against the value that decides it."""

    measure: str
    bars: list[Bar]
    reference: float
    reference_label: str
    _title: str

    @property
    def title(self) -> str:
        return self._title


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


class Section(NamedTuple):
    words: str = ""
    tables: Sequence[Table] = ()


class Evidence(NamedTuple):
    """What a page has folded under an answer."""

    measured: Section
    control: Section
    range: Section


@dataclass(frozen=True)
class Question:
    id: str  # pooling (in a quick run, assumptions), benefit, certainty or apical_prior
    question: str
    verdict: Verdict
    answer: str
    control: str
    range: str
    lead: Lead
    gist: str  # why, and the main numbers
    chart: Chart | None
    cause: str  # of an answer other than yes, and of a score that a setting limits. It ends `answer` too
    why: str  # one sentence
    _evidence: Evidence

    @property
    def evidence(self) -> Evidence:
        return self._evidence


@dataclass(frozen=True)
class ApicalAnswer:
    """The fourth answer, with its numbers."""

    asked: Inline[Question]
    found: Inline[ApicalPrior]


@dataclass(frozen=True)
class ShortAnswer:
    """The findings in plain words."""

    headline: str  # the answer to the report's title, and its reason
    questions: list[Question]
    scope: str  # what the answers are for
    conditions: list[str]  # what was set otherwise than for a layer-5 cell
    papers_claims: str  # how many of them hold, and which
    advice: str  # what to try next


@dataclass(frozen=True)
class Answer(ShortAnswer):
    optimal: list[str]
    not_optimal: list[str]
    untested: list[str]
    costs: str
    needs: str  # which constraints the advantage survives


class _Asked:
    answer: ShortAnswer
    apical_prior: ApicalAnswer
    _inputs: Inputs

    @property
    def questions(self) -> list[Question]:
        return [*self.answer.questions, self.apical_prior.asked]

    @property
    def inputs(self) -> Inputs:
        return self._inputs


@dataclass(frozen=True)
class ValidationResults(_Asked):
    KIND: ClassVar[str] = "validation results"
    cell: str
    answer: Answer
    apical_prior: ApicalAnswer
    findings: Inline[Findings]
    provenance: Inline[Provenance]
    _inputs: Inputs


@dataclass(frozen=True)
class QuickResults(_Asked):
    KIND: ClassVar[str] = "quick results"
    cell: str
    answer: ShortAnswer
    apical_prior: ApicalAnswer
    findings: Inline[QuickFindings]
    provenance: Inline[Provenance]
    _inputs: Inputs
