"""Where the theory stops: divergence from the posterior over distance and strength, and by assumption."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray
from dendrobayes_support.progress import track
from morphologies.cell import Cell
from morphologies.levels.audit import Audit
from morphologies.shape.sites import Site
from reduced_model.compartments.level import Drive, Level, Posterior, Schedule, spiking_trials
from reduced_model.compartments.shot_noise import ShotNoise
from validation.study.options import Realism, ValidateOptions
from validation.study.study import Study

# What the visual and the tactile half of the sites each say, in mV above rest: agreeing, then in conflict.
CUES_MV = ((5.0, 5.0), (10.0, 10.0), (15.0, 15.0), (20.0, 0.0))
STRENGTH_RANGE = (0.125, 32.0)
RANKING_STRENGTH = 2.0
RANKING_MS = 100.0
SPREAD_UM = 80.0
NMDA_RATIO = 1.0
POISSON_REPEATS = 10


@dataclass(frozen=True)
class ValidityMap:
    distance_um: list[float]
    strength_over_rest: FloatArray
    cues_above_rest_mV: tuple[tuple[float, float], ...]
    divergence_nats: FloatArray  # [distance, strength]
    spiked: BoolArray
    within_tolerance: BoolArray
    tolerance_nats: float
    audits: list[Audit]


@dataclass(frozen=True)
class Cost:
    assumption: str
    divergence_nats: float  # infinite if every cue spikes
    spiking_cues: int


@dataclass(frozen=True)
class Ranking:
    costs: list[Cost]  # costliest first
    strength_over_rest: float
    spread_um: float
    nmda_ratio: float
    event_nS: float
    audits: list[Audit]


@dataclass(frozen=True)
class Validity:
    map: ValidityMap
    ranking: Ranking


def cues(study: Study, strength: float) -> Drive:
    """[cue]"""
    return study.load(strength, np.array(CUES_MV)[:, np.arange(study.circuit.sites) % 2])


def validity_map(
    cell: Cell, sites_by_distance: dict[float, list[Site]], options: ValidateOptions, exploration_nS_mV2: float
) -> ValidityMap:
    """At the active level's steady state; the passive one is exact by construction."""
    strengths = np.geomspace(*STRENGTH_RANGE, 9 if options.thorough else 5)
    rows, audits = [], []
    for sites in track(list(sites_by_distance.values()), "Validity map"):
        with Study.at(cell, sites, options) as study:
            drive = Drive.join([cues(study, strength) for strength in strengths])
            found = study.level("active").steady(drive)
            rows.append(found.divergence_nats(study.circuit.posterior(drive), exploration_nS_mV2).mean(-1))
            audits.append(study.audit()["active"])
    divergence = np.array(rows)
    return ValidityMap(
        distance_um=list(sites_by_distance),
        strength_over_rest=strengths,
        cues_above_rest_mV=CUES_MV,
        divergence_nats=divergence,
        spiked=np.isnan(divergence),
        within_tolerance=divergence <= options.tolerances.divergence_nats,
        tolerance_nats=options.tolerances.divergence_nats,
        audits=audits,
    )


def _response(level: Level, drive: Drive, conductance_nS: FloatArray | None = None) -> Posterior:
    """[cue, time] from the onset on, with the settled input conductance."""
    traces = level.trace(Schedule.of(drive[:, None], RANKING_MS, 0.1))
    traces[spiking_trials(level, traces)] = np.nan
    conductance_nS = level.steady(drive).conductance_nS if conductance_nS is None else conductance_nS
    return Posterior(traces, conductance_nS[:, None])


def ranking(cell: Cell, sites: Sequence[Site], options: ValidateOptions, exploration_nS_mV2: float) -> Ranking:
    """Each assumption is dropped alone, and costs the mean divergence that this adds over a cue's first 100 ms."""
    audits: list[Audit] = []

    def response_with(realism: Realism) -> Posterior:
        with Study.at(cell, sites, options, realism) as variant:
            found = _response(variant.level("passive"), drive)
            audits.extend(variant.audit().values())
        return found

    with Study.at(cell, sites, options) as study:
        drive = cues(study, RANKING_STRENGTH)
        theory, passive, active = (_response(study.level(name), drive) for name in ("theory", "passive", "active"))
        shot_noise = ShotNoise(
            study.level("passive"), Realism().event_nS, RANKING_MS, np.random.default_rng([options.seed, 4])
        )
        trains = [_response(shot_noise, drive, passive.conductance_nS[:, 0]) for _ in range(POISSON_REPEATS)]
        audits.extend(study.audit().values())
    comparisons = {
        "dendritic capacitance": ([passive], theory),
        "active channels": ([active], passive),
        "spread synapses": ([response_with(Realism(spread_um=SPREAD_UM))], passive),
        "shot noise": (trains, passive),
        "NMDA": ([response_with(Realism(nmda_ratio=NMDA_RATIO))], passive),
    }
    costs = []
    for name, (responses, reference) in comparisons.items():
        by_cue = np.mean([each.divergence_nats(reference, exploration_nS_mV2).mean(-1) for each in responses], axis=0)
        quiet = by_cue[~np.isnan(by_cue)]
        cost = quiet.mean() if len(quiet) else np.inf
        costs.append(Cost(name, cost, len(by_cue) - len(quiet)))
    return Ranking(
        costs=sorted(costs, key=lambda each: -each.divergence_nats),
        strength_over_rest=RANKING_STRENGTH,
        spread_um=SPREAD_UM,
        nmda_ratio=NMDA_RATIO,
        event_nS=Realism().event_nS,
        audits=audits,
    )
