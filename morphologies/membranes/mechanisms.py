"""Mod files, compiled once into the cache."""

import importlib.metadata
import json
import platform
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import step
from morphologies.membranes.nmodl import ModFile

OWN = Path(__file__).parent / "mod"
_SHELF = "mechanisms"


@dataclass(frozen=True)
class Library:
    path: Path
    broken: dict[ModFile, str]  # with the compiler's words. The library has stand-ins for them


def refusal(file: ModFile, cause: str) -> DendrobayesError:
    return DendrobayesError(
        f"The cell needs {file.file}, which does not compile under NEURON {importlib.metadata.version('neuron')}:"
        f"{cause}\nMend it; NEURON's guide 'Adapting MOD files for C++' covers the usual faults."
    )


def own_files() -> list[ModFile]:
    return [ModFile.read(path) for path in sorted(OWN.glob("*.mod"))]


def libraries(files: Sequence[ModFile]) -> list[Library]:
    """Ours and theirs. A stored model may bring copies of ours from another release, which then take their place."""
    own = own_files()
    known = {file.checksum for file in own}
    theirs = [file for file in files if file.checksum not in known]
    names = {file.name for file in theirs}
    if names.intersection(file.name for file in own):
        return [library([*(file for file in own if file.name not in names), *theirs])]
    return [own_library(), library(theirs)] if theirs else [own_library()]


def own_library() -> Library:
    built = library(own_files())
    for file, cause in built.broken.items():
        raise refusal(file, cause)
    return built


def library(files: Sequence[ModFile]) -> Library:
    """A damaged one is built again."""
    # The library links to this very installation of NEURON.
    key = cache.digest(list(files), importlib.metadata.version("neuron"), platform.machine(), sys.prefix)

    def find() -> Library | None:
        path, causes = cache.find(_SHELF, key), cache.find(_SHELF, cache.digest(key))
        if not (path and causes):
            return None
        return Library(path, {files[int(k)]: cause for k, cause in json.loads(causes.read_bytes()).items()})

    if found := find():
        return found
    from filelock import FileLock

    from morphologies.membranes.compiler import compile_files

    with FileLock(cache.writable_cache(_SHELF) / f"{key}.lock"):
        if found := find():
            return found
        with step("Compiling mechanisms"):
            content, broken = compile_files(files)
        cache.keep(_SHELF, cache.digest(key), ".json", json.dumps(broken).encode())
        return Library(cache.keep(_SHELF, key, ".so", content), {files[k]: cause for k, cause in broken.items()})
