"""What a NEURON process is told to build, and the plain records that it sends back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from dendrobayes_support.arrays import FloatArray
from morphologies.membranes.blueprint import Background, Blueprint, Synapses
from morphologies.membranes.what_if import WhatIf
from morphologies.sources.model_source import ModelSource

if TYPE_CHECKING:
    from morphologies.shape.sites import Site

PAIRED_ONSET_MS = 5.0  # as a somatic pulse ends


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a session holds. Its trials do not depend on each other, so any session of a setup can run any."""

    recipe: Blueprint | ModelSource
    synapses: Synapses | None = None
    noisy_membrane: bool = False
    electrode: "Site | None" = None  # in a dendrite
    background: Background | None = None
    # Further cells of the same shape, which take further trials in the same steps.
    beside: tuple[Blueprint, ...] = ()
    what_if: WhatIf | None = None  # for a blueprint. A model brings its own
    threshold_mV: float | None = None  # for spikes, if the user has set one

    @property
    def is_bare(self) -> bool:
        """The cell as it is first built and measured, which is when its notes are taken."""
        return not (self.synapses or self.electrode)

    @property
    def needs_our_mechanisms(self) -> bool:
        """A first look at a user's model need not wait for those to be compiled."""
        return not (isinstance(self.recipe, ModelSource) and self.is_bare and self.background is None)


class Costs(NamedTuple):
    """In the units of `cost.py`."""

    of_a_step: float
    of_opening: float  # finding rest
    of_a_trial: float  # about that of a steady state which is not near spiking


class Answer(NamedTuple):
    """To a protocol."""

    spikes: int | None  # None if it was given up for the work that it took
    work: float
    note: str | None = None


class Paired(NamedTuple):
    """[cell, time]"""

    soma: FloatArray  # in mV, or under a clamp its current in pA
    electrode_mV: FloatArray
