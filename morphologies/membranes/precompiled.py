"""NEURON's headers, compiled once. Reading them is most of the time that a mod file takes to compile."""

import contextlib
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes.installation import Installation

_SHELF = "headers"
_MAX_BYTES = 256 * 2**20
_NAME = "neuron_headers.hpp"
# Those that NEURON's translator puts at the top of every file, in its order.
_HEADERS = (
    *("stdio.h", "stdlib.h", "math.h", "mech_api.h", "md1redef.h", "section_fwd.hpp", "nrniv_mf.h", "md2redef.h"),
    *("nrnconf.h", "neuron/cache/mechanism_range.hpp"),
)
# The compiler takes the result only under the flags that it was made with, so NEURON's own makefile has to make it.
_RULE = f"{_NAME}.gch:\n\t$(CXXCOMPILE) $(INCLUDES) -fPIC -x c++-header {_NAME} -o $@\n"


def header_flags(folder: Path, make: list[str], environment: Mapping[str, str], neuron: Installation) -> str:
    """The flags with which a build in `folder` uses them; none if this compiler cannot precompile them.

    `make` is the command that builds there.
    """
    header = folder / _NAME
    compiled = folder / f"{_NAME}.gch"
    header.write_text("".join(f'#include "{name}"\n' for name in _HEADERS))
    compiler = subprocess.run([*environment["CXX"].split(), "--version"], env=environment, capture_output=True).stdout
    key = cache.digest(compiler, environment["CXX"], neuron, _HEADERS)
    if kept := cache.find(_SHELF, key):
        try:
            compiled.hardlink_to(kept)  # It has about 60 MB.
        except OSError:
            shutil.copyfile(kept, compiled)
    else:
        (folder / "header.mk").write_text(_RULE)
        command = [*make, "-f", "header.mk", compiled.name]
        if subprocess.run(command, cwd=folder, env=environment, capture_output=True).returncode:
            return ""
        with contextlib.suppress(DendrobayesError, OSError):
            cache.keep(_SHELF, key, ".gch", compiled.read_bytes())
            cache.trim(_SHELF, _MAX_BYTES)
    return f"-include {_NAME}"
