"""The second and the third answer, which both come from the estimation task."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation import comparison
from reduced_model.tasks.estimation import task as estimation
from reduced_model.tasks.estimation.comparison import CONTROLS, SAME_WIRING, Standing
from reduced_model.tasks.estimation.load import Saturation, multiple
from reduced_model.tasks.orientation import task as orientation
from reduced_model.tasks.shared.calibration import is_calibrated
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.result import CONTROL
from validation.checks.check import Verdict
from validation.checks.draws import SiteDraws
from validation.checks.efficiency import Efficiencies, Point
from validation.checks.needs import Change
from validation.report import causes, wording
from validation.report.questions import Answered, because, not_measured
from validation.results import Bar, Chart, Findings, Question
from validation.study.task_results import NotRun, Ran

BENEFIT = "Does it beat a current-based neuron?"
CERTAINTY = "Does its conductance track its certainty?"
DEPENDS = "It depends on the sites"
# About what the subunits gain from a much harder fit; docs/estimation.md has the measurement.
_SLIM = 0.02
_NEEDS_LAYOUTS = {"points": "at points", "subtrees": "over whole subtrees"}
_LAYOUTS = {"points": "for point sites", "branches": "on every branch", "subtrees": "over whole subtrees"}


def _over_layouts(sweep: Efficiencies, name: str, value: Callable[[Point], str]) -> str:
    parts = []
    for layout, words in _LAYOUTS.items():
        if own := [point for point in sweep.points if point.layout == layout]:
            ends = dict.fromkeys(
                f"{value(point)} at {point.distance_um:g} µm" if point.distance_um else value(point)
                for point in (own[0], own[-1])
            )
            parts.append(f"{' to '.join(ends)} {words}")
    if not parts:
        return "At these sites only."
    return f"On the {'active' if sweep.level == 'active' else 'frozen'} cell the {name} is {'; '.join(parts)}."


def _with_load(point: Point) -> str:
    return f"{point.efficiency.value:.2f} (load {multiple(point.load.at_synapses)})"


def _nearest(change: Change, findings: Findings) -> Point:
    """The layout that is most like the answer's."""
    return change.points[0 if findings.layout == "points" else -1]


def _over_tasks(findings: Findings, name: str, value: Callable[[Point], str]) -> str:
    changes = [each for each in findings.needs if each.kind in ("usual", "gains", "targets")]
    if not changes:
        return ""
    usual, *others = changes
    varied = "; ".join(f"{value(_nearest(each, findings))} with {each.label}" for each in others)
    point = _nearest(usual, findings)
    return (
        f" Part of this is the task's doing. Frozen, and {_LAYOUTS[point.layout]}, the {name} is {value(point)} "
        f"in the usual task; {varied}."
    )


def _for_the_error(findings: Findings) -> str:
    for change in findings.needs:
        if change.kind == "objective" and findings.efficiency.constraints == Constraints():
            point = _nearest(change, findings)
            return (
                f" Those weights follow the paper's rule. Fitted for the error alone, as the controls are, the frozen "
                f"cell has {_with_load(point)} {_LAYOUTS[point.layout]}, which {point.standing.words(point.controls)}."
            )
    return ""


def what_it_needs(changes: Sequence[Change]) -> str:
    """For the widest layout, where an advantage is likeliest. Empty if that part was left out."""
    if not changes:
        return ""
    usual = changes[0].points[-1]
    sentences = [f"Take the frozen cell with synapses {_NEEDS_LAYOUTS[usual.layout]}."]
    by_verdict: dict[bool | None, list[str]] = {True: [], None: [], False: []}
    for change in (each for each in changes if each.kind in ("load", "inhibition")):
        point = change.points[-1]
        load = "" if change.kind == "load" else f", at a load of {multiple(point.load.at_synapses)}"
        by_verdict[point.standing.beats_same_wiring].append(f"with {change.label} ({point.efficiency.value:.2f}{load})")
    for verb, own in zip(("beats", "ties with", "loses to"), by_verdict.values(), strict=True):
        subunits = "them" if sentences[1:] else f"the subunits ({usual.controls['subunits'].value:.2f})"
        sentences += [f"It {verb} {subunits} {wording.listed(own)}."] if own else []
    return " ".join(sentences)


