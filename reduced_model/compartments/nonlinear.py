"""Steady states of a tree whose membrane is given as current-voltage curves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from dendrobayes_support import stopping
from dendrobayes_support.arrays import BoolArray, FloatArray
from reduced_model.compartments import kernels, steady_states
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive, Sensitivity
from reduced_model.compartments.scales import FINE_STEPS

# Folding a branch interpolates once per segment; at this spacing the errors sum to under 1e-3 mV.
SPACING_MV = 0.05
_CURVES_AT_ONCE = 64
_TRIALS_AT_ONCE = 4096  # Ctrl-C has to wait for a compiled loop.
_WORTH_FOLDING_TRIALS = 1000


@dataclass(frozen=True)
class Detail:
    """What the currents do between their tabulated voltages, beside a straight line, from `first_mV` on."""

    first_mV: float
    of_compartment: Callable[[int], FloatArray]  # in pA, at `FINE_STEPS` points a millivolt


@dataclass(frozen=True)
class NonlinearTree:
    """The paths from the soma to the synapses, with every other branch folded into their curves.

    At steady state a branch without synapses draws a current that depends only on the potential at
    its root. Folding is therefore exact, and a trial costs tens of compartments, not hundreds.
    """

    skeleton: Circuit
    grid_mV: FloatArray
    curves_pA: FloatArray
    start_mV: FloatArray
    spacing_mV: float
    _with_fewer_sites: dict[bytes, "NonlinearTree"] = field(default_factory=dict, init=False)

    @classmethod
    def build(
        cls, circuit: Circuit, voltage_mV: FloatArray, outward_pA: FloatArray, detail: Detail | None = None
    ) -> "NonlinearTree":
        """`outward_pA` [compartment, voltage] replaces the leak. NaN marks what is unknown."""
        from scipy.interpolate import CubicSpline  # A reduction should not wait for this import.

        spacing_mV = 1 / FINE_STEPS if detail else SPACING_MV
        grid = np.arange(voltage_mV[0], voltage_mV[-1], spacing_mV)
        # A spline is linear in its data, so one matrix refines every curve.
        refine = CubicSpline(voltage_mV, np.eye(len(voltage_mV)))(grid)
        with_membrane = np.count_nonzero(outward_pA, axis=1) > 0
        refined = _refined(outward_pA[with_membrane][::-1], voltage_mV, grid, refine)

        def own_pA(node: int) -> FloatArray:
            own = next(refined) if with_membrane[node] else np.zeros(len(grid))
            if detail and with_membrane[node]:
                beside_pA = detail.of_compartment(node)
                measured = round((detail.first_mV - grid[0]) * FINE_STEPS) + np.arange(len(beside_pA))
                own[measured] = np.interp(grid[measured], voltage_mV, outward_pA[node]) + beside_pA
            return own

        return cls._folded(circuit, circuit.rest_mV, own_pA, grid, spacing_mV)

    @classmethod
    def _folded(
        cls,
        circuit: Circuit,
        rest_mV: FloatArray,
        own_pA: Callable[[int], FloatArray],
        grid: FloatArray,
        spacing: float,
    ) -> "NonlinearTree":
        """`own_pA` is asked for each compartment's curve, from the last to the first."""
        keep = circuit.on_input_paths()
        folded: dict[int, FloatArray] = {}
        curves = []
        for node in range(len(circuit) - 1, -1, -1):
            curve = own_pA(node) + folded.pop(node, 0.0)
            if keep[node]:
                curves.append(curve)
            else:
                parent = int(circuit.parent[node])
                seen = _through_resistor(curve, grid, circuit.coupling_nS[node], rest_mV[node])
                folded[parent] = folded.get(parent, 0.0) + seen
        skeleton = replace(circuit, leak_nS=np.zeros(len(circuit))).subset(keep)
        curves_pA = np.array(curves[::-1])
        needed = curves_pA.any(1) | (np.bincount(skeleton.parent[1:], minlength=len(skeleton)) > 1)
        needed[[0, *skeleton.contacts.node]] = True
        return cls(_bridged(skeleton, needed), grid, curves_pA[needed], rest_mV[keep][needed], spacing)

    def _for(self, drive: Drive) -> "NonlinearTree":
        """For many trials, with the branches folded whose sites none of them uses."""
        if drive.shape[0] < _WORTH_FOLDING_TRIALS:
            return self
        is_used = np.asarray(drive.excitatory_nS.any(0) | drive.inhibitory_nS.any(0))
        contacts = self.skeleton.contacts
        if (kept := is_used[contacts.site] | (contacts.node == 0)).all():
            return self
        if (key := kept.tobytes()) not in self._with_fewer_sites:
            skeleton = replace(self.skeleton, contacts=contacts.chosen(kept))
            self._with_fewer_sites[key] = self._folded(
                skeleton, self.start_mV, self.curves_pA.__getitem__, self.grid_mV, self.spacing_mV
            )
        return self._with_fewer_sites[key]

    def solve(self, drive: Drive) -> FloatArray:
        """Somatic potential and slope conductance [2, trial]; NaN where no stable solution was found."""
        own = self._for(drive)
        return own._newton(own.skeleton.tree, drive)[0]

    def sensitivity(self, drive: Drive) -> Sensitivity:
        """The slopes at a site that no trial uses may be given as 0."""
        own = self._for(drive)
        return Sensitivity.of(*own._newton(own.skeleton.tree, drive, with_slopes=True))

    def solve_with_probe(self, drive: Drive, probe_pA: float) -> FloatArray:
        """The same, with the conductance from a small outward current at the soma. At a kink there is no one slope."""
        own = self._for(drive)
        tree = own.skeleton.tree
        mean_mV = own._newton(tree, drive)[0][0]
        probed = tree._replace(leak_pA=tree.leak_pA - probe_pA * (np.arange(len(tree.parent)) == 0))
        conductance_nS = probe_pA / (mean_mV - own._newton(probed, drive)[0][0])
        return np.where(conductance_nS > 0, [mean_mV, conductance_nS], np.nan)

    def _newton(self, tree: kernels.Tree, drive: Drive, with_slopes: bool = False) -> tuple[FloatArray, FloatArray]:
        membrane = self.curves_pA, self.grid_mV[0], self.spacing_mV, self.start_mV
        parts = []
        for first in range(0, drive.shape[0] or 1, _TRIALS_AT_ONCE):
            stopping.check()
            some = drive[first : first + _TRIALS_AT_ONCE]
            parts.append(steady_states.newton(tree, *membrane, *some.arrays(), with_slopes))
        found, slopes = zip(*parts, strict=True)
        return np.hstack(found), np.concatenate(slopes)


