"""The loads that take a cell from silence to about ten spikes a second, and on to depolarisation block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments.level import Level
from reduced_model.compartments.spikes import count_spikes
from reduction.active.inlets import Inlet

_SURVEY_MS = 800.0
_SURVEY_DT_MS = 0.05
_BELOW_THE_FIRST_SPIKE = 5  # rungs
# Currents over the resting conductance, and so in mV.
_CURRENTS_MV = np.geomspace(2, 600, 32)
_OUTWARD_MV = (-20.0, -6.0)
_MOST_EXCITATION = 64.0
_EXCITATIONS = 12
_ABOVE_RHEOBASE = 1.1
_PAST_THE_BLOCK = 1.15


def _late_rates_per_s(inlet: Inlet, level: Level, loads: FloatArray, duration_ms: float) -> FloatArray:
    """Without the first spikes, which come in a burst."""
    schedule = inlet.schedules(loads[:, None], duration_ms, 0, _SURVEY_DT_MS).reduced
    soma_mV = level.for_search().trace(schedule)
    return count_spikes(soma_mV[:, soma_mV.shape[1] // 4 :], level.threshold_mV) / (0.75e-3 * duration_ms)


def _firing_span(strengths: FloatArray, rate_per_s: FloatArray) -> tuple[float, float]:
    """From the first strength that keeps the cell firing to just past the first that blocks it, if one does."""
    first = int((rate_per_s > 0).argmax())
    blocked = first + np.flatnonzero(rate_per_s[first:] < rate_per_s.max() / 4)
    blocked = blocked[blocked > rate_per_s.argmax()]
    return strengths[first], _PAST_THE_BLOCK * strengths[blocked[0]] if len(blocked) else strengths[-1]


@dataclass(frozen=True)
class Probes:
    """An inlet, with what a survey on the reduction found before any fit."""

    inlet: Inlet
    rate_per_s: FloatArray  # [ladder, rung]
    currents_mV: tuple[float, float]  # the span of firing under steps
    excitations: tuple[float, float]  # and that beyond the last ladder's rung of ten spikes a second

    @classmethod
    def of(cls, inlet: Inlet, level: Level) -> Self:
        found = _late_rates_per_s(inlet, level, inlet.LADDERS.reshape(-1, 3), _SURVEY_MS)
        smooth = [
            np.convolve(np.pad(each, 2, "edge"), np.ones(5) / 5, "valid")
            for each in found.reshape(len(inlet.LADDERS), -1)
        ]
        rate_per_s = np.maximum.accumulate(smooth, axis=1)
        least, inhibition, _ = inlet.LADDERS[-1, _rung(inlet.LADDERS[-1], rate_per_s[-1], 10)]
        excitations = np.geomspace(least, _MOST_EXCITATION, _EXCITATIONS)
        strong = np.vstack([_steps(_CURRENTS_MV), _loads(excitations, inhibition)])
        by_step, by_load = np.split(_late_rates_per_s(inlet, level, strong, _SURVEY_MS / 2), [len(_CURRENTS_MV)])
        lowest_mV, highest_mV = _firing_span(_CURRENTS_MV, by_step)
        return cls(
            inlet, rate_per_s, (_ABOVE_RHEOBASE * lowest_mV, highest_mV), (least, _firing_span(excitations, by_load)[1])
        )

    def aimed_at(self, rates_per_s: Sequence[Sequence[float]]) -> FloatArray:
        """Loads [trial, epoch, 3] for rates [trial, epoch]. The trials take the inlet's ladders in turn."""
        ladders = self.inlet.LADDERS
        return np.array(
            [
                [ladders[own, _rung(ladders[own], self.rate_per_s[own], rate)] for rate in rates]
                for trial, rates in enumerate(rates_per_s)
                for own in [trial % len(ladders)]
            ]
        )

    def over_the_range(self, step_places: FloatArray, load_places: FloatArray, outward: float) -> FloatArray:
        """Loads [trial, 3]: two outward steps times `outward`, and then steps and synaptic loads.

        The places go from 0 to 1 along each span, on a logarithmic scale.
        """
        currents_mV, excitations = (
            low * (high / low) ** places
            for (low, high), places in ((self.currents_mV, step_places), (self.excitations, load_places))
        )
        steps = _steps(np.append(outward * np.array(_OUTWARD_MV), currents_mV))
        return np.vstack([steps, _loads(excitations, self.inlet.LADDERS[-1, 0, 1])])


def _steps(currents_mV: FloatArray) -> FloatArray:
    return np.column_stack([np.zeros((len(currents_mV), 2)), currents_mV])


def _loads(excitations: FloatArray, inhibition: float) -> FloatArray:
    return np.outer(excitations, [1, 0, 0]) + np.array([0, inhibition, 0])


def _rung(ladder: FloatArray, found_per_s: FloatArray, wanted_per_s: float) -> int:
    """For a rate of 0, one well below the first spike. A cell that never gets there is given the most it does."""
    if wanted_per_s == 0:
        silent = min(int(found_per_s.searchsorted(0, "right")), int((ladder[:, 2] == 0).sum()))
        return max(silent - _BELOW_THE_FIRST_SPIKE, 0)
    reached = min(wanted_per_s, found_per_s[-1]) or np.inf
    return min(int(found_per_s.searchsorted(reached)), len(found_per_s) - 1)
