"""The four answers together, with what stands above them."""

from collections.abc import Sequence

from validation.checks.apical import ApicalPrior
from validation.report.answers import benefit, causes, certainty, claims
from validation.report.answers.apical import apical
from validation.report.answers.asking import Answered, Setup, not_measured
from validation.report.answers.assumptions import assumptions
from validation.report.answers.estimated import NOT_RUN, Estimated
from validation.report.answers.pooling import pooling
from validation.results import Answer, ApicalAnswer, Findings, QuickFindings, ShortAnswer
from validation.study.task_results import NotRun, Ran

_REALISTIC_LOAD = 5


def _by_weight(four: Sequence[Answered]) -> list[Answered]:
    """Whether conductances are of any use matters most."""
    first, second, third, fourth = four
    return [second, third, first, fourth]


def _in_a_word(four: Sequence[Answered]) -> str:
    leads = [each.ruling.lead for each in four]
    first, second, *_ = leads
    decided = set(leads) - {"Undecided"}
    if decided == {"Yes"}:
        return "Yes" if second == "Yes" else "Perhaps"
    if decided == {"No"}:
        return "No"
    return "Mostly not" if first == "No" and "Yes" not in decided else "Only in part"


def _headline(four: Sequence[Answered]) -> str:
    """Two sentences: the answer, and its reason."""
    leads = {each.ruling.lead for each in four}
    if leads == {"Undecided"}:
        return "This run cannot tell. None of its four questions could be decided."
    word = _in_a_word(four)
    told = [each.ruling for each in four if each.ruling.in_the_headline]
    is_a_contrast = len({each.lead == "Yes" for each in told}) > 1
    clauses = (", but " if is_a_contrast else ", and ").join(each.in_the_headline for each in told)
    answer = f"{word}: {clauses}." if clauses else f"{word}."
    lacking = next((each for each in _by_weight(four) if each.cause.reason), None)
    if lacking is None:
        return f"{answer} That is for one task, below the spike threshold, and with synapses that we fitted."
    start = "The main reason is" if lacking is four[1] else "Its main limit is"
    return f"{answer} {start} that {lacking.cause.reason}."


def _advice(four: Sequence[Answered], setup: Setup) -> str:
    first, second, *_ = four
    if first.question.chart is None or second.question.chart is None:
        return "See why a part was left out, in the notice on this run."
    if second.ruling.lead == "Yes" and setup.is_quick and setup.has_channels:
        return "Run it without --quick, to include the channels."
    if second.ruling.lead == "Yes" and not setup.constraints.max_load:
        return f"See whether the advantage lasts with weaker synapses (--max-load {_REALISTIC_LOAD})."
    return next((each.cause.advice for each in _by_weight(four) if each.cause.advice), causes.to_saturate_less(setup))


def _short(four: Sequence[Answered], setup: Setup, conditions: list[str], tally: str) -> ShortAnswer:
    cell = "this model cell frozen, by formula," if setup.is_quick else "this model cell below threshold,"
    return ShortAnswer(
        headline=_headline(four),
        questions=[each.question for each in four[:3]],
        scope=f"We tested {cell} with {setup.where}.",
        conditions=conditions,
        papers_claims=tally,
        advice=_advice(four, setup),
    )


def _from_estimation(findings: Findings) -> tuple[Answered, Answered]:
    record = findings.tasks["estimation"]
    if isinstance(record, NotRun):
        return (
            not_measured("benefit", benefit.QUESTION, NOT_RUN, record.not_run),
            not_measured("certainty", certainty.QUESTION, NOT_RUN, record.not_run),
        )
    found = Estimated.of_a_full_run(findings, record.result)
    choosing = findings.tasks["orientation"]
    in_orientation = choosing.result.detailed.choices.certainty if isinstance(choosing, Ran) else None
    return benefit.benefit(found, findings.completeness.reason("estimation")), certainty.certainty(
        found, in_orientation
    )


def of_a_full_run(findings: Findings, places: ApicalPrior, conditions: list[str]) -> tuple[Answer, ApicalAnswer]:
    fourth, places = apical(places, findings.has_channels, findings.completeness.reason("apical_prior"))
    four = pooling(findings), *_from_estimation(findings), fourth
    tally = claims.tally(findings.checks, findings.completeness.is_unfinished)
    lists = claims.by_verdict(findings)
    answer = Answer(
        **vars(_short(four, Setup.of(findings), conditions, tally)),
        optimal=lists["holds"],
        not_optimal=lists["violated"],
        untested=lists["not-applicable"],
        costs=claims.costs(findings.validity.ranking),
        needs=benefit.what_it_needs(findings.needs),
    )
    return answer, ApicalAnswer(fourth.question, places)


def of_a_quick_run(
    findings: QuickFindings, places: ApicalPrior, conditions: list[str]
) -> tuple[ShortAnswer, ApicalAnswer]:
    fourth, places = apical(places, findings.has_channels)
    found = Estimated.of_a_quick_run(findings)
    four = assumptions(findings), benefit.benefit(found), certainty.certainty(found), fourth
    answer = _short(four, found.setup, conditions, claims.tally(findings.checks))
    return answer, ApicalAnswer(fourth.question, places)