def _bridged(skeleton: Circuit, needed: BoolArray) -> Circuit:
    """Half of a cable's nodes have no membrane, and only join two resistors in series."""
    parent = skeleton.parent.copy()
    resistance = 1 / skeleton.coupling_nS
    for node in range(1, len(skeleton)):
        if not needed[between := parent[node]]:
            parent[node] = parent[between]
            resistance[node] = resistance[node] + resistance[between]
    with np.errstate(divide="ignore"):
        return replace(skeleton, parent=parent, coupling_nS=1 / resistance).subset(needed)


def _refined(curves: FloatArray, voltage_mV: FloatArray, grid: FloatArray, refine: FloatArray) -> Iterator[FloatArray]:
    """Each on the grid. What is unknown is bridged for the spline, and then marked as unknown again."""
    for start in range(0, len(curves), _CURVES_AT_ONCE):
        bridged = curves[start : start + _CURVES_AT_ONCE].copy()
        unknown = ~np.isfinite(bridged)
        for curve, gaps in zip(bridged, unknown, strict=True):
            if gaps.any():
                curve[gaps] = 0.0 if gaps.all() else np.interp(voltage_mV[gaps], voltage_mV[~gaps], curve[~gaps])
        for curve, gaps in zip(bridged @ refine.T, unknown, strict=True):
            yield np.where(np.interp(grid, voltage_mV, gaps) > 0, np.nan, curve) if gaps.any() else curve


def _through_resistor(curve: FloatArray, grid: FloatArray, coupling_nS: float, rest_mV: float) -> FloatArray:
    """The curve as the parent sees it, up to where the branch would jump to another state."""
    parent_mV = grid + curve / coupling_nS
    breaks = np.flatnonzero(~(np.diff(parent_mV) > 0))
    rest = np.searchsorted(grid, rest_mV)
    low = breaks[breaks < rest].max(initial=-1) + 1
    high = breaks[breaks >= rest].min(initial=len(grid) - 1) + 1
    if high - low < 2:
        return np.full(len(grid), np.nan)
    return np.interp(grid, parent_mV[low:high], curve[low:high], left=np.nan, right=np.nan)
