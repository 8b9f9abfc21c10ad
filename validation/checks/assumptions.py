"""The paper's two assumptions about the reduced parameters."""

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.level import Drive
from validation.checks.check import Check, Context, Measurement

LOCAL_CONDUCTANCE_NS = np.geomspace(0.1, 1e4, 41)


def _capacitance_ratios(circuit: Circuit) -> FloatArray:
    return circuit.capacitance_pF[1:] / circuit.capacitance_pF[0]


def capacitance(context: Context) -> Check:
    ratios = _capacitance_ratios(context.study.circuit)
    by_distance = {distance: _capacitance_ratios(circuit) for distance, circuit in context.sweep.items()}
    return Check(
        "capacitance",
        "Dendritic capacitance is small",
        "Σ Cᵢ / C",
        context.tolerances.capacitance_ratio,
        [Measurement("reduced", float(ratios.sum()))],
        f"Each dendrite has at most {ratios.max():.1%} of the soma's capacitance, and together they have "
        f"{ratios.sum():.0%}, all of which the theory drops.",
        {
            "ratios": ratios,
            "sum": ratios.sum(),
            "by_distance": [
                {"distance_um": distance, "ratios": each, "sum": each.sum()} for distance, each in by_distance.items()
            ],
        },
    )


def _coupling_ratios(circuit: Circuit) -> FloatArray:
    """g^sd/g0 of each branch that leaves the soma."""
    return circuit.coupling_nS[circuit.parent == 0] / circuit.leak_nS[0]


def _branches_needed(ratios: FloatArray) -> int | None:
    """The fewest branches that, saturated, outweigh the soma's leak; None if all together do not."""
    enough = np.flatnonzero(np.cumsum(np.sort(ratios)[::-1]) > 1)
    return int(enough[0]) + 1 if len(enough) else None


def overrule(context: Context) -> Check:
    circuit, tolerance = context.study.circuit, context.tolerances.overrule_branches
    ratios = _coupling_ratios(circuit)
    needed = _branches_needed(ratios)
    alone = Drive(
        LOCAL_CONDUCTANCE_NS[:, None] * np.eye(circuit.sites)[:, None], np.zeros((circuit.sites, 41, circuit.sites))
    )
    sweep = {distance: _coupling_ratios(each) for distance, each in context.sweep.items()}
    single = [distance for distance, each in sweep.items() if each.max() > 1]
    if needed is None:
        meaning = f"All {len(ratios)} branches together reach only {ratios.sum():.2f} of the prior's weight"
    else:
        meaning = f"It takes {needed} of {len(ratios)} branches, however strongly driven, to outweigh the prior"
    meaning += (
        f"; one alone can up to {max(single):g} µm." if single else "; one alone can at no distance of the sweep."
    )
    return Check(
        "overrule",
        "Dendrites can overrule the prior",
        "branches needed",
        tolerance,
        [Measurement("reduced", np.inf if needed is None else needed)],
        meaning,
        {
            "ratios": ratios,
            "branches_needed": needed,
            "by_distance": [
                {"distance_um": distance, "ratios": each, "branches_needed": _branches_needed(each)}
                for distance, each in sweep.items()
            ],
            "saturation": {
                "local_nS": LOCAL_CONDUCTANCE_NS,
                "effective_nS": circuit.posterior(alone).conductance_nS - circuit.input_conductance_nS,
                "soma_leak_nS": circuit.leak_nS[0],
            },
        },
    )
