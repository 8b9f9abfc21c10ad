"""Two neurons learn whether a grating is above 45°, from a visual and a tactile cue."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from pydantic import model_validator

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import TooManySpikesError
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline, Omittable
from dendrobayes_support.settings import Positive
from dendrobayes_support.statistics import Estimate, Running, proportion
from reduced_model.bench import observers, readout
from reduced_model.bench.agreement import Agreement, Comparison
from reduced_model.bench.network import ROLES, Angle, Network, NetworkParameters
from reduced_model.bench.observers import Psychometric
from reduced_model.bench.preparation import Preparation, Training, Trials
from reduced_model.bench.result import Account, Result
from reduced_model.bench.workbench import Workbench
from reduced_model.compartments.level import Drive, Level, Posterior, Rationed

CONDITIONS = {"both": (1.0, 1.0), "visual": (1.0, 0.0), "tactile": (0.0, 1.0)}
SIMULATED_TRIALS = 100
_CHUNK_TRIALS = 5000
_TRAININGS: dict[Training, str] = {
    "cell": "with the cell's couplings",
    "infinite": "under infinite coupling",
    "active": "with the active cell in the loop",
}


class Parameters(NetworkParameters):
    test_deg: tuple[Angle, Angle] = (-135.0, 225.0)
    test_trials: Trials = 500_000
    conflict_deg: Positive = 20.0
    conflict_trials: Trials = 40_000
    readout_ms: Positive = 200.0

    @model_validator(mode="after")
    def _boundary_inside(self) -> Self:
        if not self.test_deg[0] < self.boundary_deg < self.test_deg[1]:
            raise ValueError("test_deg must be [low, high], with boundary_deg between them")
        return self


@dataclass(frozen=True)
class Errors:
    """The two observers, and the network with both cues and with each alone."""

    map: float
    both: float
    average: float
    visual: float
    tactile: float


@dataclass(frozen=True)
class Curve:
    midpoint_deg: float
    width_deg: float
    width_standard_error_deg: float
    orientation_deg: FloatArray
    share_above: FloatArray

    @classmethod
    def of(cls, choices: Psychometric) -> Self:
        midpoint, width = choices.fit()
        centres, trials, above = choices.binned(10)
        seen = trials > 0
        return cls(midpoint.value, width.value, width.standard_error, centres[seen], above[seen] / trials[seen])


@dataclass(frozen=True)
class Sample:
    """The first neuron in the first trials."""

    posterior_mV: FloatArray
    soma_mV: FloatArray


@dataclass(frozen=True)
class AtLevel:
    test_trials: int
    conflict_trials: int
    error_percent: Errors
    error_standard_error: Errors
    excess_over_map_points: Estimate
    psychometric: dict[str, Curve]  # by condition
    visual_weight: Estimate
    offset_from_high_target_mV: Estimate
    agreement: Inline[Agreement]
    sample: Sample
    bias_pA: Omittable[FloatArray]


@dataclass(frozen=True)
class Trained:
    level: str
    found: Inline[AtLevel]


@dataclass(frozen=True)
class Overall:
    training: Omittable[dict[Training, Trained]]
    optimal_visual_weight: float


Outcome = Result[Parameters, AtLevel, Overall]


def _trials(
    p: Parameters, span: tuple[float, float], count: int, rng: np.random.Generator, label: str
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """True orientations and both cues, in chunks."""
    for start in track(range(0, count, _CHUNK_TRIALS), label):
        true_deg = rng.uniform(*span, min(_CHUNK_TRIALS, count - start))
        yield true_deg, *p.cues(true_deg, rng)


def _mistakes(p: Parameters, true_deg: FloatArray, choice: FloatArray) -> FloatArray:
    return np.abs(choice - (true_deg >= p.boundary_deg))


class _Assessment:
    """One network at one level. Every assessment of a run sees the same trials."""

    def __init__(self, p: Parameters, on: Preparation, network: Network, level: Level, bench: Workbench) -> None:
        self.p, self.on, self.network, self.level = p, on, network, level
        self.spikes = None
        if on.readout == "spikes":
            boundary = network.drive(p.rates(p.boundary_deg, p.boundary_deg))[0]
            self.spikes = readout.BySpikes(level, boundary, on.rest_mV, p.readout_ms, bench.rng(2))
        self.curves = {name: Psychometric(*p.test_deg) for name in CONDITIONS}
        self.wrong = dict.fromkeys([*CONDITIONS, "map", "average"], 0.0)
        self.comparison = Comparison(p.exploration_nS_mV2 * on.gain)
        self.excess, self.high_target_mV = Running(), Running()
        self.sample: Sample | None = None
        for trials in _trials(p, p.test_deg, p.test_trials, bench.rng(0), "Testing"):
            self._test(*trials)
        self.visual_weight = self._weight_under_conflict(bench.rng(1))

    def _choose(self, drive: Drive, found: Posterior | None = None) -> FloatArray:
        return self.spikes.choose(drive) if self.spikes else readout.by_rate(found or self.level.steady(drive))

    def _test(self, true_deg: FloatArray, visual_deg: FloatArray, tactile_deg: FloatArray) -> None:
        p, mistakes = self.p, {}
        for name, intensities in CONDITIONS.items():
            drive = self.network.drive(p.rates(visual_deg, tactile_deg, *intensities))
            choice = self._choose(drive, self._compare(drive, true_deg) if name == "both" else None)
            self.curves[name].add(true_deg, choice)
            mistakes[name] = _mistakes(p, true_deg, choice)
        for name in ("map", "average"):
            weight = observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)[name]
            estimate = weight * visual_deg + (1 - weight) * tactile_deg
            mistakes[name] = _mistakes(p, true_deg, (estimate >= p.boundary_deg).astype(float))
        for name, wrong in mistakes.items():
            self.wrong[name] += wrong.sum()
        self.excess.add(100 * (mistakes["both"] - mistakes["map"]))

    def _compare(self, drive: Drive, true_deg: FloatArray) -> Posterior:
        found, posterior = self.level.steady(drive), self.on.circuit.posterior(drive)
        self.comparison.add(found, posterior)
        targets = self.p.targets_mV(true_deg, self.on.rest_mV)
        self.high_target_mV.add((found.mean_mV - targets)[targets == targets.max(1, keepdims=True)])
        if self.sample is None:
            self.sample = Sample(posterior.mean_mV[:300, 0], found.mean_mV[:300, 0])
        return found

    def _weight_under_conflict(self, rng: np.random.Generator) -> Estimate:
        """Cues set Δ apart shift the psychometric midpoint by (½ − visual weight)·Δ."""
        p = self.p
        reach = p.conflict_deg + 2 * min(p.visual_sd_deg, p.tactile_sd_deg)
        span = (p.boundary_deg - reach, p.boundary_deg + reach)
        midpoints = []
        for gap in (-p.conflict_deg, p.conflict_deg):
            curve = Psychometric(*span)
            for true_deg, visual, tactile in _trials(p, span, -(-p.conflict_trials // 2), rng, "Conflict"):
                curve.add(true_deg, self._choose(self.network.drive(p.rates(visual + gap / 2, tactile - gap / 2))))
            midpoints.append(curve.fit()[0])
        left, right = midpoints
        error = np.hypot(left.standard_error, right.standard_error) / (2 * p.conflict_deg)
        return Estimate.from_error(0.5 + (left.value - right.value) / (2 * p.conflict_deg), error)

    def error_percent(self, name: str) -> Estimate:
        return proportion(self.wrong[name], self.p.test_trials).times(100)

    def values(self) -> AtLevel:
        assert self.sample
        errors = [self.error_percent(field.name) for field in fields(Errors)]
        return AtLevel(
            test_trials=self.p.test_trials,
            conflict_trials=self.p.conflict_trials,
            error_percent=Errors(*(error.value for error in errors)),
            error_standard_error=Errors(*(error.standard_error for error in errors)),
            excess_over_map_points=self.excess.mean,
            psychometric={name: Curve.of(curve) for name, curve in self.curves.items()},
            visual_weight=self.visual_weight,
            offset_from_high_target_mV=self.high_target_mV.mean,
            agreement=self.comparison.agreement(),
            sample=self.sample,
            bias_pA=self.spikes.bias_pA if self.spikes else None,
        )


def _tabulate(account: Account, level: str, found: _Assessment, on_cell: bool) -> None:
    p, agreement = found.p, found.comparison.agreement()
    weights = observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)
    sds = {name: observers.estimate_sd(w, p.visual_sd_deg, p.tactile_sd_deg) for name, w in weights.items()}
    sds["both"] = sds["map"]

    def ideal(name: str) -> str:
        return f"ideal {100 * observers.error_rate(sds[name], p.boundary_deg, *p.test_deg):.3f}"

    if not account.table:
        account.row("Error of the MAP observer, %", "", found.error_percent("map"), ideal("map"))
        account.row("Error of the unweighted average, %", "", found.error_percent("average"), ideal("average"))
    for name in CONDITIONS:
        account.row(f"Error, {name}, %", level, found.error_percent(name), ideal(name))
    account.row("Error above MAP, points", level, found.excess.mean, "authors 0.03")
    for name, curve in found.curves.items():
        account.row(f"Psychometric width, {name}, °", level, curve.fit()[1], f"ideal {sds[name]:.2f}")
    account.row("Visual weight under conflict", level, found.visual_weight, f"ideal {weights['map']:.3f}")
    if on_cell:
        agreement.tabulate(account, level, p.test_trials)
    sentence = (
        f"{level.capitalize()}: {found.error_percent('both').value:.2f} % errors with both cues, against "
        f"{found.error_percent('map').value:.2f} % for the ideal observer on the same trials"
    )
    if np.isfinite(found.visual_weight.value):
        sentence += f"; the visual cue weighs {found.visual_weight.value:.2f}, where {weights['map']:.2f} is optimal"
    if on_cell and agreement.largest_error_mV > 0.005:
        sentence += f"; the soma lies up to {agreement.largest_error_mV:.2f} mV from the posterior mean"
    if agreement.spiking_trials:
        sentence += f"; a neuron spikes in {agreement.spiking_trials:,} of {p.test_trials:,} trials, and then wins"
    account.summary.append(sentence + ".")


def _assess(
    account: Account, p: Parameters, on: Preparation, network: Network, name: str, bench: Workbench
) -> _Assessment:
    """On fewer trials, if too many of them would have to be simulated."""
    level = on.levels[name]
    if isinstance(level, Rationed):
        sample = network.drive(p.rates(*p.cues(bench.rng(6).uniform(*p.test_deg, 4 * _CHUNK_TRIALS), bench.rng(7))))
        # Two neurons a trial, and half the ration to spare for single cues and for chance.
        share = level.affordable(sample) / (4 * (p.test_trials + p.conflict_trials))
        if share < 1:
            sizes = {key: max(int(getattr(p, key) * share), 10) for key in ("test_trials", "conflict_trials")}
            p = p.model_copy(update=sizes)
            account.notes.append(
                f"Trained {_TRAININGS[network.training]}, the {name} level is near or past spiking in many trials. "
                f"Each is simulated, so it ran only {p.test_trials:,} test trials. Raise --max-simulated for more."
            )
    return _Assessment(p, on, network, level, bench)


def _compare_training(
    account: Account, p: Parameters, main: _Assessment, level: str, bench: Workbench
) -> dict[Training, Trained]:
    """What other ways of learning give at the most detailed level."""
    on = main.on
    trained = {}
    for training, words in _TRAININGS.items():
        if training == "active" and on.in_loop is None:
            continue
        try:
            network = bench.network(p, on, training)
            found = main if network is main.network else _assess(account, p, on, network, level, bench)
        except TooManySpikesError as error:
            account.notes.append(f"The network trained {words} could not be tested. {error}")
            continue
        trained[training] = Trained(level, found.values())
        offset = found.high_target_mV.mean
        account.row(f"Trained {words}: error above MAP, points", level, found.excess.mean)
        account.row(f"Trained {words}: visual weight", level, found.visual_weight)
        account.row(f"Trained {words}: soma − high target, mV", level, offset)
        sentence = f"Trained {words}, the {level} level errs {found.excess.mean.value:+.2f} points more than MAP"
        if np.isfinite(offset.value):
            sentence += f", and its soma misses the high target by {offset.value:+.2f} mV on average"
        account.summary.append(sentence + ".")
    return trained


def run(p: Parameters, bench: Workbench) -> Outcome:
    account, on = Account(), bench.prepare(p, ROLES)
    if on.simulates_every_trial:
        few = {name: SIMULATED_TRIALS for name in ("test_trials", "conflict_trials") if name not in p.model_fields_set}
        p = p.model_copy(update=few)
        account.notes.append(
            f"Every trial is simulated, so this run has {p.test_trials} test and {p.conflict_trials} conflict "
            "trials. Raise test_trials and conflict_trials for narrower intervals."
        )
    network = bench.network(p, on)
    levels = {}
    for name in on.levels:
        found = _assess(account, p, on, network, name, bench)
        levels[name] = found.values()
        _tabulate(account, name, found, bench.cell is not None)
    trained = _compare_training(account, p, found, name, bench) if on.compare_training else None
    overall = Overall(trained, observers.visual_weights(p.visual_sd_deg, p.tactile_sd_deg)["map"])
    return Result(account, overall, levels, p, bench.cell_roles)
