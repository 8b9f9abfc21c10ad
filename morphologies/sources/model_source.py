"""The description of a user's own NEURON model, and the files that it may depend on."""

import os
from dataclasses import dataclass
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes import mechanisms

SUFFIXES = (".hoc", ".py")
_USUAL_FOLDERS = ("", "mod", "mods", "mechanisms", "modfiles", "mod_files")
_INPUTS = (*SUFFIXES, ".asc", ".swc", ".h5", ".ses", ".tem", ".nrn", ".dat", ".txt")
_MAX_ENTRIES = 20_000


@dataclass(frozen=True)
class ModelSource:
    path: Path
    entry: str | None  # a template or a function
    arguments: tuple[str, ...]
    mechanisms: Path | None
    celsius: float | None

    def values(self) -> list[int | float | str]:
        """The arguments, with those that look like numbers as numbers."""
        return [_number_or_text(argument) for argument in self.arguments]

    def files(self) -> list[Path]:
        """The model, and whatever within two folders below it or among its arguments it might read."""
        found, seen = {self.path}, 0
        for folder, subfolders, names in os.walk(self.path.parent):
            depth, seen = len(Path(folder).relative_to(self.path.parent).parts), seen + len(names)
            subfolders[:] = sorted(name for name in subfolders if depth < 2 and not name.startswith("."))
            found |= {Path(folder, name) for name in names if name.lower().endswith(_INPUTS)}
            if seen > _MAX_ENTRIES:
                break
        found |= {path for text in self.arguments if os.path.isfile(path := self.path.parent / text)}  # noqa: PTH113
        return sorted(found) + (mechanisms.sources(self.mechanisms) if self.mechanisms else [])


def _number_or_text(text: str) -> int | float | str:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text


def find_mechanisms(model: Path, given: Path | None) -> Path | None:
    def has_mod_files(folder: Path) -> bool:
        return folder.is_dir() and any(path.suffix.lower() == ".mod" for path in mechanisms.sources(folder))

    if given is None:
        return next(filter(has_mod_files, (model.parent / name for name in _USUAL_FOLDERS)), None)
    if not has_mod_files(given):
        raise DendrobayesError(f"{given} is not a folder of mod files. Check --mechanisms.")
    return given.absolute()
