"""What mod files take from each other: functions and variables in C, and those of a file without a mechanism."""

import re
from collections.abc import Sequence

from morphologies.membranes.nmodl import ModFile

_C_NOISE = re.compile(
    r'"(?:[^"\\\n]|\\.)*"|//[^\n]*|/\*.*?\*/|^[ \t]*#[^\n]*|\b(END)?VERBATIM\b', re.DOTALL | re.MULTILINE
)
_C_FUNCTION = re.compile(r"(\w+)\s*\([^()]*\)\s*(?:[^(){};\s][^(){}]*)?\{")  # also in the oldest C
_C_VARIABLES = re.compile(r"^[ \t]*(?:unsigned|double|float|int|long|short|char)\b([^(){};]*);", re.MULTILINE)
_C_KEYWORDS = frozenset(("if", "for", "while", "switch"))
_GLOBAL_BLOCKS = re.compile(r"\b(?:PARAMETER|ASSIGNED)\s*\{([^}]*)\}")
_IONS_WITH_A_VALENCE = ("na", "k", "ca")
_NEURONS_OWN = frozenset(("v", "t", "dt", "celsius", "diam", "area", "FROM", "TO"))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[A-Za-z_]\w*", text))


def _c_code(file: ModFile) -> str:
    return _C_NOISE.sub(" ", "\n".join(file.verbatim))


def _defined_in_c(file: ModFile) -> set[str]:
    code = _c_code(file)
    functions = {found[1] for found in _C_FUNCTION.finditer(code)} - _C_KEYWORDS
    return functions | _words(" ".join(_C_VARIABLES.findall(code)))


def _unsuffixed(helper: ModFile) -> set[str]:
    """The names that a file with SUFFIX nothing adds to hoc."""
    declared = re.sub(r"\([^()]*\)|<[^<>]*>|=\s*[-+.\w]+", " ", " ".join(_GLOBAL_BLOCKS.findall(helper.code)))
    return {*helper.routines, *_words(declared)} - _NEURONS_OWN


def _offered(file: ModFile) -> set[str]:
    """Its own functions and variables, as other files know them."""
    return _unsuffixed(file) if file.name == "nothing" else {f"{word}_{file.name}" for word in _words(file.code)}


def _wanted(file: ModFile) -> set[str]:
    """The names that it uses, and may not have itself."""
    called = set(re.findall(r"(\w+)\s*\(", file.code)) - _words(" ".join(_GLOBAL_BLOCKS.findall(file.code)))
    in_c = _words(_c_code(file)) - _words(file.code)
    return (called | in_c | set(file.externals)) - set(file.routines) - _defined_in_c(file)


def with_helpers(files: Sequence[ModFile], available: Sequence[ModFile]) -> tuple[ModFile, ...]:
    """These files, and those that they cannot be loaded without."""
    found = list(files)
    others = [each for each in available if each.identity not in {file.identity for file in files}]
    for file in found:
        wanted = _wanted(file)
        found += [each for each in others if each not in found and wanted & (_offered(each) | _defined_in_c(each))]
    return tuple(found)


def _gives_valence(file: ModFile, ion: str) -> bool:
    return bool(re.search(rf"\bUSEION\s+{ion}\b(?:(?!USEION)[^{{}}])*\bVALENCE\b", file.code))


def named(files: Sequence[ModFile], words: set[str]) -> tuple[ModFile, ...]:
    """Those files that a model with these words in its code may use, in their order, with all that they need."""
    found = [file for file in files if file.name in words or words & _offered(file)]
    for ion in {ion for file in found for ion in file.ions} - set(_IONS_WITH_A_VALENCE):
        if not any(_gives_valence(file, ion) for file in found):
            found += [file for file in files if _gives_valence(file, ion)][:1]
    needed = with_helpers(found, files)
    return tuple(file for file in files if file in needed)


def shared_names(file: ModFile, together: Sequence[ModFile]) -> list[str]:
    """The names in its text that have to change when the mechanisms of all these files are renamed."""
    own = _unsuffixed(file) if file.name == "nothing" else set()
    return sorted(own | _wanted(file) & {name for each in together for name in _offered(each)})


def owner_of_global(name: str, files: Sequence[ModFile]) -> ModFile | None:
    """The ending alone does not tell: usetable_db_spike is no variable of a mechanism named spike."""
    name = name.partition("[")[0]
    mechanisms = (file for file in files if file.name != "nothing")
    return next((file for file in mechanisms if name in _offered(file) or name == f"usetable_{file.name}"), None)
