"""The neuron that a task runs on: the paper's, or a real cell at several levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from reduced_model.circuit import EXCITATORY_MV, INHIBITORY_MV, LEAK_MV, Circuit
from reduced_model.level import Level, Noise, NoisePlace
from reduced_model.plasticity import Soma
from reduced_model.support.arrays import FloatArray
from reduced_model.support.errors import DendrobayesError
from reduced_model.support.settings import NonNegative, Positive, Potential, Settings

Role = Literal["visual", "prior", "tactile"]
Roles = Mapping[Role, tuple[int, ...]]
Training = Literal["cell", "infinite", "active"]
Readout = Literal["rate", "spikes"]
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
    levels: Mapping[str, Level]
    roles: Roles
    gain: float = 1.0  # resting conductance over that of the paper's neuron; weights and λ scale with it
    training: Training = "cell"
    compare_training: bool = False
    in_loop: Soma | None = None  # the active cell, for training with its own soma
    readout: Readout = "rate"
    simulates_every_trial: bool = False

    @property
    def rest_mV(self) -> float:
        return float(self.circuit.rest_mV[0])

    def shares(self, role: Role) -> FloatArray:
        """By site: a role's input divides evenly over its sites."""
        return np.isin(np.arange(self.circuit.sites), self.roles[role]) / len(self.roles[role])

    def noise(self, exploration_nS_mV2: float, place: NoisePlace, seed: int) -> Noise:
        return Noise(exploration_nS_mV2 * self.gain, place, float(self.circuit.capacitance_pF[0]), seed)

    def learning_circuit(self, training: Training) -> Circuit:
        return self.circuit.with_infinite_coupling() if training == "infinite" else self.circuit


def assign_roles(given: Sequence[Role | None], circuit: Circuit) -> Roles:
    """Sites without a role alternate between the modalities, from the most strongly coupled down.

    That gives both about the same hold on the soma. The weakest takes the prior if no site has it,
    and a cell with too few sites has them share.
    """
    hold = [circuit.posterior(circuit.towards(0.0, 1e9 * alone)).conductance_nS for alone in np.eye(len(given))]
    roles = {role: [k for k, own in enumerate(given) if own == role] for role in get_args(Role)}
    free = sorted((k for k, own in enumerate(given) if own is None), key=lambda k: -round(float(hold[k]), 6))
    if not roles["prior"] and len(free) > (not roles["visual"]) + (not roles["tactile"]):
        roles["prior"].append(free.pop())
    for k in free:
        min(roles["visual"], roles["tactile"], key=len).append(k)
    if any(role in given for role in ("visual", "tactile")) and not (roles["visual"] and roles["tactile"]):
        raise DendrobayesError("The tasks need a visual and a tactile site. Give both roles, or neither.")
    roles["visual"] = roles["visual"] or roles["prior"]
    if not roles["tactile"]:
        roles["tactile"] = roles["visual"]
        roles["prior"] = roles["prior"] + roles["visual"]
    roles["prior"] = roles["prior"] or roles["visual"][:1]
    return {role: tuple(sorted(set(sites))) for role, sites in roles.items()}
