"""Where the theory stops: the settled active cell against the posterior, over distance and strength."""

from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.progress import track
from morphologies.cell import Cell
from morphologies.levels.audit import Audit
from morphologies.shape.sites import Site
from reduced_model.compartments.level import Drive, Posterior
from validation.study.options import Tolerances, ValidateOptions
from validation.study.study import PRIORS, Study

# What the visual and the tactile half of the sites each say, in mV above rest: agreeing, then in conflict.
CUES_MV = ((5.0, 5.0), (10.0, 10.0), (15.0, 15.0), (20.0, 0.0))
STRENGTH_RANGE = (0.125, 32.0)
RESTING_SDS_MV = (1.0, 2.0, 2.5, 3.0)


@dataclass(frozen=True)
class UnderPrior:
    """Each array is [distance, strength], and NaN where the cell spikes or is predicted to."""

    error_mV: FloatArray  # the largest over the cues
    within_tolerance_mV: BoolArray
    divergence_nats: FloatArray  # the mean over the cues
    within_tolerance: BoolArray
    # How many points would be within the tolerance in nats, had λ been set for each resting standard deviation.
    inside_by_resting_sd_mV: dict[float, int]


@dataclass(frozen=True)
class ValidityMap:
    """The arrays at the top are those under the frozen prior."""

    distance_um: list[float]
    strength_over_rest: FloatArray
    cues_above_rest_mV: tuple[tuple[float, float], ...]
    divergence_nats: FloatArray
    spiked: BoolArray
    within_tolerance: BoolArray
    tolerance_nats: float
    tolerance_mV: float
    priors: dict[str, UnderPrior]
    audits: list[Audit]


def cues(study: Study, strength: float) -> Drive:
    """[cue]"""
    return study.load(strength, np.array(CUES_MV)[:, np.arange(study.circuit.sites) % 2])


def _stacked(rows: list[Posterior]) -> Posterior:
    return Posterior(np.array([row.mean_mV for row in rows]), np.array([row.conductance_nS for row in rows]))


def _under(
    found: Posterior, predicted: Posterior, exploration: float, rest_nS: float, tolerances: Tolerances
) -> UnderPrior:
    def nats(exploration_nS_mV2: float) -> FloatArray:
        return found.divergence_nats(predicted, exploration_nS_mV2).mean(-1)

    error_mV, most = np.abs(found.mean_mV - predicted.mean_mV).max(-1), tolerances.divergence_nats
    inside = {sd: int((nats(rest_nS * sd**2) <= most).sum()) for sd in RESTING_SDS_MV}
    return UnderPrior(error_mV, error_mV <= tolerances.mean_mV, nats(exploration), nats(exploration) <= most, inside)


def validity_map(
    cell: Cell, sites_by_distance: dict[float, list[Site]], options: ValidateOptions, exploration_nS_mV2: float
) -> ValidityMap:
    """At the active level's steady state; the passive one is exact by construction."""
    strengths = np.geomspace(*STRENGTH_RANGE, 9 if options.thorough else 5)
    rows, predictions, audits = [], [], []
    for sites in track(list(sites_by_distance.values()), "Validity map"):
        with Study.at(cell, sites, options) as study:
            drive = Drive.join([cues(study, strength) for strength in strengths])
            rows.append(study.level("active").steady(drive))
            predictions.append(study.predictions(drive))
            audits.append(study.audit()["active"])
    found, tolerances = _stacked(rows), options.tolerances
    priors = {
        name: _under(
            found, _stacked([each[name] for each in predictions]), exploration_nS_mV2, study.rest_nS, tolerances
        )
        for name in PRIORS
    }
    return ValidityMap(
        distance_um=list(sites_by_distance),
        strength_over_rest=strengths,
        cues_above_rest_mV=CUES_MV,
        divergence_nats=priors["frozen"].divergence_nats,
        spiked=found.spiked.any(-1),
        within_tolerance=priors["frozen"].within_tolerance,
        tolerance_nats=tolerances.divergence_nats,
        tolerance_mV=tolerances.mean_mV,
        priors=priors,
        audits=audits,
    )
