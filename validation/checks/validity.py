"""Where the theory stops: the settled active cell against the posterior, over distance and strength."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.errors import OverBudgetError
from dendrobayes_support.notes import fell_short, remark
from dendrobayes_support.progress import track
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Site
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.scales import depolarisation_factor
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
    cues_above_rest_mV: FloatArray
    divergence_nats: FloatArray
    spiked: BoolArray
    within_tolerance: BoolArray
    tolerance_nats: float
    tolerance_mV: float
    priors: dict[str, UnderPrior]
    audits: list[Audit]


def _cues_mV(cell: DetailedCell) -> FloatArray:
    return np.array(CUES_MV) * depolarisation_factor(cell.headroom_mV)


def cues(study: Study, strength: float) -> Drive:
    """[cue]"""
    assert study.cell
    return study.load(strength, _cues_mV(study.cell)[:, np.arange(study.circuit.sites) % 2])


class _Row(NamedTuple):
    """One distance."""

    found: Posterior
    predictions: dict[str, Posterior]
    audit: Audit
    rest_nS: float


def _stacked(rows: list[Posterior], shape: tuple[int, ...]) -> Posterior:
    mean_mV = np.reshape([row.mean_mV for row in rows], shape)
    return Posterior(mean_mV, np.reshape([row.conductance_nS for row in rows], shape))


def _under(
    found: Posterior, predicted: Posterior, exploration: float, rest_nS: float, tolerances: Tolerances
) -> UnderPrior:
    def nats(exploration_nS_mV2: float) -> FloatArray:
        return found.divergence_nats(predicted, exploration_nS_mV2).mean(-1)

    error_mV = np.abs(found.mean_mV - predicted.mean_mV).max(-1)
    most = tolerances.divergence_nats
    inside = {sd: int((nats(rest_nS * sd**2) <= most).sum()) for sd in RESTING_SDS_MV}
    return UnderPrior(error_mV, error_mV <= tolerances.mean_mV, nats(exploration), nats(exploration) <= most, inside)


def _strengths(options: ValidateOptions) -> FloatArray:
    return np.geomspace(*STRENGTH_RANGE, 9 if options.thorough else 5)


def _row(cell: DetailedCell, sites: list[Site], options: ValidateOptions) -> _Row:
    with Study.at(cell, sites, options) as study:
        drive = Drive.join([cues(study, strength) for strength in _strengths(options)])
        found = study.confirmed("a row of the map", lambda: study.level("active").steady(drive))
        remark(*study.engine_notes)
        return _Row(found, study.predictions(drive), study.audit()["active"], study.rest_nS)


def validity_map(
    cell: DetailedCell, sites_by_distance: dict[float, list[Site]], options: ValidateOptions, exploration_nS_mV2: float
) -> ValidityMap:
    """At the active level's steady state; the passive one is exact by construction."""
    rows: dict[float, _Row] = {}
    for distance_um, sites in track(list(sites_by_distance.items()), "Validity map"):
        try:
            rows[distance_um] = _row(cell, sites, options)
        except OverBudgetError as error:
            if not rows:
                raise
            fell_short(f"The distances from {distance_um:g} µm on were left out. {error}")
            break
    return _map_of(cell, rows, options, exploration_nS_mV2)


def empty_map(cell: DetailedCell, options: ValidateOptions) -> ValidityMap:
    """For one that was left out."""
    return _map_of(cell, {}, options, 1.0)


def _map_of(
    cell: DetailedCell, rows: dict[float, _Row], options: ValidateOptions, exploration_nS_mV2: float
) -> ValidityMap:
    strengths = _strengths(options)
    tolerances = options.tolerances
    shape = len(rows), len(strengths), len(CUES_MV)
    found = _stacked([row.found for row in rows.values()], shape)
    rest_nS = list(rows.values())[-1].rest_nS if rows else 1.0
    priors = {}
    for name in PRIORS:
        predicted = _stacked([row.predictions[name] for row in rows.values()], shape)
        priors[name] = _under(found, predicted, exploration_nS_mV2, rest_nS, tolerances)
    return ValidityMap(
        distance_um=list(rows),
        strength_over_rest=strengths,
        cues_above_rest_mV=_cues_mV(cell),
        divergence_nats=priors["frozen"].divergence_nats,
        spiked=found.spiked.any(-1),
        within_tolerance=priors["frozen"].within_tolerance,
        tolerance_nats=tolerances.divergence_nats,
        tolerance_mV=tolerances.mean_mV,
        priors=priors,
        audits=[row.audit for row in rows.values()],
    )
