"""What the tasks of one run share: the seed, the cell if there is one, and what one leaves for the next."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from reduced_model.compartments.dynamics import theory
from reduced_model.compartments.roles import Role, Roles
from reduced_model.compartments.scales import Reversals
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.modes import WINDOW_MS, Input, Learning
from reduced_model.tasks.shared.preparation import NeuronParameters, Preparation

T = TypeVar("T")


@dataclass
class TaskContext:
    seed: int = 0
    cell: Preparation | None = None
    learning: Learning = "optimum"
    constraints: Constraints = field(default_factory=Constraints)
    input: Input = "rates"
    window_ms: float = WINDOW_MS  # in which input spikes come
    _kept: dict[type, Any] = field(default_factory=dict)

    def kept(self, kind: type[T]) -> T:
        """The run's one object of this kind, in which tasks keep what others can use again."""
        return self._kept.setdefault(kind, kind())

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
