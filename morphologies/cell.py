"""From what the user calls a cell to one that can be measured and simulated."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field

from morphologies import hay_files, mechanisms, model_source
from morphologies.biophysics import hay_membrane, passive_membrane
from morphologies.blueprint import Blueprint
from morphologies.cable import FrozenCell
from morphologies.cache import sha256
from morphologies.model_source import ModelSource
from morphologies.morphology import Morphology
from morphologies.process import Worker
from morphologies.read import READERS, read_morphology
from morphologies.synthetic import synthetic_l5
from reduced_model.support.arrays import FloatArray
from reduced_model.support.errors import DendrobayesError, unknown
from reduced_model.support.progress import step
from reduced_model.support.settings import Positive, Settings

SYNTHETIC = "synthetic-l5"
NAMES = (*hay_files.FILES, SYNTHETIC)
DEFAULT_PATIENCE_S = 5.0
MAX_SEGMENTS = 50_000


class CellOptions(Settings):
    scale: Positive | None = None
    biophysics: Path | None = None
    mechanisms: Path | None = None
    arguments: tuple[str, ...] = ()
    celsius: Annotated[float, Field(ge=-10, le=60)] | None = None


def default_cell() -> tuple[str, list[str]]:
    """hay1 if it can be had within seconds, and else the synthetic cell with a note that says so."""
    try:
        hay_files.hay_file("hay1", DEFAULT_PATIENCE_S)
    except hay_files.UnavailableError as error:
        return SYNTHETIC, [f"Using {SYNTHETIC}, a generated cell, in place of hay1. {error}"]
    return "hay1", []


@dataclass(frozen=True)
class Origin:
    """Which files a cell comes from. Cheap to find: nothing is parsed or run."""

    name: str
    path: Path | None
    model: ModelSource | None
    options: CellOptions
    built_in: bool

    @classmethod
    def of(cls, cell: str, options: CellOptions) -> "Origin":
        file, _, entry = cell.rpartition(":")
        if not (entry.isidentifier() and file.lower().endswith(model_source.SUFFIXES)):
            file, entry = cell, ""
        path = Path(file).expanduser()
        if cell not in NAMES and not os.path.exists(path):  # noqa: PTH110 (it also takes impossible names)
            if path.suffix or len(path.parts) > 1:
                raise DendrobayesError(
                    f"There is no file {file}. Give a path that exists, or one of {', '.join(NAMES)}."
                )
            raise DendrobayesError(f"{unknown('cell', cell, NAMES)} A cell is {', '.join(NAMES)} or a path.")
        is_model = path.suffix.lower() in model_source.SUFFIXES
        if not (cell in NAMES or is_model or path.suffix.lower() in READERS):
            kinds = ", ".join([*READERS, *model_source.SUFFIXES])
            raise DendrobayesError(f"{path} is not a morphology or a NEURON model. Give a file that ends in {kinds}.")
        for name in ("scale", "biophysics") if is_model else ("mechanisms", "arguments", "celsius"):
            if getattr(options, name) not in (None, ()):
                raise DendrobayesError(
                    f"--{name} is for {'morphologies' if is_model else 'NEURON models'}, and {cell} is none."
                )
        if cell in NAMES:
            if options.scale:
                raise DendrobayesError(f"--scale is for files; {cell} is in micrometres already.")
            return cls(cell, None if cell == SYNTHETIC else hay_files.hay_file(cell), None, options, True)
        model = None
        if is_model:
            folder = model_source.find_mechanisms(path.absolute(), options.mechanisms)
            model = ModelSource(path.absolute(), entry or None, options.arguments, folder, options.celsius)
        return cls(path.stem + f":{entry}" * bool(entry), path, model, options, False)

    @cached_property
    def sha256(self) -> str:
        """Of the file itself where there is only one, so that `sha256sum` confirms it."""
        paths = self.model.files() if self.model else [path for path in (self.path, self.options.biophysics) if path]
        digests = [sha256(path) or "unreadable" for path in paths]
        if self.path is None:
            digests.append(
                hashlib.sha256(b"".join(s.points_um.round(6).tobytes() for s in synthetic_l5().sections)).hexdigest()
            )
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()


class Cell:
    """A detailed cell. NEURON starts only when something needs it, and stops when the cell is closed."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.name = origin.name
        self._workers: list[Worker] = []
        self._closed = False

    @cached_property
    def morphology(self) -> Morphology:
        """As the file describes it. A built-in cell is a whole model, so its axon is the stub."""
        origin = self.origin
        if origin.model:
            return self._session.call("morphology")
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

    def start(self, recipe: Blueprint | ModelSource) -> Worker:
        if self._closed:
            raise DendrobayesError(f"{self.name} is closed.")  # Stops a thread that outlives a failed run.
        libraries = [mechanisms.library()]
        if isinstance(recipe, Blueprint):
            self._check_size(recipe.morphology)
        elif recipe.mechanisms:
            libraries.append(mechanisms.library(recipe.mechanisms))
        worker = Worker(
            "morphologies.simulator.session:Session", recipe, libraries, what=f"NEURON, running {self.name},"
        )
        self._workers.append(worker)
        return worker

    def _check_size(self, morphology: Morphology) -> None:
        if (segments := morphology.first_segment[-1]) > MAX_SEGMENTS:
            raise DendrobayesError(
                f"{self.name} needs {segments:,} segments, and the limit for simulation is {MAX_SEGMENTS:,}. "
                "Check its units (--scale), or simplify it."
            )

    @cached_property
    def _session(self) -> Worker:
        return self.start(self.recipe)

    @cached_property
    def frozen(self) -> FrozenCell:
        if self.origin.model:
            self._check_size(self.morphology)
        session = self._session
        with step("Finding rest"):
            return FrozenCell(**session.call("freeze"))

    @property
    def notes(self) -> list[str]:
        """Every repair and doubt, of the morphology and of the membrane."""
        return [*self.morphology.notes, *self.frozen.notes]

    def at_rest(self, method: str, *arguments: Any) -> Any:
        """Run one of `Session`'s experiments on the uncut cell."""
        _ = self.frozen
        return self._session.call(method, *arguments)

    @cached_property
    def curves(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        with step("Tabulating membrane currents"):
            return self.at_rest("current_voltage_curves")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        for worker in self._workers:
            worker.close()
