"""A neuron with conductances and no dendrites. Beside a cell, it shows what the dendrites cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.dynamics import theory
from reduced_model.tasks.estimation.load import Load, multiple
from reduced_model.tasks.estimation.training import TrainingParameters, train
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import Preparation
from reduced_model.tasks.shared.result import TaskReport
from reduced_model.tasks.shared.subject import Subject


@dataclass(frozen=True)
class PointNeuron:
    """It has the frozen cell's rest and conductance, and is fitted at the optimum."""

    efficiency: Estimate  # under the cell's constraints
    load: float
    efficiency_at_the_somas_load: Estimate  # with no more than the load that the cell's soma sees

    def tabulate(self, report: TaskReport) -> None:
        report.row("A point neuron with conductances", "", self.efficiency, f"at a load of {multiple(self.load)}")
        report.row("The same, at the load that the cell's soma sees", "", self.efficiency_at_the_somas_load)

    def words(self) -> str:
        return (
            f"A point neuron with conductances, which has no dendrites to lose them in, reaches "
            f"{self.efficiency.value:.2f}. With only the load that this cell's soma sees, it reaches "
            f"{self.efficiency_at_the_somas_load.value:.2f}."
        )


def point_neuron(
    p: TrainingParameters,
    cell: Circuit,
    load: Load,
    context: TaskContext,
    rates: FloatArray,
    score: Callable[[FloatArray], Estimate],
) -> PointNeuron:
    """`score` gives the efficiency of answers to the `rates`, in mV from rest."""
    sites = [0] * (3 if context.constraints.inhibition == "soma" else 2)
    alone = Circuit.star(0, soma_leak_nS=cell.input_conductance_nS, dendrite_leak_nS=0.0).with_reversals(cell.reversals)
    circuit = replace(alone, leak_reversal_mV=cell.rest_mV[:1], contacts=Contacts.points(sites))
    on = Preparation(circuit, {}, {"visual": (0,), "prior": (), "tactile": (1,)})

    def fitted(constraints: Constraints) -> tuple[Estimate, float]:
        neuron = train(p, on, replace(context, learning="optimum", constraints=constraints), None)
        soma_mV = neuron.responses(Subject(theory(circuit)), rates).mean_mV
        own = Load.of(circuit, neuron.weights_nS_s, p.mean_rates, rates)
        return score(soma_mV - on.rest_mV - neuron.offset_mV), own.at_synapses

    as_the_soma = Constraints(max(np.nan_to_num(load.at_soma), 1e-3), context.constraints.inhibition, "error")
    return PointNeuron(*fitted(context.constraints), fitted(as_the_soma)[0])
