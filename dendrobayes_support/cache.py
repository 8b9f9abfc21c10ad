"""The user's cache: downloads and compiled mechanisms."""

import hashlib
import os
import tempfile
from pathlib import Path

import platformdirs

from dendrobayes_support.errors import DendrobayesError


def cache_path(name: str) -> Path:
    root = os.environ.get("DENDROBAYES_CACHE") or platformdirs.user_cache_dir("dendrobayes")
    return Path(root).expanduser().absolute() / name


def writable_cache(name: str) -> Path:
    folder = cache_path(name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise DendrobayesError(
            f"Cannot write to the cache {folder}: {error.strerror}. Set DENDROBAYES_CACHE to another folder."
        ) from error
    return folder


def sha256(path: Path) -> str | None:
    """None for a file that cannot be read."""
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None
