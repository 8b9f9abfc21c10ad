"""C++ as a library in this process. Each source is compiled once for each kind of processor, and kept in the cache."""

import ctypes
import functools
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from dendrobayes_support import cache, parallel
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import gist
from morphologies.engine.syntax import UnsupportedError
from morphologies.membranes.compiler import cxx_command

CPP = Path(__file__).parent / "cpp"
CACHE_FOLDER = "engine"
MAX_BYTES = 64 * 2**20
PORTABLE = ("-std=c++17", "-O2", "-fPIC", "-shared", "-fno-math-errno", "-fno-strict-aliasing", "-w")
WITH_AVX2 = (*PORTABLE, "-mavx2", "-mfma", "-ffp-contract=fast")


@functools.cache
def processor_flags() -> tuple[str, ...]:
    """They are part of a library's key, since the nodes of a cluster share one cache and not one processor."""
    try:
        features = set(Path("/proc/cpuinfo").read_text().split())
    except OSError:
        features = set()
    return WITH_AVX2 if features >= {"avx2", "fma"} else PORTABLE


def _compiled(source: str, flags: tuple[str, ...]) -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "kernel.cpp").write_text(source)
        command = [*shlex.split(cxx_command()), *flags, f"-I{CPP}", "kernel.cpp", "-o", "kernel.so"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise UnsupportedError(f"with this C++ compiler:{gist(done.stderr)}")
        return Path(scratch, "kernel.so").read_bytes()


@functools.cache
def _library(source: str, flags: tuple[str, ...]) -> ctypes.CDLL:
    key = cache.digest(source, cache.sha256(CPP / "lanes.hpp"), flags, platform.machine(), platform.libc_ver())
    try:
        if not (path := cache.find(CACHE_FOLDER, key)):
            path = cache.keep(CACHE_FOLDER, key, ".so", _compiled(source, flags))
            cache.trim(CACHE_FOLDER, MAX_BYTES)
        return ctypes.CDLL(str(path))
    except UnsupportedError:
        raise
    except (DendrobayesError, OSError) as error:
        raise UnsupportedError(f"here: {error}") from error


def libraries(sources: Sequence[str]) -> list[ctypes.CDLL]:
    different = list(dict.fromkeys(sources))
    jobs = [partial(_library, source, processor_flags()) for source in different]
    found = parallel.on_every_core(jobs, parallel.available_cores(), "Compiling the engine")
    return [found[different.index(source)] for source in sources]
