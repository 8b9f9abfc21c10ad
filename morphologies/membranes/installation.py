"""The NEURON that Python finds, which need not be the one that was installed with us."""

import functools
import importlib.util
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import gist

_MAJOR_VERSION = "9"
_ASK_VERSION = "import neuron; print(); print(neuron.__version__)"


@dataclass(frozen=True)
class Installation:
    folder: Path
    version: str

    @property
    def wheel_home(self) -> Path | None:
        """Where a wheel keeps its tools and headers."""
        home = self.folder / ".data"
        return home if (home / "bin/nrnivmodl").is_file() else None


def _refusal(folder: Path, fault: str) -> DendrobayesError:
    paths = [each for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each]
    if any(Path(each).resolve() == folder.parent.resolve() for each in paths):
        remedy = f"It comes first because {folder.parent} is on PYTHONPATH: take it off, as with 'unset PYTHONPATH'."
    else:
        remedy = f"Remove it, or upgrade it with: pip install 'neuron=={_MAJOR_VERSION}.*'"
    return DendrobayesError(f"dendrobayes needs NEURON {_MAJOR_VERSION}, and the one in {folder} {fault}\n{remedy}")


@functools.cache
def _version(folder: Path) -> str:
    from importlib import metadata  # It would slow the start of every worker, and those seldom ask.

    for wheel in metadata.distributions(name="neuron", path=[str(folder.parent)]):
        return wheel.version
    # One that was built from source, or came from an installer, has to be asked.
    environment = {**os.environ, "NEURON_MODULE_OPTIONS": "-nogui", "PYTHONPATH": str(folder.parent)}
    done = subprocess.run(
        [sys.executable, "-P", "-c", _ASK_VERSION], env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2]
        raise _refusal(folder, f"cannot be imported by this Python:{gist(last_line)}")
    return done.stdout.splitlines()[-1]


def installed_neuron() -> Installation:
    """Refuses one that we cannot work with, before it fails in some obscure way."""
    spec = importlib.util.find_spec("neuron")
    if spec is None or spec.origin is None:
        raise DendrobayesError(f"NEURON was not found. Install it with: pip install 'neuron=={_MAJOR_VERSION}.*'")
    folder = Path(spec.origin).parent
    version = _version(folder)
    if version.partition(".")[0] != _MAJOR_VERSION:
        raise _refusal(folder, f"is version {version}.")
    return Installation(folder, version)
