"""A detailed cell that can be measured and simulated. It joins the rooms of this package."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import Worker
from dendrobayes_support.progress import step
from morphologies.levels.cable import Cable, Cabling
from morphologies.membranes import mechanisms
from morphologies.membranes.blueprint import Blueprint
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.membranes.hay import hay_membrane
from morphologies.membranes.passive import passive_membrane
from morphologies.read import read_morphology
from morphologies.shape.morphology import Morphology
from morphologies.shape.sites import Site
from morphologies.sources.model_source import ModelSource
from morphologies.sources.origin import Origin
from morphologies.sources.synthetic import synthetic_l5

if TYPE_CHECKING:
    from morphologies.simulator.session import Session

MAX_SEGMENTS = 50_000


def _open_session(recipe: Blueprint | ModelSource, libraries: list[Path]) -> "Session":
    from morphologies.simulator.session import Session

    return Session(recipe, libraries)


class Cell:
    """A detailed cell. NEURON starts only when something needs it, and stops when the cell is closed."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.name = origin.name
        self._workers: list[Worker[Session]] = []
        self._closed = False

    @cached_property
    def morphology(self) -> Morphology:
        """As the file describes it. A built-in cell is a whole model, so its axon is the stub."""
        origin = self.origin
        if origin.model:
            return self._session.remote.morphology()
        traced = read_morphology(origin.path, origin.options.scale) if origin.path else synthetic_l5()
        return traced.with_axon_stub() if origin.built_in else traced

    @cached_property
    def recipe(self) -> Blueprint | ModelSource:
        if self.origin.model:
            return self.origin.model
        membrane = self.origin.options.biophysics
        return passive_membrane(self.morphology, membrane) if membrane else hay_membrane(self.morphology)

    @property
    def simulated_morphology(self) -> Morphology:
        """As NEURON gets it: Hay's membrane comes with its own axon."""
        return self.recipe.morphology if isinstance(self.recipe, Blueprint) else self.morphology

    @property
    def can_spike(self) -> bool:
        return self.origin.options.biophysics is None

    def start(self, recipe: Blueprint | ModelSource) -> "Worker[Session]":
        if self._closed:
            raise DendrobayesError(f"{self.name} is closed.")  # Stops a thread that outlives a failed run.
        libraries = [mechanisms.library()]
        if isinstance(recipe, Blueprint):
            self._check_size(recipe.morphology)
        elif recipe.mechanisms:
            libraries.append(mechanisms.library(recipe.mechanisms))
        worker = Worker(partial(_open_session, recipe, libraries), what=f"NEURON, running {self.name},")
        self._workers.append(worker)
        return worker

    def _check_size(self, morphology: Morphology) -> None:
        if (segments := morphology.first_segment[-1]) > MAX_SEGMENTS:
            raise DendrobayesError(
                f"{self.name} needs {segments:,} segments, and the limit for simulation is {MAX_SEGMENTS:,}. "
                "Check its units (--scale), or simplify it."
            )

    @cached_property
    def _session(self) -> "Worker[Session]":
        return self.start(self.recipe)

    @cached_property
    def frozen(self) -> FrozenCell:
        if self.origin.model:
            self._check_size(self.morphology)
        session = self._session
        with step("Finding rest"):
            return session.remote.freeze()

    @property
    def notes(self) -> list[str]:
        """Every repair and doubt, of the morphology and of the membrane."""
        return [*self.morphology.notes, *self.frozen.notes]

    @cached_property
    def _cabling(self) -> Cabling:
        return Cabling(self.frozen)

    def cable(self, sites: Sequence[Site] = (), spread_um: float = 0.0) -> Cable:
        return self._cabling.cable(sites, spread_um)

    def at_rest(self) -> "Session":
        """The uncut cell in NEURON."""
        assert self.frozen
        return self._session.remote

    @cached_property
    def curves(self) -> Curves:
        with step("Tabulating membrane currents"):
            return self.at_rest().current_voltage_curves()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for worker in self._workers:
            worker.close()
