"""What the tasks of one run share: the seed, the cell if there is one, and what one leaves for the next."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from reduced_model.compartments.dynamics import theory
from reduced_model.compartments.roles import Role, Roles
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.modes import WINDOW_MS, Input, Learning
from reduced_model.tasks.shared.preparation import NeuronParameters, Preparation
from reduced_model.tasks.shared.subject import Subject, Tally

T = TypeVar("T")


@dataclass
class TaskContext:
    seed: int = 0
    cell: Preparation | None = None
    learning: Learning = "optimum"
    constraints: Constraints = field(default_factory=Constraints)
    input: Input = "rates"
    window_ms: float = WINDOW_MS  # in which input spikes come
    prior_on: str | None = None  # the place of the context task's prior
    tallies: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))  # of the running task
    _kept: dict[type, Any] = field(default_factory=dict)

    def kept(self, kind: type[T]) -> T:
        """The run's one object of this kind, in which tasks keep what others can use again."""
        return self._kept.setdefault(kind, kind())

    @property
    def cell_roles(self) -> Roles | None:
        return self.cell.roles if self.cell else None

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 1, stream])

    def watched(self, name: str, subject: Subject) -> Subject:
        """The potentials of its time courses go into the result, under the name of a level or of a control."""
        return subject.counted_in(self.tallies[name])

    def prepare(self, parameters: NeuronParameters, roles: tuple[Role, ...]) -> Preparation:
        """The cell, or else the paper's neuron with one dendrite for each role."""
        paper = parameters.circuit(len(roles))
        if self.cell is None:
            on = Preparation(paper, {"theory": Subject(theory(paper))}, {role: (k,) for k, role in enumerate(roles)})
        else:
            on = replace(self.cell, gain=self.cell.circuit.input_conductance_nS / paper.input_conductance_nS)
        return replace(on, levels={name: self.watched(name, each) for name, each in on.levels.items()})
