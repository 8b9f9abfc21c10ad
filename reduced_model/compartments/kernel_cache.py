"""Where Numba keeps the compiled loops."""

import tempfile
from pathlib import Path

import numba

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def has_a_place(module: str) -> bool:
    """Numba's own choice, or our cache for a read-only installation. With neither, each run compiles anew."""
    settings = vars(numba.config)
    if _is_writable(Path(settings["CACHE_DIR"] or Path(module).with_name("__pycache__"))):
        return True
    try:
        settings["CACHE_DIR"] = str(cache.writable_cache("numba"))
    except DendrobayesError:
        return False
    return True