def _not_run(id: str, question: str, record: NotRun) -> Question:
    return not_measured(id, question, "The estimation task did not run.", record.not_run)


def efficiency_chart(own: list[Bar], controls: Mapping[str, Estimate]) -> Chart:
    bars = [Bar(names.label, CONTROL, controls[name]) for name, names in CONTROLS.items()]
    return Chart("efficiency", [*own, *bars], 1.0, "ideal")


def slope_chart(own: list[Bar]) -> Chart:
    """A control claims one variance in all trials, which is a slope of 0."""
    return Chart("precision slope", [*own, Bar("linear neuron", CONTROL, Estimate.exact(0.0))], 1.0, "right")


def beats(standing: Standing) -> tuple[Verdict, str]:
    """The verdict, which is against the controls with the cell's wiring, and its lead."""
    if standing.beats_same_wiring:
        return "holds", "Yes, if that has the same wiring" if standing.first_not_beaten else "Yes"
    is_beaten = standing.beats_same_wiring is False
    verdict: Verdict = "violated" if is_beaten else "not-applicable"
    if standing.beats(*SAME_WIRING):
        return verdict, "Only one that keeps the cues apart, which this cell does not"
    if standing.beats("linear", "curve"):
        return (
            verdict,
            "Only one without dendrites" if is_beaten else "One without dendrites, and it ties with subunits",
        )
    return verdict, "No" if is_beaten else "These trials cannot tell"


def over_draws(draws: SiteDraws | None, efficiency: Estimate) -> str:
    """Sentences that follow another, or nothing."""
    if draws is None:
        return ""
    return (
        f"{draws_in_short(draws, efficiency)} The interval leaves that out. It is how far {len(draws.draws)} choices "
        f"among the {draws.branches} branches at that distance move the frozen cell, with a standard deviation of "
        f"{draws.sd:.3f}. --site-draw runs such a choice in full."
    )


def draws_in_short(draws: SiteDraws | None, efficiency: Estimate) -> str:
    """Likewise."""
    moved = [each.value for each in draws.around(efficiency)] if draws else []
    return f" Other choices of branches give about {min(moved):.2f} to {max(moved):.2f}." if moved else ""


def depends_on_the_sites(draws: SiteDraws | None, standing: Standing) -> bool:
    return draws is not None and bool(standing.beats("linear", "curve")) and draws.flips(standing.advantage["subunits"])


def slim_lead(standing: Standing) -> str:
    """A warning that follows a sentence, or nothing."""
    is_slim = standing.beats_same_wiring and standing.advantage["subunits"].value <= _SLIM
    return f" A lead of under {_SLIM:g} may vanish against subunits that are fitted much harder." if is_slim else ""


def against_controls(test_trials: int, controls: Mapping[str, Estimate]) -> str:
    return f"On the same {test_trials:,} trials the efficiency is {comparison.listed(controls)}."


def benefit(findings: Findings) -> Answered:
    record = findings.tasks["estimation"]
    if isinstance(record, NotRun):
        return Answered(_not_run("benefit", BENEFIT, record), "Its efficiency could not be measured")
    outcome: estimation.Outcome = record.result
    found = outcome.detailed
    verdict, lead = beats(found.standing)
    draws = findings.site_draws
    if depends_on_the_sites(draws, found.standing):
        verdict, lead = "not-applicable", DEPENDS
    standing = found.standing.words(found.controls)
    answer = (
        f"{lead}. When the cues' reliabilities change from trial to trial, the full cell reaches an efficiency of "
        f"{wording.estimate(found.efficiency)}, where the ideal observer has 1. That takes {found.load.words()}, "
        f"{100 * found.inhibitory_share:.0f} % of it inhibition. That load is a mean, and one trial in twenty exceeds "
        f"{multiple(found.load_percentiles['95'].at_synapses)} at the synapses. The cell {standing}. "
        f"Its paired difference from the subunits is {wording.estimate(found.standing.advantage['subunits'])}."
        f"{slim_lead(found.standing)}{over_draws(draws, found.efficiency)}{_for_the_error(findings)}"
    )
    if found.spiking_trials:
        answer += f" It spikes, and so gives no estimate, in {found.spiking_trials:,} of the trials."
    limits = _over_layouts(findings.efficiency, "efficiency", _with_load)
    limits += _over_tasks(
        findings,
        "efficiency",
        lambda point: f"{_with_load(point)} against the subunits' {point.controls['subunits'].value:.2f}",
    )
    in_short = f"Its efficiency is {found.efficiency.value:.2f}, at {found.load.words()}. That {standing}"
    bars = [Bar("this cell", "active", found.efficiency)]
    bars += [Bar("point neuron", "map", point.efficiency)] if (point := outcome.overall.point_neuron) else []
    chart = efficiency_chart(bars, found.controls)
    cause = " ".join(found.limits)
    if verdict != "holds":
        frozen = outcome.levels["theory"]
        assert outcome.overall.saturation
        is_clear = frozen.standing.beats_same_wiring and not slim_lead(frozen.standing)
        better = frozen.efficiency if findings.has_channels and is_clear else None
        cause = causes.of_benefit(found.limits, outcome.overall.saturation, better, outcome.overall.constraints)
    if shortfall := findings.completeness.reason("estimation"):
        cause = f"{shortfall} {cause}".rstrip()
    control = against_controls(found.test_trials, found.controls)
    control += f" {point.words()}" if point else ""
    gist = f"{in_short}.{draws_in_short(draws, found.efficiency)}"
    asked = Question("benefit", BENEFIT, verdict, answer, control, limits, lead, gist, chart)
    return Answered(because(asked, cause), in_short)


