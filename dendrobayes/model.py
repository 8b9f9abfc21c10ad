"""A reduced model, as users hold it."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import ArrayLike

from dendrobayes import saving
from dendrobayes.commands import log
from dendrobayes.documenting import with_defaults
from dendrobayes.showing import Illustrated
from dendrobayes_support.arrays import FloatArray, IntArray, as_number
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.stored import stamp
from morphologies.levels.shortcuts import Shortcuts
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.level import Level
from reduced_model.compartments.schedule import Schedule
from reduction import neat_adapter, nest_adapter
from reduction.model import Description

if TYPE_CHECKING:
    from dendrobayes.synapses import Synapses
    from validation.report.contents import Contents


class _Pair(NamedTuple):
    time_ms: FloatArray
    soma_mV: FloatArray


class StepResponses(_Pair):
    """What `ReducedModel.simulate` gives: a pair of the first two.

    Attributes:
        time_ms: [time].
        soma_mV: [..., time], with the conductances' axes of trials before the last.
        potentials: Whether a living cell could do this, as `Trace.potentials` has it.
    """

    potentials: dict[str, float]

    @property
    def axes(self) -> tuple[str, ...]:
        """The meaning of each axis of `soma_mV`."""
        return (*["trial"] * (self.soma_mV.ndim - 1), "time")

    def __repr__(self) -> str:
        sizes = ", ".join(f"{axis}: {size}" for axis, size in zip(self.axes, self.soma_mV.shape, strict=True))
        return f"StepResponses(time_ms[time: {len(self.time_ms)}], soma_mV[{sizes}]), each trial under constant input"


class Placed(NamedTuple):
    """What `ReducedModel.place` gives. Each synapse acts on two compartments, with its peak times a gain on each.

    Attributes:
        compartments: [synapse, 2], as numbers in `ReducedModel.compartments`.
        gains: [synapse, 2]. The second may be 0.
    """

    compartments: IntArray
    gains: FloatArray


class ReducedModel(Illustrated):
    """Comes from `reduce` or `load_model`. Conductances have one entry for each of `sites` on their last axis."""

    def __init__(self, description: Description) -> None:
        self._description = description

    def _contents(self) -> "Contents":
        from validation.report import contents

        return contents.of_model(self._description)

    def to_dict(self) -> dict[str, Any]:
        """What the JSON file holds."""
        return stamp(self._description)

    @property
    def compartments(self) -> list[dict[str, Any]]:
        """The soma first, each with its `name`, `parent`, `capacitance_pF`, `leak_nS` and `coupling_nS`."""
        return self.to_dict()["compartments"]

    @property
    def sites(self) -> list[dict[str, Any]]:
        """Each site's place on the detailed cell, and its `compartment`."""
        return self.to_dict()["sites"]

    @property
    def active_error(self) -> dict[str, Any] | None:
        """How far a model with channels is from its cell."""
        return self.to_dict().get("active_error")

    @with_defaults
    def posterior(self, excitatory_nS: ArrayLike, inhibitory_nS: ArrayLike = 0.0) -> tuple[FloatArray, FloatArray]:
        """The posterior's mean in mV and its precision in nS, each with the conductances' shape less the site axis.

        Args:
            excitatory_nS: Conductances in nS, as [..., site]. One number stands for every site.
            inhibitory_nS: The same for inhibition. Default: 0.
        """
        circuit = self._description.circuit
        found = circuit.posterior(Drive.checked(excitatory_nS, inhibitory_nS, circuit.sites))
        return found.mean_mV, found.conductance_nS

    @with_defaults
    def simulate(
        self,
        excitatory_nS: ArrayLike,
        inhibitory_nS: ArrayLike = 0.0,
        *,
        duration_ms: float = 100.0,
        dt_ms: float = 0.025,
    ) -> StepResponses:
        """The soma's answer to constant conductances that switch on at rest. A model's channels act.

        **Every axis before the last is trials, and none is time.** An array [n, site] is n separate trials. For
        conductances that change over time, use `Cell(model).run(Conductances(...))`.

        The result is the pair `time_ms` [time] and `soma_mV` [..., time], and has those two as attributes.

        Args:
            excitatory_nS: Conductances in nS, as [..., site]. One number stands for every site.
            inhibitory_nS: The same for inhibition. Default: 0.
            duration_ms: How long each trial runs, in ms. Default: 100.
            dt_ms: The time step in ms. Default: 0.025.
        """
        dt_ms = as_number(dt_ms, "dt_ms")
        duration_ms = as_number(duration_ms, "duration_ms")
        if not 0 < dt_ms <= duration_ms:
            raise DendrobayesError(f"Need 0 < dt_ms ≤ duration_ms (got {dt_ms} and {duration_ms}).")
        circuit = self._description.circuit
        drive = Drive.checked(excitatory_nS, inhibitory_nS, circuit.sites)
        schedule = Schedule.of(drive.flat()[:, None], duration_ms, dt_ms)
        if lumped := self._description.lumped:
            with lumped.cell() as cell:
                level: Level = cell.level(cell.simulated(cell.cable(lumped.sites), active=True), Shortcuts())
                found = level.record(schedule)
        else:
            level = Compartmental(circuit)
            found = level.record(schedule)
        beyond = self._description.beyond_its_range(schedule)
        for note in (*found.potentials.warnings("the model"), *([beyond.words] if beyond else []), *level.notes):
            log.warning(note)
        responses = StepResponses(schedule.time_ms, found.soma_mV.reshape(*drive.shape, -1))
        responses.potentials = asdict(found.potentials)
        return responses

    @with_defaults
    def place(self, synapses: "Synapses") -> Placed:
        """Where synapses of the full cell go, in a model that was reduced with `anywhere`.

        Args:
            synapses: By the full cell's names or coordinates. Their gains depend on their strengths and receptors.
        """
        from dendrobayes.synapses import Synapses

        if not isinstance(synapses, Synapses):
            raise DendrobayesError("place takes a list of synapses, such as Synapses('apic[3]', 0.5).")
        if not (mapped := self._description.anywhere):
            raise DendrobayesError("This model is only for its sites. Reduce the cell with active=True, anywhere=True.")
        located = synapses._list.where.located(mapped.morphology)
        for note in located.notes:
            log.warning(note)
        return Placed(*mapped.placed(synapses._list, mapped.morphology.segments_at(located.section, located.x)))

    @with_defaults
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, whole or not at all.

        Args:
            path: Ends in .json for `load_model`, in .csv for a table, in .py for a standalone NEURON script, or in
                .nml for a NeuroML 2 cell. That needs the `neuroml` extra, and a model without channels.
        """
        saving.save(self._description, Path(path))

    def to_neat(self) -> tuple[Any, list[int]]:
        """A NEAT CompartmentTree, and each site's node in it: its `index`, which is also its `loc_idx`."""
        tree, index = neat_adapter.compartment_tree(self._description.circuit)
        return tree, [index[site.compartment] for site in self._description.sites]

    def to_nest(self) -> tuple[Any, list[int], tuple[float, float]]:
        """A new neuron in NEST, at rest. It needs the `nest` extra, and a model without channels.

        The results are a `cm_default` without receptors, each site's `comp_idx` in it, and the excitatory and the
        inhibitory reversal potential in mV. Its synaptic weights are in nS, and its currents in pA.
        """
        model = self._description
        reversals_mV = float(model.circuit.excitatory_mV), float(model.circuit.inhibitory_mV)
        return nest_adapter.neuron(model), [site.compartment for site in model.sites], reversals_mV


@with_defaults
def load_model(path: str | os.PathLike[str], *, mechanisms: str | os.PathLike[str] | None = None) -> ReducedModel:
    """Open a model that `reduce` made.

    Args:
        path: Its .json file.
        mechanisms: The folder with the mod files of a model with channels. Default: mod/ beside the file.
    """
    return ReducedModel(Description.load(Path(path), None if mechanisms is None else Path(mechanisms)))
