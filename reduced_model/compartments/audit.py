"""How a level with shortcuts got its results, and what NEURON found when it reran a sample."""

from dataclasses import dataclass, fields
from typing import Any

from dendrobayes_support.records import Omittable
from reduced_model.compartments.likeness import FAR_MV, Likeness


@dataclass(frozen=True)
class Confirmation:
    """A sample of a reduced model's trials, run again on the full cell."""

    steady_states: int
    largest_difference_mV: float
    largest_conductance_difference_percent: float
    steady_states_that_spike: int  # in the full cell alone
    time_courses: int
    likeness: Omittable[Likeness]

    @property
    def is_far(self) -> bool:
        """Whether the reduction tells nothing about the full cell, on these trials."""
        mostly_spikes = 2 * self.steady_states_that_spike > self.steady_states
        return self.largest_difference_mV > FAR_MV or mostly_spikes or bool(self.likeness and self.likeness.is_far)

    def words(self) -> str:
        parts = []
        if self.steady_states:
            spiking = (
                f", and in {self.steady_states_that_spike} only it spiked" if self.steady_states_that_spike else ""
            )
            parts.append(
                f"in {self.steady_states} steady states it differs by up to {self.largest_difference_mV:.2f} mV and "
                f"{self.largest_conductance_difference_percent:.1f} % of the conductance{spiking}"
            )
        if self.likeness:
            parts.append(f"in {self.time_courses} time courses the reduced cell has {self.likeness.words()}")
        return (
            f"The full cell reran a sample: {'; '.join(parts)}."
            if parts
            else "No trial could be rerun on the full cell."
        )


@dataclass(frozen=True)
class Audit:
    steady_states_solved: int = 0
    steady_states_simulated: int = 0
    training_responses_past_threshold: Omittable[int] = None
    audited_trials: Omittable[int] = None
    largest_difference_mV: Omittable[float] = None
    largest_conductance_difference_percent: Omittable[float] = None
    audited_check_points: Omittable[int] = None  # among the audited trials
    audited_training_states: Omittable[int] = None  # beside them
    training_states_that_spike: Omittable[int] = None  # on the way from rest, so that NEURON cannot compare them
    against_full_cell: Omittable[Confirmation] = None
    steady_states_compiled: Omittable[int] = None  # among the simulated ones; the others ran in NEURON
    audited_compiled_steady_states: Omittable[int] = None
    time_courses_in_neuron: Omittable[int] = None
    time_courses_compiled: Omittable[int] = None
    audited_time_courses: Omittable[int] = None  # among the compiled ones
    audited_time_courses_cut_short: Omittable[int] = None  # compared only as long as rounding did not decide them
    largest_time_course_difference_mV: Omittable[float] = None
    largest_spike_time_difference_ms: Omittable[float] = None
    engine_note: Omittable[str] = None  # why NEURON ran what the compiled engine would have

    def __add__(self, other: "Audit") -> "Audit":
        """Of two sets of trials together."""
        joined: dict[str, Any] = {}
        for name in (field.name for field in fields(self)):
            known = [value for value in (getattr(self, name), getattr(other, name)) if value is not None]
            if name == "against_full_cell":  # Samples cannot be joined, so the more doubtful one stands.
                joined[name] = max(known, key=lambda each: (each.is_far, each.time_courses), default=None)
            else:
                joined[name] = (max if name.startswith(("largest", "engine_note")) else sum)(known) if known else None
        return Audit(**joined)
