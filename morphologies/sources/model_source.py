"""The description of a user's own NEURON model."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes import linking
from morphologies.membranes.nmodl import ModFile
from morphologies.membranes.what_if import WhatIf
from morphologies.sources import menus, model_files
from morphologies.sources.mod_search import find_mod_files
from morphologies.sources.model_as_opened import ModelAsOpened

if TYPE_CHECKING:
    from morphologies.sources.options import CellOptions

SUFFIXES = (*model_files.HOC, ".py")
NEURONS_OWN = ("stdrun.hoc", "stdlib.hoc", "import3d.hoc", "nrngui.hoc", "stdgui.hoc")
KEEP_STEPS = "fadvance"  # after --keep
TIME_LIMIT_S = 120.0
# Code that chooses its mechanisms as it runs, and may pass over one that is missing.
_INSERTS_BY_A_COMPUTED_NAME = re.compile(r"\.insert\s*\(\s*(?!['\"\d-]|h\.)|\binsert\s+%s|\bMechanismType\b")


@dataclass(frozen=True)
class ModelOptions:
    """What the user said of a NEURON model, wherever it comes from."""

    arguments: tuple[str, ...] = ()
    celsius: float | None = None
    labels: tuple[str, ...] = ()
    soma: str | None = None
    keep: tuple[str, ...] = ()
    what_if: WhatIf | None = None
    time_limit_s: float = TIME_LIMIT_S  # for each of its files and calls

    @classmethod
    def of(cls, options: "CellOptions") -> "ModelOptions":
        what_if = None if options.biophysics else options.what_if  # Then the model gives only its shape.
        limit_s = options.time_limit_s or TIME_LIMIT_S
        return cls(options.arguments, options.celsius, options.labels, options.soma, options.keep, what_if, limit_s)

    def values(self) -> list[int | float | str]:
        """The arguments, with those that look like numbers as numbers."""
        return [_number_or_text(argument) for argument in self.arguments]


@dataclass(frozen=True, eq=False)
class ModelSource:
    path: Path
    entry: str | None  # a template, a function, or an object that the file builds
    model_options: ModelOptions
    load: tuple[Path, ...]
    then: tuple[str, ...]
    mod_files: tuple[ModFile, ...]  # those that it seems to use, which alone are compiled
    all_mod_files: tuple[ModFile, ...]
    code: tuple[Path, ...]  # the files that it seems to run
    started_in: Path
    as_opened: ModelAsOpened
    notes: tuple[str, ...] = ()
    # Learnt from an attempt to run it.
    aliases: tuple[tuple[str, Path], ...] = ()  # a name that it asks for, and the file that is meant
    absent: tuple[str, ...] = ()  # templates or point processes that it names, and nothing defines
    output_folders: tuple[str, ...] = ()  # that it writes to, and that do not exist
    why_as_a_script: str | None = None  # It is then run as Python runs a program, up to its first run.

    @classmethod
    def of(cls, path: Path, entry: str | None, options: "CellOptions") -> "ModelSource":
        path = Path(os.path.abspath(path)) if ".." not in path.parts else path.parent.resolve() / path.name  # noqa: PTH100
        load = tuple(_to_load(name, path.parent) for name in options.load if str(name) not in NEURONS_OWN)
        named = [
            each
            for text in options.arguments
            for each in _argument_files(text, path.parent)
            if model_files.is_hoc(each)
        ]
        texts = model_files.reachable([path, *load, *named], path.parent, options.then)
        code = [model_files.hoc_code(text, True) if model_files.is_hoc(each) else text for each, text in texts.items()]
        everything = " ".join([*code, *options.then, *options.arguments])
        words = set(re.findall(r"[A-Za-z_]\w*", everything))
        found, notes = find_mod_files(path.parent, options.mechanisms, words, texts)
        used = found if _INSERTS_BY_A_COMPUTED_NAME.search(everything) else linking.named(found, words)
        return cls(
            path=path,
            entry=entry,
            model_options=ModelOptions.of(options),
            load=load,
            then=options.then,
            mod_files=used,
            all_mod_files=found,
            code=tuple(texts),
            started_in=Path.cwd(),
            as_opened=ModelAsOpened.of(texts),
            notes=tuple(notes),
        )

    def refuse_without_all_mod_files(self, fault: str) -> None:
        """Any fault may come from a mechanism that is named where we did not look."""
        if self.mod_files != self.all_mod_files:
            raise AmendedError(fault, replace(self, mod_files=self.all_mod_files))

    def menu_hint(self) -> str:
        return menus.hint(self.as_opened.texts, self.then)

    def template_hint(self) -> str:
        return menus.template_hint(self.as_opened.texts, self.path, self.started_in)

    def hint_on_its_end(self, message: str) -> str:
        """For a process that was stopped or has died as it ran the model."""
        if "ran past its time limit" in message:
            return self.template_hint()
        texts = self.as_opened.texts.values()
        has_crashed = "died with status" in message and "It was killed" not in message
        if has_crashed and any("SaveState" in text and ".fread(" in text for text in texts):
            start = "proc init() { finitialize(v_init) }"
            statement = f'h("{start}")' if self.is_python else start
            return (
                " It reads a saved state, and one from another version of NEURON can crash this one. To start "
                f"without it, add --then '{statement}'."
            )
        return ""

    def membrane_hint(self) -> str:
        return self.menu_hint() or menus.inserting_hint(self.as_opened.texts, self.then)

    @property
    def is_python(self) -> bool:
        return self.path.suffix.lower() == ".py"

    def files(self) -> list[Path]:
        """The model, and whatever within two folders below it or among its arguments it might read."""
        near = (path for path in model_files.below(self.path.parent) if path.suffix.lower() in model_files.INPUTS)
        named = (path for text in self.model_options.arguments for path in _argument_files(text, self.path.parent))
        return sorted({*self.code, *near, *named})


class AmendedError(DendrobayesError):
    """The model did not run, and may if it is tried again as `source`, in a new process."""

    def __init__(self, message: str, source: ModelSource) -> None:
        super().__init__(message, source)
        self.source = source

    def __str__(self) -> str:
        return str(self.args[0])


def _argument_files(text: str, folder: Path) -> list[Path]:
    return [Path(os.path.normpath(each)) for each in (folder / text, Path.cwd() / text) if os.path.isfile(each)][:1]  # noqa: PTH113


def _to_load(name: Path, folder: Path) -> Path:
    for path in (name.expanduser().absolute(), folder / name):
        if os.path.isfile(path):  # noqa: PTH113 (it also takes impossible names)
            return path.parent.resolve() / path.name if ".." in path.parts else path
    raise DendrobayesError(f"There is no file {name}, here or beside the model. Check --load.")


def _number_or_text(text: str) -> int | float | str:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return text
