"""The checks in words, by their verdict."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from reduced_model.tasks.orientation import task as orientation
from validation.checks.check import Check, Verdict
from validation.checks.ranking import Ranking
from validation.report.wording import listed, sentences
from validation.results import Findings
from validation.study.task_results import NotRun, Ran

# What the paper's checks are about.
_TOPICS = {
    "capacitance_each": "the dendrites' small capacitance",
    "overrule": "the dendrites' power to outweigh the soma's leak",
    "mean": "the mean potential",
    "precision": "the input conductance",
    "time_course": "the time course",
    "variance": "the voltage noise",
}


def tally(checks: Iterable[Check[Any]], is_unfinished: bool = False) -> str:
    """How many of the paper's own claims hold."""
    own = {each.id: each for each in checks if each.source == "paper"}
    groups: dict[str, list[str]] = {"The paper is right about": [], "It is wrong about": []}
    for id, topic in ((id, topic) for id, topic in _TOPICS.items() if id in own):
        check = own[id]
        start = {"holds": "The paper is right about", "violated": "It is wrong about"}.get(check.verdict)
        if check.measurements and all(each.by_construction for each in check.measurements):
            start = "Without channels it cannot be wrong about"
        start = start or ("We are still testing" if is_unfinished and not check.measurements else "We could not test")
        groups.setdefault(start, []).append(topic)
    holding = sum(each.verdict == "holds" for each in own.values())
    which = " in a quick run" * (len(own) < len(_TOPICS))
    held = f"{holding or 'none'} {'hold' if holding > 1 else 'holds'}{' so far' * is_unfinished}"
    count = f"We also check {len(own)} of the paper's own claims{which}, and {held}"
    return sentences(f"{count}.", *(f"{start} {listed(topics)}." for start, topics in groups.items() if topics))


def _choices(record: Ran | NotRun) -> tuple[Verdict, str]:
    if isinstance(record, NotRun):
        return "not-applicable", f"The orientation task did not run. {record.not_run}"
    outcome: orientation.Outcome = record.result
    found = outcome.detailed.choices
    optimal = outcome.overall.optimal_visual_weight
    linear = outcome.overall.current_based
    words = (
        f"In the orientation task the full cell makes {found.error_percent.both:.2f} % errors, the ideal observer "
        f"{found.error_percent.map:.2f} % and a current-based neuron {linear.error_percent.both:.2f} %."
    )
    if np.isfinite(found.visual_weight.value):
        words += f" It weighs the visual cue {found.visual_weight.value:.2f}, where {optimal:.2f} is optimal."
    if spiked := outcome.detailed.agreement.spiking_trials:
        words += f" It spikes in {spiked:,} of the {found.test_trials:,} trials."
    judged = {found.are_accurate, found.weigh_cues_rightly(optimal)}
    if False in judged:
        return "violated", words
    if None in judged:
        return "not-applicable", f"{words} These trials cannot tell whether that is optimal."
    if False in {linear.are_accurate, linear.weigh_cues_rightly(optimal)}:
        return "holds", words
    return "not-applicable", f"{words} That is optimal, but this task cannot tell the two neurons apart."


def _region(findings: Findings) -> tuple[Verdict, str]:
    grid = findings.validity.map
    if not grid.distance_um:
        return "not-applicable", "The map over distance and synaptic strength was left out."
    frozen, channels = (grid.priors[name].within_tolerance_mV for name in ("frozen", "channels"))
    words = sentences(
        f"Over distance and synaptic strength, the settled soma is within {grid.tolerance_mV:g} mV of the paper's "
        f"prediction at {frozen.sum()} of {frozen.size} points.",
        f"Under the channel prior that holds at {channels.sum()}."
        if findings.has_channels
        else "That is by construction.",
        f"It spikes at {grid.spiked.sum()}." * bool(grid.spiked.any()),
    )
    return "holds" if frozen.all() else "violated", words


def by_verdict(findings: Findings) -> dict[Verdict, list[str]]:
    lists: dict[Verdict, list[str]] = {"holds": [], "violated": [], "not-applicable": []}
    if findings.has_channels and findings.priors:
        lists["holds"].append(
            "With channels frozen, the settled soma is the posterior. "
            "That is exact by construction: it tests the software, not the theory."
        )
    checked = [(check.verdict, check.meaning) for check in findings.checks]
    for verdict, words in (*checked, _choices(findings.tasks["orientation"]), _region(findings)):
        lists[verdict] += [words] * (words not in lists[verdict])
    return lists


def costs(ranking: Ranking) -> str:
    if not ranking.full_costs:
        return "What each of the theory's assumptions costs was not measured."
    return f"What the theory leaves out, costliest first: {listed([each.assumption for each in ranking.full_costs])}."
