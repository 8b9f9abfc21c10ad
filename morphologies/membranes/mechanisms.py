"""Mod files, compiled once into the cache."""

import json
import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes.installation import installed_neuron
from morphologies.membranes.nmodl import ModFile

OWN = Path(__file__).parent / "mod"
_SHELF = "mechanisms"
# They decide which headers and libraries a file with C in it gets.
_SEARCH_PATHS = ("CPATH", "CPLUS_INCLUDE_PATH", "LIBRARY_PATH", "INCFLAGS", "LINKFLAGS", "MODL_INCLUDE")


@dataclass(frozen=True)
class Library:
    path: Path
    broken: dict[ModFile, str]  # with the compiler's words. The library has stand-ins for them
    is_from_cache: bool = False


class BrokenModError(DendrobayesError):
    """The cell needs a mod file that did not compile."""


def refusal(file: ModFile, cause: str) -> BrokenModError:
    return BrokenModError(
        f"The cell needs {file.file}, which does not compile under NEURON {installed_neuron().version}:"
        f"{cause}\nMend it; NEURON's guide 'Adapting MOD files for C++' covers the usual faults."
    )


def own_files() -> list[ModFile]:
    return [ModFile.read(path) for path in sorted(OWN.glob("*.mod"))]


def libraries(files: Sequence[ModFile], *, with_ours: bool = True, retry: bool = False) -> list[Library]:
    """Ours and theirs. A stored model may bring copies of ours from another release, which then take their place."""
    if not with_ours:
        return [library(files, retry=retry)] if files else []
    own = own_files()
    known = {file.checksum for file in own}
    theirs = [file for file in files if file.checksum not in known]
    names = {file.name for file in theirs}
    if names.intersection(file.name for file in own):
        return [library([*(file for file in own if file.name not in names), *theirs], retry=retry)]
    return [own_library(), library(theirs, retry=retry)] if theirs else [own_library()]


def own_library() -> Library:
    built = library(own_files(), retry=True)
    for file, cause in built.broken.items():
        raise refusal(file, cause)
    return built


def library(files: Sequence[ModFile], *, retry: bool = False) -> Library:
    """A damaged one is built again. With `retry`, so is one in which a file failed: the machine may have changed."""
    has_c = any("VERBATIM" in file.text or "INCLUDE" in file.text for file in files)
    search_paths = [os.environ.get(name) for name in _SEARCH_PATHS if has_c]
    # The library links to this very installation of NEURON.
    key = cache.digest(list(files), installed_neuron(), platform.machine(), search_paths)
    record_key = cache.digest(key)

    def find() -> Library | None:
        if not (record := cache.find(_SHELF, record_key)):
            return None
        causes = json.loads(record.read_bytes())
        path = cache.find(_SHELF, cache.digest(key, sorted(causes)))
        if path is None or (retry and causes):
            return None
        return Library(path, {files[int(k)]: cause for k, cause in causes.items()}, is_from_cache=True)

    if found := find():
        return found
    from filelock import FileLock

    from morphologies.membranes.compiler import compile_files

    with FileLock(cache.writable_cache(_SHELF) / f"{key}.lock"):
        if found := find():
            return found
        content, broken = compile_files(files)
        causes = {str(k): cause for k, cause in broken.items()}
        path = cache.keep(_SHELF, cache.digest(key, sorted(causes)), ".so", content)
        if outdated := cache.find(_SHELF, record_key):
            outdated.unlink(missing_ok=True)
        cache.keep(_SHELF, record_key, ".json", json.dumps(causes).encode())
        return Library(path, {files[k]: cause for k, cause in broken.items()})
