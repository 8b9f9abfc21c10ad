"""Tables as text, with commas, semicolons or tabs."""

import csv
from collections.abc import Iterator
from pathlib import Path

from dendrobayes.tables.headings import MOST_TITLE_LINES, Form
from dendrobayes.tables.sheet import MAX_COLUMNS, Row, Sheet
from dendrobayes_support.errors import DendrobayesError

_DELIMITERS = ",;\t"


def _rows(path: Path, lines: list[str], first: int, delimiter: str) -> Iterator[Row]:
    ended = (line + "\n" for line in lines[first:])
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if any(cells := [text.strip() for text in row]):
                yield Row(first + reader.line_num, cells)
    except csv.Error as error:
        raise DendrobayesError(f"{path}, line {first + reader.line_num}, is no valid CSV: {error}.") from None


def read(path: Path, text: str, form: Form) -> Sheet:
    lines = text.split("\n")
    # The delimiter is that of the headings, so any of them parts the cells until those are found.
    top = [line.rstrip(_DELIMITERS).replace(";", ",").replace("\t", ",") for line in lines[:MOST_TITLE_LINES]]
    if (widest := max(line.count(",") + 1 for line in top)) > MAX_COLUMNS:
        raise DendrobayesError(f"{path} has {widest:,} columns, and the limit is {MAX_COLUMNS:,}. {form.help}")
    first = form.row_of_headings(line.split(",") for line in top) or 0
    delimiter = max(_DELIMITERS, key=lines[first].count)
    return Sheet(_rows(path, lines, first, delimiter), "." if delimiter == ";" else ",", [])
