"""The paper's two assumptions about the reduced parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive
from validation.checks.check import Check, Measurement, judge
from validation.study.options import Tolerances

LOCAL_CONDUCTANCE_NS = np.geomspace(0.1, 1e4, 41)


@dataclass(frozen=True)
class Fits:
    circuit: Circuit  # the plain fit
    sweep: Mapping[float, Circuit]  # the same by distance
    tolerances: Tolerances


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


def capacitance(fits: Fits) -> Check[Capacitance]:
    ratios = _capacitance_ratios(fits.circuit)
    by_distance = {distance: _capacitance_ratios(circuit) for distance, circuit in fits.sweep.items()}
    return judge(
        "capacitance",
        "All dendritic capacitance together is small",
        "Σ Cᵢ / C",
        fits.tolerances.capacitance_ratio,
        [Measurement("reduced", float(ratios.sum()))],
        f"Together the dendrites have {ratios.sum():.0%} of the soma's capacitance, all of which the theory drops. "
        "The paper claims only that each is small.",
        Capacitance(ratios, ratios.sum(), [CapacitanceAt(at, each, each.sum()) for at, each in by_distance.items()]),
        "stricter",
    )


def capacitance_each(fits: Fits) -> Check[Ratios]:
    ratios = _capacitance_ratios(fits.circuit)
    return judge(
        "capacitance_each",
        "Each dendrite's capacitance is small",
        "largest Cᵢ / C",
        fits.tolerances.capacitance_ratio,
        [Measurement("reduced", float(ratios.max()))],
        f"The largest dendritic compartment has {ratios.max():.1%} of the soma's capacitance.",
        Ratios(ratios),
    )


def _shown_nS(circuit: Circuit, at_sites_nS: float) -> FloatArray:
    own_nS = circuit.leak_nS.copy()
    own_nS[circuit.contacts.node] = at_sites_nS
    return circuit.passed_on(own_nS)


def _prior_nS(circuit: Circuit) -> float:
    """g0: the soma's leak, with what it sees of the forks on the way to the sites."""
    return float(_shown_nS(circuit, 0.0)[0])


def _coupling_ratios(circuit: Circuit) -> FloatArray:
    """g^sd/g0 of each branch that leaves the soma. For one that forks, g^sd is what its sites add when saturated."""
    return (_shown_nS(circuit, np.inf) - _shown_nS(circuit, 0.0))[circuit.parent == 0] / _prior_nS(circuit)


def _branches_needed(ratios: FloatArray) -> int | None:
    """The fewest branches that, saturated, outweigh the soma's leak; None if all together do not."""
    enough = np.flatnonzero(np.cumsum(np.sort(ratios)[::-1]) > 1)
    return int(enough[0]) + 1 if len(enough) else None


def overrule(fits: Fits) -> Check[Overrule]:
    circuit = fits.circuit
    tolerance = fits.tolerances.overrule_branches
    ratios = _coupling_ratios(circuit)
    needed = _branches_needed(ratios)
    alone = Drive(
        LOCAL_CONDUCTANCE_NS[:, None] * np.eye(circuit.sites)[:, None], np.zeros((circuit.sites, 41, circuit.sites))
    )
    seen_nS = circuit.posterior(alone).conductance_nS - circuit.input_conductance_nS
    sweep = {distance: _coupling_ratios(each) for distance, each in fits.sweep.items()}
    single = [distance for distance, each in sweep.items() if each.max() > 1]
    if needed is None:
        meaning = f"All {len(ratios)} branches together reach only {ratios.sum():.2f} of the prior's weight"
    else:
        meaning = f"It takes {needed} of {len(ratios)} branches, however strongly driven, to outweigh the prior"
    if len(ratios) == 1:
        meaning = f"Its one branch with sites reaches {ratios[0]:.2f} of the prior's weight"
    if sweep:
        meaning += f"; one alone can {f'up to {max(single):g} µm' if single else 'at no distance of the sweep'}"
    return judge(
        "overrule",
        "Dendrites can overrule the prior",
        "branches needed",
        tolerance,
        [Measurement("reduced", np.inf if needed is None else needed)],
        f"{meaning}.",
        Overrule(
            ratios,
            needed,
            [OverruleAt(distance, each, _branches_needed(each)) for distance, each in sweep.items()],
            Saturation(LOCAL_CONDUCTANCE_NS, seen_nS, _prior_nS(circuit)),
        ),
    )
