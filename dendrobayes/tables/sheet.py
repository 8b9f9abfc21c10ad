"""What every kind of file is read into: rows of text, from the headings on."""

from collections.abc import Iterator
from typing import NamedTuple

MAX_COLUMNS = 16_384  # as in Excel


class Row(NamedTuple):
    line: int  # its number in the file
    cells: list[str]


class Sheet(NamedTuple):
    """Its rows are read as they are asked for, so that wrong headings are refused at once."""

    rows: Iterator[Row]  # without empty ones
    thousands_mark: str  # what its writer would have put between thousands: a comma or a point
    notes: list[str]
