"""A neuron with conductances and no dendrites. Beside a cell, it shows what the dendrites cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks.estimation.fitting import TrainingSet, for_the_error
from reduced_model.tasks.estimation.load import Load, multiple
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.result import TaskReport

# It learns the ideal observer's answers, which have no noise, and so needs few.
_TRAINING_TRIALS = 4000
_STEPS = 20


@dataclass(frozen=True)
class PointNeuron:
    """It has the frozen cell's rest and conductance, and is fitted for the squared error."""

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
    p: PopulationParameters,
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
    wired = p.wiring({"visual": (0,), "prior": (), "tactile": (1,)}, len(sites), with_prior=False)
    stimuli = p.draw(_TRAINING_TRIALS, context.rng(18))
    rest_mV = circuit.rest_mV[0]
    training = TrainingSet(stimuli.rates, rest_mV + stimuli.ideal_mV, wired, p.group, p.mean_rates)

    def fitted(constraints: Constraints) -> tuple[Estimate, float]:
        found = for_the_error(circuit, training, p.first_guess(circuit, wired), constraints).search(
            circuit.sensitivity, _STEPS
        )
        soma_mV = circuit.posterior(drive_from(found.weights, rates)[:, 0]).mean_mV
        load = Load.of(circuit, found.weights, p.mean_rates, rates)
        return score(soma_mV - rest_mV - found.offset_mV), load.at_synapses

    as_the_soma = Constraints(max(np.nan_to_num(load.at_soma), 1e-3), context.constraints.inhibition, "error")
    return PointNeuron(*fitted(context.constraints), fitted(as_the_soma)[0])
