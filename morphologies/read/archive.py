"""Compressed files and zip archives. They are read into memory, so nothing in them is ever written."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.files import read_bytes
from morphologies.read import formats, versions

MAX_EXPANDED_BYTES = 128 * 2**20
MAX_MEMBERS = 100_000
HIDDEN = "It is hidden, or in a hidden folder."
_CHUNK_BYTES = 2**16
_GZIP = b"\x1f\x8b"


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
    if file.data.startswith(_GZIP):
        with _whole(file.source), gzip.open(io.BytesIO(file.data)) as stream:
            return file._replace(data=_bounded(stream, file.source))
    return file


def inner_path(member: str) -> PurePosixPath:
    return PurePosixPath(member.replace("\\", "/"))


def _name(member: str) -> str:
    return inner_path(member).name


def _chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """Of a file that may be gzipped."""
    is_packed = stream.read(2) == _GZIP
    stream.seek(0)
    content = gzip.GzipFile(fileobj=stream) if is_packed else stream
    for _ in range(MAX_EXPANDED_BYTES // _CHUNK_BYTES + 1):
        if not (chunk := content.read(_CHUNK_BYTES)):
            return
        yield chunk
    raise _too_large("It")


def why_no_cell(name: str, opened: Callable[[], IO[bytes]]) -> str | None:
    """None for a file that may hold a cell. A damaged one may, and is left to fail by itself."""
    if formats.kind(name) != "xml":
        return formats.why_no_cell(name)
    with suppress(DendrobayesError), _whole(name), opened() as stream:
        return formats.why_no_cell_in_xml(_chunks(stream))
    return None


def _reasons(archive: zipfile.ZipFile, source: object) -> dict[str, str | None]:
    """For each file in it, why it is no tracing."""
    if len(archive.filelist) > MAX_MEMBERS:
        raise DendrobayesError(f"{source} holds more than the limit of {MAX_MEMBERS:,} files. Unpack it yourself.")
    found = dict[str, str | None]()
    for member in sorted(name for name in archive.namelist() if not name.endswith(("/", "\\"))):
        if any(is_hidden(part) for part in inner_path(member).parts):
            found[member] = HIDDEN
        elif formats.kind(member) == "zip":
            found[member] = "It is an archive inside an archive. Unpack the outer one."
        else:
            found[member] = why_no_cell(member, partial(_opened, archive, member, source))
    return found


def is_hidden(name: str) -> bool:
    return (name.startswith(".") and name != "..") or name == "__MACOSX"


def _opened(archive: zipfile.ZipFile, member: str, source: object) -> IO[bytes]:
    # Python expands the other methods without a bound.
    if archive.getinfo(member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DendrobayesError(f"{source} is compressed in an unusual way. Unpack it yourself.")
    return archive.open(member)


def _without_second_versions(reasons: dict[str, str | None]) -> dict[str, str | None]:
    tracings = {inner_path(member): member for member, reason in reasons.items() if not reason}
    twins = versions.superseded(tracings)
    return reasons | {tracings[file]: versions.why_superseded(twin) for file, twin in twins.items()}


def _from_zip(file: File, wanted: str | None) -> File:
    with _whole(file.source), zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        reasons = _reasons(archive, file.source)
        tracings = [member for member, reason in reasons.items() if not reason]
        cells = [member for member, reason in _without_second_versions(reasons).items() if not reason]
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


class Member(NamedTuple):
    name: str
    why_no_cell: str | None
    size: int
    crc32: int


def members_of(path: Path) -> list[Member] | None:
    """Every file in a zip archive, from a quick look. None if it is damaged."""
    with suppress(DendrobayesError), _whole(path), zipfile.ZipFile(path) as archive:
        reasons = _without_second_versions(_reasons(archive, path))
        entries = map(archive.getinfo, reasons)
        return [Member(each.filename, reasons[each.filename], each.file_size, each.CRC) for each in entries]
    return None
