"""The settled soma against the posterior, over a grid of excitation and inhibition."""

from typing import Any

import numpy as np

from validation.checks.check import EXCITATION, INHIBITION, Check, Context, Measurement, worst

_LINEAR = "The cell has no channels, so this is exact by construction and tests only the software."


def _grid_values(context: Context, field: str) -> dict[str, Any]:
    return {
        "excitation_over_rest": EXCITATION,
        "inhibition_over_rest": INHIBITION,
        "posterior": getattr(context.study.circuit.posterior(context.grid), field),
        "levels": {level: getattr(found, field) for level, found in context.steady.items()},
        "spiking_inputs": context.steady["active"].spiked.sum(),
    }


def _spiking(context: Context) -> str:
    spiked = context.steady["active"].spiked
    return f"; {spiked.sum()} of {spiked.size} inputs make it spike and are left out." if spiked.any() else "."


def mean(context: Context) -> Check:
    values = _grid_values(context, "mean_mV")
    errors = {level: found - values["posterior"] for level, found in values["levels"].items()}
    active = errors["active"]
    return Check(
        "mean",
        "The soma settles at the posterior mean",
        "largest error, mV",
        context.tolerances.mean_mV,
        [
            Measurement(level, worst(each), exact_within=0.02 if context.is_linear(level) else None)
            for level, each in errors.items()
        ],
        _LINEAR
        if context.is_linear("active")
        else (
            f"With its channels free the soma settles between {np.nanmin(active):+.2f} and "
            f"{np.nanmax(active):+.2f} mV "
            f"from the posterior mean{_spiking(context)}"
        ),
        values,
    )


def precision(context: Context) -> Check:
    values = _grid_values(context, "conductance_nS")
    ratios = {level: found / values["posterior"] for level, found in values["levels"].items()}
    active = ratios["active"]
    return Check(
        "precision",
        "Input conductance is the posterior precision",
        "largest error, %",
        context.tolerances.precision_percent,
        [
            Measurement(level, 100 * worst(each - 1), exact_within=0.5 if context.is_linear(level) else None)
            for level, each in ratios.items()
        ],
        _LINEAR
        if context.is_linear("active")
        else (
            f"With its channels free the cell's input conductance is {np.nanmin(active):.2f} to "
            f"{np.nanmax(active):.2f} "
            f"times the posterior precision{_spiking(context)}"
        ),
        values,
    )
