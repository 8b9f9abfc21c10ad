"""Every task by its name."""

from collections.abc import Callable
from typing import Any, NamedTuple

from reduced_model.tasks import cue_conflict, influence, predictions, reliability, reversal, suppression
from reduced_model.tasks.estimation import task as estimation
from reduced_model.tasks.orientation import task as orientation
from reduced_model.tasks.shared.context import TaskContext
from reduced_model.tasks.shared.preparation import NeuronParameters
from reduced_model.tasks.shared.result import Result


class Task(NamedTuple):
    title: str
    parameters: type[NeuronParameters]
    run: Callable[[Any, TaskContext], Result[Any, Any, Any]]


TASKS = {
    "cue-conflict": Task("A weak cue against a reliable one", cue_conflict.Parameters, cue_conflict.run),
    "orientation": Task("Learning to combine sight and touch", orientation.Parameters, orientation.run),
    "suppression": Task("Cross-modal enhancement and suppression", suppression.Parameters, suppression.run),
    "reversal": Task("Stimulus-specific reversal potentials", reversal.Parameters, reversal.run),
    "reliability": Task("Weights follow reliability", reliability.Parameters, reliability.run),
    "predictions": Task("The three experimental predictions", predictions.Parameters, predictions.run),
    "estimation": Task("Estimating while reliabilities change", estimation.Parameters, estimation.run),
    "influence": Task("The prior against the cues", influence.Parameters, influence.run),
}
