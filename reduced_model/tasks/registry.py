"""Every task by its name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from reduced_model.tasks import cue_conflict, influence, plateau, predictions, reliability, reversal, suppression
from reduced_model.tasks.estimation import task as estimation
from reduced_model.tasks.orientation import task as orientation
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import NeuronParameters
from reduced_model.tasks.shared.reading import Reads
from reduced_model.tasks.shared.result import Result
from reduced_model.tasks.top_down import task as top_down


class Task(NamedTuple):
    title: str
    parameters: type[NeuronParameters]
    reads: Reads
    run: Callable[[Any, TaskContext], Result[Any, Any, Any]]

    @classmethod
    def of(cls, title: str, module: Any) -> "Task":
        return cls(title, module.Parameters, module.READS, module.run)

    def result(self, parameters: NeuronParameters, context: TaskContext) -> Result[Any, Any, Any]:
        """With the potentials of its time courses, and without any claim that they cannot decide."""
        context.tallies.clear()
        found = self.run(parameters, context)
        found.add_potentials({name: each.potentials for name, each in context.tallies.items() if each.potentials})
        return found


TASKS = {
    "cue-conflict": Task.of("A weak cue against a reliable one", cue_conflict),
    "orientation": Task.of("Learning to combine sight and touch", orientation),
    "suppression": Task.of("Cross-modal enhancement and suppression", suppression),
    "reversal": Task.of("Stimulus-specific reversal potentials", reversal),
    "reliability": Task.of("Weights follow reliability", reliability),
    "predictions": Task.of("The three experimental predictions", predictions),
    "estimation": Task.of("Estimating while reliabilities change", estimation),
    "influence": Task.of("The prior against the cues", influence),
    "context": Task.of("A prior whose reliability changes", top_down),
    "plateau": Task.of("What the soma sees of a dendritic spike", plateau),
}
# `all` runs these. The other two put sites of their own on a cell, and run only by name.
ON_THE_USUAL_SITES = [name for name in TASKS if name not in ("context", "plateau")]
