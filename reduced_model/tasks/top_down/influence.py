"""How far the answer follows the cues, and the prior, when the prior is weak and when it is sure.

A population's weight is the shift of the answer when all its spikes move on by one detector, over that detector's
spacing. Both priors meet the same cues, so that the difference between them is paired.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.statistics import UNMEASURED, Estimate, ratio_of_means
from reduced_model.tasks.top_down.population import CUES, PRIOR, Parameters

TRIALS_A_PROBE = 6  # under each prior: as drawn, with the cues moved, and with the prior moved


@dataclass(frozen=True)
class Weight:
    weak: float
    sure: float


@dataclass(frozen=True)
class Influence:
    reliability_passed: Estimate  # the fall of the cues' weight from a weak prior to a sure one, over the ideal fall
    cue_weight: Weight
    prior_weight: Weight


def _moved(counts: FloatArray, populations: list[int], direction: FloatArray) -> FloatArray:
    """Spikes of the last detector stay there."""
    detectors = counts.shape[-1]
    moved = counts.copy()
    for step in (-1, 1):
        onto = np.eye(detectors)[np.clip(np.arange(detectors) + step, 0, detectors - 1)]
        own = np.ix_(direction == step, populations)
        moved[own] = counts[own] @ onto
    return moved


@dataclass(frozen=True)
class Probes:
    rates: FloatArray  # [trial, input], a probe after another
    shift_mV: FloatArray  # [probe]: what one detector's spacing stands for, with the direction of the move
    ideal_mV: FloatArray  # [trial]

    @classmethod
    def drawn(cls, p: Parameters, count: int, rng: np.random.Generator) -> Self:
        stimuli = p.draw(count, rng)
        direction = np.resize([1.0, -1.0], count)
        variants = []
        for is_sure in (False, True):
            counts = p.counts(stimuli.rates).copy()
            counts[:, PRIOR] = p.draw_prior(stimuli.target_mV / p.stimulus_sd_mV, is_sure, rng)
            variants += [counts, _moved(counts, CUES, direction), _moved(counts, [PRIOR], direction)]
        rates = p.rates(np.stack(variants, 1).reshape(-1, *counts.shape[1:]))
        spacing_mV = p.stimulus_sd_mV * (p.preferences[1] - p.preferences[0])
        return cls(rates, spacing_mV * direction, p.ideal_mV(rates))

    def _weights(self, answers_mV: FloatArray) -> FloatArray:
        """[probe, (weak, sure), (cues, prior)], for as many probes as were answered."""
        count = len(answers_mV) // TRIALS_A_PROBE
        by_probe = answers_mV[: count * TRIALS_A_PROBE].reshape(count, 2, 3)
        return (by_probe[..., 1:] - by_probe[..., :1]) / self.shift_mV[:count, None, None]

    def influence(self, answers_mV: FloatArray) -> Influence:
        """A probe in which the cell spiked is left out."""
        own = self._weights(answers_mV)
        is_quiet = np.isfinite(own).all((1, 2))
        if not is_quiet.any():
            return Influence(UNMEASURED, Weight(np.nan, np.nan), Weight(np.nan, np.nan))
        ideal = self._weights(self.ideal_mV[: len(answers_mV)])[is_quiet]
        own = own[is_quiet]
        ideal_fall, own_fall = (each[:, 0, 0] - each[:, 1, 0] for each in (ideal, own))
        cues, prior = own.mean(0).T.tolist()
        passed = ratio_of_means(own_fall, ideal_fall) if ideal_fall.any() else UNMEASURED
        return Influence(passed, Weight(*cues), Weight(*prior))
