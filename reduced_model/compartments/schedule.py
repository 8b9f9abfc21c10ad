"""A set of trials over time: the one form in which every level takes its input."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.arriving import Incoming
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.synapses import Events

BLOCK_STEPS = 250  # Events are drawn for so many steps at a time.
MAX_SAMPLES = 100_000_000
_CHUNK_SAMPLES = 4_200_000
_LONGEST_ACTIVE_STEP_MS = 0.1
_INSTANT_MS = 1e-9
NoisePlace = Literal["soma", "membrane"]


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

        def further(steps: int) -> FloatArray:
            currents_pA = np.empty((len(rngs), steps, len(sd_pA)))
            for rng, own_pA in zip(rngs, currents_pA, strict=True):
                rng.standard_normal(out=own_pA)
                own_pA *= sd_pA
            return currents_pA.transpose(1, 2, 0)

        return further


@dataclass(frozen=True)
class Poisson:
    """Events of this peak that are drawn as a trial runs: in any background, and `at_sites` with the drive as mean."""

    peak_nS: float
    seed: int
    at_sites: bool = True
    nmda_decay_ms: float | None = None  # without it, NMDA follows the excitation


class Readings(NamedTuple):
    """What is kept of a cell with very many sites."""

    sites: tuple[int, ...]  # whose potentials are
    variables: tuple[tuple[int, str], ...] = ()  # others, by their site and their name in NEURON


@dataclass(frozen=True)
class Schedule:
    """Every trial starts from rest. Its drive is constant within an epoch, and any events come on top of that."""

    drive: Drive  # [trial, epoch, site]
    steps: IntArray  # [epoch]
    dt_ms: float
    injected_pA: FloatArray  # [trial, epoch], at the soma
    noise: Noise | None = None
    poisson: Poisson | None = None
    first_trial: int = 0  # A trial's number picks its Poisson events, and its noise in NEURON.
    events: Events | None = None
    # With this, the sites' synapses inject the currents that they would pass at this potential, and conduct nothing.
    currents_at_mV: float | None = None
    readings: Readings | None = None  # Without these, a recording with sites has them all.
    incoming: Sequence[Incoming] = ()  # by trial, if any has events at lists of synapses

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

    def trial(self, number: int) -> "Schedule":
        return self.trials(slice(number, number + 1))

    def rows(self, chosen: slice | IntArray) -> "Schedule":
        """The input of these trials, under the numbers of the first ones."""
        numbers = np.arange(self.count)[chosen]
        events = self.events and self.events.of_trials(numbers)
        incoming = self.incoming and [self.incoming[k] for k in numbers]
        own = replace(self, drive=self.drive[chosen], injected_pA=self.injected_pA[chosen])
        return replace(own, events=events, incoming=incoming)

    def opening(self, share: float) -> "Schedule":
        """At least so much of every trial. It ends with a whole block, and so has the same events."""
        blocks = -(-round(share * self.total_steps) // BLOCK_STEPS)
        ends = np.minimum(self.steps.cumsum(), max(blocks, 1) * BLOCK_STEPS)
        epochs = ends.argmax() + 1
        steps = np.diff(ends[:epochs], prepend=0)
        return replace(self, drive=self.drive[:, :epochs], steps=steps, injected_pA=self.injected_pA[:, :epochs])

    def first_epoch(self) -> "Schedule":
        own = replace(self, drive=self.drive[:, :1], steps=self.steps[:1], injected_pA=self.injected_pA[:, :1])
        return replace(own, events=self.events and self.events.before(self.steps[0] * self.dt_ms - _INSTANT_MS))

    def after_first_epoch(self) -> "Schedule":
        """Its time counts from there. Earlier events have to have ended."""
        own = replace(self, drive=self.drive[:, 1:], steps=self.steps[1:], injected_pA=self.injected_pA[:, 1:])
        if not self.events:
            return own
        start_ms = self.steps[0] * self.dt_ms
        later = self.events.chosen(self.events.time_ms >= start_ms - _INSTANT_MS)
        return replace(own, events=replace(later, time_ms=(later.time_ms - start_ms).clip(0)))

    def padded(self, trials: int) -> "Schedule":
        """With its last trial's input again, up to that count."""
        return self if self.count == trials else self.rows(np.minimum(np.arange(trials), self.count - 1))

    @property
    def count(self) -> int:
        """Of trials."""
        return self.drive.shape[0]

    @property
    def sites(self) -> int:
        return self.drive.excitatory_nS.shape[-1]

    @property
    def total_steps(self) -> int:
        return int(self.steps.sum())

    @property
    def is_poisson_at_sites(self) -> bool:
        return bool(self.poisson and self.poisson.at_sites)

    @property
    def held_nS(self) -> FloatArray:
        """[E/I, trial, epoch, site]: the drive, unless Poisson events stand for it."""
        return np.array(self.drive.arrays()) * (not self.is_poisson_at_sites)

    @property
    def trial_numbers(self) -> range:
        return range(self.first_trial, self.first_trial + self.count)

    @property
    def epoch_of_each_step(self) -> IntArray:
        return np.repeat(np.arange(len(self.steps)), self.steps)

    def chunks(self, trials: int) -> list["Schedule"]:
        return [self.trials(slice(k, k + trials)) for k in range(0, self.count, trials)]

    def parts_of_a_step(self, has_gates: bool) -> int:
        """Gates need short steps, so a longer one is divided."""
        return int(np.ceil(self.dt_ms / _LONGEST_ACTIVE_STEP_MS - 1e-9)) if has_gates else 1

    @property
    def time_ms(self) -> FloatArray:
        return np.arange(self.total_steps + 1.0) * self.dt_ms


def trials_at_once(duration_ms: float, dt_ms: float) -> int:
    """As many as fit in little memory."""
    size = max(round(_CHUNK_SAMPLES * dt_ms / duration_ms), 1)
    return size - size % 64 or size
