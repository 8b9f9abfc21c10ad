"""The first answer of a quick run. A frozen cell pools by construction, so it is about the paper's assumptions."""

from dendrobayes_support.statistics import Estimate
from validation.report.answers.asking import Answered, Cause, Ruling, Setup, answered
from validation.results import Bar, Chart, Evidence, QuickFindings, Section

QUESTION = "Does its shape meet the paper's two assumptions?"
_HEAVY = "the dendrites have much capacitance, beside a small soma's"
_FAR = "the axial resistance on the way to the sites is high"
_IN_PART = "its shape meets one of the paper's two assumptions"
# By whether the dendrites' capacitance is small, and whether they can outweigh the prior.
_RULINGS = {
    (True, True): Ruling(
        "holds",
        "Yes",
        "each dendrite has little capacitance, and a few of them can outweigh the cell's resting conductance",
        "its shape meets the paper's two assumptions",
    ),
    (True, False): Ruling(
        "violated",
        "Partly",
        "each dendrite has little capacitance, but a few of them cannot outweigh the cell's resting conductance",
        _IN_PART,
    ),
    (False, True): Ruling(
        "violated",
        "Partly",
        "a few dendrites can outweigh the cell's resting conductance, but their capacitance is not small",
        _IN_PART,
    ),
    (False, False): Ruling(
        "violated",
        "No",
        "the dendrites' capacitance is not small, and a few of them cannot outweigh the cell's resting conductance",
        "its shape meets neither of the paper's two assumptions",
    ),
}


def assumptions(findings: QuickFindings) -> Answered:
    small = findings.checks.capacitance_each
    overrule = findings.checks.overrule
    holds = small.verdict == "holds", overrule.verdict == "holds"
    reason = ", and ".join(clause for clause, is_met in zip((_HEAVY, _FAR), holds, strict=True) if not is_met)
    ratios = overrule.values.ratios
    bars = [
        Bar(label, "points", Estimate.exact(value), label)
        for label, value in (("strongest branch", ratios.max()), ("all branches", ratios.sum()))
    ]
    title = "Most conductance at the soma (dotted: that at rest)"
    gist = f"{small.meaning} {overrule.meaning}"
    evidence = Evidence(
        Section(f"We fitted one compartment to each site of the frozen cell. {gist}"),
        Section(f"We allow {small.tolerance:.0%} of the soma's capacitance, and {overrule.tolerance:g} branches."),
        Section(f"This is for {Setup.of(findings).where}. How it pools with its channels takes a run without --quick."),
    )
    chart = Chart("weight when saturated", bars, 1.0, "the prior's", title)
    cause = Cause(f"The cause is that {reason}.", reason) if reason else Cause()
    return answered("assumptions", QUESTION, _RULINGS[holds], gist, evidence, chart, cause)
