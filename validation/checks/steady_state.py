"""The settled soma against the posterior, over a grid of excitation and inhibition."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.drive import Posterior
from validation.checks.check import Check, Context, Heading, Measurement, judge, worst

_LINEAR = "The cell has no channels, so this is exact by construction and tests only the software."
MEAN = Heading("mean", "The soma settles at the posterior mean", "largest error, mV")
PRECISION = Heading("precision", "Input conductance is the posterior precision", "largest error, %")


@dataclass(frozen=True)
class OverGrid:
    """One quantity by excitation and inhibition."""

    excitation_over_rest: FloatArray
    inhibition_over_rest: FloatArray
    posterior: FloatArray
    levels: dict[str, FloatArray]
    spiking_inputs: int


def _over_grid(context: Context, quantity: Callable[[Posterior], FloatArray]) -> OverGrid:
    return OverGrid(
        context.excitation,
        context.inhibition,
        quantity(context.pooled.circuit.posterior(context.grid)),
        {level: quantity(found) for level, found in context.steady.items()},
        int(context.steady["active"].spiked.sum()),
    )


def _meaning(context: Context, with_channels: str) -> str:
    if context.is_linear("active"):
        return _LINEAR
    spiked = context.steady["active"].spiked
    left_out = f". Of the {spiked.size} inputs, {spiked.sum()} make it spike and are left out" if spiked.any() else ""
    return f"With its channels free {with_channels}{left_out}."


def mean(context: Context) -> Check[OverGrid]:
    values = _over_grid(context, lambda found: found.mean_mV)
    errors = {level: found - values.posterior for level, found in values.levels.items()}
    low = np.nanmin(errors["active"])
    high = np.nanmax(errors["active"])
    return judge(
        *MEAN,
        context.tolerances.mean_mV,
        [
            Measurement(level, worst(each), exact_within=0.02 if context.is_linear(level) else None)
            for level, each in errors.items()
        ],
        _meaning(
            context, f"the soma settles between {low:+.2f} and {high:+.2f} mV from the mean under the frozen prior"
        ),
        values,
    )


def precision(context: Context) -> Check[OverGrid]:
    values = _over_grid(context, lambda found: found.conductance_nS)
    ratios = {level: found / values.posterior for level, found in values.levels.items()}
    low = np.nanmin(ratios["active"])
    high = np.nanmax(ratios["active"])
    return judge(
        *PRECISION,
        context.tolerances.precision_percent,
        [
            Measurement(level, 100 * worst(each - 1), exact_within=0.5 if context.is_linear(level) else None)
            for level, each in ratios.items()
        ],
        _meaning(
            context,
            f"the cell's input conductance is {low:.2f} to {high:.2f} times the precision under the frozen prior",
        ),
        values,
    )
