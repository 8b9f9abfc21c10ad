"""C++ as a library in this process. A source is compiled once for each compiler and processor, and then cached."""

import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from dendrobayes_support import cache, parallel
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import gist
from morphologies.engine.syntax import UnsupportedError, left_to_neuron
from morphologies.membranes.compiler import cxx_command

CPP = Path(__file__).parent / "cpp"
CACHE_FOLDER = "engine"
MAX_BYTES = 64 * 2**20
PORTABLE = ("-std=c++17", "-O2", "-fPIC", "-shared", "-fno-math-errno", "-fno-strict-aliasing", "-w")
WITH_AVX2 = (*PORTABLE, "-mavx2", "-mfma", "-ffp-contract=fast")
# What GCC and Clang take from the environment, for their flags, their own programs and their libraries.
_ENVIRONMENT = (
    "CCC_OVERRIDE_OPTIONS",
    "COMPILER_PATH",
    "CPATH",
    "CPLUS_INCLUDE_PATH",
    "GCC_EXEC_PREFIX",
    "LIBRARY_PATH",
    "MACOSX_DEPLOYMENT_TARGET",
    "NIX_CFLAGS_COMPILE",
    "SDKROOT",
)


@functools.cache
def _processor_features() -> tuple[str, ...]:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return ()
    return tuple(next((line for line in lines if line.startswith(("flags", "Features"))), "").split())


def processor_flags() -> tuple[str, ...]:
    """They are part of a library's key, since the nodes of a cluster share one cache and not one processor."""
    return WITH_AVX2 if set(_processor_features()) >= {"avx2", "fma"} else PORTABLE


@functools.cache
def _version(command: tuple[str, ...]) -> str:
    """It is asked, since a wrapper such as ccache stays the same when the compiler behind it changes."""
    return subprocess.run([*command, "--version"], capture_output=True, text=True, errors="replace").stdout


def _stamp(word: str) -> tuple[str, int, int] | None:
    """Of a program in the command. A script may add flags of its own, which its version does not show."""
    if not (found := shutil.which(word)):
        return None
    status = (path := Path(found).resolve()).stat()
    return str(path), status.st_size, status.st_mtime_ns


def identity() -> str:
    """A digest of all but the source that decides a kernel's binary."""
    with left_to_neuron("with this C++ compiler"):
        command = tuple(shlex.split(cxx_command()))
        programs = [_stamp(word) for word in command if not word.startswith("-")]
        environment = [os.environ.get(name) for name in _ENVIRONMENT]
        compiler = command, programs, _version(command), environment, processor_flags()
        features = _processor_features() if any(word.endswith("=native") for word in command) else ()
        machine = platform.machine(), platform.libc_ver(), features
        return cache.digest(compiler, machine, cache.sha256(CPP / "lanes.hpp"))


def _compiled(source: str) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "kernel.cpp").write_text(source)
        command = [*shlex.split(cxx_command()), *processor_flags(), f"-I{CPP}", "kernel.cpp", "-o", "kernel.so"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise UnsupportedError(f"with this C++ compiler:{gist(done.stderr)}")
        return Path(scratch, "kernel.so").read_bytes()


@functools.cache
def _library(source: str, compiler: str) -> ctypes.CDLL:
    key = cache.digest(source, compiler)
    try:
        if not (path := cache.find(CACHE_FOLDER, key)):
            path = cache.keep(CACHE_FOLDER, key, ".so", _compiled(source))
            cache.trim(CACHE_FOLDER, MAX_BYTES)
        return ctypes.CDLL(str(path))
    except UnsupportedError:
        raise
    except (DendrobayesError, OSError) as error:
        raise UnsupportedError(f"here: {error}") from error


def libraries(sources: Sequence[str]) -> list[ctypes.CDLL]:
    different = list(dict.fromkeys(sources))
    compiler = identity()
    jobs = [partial(_library, source, compiler) for source in different]
    found = parallel.on_every_core(jobs, parallel.available_cores(), "Compiling the engine")
    return [found[different.index(source)] for source in sources]
