"""The neuron that a task runs on: the paper's, or a real cell at several levels."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.settings import NonNegative, Positive, Potential, Settings
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.priors import ChannelPrior
from reduced_model.compartments.roles import Role, Roles
from reduced_model.compartments.scales import EXCITATORY_MV, INHIBITORY_MV, LEAK_MV, depolarisation_factor
from reduced_model.compartments.schedule import Noise, NoisePlace
from reduced_model.learning.plasticity import Soma
from reduced_model.tasks.shared.modes import Readout, Training
from reduced_model.tasks.shared.subject import Subject

# The defaults where every trial has to be simulated: in NEURON; in the compiled engine; and there if trials are cheap.
SIMULATED_TRIALS = 100
COMPILED_TRIALS = 1000
BATCHED_TRIALS = 2000
Trials = Annotated[int, Field(ge=1, le=10**9)]
Repeats = Annotated[int, Field(ge=2, le=10_000)]


class NeuronParameters(Settings):
    """The paper's neuron. A real cell brings its own values for all of these."""

    soma_leak_nS: Positive = 1.0
    dendrite_leak_nS: NonNegative = 0.2
    coupling_nS: Positive | None = None  # g^ds; none is infinite
    asymmetry: Positive = 1.0  # g^sd / g^ds
    capacitance_pF: Positive = 60.0
    excitatory_mV: Potential = EXCITATORY_MV
    inhibitory_mV: Potential = INHIBITORY_MV
    leak_mV: Potential = LEAK_MV

    @model_validator(mode="after")
    def _ordered_reversals(self) -> Self:
        if not self.inhibitory_mV <= self.leak_mV < self.excitatory_mV:
            raise ValueError("inhibitory_mV, leak_mV and excitatory_mV must rise in that order")
        return self

    def suited_to(self, headroom_mV: float) -> dict[str, Any]:
        """What its depolarisations should be for a cell that has only so much room below threshold."""
        factor = depolarisation_factor(headroom_mV)
        return {name: round(factor * value, 3) for name, value in self if name.endswith("_above_rest_mV")}

    def circuit(self, dendrites: int) -> Circuit:
        return Circuit.star(
            dendrites,
            soma_leak_nS=self.soma_leak_nS,
            dendrite_leak_nS=self.dendrite_leak_nS,
            coupling_nS=self.coupling_nS or np.inf,
            asymmetry=self.asymmetry,
            capacitance_pF=self.capacitance_pF,
            reversals_mV=(self.excitatory_mV, self.inhibitory_mV, self.leak_mV),
        )


@dataclass(frozen=True)
class Preparation:
    circuit: Circuit  # what the theory knows of the neuron
    levels: Mapping[str, Subject]
    roles: Roles
    gain: float = 1.0  # resting conductance over that of the paper's neuron; weights and λ scale with it
    training: Training = "cell"
    compare_training: bool = False
    in_loop: Soma | None = None  # the active cell, for training with its own soma
    readout: Readout = "rate"
    simulated_trials: int | None = None  # the default number, if every trial has to be simulated
    cue_roles: Roles | None = None  # if they differ for a task that has no prior input
    # Gives the prior that the active level's channels make. Not set if a way of training was asked for.
    channel_prior: Callable[[], ChannelPrior | None] | None = None
    quicker: Circuit | None = None  # nearly the same circuit, to learn on
    # By the name of a level that can spike, one to search weights on. No result comes from it, so it may be cheaper.
    for_search: Callable[[str], Subject] | None = None
    prior_place: str | None = None  # in words, for a task with sites of its own

    @property
    def has_events(self) -> bool:
        return any(each.poisson for each in self.levels.values())

    @property
    def rest_mV(self) -> float:
        return float(self.circuit.rest_mV[0])

    def shares(self, role: Role) -> FloatArray:
        """By site: a role's input divides evenly over its sites."""
        return np.isin(np.arange(self.circuit.sites), self.roles[role]) / len(self.roles[role])

    def noise(self, exploration_nS_mV2: float, place: NoisePlace, seed: int) -> Noise:
        return Noise(exploration_nS_mV2 * self.gain, place, float(self.circuit.capacitance_pF[0]), seed)

    def learning_circuit(self, training: Training) -> Circuit:
        return self.circuit.with_infinite_coupling() if training == "infinite" else self.quicker or self.circuit
