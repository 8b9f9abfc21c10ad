"""The user's own word on regions, as PATTERN=REGION, for the names of any format."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar, cast

from dendrobayes_support.errors import DendrobayesError
from morphologies.shape.morphology import Region

Part = TypeVar("Part")
_MOST_SHOWN = 30


def _matching(pattern: str, names: Iterable[str]) -> list[str]:
    """A name, an array's name, or a pattern with * and ?; failing those, a regular expression."""
    literal = "".join({"*": ".*", "?": "."}.get(each, re.escape(each)) for each in pattern)
    ways: list[Callable[[str], object]] = [
        lambda name: re.fullmatch(rf"{literal}(\[\d+\])*", name),
        lambda name: re.fullmatch(rf"(?:{pattern})(\[\d+\])*", name),
        lambda name: fnmatch.fnmatchcase(name, pattern),
        lambda name: not re.search(r"(?<!\.)\*", pattern) and re.search(pattern, name),
    ]
    for way in ways:
        try:
            if found := list(filter(way, names)):
                return found
        except re.error:
            continue
    return []


class Labels:
    """Each is used up by the first set of names that it matches. Of two for one part, the later one counts."""

    def __init__(self, labels: Sequence[str] = ()) -> None:
        split = (label.rpartition("=") for label in labels)
        self.unused = [(pattern.strip(), cast(Region, region.strip().lower())) for pattern, _, region in split]
        self._offered = dict[str, None]()

    def regions(self, named: Mapping[str, Iterable[Part]], what: str, notes: list[str]) -> dict[Part, Region]:
        """`named` has the parts that each name stands for, and `what` is the word for them."""
        self._offered |= dict.fromkeys(name.partition("[")[0] for name in named)
        found = dict[Part, Region]()
        for pattern, region in list(self.unused):
            if names := _matching(pattern, named):
                parts = dict.fromkeys((part for name in names for part in named[name]), region)
                found |= parts
                self.unused.remove((pattern, region))
                notes.append(f"The label {pattern} makes {len(parts)} {what} {region}.")
        return found

    def check_used(self) -> None:
        for pattern, _ in self.unused:
            names = ", ".join([*self._offered][:_MOST_SHOWN])
            raise DendrobayesError(f"--label {pattern!r} matches no section. They are named {names}.")
