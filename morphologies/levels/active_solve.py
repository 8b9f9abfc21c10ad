"""Steady states of the cell with all its channels, without simulating each trial."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dendrobayes_support import budget
from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.levels.cable import Cable
from morphologies.membranes.frozen import Curves
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.nonlinear import NonlinearTree

MARGIN_MV = 0.5
# Trials whose input conductances are within this factor share a spike threshold.
LOAD_CLASS = 1.2
_RESOLUTION_MV = 0.1


@dataclass
class _Threshold:
    """What is known of one load class's spike threshold, as potentials of the frozen cell."""

    highest_quiet_mV: float = -np.inf
    lowest_spiking_mV: float = np.inf

    @property
    def overshoot_mV(self) -> float:
        """Until one spikes, a test aims a little higher than needed, so that the next record needs none."""
        return MARGIN_MV if self.lowest_spiking_mV == np.inf else 0.0

    def next_test(self, members: IntArray, height_mV: FloatArray) -> int | None:
        """The highest of these trials at first, and then by bisection. They are sorted by height."""
        heights = height_mV[members]
        untested = members[(heights > self.highest_quiet_mV) & (heights < self.lowest_spiking_mV - _RESOLUTION_MV)]
        if not len(untested):
            return None
        return int(untested[-1 if self.lowest_spiking_mV == np.inf else len(untested) // 2])

    def record(self, height_mV: float, is_quiet: bool) -> None:
        if is_quiet:
            self.highest_quiet_mV = height_mV + self.overshoot_mV
        else:
            self.lowest_spiking_mV = height_mV + self.overshoot_mV


class ActiveSolve:
    """Newton's method on NEURON's own current-voltage curves.

    A stable steady state can still be overshot into a spike on the way from rest, so a solution is
    accepted only if one of two tests clears it:

    1. The cell would also come to rest if each segment passed the most inward current that it ever
       passes after a step to that potential. This costs a second solve, and clears most trials.
    2. NEURON stays quiet for a trial of the same load class that drives the frozen cell at least as
       high, with a current on top that adds a margin. A few such runs clear any number of trials.
    """

    def __init__(
        self,
        cable: Cable,
        curves: Curves,
        stay_quiet: Callable[[Drive, FloatArray], list[bool]],
    ) -> None:
        build = partial(NonlinearTree.build, cable.circuit, curves.voltage_mV)
        self.settled = build(cable.outward_pA(curves.settled), cable.detail(curves))
        self._most_inward = build(cable.outward_pA(curves.most_inward))
        self._probe_pA = None if curves.detail is None else cable.synapses().probe_pA
        self._frozen = Compartmental(cable.circuit)
        self._stay_quiet = stay_quiet
        self._thresholds: dict[int, _Threshold] = defaultdict(_Threshold)  # by load class

    def stable_states(self, drive: Drive) -> FloatArray:
        """Without asking whether a spike precedes them. With kinks, conductance is measured as NEURON measures it."""
        if self._probe_pA is None:
            return self.settled.solve(drive)
        return self.settled.solve_with_probe(drive, self._probe_pA)

    def __call__(self, drive: Drive) -> FloatArray:
        """Potential and slope conductance [2, trial]; NaN for a trial that has to be simulated."""
        found = self.stable_states(drive)
        near_spiking = np.flatnonzero(np.isnan(self._most_inward.solve(drive)[0]) & ~np.isnan(found[0]))
        if len(near_spiking):
            found[:, near_spiking[~self._cleared(drive[near_spiking])]] = np.nan
        return found

    def _cleared(self, drive: Drive) -> BoolArray:
        """Each round tests one trial of every load class that is still undecided, so that all cores have work.

        The search ends once half of the budget is gone. What it has not cleared is simulated, on fewer trials.
        """
        height_mV, load_nS = self._frozen.solve(drive)
        classes = np.floor(np.log(load_nS) / np.log(LOAD_CLASS))
        by_height = np.argsort(height_mV)
        groups = [
            (self._thresholds[int(each)], by_height[classes[by_height] == each])
            for each in np.unique(classes[np.isfinite(classes)])
        ]
        own = budget.current()
        while own.left >= own.limit / 2:
            tests = {known.next_test(members, height_mV): known for known, members in groups}
            if not (trials := [trial for trial in tests if trial is not None]):
                break
            on_top_mV = MARGIN_MV + np.array([tests[trial].overshoot_mV for trial in trials])
            outcomes = self._stay_quiet(drive[trials], on_top_mV * load_nS[trials])
            for trial, is_quiet in zip(trials, outcomes, strict=True):
                tests[trial].record(height_mV[trial], is_quiet)
        cleared = np.zeros(len(classes), bool)
        for known, members in groups:
            cleared[members] = height_mV[members] <= known.highest_quiet_mV
        return cleared
