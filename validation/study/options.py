"""Everything that a user can set, by command."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from dendrobayes_support.budget import most_work
from dendrobayes_support.settings import NonNegative, Positive, Seed, Settings
from morphologies.levels.shortcuts import Shortcuts
from morphologies.shape.places import Place
from morphologies.shape.sites import Layout, SiteOptions
from morphologies.sources.options import CellOptions
from reduced_model.compartments.synapses import EVENT_NS
from reduced_model.tasks.shared.constraints import ConstraintOptions
from reduced_model.tasks.shared.modes import WINDOW_MS, Input, Learning, Readout, Training

_NOT_QUICK = ("thorough", "layout", "prior", "refine", "engine", "max_simulated", "budget", "exploration_nS_mV2")


class ReduceOptions(CellOptions, SiteOptions):
    refine: bool = False
    engine: Literal["solve", "neuron"] = "solve"

    def with_named_sites(self, sites: Iterable[str]) -> Self:
        """In place of whatever rule placed them."""
        defaults = {name: field.default for name, field in SiteOptions.model_fields.items()}
        return self.model_copy(update={**defaults, "sites": tuple(sites)})


class LevelOptions(ReduceOptions):
    seed: Seed = 0
    max_simulated: Annotated[int, Field(ge=0)] = 500
    budget: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    layout: Layout = "points"

    @field_serializer("budget")
    def _as_json(self, budget: float | None) -> float | str | None:
        """JSON has no infinity, and null means that it was not set."""
        return "inf" if budget == math.inf else budget

    @property
    def shortcuts(self) -> Shortcuts:
        return Shortcuts(self.engine == "solve", self.seed, self.max_simulated)

    @property
    def _asks_for_more(self) -> bool:
        return self.engine == "neuron" or self.max_simulated > LevelOptions.model_fields["max_simulated"].default

    @property
    def most_work(self) -> float:
        return most_work(self.budget, self._asks_for_more)


class Realism(Settings):
    spread_um: NonNegative = 0.0
    nmda_ratio: Annotated[float, Field(ge=0, le=100)] = 0.0
    poisson: bool = False
    event_nS: Annotated[float, Field(ge=1e-6, le=1e3)] = EVENT_NS
    window_ms: Annotated[float, Field(ge=1, le=1e5)] = WINDOW_MS
    background: bool = False
    background_strength: Annotated[float, Field(gt=0, le=100)] = 3.0
    nmda_decay_ms: Annotated[float, Field(ge=5, le=1000)] | None = None

    @property
    def has_events(self) -> bool:
        return self.poisson or self.background

    @property
    def has_means_over_time(self) -> bool:
        return self.has_events

    @property
    def notes(self) -> list[str]:
        """What each level gets of what was switched on."""
        notes = {
            "spread_um": (
                f"Synapses are spread over {self.spread_um:g} µm at the two full levels; the others have only points."
            ),
            "nmda_ratio": (
                f"NMDA is {self.nmda_ratio:g} times the excitation at every level but the theory, which has none."
            ),
            "nmda_decay_ms": f"NMDA decays over {self.nmda_decay_ms or 0:g} ms, except at the level reduced.",
            "poisson": f"Input is Poisson events of {self.event_nS:g} nS.",
            "has_means_over_time": f"A steady state is the mean over {self.window_ms:g} ms.",
        }
        return [note for name, note in notes.items() if getattr(self, name)]

    @model_validator(mode="after")
    def _switches_have_their_base(self) -> Self:
        if self.nmda_decay_ms and not (self.nmda_ratio and self.poisson):
            raise ValueError("--nmda-decay shapes NMDA's answer to each event, so it needs --nmda and --poisson")
        if self.background_strength != Realism.model_fields["background_strength"].default and not self.background:
            raise ValueError("--background-strength needs --background")
        return self


class TaskOptions(LevelOptions, Realism, ConstraintOptions):
    readout: Readout = "rate"
    training: Training | None = None
    learning: Learning = "optimum"
    input: Input = "rates"
    prior_on: str | None = None

    @field_validator("prior_on")
    @classmethod
    def _a_place(cls, name: str | None) -> str | None:
        return None if name is None else str(Place.parse(name))

    @property
    def has_means_over_time(self) -> bool:
        return self.has_events and self.input == "rates" and self.readout == "rate"

    @model_validator(mode="after")
    def _one_kind_of_event(self) -> Self:
        if self.input == "spikes" and self.poisson:
            raise ValueError("--input spikes makes each detector's spike one event, and --poisson many. Drop one")
        return self


class Tolerances(Settings):
    capacitance_ratio: Positive = 0.1
    overrule_branches: Annotated[int, Field(ge=1)] = 3
    mean_mV: Positive = 0.5
    precision_percent: Positive = 10.0
    time_course_percent: Positive = 10.0
    variance_percent: Positive = 10.0
    divergence_nats: Positive = 0.1


class ValidateOptions(LevelOptions, ConstraintOptions):
    exploration_nS_mV2: Positive | None = None
    tolerances: Tolerances = Tolerances()
    thorough: bool = False
    quick: bool = False

    @property
    def _asks_for_more(self) -> bool:
        return self.thorough or super()._asks_for_more

    @model_validator(mode="after")
    def _quick_runs_no_level(self) -> Self:
        for name in _NOT_QUICK if self.quick else ():
            if getattr(self, name) != ValidateOptions.model_fields[name].default:
                raise ValueError(f"--quick has fixed layouts and simulates nothing, so {name} does not go with it")
        return self
