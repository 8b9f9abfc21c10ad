"""One neuron learns a teacher's potential from two inputs, one noisier than the other."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.notes import fell_short
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline
from dendrobayes_support.settings import Fraction, NonNegative, Positive
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.roles import Role
from reduced_model.learning.linear import LinearNeuron
from reduced_model.learning.plasticity import Learner, WeightBound, drive_from
from reduced_model.tasks.shared.agreement import Agreement, Comparison
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import NeuronParameters, Preparation, Trials
from reduced_model.tasks.shared.reading import (
    ALWAYS,
    NO_TIME_COURSES,
    STEADY_STATES,
    Reads,
    no_cell_in_the_loop,
)
from reduced_model.tasks.shared.result import CONTROL, AtAnyLevel, Result, TaskReport, if_measured, most_detailed
from reduced_model.tasks.shared.subject import Subject

_CHUNK_TRIALS = 100_000
_STAGES = 10
_MOMENT_TRIALS = 4000
# A share counts as matched within this, and a variance within this part of the target's.
SHARE_TOLERANCE = 0.05
VARIANCE_TOLERANCE = 0.2


class Parameters(NeuronParameters):
    soma_leak_nS: Positive = 0.25
    dendrite_leak_nS: NonNegative = 0.025
    learning_rate: Positive = 1.25e-3
    exploration_nS_mV2: Positive = 1.0
    weight_bound: WeightBound = "softplus"
    trials: Annotated[int, Field(ge=100, le=10**9)] = 110_000
    trial_ms: Positive = 10.0
    share_without_teacher: Annotated[Fraction, Field(le=0.9)] = 0.05
    rate_per_s: Positive = 1.2
    rate_sd_per_s: NonNegative = 0.5
    rate_floor_per_s: Positive = 0.001
    input_sd_per_s: tuple[Positive, Positive] = (0.01875, 0.3)
    teacher_nS_s: tuple[NonNegative, NonNegative] = (0.248, 0.551)
    initial_nS_s: tuple[Positive, Positive] = (0.009, 0.087)
    sweep_sd_per_s: Annotated[tuple[tuple[Positive, Positive], ...], Field(min_length=1, max_length=100)] = (
        (0.3, 0.01875),
        (0.3, 0.15),
        (0.2, 0.2),
        (0.15, 0.3),
        (0.01875, 0.3),
    )
    converge_trials: Trials = 8_000_000
    converge_learning_rates: tuple[Positive, Positive] = (1e-4, 1e-6)
    test_trials: Trials = 100


@dataclass(frozen=True)
class SweepPoint:
    input_sd_per_s: tuple[float, float]
    reliability_share: float
    weight_share: float
    change_in_last_stage: float
    weight_share_at_paper_length: float
    current_based_share: float


@dataclass(frozen=True)
class Moments:
    """Of the potential over trials, with the somatic noise."""

    mean_mV: float
    variance_mV2: float

    @classmethod
    def of(cls, found: Posterior, exploration_nS_mV2: float) -> "Moments":
        quiet = ~found.spiked
        if not quiet.any():
            return cls(np.nan, np.nan)
        noise_mV2 = found.variance_mV2(exploration_nS_mV2)[quiet].mean()
        return cls(found.mean_mV[quiet].mean(), found.mean_mV[quiet].var() + noise_mV2)

    def match(self, target: "Moments") -> bool | None:
        if np.isnan(self.mean_mV):
            return None
        near = abs(self.mean_mV - target.mean_mV) <= np.sqrt(target.variance_mV2) / 2
        return bool(near and abs(self.variance_mV2 / target.variance_mV2 - 1) <= VARIANCE_TOLERANCE)


@dataclass(frozen=True)
class Course:
    """The posterior's moments while it learns at the paper's rate, at `time_s`."""

    mean_mV: FloatArray
    variance_mV2: FloatArray
    target: Moments
    current_based: Moments  # at its optimum


@dataclass(frozen=True)
class AtLevel(AtAnyLevel):
    agreement: Inline[Agreement]
    soma_mV: FloatArray
    moments: Moments


@dataclass(frozen=True)
class Overall:
    time_s: FloatArray
    weights_nS_s: FloatArray  # [time, E/I, input]
    weight_share_at_paper_length: float
    targets_mV: FloatArray
    sweep: list[SweepPoint]
    largest_share_gap: float
    teacher_within_reach: bool
    course: Course


Outcome = Result[Parameters, AtLevel, Overall]
ROLES: tuple[Role, ...] = ("visual", "tactile")
READS = Reads(
    {"training": ALWAYS, **STEADY_STATES},
    NO_TIME_COURSES,
    [
        no_cell_in_the_loop(
            "Training with the active cell in the loop is for the orientation network. This experiment "
            "updates after each of millions of single trials; use training 'cell' or 'infinite'."
        )
    ],
)


@dataclass(frozen=True)
class LearningProblem:
    """The student, the teacher and their trials, for one pair of noise levels."""

    p: Parameters
    on: Preparation
    input_sd_per_s: tuple[float, float]
    rng: np.random.Generator

    @property
    def initial(self) -> FloatArray:
        shares = np.column_stack([self.on.shares("visual"), self.on.shares("tactile")])
        return self.on.gain * np.array(self.p.initial_nS_s)[None, :, None, None] * shares

    @property
    def learner(self) -> Learner:
        p = self.p
        on = self.on
        circuit = on.learning_circuit(on.training)
        wired = self.initial[0, 0] > 0
        return Learner(circuit, wired, p.learning_rate, p.exploration_nS_mV2, p.weight_bound, gain=on.gain)

    def trials(self, count: int) -> tuple[FloatArray, FloatArray]:
        """Noisy rates [trial, 2], and samples of the teacher's potential [trial, 1]."""
        p = self.p
        rng = self.rng
        teacher = Circuit.star(
            1,
            soma_leak_nS=p.soma_leak_nS,
            dendrite_leak_nS=p.dendrite_leak_nS,
            reversals_mV=(self.on.circuit.excitatory_mV, self.on.circuit.inhibitory_mV, self.on.rest_mV),
        )
        true = np.maximum(rng.normal(p.rate_per_s, p.rate_sd_per_s, (count, 1)), p.rate_floor_per_s)
        belief = teacher.posterior(Drive(p.teacher_nS_s[0] * true, p.teacher_nS_s[1] * true))
        targets = belief.mean_mV + np.sqrt(belief.variance_mV2(p.exploration_nS_mV2)) * rng.standard_normal(count)
        noisy = true + np.array(self.input_sd_per_s) * rng.standard_normal((count, 2))
        return np.maximum(noisy, p.rate_floor_per_s), targets[:, None]

    def _train(self, learner: Learner, weights: FloatArray, count: int) -> FloatArray:
        for start in range(0, count, _CHUNK_TRIALS):
            weights = learner.train(weights, *self.trials(min(_CHUNK_TRIALS, count - start)))
        return weights

    def as_in_the_paper(self) -> tuple[FloatArray, FloatArray]:
        """Trial numbers, and the weights at each. They are dense early, where learning is fast."""
        idle = round(self.p.trials * self.p.share_without_teacher)
        recorded_after = np.unique(np.rint(np.append(0, np.geomspace(1, self.p.trials - idle, 120))))
        learner = self.learner
        history = [self.initial] * 2
        for count in np.diff(recorded_after):
            history.append(self._train(learner, history[-1], int(count)))
        learner.check_improved(history[0], history[-1], *self.trials(1000))
        return np.append(0, idle + recorded_after), np.array(history)

    def to_convergence(self) -> FloatArray:
        """The weights after each stage of a falling learning rate.

        More trials at the paper's rate do not converge: its own noise holds the weights in a band far
        from the optimum. Weights are clipped here, since softplus freezes a small weight before it
        reaches its optimum. The rule and its fixed point are the same.
        """
        history = [self.initial]
        for rate in np.geomspace(*self.p.converge_learning_rates, _STAGES):
            learner = replace(self.learner, learning_rate=rate, bound="clip", rate_name="converge_learning_rates")
            history.append(self._train(learner, history[-1], -(-self.p.converge_trials // _STAGES)))
        learner.check_improved(history[0], history[-1], *self.trials(1000))
        return np.array(history)


def _control(problem: LearningProblem) -> LinearNeuron:
    """With a constant input too, since the teacher's potential is not proportional to its rate."""
    rates, targets_mV = problem.trials(min(problem.p.converge_trials, _CHUNK_TRIALS) + 100)
    return LinearNeuron.trained([(np.column_stack([rates, np.ones(len(rates))]), targets_mV)], problem.on.rest_mV)


def _course(problem: LearningProblem, history: FloatArray, rates: FloatArray, targets_mV: FloatArray) -> Course:
    on = problem.on
    exploration = problem.p.exploration_nS_mV2 * problem.on.gain
    moments = [Moments.of(on.circuit.posterior(drive_from(weights, rates)), exploration) for weights in history]
    linear_mV = _control(problem).potential_mV(np.column_stack([rates, np.ones(len(rates))]))
    return Course(
        mean_mV=np.array([each.mean_mV for each in moments]),
        variance_mV2=np.array([each.variance_mV2 for each in moments]),
        target=Moments(targets_mV.mean(), targets_mV.var()),
        current_based=Moments.of(
            Posterior(linear_mV, np.full_like(linear_mV, on.circuit.input_conductance_nS)), exploration
        ),
    )


def _moments_at(level: Subject, problem: LearningProblem, drive: Drive) -> Moments:
    """On as many of the trials as the level can afford."""
    count = problem.p.test_trials if problem.on.simulated_trials else drive.shape[0]
    if (allowance := level.affordable(drive)).steady_states / 2 < count:
        count = max(int(allowance.steady_states / 2), 2)
        fell_short(f"The cell's moments come from only {count:,} trials. {allowance.remedy}")
    return Moments.of(level.steady(drive[:count]), problem.p.exploration_nS_mV2 * problem.on.gain)


def _judge(report: TaskReport, sweep: list[SweepPoint], course: Course, levels: dict[str, AtLevel]) -> None:
    target = course.target
    for name, moments in {
        **{name: found.moments for name, found in levels.items()},
        CONTROL: course.current_based,
    }.items():
        report.row("Mean after learning, mV", name, moments.mean_mV, f"target {target.mean_mV:.2f}")
        report.row("Variance after learning, mV²", name, moments.variance_mV2, f"target {target.variance_mV2:.3g}")
    own, linear = np.abs(
        [
            (point.weight_share - point.reliability_share, point.current_based_share - point.reliability_share)
            for point in sweep
        ]
    ).max(0)
    report.row("Largest gap of a current-based neuron's weight share", "", linear)
    words = "An input's share of the weight becomes its share of the reliability"
    why = if_measured("The two differ by up to {:.2f}, and we allow {:g}.", own, SHARE_TOLERANCE)
    report.claim("weight_share", words, own <= SHARE_TOLERANCE, linear <= SHARE_TOLERANCE, why=why)
    words = "Learning matches the target's mean and its variance"
    learnt = most_detailed(levels).moments
    misses = abs(learnt.mean_mV - target.mean_mV), learnt.variance_mV2 / target.variance_mV2
    why = if_measured("Its mean is {:.1f} mV off, and its variance is {:.2f} times the target's.", *misses)
    report.claim("moments", words, learnt.match(target), course.current_based.match(target), why=why)


def weight_share(weights: FloatArray) -> Any:
    """The first input's share of all weight, for weights [..., neuron, E/I, site, input]."""
    totals = weights.sum((-4, -3, -2))
    return totals[..., 0] / totals.sum(-1)


def reliability_share(input_sd: tuple[float, float]) -> float:
    return input_sd[0] ** -2 / (input_sd[0] ** -2 + input_sd[1] ** -2)


def run(p: Parameters, context: TaskContext) -> Outcome:
    report = TaskReport()
    on = context.prepare(p, ROLES)
    problem = LearningProblem(p, on, p.input_sd_per_s, context.rng(4))
    trial, history = problem.as_in_the_paper()
    reached = weight_share(history[-1])
    predicted = reliability_share(p.input_sd_per_s)
    report.row(f"Weight share after {p.trials:,} trials", "", reached, f"authors 0.63; optimum {predicted:.3f}")
    sweep = []
    for sds in track(p.sweep_sd_per_s, "Training to convergence"):
        shares = weight_share(replace(problem, input_sd_per_s=sds).to_convergence())
        short = weight_share(replace(problem, input_sd_per_s=sds).as_in_the_paper()[1][-1])
        ideal = reliability_share(sds)
        first, second, _ = np.abs(
            _control(replace(problem, input_sd_per_s=sds, rng=context.rng(11))).weights_mV_s[:, 0]
        )
        sweep.append(SweepPoint(sds, ideal, shares[-1], shares[-1] - shares[-2], short, first / (first + second)))
        report.row(
            f"Weight share after a falling rate, noise {sds[0]:g} and {sds[1]:g}",
            "",
            shares[-1],
            f"1/σ² share {ideal:.3f}",
        )
    gap = max(abs(point.weight_share - point.reliability_share) for point in sweep)
    needed_nS = on.gain * (p.soma_leak_nS + p.dendrite_leak_nS + sum(p.teacher_nS_s) * p.rate_per_s)
    saturating = on.circuit.towards(0.0, 1e9 * (on.shares("visual") + on.shares("tactile")))
    most_nS = float(on.circuit.posterior(saturating).conductance_nS)
    if most_nS < needed_nS:
        report.notes.append(
            f"The teacher's precision is {needed_nS:.3g} nS, and these couplings can supply at most {most_nS:.3g} nS. "
            "The weights grow into saturation and do not converge, so their shares say little. Move the sites closer."
        )
    drift = max(abs(point.change_in_last_stage) for point in sweep)
    if drift > 0.01:
        report.notes.append(f"A share still moved by {drift:.3f} in the last stage. Raise converge_trials.")
    report.summary.extend(
        [
            f"At the paper's length and learning rate, the first input holds {reached:.2f} of the weight, "
            f"where its reliability predicts {predicted:.3f}.",
            f"Trained with a falling learning rate, weight share is up to {gap:.3f} from reliability share.",
        ]
    )
    rates, targets_mV = problem.trials(p.test_trials)
    drive = drive_from(history[-1], rates)
    fresh = replace(problem, rng=context.rng(12))
    many_rates, many_targets_mV = fresh.trials(_MOMENT_TRIALS)
    course = _course(fresh, history, many_rates, many_targets_mV)
    levels = {}
    for name, level in on.levels.items():
        found = level.steady(drive)
        comparison = Comparison(p.exploration_nS_mV2 * on.gain)
        comparison.add(found, on.circuit.posterior(drive))
        levels[name] = AtLevel(
            comparison.agreement(),
            found.mean_mV[:300, 0],
            _moments_at(level, problem, drive_from(history[-1], many_rates)),
        )
        if context.cell:
            levels[name].agreement.tabulate(report, name, p.test_trials)
    if context.cell:
        report.notes.append("Weights are learned once, on the cell's couplings; each level then runs them.")
    _judge(report, sweep, course, levels)
    overall = Overall(
        time_s=trial * p.trial_ms / 1000,
        weights_nS_s=history.sum((1, 3)),
        weight_share_at_paper_length=reached,
        targets_mV=targets_mV[:300, 0],
        sweep=sweep,
        largest_share_gap=gap,
        teacher_within_reach=most_nS >= needed_nS,
        course=course,
    )
    return Result(report, overall, levels, p, context.cell_roles)
