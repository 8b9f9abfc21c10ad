"""From what the user calls a cell to the files that it comes from."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field

from dendrobayes_support.cache import sha256
from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.settings import Positive, Settings
from morphologies import read
from morphologies.shape.morphology import Morphology
from morphologies.sources import hay_files, model_source
from morphologies.sources.model_source import ModelSource

SYNTHETIC = "synthetic-l5"
NAMES = (*hay_files.FILES, SYNTHETIC)
DEFAULT_PATIENCE_S = 5.0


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
        if not (cell in NAMES or is_model or path.suffix.lower() in read.SUFFIXES):
            kinds = ", ".join([*read.SUFFIXES, *model_source.SUFFIXES])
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
        return cls(f"{path.stem}:{entry}" if entry else path.stem, path, model, options, False)

    def trace(self) -> Morphology:
        """Read or generate a bare morphology."""
        if self.path:
            return read.read_morphology(self.path, self.options.scale)
        from morphologies.sources.synthetic import synthetic_l5

        return synthetic_l5()

    @cached_property
    def sha256(self) -> str:
        return self.read_sha256()

    def read_sha256(self) -> str:
        """Of the file itself where there is only one, so that `sha256sum` confirms it."""
        paths = self.model.files() if self.model else [path for path in (self.path, self.options.biophysics) if path]
        digests = [sha256(path) or "unreadable" for path in paths]
        if self.path is None:
            digests.append(
                hashlib.sha256(b"".join(s.points_um.round(6).tobytes() for s in self.trace().sections)).hexdigest()
            )
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
