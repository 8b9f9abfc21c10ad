"""A last line that tells an untouched export from one that its user has worked on."""

import hashlib
from pathlib import Path

from dendrobayes_support import files
from dendrobayes_support.errors import DendrobayesError


def sealed(text: str, comment: str) -> str:
    """`comment` is a comment in the file's language, with {} for its words."""
    checksum = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
    return text + comment.format(f"As exported: {checksum}") + "\n"


def check_unedited(path: Path, comment: str) -> None:
    if path.exists() and (text := files.read_text(path)) and text != sealed(text[: -len(sealed("", comment))], comment):
        raise DendrobayesError(f"{path} was edited after it was exported. Move it, or choose another output.")
