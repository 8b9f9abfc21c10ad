"""Running NEURON's compiler, so that one bad file does not stop the others."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from dendrobayes_support import parallel
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import gist
from dendrobayes_support.progress import step
from morphologies.membranes import precompiled
from morphologies.membranes.installation import installed_neuron
from morphologies.membranes.nmodl import ModFile

# A file that declares one of NEURON's functions in the manner of C compiles, and then cannot be loaded.
# NEURON would import IPython, which takes longer than all the rest.
_TRY_LOADING = """
import sys
sys.modules["IPython"] = None
import neuron
sys.exit(not neuron.h.nrn_load_dll(sys.argv[1]))
"""
# After the flags in CXX, these undo any that change the arithmetic. Those would link code that changes it for the
# whole process, too.
_EXACT_ARITHMETIC = ("-fno-fast-math", "-fno-unsafe-math-optimizations")
_MISSING = {
    r"\bperl\b.*not found|PERLEXE|expected, not NoneType": "perl. Install it, as with 'apt install perl'",
    r"Python shared library|libpython": "libpython. Install it, as with 'apt install libpython3-dev'",
}


def cxx_command() -> str:
    wanted = [os.environ["CXX"].split()[0]] if os.environ.get("CXX", "").strip() else ["g++", "c++", "clang++"]
    compiler = next(filter(shutil.which, wanted), None)
    if compiler is None or not shutil.which("make"):
        raise DendrobayesError(
            "NEURON needs a C++ compiler and make to build the ion channels. Install them with "
            "'apt install g++ make' (Debian, Ubuntu), 'dnf install gcc-c++ make' (Fedora) "
            "or 'xcode-select --install' (macOS)."
        )
    if not (command := os.environ.get("CXX", "").strip()):
        return compiler
    # No later flag keeps -Ofast from linking that code.
    command = re.sub(r"(?<=\s)-Ofast\b", "-O3", command)
    return " ".join([command, *_EXACT_ARITHMETIC]) if " -" in command else command


def _environment() -> dict[str, str]:
    own = {"CXX": cxx_command(), "MAKEFLAGS": "-k", "NEURON_MODULE_OPTIONS": "-nogui"}
    return {**os.environ, **own}


def _tool(scratch: Path, environment: dict[str, str]) -> str:
    """The wheel's own script, through a link without spaces. Its wrapper would need perl and libpython too."""
    if home := installed_neuron().wheel_home:
        (scratch / "nrn").symlink_to(home)
        environment |= {"NRNHOME": str(scratch / "nrn"), "NEURONHOME": str(scratch / "nrn/share/nrn")}
        return str(scratch / "nrn/bin/nrnivmodl")
    if not (tool := shutil.which("nrnivmodl")):
        raise DendrobayesError("NEURON's nrnivmodl was not found. Reinstall it: pip install --force-reinstall neuron.")
    return tool


def _plain_folder() -> str:
    """nrnivmodl puts paths into shell commands unquoted."""
    usual = tempfile.gettempdir()
    return usual if re.fullmatch(r"[\w/.+-]+", usual, re.ASCII) else "/tmp"


def _stems(files: Sequence[ModFile]) -> list[str]:
    """A file's name becomes part of a name in C."""
    stems: list[str] = []
    for file in files:
        stem = re.sub(r"\W", "_", Path(file.file).stem, flags=re.ASCII)
        while stem.lower() in map(str.lower, [*stems, "mod_func"]):
            stem += "_"
        stems.append(stem)
    return stems


def _cause(output: str, stem: str) -> str:
    lines = re.sub(r"\x1b\[[\d;]*m|/\S*/", "", output).splitlines()
    own = [
        line
        for line in lines
        if re.search(rf"\b{stem}\.(mod|cpp)\b", line) and not re.match(r" *(->|make|Transl|Mod f)", line)
    ]
    return gist("\n".join([line for line in own if re.search(r"(?i)error|line \d", line)][:3] or own or lines))


def _marking_cold(folder: Path, mod_files: Iterable[Path]) -> str:
    """The name of a header by which the compiler spends less on functions that run once. That saves it a quarter."""
    lines = ["__attribute__((cold, unused)) static void nrn_alloc(Prop*);"]
    lines += [f'extern "C" __attribute__((cold)) void _{path.stem}_reg();' for path in mod_files]
    (folder / "cold.hpp").write_text("\n".join(lines) + "\n")
    return "cold.hpp"


