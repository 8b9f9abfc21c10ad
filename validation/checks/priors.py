"""The settled cell against the posterior under three priors, and the checks of the one that its channels give."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Omittable
from reduced_model.compartments.drive import Posterior
from validation.checks.check import Check, Context, Heading, Measurement, judge, worst

# The prior's shape is given this far from rest, in mV.
SHAPE_MV = np.arange(-12, 25.1, 0.5)
MEAN_CHANNELS = Heading(
    "mean_channels", "The soma settles at the mode, with its channels as the prior", "largest error, mV"
)
PRECISION_CHANNELS = Heading(
    "precision_channels", "Input conductance is the curvature, with its channels as the prior", "largest error, %"
)


@dataclass(frozen=True)
class Prior:
    """Over the inputs of the `mean` check at which the cell settles."""

    largest_error_mV: float
    largest_precision_error_percent: float
    unpredicted_inputs: int  # the cell settles, and this prior says that it cannot
    mean_mV: FloatArray  # predicted, by excitation and inhibition
    conductance_nS: FloatArray
    potential_mV: FloatArray
    current_pA: FloatArray  # I(u) there; −λ log p(u) is its integral


@dataclass(frozen=True)
class UnderChannels:
    predicted: FloatArray
    active: FloatArray
    lowest_mV: float  # the range of potentials in which the verdict stands
    highest_mV: float
    # The control: the largest error of the linear neuron that fits these very responses best.
    current_based_error: float
    # At the input with the largest error: how far a site's potential lies from the soma's, on the frozen cell.
    site_from_soma_mV: float
    # The largest error with NMDA equal to the excitation, which no prior knows of. It is solved, and not simulated.
    error_with_nmda: float
    # Only where the model's rates have kinks: the largest error with those smoothed, solved and not simulated.
    smoothed_error: Omittable[float] = None


def _errors(found: Posterior, predicted: Posterior) -> tuple[float, float, int]:
    return (
        worst(found.mean_mV - predicted.mean_mV),
        100 * worst(found.conductance_nS / predicted.conductance_nS - 1),
        int((predicted.spiked & ~found.spiked).sum()),
    )


def priors(context: Context) -> dict[str, Prior]:
    study = context.pooled
    channels = context.pooled.channel_prior()
    potential_mV = study.rest_mV + SHAPE_MV
    found = {}
    for name, predicted in context.predictions.items():
        # The grid's first input is none at all.
        current_pA = predicted.conductance_nS[0, 0] * SHAPE_MV
        if name == "channels" and channels:
            current_pA = channels.current_pA(potential_mV)
        errors = _errors(context.steady["active"], predicted)
        found[name] = Prior(*errors, predicted.mean_mV, predicted.conductance_nS, potential_mV, current_pA)
    return found


def _linear_error_mV(context: Context, mean_mV: FloatArray) -> float:
    quiet = np.isfinite(mean_mV)
    strengths = np.meshgrid(context.excitation, context.inhibition, indexing="ij")
    design = np.stack([*strengths, np.ones(quiet.shape)], -1)[quiet]
    return worst(design @ np.linalg.lstsq(design, mean_mV[quiet])[0] - mean_mV[quiet])


def _site_from_soma_mV(context: Context, errors: FloatArray) -> float:
    circuit = context.pooled.circuit
    potentials_mV = circuit.potentials_mV(context.grid.flat()[np.nan_to_num(np.abs(errors)).argmax()])
    return worst(potentials_mV[circuit.contacts.node] - potentials_mV[0])


def _smoothed_errors(context: Context) -> tuple[float | None, float | None]:
    """Of the potential and the precision, over the inputs at which the cell settles."""
    smooth = context.without_kinks
    if smooth is None:
        return None, None
    settles = np.where(context.steady["active"].spiked, np.nan, 1.0)
    found = Posterior(settles * smooth.mean_mV, settles * smooth.conductance_nS)
    return _errors(found, context.predictions["channels"])[:2]


def _errors_with_nmda(context: Context) -> tuple[float, float]:
    """Of the potential and the precision. NaN if no input with excitation is sure to stay below threshold."""
    found = context.with_nmda
    if found.spiked[1:].all():
        return np.nan, np.nan
    return _errors(found, context.predictions["channels"])[:2]


def _measurements(context: Context, error: float, exact_within: float) -> tuple[list[Measurement], str]:
    """And the end of the sentence about them."""
    if context.is_linear("active"):
        return [Measurement("active", error, exact_within=exact_within)], ", by construction: it has none."
    if context.pooled.channel_prior() is None:
        return [Measurement("active", np.nan)], "; its settled currents could not be measured."
    if missed := _errors(context.steady["active"], context.predictions["channels"])[2]:
        ending = f", but it settles for {missed} of the inputs for which that prior predicts a spike."
        return [Measurement("active", error), Measurement("active", np.inf, "predicted to spike")], ending
    return [Measurement("active", error)], "."


def mean_channels(context: Context) -> Check[UnderChannels]:
    found = context.steady["active"]
    predicted = context.predictions["channels"]
    error_mV = _errors(found, predicted)[0]
    measurements, ending = _measurements(context, error_mV, 0.02)
    low = np.nanmin(found.mean_mV)
    high = np.nanmax(found.mean_mV)
    apart_mV = _site_from_soma_mV(context, found.mean_mV - predicted.mean_mV)
    linear_mV = _linear_error_mV(context, found.mean_mV)
    with_nmda = _errors_with_nmda(context)[0]
    smoothed = _smoothed_errors(context)[0]
    return judge(
        *MEAN_CHANNELS,
        context.tolerances.mean_mV,
        measurements,
        f"With its channels as the prior, the soma settles within {error_mV:.2f} mV of the prediction{ending}",
        UnderChannels(predicted.mean_mV, found.mean_mV, low, high, linear_mV, apart_mV, with_nmda, smoothed),
        "extension",
    )


def precision_channels(context: Context) -> Check[UnderChannels]:
    found = context.steady["active"]
    predicted = context.predictions["channels"]
    error_percent = _errors(found, predicted)[1]
    measurements, ending = _measurements(context, error_percent, 0.5)
    low = np.nanmin(found.mean_mV)
    high = np.nanmax(found.mean_mV)
    # A current-based neuron has one conductance; the best lies midway.
    least = np.nanmin(found.conductance_nS)
    most = np.nanmax(found.conductance_nS)
    linear_percent = 100 * (most - least) / (most + least)
    apart_mV = _site_from_soma_mV(context, found.conductance_nS / predicted.conductance_nS - 1)
    beside = _errors_with_nmda(context)[1], _smoothed_errors(context)[1]
    return judge(
        *PRECISION_CHANNELS,
        context.tolerances.precision_percent,
        measurements,
        f"With its channels as the prior, its conductance is within {error_percent:.1f} % of the prediction{ending}",
        UnderChannels(predicted.conductance_nS, found.conductance_nS, low, high, linear_percent, apart_mV, *beside),
        "extension",
    )
