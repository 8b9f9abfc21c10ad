"""Steady states of the cell with all its channels, without simulating each trial."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from morphologies.levels.cable import Cable
from morphologies.membranes.frozen import Curves
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import Drive
from reduced_model.compartments.nonlinear import NonlinearTree

MARGIN_MV = 0.5
# Trials whose input conductances are within this factor share a spike threshold.
LOAD_CLASS = 1.2
_RESOLUTION_MV = 0.1


class ActiveSolve:
    """Newton's method on NEURON's own current-voltage curves.

    A stable steady state can still be overshot into a spike on the way from rest, so a solution is
    vouched for only if one of two tests clears it:

    1. The cell would also come to rest if each segment passed the most inward current that it ever
       passes after a step to that potential. This costs a second solve, and clears most trials.
    2. NEURON stays quiet for a trial of the same load class that drives the frozen cell at least as
       high, with a current on top that adds a margin. A few such runs clear any number of trials.
    """

    def __init__(
        self,
        cable: Cable,
        curves: Curves,
        stays_quiet: Callable[[Drive, float], bool],
    ) -> None:
        build = partial(NonlinearTree.build, cable.circuit, curves.voltage_mV)
        self.settled = build(cable.outward_pA(curves.settled), cable.detail(curves))
        self._most_inward = build(cable.outward_pA(curves.most_inward))
        self._probe_pA = None if curves.detail is None else cable.synapses().probe_pA
        self._frozen, self._stays_quiet = Compartmental(cable.circuit), stays_quiet
        # By load class: the highest frozen potential seen to stay quiet, and the lowest seen to spike.
        self._known_mV: dict[int, list[float]] = defaultdict(lambda: [-np.inf, np.inf])

    def stable_states(self, drive: Drive) -> FloatArray:
        """Without asking whether a spike precedes them. With kinks, conductance is measured as NEURON measures it."""
        if self._probe_pA is None:
            return self.settled.solve(drive)
        return self.settled.solve_with_probe(drive, self._probe_pA)

    def __call__(self, drive: Drive) -> FloatArray:
        """Potential and slope conductance [2, trial]; NaN for a trial that has to be simulated."""
        found = self.stable_states(drive)
        doubtful = np.flatnonzero(np.isnan(self._most_inward.solve(drive)[0]) & ~np.isnan(found[0]))
        if len(doubtful):
            found[:, doubtful[~self._cleared(drive[doubtful])]] = np.nan
        return found

    def _cleared(self, drive: Drive) -> BoolArray:
        height_mV, load_nS = self._frozen.solve(drive)
        classes = np.floor(np.log(load_nS) / np.log(LOAD_CLASS))
        cleared = np.zeros(len(classes), bool)
        for load_class in np.unique(classes[np.isfinite(classes)]):
            members = np.flatnonzero(classes == load_class)
            members = members[np.argsort(height_mV[members])]
            known, heights = self._known_mV[int(load_class)], height_mV[members]
            while len(untested := members[(heights > known[0]) & (heights < known[1] - _RESOLUTION_MV)]):
                trial = untested[-1 if known[1] == np.inf else len(untested) // 2]
                # Aim a little higher than needed, so that the next record needs no run of its own.
                extra_mV = MARGIN_MV * (known[1] == np.inf)
                quiet = self._stays_quiet(drive[trial], (MARGIN_MV + extra_mV) * load_nS[trial])
                known[0 if quiet else 1] = height_mV[trial] + extra_mV
            cleared[members] = heights <= known[0]
        return cleared
