"""From what the user calls a cell to the files that it comes from."""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dendrobayes_support.cache import sha256
from dendrobayes_support.errors import DendrobayesError, unknown
from morphologies import read
from morphologies.membranes.nmodl import ModFile
from morphologies.read import formats
from morphologies.shape.morphology import Morphology
from morphologies.sources import hay_files, model_source
from morphologies.sources.mod_search import find_mod_files
from morphologies.sources.model_as_opened import ChangedError
from morphologies.sources.model_source import ModelSource
from morphologies.sources.options import CellOptions
from morphologies.sources.replica import Replica

SYNTHETIC = "synthetic-l5"
NAMES = (*hay_files.FILES, SYNTHETIC)
DEFAULT_PATIENCE_S = 5.0
_FLAGS = {"arguments": "argument", "labels": "label", "changes": "change", "time_limit_s": "time-limit"}
_FOR_MODELS = ("arguments", "load", "then", "keep", "time_limit_s")
KEEPS_ITS_NAMES = "is for SWC and ASC files. The sections of a NEURON model keep the names that it gives them."


def default_cell() -> tuple[str, list[str]]:
    """hay1 if it can be had within seconds, and else the synthetic cell with a note that says so."""
    try:
        hay_files.hay_file("hay1", DEFAULT_PATIENCE_S)
    except hay_files.UnavailableError as error:
        return SYNTHETIC, [f"Using {SYNTHETIC}, a generated cell, in place of hay1. {error}"]
    return "hay1", []


def refuse_options(options: CellOptions, names: Iterable[str], why: str) -> None:
    for name in names:
        if getattr(options, name) not in (None, ()):
            raise DendrobayesError(f"--{_FLAGS.get(name, name).replace('_', '-')} {why}")


def _split(cell: str) -> tuple[str, str | None]:
    """The file, and what is named after a colon: a template or function in a model, or a file in an archive."""
    file, _, entry = cell.rpartition(":")
    if entry.isidentifier() and file.lower().endswith(model_source.SUFFIXES):
        return file, entry
    inside = re.fullmatch(r"(?is)(.*?\.zip):(.+)", cell)
    return (inside[1], inside[2]) if inside and not os.path.exists(cell) else (cell, None)  # noqa: PTH110


def with_absolute_file(cell: str) -> str:
    """Unless it is a name, or there is no such file."""
    file, _ = _split(cell)
    if cell in NAMES or not os.path.exists(file):  # noqa: PTH110
        return cell
    return str(Path(file).absolute()) + cell.removeprefix(file)