def sure(
    slope: Estimate, coverage: Estimate, saturation: Saturation, constraints: Constraints
) -> tuple[Verdict, str, str]:
    """The verdict, its lead, and its part of the headline."""
    if (is_right := is_calibrated(slope, coverage)) is None:
        return "not-applicable", "These trials cannot tell", "Whether its conductance tracks its certainty is undecided"
    if is_right:
        return "holds", "Yes", "Its conductance tracks its certainty in this task"
    if not slope.low > 0:
        return "violated", "No", "Its conductance does not track its certainty in this task"
    if saturation.falls_short and constraints == Constraints():
        followed = f"up to {multiple(saturation.followed_over_rest)} times the prior's"
        asked = multiple(saturation.ideal_over_rest)
        return (
            "violated",
            f"Only {followed}",
            f"Its conductance can follow a precision of {followed}, and this task asks for {asked}",
        )
    return "violated", "Only in part, in this task", "In this task its conductance tracks its certainty only in part"


def certainty(findings: Findings) -> Answered:
    record = findings.tasks["estimation"]
    if isinstance(record, NotRun):
        return Answered(_not_run("certainty", CERTAINTY, record), "Its precision slope could not be measured either")
    outcome: estimation.Outcome = record.result
    found = outcome.detailed.certainty
    saturation = outcome.overall.saturation
    constraints = outcome.overall.constraints
    assert saturation
    verdict, lead, in_short = sure(found.precision_slope, found.coverage, saturation, constraints)
    answer = f"{lead}. {saturation.words()} In estimation {found.words()}; a slope of 1 is right."
    if isinstance(choosing := findings.tasks["orientation"], Ran):
        choices: orientation.Outcome = choosing.result
        if np.isfinite(choices.detailed.choices.certainty.precision_slope.value):
            answer += f" In orientation {choices.detailed.choices.certainty.words()}."
    control = f"A linear neuron can claim only one variance: in estimation {outcome.overall.current_based.words()}."

    def slope_of(point: Point) -> str:
        return f"{point.precision_slope.value:.2f}"

    limits = _over_layouts(findings.efficiency, "slope", slope_of)
    limits += _over_tasks(findings, "slope", slope_of)
    if np.isfinite(slope := found.precision_slope.value):
        in_short += f" (precision slope {slope:.2f}, where 1 is right)"
    gist = (
        f"This task asks for {multiple(saturation.ideal_over_rest)} times the prior's precision. There {found.words()}."
    )
    chart = slope_chart([Bar("this cell", "active", found.precision_slope)])
    asked = Question("certainty", CERTAINTY, verdict, answer, control, limits, lead, gist, chart)
    if verdict == "violated":
        frozen = outcome.levels["theory"].certainty.precision_slope if findings.has_channels else None
        cause = causes.of_certainty(found.precision_slope, found.coverage, saturation, frozen, constraints)
        asked = because(asked, cause)
    return Answered(asked, in_short)
