"""The level interface: anything that turns synaptic input into somatic potential."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import NoMeaningError
from reduced_model.compartments import recording
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.drive import Drive, Posterior, Sensitivity
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.rehearsal import Rehearsal, Wanted, from_a_recording
from reduced_model.compartments.scales import spike_threshold_mV
from reduced_model.compartments.schedule import Schedule

if TYPE_CHECKING:
    from reduced_model.compartments.circuit import Circuit

REDUCED_ACTIVE = "reduced-active"
# How much of the real cell each level has. Claims are judged at the most detailed one that ran.
DETAIL = {"theory": 0, "reduced": 1, REDUCED_ACTIVE: 2, "passive": 3, "active": 4}
LEVELS = ("theory", "reduced", "passive", "active")  # Any other runs only where it is asked for.


class Allowance(NamedTuple):
    steady_states: float
    remedy: str  # the flag that allows more


UNLIMITED = Allowance(np.inf, "")


class Level(ABC):
    """Tasks and checks are written against this, and nobody asks for a level's type.

    A level needs `circuit`, `steady` and `trace`. All else has a default, which suits one that is cheap and exact.
    """

    circuit: "Circuit"  # its compartments, with any channels frozen at rest
    can_spike = False

    @abstractmethod
    def steady(self, drive: Drive) -> Posterior:
        """The settled somatic potential and input conductance, for any shape of trials."""

    @abstractmethod
    def trace(self, schedule: Schedule) -> FloatArray:
        """Somatic potential in mV, by trial and at `schedule.time_ms`."""

    # What it can record.

    records_sites = False

    @property
    def threshold_mV(self) -> float:
        """What the soma has to pass for a spike to be counted."""
        return float(spike_threshold_mV(self.circuit.rest_mV[0])) if self.can_spike else np.inf

    def record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        """The same traces, with their spikes and extremes. Only a level that `records_sites` gives those too."""
        return recording.of_somata(schedule, self.trace(schedule), self.circuit.reversals, self.threshold_mV)

    # What it costs, in the units of the budget.

    @property
    def needs_neuron(self) -> bool:
        """Whether every time course has to run in NEURON, so that a task should have few."""
        return False

    def cost(self, schedule: Schedule) -> float:
        return 0.0

    def cost_of_a_step(self) -> float:
        """For one trial of many."""
        return 0.0

    def cost_of_a_steady_state(self) -> float:
        """Roughly, for one that has to be simulated."""
        return 0.0

    def affordable(self, sample: Drive) -> Allowance:
        """Start a new count, and tell how many steady states like these the budget would cover."""
        return UNLIMITED

    # Other ways of running it.

    def verified_steady(self, drive: Drive) -> Posterior:
        """For what a verdict rests on. No trial is left to a shortcut alone."""
        return self.steady(drive)

    def verified_record(self, schedule: Schedule, with_sites: bool = False) -> Recording:
        """Likewise."""
        return self.record(schedule, with_sites)

    def chord_nS(self, trial: Schedule) -> float:
        """The input conductance at the end of one trial, with every gate and any magnesium block held as they are."""
        raise NoMeaningError("Only a level in NEURON can hold its gates. Use the level active or passive.")

    def for_search(self) -> "Level":
        """For trials whose numbers nobody sees, and which therefore need no audit."""
        return self

    def rehearse(self, schedule: Schedule, wanted: Wanted | None = None) -> Rehearsal:
        """For a search. Trials' first epochs have to be alike, apart from chance, since any one may stand for another.

        Any slopes that are `wanted` are those of the frozen circuit, unless a level has a backward pass of its own.
        """
        return from_a_recording(self.circuit, schedule, self.record(schedule, self.records_sites), wanted)

    def for_training(self) -> Callable[[Drive], Posterior] | None:
        """Steady states that are quick enough to learn from, if they are other than its circuit's."""
        return None

    def for_fitting(self) -> Callable[[Drive], Sensitivity]:
        """Its stable steady states for a flat drive, with their slopes. No result may rest on these alone."""
        return self.circuit.pruned().sensitivity

    # How it was audited.

    def confirm(self) -> None:  # noqa: B027
        """Raises an `AuditError` if results since the last call are in doubt, and does without what failed."""

    def start_afresh(self) -> None:  # noqa: B027
        """A part of the run is over. Forget its trials, and give the direct solve another chance."""

    def audit(self) -> Audit | None:
        """How it got its results so far. None if there is only one way."""
        return None

    @property
    def notes(self) -> list[str]:
        """Each fall-back so far."""
        return []

    def close(self) -> None:  # noqa: B027
        """Free its processes for other work."""


def most_detailed_level(names: Iterable[str]) -> str:
    """One that does not say how detailed it is comes last."""
    return max(names, key=lambda name: DETAIL.get(name, -1))
