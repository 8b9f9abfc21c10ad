"""Why an answer is not yes, from the numbers that tell the possible causes apart, and what to try next."""

import numpy as np

from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.load import Saturation
from reduced_model.tasks.shared.calibration import SLOPE_TOLERANCE
from reduced_model.tasks.shared.constraints import Constraints
from validation.checks.check import Check
from validation.checks.priors import UnderChannels
from validation.report.answers.asking import Cause, Setup

_NEARER = 0.4  # times the run's distance
_BLOCK = "Block one kind of channel at a time (--block) to find the one that matters."


def of_pooling(check: Check[UnderChannels], tolerance: str, unpredicted_inputs: int) -> Cause:
    """The channel prior has all that the soma's potential does to the channels, but for kinks in their rates."""
    values = check.values
    if not unpredicted_inputs and values.smoothed_error is not None and values.smoothed_error <= check.tolerance:
        unit = check.measure.rpartition(" ")[2]
        return Cause(
            "The cause is not the dendrites but kinks in the model's rates, as from a TABLE, which the prior smooths "
            f"over. Solved without them, the cell is off by {values.smoothed_error:.2g} {unit}.",
            "the model's rates have kinks, which the theory smooths over",
        )
    words = (
        "The cause is voltage-gated current in the dendrites, which the channel prior includes only as far as the "
        "soma's potential drives it. Synapses shunt that current"
    )
    if values.site_from_soma_mV >= 1:
        words += f", and at the worst input hold their sites up to {values.site_from_soma_mV:.0f} mV away from the soma"
    return Cause(
        f"{words}. The limit is our choice, and --tolerance {tolerance}=… sets it.",
        "its dendrites have voltage-gated currents that the theory leaves out",
        _BLOCK,
    )


def at_threshold(highest_above_rest_mV: float) -> Cause:
    """For a cell whose only departure is that it settles where the prior has it spike."""
    return Cause(
        "The only cause is where the two put the spike threshold: under synaptic input the cell settles up to "
        f"{highest_above_rest_mV:.1f} mV above rest. Wherever both settle, they agree within the tolerances.",
        "the theory puts its spike threshold too low",
    )


def to_saturate_less(setup: Setup) -> str:
    if setup.layout == "subtrees":
        return "Move the synapses nearer to the soma (--layout branches --distance 20), where they saturate less."
    if setup.distance_um is None:
        return "Choose sites nearer to the soma, where synapses saturate less."
    nearer = f"(--distance {float(f'{_NEARER * setup.distance_um:.1g}'):g})"
    if setup.is_quick:
        return f"Move the synapses nearer to the soma {nearer}, where they saturate less."
    return f"Run it again with synapses over whole subtrees (--layout subtrees), or nearer to the soma {nearer}."


def _saturating(saturation: Saturation, setup: Setup, more: str = "") -> Cause:
    words = "The cause is saturation: the stronger a synapse, the less of its conductance reaches the soma."
    if saturation.most_over_rest < saturation.ideal_over_rest:
        words += (
            f" These sites can raise the soma's conductance at most {saturation.most_over_rest:.2g}-fold, and the "
            f"ideal precision rises {saturation.ideal_over_rest:.0f}-fold."
        )
    reason = "its dendrites saturate, so the soma sees little of a strong input's conductance"
    return Cause(words + more, reason, to_saturate_less(setup))


def _constrained(constraints: Constraints) -> Cause:
    """Saturation has a part too, which only a run without the constraints can tell."""
    flags = {"--max-load": constraints.max_load, "--inhibition": constraints.inhibition != "tuned"}
    named = " and ".join(flag for flag, is_set in flags.items() if is_set) or "--objective"
    return Cause(
        f"The weights are constrained by {named}.",
        "this run puts limits on the synapses",
        f"Run it without {named}, to see how much of this is the cell's own.",
    )


def _channels(when_frozen: str) -> Cause:
    return Cause(
        f"The cause is its channels: with them frozen at rest, {when_frozen}.",
        "its voltage-gated channels distort the answer",
        _BLOCK,
    )


def of_benefit(limits: list[str], saturation: Saturation, frozen: Estimate | None, setup: Setup) -> Cause:
    """`frozen` is the efficiency with the channels frozen, if that beats the controls with its wiring."""
    if limits:
        return Cause(" ".join(limits), "a reversal potential or its spike threshold keeps the soma from some targets")
    if frozen:
        return _channels(f"it reaches {frozen.value:.2f}")
    if setup.constraints.bind_weights:
        return _constrained(setup.constraints)
    return _saturating(saturation, setup)


def of_certainty(
    slope: Estimate, coverage: Estimate, saturation: Saturation, frozen: Estimate | None, setup: Setup
) -> Cause:
    """`frozen` is the slope with the channels frozen, for a cell that has any."""
    if not np.isfinite(slope.value):
        return Cause()
    if abs(slope.value - 1) <= SLOPE_TOLERANCE:
        return Cause(
            f"The slope is right, but its 95 % intervals cover {100 * coverage.value:.1f} % of the targets.",
            "the errors that it makes are not those that its conductance stands for",
        )
    if frozen and abs(frozen.value - 1) <= SLOPE_TOLERANCE:
        return _channels(f"the slope is {frozen.value:.2f}")
    if setup.constraints != Constraints():
        return _constrained(setup.constraints)
    if slope.value > 1:
        reason = "its conductance changes more from trial to trial than the ideal precision does"
        return Cause(f"The cause is that {reason}.", reason)
    if frozen and frozen.value - slope.value > SLOPE_TOLERANCE / 2:
        more = f" Its channels add to that: with them frozen, the slope is {frozen.value:.2f}."
        return _saturating(saturation, setup, more)
    return _saturating(saturation, setup)
