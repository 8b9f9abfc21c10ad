"""NMODL files, compiled once into the cache."""

import importlib.metadata
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import read_bytes
from dendrobayes_support.process import gist
from dendrobayes_support.progress import step

OWN = Path(__file__).parent / "mod"
_SHELF = "mechanisms"
_SOURCES = (".mod", ".inc", ".h")


def sources(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in _SOURCES and path.is_file())


def library(folder: Path = OWN) -> Path:
    """The shared library for a folder of mod files. A damaged one is built again."""
    files = {path.name: read_bytes(path) for path in sources(folder)}
    # The library links to this very installation of NEURON.
    key = cache.digest(files, importlib.metadata.version("neuron"), platform.machine(), sys.prefix)
    if found := cache.find(_SHELF, key):
        return found
    from filelock import FileLock

    with FileLock(cache.writable_cache(_SHELF) / f"{key}.lock"):
        if found := cache.find(_SHELF, key):
            return found
        with step("Compiling mechanisms"):
            return cache.keep(_SHELF, key, ".so", _compile(files, folder))


def _compile(files: dict[str, bytes], origin: Path) -> bytes:
    wanted = [os.environ["CXX"].split()[0]] if os.environ.get("CXX", "").strip() else ["g++", "c++", "clang++"]
    compiler = next(filter(shutil.which, wanted), None)
    if compiler is None or not shutil.which("make"):
        raise DendrobayesError(
            "NEURON needs a C++ compiler and make to build the ion channels. Install them with "
            "'apt install g++ make' (Debian, Ubuntu), 'dnf install gcc-c++ make' (Fedora) "
            "or 'xcode-select --install' (macOS)."
        )
    tool = shutil.which("nrnivmodl", path=sysconfig.get_path("scripts")) or shutil.which("nrnivmodl")
    if tool is None:
        raise DendrobayesError("NEURON's nrnivmodl was not found. Reinstall it: pip install --force-reinstall neuron.")
    # Built from copies in a plain folder: nrnivmodl puts paths into shell commands unquoted.
    with tempfile.TemporaryDirectory() as build:
        for name, content in files.items():
            if not all(character.isalnum() or character in "_.-" for character in name):
                raise DendrobayesError(f"NEURON cannot compile {origin / name}. Use letters, digits and _ in its name.")
            path = Path(build, name)
            path.with_suffix(".mod" if path.suffix.lower() == ".mod" else path.suffix).write_bytes(content)
        environment = {**os.environ, "CXX": os.environ.get("CXX") or compiler}
        done = subprocess.run([tool], cwd=build, env=environment, capture_output=True, text=True, errors="replace")
        built = next(Path(build).glob("*/libnrnmech.*"), None)
        if done.returncode or built is None:
            raise DendrobayesError(f"The mod files in {origin} do not compile:{gist(done.stderr)}")
        return built.read_bytes()
