"""The three answers of a quick run. A frozen cell pools by construction, so the first asks about the assumptions."""

from dendrobayes_support.statistics import Estimate
from validation.checks.check import Verdict
from validation.report import questions
from validation.report.questions import Answered
from validation.report.wording import estimate
from validation.results import Bar, Chart, Question, QuickFindings, ShortAnswer

_RANGE = "Steady states of the cell with its channels, if it has any, frozen at rest; by formula, and not in NEURON."


def _at(findings: QuickFindings) -> str:
    return "at the given sites" if findings.distance_um is None else f"at {findings.distance_um:g} µm"


def _assumptions(findings: QuickFindings) -> Answered:
    small, overrule = findings.checks.capacitance_each, findings.checks.overrule
    verdict: Verdict = "holds" if small.verdict == overrule.verdict == "holds" else "violated"
    lead = "Yes" if verdict == "holds" else "One of the two" if "holds" in (small.verdict, overrule.verdict) else "No"
    gist = f"{small.meaning} {overrule.meaning}"
    ratios = overrule.values.ratios
    bars = [
        Bar("strongest branch", "points", Estimate.exact(ratios.max())),
        Bar("all branches", "points", Estimate.exact(ratios.sum())),
    ]
    control = (
        f"The tolerances are {small.tolerance:.0%} of the soma's capacitance, and {overrule.tolerance:g} branches."
    )
    question = Question(
        "assumptions",
        "Does its shape meet the paper's two assumptions?",
        verdict,
        f"{lead}. {gist}",
        control,
        f"Point sites {_at(findings)}. How it pools with its channels takes a run without --quick.",
        lead,
        gist,
        Chart("weight when saturated", bars, 1.0, "the prior's"),
    )
    count = {"Yes": "both", "No": "neither"}.get(lead, "one")
    return Answered(question, f"With sites {_at(findings)}, it meets {count} of the paper's two assumptions")


def _benefit(findings: QuickFindings) -> Answered:
    sweep = findings.efficiency
    points, subtrees = sweep.points
    controls = sweep.linear_efficiency, sweep.linear_with_curve_efficiency
    by_points, verdict = (questions.beats(each.efficiency, *controls) for each in sweep.points)
    lead = questions.LEADS[verdict]
    if by_points != verdict:
        lead = f"With point sites: {questions.LEADS[by_points].lower()}. With whole subtrees: {lead.lower()}"
    in_short = (
        f"It reaches {points.efficiency.value:.2f} of the ideal observer's efficiency with point sites and "
        f"{subtrees.efficiency.value:.2f} with whole subtrees, and the best linear neuron {controls[1].value:.2f}"
    )
    answer = (
        f"{lead}. When the cues' reliabilities change from trial to trial, its efficiency is "
        f"{estimate(points.efficiency)} with {points.sites} point sites, and {estimate(subtrees.efficiency)} with "
        f"{subtrees.sites} whole subtrees. The ideal observer has 1."
    )
    control = (
        f"On the same {points.test_trials:,} trials a linear neuron reaches {controls[0].value:.2f}, "
        f"and {controls[1].value:.2f} with its best output curve."
    )
    bars = [Bar("point sites", "points", points.efficiency), Bar("whole subtrees", "subtrees", subtrees.efficiency)]
    chart = questions.efficiency_chart(bars, *controls)
    question = "Can it weigh cues by their reliability?"
    return Answered(
        Question("benefit", question, verdict, answer, control, _RANGE, lead, f"{in_short}.", chart), in_short
    )


def _certainty(findings: QuickFindings) -> Answered:
    points, subtrees = findings.efficiency.points
    verdict, lead, in_short = questions.sure(subtrees.precision_slope, subtrees.coverage)
    gist = (
        f"Its precision slope is {points.precision_slope.value:.2f} with point sites and "
        f"{subtrees.precision_slope.value:.2f} with whole subtrees, where 1 is right."
    )
    answer = (
        f"{lead}. {gist} Its 95 % intervals cover {100 * points.coverage.value:.1f} % and "
        f"{100 * subtrees.coverage.value:.1f} %. The verdict is for whole subtrees."
    )
    bars = [
        Bar("point sites", "points", points.precision_slope),
        Bar("whole subtrees", "subtrees", subtrees.precision_slope),
    ]
    control, chart = "A linear neuron can claim only one variance, so its slope is 0.", questions.slope_chart(bars)
    limits = "The same trials and states as for the efficiency."
    return Answered(
        Question("certainty", questions.CERTAINTY, verdict, answer, control, limits, lead, gist, chart), in_short
    )


def quick_answer(findings: QuickFindings) -> ShortAnswer:
    three = _assumptions(findings), _benefit(findings), _certainty(findings)
    scope = f"A quick run: steady states of the frozen cell, by formula. Point sites are {_at(findings)}."
    return ShortAnswer(f"{'. '.join(each.in_short for each in three)}.", [each.question for each in three], scope)
