"""The paper's two assumptions about the reduced parameters."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.level import Drive
from validation.checks.check import Check, Context, Measurement, judge

LOCAL_CONDUCTANCE_NS = np.geomspace(0.1, 1e4, 41)


@dataclass(frozen=True)
class Ratios:
    ratios: FloatArray


@dataclass(frozen=True)
class CapacitanceAt:
    distance_um: float
    ratios: FloatArray
    sum: float


@dataclass(frozen=True)
class Capacitance:
    ratios: FloatArray  # Cᵢ / C
    sum: float
    by_distance: list[CapacitanceAt]


@dataclass(frozen=True)
class OverruleAt:
    distance_um: float
    ratios: FloatArray
    branches_needed: int | None


@dataclass(frozen=True)
class Saturation:
    local_nS: FloatArray
    effective_nS: FloatArray  # [site, local conductance]
    soma_leak_nS: float


@dataclass(frozen=True)
class Overrule:
    ratios: FloatArray  # g^sd / g0
    branches_needed: int | None
    by_distance: list[OverruleAt]
    saturation: Saturation


def _capacitance_ratios(circuit: Circuit) -> FloatArray:
    return circuit.capacitance_pF[1:] / circuit.capacitance_pF[0]


def capacitance(context: Context) -> Check[Capacitance]:
    ratios = _capacitance_ratios(context.study.circuit)
    by_distance = {distance: _capacitance_ratios(circuit) for distance, circuit in context.sweep.items()}
    return judge(
        "capacitance",
        "All dendritic capacitance together is small",
        "Σ Cᵢ / C",
        context.tolerances.capacitance_ratio,
        [Measurement("reduced", float(ratios.sum()))],
        f"Together the dendrites have {ratios.sum():.0%} of the soma's capacitance, all of which the theory drops. "
        "The paper claims only that each is small.",
        Capacitance(ratios, ratios.sum(), [CapacitanceAt(at, each, each.sum()) for at, each in by_distance.items()]),
        "stricter",
    )


def capacitance_each(context: Context) -> Check[Ratios]:
    ratios = _capacitance_ratios(context.study.circuit)
    return judge(
        "capacitance_each",
        "Each dendrite's capacitance is small",
        "largest Cᵢ / C",
        context.tolerances.capacitance_ratio,
        [Measurement("reduced", float(ratios.max()))],
        f"No dendrite has more than {ratios.max():.1%} of the soma's capacitance.",
        Ratios(ratios),
    )


def _coupling_ratios(circuit: Circuit) -> FloatArray:
    """g^sd/g0 of each branch that leaves the soma."""
    return circuit.coupling_nS[circuit.parent == 0] / circuit.leak_nS[0]


def _branches_needed(ratios: FloatArray) -> int | None:
    """The fewest branches that, saturated, outweigh the soma's leak; None if all together do not."""
    enough = np.flatnonzero(np.cumsum(np.sort(ratios)[::-1]) > 1)
    return int(enough[0]) + 1 if len(enough) else None


def overrule(context: Context) -> Check[Overrule]:
    circuit, tolerance = context.study.circuit, context.tolerances.overrule_branches
    ratios = _coupling_ratios(circuit)
    needed = _branches_needed(ratios)
    alone = Drive(
        LOCAL_CONDUCTANCE_NS[:, None] * np.eye(circuit.sites)[:, None], np.zeros((circuit.sites, 41, circuit.sites))
    )
    seen_nS = circuit.posterior(alone).conductance_nS - circuit.input_conductance_nS
    sweep = {distance: _coupling_ratios(each) for distance, each in context.sweep.items()}
    single = [distance for distance, each in sweep.items() if each.max() > 1]
    if needed is None:
        meaning = f"All {len(ratios)} branches together reach only {ratios.sum():.2f} of the prior's weight"
    else:
        meaning = f"It takes {needed} of {len(ratios)} branches, however strongly driven, to outweigh the prior"
    meaning += (
        f"; one alone can up to {max(single):g} µm." if single else "; one alone can at no distance of the sweep."
    )
    return judge(
        "overrule",
        "Dendrites can overrule the prior",
        "branches needed",
        tolerance,
        [Measurement("reduced", np.inf if needed is None else needed)],
        meaning,
        Overrule(
            ratios,
            needed,
            [OverruleAt(distance, each, _branches_needed(each)) for distance, each in sweep.items()],
            Saturation(LOCAL_CONDUCTANCE_NS, seen_nS, circuit.leak_nS[0]),
        ),
    )
