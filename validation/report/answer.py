"""The report's first screen: plain words, from this run's numbers alone."""

from typing import Any

import numpy as np

Results = dict[str, Any]
# How far choices may be from the ideal observer's: in points of error, and in the visual cue's weight.
EXCESS_POINTS, WEIGHT_GAP = 0.2, 0.07


def _listed(items: list[str]) -> str:
    return ", ".join(items[:-1]) + " and " * (len(items) > 1) + items[-1]


def _headline(results: Results) -> str:
    checks = results["checks"]
    violated = sum(check["verdict"] == "violated" for check in checks)
    untested = sum(check["verdict"] == "not-applicable" for check in checks)
    where = (
        f"with synapses at {results['distance_um']:g} µm"
        if results["distance_um"]
        else "with synapses at the given sites"
    )
    if violated:
        return f"This cell departs from the Bayesian theory on {violated} of {len(checks)} checks, {where}."
    if untested:
        return f"No check is violated {where}, but {untested} of {len(checks)} could not be tested."
    return f"This cell behaves as the Bayesian theory claims on all {len(checks)} checks, {where}."


def _choices(results: Results) -> tuple[str, str]:
    """Choices count as optimal, or as not, only where their whole intervals say so."""
    task = results["tasks"]["orientation"]
    if "not_run" in task:
        return "not-applicable", f"The orientation task did not run. {task['not_run']}"
    errors, excess, weight = task["error_percent"], task["excess_over_map_points"], task["visual_weight"]
    sentence = (
        f"In the orientation task the full cell makes {errors['both']:.2f} % errors, and the ideal observer "
        f"{errors['map']:.2f} % on the same {task['test_trials']:,} trials"
    )
    off = [-np.inf, np.inf]
    if weight["value"] is not None:
        sentence += (
            f"; it weighs the visual cue {weight['value']:.2f} ({weight['low']:.2f} to {weight['high']:.2f}), "
            f"where {task['optimal_visual_weight']:.2f} is optimal"
        )
        off = [weight[end] - task["optimal_visual_weight"] for end in ("low", "high")]
    sentence += f"; it spikes in {task['spiking_trials']:,} of the trials" * bool(task["spiking_trials"])
    if excess["low"] > EXCESS_POINTS or off[0] > WEIGHT_GAP or off[1] < -WEIGHT_GAP:
        return "violated", sentence + "."
    if excess["high"] <= EXCESS_POINTS and max(map(abs, off)) <= WEIGHT_GAP:
        return "holds", sentence + ". Choices are a blunt test: two mirrored neurons cancel any monotonic distortion."
    return "not-applicable", sentence + ". These trials cannot tell whether that is optimal."


def _region(results: Results) -> tuple[str, str]:
    grid = results["validity"]["map"]
    inside, spiked = np.array(grid["within_tolerance"]), np.array(grid["spiked"])
    sentence = (
        f"Over distance and synaptic strength, the settled soma is within {grid['tolerance_nats']:g} nats of the "
        f"posterior at {inside.sum()} of {inside.size} points"
    )
    if not results["has_channels"]:
        sentence += ", by construction"
    elif inside.any() and not inside.all():
        strengths = np.array(grid["strength_over_rest"])
        always, never = strengths[inside.all(0)], strengths[~inside.any(0)]
        for words, chosen in (("at every distance", always), ("at none", never)):
            if len(chosen):
                sentence += f"; {words} for {_listed([f'{each:g}' for each in chosen])} times the resting conductance"
    return "holds" if inside.all() else "violated", sentence + f"; it spikes at {spiked.sum()}" * int(
        spiked.any()
    ) + "."


def _costs(results: Results) -> str:
    costs = results["validity"]["ranking"]["costs"]
    words = [
        f"{cost['assumption']} "
        f"({'spikes' if cost['divergence_nats'] is None else format(cost['divergence_nats'], '.2g')})"
        for cost in costs
    ]
    return f"What the theory leaves out, costliest first, in nats: {_listed(words)}."


def answer(results: Results) -> dict[str, Any]:
    lists: dict[str, list[str]] = {"holds": [], "violated": [], "not-applicable": []}
    if results["has_channels"]:
        lists["holds"].append(
            "With channels frozen, the settled soma is the posterior. That is exact by construction: it tests the "
            "software, not the theory."
        )
    for check in results["checks"]:
        lists[check["verdict"]].append(check["meaning"])
    for verdict, sentence in (_choices(results), _region(results)):
        lists[verdict].append(sentence)
    return {
        "headline": _headline(results),
        "optimal": list(dict.fromkeys(lists["holds"])),
        "not_optimal": lists["violated"],
        "untested": lists["not-applicable"],
        "costs": _costs(results),
    }