@dataclass(frozen=True)
class Origin:
    """Which files a cell comes from. Cheap to find: no tracing is parsed, and nothing is run."""

    name: str
    path: Path | None
    options: CellOptions
    built_in: bool = False
    model: ModelSource | None = None
    member: str | None = None  # of an archive
    replica: Replica | None = None  # of a cell in the caller's NEURON

    @classmethod
    def of(cls, cell: str, options: CellOptions) -> "Origin":
        file, entry = _split(cell)
        path = Path(file).expanduser()
        if cell not in NAMES and not os.path.exists(path):  # noqa: PTH110 (it also takes impossible names)
            if path.suffix or len(path.parts) > 1:
                raise DendrobayesError(
                    f"There is no file {file}. Give a path that exists, or one of {', '.join(NAMES)}."
                )
            raise DendrobayesError(f"{unknown('cell', cell, NAMES)} A cell is {', '.join(NAMES)} or a path.")
        if path.suffix.lower() in model_source.SUFFIXES:
            refuse_options(options, ["scale"], f"is for morphologies, and {cell} is none.")
            refuse_options(options, ["section_names"], KEEPS_ITS_NAMES)
            if options.is_allen:
                raise DendrobayesError(f"An Allen fit goes with its .swc file, and {cell} is a NEURON model.")
            name = f"{path.stem}:{entry}" if entry else path.stem
            return cls(name, path, options, model=ModelSource.of(path, entry, options))
        if not (cell in NAMES or formats.kind(path.name)):
            raise formats.refusal(str(path), path.name, model_source.SUFFIXES)
        others = _FOR_MODELS if options.is_allen else ("mechanisms", "celsius", *_FOR_MODELS)
        refuse_options(options, others, f"is for NEURON models, and {cell} is none.")
        if cell in NAMES:
            refuse_options(options, ["scale"], f"is for files; {cell} is in micrometres already.")
            refuse_options(options, ["labels"], f"is for files; {cell} has its regions already.")
            refuse_options(options, ["soma"], f"is for files; {cell} has one soma.")
            if cell == SYNTHETIC:
                refuse_options(options, ["section_names"], f"is for SWC and ASC files, and {cell} is generated.")
            return cls(cell, None if cell == SYNTHETIC else hay_files.hay_file(cell), options, built_in=True)
        return cls(formats.stem(Path(entry or path).name), path, options, member=entry)

    def trace(self) -> Morphology:
        """Read or generate a bare morphology."""
        if self.path:
            options = self.options
            return read.read_morphology(
                self.path, options.scale, self.member, options.labels, options.section_names, options.soma
            )
        from morphologies.sources.synthetic import synthetic_l5

        return synthetic_l5()

    @cached_property
    def mod_files(self) -> tuple[ModFile, ...]:
        if self.model:
            return self.model.all_mod_files
        if self.options.biophysics is None or not self.options.is_allen:
            return ()
        from morphologies.membranes.allen import Fit

        fit = self.options.biophysics.absolute()
        return find_mod_files(fit.parent, self.options.mechanisms, Fit.read(fit).mechanisms)[0]

    def _named_files(self) -> list[Path]:
        """Those that the cell's options name, beside a model's code. A folder counts through `mod_files`."""
        named = (path for name, path in self.options.paths() if name in CellOptions.model_fields)
        code = {os.path.realpath(path) for path in self.model.code} if self.model else set()
        return [path.absolute() for path in filter(os.path.isfile, named) if os.path.realpath(path) not in code]

    def _read_checksums(self) -> dict[Path, str]:
        own = self.model.files() if self.model else [self.path] if self.path else []
        return {path: sha256(path) or "unreadable" for path in [*own, *self._named_files()]}

    @cached_property
    def _checksums(self) -> dict[Path, str]:
        """Of each file, as it was when the cell was opened."""
        code = self.model.as_opened.contents if self.model else {}
        kept = {path: hashlib.sha256(content).hexdigest() for path, content in code.items() if content}
        return self._read_checksums() | kept

    @cached_property
    def sha256(self) -> str:
        """Of the file itself where there is only one, so that `sha256sum` confirms it."""
        contents = [file.text.encode() for file in self.mod_files]
        if self.replica:
            contents.append(self.replica.content())
        elif self.path is None:
            contents.append(b"".join(section.points_um.round(6).tobytes() for section in self.trace().sections))
        digests = [*self._checksums.values(), *(hashlib.sha256(content).hexdigest() for content in contents)]
        return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()

    def saved_since(self) -> list[Path]:
        """The files that `sha256` no longer stands for. A model may not read all of them."""
        return [path for path, checksum in self._checksums.items() if (sha256(path) or "unreadable") != checksum]

    def refuse_other_files(self, now: "Origin") -> None:
        """`now` is this origin, found again. What else a model reads shows only in what it builds."""
        named = {path.absolute() for _, path in self.options.paths()}
        for path in self.saved_since():
            if not self.model or path in self.model.code or path in named:
                raise ChangedError.of(path)
        if now.mod_files != self.mod_files:
            raise ChangedError.of(f"A mod file of {self.name}")
        if self.replica and now.sha256 != self.sha256:
            raise ChangedError.of(self.name)
