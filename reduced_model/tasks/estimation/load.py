"""What an estimate costs in conductance, and how much of it a cell can show its soma."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.circuit import Circuit
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks.shared.result import TaskReport

# The soma's conductance follows a precision while it is within this factor of it.
FOLLOWING = 1.25
TOLERANCES = (1.1, FOLLOWING, 1.5)
_PERCENTILES = {"95": "one trial in twenty", "99": "one trial in a hundred"}
_SAMPLED_TRIALS = 4000
_SATURATING_NS = 1e9
_LOADS = np.geomspace(1e-2, 1e6, 321)
_SCALES = np.geomspace(0.5, 1e3, 265)


@dataclass(frozen=True)
class Load:
    """The mean synaptic conductance, as multiples of the frozen cell's resting conductance."""

    at_synapses: float
    at_soma: float  # what it adds to the frozen cell's input conductance
    _percentiles: dict[str, "Load"] = field(default_factory=dict)

    @classmethod
    def of(cls, circuit: Circuit, weights: FloatArray, mean_rates: FloatArray, rates: FloatArray) -> Self:
        """The mean at the synapses is exact. All else is measured on the first of these trials."""
        rest_nS = circuit.input_conductance_nS
        at_synapses = float((weights @ mean_rates).sum()) / rest_nS
        drive = drive_from(weights, rates[:_SAMPLED_TRIALS])[:, 0]
        added = circuit.posterior(drive).conductance_nS / rest_nS - 1
        synaptic = (drive.excitatory_nS + drive.inhibitory_nS).sum(1) / rest_nS
        at_soma = at_synapses * float(added.sum() / synaptic.sum()) if synaptic.any() else np.nan
        upper = {name: Load(*np.percentile([synaptic, added], int(name), axis=1).tolist()) for name in _PERCENTILES}
        return cls(at_synapses, at_soma, upper)

    @property
    def percentiles(self) -> dict[str, "Load"]:
        """The 95th and the 99th, over trials. A cap is on the mean alone."""
        return self._percentiles

    def tabulate(self, report: TaskReport, level: str) -> None:
        report.row("Load at the synapses, over the resting conductance", level, self.at_synapses)
        report.row("Load as seen from the soma", level, self.at_soma)
        for name, upper in self.percentiles.items():
            report.row(f"Load at the synapses that {_PERCENTILES[name]} exceeds", level, upper.at_synapses)
            report.row(f"Load at the soma that {_PERCENTILES[name]} exceeds", level, upper.at_soma)

    def words(self) -> str:
        return f"a load of {multiple(self.at_synapses)} at the synapses and {multiple(self.at_soma)} at the soma"


def multiple(value: float) -> str:
    if not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def inhibitory_share(weights: FloatArray, mean_rates: FloatArray) -> float:
    excitatory, inhibitory = (weights[0] @ mean_rates).sum(1)
    return float(inhibitory / (excitatory + inhibitory))


@dataclass(frozen=True)
class Saturation:
    """Conductances at the soma, over the resting one. All but the ideal one are the cell's, in any task."""

    most_over_rest: float  # however strong the synapses are
    ideal_over_rest: float  # which the ideal observer's precision exceeds in one trial of twenty
    followed_over_rest: float  # up to which it can follow that precision
    followed_by_tolerance: dict[str, float]  # the same, by the factor within which it has to stay

    @classmethod
    def of(cls, circuit: Circuit, sites: list[int], ideal_over_prior: FloatArray) -> Self:
        """`sites` are those of the cues."""
        saturated = circuit.posterior(circuit.towards(circuit.rest_mV[0], np.full(circuit.sites, _SATURATING_NS)))
        followed = {f"{each:g}": followed_range(circuit, sites, each) for each in TOLERANCES}
        return cls(
            most_over_rest=float(saturated.conductance_nS) / circuit.input_conductance_nS,
            ideal_over_rest=float(np.percentile(ideal_over_prior, 95)),
            followed_over_rest=followed[f"{FOLLOWING:g}"],
            followed_by_tolerance=followed,
        )

    @property
    def falls_short(self) -> bool:
        return self.followed_over_rest < self.ideal_over_rest

    def words(self) -> str:
        strict, _, lenient = (multiple(each) for each in self.followed_by_tolerance.values())
        return (
            f"Whatever the task, the frozen cell's conductance can follow a precision, to within a factor of "
            f"{FOLLOWING:g}, up to {multiple(self.followed_over_rest)} times the prior's. That factor is our choice: "
            f"{TOLERANCES[0]:g} gives {strict} times. A factor of {TOLERANCES[-1]:g} gives {lenient} times. One trial "
            f"in twenty of this task has more than {multiple(self.ideal_over_rest)} times."
        )


def followed_range(circuit: Circuit, sites: list[int], within: float = FOLLOWING) -> float:
    """The largest rise in precision that the soma's conductance follows all the way from rest, `within` a factor.

    Evidence that raises the precision from 1 to x opens c · (x − 1) resting conductances, shared evenly by the sites.
    The scale c is the one that follows farthest.
    """
    rest_nS = circuit.input_conductance_nS
    shares = np.isin(np.arange(circuit.sites), sites) / len(sites)
    drive = circuit.towards(circuit.rest_mV[0], rest_nS * _LOADS[:, None] * shares)
    soma = circuit.posterior(drive).conductance_nS / rest_nS
    wanted = 1 + _LOADS / _SCALES[:, None]
    is_near = np.abs(np.log(soma / wanted)) <= np.log(within)
    return float(wanted[np.logical_and.accumulate(is_near, axis=1)].max(initial=1))