class _Build:
    def __init__(self, scratch: Path) -> None:
        self.folder = scratch / "mod"
        self._environment = _environment()
        self._tool = _tool(scratch, self._environment)
        self.folder.mkdir()
        self._header_flags: str | None = None

    def _run(self, *command: str, cwd: Path, **variables: str) -> tuple[int, str]:
        environment = self._environment | variables
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, errors="replace")
        # Only the main thread gets a KeyboardInterrupt. Another would blame a mod file, and cache that.
        if done.returncode == -signal.SIGINT:
            raise DendrobayesError("NEURON's compiler was interrupted. Try again.")
        return done.returncode, done.stdout + done.stderr

    def _compile(self) -> tuple[int, str]:
        """NEURON's script always runs four jobs, and links a program that we do not need.

        So it only writes its makefile, and we run that. With a tool of another build it does everything itself.
        """
        home = Path(self._tool).parent.parent
        makefile = home / "bin/nrnmech_makefile"
        if "NRNHOME" not in self._environment or not makefile.is_file():
            return self._run(self._tool, cwd=self.folder)
        status, output = self._run(self._tool, cwd=self.folder, MAKEFLAGS="-n")
        if not (rules := next(self.folder.glob("*/makemod2c_inc"), None)):
            return status or 1, output
        objects = " ".join(f"./{path.stem}.o" for path in sorted(self.folder.glob("*.mod")))
        make = ["make", "-f", str(makefile), f"ROOT={home}", f"MODOBJFILES={objects}"]
        if self._header_flags is None:
            self._header_flags = precompiled.header_flags(rules.parent, make, self._environment, installed_neuron())
            if self._header_flags:
                self._header_flags += f" -include {_marking_cold(rules.parent, self.folder.glob('*.mod'))}"
        make += [f"-j{parallel.available_cores()}", "mech_lib_shared"]
        return self._run(*make, f"UserINCFLAGS={self._header_flags}", cwd=rules.parent)

    @property
    def library(self) -> Path | None:
        return next(self.folder.glob("*/libnrnmech.*"), None)

    def faults(self) -> dict[str, str]:
        """Build what has changed. The files to blame, by stem; none if the library loads."""
        status, output = self._compile()
        objects = {path.stem: path for path in self.folder.glob("*/*.o")}
        if "mod_func" in objects and (failed := {path.stem for path in self.folder.glob("*.mod")} - set(objects)):
            if not re.search(r"No space left|Killed signal|[Cc]annot allocate", output):
                return {stem: _cause(output, stem) for stem in sorted(failed)}
        elif self.library and not status:
            status, output = self._run(
                sys.executable, "-P", "-c", _TRY_LOADING, str(self.library), cwd=self.folder.parent
            )
            if not status:
                return {}
        if symbol := re.search(r"(?:undefined symbol: |symbol not found[^']*'|multiple definition of .)(\w+)", output):
            blamed = [stem for stem, path in sorted(objects.items()) if symbol[1].encode() in path.read_bytes()]
            if blamed := [stem for stem in blamed if stem != "mod_func"]:
                return {blamed[-1]: f"\n  {symbol[0]}"}
        for pattern, what in _MISSING.items():
            if re.search(pattern, output):
                raise DendrobayesError(f"This installation of NEURON cannot compile without {what}.")
        raise DendrobayesError(f"NEURON's compiler failed, for a cause outside the mod files:{gist(output)}")


def _with_progress(build: _Build, count: int) -> dict[str, str]:
    def share_done() -> float:
        """NEURON adds one file of its own."""
        return min(len(list(build.folder.glob("*/*.o"))) / (count + 1), 1.0)

    with step(f"Compiling {count} mod file{'s' * (count != 1)}", share_done):
        return build.faults()


def compile_files(files: Sequence[ModFile]) -> tuple[bytes, dict[int, str]]:
    """The shared library, and the compiler's words on each file that had to be replaced by a stand-in."""
    stems = _stems(files)
    broken = dict[int, str]()
    with tempfile.TemporaryDirectory(dir=_plain_folder()) as scratch:
        build = _Build(Path(scratch))
        for stem, file in zip(stems, files, strict=True):
            (build.folder / f"{stem}.mod").write_text(file.text, "utf-8")
        while faults := _with_progress(build, len(files)):
            for stem, cause in faults.items():
                for stale in [*build.folder.glob(f"**/{stem}.*"), *build.folder.glob("*/libnrnmech.*")]:
                    stale.unlink()
                if (k := stems.index(stem)) not in broken:
                    foreign = files[k].foreign_character
                    broken[k] = f"\n  NMODL takes only ASCII, and it has {foreign}" if foreign else cause
                    if stand_in := files[k].stand_in():
                        (build.folder / f"{stem}.mod").write_text(stand_in.text)
        assert build.library
        return build.library.read_bytes(), broken
