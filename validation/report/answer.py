"""The report's first screen: plain words, from this run's numbers alone."""

import numpy as np

from reduced_model.tasks.orientation import task as orientation
from validation.checks.check import Verdict
from validation.checks.ranking import Ranking
from validation.report import estimating, questions, wording
from validation.results import Answer, Findings
from validation.study.task_results import NotRun, Ran


def _choices(record: Ran | NotRun) -> tuple[Verdict, str]:
    if isinstance(record, NotRun):
        return "not-applicable", f"The orientation task did not run. {record.not_run}"
    outcome: orientation.Outcome = record.result
    found = outcome.detailed.choices
    optimal = outcome.overall.optimal_visual_weight
    errors = found.error_percent
    weight = found.visual_weight
    linear = outcome.overall.current_based
    sentence = (
        f"In the orientation task the full cell makes {errors.both:.2f} % errors, "
        f"the ideal observer {errors.map:.2f} % and a current-based neuron {linear.error_percent.both:.2f} %, "
        f"on the same {found.test_trials:,} trials"
    )
    if np.isfinite(weight.value):
        sentence += (
            f"; it weighs the visual cue {weight.value:.2f} ({weight.low:.2f} to {weight.high:.2f}), "
            f"where {optimal:.2f} is optimal"
        )
    if spiked := outcome.detailed.agreement.spiking_trials:
        sentence += f"; it spikes in {spiked:,} of the trials"
    judged = {found.are_accurate, found.weigh_cues_rightly(optimal)}
    if False in judged:
        return "violated", sentence + "."
    if None in judged:
        return "not-applicable", sentence + ". These trials cannot tell whether that is optimal."
    if False in {linear.are_accurate, linear.weigh_cues_rightly(optimal)}:
        return "holds", sentence + "."
    return "not-applicable", sentence + ". That is optimal, but this task cannot tell the two neurons apart."


def _region(findings: Findings) -> tuple[Verdict, str]:
    grid = findings.validity.map
    if not grid.distance_um:
        return "not-applicable", "The map over distance and synaptic strength was left out."
    frozen, channels = (grid.priors[name].within_tolerance_mV for name in ("frozen", "channels"))
    sentence = (
        f"Over distance and synaptic strength, the settled soma is within {grid.tolerance_mV:g} mV of the posterior at "
    )
    if findings.has_channels:
        sentence += f"{frozen.sum()} of {frozen.size} points under the frozen prior"
        sentence += f", and at {channels.sum()} with its channels as the prior"
    else:
        sentence += f"{frozen.sum()} of {frozen.size} points, by construction"
    if grid.spiked.any():
        sentence += f"; it spikes at {grid.spiked.sum()}"
    return "holds" if frozen.all() else "violated", sentence + "."


def _costs(ranking: Ranking) -> str:
    if not ranking.full_costs:
        return "What each of the theory's assumptions costs was not measured."
    words = [
        f"{cost.assumption} ({format(cost.divergence_nats, '.2g') if np.isfinite(cost.divergence_nats) else 'spikes'})"
        for cost in ranking.full_costs
    ]
    return f"What the theory leaves out, costliest first, in nats: {wording.listed(words)}."


def answer(findings: Findings, conditions: list[str]) -> Answer:
    lists: dict[Verdict, list[str]] = {"holds": [], "violated": [], "not-applicable": []}
    if findings.has_channels and findings.priors:
        lists["holds"].append(
            "With channels frozen, the settled soma is the posterior. "
            "That is exact by construction: it tests the software, not the theory."
        )
    for check in findings.checks:
        lists[check.verdict].append(check.meaning)
    for verdict, sentence in (_choices(findings.tasks["orientation"]), _region(findings)):
        lists[verdict].append(sentence)
    three = questions.pooling(findings), estimating.benefit(findings), estimating.certainty(findings)
    headline = f"With {questions.where(findings)}, {'. '.join(each.in_short for each in three)}."
    return Answer(
        headline=headline + questions.reversals_in_short(findings.reversals),
        conditions=conditions,
        questions=[each.question for each in three],
        scope=f"With {questions.where(findings)}, below threshold.",
        optimal=list(dict.fromkeys(lists["holds"])),
        not_optimal=lists["violated"],
        untested=lists["not-applicable"],
        costs=_costs(findings.validity.ranking),
        needs=estimating.what_it_needs(findings.needs),
    )
