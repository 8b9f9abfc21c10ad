"""The files of a user's model, and what their text shows without running it."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import read_text

HOC = (".hoc", ".tem", ".nrn", ".ses", ".oc")
_LAUNCHERS = (".sh", ".bash", ".bat", ".cmd", ".slurm", ".sbatch", ".pbs")
_CODE = (*HOC, ".py", ".json")
INPUTS = (*HOC, ".py", ".asc", ".swc", ".h5", ".dat", ".txt")
COMPILED = ("x86_64", "arm64", "aarch64", "i686", "powerpc", "ppc64le", "umac")
_NEVER_ENTERED = (*COMPILED, "__pycache__", "node_modules", "site-packages", "venv")
MAX_ENTRIES = 20_000
_MAX_CODE_BYTES = 64 * 2**20
_HOC_ASIDES = re.compile(r'"(?:[^"\\\n]|\\.)*"|//[^\n]*|/\*.*?\*/', re.DOTALL)


def below(folder: Path, depth: int = 2) -> Iterator[Path]:
    """Files, the nearest first."""
    level = [folder]
    seen = 0
    for _ in range(depth + 1):
        deeper = []
        for each in level:
            _, subfolders, names = next(os.walk(each), (None, [], []))
            yield from (each / name for name in sorted(names) if not name.startswith("."))
            deeper += [each / name for name in sorted(subfolders) if name[0] != "." and name not in _NEVER_ENTERED]
            if (seen := seen + len(names) + len(subfolders)) > MAX_ENTRIES:
                return
        level = deeper


def is_hoc(path: Path) -> bool:
    return path.suffix.lower() in HOC


def is_launcher(path: Path) -> bool:
    return path.suffix.lower() in _LAUNCHERS


def command_line_settings(text: str) -> dict[str, str]:
    """The numbers that a shell script first gives to NEURON, as in `nrniv -c "size=3"`."""
    code = re.sub(r"(?im)^\s*(#|rem\b|::).*", "", text)
    found = re.findall(r"""\s-c\s+["']?\{?\s*(\w+)\s*=\s*(-?[\d.]+(?:[eE][-+]?\d+)?)(?![^\s"'}])""", code)
    return {name: next(value for each, value in found if each == name) for name, _ in found}


def text_of(path: Path) -> str:
    """Empty for a file that is no text."""
    try:
        return read_text(path, _MAX_CODE_BYTES)
    except DendrobayesError:
        return ""


def hoc_code(text: str, keep_strings: bool = False) -> str:
    """With blanks for comments, and for strings, so that each position stays what it was."""
    return _HOC_ASIDES.sub(
        lambda found: found[0] if keep_strings and found[0][0] == '"' else re.sub(r"[^\n]", " ", found[0]), text
    )


def outside_templates(text: str) -> str:
    return re.sub(r"\bbegintemplate\b.*?\bendtemplate\b", "", hoc_code(text), flags=re.DOTALL)


def templates(text: str) -> list[str]:
    return re.findall(r"\bbegintemplate\s+(\w+)", hoc_code(text))


def definitions(text: str) -> list[str]:
    """The templates, procedures and functions of a hoc file."""
    return [*templates(text), *re.findall(r"\b(?:proc|func|obfunc)\s+(\w+)", outside_templates(text))]


def assigned(text: str) -> set[str]:
    """The variables that a hoc file sets as it loads, as against in its procedures."""
    code = outside_templates(text)
    at_top = []
    depth = 0
    skipping = False
    for piece in re.split(r"(\b(?:proc|func|obfunc|iterator)\s+\w+|[{}])", code):
        if re.match(r"(proc|func|obfunc|iterator)\s", piece):
            skipping = True
        elif piece in ("{", "}"):
            depth += 1 if piece == "{" else -1
            skipping = skipping and depth > 0
        elif not skipping:
            at_top.append(piece)
    without_indices = re.sub(r"\[[^\]]*\]", "", " ".join(at_top))
    return set(re.findall(r"([A-Za-z_][\w.]*)(?:\([^()]*\))?\s*=(?!=)", without_indices))


def reachable(first: Iterable[Path], folder: Path, statements: Iterable[str] = ()) -> dict[Path, str]:
    """The text of these files, of the code files that they name, and so on."""
    near = [path for path in below(folder) if path.suffix.lower() in _CODE]
    beside = [path for path in below(folder.parent, 1) if is_hoc(path)]
    texts = {path: text_of(path) for path in first}
    waiting = [*texts.items(), (folder / "statements", "\n".join(statements))]
    while waiting:
        path, text = waiting.pop()
        text = hoc_code(text, keep_strings=True) if is_hoc(path) else text
        names = set(re.findall(r"""["']([^"'\n]{1,300}\.\w{1,4})["']""", text))
        places = [base / name.replace("\\", "/") for name in sorted(names) for base in (path.parent, folder)]
        files = filter(os.path.isfile, (each for each in places if each.suffix.lower() in _CODE))
        found = [Path(os.path.normpath(each)) for each in files]
        # A folder may be put before a name as the model runs, and a name's case may be wrong.
        unplaced = {Path(name.replace("\\", "/")).name.lower() for name in names} - {
            each.name.lower() for each in found
        }
        imports = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\s*(?:from|import)\s.*", text)))
        unplaced |= {f"{word.lower()}.py" for word in imports}
        found += [each for each in near if each.name.lower() in unplaced]
        # A name that is put together, as in "%s/cell.hoc", may lie in a folder beside the model's.
        assembled = {Path(name).name.lower() for name in names if "%s" in name} - {each.name.lower() for each in found}
        for each in [*found, *(each for each in beside if each.name.lower() in assembled)]:
            if each not in texts:
                texts[each] = text_of(each)
                waiting.append((each, texts[each]))
    return texts
