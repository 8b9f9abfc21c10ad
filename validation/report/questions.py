"""What the answers share, and the first of them. Each has a number, its control, and a range."""

import math
from dataclasses import dataclass, replace

from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.scales import Reversals
from reduced_model.tasks.shared.result import CONTROL
from validation.checks.check import Verdict
from validation.report import causes
from validation.results import Bar, Chart, Findings, Question

POOLING = "Does the soma pool its inputs as the theory says?"


@dataclass(frozen=True)
class Answered:
    question: Question
    in_short: str  # its part of the headline


def because(question: Question, cause: str) -> Question:
    return replace(question, answer=f"{question.answer} {cause}".rstrip(), cause=cause)


def where(findings: Findings) -> str:
    if findings.layout == "subtrees":
        return "synapses over whole subtrees"
    if findings.distance_um is None:
        return "synapses at the given sites"
    branches = " on every branch" if findings.layout == "branches" else ""
    return f"synapses{branches} at {findings.distance_um:g} µm"


def _by_construction(findings: Findings) -> str:
    """The channel prior is exact for linear dendrites, so the check measures only what is voltage-gated in those."""
    words = "Where the dendrites are passive, this yes is nearly by construction. " * findings.has_channels
    error_mV = findings.checks.mean_channels.values.error_with_nmda
    error_percent = findings.checks.precision_channels.values.error_with_nmda
    if not math.isfinite(error_mV):
        return f"{words}With NMDA, every excitation that was tried could make it spike."
    errors = f"{error_mV:.2f} mV and {error_percent:.0f} %"
    return f"{words}With NMDA equal to the excitation, the errors are {errors}, by the direct solve."


def pooling(findings: Findings) -> Answered:
    if not findings.priors:
        reason = findings.completeness.reason("pooling")
        question = not_measured("pooling", POOLING, "The steady-state checks did not run.", reason)
        return Answered(question, "how the soma pools its inputs could not be measured")
    mean = findings.checks.mean_channels
    precision = findings.checks.precision_channels
    frozen, tangent, channels = findings.priors.values()
    grid = findings.validity.map
    verdicts = {mean.verdict, precision.verdict}
    verdict: Verdict = "holds" if verdicts == {"holds"} else "violated" if "violated" in verdicts else "not-applicable"
    inside = grid.priors["channels"].within_tolerance_mV
    errors = f"{channels.largest_error_mV:.2f} mV and {channels.largest_precision_error_percent:.1f} %"
    papers = f"{frozen.largest_error_mV:.2f} mV and {frozen.largest_precision_error_percent:.0f} %"
    if not findings.has_channels:
        verdict = "not-applicable"
        answer = "It has no channels, so it does by construction. That tests only the software."
        lead = "By construction"
        gist = "It has no channels, so this tests only the software."
        in_short = "this passive cell pools its inputs as the theory says, by construction"
    elif verdict == "not-applicable":
        answer = (
            f"Its settled currents could not be measured. Under the paper's frozen prior it is off by up to {papers}."
        )
        lead = "Not measured"
        gist = f"Under the paper's prior it is off by up to {papers}."
        in_short = f"the soma is up to {frozen.largest_error_mV:.2f} mV from the paper's posterior"
    else:
        lead = (
            "Yes, if its channels are taken as the prior"
            if verdict == "holds"
            else "No, even with its channels as the prior"
        )
        answer = (
            f"{lead}: potential and precision are off by up to {errors}. "
            f"Under the paper's frozen prior they are off by {papers}, and under the tangent one by "
            f"{tangent.largest_error_mV:.2f} mV and {tangent.largest_precision_error_percent:.0f} %."
        )
        gist = f"Potential and precision are off by up to {errors}; under the paper's prior, by {papers}."
        if channels.unpredicted_inputs:
            gist += " It also settles where it should spike."
            answer += f" It also settles for {channels.unpredicted_inputs} of the inputs that should make it spike."
        does = "pools its inputs as the theory says if" if verdict == "holds" else "departs from the theory even if"
        in_short = f"the soma {does} its channels are the prior ({errors} off; {papers} under the paper's prior)"
        if channels.unpredicted_inputs:
            in_short += ", for it settles where the theory has it spike"
    caveat = _by_construction(findings) if verdict == "holds" or not findings.has_channels else ""
    gist = f"{gist} {caveat}".rstrip()
    answer = f"{answer} {caveat}".rstrip()
    control = (
        f"A linear neuron that is fitted to these very responses is off by {mean.values.current_based_error:.2g} mV "
        f"and {precision.values.current_based_error:.0f} %."
    )
    limits = f"From {mean.values.lowest_mV:.0f} to {mean.values.highest_mV:.0f} mV, with {where(findings)}."
    if grid.distance_um:
        nearest = grid.distance_um[0]
        farthest = grid.distance_um[-1]
        distances = f"at {nearest:g}" if nearest == farthest else f"from {nearest:g} to {farthest:g}"
        limits += (
            f" For point sites {distances} µm and up to "
            f"{grid.strength_over_rest[-1]:g} times the resting conductance, the potential is within "
            f"{grid.tolerance_mV:g} mV at {inside.sum()} of {inside.size} points."
        )
    errors_mV = [("paper's prior", "frozen", frozen.largest_error_mV)]
    if findings.has_channels:
        errors_mV.insert(0, ("channels as prior", "channels", channels.largest_error_mV))
    errors_mV.append(("linear neuron", CONTROL, mean.values.current_based_error))
    bars = [Bar(label, colour, Estimate.exact(value)) for label, colour, value in errors_mV]
    chart = Chart("largest error (mV)", bars, mean.tolerance, "tolerance")
    question = Question("pooling", POOLING, verdict, answer, control, limits, lead, gist, chart)
    if verdict == "violated":
        worst, tolerance = (mean, "mean_mV") if mean.verdict == "violated" else (precision, "precision_percent")
        cause = causes.of_pooling(worst, tolerance, channels.unpredicted_inputs)
        is_close = channels.largest_error_mV <= mean.tolerance
        if is_close and channels.largest_precision_error_percent <= precision.tolerance:
            cause = causes.at_threshold(mean.values.highest_mV - findings.rest_mV)
        question = because(question, cause)
    if shortfall := findings.completeness.reason("pooling"):
        question = replace(question, answer=f"{question.answer} {shortfall}")
    return Answered(question, in_short)


def not_measured(id: str, question: str, gist: str, reason: str) -> Question:
    return because(Question(id, question, "not-applicable", gist, "", "", "Not measured", gist, None), reason)


def reversals_in_short(reversals: Reversals) -> str:
    """The end of a headline."""
    if reversals == Reversals():
        return ""
    return f" Its synapses reverse at {reversals.excitatory_mV:.3g} and {reversals.inhibitory_mV:.3g} mV."
