"""What a result depends on, so that it can be had again, and whose work it rests on."""

import importlib.metadata
import os
import platform
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from dendrobayes_support import keywords
from dendrobayes_support.cache import digest, sha256
from dendrobayes_support.files import is_json
from dendrobayes_support.records import Omittable
from dendrobayes_support.settings import Settings
from morphologies.sources import hay_files
from morphologies.sources.model_as_opened import Fingerprint
from morphologies.sources.model_files import below
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from reduction.fit import FitMethod, fit_method
from reduction.stored_cell import StoredCell
from validation.study.options import LevelOptions

if TYPE_CHECKING:
    from validation.study.study import Study

PACKAGES = ("dendrobayes", "neuron", "nest-neat", "morphio", "numpy", "scipy", "numba", "matplotlib")
_THEORY = (
    'The theory: Jordan, Sacramento, Wybo, Petrovici and Senn, "Conductance-based dendrites perform Bayes-optimal cue '
    'integration", arXiv:2104.13238.'
)
_NEURON = 'The simulator: Carnevale and Hines, "The NEURON Book".'
_NEAT = (
    'The reduction, by NEAT: Wybo et al. (2021), "Data-driven reduction of dendritic morphologies with preserved '
    'dendro-somatic responses", eLife 10, e60936.'
)
_HAY = (
    'Hay, Hill, Schürmann, Markram and Segev (2011), "Models of neocortical layer 5b pyramidal cells capturing a wide '
    'range of dendritic and perisomatic active properties", PLoS Computational Biology 7, e1002107 (ModelDB 139653).'
)


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


@dataclass(frozen=True)
class Input:
    """The cell or the cells of a run. The paper's neuron has none of these."""

    sha256: str | None = None
    path: str | None = None
    arguments: Sequence[str] | None = ()  # that name it on the command line; None for what lives only in Python
    credits: Sequence[str] = ()

    @classmethod
    def of(cls, origin: Origin) -> Self:
        path = os.path.normpath(origin.path.absolute()) if origin.path else None
        inside = origin.member or (origin.model and origin.model.entry)
        argument = origin.name if origin.built_in else path and (f"{path}:{inside}" if inside else path)
        return cls(origin.sha256, path, [argument] if argument else None, _credits(origin))


def _credits(origin: Origin) -> list[str]:
    options = origin.options
    has_hay_channels = not (options.biophysics or origin.model or origin.replica)
    if origin.built_in and origin.name in hay_files.FILES:
        return [f"The cell's {'morphology and channels' if has_hay_channels else 'morphology'}: {_HAY}"]
    credits = [] if origin.built_in else [f"The cell: the authors of {origin.name}, as its source names them."]
    if has_hay_channels:
        credits.append(f"The cell's channels: {_HAY}")
    if options.is_allen:
        credits.append("The cell's membrane: the Allen Institute for Brain Science, Allen Cell Types Database.")
    return credits


def input_of(given: object, study: "Study") -> Input:
    """`given` is what the study was opened on."""
    if not isinstance(study.neuron, StoredCell):
        return Input.of(study.neuron.cell.origin)
    model = study.neuron.model
    is_hays = model.cell.partition(" ")[0] in hay_files.FILES
    credits = [f"The cell: {_HAY if is_hays else f'the authors of {model.cell}, as its source names them.'}"]
    if not is_json(given):
        return Input(model.input_sha256, None, None, credits)
    path = os.path.normpath(Path(given).absolute())
    return Input(sha256(Path(path)) or "", path, [path], credits)


def resume_key(origin: Origin, built: Fingerprint | None, options: LevelOptions) -> str:
    """A digest of all that a run reads. A model's code may read anything, so what it has `built` stands for that."""
    named = [path for name, path in options.paths() if name not in CellOptions.model_fields]
    files = [file for path in named for file in (below(path) if os.path.isdir(path) else [path])]  # noqa: PTH112
    return digest(origin.sha256, built and built.rounded_digest, [sha256(file) for file in files])


def command_line(command: Sequence[str], source: Input, options: Settings) -> str | None:
    """One that gives the same results in any folder. A cell that lives only in Python has none."""
    if source.arguments is None:
        return None
    changed = options.model_dump(exclude_defaults=True, exclude_none=True)
    return shlex.join(["dendrobayes", *command, *source.arguments, *keywords.as_flags(changed)])


@dataclass(frozen=True)
class Provenance:
    versions: dict[str, str]
    fitted_with: FitMethod
    seed: int
    settings: LevelOptions
    command: str | None
    input_path: str | None
    input_sha256: str | None
    cite: list[str]
    resume_key: Omittable[str] = None  # of a validation

    @classmethod
    def of(cls, options: LevelOptions, source: Input, command: Sequence[str] | None = ("validate",)) -> Self:
        """`command` is what stands before the cell on the command line, if that can do it at all."""
        versions = {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}}
        cite = [f"This suite: dendrobayes {versions['dendrobayes']}; see its CITATION.cff.", _THEORY, *source.credits]
        if source.credits:
            cite += [_NEURON, _NEAT] if fit_method() == "NEAT" else [_NEURON]
        repeating = None if command is None else command_line(command, source, options)
        return cls(versions, fit_method(), options.seed, options, repeating, source.path, source.sha256, cite)
