"""Every file in and below a folder, through links, and each one once."""

import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dendrobayes_support.errors import DendrobayesError
from morphologies.read.archive import HIDDEN, is_hidden

MAX_ENTRIES = 1_000_000


class Entry(NamedTuple):
    path: Path
    why_left: str | None = None  # If it is a folder, that was not entered.


def _why_not_entered(real: Path, root: Path, output: Path | None) -> str | None:
    if real != root and root.is_relative_to(real):
        return "It links to a folder above the collection."
    return "It is the output folder." if real == output and real != root else None


def walk(folder: Path, output: Path | None = None) -> Iterator[Entry]:
    """Links come last, so that a file which also lies in the folder itself keeps its own name and group."""
    root = folder.resolve()
    output = output and output.resolve()
    first = dict[Path, Path]()
    waiting = deque([folder])
    links = deque[Path]()
    while waiting or links:
        path = (waiting or links).popleft()
        real = Path(os.path.realpath(path))
        if path != folder and is_hidden(path.name):
            yield Entry(path, HIDDEN)
        elif first.setdefault(real, path) != path:
            yield Entry(path, f"It is the same as {first[real]}, through a link.")
        elif not os.path.isdir(path):  # noqa: PTH112 (it also takes links that cannot be followed)
            yield Entry(path)
        elif why := _why_not_entered(real, root, output):
            yield Entry(path, why)
        else:
            try:
                inside = sorted(path.iterdir())
            except OSError as error:
                yield Entry(path, f"It cannot be opened: {error.strerror}.")
                continue
            for each in inside:
                (links if os.path.islink(each) else waiting).append(each)  # noqa: PTH114
        if len(first) + len(waiting) + len(links) > MAX_ENTRIES:
            raise DendrobayesError(f"{folder} holds more than the limit of {MAX_ENTRIES:,} files. Split it.")
