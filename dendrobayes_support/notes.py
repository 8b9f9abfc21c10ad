"""What one part of a run has to tell its reader, from wherever in that part it turns up."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

WARNING = "Warning: "  # A note that begins so is shown before the results.


class Excess(NamedTuple):
    """A warning that a limit was passed."""

    limit: str
    size: float  # in any unit, if it is the same for one limit
    words: str


@dataclass
class Notes:
    shortfalls: list[str] = field(default_factory=list)  # what ran on fewer trials, and the flag that completes it
    remarks: list[str] = field(default_factory=list)  # on how the work was done, where that was not as usual
    worst: dict[str, Excess] = field(default_factory=dict)  # by limit


_current: ContextVar[Notes | None] = ContextVar("notes", default=None)


def fell_short(*sentences: str) -> None:
    if own := _current.get():
        own.shortfalls.extend(sentences)


def remark(*sentences: str) -> None:
    if own := _current.get():
        own.remarks.extend(each for each in sentences if each not in own.remarks)


def remark_if_worst(excess: Excess) -> None:
    """Many batches of trials may pass one limit, and the reader needs only the one that went farthest."""
    if not (own := _current.get()):
        return
    earlier = own.worst.get(excess.limit)
    if earlier and earlier.size >= excess.size:
        return
    if earlier:
        own.remarks.remove(earlier.words)
    own.worst[excess.limit] = excess
    remark(excess.words)


@contextmanager
def taking() -> Iterator[Notes]:
    """Gathers what the work inside has to tell. A part around it gets none of that."""
    token = _current.set(own := Notes())
    try:
        yield own
    finally:
        _current.reset(token)


def warnings_among(notes: list[str]) -> list[str]:
    return [each for each in notes if each.startswith(WARNING)]


def warnings_first(notes: list[str]) -> list[str]:
    return sorted(notes, key=lambda each: not each.startswith(WARNING))
