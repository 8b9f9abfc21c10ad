"""The report's first screen: plain words, from this run's numbers alone."""

import numpy as np

from reduced_model.tasks import orientation
from validation.checks.check import Verdict
from validation.checks.validity import Ranking
from validation.results import Answer, Findings
from validation.study.task_results import NotRun, Ran

# How far choices may be from the ideal observer's: in points of error, and in the visual cue's weight.
EXCESS_POINTS, WEIGHT_GAP = 0.2, 0.07


def _listed(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]


def _headline(findings: Findings) -> str:
    checks, distance_um = findings.checks, findings.distance_um
    violated = sum(check.verdict == "violated" for check in checks)
    untested = sum(check.verdict == "not-applicable" for check in checks)
    where = f"with synapses at {distance_um:g} µm" if distance_um else "with synapses at the given sites"
    if violated:
        return f"This cell departs from the Bayesian theory on {violated} of {len(checks)} checks, {where}."
    if untested:
        return f"No check is violated {where}, but {untested} of {len(checks)} could not be tested."
    return f"This cell behaves as the Bayesian theory claims on all {len(checks)} checks, {where}."


def _choices(record: Ran | NotRun) -> tuple[Verdict, str]:
    """Choices count as optimal, or as not, only where their whole intervals say so."""
    if isinstance(record, NotRun):
        return "not-applicable", f"The orientation task did not run. {record.not_run}"
    outcome: orientation.Outcome = record.result
    found, optimal = outcome.detailed, outcome.overall.optimal_visual_weight
    errors, excess, weight = found.error_percent, found.excess_over_map_points, found.visual_weight
    sentence = (
        f"In the orientation task the full cell makes {errors.both:.2f} % errors, "
        f"and the ideal observer {errors.map:.2f} % on the same {found.test_trials:,} trials"
    )
    off = [-np.inf, np.inf]
    if np.isfinite(weight.value):
        sentence += (
            f"; it weighs the visual cue {weight.value:.2f} ({weight.low:.2f} to {weight.high:.2f}), "
            f"where {optimal:.2f} is optimal"
        )
        off = [weight.low - optimal, weight.high - optimal]
    if found.agreement.spiking_trials:
        sentence += f"; it spikes in {found.agreement.spiking_trials:,} of the trials"
    if excess.low > EXCESS_POINTS or off[0] > WEIGHT_GAP or off[1] < -WEIGHT_GAP:
        return "violated", sentence + "."
    if excess.high <= EXCESS_POINTS and max(map(abs, off)) <= WEIGHT_GAP:
        return "holds", sentence + ". Choices are a blunt test: two mirrored neurons cancel any monotonic distortion."
    return "not-applicable", sentence + ". These trials cannot tell whether that is optimal."


def _region(findings: Findings) -> tuple[Verdict, str]:
    grid = findings.validity.map
    inside, strengths = grid.within_tolerance, grid.strength_over_rest
    sentence = (
        f"Over distance and synaptic strength, the settled soma is within {grid.tolerance_nats:g} nats "
        f"of the posterior at {inside.sum()} of {inside.size} points"
    )
    if not findings.has_channels:
        sentence += ", by construction"
    elif inside.any() and not inside.all():
        for words, chosen in (("at every distance", strengths[inside.all(0)]), ("at none", strengths[~inside.any(0)])):
            if len(chosen):
                sentence += f"; {words} for {_listed([f'{each:g}' for each in chosen])} times the resting conductance"
    if grid.spiked.any():
        sentence += f"; it spikes at {grid.spiked.sum()}"
    return "holds" if inside.all() else "violated", sentence + "."


def _costs(ranking: Ranking) -> str:
    words = [
        f"{cost.assumption} ({format(cost.divergence_nats, '.2g') if np.isfinite(cost.divergence_nats) else 'spikes'})"
        for cost in ranking.costs
    ]
    return f"What the theory leaves out, costliest first, in nats: {_listed(words)}."


def answer(findings: Findings) -> Answer:
    lists: dict[Verdict, list[str]] = {"holds": [], "violated": [], "not-applicable": []}
    if findings.has_channels:
        lists["holds"].append(
            "With channels frozen, the settled soma is the posterior. "
            "That is exact by construction: it tests the software, not the theory."
        )
    for check in findings.checks:
        lists[check.verdict].append(check.meaning)
    for verdict, sentence in (_choices(findings.tasks["orientation"]), _region(findings)):
        lists[verdict].append(sentence)
    return Answer(
        headline=_headline(findings),
        optimal=list(dict.fromkeys(lists["holds"])),
        not_optimal=lists["violated"],
        untested=lists["not-applicable"],
        costs=_costs(findings.validity.ranking),
    )
