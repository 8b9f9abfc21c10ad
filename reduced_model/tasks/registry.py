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
    asks: str  # for a reader who knows nothing of it

    @classmethod
    def of(cls, title: str, module: Any, asks: str = "") -> "Task":
        return cls(title, module.Parameters, module.READS, module.run, asks)

    def result(self, parameters: NeuronParameters, context: TaskContext) -> Result[Any, Any, Any]:
        """With the potentials of its time courses, and without any claim that they cannot decide."""
        context.tallies.clear()
        found = self.run(parameters, context)
        found.add_potentials({name: each.potentials for name, each in context.tallies.items() if each.potentials})
        return found


TASKS = {
    "cue-conflict": Task.of(
        "A weak cue against a reliable one",
        cue_conflict,
        "A weak cue speaks for a feature, and then a reliable one against it. The reliable one should win.",
    ),
    "orientation": Task.of(
        "Learning to combine sight and touch",
        orientation,
        "Two neurons learn a grating's orientation from sight and touch. They should trust the more reliable sense.",
    ),
    "suppression": Task.of(
        "Cross-modal enhancement and suppression",
        suppression,
        "A second cue should add to a weak response, and take from a strong one.",
    ),
    "reversal": Task.of(
        "Stimulus-specific reversal potentials",
        reversal,
        "A stimulus should pull the potential towards one value, wherever it was before.",
    ),
    "reliability": Task.of(
        "Weights follow reliability",
        reliability,
        "One neuron learns from two inputs with unequal noise. Its weights should come to match their reliabilities.",
    ),
    "predictions": Task.of(
        "The three experimental predictions",
        predictions,
        "The paper predicts how responses vary, how weights move during learning, and what a noisier cue does.",
    ),
    "estimation": Task.of(
        "Estimating while reliabilities change",
        estimation,
        "The neuron estimates a stimulus from two cues, whose reliabilities change from trial to trial.",
    ),
    "influence": Task.of(
        "The prior against the cues",
        influence,
        "A surer prior should weaken the cues' influence, and stronger cues should weaken the prior's.",
    ),
    "context": Task.of(
        "A prior whose reliability changes",
        top_down,
        "The neuron estimates a stimulus from two cues and a prior. A sure prior should take weight from the cues.",
    ),
    "plateau": Task.of(
        "What the soma sees of a dendritic spike",
        plateau,
        "The paper takes a dendritic spike for a very sure opinion. If so, it should add much conductance at the soma.",
    ),
}
# `all` runs these. The other two put sites of their own on a cell, and run only by name.
ON_THE_USUAL_SITES = [name for name in TASKS if name not in ("context", "plateau")]
