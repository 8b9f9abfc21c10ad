"""What each of the theory's assumptions costs, when it alone is dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import remark
from dendrobayes_support.records import Omittable
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Site
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.schedule import Noise, Poisson, Schedule
from reduced_model.tasks.shared.subject import Subject, Tally
from validation.checks.validity import cues
from validation.study.options import Realism, ValidateOptions
from validation.study.study import Study

STRENGTH = 2.0
DURATION_MS = 100.0
SPREAD_UM = 80.0
NMDA_RATIO = 1.0
POISSON_REPEATS = 10
# Events this small leave only the receptors' lag.
_TINY_EVENT_NS = 1e-6
METHODS = {
    "full_costs": "Quote these; the report shows them. Each side has its own mean and its own variance.",
    "costs": (
        "These compare the potentials alone. Every variance is taken as λ over the input conductance, and receptor lag "
        "and shot noise count together as an error of the mean."
    ),
}


@dataclass(frozen=True)
class Cost:
    assumption: str
    divergence_nats: float  # infinite if every cue spikes
    spiking_cues: int


@dataclass(frozen=True)
class Ranking:
    """Both lists have the costliest first. `methods` says how they differ."""

    costs: list[Cost]
    full_costs: list[Cost]
    strength_over_rest: float
    spread_um: float
    nmda_ratio: float
    event_nS: float
    audits: list[Audit]
    methods: Mapping[str, str] = field(default_factory=lambda: METHODS)
    potentials: Omittable[Potentials] = None


EMPTY_RANKING = Ranking([], [], STRENGTH, SPREAD_UM, NMDA_RATIO, Realism().event_nS, [])  # for one that was left out


def _response(subject: Subject, drive: Drive, conductance_nS: FloatArray) -> Posterior:
    """[cue, time] from the onset on, with the settled input conductance."""
    traces = subject.record(Schedule.of(drive[:, None], DURATION_MS, 0.1)).quiet_soma_mV
    return Posterior(traces, conductance_nS[:, None])


def _fluctuating(trains: list[Posterior], lagged: Posterior, exploration_nS_mV2: float) -> Posterior:
    """The trains' spread adds to the variance. Their mean's squared shift is cleared of what that spread adds to it."""
    traces = np.array([each.mean_mV for each in trains])
    spread_mV2 = traces.var(0, ddof=1).mean(-1, keepdims=True)
    shift_mV2 = ((traces.mean(0) - lagged.mean_mV) ** 2).mean(-1, keepdims=True) - spread_mV2 / len(traces)
    variance_mV2 = lagged.variance_mV2(exploration_nS_mV2) + spread_mV2
    return Posterior(lagged.mean_mV + np.sqrt(np.maximum(shift_mV2, 0)), exploration_nS_mV2 / variance_mV2)


def _costs(comparisons: dict[str, tuple[list[Posterior], Posterior]], exploration_nS_mV2: float) -> list[Cost]:
    costs = []
    for name, (responses, reference) in comparisons.items():
        by_cue = np.mean([each.divergence_nats(reference, exploration_nS_mV2).mean(-1) for each in responses], axis=0)
        quiet = by_cue[~np.isnan(by_cue)]
        costs.append(Cost(name, quiet.mean() if len(quiet) else np.inf, len(by_cue) - len(quiet)))
    return sorted(costs, key=lambda each: -each.divergence_nats)


def ranking(cell: DetailedCell, sites: Sequence[Site], options: ValidateOptions, exploration_nS_mV2: float) -> Ranking:
    """The cost is the mean divergence that is added over a cue's first 100 ms."""
    audits: list[Audit] = []
    tally = Tally()

    def response(study: Study, level: str) -> Posterior:
        settled = study.confirmed("a comparison in the ranking", lambda: study.level(level).steady(drive))
        found = _response(Subject(study.level(level), tally=tally), drive, settled.conductance_nS)
        remark(*study.engine_notes)
        return found

    def response_with(realism: Realism) -> Posterior:
        with Study.at(cell, sites, options, realism) as variant:
            found = response(variant, "passive")
            audits.extend(variant.audit().values())
        return found

    def with_events(event_nS: float, repeats: int) -> list[Posterior]:
        subject = Subject(study.level("passive"), Poisson(event_nS, 0), rng=rng, tally=tally)
        found = _response(subject, Drive.join([drive] * repeats).flat(), passive.conductance_nS[:, 0])
        return [Posterior(each, found.conductance_nS) for each in np.split(found.mean_mV, repeats)]

    with Study.at(cell, sites, options) as study:
        drive = cues(study, STRENGTH)
        rng = np.random.default_rng([options.seed, 4])
        theory, passive, active = (response(study, name) for name in ("theory", "passive", "active"))
        trains = with_events(Realism().event_nS, POISSON_REPEATS)
        (lagged,) = with_events(_TINY_EVENT_NS, 1)
        noise = Noise(exploration_nS_mV2, "soma", study.circuit.capacitance_pF[0], 0)
        exact_mV2 = np.array([[study.cable.circuit.variance_mV2(drive[cue], noise)] for cue in range(drive.shape[0])])
        audits.extend(study.audit().values())
    comparisons = {
        "dendritic capacitance": ([passive], theory),
        "active channels": ([active], passive),
        "spread synapses": ([response_with(Realism(spread_um=SPREAD_UM))], passive),
        "shot noise": (trains, passive),
        "NMDA": ([response_with(Realism(nmda_ratio=NMDA_RATIO))], passive),
    }
    with_own_variance = comparisons | {
        "dendritic capacitance": ([Posterior(passive.mean_mV, exploration_nS_mV2 / exact_mV2)], theory),
        "shot noise": ([_fluctuating(trains, lagged, exploration_nS_mV2)], lagged),
        "receptor lag": ([lagged], passive),
    }
    assert tally.potentials
    remark(*tally.potentials.warnings("the ranking of the assumptions"))
    return Ranking(
        costs=_costs(comparisons, exploration_nS_mV2),
        full_costs=_costs(with_own_variance, exploration_nS_mV2),
        strength_over_rest=STRENGTH,
        spread_um=SPREAD_UM,
        nmda_ratio=NMDA_RATIO,
        event_nS=Realism().event_nS,
        audits=audits,
        potentials=tally.potentials,
    )
