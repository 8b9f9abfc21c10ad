"""From what a user gives to the cells of a collection, each with its group and the name of its folder."""

import contextlib
import hashlib
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from dendrobayes_support import files
from dendrobayes_support.errors import DendrobayesError
from morphologies.read import archive, formats, versions
from morphologies.sources import model_source
from morphologies.sources.origin import NAMES
from validation.collection.walking import walk

MAX_CELLS = 100_000
_MODEL = "It is code, perhaps a NEURON model, and code is run only if you name its file."


@dataclass(frozen=True)
class PassedOver:
    source: str
    reason: str


class Members(NamedTuple):
    groups: dict[str, str]  # of each cell
    passed_over: list[PassedOver]


class _File(NamedTuple):
    source: str
    group: str
    why_no_cell: str | None = None


def _group(relative: PurePosixPath) -> str:
    return next(iter(versions.laboratory(relative).parts), "")


def _why_no_cell(path: Path) -> str | None:
    if path.suffix.lower() in model_source.SUFFIXES:
        return _MODEL
    if os.path.isfile(path):  # noqa: PTH113 (it also takes links that cannot be followed)
        return archive.why_no_cell(path.name, lambda: path.open("rb"))
    # What has a morphology's name is a row that fails, since a cell is missing there.
    return None if formats.kind(path.name) else "It is a link that leads nowhere, or no ordinary file."


def _unpacked(member: archive.Member, loose: Sequence[Path]) -> Path | None:
    """The file among these that is this member."""
    for path in loose:
        with contextlib.suppress(DendrobayesError, OSError):
            if path.stat().st_size == member.size and zlib.crc32(files.read_bytes(path)) == member.crc32:
                return path
    return None


def _in_archive(path: Path, loose: dict[str, list[Path]]) -> Iterator[_File]:
    """An archive of a folder has the groups of that folder. `loose` are the files beside it, by name."""
    members = archive.members_of(path) if os.path.isfile(path) else None  # noqa: PTH113
    if members is None:
        yield _File(str(path), "")
        return
    if not members:
        yield _File(str(path), "", "It is an empty archive.")
    cells = [archive.inner_path(each.name) for each in members if not each.why_no_cell]
    is_one_folder = len({_group(each) for each in cells}) == 1 and not all(map(_is_in_a_top_laboratory, cells))
    for member in members:
        inner = archive.inner_path(member.name)
        why = _MODEL if inner.suffix.lower() in model_source.SUFFIXES else member.why_no_cell
        if not why and (twin := _unpacked(member, loose.get(inner.name, []))):
            why = f"It is also there unpacked, as {twin}."
        if why:
            yield _File(f"{path}:{member.name}", "", why)
        elif len(cells) == 1:
            yield _File(str(path), "")
        else:
            yield _File(f"{path}:{member.name}", _group(PurePosixPath(*inner.parts[is_one_folder:])))


def _is_in_a_top_laboratory(file: PurePosixPath) -> bool:
    return versions.is_in_a_download(file) and len(versions.laboratory(file).parts) == 1


def _in_folder(folder: Path, output: Path | None) -> Iterator[_File]:
    entries = sorted(walk(folder, output), key=lambda each: str(each.path))
    reasons = {each.path: each.why_left or _why_no_cell(each.path) for each in entries}
    tracings = [path for path, reason in reasons.items() if not reason and formats.kind(path.name) != "zip"]
    loose = dict[str, list[Path]]()
    for path in tracings:
        loose.setdefault(path.name, []).append(path)
    for file, twin in versions.superseded(map(PurePosixPath, tracings)).items():
        reasons[Path(file)] = versions.why_superseded(twin)
    for path, reason in reasons.items():
        group = _group(PurePosixPath(path.relative_to(folder)))
        if not reason and formats.kind(path.name) == "zip":
            yield from (each._replace(group=group) for each in _in_archive(path, loose))
        else:
            yield _File(str(path), group, reason)


def absolute(cell: str) -> str:
    return cell if cell in NAMES else os.path.normpath(Path(cell).expanduser().absolute())


def _files(cell: str, output: Path | None) -> tuple[str, list[_File]]:
    """With the name that sets their groups apart from others."""
    path = Path(absolute(cell))
    if cell in NAMES:
        return "", [_File(cell, "")]
    if os.path.isdir(path):  # noqa: PTH112 (it also takes impossible names)
        found = list(_in_folder(path, output))
        if all(each.why_no_cell for each in found):
            first = "".join(f" {each.source} was passed over. {each.why_no_cell}" for each in found[:3])
            raise DendrobayesError(f"The folder {cell} holds no morphology ({', '.join(formats.SUFFIXES)}).{first}")
        return path.name, found
    found = list(_in_archive(path, {})) if formats.kind(path.name) == "zip" else []
    cells = sum(not each.why_no_cell for each in found)
    return path.stem if cells > 1 else "", found if cells else [_File(str(path), "")]


def expand(cells: Sequence[str], output: Path | None = None) -> Members:
    """Each cell with its group, and every other file with why it is none. Paths become absolute, for workers elsewhere.

    A folder or an archive stands for the morphologies in and below it, and its subfolders are the groups. Beside
    other cells its own name comes first, so that two folders are two groups.
    """
    groups = dict[str, str]()
    reasons = dict[str, str]()
    for cell in (given := dict.fromkeys(cells)):
        name, found = _files(cell, output)
        for source, group, why_no_cell in found:
            if why_no_cell:
                reasons[source] = why_no_cell
            else:
                groups.setdefault(source, f"{name}/{group}".strip("/") if len(given) > 1 else group)
    if len(groups) > MAX_CELLS:
        raise DendrobayesError(f"{len(groups):,} cells are more than the limit of {MAX_CELLS:,}. Split the collection.")
    return Members(groups, [PassedOver(*each) for each in reasons.items() if each[0] not in groups])


def folder_name(cell: str, variant: str = "") -> str:
    """Readable, safe, and different for two files of the same name, or two variants of one cell."""
    if cell in NAMES and not variant:
        return cell
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(cell).stem).strip("_")[:60] or "cell"
    return f"{stem}-{hashlib.sha256(os.fsencode(cell + variant)).hexdigest()[:8]}"
