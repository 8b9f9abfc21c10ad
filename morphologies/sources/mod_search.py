"""Finding the mod files that a model needs, wherever its authors keep them."""

import contextlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes.nmodl import BUILT_IN, MARK, ModFile
from morphologies.sources.model_files import COMPILED, below, hoc_code, is_hoc, text_of

_USUAL = ("", "mod", "mods", "mechanisms", "modfiles", "mod_files")
_BESIDE = re.compile(r"(?i)([a-z]*[._-])?(mods?|mod[._-]?files?|mechs?|mechanisms?|(ion)?channels?|nmodl)")
_MODDIR = re.compile(r"(?m)^[ \t]*(?://|#)[ \t]*moddir[ \t]+(.+)")  # ModelDB's comment for its own launcher
_LOADING = re.compile(r"""\b(?:nrn_load_dll|load_mechanisms)\s*\(\s*["']([^"'\n]+)["']\s*[,)]""")
_LIBRARY = re.compile(rf"(^|/)((({'|'.join(COMPILED)})/)?(\.libs/)?[^/]*\.(dll|so|dylib)(\.\d+)*)$")
_DEPTH = 3
_Folder = dict[Path, ModFile]


def mod_files_among(paths: Iterable[Path]) -> dict[Path, ModFile]:
    """Fortran and others use that ending too, and a neighbour that cannot be read must not stop a model."""
    found = {}
    for path in paths:
        with contextlib.suppress(DendrobayesError):
            if path.suffix.lower() == ".mod":
                found[path] = ModFile.read(path)
    return found


def _place(files: _Folder) -> Path:
    return next(iter(files)).parent


def _by_folder(paths: Iterable[Path]) -> Iterator[_Folder]:
    return (dict(group) for _, group in groupby(mod_files_among(paths).items(), lambda each: each[0].parent))


def _rings(folder: Path, look_above: bool) -> Iterator[list[_Folder]]:
    """Folders of mod files, in rings of equal distance. A model in models/ may keep them in ../mod/."""
    inside = _by_folder(below(folder, _DEPTH))
    yield from (list(ring) for _, ring in groupby(inside, lambda files: len(_place(files).parts)))
    for above in folder.parents[:2] if look_above else ():
        beside = [above / name for name in sorted(next(os.walk(above), (None, [], []))[1]) if _BESIDE.fullmatch(name)]
        beside = [each for each in beside if not folder.is_relative_to(each)]
        yield list(_by_folder(path for each in (above, *beside) for path in below(each, 0)))
        # Authors keep spare versions below their mod folder, where NEURON's compiler does not look.
        yield list(_by_folder(path for each in beside for path in below(each, 1) if path.parent != each))


def _folder_names(path: Path, text: str) -> list[str]:
    """A call that is commented out names none."""
    names = [name for line in _MODDIR.findall(text) for name in (line.strip(), *line.split())]
    if _LOADING.search(text):
        code = hoc_code(text, keep_strings=True) if is_hoc(path) else re.sub(r"#.*", "", text)
        names += _LOADING.findall(code)
    return [_LIBRARY.sub(r"\1", name.replace("\\", "/")) for name in names]


def _named_folders(folder: Path, code: Mapping[Path, str]) -> list[_Folder]:
    """Those that the model itself names, or else ModelDB's start-up file beside it."""
    launchers = {path: text_of(path) for path in (folder / "mosinit.hoc", folder / "mosinit.py")}
    for texts in (code, launchers):
        places = [
            Path(os.path.normpath(base / name))
            for path, text in texts.items()
            for name in _folder_names(path, text)
            for base in (path.parent, folder)
        ]
        if found := list(_by_folder(path for place in dict.fromkeys(places) for path in below(place, 0))):
            return found
    return []


def _are_copies(files: _Folder) -> bool:
    return all(MARK.search(file.text) for file in files.values())


def _one_each(found: list[ModFile], place: Path, wanted: Collection[str], notes: list[str]) -> list[ModFile]:
    """NEURON cannot load two mechanisms of one name. Authors leave old versions beside the file of that name."""
    files: dict[str, ModFile] = {}
    for file in sorted(found, key=lambda file: Path(file.file).stem.lower() != file.name.lower()):
        key = file.file if file.name == "nothing" else file.name
        first = files.setdefault(key, file) if key not in BUILT_IN else None
        if first is None:
            notes.append(f"{file.file} was left out, since NEURON has a {key} of its own.")
        elif first.text != file.text and key in wanted:
            if Path(first.file).stem.lower() != key.lower():
                raise DendrobayesError(f"{first.file} and {file.file} in {place} both define {key}. Remove one.")
            notes.append(f"{file.file} defines {key} too, and was left out for {first.file}.")
    return sorted(files.values(), key=lambda file: file.file)


def find_mod_files(
    folder: Path, given: Path | None, wanted: Collection[str], code: Mapping[Path, str] | None = None
) -> tuple[tuple[ModFile, ...], list[str]]:
    """The files, and notes. The usual folder is taken whole, and any other that has one of the `wanted` names.

    `code` has the texts of the files that the model runs. A folder that they name comes first, and their own last.
    """
    code = code or {}
    start = given.absolute() if given else folder
    notes = list[str]()
    rings = list(_rings(start, look_above=not given))
    if not given:
        elsewhere = sorted({path.parent for path in code if not path.is_relative_to(folder)})
        rings.append(list(_by_folder(path for each in elsewhere for path in below(each, 0))))
    # Copies that we wrote beside a reduced model must never stand in for the files that their author goes on editing.
    if not given and any(not _are_copies(files) for ring in rings for files in ring):
        rings = [[files for files in ring if not _are_copies(files)] for ring in rings]
    inside = [files for ring in rings for files in ring if _place(files).is_relative_to(start)]
    if given and not inside:
        raise DendrobayesError(f"{given} is not a folder of mod files. Check --mechanisms.")
    usual = next((files for name in _USUAL for files in inside if _place(files) == start / name), None)
    whole = _named_folders(folder, code) if code and not given else []
    if first := usual or (inside[0] if len(inside) == 1 and not whole else None):
        whole.append(first)
    rings[:0] = [[files] for files in whole]
    taken: list[ModFile] = []
    for ring in rings:
        known = {name for file in taken for name in (file.identity, *file.provides)}
        offered: dict[str, tuple[ModFile, Path]] = {}
        for files in ring:
            new = [file for file in files.values() if not known.intersection([file.identity, *file.provides])]
            if files not in whole and not any(
                name in wanted for file in new for name in file.provides if name not in BUILT_IN
            ):
                continue
            for file in _one_each(new, _place(files), wanted, notes):
                other, place = offered.setdefault(file.identity, (file, _place(files)))
                if other.text != file.text and file.name in wanted:
                    raise DendrobayesError(
                        f"{place} and {_place(files)} define {file.name} differently. Choose one with --mechanisms."
                    )
            if new and files != usual and not given:
                notes.append(f"Mod files were taken from {os.path.relpath(_place(files), folder)}/.")
        taken += [file for file, _ in offered.values()]
    return tuple(taken), list(dict.fromkeys(notes))
