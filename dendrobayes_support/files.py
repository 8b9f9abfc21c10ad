"""Reading users' text, and writing files without losing anything."""

import codecs
import contextlib
import json
import os
import re
import tempfile
import tomllib
import uuid
from pathlib import Path
from typing import Any, TypeGuard

from dendrobayes_support.errors import DendrobayesError

# Every file we write holds this text, and only a file that holds it is ever replaced.
SIGNATURE = "written by dendrobayes"
MAX_FILE_BYTES = 512 * 2**20
MAX_SETTINGS_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each pattern steps over strings. One that is never closed runs to its line's end, so that no text is searched twice.
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_ODD_BLANK = r"[\u00a0\u1680\u2000-\u200b\u202f\u205f\u2060\u3000]"
_TOML_BLANKS = re.compile(rf"{_STRING}|'[^'\n]*+'?|#.*|({_ODD_BLANK})")
_JSON_ASIDES = re.compile(rf"{_STRING}|((?://|#).*|/\*(?s:.*?)\*/|{_ODD_BLANK})|/\*(?s:.*)")
_TRAILING_COMMAS = re.compile(rf"{_STRING}|[\[{{,]\s*+,|(,)(?=\s*+[\]}}])")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise DendrobayesError(f"{path} is not a file. Give the path of a file.")
        if path.stat().st_size > limit:
            raise DendrobayesError(f"{path} is larger than the limit of {limit // 2**20} MB.")
        return path.read_bytes()
    except OSError as error:
        raise DendrobayesError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:400]
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text with plain line ends, whatever encoding it was saved in."""
    return decode(read_bytes(path, limit), path)


def decode(data: bytes, path: Path | str) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise DendrobayesError(f"{path} is damaged or cut short: it is not whole {encoding}.") from error
        # Numbers and keywords are ASCII in every code page, so only comments could read wrongly.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if "\x00" in text:
        raise DendrobayesError(f"{path} is a binary file, where text was expected. Check the file.")
    return text


def _blanked(text: str, what: re.Pattern[str]) -> str:
    """Without what the pattern's group matches, and with every line and column where it was."""
    return what.sub(lambda found: re.sub(r"[^\n]", " ", found[0]) if found[1] else found[0], text)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_blanked(read_text(path, MAX_SETTINGS_BYTES), _TOML_BLANKS))
    except (ValueError, RecursionError) as error:
        raise DendrobayesError(f"{path} is not valid TOML: {error}.") from error


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {key!r} appears twice")
        content[key] = value
    return content


def read_json(path: Path) -> Any:
    """Also with the comments, trailing commas and odd blanks of a file that people edit."""
    text = read_text(path, MAX_SETTINGS_BYTES)
    try:
        with contextlib.suppress(json.JSONDecodeError):
            return json.loads(text, object_pairs_hook=_unique_keys)
        return json.loads(_blanked(_blanked(text, _JSON_ASIDES), _TRAILING_COMMAS), object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise DendrobayesError(f"{path} is not valid JSON: {error}.") from error


def is_json(given: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(given, str | os.PathLike) and os.fspath(given).lower().endswith(".json")


def why_unwritable(folder: Path) -> str | None:
    """Makes the folder, and tries it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        return error.strerror or str(error)
    return None


def check_writable(*paths: Path) -> None:
    """Refuse now, before any long work, what `write` would refuse later."""
    for path in paths:
        if why := why_unwritable(path.parent):
            raise DendrobayesError(f"Cannot write to {path.parent}: {why}. Choose another output folder.")
        try:
            taken = path.exists()
        except OSError as error:
            raise DendrobayesError(f"Cannot write {path}: {error.strerror}. Choose another output.") from error
        if taken and (data := read_bytes(path)) and SIGNATURE.encode() not in data:
            raise DendrobayesError(
                f"{path} exists and dendrobayes did not write it. Move it, or choose another output."
            )


def write(path: Path, content: str | bytes) -> None:
    """Write whole or not at all."""
    check_writable(path)
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(content.encode(errors="replace") if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise DendrobayesError(f"Cannot write {path}: {error.strerror}. Choose another output.") from error
    finally:
        draft.unlink(missing_ok=True)


def remove(path: Path) -> None:
    """Only ever a file that we wrote."""
    check_writable(path)
    path.unlink(missing_ok=True)
