"""A quick run's first three answers. A frozen cell pools by construction, so the first is about the assumptions."""

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import Standing
from reduced_model.tasks.estimation.load import multiple
from validation.checks.check import Verdict
from validation.report import causes, estimating, questions
from validation.report.questions import Answered
from validation.report.wording import estimate
from validation.results import Bar, Chart, Question, QuickFindings, ShortAnswer

_RANGE = "Steady states of the cell with its channels, if it has any, frozen at rest; by formula, and not in NEURON."
# Their channels cost Hay's cells up to 0.06 of it (docs/findings.md), and other cells may lose more.
_CHANNELS_MAY_COST = 0.1
_UNDECIDED = "Undecided"
_WHAT_DECIDES = (
    f"A run without --quick decides it, since the channels could take away a lead of under {_CHANNELS_MAY_COST:g} "
    "over the subunits."
)
_HEAVY = "The cause is the dendrites' capacitance, beside a small soma's."
_FAR = "The cause is the axial resistance on the way to the sites, which --distance changes."
# By whether each of the two assumptions is violated.
_CAUSES = {(True, False): _HEAVY, (False, True): _FAR, (True, True): f"{_HEAVY} {_FAR.replace('The cause', 'Another')}"}


def _lead(with_points: str, with_subtrees: str) -> str:
    """The verdict is that for point sites, as in a full run."""
    if with_points == with_subtrees:
        return with_points
    return f"With point sites: {with_points.lower()}. With whole subtrees: {with_subtrees.lower()}"


def _at(findings: QuickFindings) -> str:
    return "at the given sites" if findings.distance_um is None else f"at {findings.distance_um:g} µm"


def _assumptions(findings: QuickFindings) -> Answered:
    small = findings.checks.capacitance_each
    overrule = findings.checks.overrule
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
    if verdict == "violated":
        question = questions.because(question, _CAUSES[small.verdict == "violated", overrule.verdict == "violated"])
    count = {"Yes": "both", "No": "neither"}.get(lead, "one")
    return Answered(question, f"With sites {_at(findings)}, it meets {count} of the paper's two assumptions")


def _beats(standing: Standing, has_channels: bool) -> tuple[Verdict, str]:
    """The verdict and its lead. A lead over the subunits may go with the channels that this run leaves frozen."""
    verdict, lead = estimating.beats(standing)
    if verdict != "holds" or not has_channels:
        return verdict, lead
    if standing.advantage["subunits"].value < _CHANNELS_MAY_COST:
        return "not-applicable", _UNDECIDED
    return verdict, lead.replace("Yes", "Yes when frozen")


def _benefit(findings: QuickFindings) -> Answered:
    sweep = findings.efficiency
    points, subtrees = sweep.points
    draws = findings.site_draws
    verdict, lead = _beats(points.standing, findings.has_channels)
    leads = lead, _beats(subtrees.standing, findings.has_channels)[1]
    if estimating.depends_on_the_sites(draws, points.standing):
        verdict = "not-applicable"
        lead = f"{lead}, and {estimating.DEPENDS.lower()}" if lead == _UNDECIDED else estimating.DEPENDS
    lead = _lead(lead, leads[1])
    in_short = ". ".join(
        f"With {words} its efficiency is {each.efficiency.value:.2f}, at {each.load.words()}, which "
        f"{each.standing.words(each.controls)}"
        for words, each in (("point sites", points), ("whole subtrees", subtrees))
    )
    answer = (
        f"{lead}. When the cues' reliabilities change from trial to trial, its efficiency is "
        f"{estimate(points.efficiency)} with {points.sites} point sites, and {estimate(subtrees.efficiency)} with "
        f"{subtrees.sites} whole subtrees. The ideal observer has 1. The paired differences from the subunits are "
        f"{estimate(points.standing.advantage['subunits'])} and {estimate(subtrees.standing.advantage['subunits'])}. "
        f"Point sites take {points.load.words()}, and whole subtrees {subtrees.load.words()}."
        f"{estimating.slim_lead(points.standing) or estimating.slim_lead(subtrees.standing)}"
        f"{estimating.over_draws(draws, points.efficiency)}"
    )
    control = estimating.against_controls(points.test_trials, sweep.controls)
    bars = [Bar("point sites", "points", points.efficiency), Bar("whole subtrees", "subtrees", subtrees.efficiency)]
    chart = estimating.efficiency_chart(bars, sweep.controls)
    gist = f"{in_short}.{estimating.draws_in_short(draws, points.efficiency).replace('of branches', 'of point sites')}"
    asked = Question("benefit", estimating.BENEFIT, verdict, answer, control, _RANGE, lead, gist, chart)
    cause = " ".join(points.limits)
    if _UNDECIDED in leads:
        cause = f"{_WHAT_DECIDES} {cause}".rstrip()
    elif verdict != "holds":
        cause = causes.of_benefit(points.limits, points.saturation, None, sweep.constraints)
    return Answered(questions.because(asked, cause), in_short)


def _certainty(findings: QuickFindings) -> Answered:
    constraints = findings.efficiency.constraints
    points, subtrees = findings.efficiency.points
    (verdict, lead, in_short), (_, with_subtrees, _) = (
        estimating.sure(each.precision_slope, each.coverage, each.saturation, constraints)
        for each in (points, subtrees)
    )
    lead = _lead(lead, with_subtrees)
    gist = (
        f"This task asks for {multiple(points.saturation.ideal_over_rest)} times the prior's precision. There its "
        f"precision slope is {points.precision_slope.value:.2f} with point sites and "
        f"{subtrees.precision_slope.value:.2f} with whole subtrees, where 1 is right."
    )
    answer = (
        f"{lead}. {gist} Its 95 % intervals cover {100 * points.coverage.value:.1f} % and "
        f"{100 * subtrees.coverage.value:.1f} %. The verdict is for point sites."
    )
    bars = [
        Bar("point sites", "points", points.precision_slope),
        Bar("whole subtrees", "subtrees", subtrees.precision_slope),
    ]
    control = "A linear neuron can claim only one variance, so its slope is 0."
    chart = estimating.slope_chart(bars)
    limits = "The same trials and states as for the efficiency."
    asked = Question("certainty", estimating.CERTAINTY, verdict, answer, control, limits, lead, gist, chart)
    if verdict == "violated":
        cause = causes.of_certainty(points.precision_slope, points.coverage, points.saturation, None, constraints)
        asked = questions.because(asked, cause)
    return Answered(asked, f"With point sites, {in_short[0].lower()}{in_short[1:]}")


def quick_answer(findings: QuickFindings, conditions: list[str]) -> ShortAnswer:
    three = _assumptions(findings), _benefit(findings), _certainty(findings)
    scope = f"A quick run: steady states of the frozen cell, by formula. Point sites are {_at(findings)}."
    headline = f"{'. '.join(each.in_short for each in three)}.{questions.reversals_in_short(findings.reversals)}"
    return ShortAnswer(headline, [each.question for each in three], scope, conditions)
