"""Which row has a table's headings, and the name and the unit in each."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from dendrobayes_support.units import is_unit

MOST_TITLE_LINES = 100
_MOST_TITLE_CELLS = 20_000  # in all of those lines
_MOST_CELLS_BESIDE_THE_KEY = 20  # in a line of a title
_LETTER_BY_LETTER = re.compile(r"(?<=_)(n_s|p_a)$", re.IGNORECASE)  # nS and pA, after a tool made snake case of them


class Heading(NamedTuple):
    name: str
    unit: str  # as it was written, or empty


@dataclass(frozen=True)
class Form:
    """The columns that one kind of table may have. Names are in lower case, with underscores and without a unit."""

    key: str  # the name that every such table has
    quantities: re.Pattern[str]  # the names of columns that have a unit
    others: Sequence[str]  # the names of those that have none
    synonyms: Mapping[str, str]
    help: str  # sentences that describe it, for the end of an error

    def heading(self, text: str) -> Heading | None:
        """'Time (ms)' is time in ms. None if it names no column of this form."""
        spelt = "_".join(re.findall(r"[^\W_]+", text))
        if spelt.lower() in self.others:
            return Heading(spelt.lower(), "")
        spelt = _LETTER_BY_LETTER.sub(lambda found: found[0].replace("_", ""), spelt)
        name, _, unit = spelt.rpartition("_")
        if not (name and is_unit(unit)):
            name, unit = spelt, ""
        name = name.lower().removesuffix("_in")
        name = self.synonyms.get(name, name)
        return Heading(name, unit) if self.quantities.fullmatch(name) else None

    def row_of_headings(self, rows: Iterable[Sequence[str]]) -> int | None:
        """Counted from 0. A title may stand above it, and may even name the key, but then no second column."""
        with_the_key_alone = None
        cells_above = 0
        for number, cells in enumerate(islice(rows, MOST_TITLE_LINES)):
            filled = sum(map(bool, cells))
            words = {text for text in cells if text.strip("0123456789.+-eE ")}
            names = {heading.name for heading in map(self.heading, words) if heading}
            if self.key in names and (len(names) > 1 or filled > _MOST_CELLS_BESIDE_THE_KEY):
                return number
            if self.key in names and with_the_key_alone is None:
                with_the_key_alone = number
            cells_above += filled
            if cells_above > _MOST_TITLE_CELLS:
                break
        return with_the_key_alone
