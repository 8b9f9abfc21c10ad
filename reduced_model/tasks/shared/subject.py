"""A level as a task meets it: under the run's kind of input, and with an eye on its potentials."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.progress import track
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.level import UNLIMITED, Allowance, Level
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.rehearsal import Rehearsal, Wanted
from reduced_model.compartments.schedule import Poisson, Schedule, trials_at_once
from reduced_model.compartments.spikes import count_spikes
from reduced_model.tasks.shared.modes import WINDOW_MS

SETTLE_MS = 50.0
EVENTS_DT_MS = 0.1


@dataclass
class Tally:
    """Of all time courses that a result rests on."""

    potentials: Potentials | None = None

    def add(self, more: Potentials) -> None:
        self.potentials = Potentials.of_all([self.potentials, more])


@dataclass(frozen=True)
class Subject:
    level: Level
    poisson: Poisson | None = None  # Each set of trials gets it with a seed of its own, from `rng`.
    window_ms: float = WINDOW_MS  # over which a steady state under Poisson events is averaged
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    tally: Tally | None = None

    @property
    def can_spike(self) -> bool:
        return self.level.can_spike

    def counted_in(self, tally: Tally | None) -> "Subject":
        """None for trials that no result rests on, such as those of a search."""
        return replace(self, tally=tally)

    def seeded(self, seed: int) -> "Subject":
        return replace(self, rng=np.random.default_rng(seed))

    def _with_events(self, schedule: Schedule) -> Schedule:
        if not self.poisson:
            return schedule
        return replace(schedule, poisson=replace(self.poisson, seed=int(self.rng.integers(2**62))))

    def record(self, schedule: Schedule) -> Recording:
        found = self.level.record(self._with_events(schedule))
        if self.tally is not None:
            self.tally.add(found.potentials)
        return found

    def trace(self, schedule: Schedule) -> FloatArray:
        """Spikes may be sought in it only if its steps are so short that the level does not divide them."""
        return self.level.trace(self._with_events(schedule)) if self.tally is None else self.record(schedule).soma_mV

    def rehearse(self, schedule: Schedule, wanted: Wanted | None) -> Rehearsal:
        return self.level.rehearse(self._with_events(schedule), wanted)

    def in_chunks(
        self, flat: Drive, duration_ms: float, dt_ms: float, label: str, injected_pA: ArrayLike = 0.0
    ) -> Iterator[FloatArray]:
        """The traces of a drive that is held from rest, some trials at a time."""
        size = trials_at_once(duration_ms, dt_ms)
        injected = np.broadcast_to(injected_pA, flat.shape)[:, None]
        for start in track(range(0, flat.shape[0], size), label):
            chosen = slice(start, start + size)
            yield self.trace(Schedule.of(flat[chosen, None], duration_ms, dt_ms, injected_pA=injected[chosen]))

    def steady(self, drive: Drive) -> Posterior:
        """Under Poisson events: the mean potential over one window, with the input conductance under the mean drive."""
        if not self.poisson:
            return self.level.steady(drive)
        flat = drive.flat()
        means = []
        for soma_mV in self.in_chunks(flat, SETTLE_MS + self.window_ms, EVENTS_DT_MS, "Poisson trials"):
            settled = soma_mV[:, round(SETTLE_MS / EVENTS_DT_MS) + 1 :].mean(1)
            means.append(np.where(count_spikes(soma_mV, self.level.threshold_mV), np.nan, settled))
        mean_mV = np.concatenate(means)
        conductance = np.full_like(mean_mV, np.nan)
        quiet = ~np.isnan(mean_mV)
        if quiet.any():
            conductance[quiet] = self.level.steady(flat[quiet]).conductance_nS
        return Posterior(mean_mV.reshape(drive.shape), conductance.reshape(drive.shape))

    def affordable(self, sample: Drive) -> Allowance:
        """Under Poisson events every trial is a time course, and the user sets how many there are."""
        return UNLIMITED if self.poisson else self.level.affordable(sample)
