"""The first answer of a full run, from the steady-state checks."""

import math

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.shared.result import CONTROL
from validation.checks.priors import Prior
from validation.report.answers import causes
from validation.report.answers.asking import Answered, Cause, Ruling, Setup, answered, not_measured
from validation.report.wording import fixed, sentences
from validation.results import Bar, Chart, Evidence, Findings, Section, Table

QUESTION = "Does the soma pool its inputs as the theory says?"
_ID = "pooling"
_PRIORS = {
    "frozen": "The paper's prior, with the channels frozen at rest",
    "tangent": "The tangent prior, with their slope at rest",
    "channels": "The channel prior, with their whole current–voltage curve",
}


def _off_by(prior: Prior) -> str:
    return f"{prior.largest_error_mV:.2f} mV and {prior.largest_precision_error_percent:.1f} %"


def _departure(findings: Findings) -> str:
    """The first thing that the channel prior gets wrong."""
    channels = findings.priors["channels"]
    if channels.largest_error_mV > findings.checks.mean_channels.tolerance:
        return "its potential departs from the prediction"
    if channels.largest_precision_error_percent > findings.checks.precision_channels.tolerance:
        return "its conductance departs from the prediction"
    return "it stays quiet under input that should make it spike"


def _ruling(findings: Findings) -> Ruling:
    checks = findings.checks
    papers = {checks.mean.verdict, checks.precision.verdict}
    ours = {checks.mean_channels.verdict, checks.precision_channels.verdict}
    if not findings.has_channels:
        why = "the cell has no voltage-gated channels, so this is true by construction and tests only the software"
        return Ruling("not-applicable", "Undecided", why)
    if "violated" in ours:
        if papers == {"holds"}:
            why = "it follows the paper's prediction, but not that of our extension with voltage-gated channels"
            return Ruling("violated", "Partly", why, "its soma combines inputs as the paper says")
        why = f"{_departure(findings)}, even if we add its voltage-gated channels to the theory"
        return Ruling("violated", "No", why, "its soma does not combine inputs as the theory says")
    if ours != {"holds"}:
        return Ruling("not-applicable", "Undecided", "the cell's settled currents could not be measured")
    if papers == {"holds"}:
        why = "its potential and its conductance both follow the paper's prediction"
        return Ruling("holds", "Yes", why, "its soma combines inputs as the theory says")
    why = "the paper's equation is off, but it fits once we add the cell's voltage-gated channels to it"
    return Ruling("holds", "Partly", why, "the paper's equation needs a correction to predict the soma's potential")


def _cause(findings: Findings, ruling: Ruling) -> Cause:
    mean = findings.checks.mean_channels
    precision = findings.checks.precision_channels
    channels = findings.priors["channels"]
    if ruling.verdict != "violated":
        reason = "the paper leaves out voltage-gated channels"
        return Cause(f"The cause is that {reason}.", reason) if ruling.lead == "Partly" else Cause()
    if channels.largest_error_mV <= mean.tolerance and channels.largest_precision_error_percent <= precision.tolerance:
        return causes.at_threshold(mean.values.highest_mV - findings.rest_mV)
    worst, tolerance = (mean, "mean_mV") if mean.verdict == "violated" else (precision, "precision_percent")
    return causes.of_pooling(worst, tolerance, channels.unpredicted_inputs)


def _measured(findings: Findings, gist: str) -> Section:
    mean = findings.checks.mean_channels
    precision = findings.checks.precision_channels
    priors = findings.priors if findings.has_channels else {"frozen": findings.priors["frozen"]}
    errors = {
        _PRIORS[name]: (each.largest_error_mV, each.largest_precision_error_percent) for name, each in priors.items()
    }
    with_nmda = mean.values.error_with_nmda, precision.values.error_with_nmda
    errors["The same, for a cell with NMDA equal to its excitation (by the direct solve)"] = with_nmda
    errors["Our tolerance"] = mean.tolerance, precision.tolerance
    rows = [(label, fixed(mV), fixed(percent, 1)) for label, (mV, percent) in errors.items()]
    missed = findings.priors["channels"].unpredicted_inputs
    words = sentences(
        "We let the soma settle under many mixtures of excitation and inhibition. The theory says that its potential "
        "is then the posterior's mean, and that its input conductance is the posterior's precision.",
        gist,
        f"It also settles for {missed} of the inputs that should make it spike." * bool(missed),
        "Where the dendrites are passive, the channel prior is right nearly by construction." * findings.has_channels,
        "With NMDA, every excitation that was tried could make it spike." * (not math.isfinite(with_nmda[0])),
        findings.completeness.reason(_ID),
    )
    return Section(words, [Table("The largest errors", ("Prediction", "Potential, mV", "Conductance, %"), rows)])


def _range(findings: Findings) -> Section:
    values = findings.checks.mean_channels.values
    words = f"The soma lay from {values.lowest_mV:.0f} to {values.highest_mV:.0f} mV, with {Setup.of(findings).where}."
    grid = findings.validity.map
    if not grid.distance_um:
        return Section(words)
    ends = " to ".join(dict.fromkeys(f"{grid.distance_um[k]:g}" for k in (0, -1)))
    inside = grid.priors["channels"].within_tolerance_mV
    return Section(
        f"{words} A map covers point sites at {ends} µm, and loads of up to {grid.strength_over_rest[-1]:g}. "
        f"The channel prior is within {grid.tolerance_mV:g} mV at {inside.sum()} of its {inside.size} points."
    )


def _chart(findings: Findings) -> Chart:
    mean = findings.checks.mean_channels
    frozen, _, channels = (Estimate.exact(each.largest_error_mV) for each in findings.priors.values())
    bars = [Bar("channels as prior", "channels", channels, "equation with channels")] * findings.has_channels
    bars.append(Bar("paper's prior", "frozen", frozen, "the paper's equation"))
    bars.append(Bar("linear neuron", CONTROL, Estimate.exact(mean.values.current_based_error), "currents, summed"))
    title = "Largest error in the potential, mV (dotted: our tolerance)"
    return Chart("largest error (mV)", bars, mean.tolerance, "tolerance", title)


def pooling(findings: Findings) -> Answered:
    if not findings.priors:
        return not_measured(_ID, QUESTION, "the steady-state checks did not run", findings.completeness.reason(_ID))
    frozen, _, channels = findings.priors.values()
    gist = f"Under the paper's prior, potential and conductance are off by up to {_off_by(frozen)}."
    if findings.has_channels and math.isfinite(channels.largest_error_mV):
        gist += f" Under the channel prior they are off by up to {_off_by(channels)}."
    control = (
        "A weighted sum of the inputs, fitted to these very responses, is off by up to "
        f"{findings.checks.mean_channels.values.current_based_error:.2g} mV "
        f"and {findings.checks.precision_channels.values.current_based_error:.0f} %."
    )
    evidence = Evidence(_measured(findings, gist), Section(control), _range(findings))
    ruling = _ruling(findings)
    return answered(_ID, QUESTION, ruling, gist, evidence, _chart(findings), _cause(findings, ruling))
