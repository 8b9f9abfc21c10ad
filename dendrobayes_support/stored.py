"""The files that users keep: their stamp and version, as JSON and as CSV."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, Protocol

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import SIGNATURE, read_json, write
from dendrobayes_support.records import plain

FORMAT_VERSION = 1


class Storable(Protocol):
    KIND: ClassVar[str]


def check_version(version: object, source: str) -> None:
    if version not in (FORMAT_VERSION, str(FORMAT_VERSION)):
        raise DendrobayesError(
            f"{source} has format_version {version!r}, and this release reads {FORMAT_VERSION}. Upgrade dendrobayes."
        )


def read_stored(path: Path, kind: str) -> dict[str, Any]:
    """The body of a JSON file that `stamp` marked as `kind`."""
    content = read_json(path)
    if not isinstance(content, dict) or "format_version" not in content:
        raise DendrobayesError(f"{path} is not a dendrobayes {kind}: it has no format_version.")
    check_version(content.pop("format_version"), str(path))
    content.pop("generator", None)
    if (found := content.pop("kind", kind)) != kind:
        raise DendrobayesError(f"{path} holds a {found}, where a {kind} is needed.")
    return content


def stamp(content: Storable) -> dict[str, Any]:
    """What the file holds, and what the public functions return."""
    return {"format_version": FORMAT_VERSION, "generator": SIGNATURE, "kind": content.KIND, **plain(content)}


def write_json(path: Path, content: Storable) -> None:
    write(path, to_json(stamp(content)))


def to_json(content: Any) -> str:
    return json.dumps(plain(content), indent=1, allow_nan=False) + "\n"


def _inert(value: Any) -> Any:
    """Spreadsheets run text that starts like a formula; an apostrophe keeps it text."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value


def write_csv(path: Path, records: Sequence[object]) -> None:
    rows = plain(records)
    marks = {"format_version": FORMAT_VERSION, "generator": SIGNATURE}
    columns = list(dict.fromkeys(key for row in rows for key in row))
    stream = io.StringIO()
    writer = csv.DictWriter(stream, [*columns, *marks])
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} | marks for row in rows)
    write(path, stream.getvalue())
