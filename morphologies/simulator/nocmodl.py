"""What only NEURON's own translator knows about a mod file, read from the C++ that it writes."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from neuron import h

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import gist
from morphologies.engine.syntax import refusal

_SHELF = "mechanisms"
_CONSTANT = re.compile(r"^\s*static double (\w+) = (-?0x[\da-f.]+p[-+]\d+|[-+\d.e]+);", re.MULTILINE)


class Translation(NamedTuple):
    constants: dict[str, float]  # those of UNITS among them, from NEURON's database
    is_thread_safe: bool


def _translated(name: str, text: str) -> Translation:
    home = Path(h.neuronhome())
    program = shutil.which("nocmodl", path=home.parent.parent / "bin") or "nocmodl"
    environment = {**os.environ, "MODLUNIT": str(home / "lib/nrnunits.lib")}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "own.mod").write_text(text)
        done = subprocess.run(
            [program, "own.mod"], cwd=scratch, env=environment, capture_output=True, text=True, errors="replace"
        )
        if done.returncode:
            raise refusal(name, f"a mod file that NEURON's translator does not read by itself:{gist(done.stderr)}")
        # The file's own text is quoted at the end.
        code = Path(scratch, "own.cpp").read_text(errors="replace").partition("nmodl_file_text =")[0]
    constants = {each: (float.fromhex if "x" in value else float)(value) for each, value in _CONSTANT.findall(code)}
    return Translation(constants, "#define NRN_VECTORIZED 1" in code)


def translation(name: str, text: str) -> Translation:
    key = cache.digest("translation", text, h.nrnversion(), h.neuronhome())
    if path := cache.find(_SHELF, key):
        return Translation(*json.loads(path.read_bytes()))
    found = _translated(name, text)
    with contextlib.suppress(DendrobayesError):  # A cache that cannot be written costs only some ms.
        cache.keep(_SHELF, key, ".json", json.dumps(found).encode())
    return found
