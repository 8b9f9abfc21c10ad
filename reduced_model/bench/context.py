"""What the tasks of one run share: the seed, the cell if there is one, and trained networks."""

from dataclasses import dataclass, field, replace

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from reduced_model.bench.constraints import Constraints
from reduced_model.bench.modes import WINDOW_MS, Input, Learning, Training
from reduced_model.bench.network import Network, NetworkParameters, train_control, train_network
from reduced_model.bench.preparation import NeuronParameters, Preparation
from reduced_model.compartments.dynamics import theory
from reduced_model.compartments.roles import Role, Roles
from reduced_model.compartments.scales import Reversals
from reduced_model.learning.linear import LinearNeuron


@dataclass
class TaskContext:
    seed: int = 0
    cell: Preparation | None = None
    stored: Network | None = None
    learning: Learning = "optimum"
    constraints: Constraints = field(default_factory=Constraints)
    input: Input = "rates"
    window_ms: float = WINDOW_MS  # in which input spikes come
    stored_note: str | None = None
    controls: dict[NetworkParameters, LinearNeuron] = field(default_factory=dict)
    networks: dict[tuple[NetworkParameters, Training], Network] = field(default_factory=dict)

    @property
    def cell_roles(self) -> Roles | None:
        return self.cell.roles if self.cell else None

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1, stream])

    def prepare(self, parameters: NeuronParameters, roles: tuple[Role, ...]) -> Preparation:
        """The cell, or else the paper's neuron with one dendrite for each role."""
        paper = parameters.circuit(len(roles))
        if self.cell is None:
            return Preparation(paper, {"theory": theory(paper)}, {role: (k,) for k, role in enumerate(roles)})
        for name, default in NeuronParameters.model_fields.items():
            if getattr(parameters, name) != type(parameters).model_fields.get(name, default).default:
                remedy = f"Give it as the option {name}." if name in vars(Reversals()) else "Drop it."
                raise DendrobayesError(f"{name} belongs to the paper's neuron, and a cell has its own. {remedy}")
        return replace(self.cell, gain=self.cell.circuit.input_conductance_nS / paper.input_conductance_nS)

    def network(self, parameters: NetworkParameters, on: Preparation, training: Training | None = None) -> Network:
        """The stored network, or one trained once for all tasks that ask with the same parameters."""
        if self.stored is not None:
            self.stored_note = self.stored.check_fits(parameters, on, self.cell is not None)
            return self.stored
        key = parameters.of_network(), training or on.training
        if key not in self.networks:
            self.networks[key] = train_network(key[0], replace(on, training=key[1]), self.seed)
        return self.networks[key]

    def control(self, network: Network, on: Preparation) -> LinearNeuron:
        """The current-based counterpart of a network."""
        if network.parameters not in self.controls:
            self.controls[network.parameters] = train_control(network.parameters, on, network.seed)
        return self.controls[network.parameters]
