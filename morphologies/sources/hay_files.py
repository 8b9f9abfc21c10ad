"""The three reconstructions of Hay et al. 2011 (ModelDB 139653), which we may not redistribute."""

import logging
import os
import queue
import threading
from pathlib import Path

from dendrobayes_support.cache import cache_path, sha256, writable_cache
from dendrobayes_support.errors import DendrobayesError

URL = (
    "https://raw.githubusercontent.com/ModelDBRepository/139653/50a4aab3ce5c295ad16a134c5d9261b7cc3fbe58/morphologies/"
)
FILES = {
    "hay1": ("cell1.asc", "293d0aa92af8d03dbdcc40a711ba3923522615c3a65df485906538a1de986e23"),
    "hay2": ("cell2.asc", "1cc99584949ef5adcb49299bb35d2e8d544364550db1097a0f4e50d3cb3b60f8"),
    "hay3": ("cell3.asc", "2c90dca26157e1162bab474cea84dbcde72ac646bd1656dcefccc1052aa06565"),
}


class UnavailableError(DendrobayesError):
    """A Hay file is neither on this machine nor to be downloaded."""


def hay_file(name: str, patience_s: float = 60.0) -> Path:
    """From DENDROBAYES_DATA, the cache or a download, always with the published checksum."""
    file_name, checksum = FILES[name]
    if data := os.environ.get("DENDROBAYES_DATA"):
        for folder in ("", "hay2011", "morphologies"):
            if (path := Path(data).expanduser() / folder / file_name).is_file():
                if sha256(path) != checksum:
                    raise DendrobayesError(
                        f"{path} is not the published {name}: its checksum differs. "
                        "Replace it, or give its path as the cell."
                    )
                return path
    if sha256(cached := cache_path("hay2011") / file_name) == checksum:
        return cached
    missing = f"{name} is {'damaged in the cache' if cached.exists() else 'not on this machine'}"
    remedy = f"Save {URL}{file_name} in a folder and set DENDROBAYES_DATA to it, or use synthetic-l5."
    if os.environ.get("DENDROBAYES_OFFLINE", "0") not in ("", "0"):
        raise UnavailableError(f"{missing}, and DENDROBAYES_OFFLINE forbids a download. {remedy}")
    if failure := _download(file_name, checksum, writable_cache("hay2011"), patience_s):
        raise UnavailableError(f"{missing}, and its download failed: {failure}. {remedy}")
    return cached


def _download(file_name: str, checksum: str, folder: Path, patience_s: float) -> str | None:
    """What went wrong, if anything. A thread bounds the wait, since name look-ups ignore time-outs."""
    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    outcome: queue.Queue[str | None] = queue.Queue()

    def fetch() -> None:
        try:
            downloader = pooch.HTTPDownloader(timeout=patience_s)
            pooch.retrieve(URL + file_name, f"sha256:{checksum}", file_name, folder, downloader=downloader)
        except ValueError:
            outcome.put("the checksum of what arrived is wrong")
        except OSError as error:
            outcome.put(type(error).__name__)
        else:
            outcome.put(None)

    threading.Thread(target=fetch, daemon=True).start()
    try:
        return outcome.get(timeout=patience_s)
    except queue.Empty:
        return f"no answer in {patience_s:g} s"
