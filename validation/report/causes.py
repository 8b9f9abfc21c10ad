"""Why an answer is not yes, from the numbers that tell the possible causes apart."""

import numpy as np

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.load import Saturation
from reduced_model.tasks.shared.calibration import SLOPE_TOLERANCE
from reduced_model.tasks.shared.constraints import Constraints
from validation.checks.check import Check
from validation.checks.priors import UnderChannels

_NEARER = "Nearer sites (--distance) or whole subtrees (--layout subtrees) saturate less."


def of_pooling(check: Check[UnderChannels], tolerance: str, unpredicted_inputs: int) -> str:
    """The channel prior has all that the soma's potential does to the channels, but for kinks in their rates."""
    values = check.values
    if not unpredicted_inputs and values.smoothed_error is not None and values.smoothed_error <= check.tolerance:
        unit = check.measure.rpartition(" ")[2]
        return (
            "The cause is not the dendrites but kinks in the model's rates, as from a TABLE, which the prior smooths "
            f"over. Solved without them, the cell is off by {values.smoothed_error:.2g} {unit}."
        )
    cause = (
        "The cause is voltage-gated current in the dendrites, which that prior includes only as far as the "
        "soma's potential drives it. "
        "Synapses shunt that current"
    )
    if values.site_from_soma_mV >= 1:
        cause += f", and at the worst input hold their sites up to {values.site_from_soma_mV:.0f} mV away from the soma"
    return f"{cause}. --distance moves the sites, and --tolerance {tolerance}=… sets the limit."


def at_threshold(highest_above_rest_mV: float) -> str:
    """For a cell whose only departure is that it settles where the prior has it spike."""
    return (
        "The only cause is where the two put the spike threshold: under synaptic input the cell settles up to "
        f"{highest_above_rest_mV:.1f} mV above rest. Wherever both settle, they agree within the tolerances."
    )


def _saturating(saturation: Saturation) -> str:
    words = "The cause is saturation: the stronger a synapse, the less of its conductance reaches the soma."
    if saturation.most_over_rest < saturation.ideal_over_rest:
        words += (
            f" These sites can raise the soma's conductance at most {saturation.most_over_rest:.2g}-fold, and the "
            f"ideal precision rises {saturation.ideal_over_rest:.0f}-fold."
        )
    return words


def _constrained(constraints: Constraints) -> str:
    """Saturation has a part too, which only a run without the constraints can tell."""
    flags = {"--max-load": constraints.max_load, "--inhibition": constraints.inhibition != "tuned"}
    named = " and ".join(flag for flag, is_set in flags.items() if is_set) or "--objective"
    return f"The weights are constrained by {named}. A run without that shows how much of this is the cell's own."


def of_benefit(limits: list[str], saturation: Saturation, frozen: Estimate | None, constraints: Constraints) -> str:
    """`frozen` is the efficiency with the channels frozen, if that beats the controls with its wiring."""
    if limits:
        return " ".join(limits)
    if frozen:
        return f"The cause is its channels: with them frozen at rest, it reaches {frozen.value:.2f}."
    if constraints.bind_weights:
        return _constrained(constraints)
    return f"{_saturating(saturation)} {_NEARER}"


def of_certainty(
    slope: Estimate, coverage: Estimate, saturation: Saturation, frozen: Estimate | None, constraints: Constraints
) -> str:
    """`frozen` is the slope with the channels frozen, for a cell that has any."""
    if not np.isfinite(slope.value):
        return ""
    if abs(slope.value - 1) <= SLOPE_TOLERANCE:
        return f"The slope is right, but its 95 % intervals cover {100 * coverage.value:.1f} % of the targets."
    if frozen and abs(frozen.value - 1) <= SLOPE_TOLERANCE:
        return f"The cause is its channels: with them frozen at rest, the slope is {frozen.value:.2f}."
    if constraints != Constraints():
        return _constrained(constraints)
    if slope.value > 1:
        return "Its conductance changes more from trial to trial than the ideal precision does."
    cause = _saturating(saturation)
    if frozen and frozen.value - slope.value > SLOPE_TOLERANCE / 2:
        cause += f" Its channels add to that: with them frozen, the slope is {frozen.value:.2f}."
    return f"{cause} {_NEARER} The task's range of reliabilities (--cue-gains) sets how large a rise is needed."
