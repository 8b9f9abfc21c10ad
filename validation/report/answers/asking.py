"""What the answers share: how the run was set up, and the parts from which a question is put together."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from morphologies.shape.sites import Layout
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.result import Lead
from validation.checks.check import Verdict
from validation.report.wording import sentence, sentences
from validation.results import Chart, Evidence, Findings, Question, QuickFindings, Section


@dataclass(frozen=True)
class Setup:
    layout: Layout
    distance_um: float | None  # None for sites given by name
    constraints: Constraints
    has_channels: bool
    is_quick: bool

    @classmethod
    def of(cls, findings: Findings | QuickFindings) -> Self:
        is_quick = isinstance(findings, QuickFindings)
        layout = findings.layout if isinstance(findings, Findings) else "points"
        return cls(layout, findings.distance_um, findings.efficiency.constraints, findings.has_channels, is_quick)

    @property
    def where(self) -> str:
        if self.layout == "subtrees":
            return "synapses over whole subtrees"
        if self.distance_um is None:
            return "synapses at the given sites"
        branches = " on every branch," * (self.layout == "branches")
        return f"synapses{branches} {self.distance_um:g} µm from the soma"


class Ruling(NamedTuple):
    verdict: Verdict
    lead: Lead
    why: str  # a clause
    in_the_headline: str = ""  # another, if it belongs there


class Cause(NamedTuple):
    """Of an answer other than yes, or of a score that a setting limits."""

    words: str = ""
    reason: str = ""  # a clause without numbers, for the headline
    advice: str = ""  # a sentence, which names only flags that go with this run's


class Answered(NamedTuple):
    question: Question
    ruling: Ruling
    cause: Cause


def answered(
    id: str, question: str, ruling: Ruling, gist: str, evidence: Evidence, chart: Chart | None, cause: Cause
) -> Answered:
    """`gist` has the answer's main numbers."""
    why = sentence(ruling.why)
    because = sentences(cause.words, cause.advice)
    asked = Question(
        id=id,
        question=question,
        verdict=ruling.verdict,
        answer=sentences(f"{ruling.lead}.", why, evidence.measured.words, because),
        control=evidence.control.words,
        range=evidence.range.words,
        lead=ruling.lead,
        gist=sentences(why, gist),
        chart=chart,
        cause=because,
        why=why,
        _evidence=evidence,
    )
    return Answered(asked, ruling, cause)


def not_measured(id: str, question: str, why: str, reason: str = "") -> Answered:
    nothing = Evidence(Section(), Section(), Section())
    return answered(id, question, Ruling("not-applicable", "Undecided", why), "", nothing, None, Cause(reason))
