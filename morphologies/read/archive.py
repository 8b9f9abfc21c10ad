"""Compressed files and zip archives. They are read into memory, so nothing in them is ever written."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.files import read_bytes
from morphologies.read import formats

MAX_EXPANDED_BYTES = 128 * 2**20
MAX_MEMBERS = 100_000
_HEAD_BYTES = 2**16
_STANDARDISED = ".cng"


class File(NamedTuple):
    name: str  # tells the format
    source: str  # for messages
    data: bytes
    notes: tuple[str, ...] = ()


@contextmanager
def _whole(source: object) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise DendrobayesError(
            f"{source} cannot be unpacked: {str(error)[:100]}. It is damaged, cut short or encrypted; get it again."
        ) from None


def _too_large(source: str) -> DendrobayesError:
    return DendrobayesError(f"{source} expands past the limit of {MAX_EXPANDED_BYTES // 2**20} MB. Unpack it yourself.")


def _bounded(stream: IO[bytes] | gzip.GzipFile, source: str) -> bytes:
    """Whatever size the file claims."""
    if len(data := stream.read(MAX_EXPANDED_BYTES + 1)) > MAX_EXPANDED_BYTES:
        raise _too_large(source)
    return data


def unpack(path: Path, member: str | None = None) -> File:
    file = File(path.name, str(path), read_bytes(path))
    if formats.kind(path.name) == "zip":
        file = _from_zip(file, member)
    # By content, since a browser may unpack a download and keep its name.
    if file.data.startswith(b"\x1f\x8b"):
        with _whole(file.source), gzip.open(io.BytesIO(file.data)) as stream:
            return file._replace(data=_bounded(stream, file.source))
    return file


def _name(member: str) -> str:
    return PurePosixPath(member.replace("\\", "/")).name


def _tracings(archive: zipfile.ZipFile, source: object) -> list[str]:
    if len(archive.filelist) > MAX_MEMBERS:
        raise DendrobayesError(f"{source} holds more than the limit of {MAX_MEMBERS:,} files. Unpack it yourself.")
    found = []
    for member in archive.namelist():
        if not _name(member).startswith(".") and (kind := formats.kind(member)) not in (None, "zip"):
            if kind == "xml":
                with _opened(archive, member, source) as stream:
                    if not formats.may_hold_a_cell(member, stream.read(_HEAD_BYTES)):
                        continue
            found.append(member)
    return found


def _opened(archive: zipfile.ZipFile, member: str, source: object) -> IO[bytes]:
    # Python expands the other methods without a bound.
    if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DendrobayesError(f"{source} is compressed in an unusual way. Unpack it yourself.")
    return archive.open(member)


def _cells(tracings: list[str]) -> list[str]:
    """NeuroMorpho.Org hands out each cell twice: standardised (CNG), and as its laboratory sent it."""
    stems = {member: formats.stem(_name(member)).lower() for member in tracings}
    standardised = {stem.removesuffix(_STANDARDISED) for stem in stems.values() if stem.endswith(_STANDARDISED)}
    return sorted(member for member, stem in stems.items() if stem not in standardised)


def _from_zip(file: File, wanted: str | None) -> File:
    with _whole(file.source), zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        tracings = _tracings(archive, file.source)
        cells = _cells(tracings)
        if wanted:
            cells = [each for each in tracings if wanted == each] or [e for e in tracings if wanted == _name(e)]
            if not cells:
                raise DendrobayesError(f"{file.source}: {unknown('file', wanted, tracings)}")
        if not cells:
            raise DendrobayesError(f"{file.source} holds no morphology. If it is a NEURON model, unpack it.")
        if len(cells) > 1:
            raise DendrobayesError(
                f"{file.source} holds {len(cells)} morphologies: {', '.join(cells[:10])}. "
                f"Choose one, as in '{file.name}:{cells[0]}', or give the archive to validate, which takes them all."
            )
        source = f"{file.source}:{cells[0]}"
        if archive.getinfo(cells[0]).file_size > MAX_EXPANDED_BYTES:
            raise _too_large(source)
        note = f"{cells[0]} was read from the archive."
        if any(name.lower().endswith((".hoc", ".mod", "fit_parameters.json")) for name in archive.namelist()):
            note += " It also holds a model, which was not used: unpack it to run that."
        with _opened(archive, cells[0], source) as stream:
            return File(_name(cells[0]), source, _bounded(stream, source), (note,))


def cells_in(path: Path) -> list[str]:
    """The names that stand for each cell in a file, from a quick look. A damaged file counts, to fail by itself."""
    kind = formats.kind(path.name)
    try:
        if kind == "zip":
            with _whole(path), zipfile.ZipFile(path) as archive:
                cells = _cells(_tracings(archive, path))
            return [str(path)] if len(cells) == 1 else [f"{path}:{member}" for member in cells]
        if kind == "xml":
            with _whole(path), gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
                return [str(path)] if formats.may_hold_a_cell(path.name, stream.read(_HEAD_BYTES)) else []
    except DendrobayesError:
        pass
    return [str(path)] if kind else []
