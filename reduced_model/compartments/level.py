"""The level interface: anything that turns conductances at sites into somatic potential."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import FloatArray, IntArray, as_numbers
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from reduced_model.compartments.receptors import Receptor
from reduced_model.compartments.scales import spike_threshold_mV

# Runs only where it is asked for, since it takes minutes to fit.
REDUCED_ACTIVE = "reduced-active"
# How much of the real cell each level has. Claims are judged at the most detailed one that ran.
DETAIL = {"theory": 0, "reduced": 1, REDUCED_ACTIVE: 2, "passive": 3, "active": 4}
LEVELS = tuple(name for name in DETAIL if name != REDUCED_ACTIVE)
MAX_SAMPLES = 100_000_000
_CHUNK_SAMPLES = 4_200_000
_LONGEST_ACTIVE_STEP_MS = 0.1
NoisePlace = Literal["soma", "membrane"]


@dataclass(frozen=True)
class Drive:
    """Synaptic conductances. The last axis runs over sites."""

    excitatory_nS: FloatArray
    inhibitory_nS: FloatArray

    @classmethod
    def checked(cls, excitatory_nS: ArrayLike, inhibitory_nS: ArrayLike, sites: int) -> "Drive":
        """A drive from users' numbers."""
        given = [as_numbers(excitatory_nS, "excitatory_nS"), as_numbers(inhibitory_nS, "inhibitory_nS")]
        try:
            shape = np.broadcast_shapes(*(each.shape for each in given), (sites,))
        except ValueError:
            shape = ()
        if shape[-1:] != (sites,):
            raise DendrobayesError(
                f"Conductances need one number for each of {sites} sites: the shape [..., {sites}]. "
                f"They have {list(given[0].shape)} and {list(given[1].shape)}."
            )
        pair = np.array([np.broadcast_to(each, shape) for each in given])
        if (pair < 0).any():
            raise DendrobayesError(f"Conductances must be finite and not negative, for {sites} sites.")
        return cls(*pair)

    @classmethod
    def join(cls, drives: Sequence["Drive"], axis: int = 0) -> "Drive":
        """Stack drives along a new axis."""
        return cls(
            np.stack([drive.excitatory_nS for drive in drives], axis),
            np.stack([drive.inhibitory_nS for drive in drives], axis),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without the site axis."""
        return self.excitatory_nS.shape[:-1]

    def __getitem__(self, index: Any) -> "Drive":
        return Drive(self.excitatory_nS[index], self.inhibitory_nS[index])

    def __add__(self, other: "Drive") -> "Drive":
        return Drive(self.excitatory_nS + other.excitatory_nS, self.inhibitory_nS + other.inhibitory_nS)

    def times(self, factor: float | FloatArray) -> "Drive":
        return Drive(self.excitatory_nS * factor, self.inhibitory_nS * factor)

    def flat(self) -> "Drive":
        """One row per trial."""
        sites = self.excitatory_nS.shape[-1]
        return Drive(self.excitatory_nS.reshape(-1, sites), self.inhibitory_nS.reshape(-1, sites))

    def arrays(self) -> tuple[FloatArray, FloatArray]:
        """Both conductances in the one memory layout that the kernels are compiled for."""
        return np.require(self.excitatory_nS, float, ["C", "W"]), np.require(self.inhibitory_nS, float, ["C", "W"])


@dataclass(frozen=True)
class Posterior:
    """The Gaussian over somatic potential that a neuron's conductances stand for.

    Both fields are NaN for a trial in which the cell spiked: there is no steady state to report.
    """

    mean_mV: FloatArray
    conductance_nS: FloatArray

    @property
    def spiked(self) -> Any:
        return np.isnan(self.mean_mV)

    def variance_mV2(self, exploration_nS_mV2: float) -> FloatArray:
        return exploration_nS_mV2 / self.conductance_nS

    def divergence_nats(self, reference: "Posterior", exploration_nS_mV2: float) -> FloatArray:
        """KL(self ‖ reference)."""
        ratio = reference.conductance_nS / self.conductance_nS
        shift = (self.mean_mV - reference.mean_mV) ** 2 / reference.variance_mV2(exploration_nS_mV2)
        return (ratio - 1 - np.log(ratio) + shift) / 2


@dataclass(frozen=True)
class Noise:
    """White current noise of intensity 2λC: at the soma with the theory's C, or on all membrane."""

    exploration_nS_mV2: float
    place: NoisePlace
    soma_capacitance_pF: float
    seed: int

    def intensity(self, capacitance_pF: FloatArray) -> FloatArray:
        """By compartment, in pA²·ms. The soma comes first."""
        if self.place == "soma":
            capacitance_pF = np.zeros_like(capacitance_pF)
            capacitance_pF[0] = self.soma_capacitance_pF
        return 2 * self.exploration_nS_mV2 * capacitance_pF

    def drawn(self, capacitance_pF: FloatArray, schedule: "Schedule") -> Callable[[int], FloatArray]:
        """Gives the currents in pA of so many further steps, as [step, compartment, trial]."""
        rngs = [np.random.default_rng([self.seed, trial]) for trial in schedule.trial_numbers]
        sd_pA = np.sqrt(self.intensity(capacitance_pF) / schedule.dt_ms)
        return lambda steps: np.stack([sd_pA * rng.standard_normal((steps, len(sd_pA))) for rng in rngs], axis=2)


@dataclass(frozen=True)
class Events:
    """Poisson events of this peak: in any background, and `at_sites` in place of constant conductances."""

    peak_nS: float
    seed: int
    at_sites: bool = True
    nmda_decay_ms: float | None = None  # without it, NMDA follows the excitation


@dataclass(frozen=True)
class InputSpikes:
    """Each is one excitatory and one inhibitory event, at every site that its input is wired to."""

    time_ms: FloatArray  # [trial, spike]; infinite where a trial has fewer
    source: IntArray  # [trial, spike]: the input that fired
    peak_nS: FloatArray  # [E/I, site, input]
    receptors: tuple[Receptor, Receptor]

    def __getitem__(self, trials: Any) -> "InputSpikes":
        return replace(self, time_ms=self.time_ms[trials], source=self.source[trials])


@dataclass(frozen=True)
class Schedule:
    """Input over time. Every trial starts from rest, and input is constant within an epoch."""

    drive: Drive  # [trial, epoch, site]
    steps: IntArray  # [epoch]
    dt_ms: float
    injected_pA: FloatArray  # [trial, epoch], at the soma
    noise: Noise | None = None
    events: Events | None = None
    first_trial: int = 0  # A trial's number picks its events, and its noise in NEURON.
    spikes: InputSpikes | None = None  # in place of the drive
    # With this, the sites' synapses inject the currents that they would pass at this potential, and conduct nothing.
    currents_at_mV: float | None = None

    @classmethod
    def of(
        cls,
        drive: Drive,
        durations_ms: ArrayLike,
        dt_ms: float,
        *,
        injected_pA: ArrayLike = 0.0,
        noise: Noise | None = None,
    ) -> "Schedule":
        ends = np.rint(np.cumsum(np.broadcast_to(durations_ms, drive.shape[1:])) / dt_ms)
        if not 1 <= ends[-1] * drive.shape[0] <= MAX_SAMPLES:
            raise DendrobayesError(
                f"{drive.shape[0]} trials of {ends[-1]:.0f} steps are outside the limit of 1 to "
                f"{MAX_SAMPLES:,} samples. Change dt_ms, the duration or the number of trials."
            )
        steps = np.diff(ends, prepend=0).astype(np.int64)
        return cls(drive, steps, float(dt_ms), np.zeros(drive.shape) + np.asarray(injected_pA), noise)

    def trials(self, chosen: slice) -> "Schedule":
        first = self.first_trial + (chosen.start or 0)
        return replace(self.rows(chosen), first_trial=first)

    def rows(self, chosen: slice | IntArray) -> "Schedule":
        """The input of these trials, under the numbers of the first ones."""
        spikes = self.spikes[chosen] if self.spikes else None
        return replace(self, drive=self.drive[chosen], injected_pA=self.injected_pA[chosen], spikes=spikes)

    def padded(self, trials: int) -> "Schedule":
        """With its last trial's input again, up to that count."""
        own = self.drive.shape[0]
        return self if own == trials else self.rows(np.minimum(np.arange(trials), own - 1))

    @property
    def trial_numbers(self) -> range:
        return range(self.first_trial, self.first_trial + self.drive.shape[0])

    @property
    def epoch_of_each_step(self) -> IntArray:
        return np.repeat(np.arange(len(self.steps)), self.steps)

    def chunks(self, trials: int) -> list["Schedule"]:
        return [self.trials(slice(k, k + trials)) for k in range(0, self.drive.shape[0], trials)]

    def parts_of_a_step(self, has_gates: bool) -> int:
        """Gates need short steps, so a longer one is divided."""
        return int(np.ceil(self.dt_ms / _LONGEST_ACTIVE_STEP_MS - 1e-9)) if has_gates else 1

    @property
    def time_ms(self) -> FloatArray:
        return np.arange(self.steps.sum() + 1) * self.dt_ms


def count_spikes(soma_mV: FloatArray, rest_mV: float | None = None) -> Any:
    """Upward crossings of the threshold along the last axis. Without `rest_mV`, each trace starts from rest."""
    threshold_mV = spike_threshold_mV(soma_mV[..., :1] if rest_mV is None else rest_mV)
    return ((soma_mV[..., 1:] >= threshold_mV) & (soma_mV[..., :-1] < threshold_mV)).sum(-1)


def spike_times_ms(soma_mV: FloatArray, dt_ms: float, rest_mV: float | None = None) -> FloatArray:
    """Of one trace, between its samples. Without `rest_mV`, it starts from rest."""
    threshold_mV = spike_threshold_mV(soma_mV[0] if rest_mV is None else rest_mV)
    before = np.flatnonzero((soma_mV[1:] >= threshold_mV) & (soma_mV[:-1] < threshold_mV))
    return (before + (threshold_mV - soma_mV[before]) / (soma_mV[before + 1] - soma_mV[before])) * dt_ms


class Level(Protocol):
    """Tasks and checks are written against this and nothing else."""

    @property
    def can_spike(self) -> bool: ...

    def steady(self, drive: Drive) -> Posterior:
        """The settled somatic potential and input conductance, for any shape of trials."""

    def trace(self, schedule: Schedule) -> FloatArray:
        """Somatic potential in mV, by trial and at `schedule.time_ms`."""


@runtime_checkable
class RecordsSites(Protocol):
    def trace_with_sites(self, schedule: Schedule) -> tuple[FloatArray, FloatArray]:
        """The potentials of the soma [trial, time] and of the sites [trial, time, site], in mV.

        A site whose synapses are spread has their mean.
        """


def most_detailed_level(names: Iterable[str]) -> str:
    """One that does not say how detailed it is comes last."""
    return max(names, key=lambda name: DETAIL.get(name, -1))


class Allowance(NamedTuple):
    steady_states: float
    remedy: str  # the flag that allows more


@runtime_checkable
class SimulationBudget(Protocol):
    """A level that has to simulate trials near spiking, and may do so only so often."""

    def affordable(self, sample: Drive) -> Allowance:
        """Start a new count, and tell how many steady states like these the budget would cover."""


def spiking_trials(level: Level, soma_mV: FloatArray) -> Any:
    """Which traces hold an action potential. A linear level may cross the threshold, but never spikes."""
    return (count_spikes(soma_mV) > 0) & level.can_spike


def trials_at_once(duration_ms: float, dt_ms: float) -> int:
    """As many as fit in little memory."""
    size = max(round(_CHUNK_SAMPLES * dt_ms / duration_ms), 1)
    return size - size % 64 or size


def in_chunks(
    level: Level, drive: Drive, duration_ms: float, dt_ms: float, label: str, injected_pA: ArrayLike = 0.0
) -> Iterator[FloatArray]:
    """The traces of a flat drive that is held from rest, some trials at a time."""
    size = trials_at_once(duration_ms, dt_ms)
    injected = np.broadcast_to(injected_pA, drive.shape)[:, None]
    for start in track(range(0, drive.shape[0], size), label):
        chosen = slice(start, start + size)
        yield level.trace(Schedule.of(drive[chosen, None], duration_ms, dt_ms, injected_pA=injected[chosen]))
