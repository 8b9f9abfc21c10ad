"""A table's columns by name, and their numbers in any unit that is asked for."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dendrobayes.tables import delimited
from dendrobayes.tables.headings import Form
from dendrobayes.tables.sheet import Row, Sheet
from dendrobayes_support import units
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import MAX_SETTINGS_BYTES, decode, read_bytes
from dendrobayes_support.units import NO_UNIT, VALUE, Unit, UnitError

_LARGEST = 1e12
_THOUSANDS = re.compile(r"[-−+]?[1-9]\d{0,2}[.,]\d{3}")
_LIKE_A_NUMBER = re.compile(r"[-−+.,\deE]*\d[.,]?")
_INDEX = re.compile(r"|index|Unnamed: \d+")  # as pandas and R head the rows' numbers
_ZIP = b"PK\x03\x04"
_OLD_OR_LOCKED_WORKBOOK = b"\xd0\xcf\x11\xe0"


class Column(NamedTuple):
    heading: str  # as it was written
    units: list[str]  # in the heading, and in a row of units under it
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, Column]  # by their names in the form
    lines: list[int]  # each row's number in the file
    has_decimal_commas: bool
    notes: list[str]  # on all that was passed over

    def error(self, row: int, name: str, problem: str) -> DendrobayesError:
        heading = self.columns[name].heading
        return DendrobayesError(f"{self.path}, line {self.lines[row]}, column {heading}: {problem}.")

    def _factor_of_the_heading(self, column: Column, unit: Unit) -> Decimal | None:
        """None if it has no unit."""
        if unit == NO_UNIT:
            return Decimal(1)
        where = f"{self.path}, column {column.heading}"
        try:
            factors = {units.factor(each, unit, in_any_case=_may_have_lost_case(each, unit)) for each in column.units}
        except UnitError as error:
            raise DendrobayesError(f"{where}: {error}.") from None
        if len(factors) > 1:
            raise DendrobayesError(f"{where}: the row under the heading says {column.units[-1]}. Keep one unit.")
        return factors.pop() if factors else None

    def numbers(self, name: str, unit: Unit = NO_UNIT, least: float = -math.inf) -> FloatArray:
        """A column in `unit`. A cell's own unit goes over that of its heading."""
        column = self.columns[name]
        factors = {"": self._factor_of_the_heading(column, unit)}
        values = np.empty(len(column.cells))
        for row, text in enumerate(column.cells):
            if not (found := VALUE.fullmatch(text)):
                raise self.error(row, name, f"{text[:40]!r} is no plain number" if text else "it is empty. Write 0")
            number, written = found.groups()
            if self.has_decimal_commas and "." in number:
                raise self.error(row, name, f"{text!r} has a point, and others a decimal comma. Use one of the two")
            if written not in factors:
                try:
                    factors[written] = units.factor(written, unit)
                except UnitError as error:
                    raise self.error(row, name, str(error)) from None
            value = units.scaled(number, factors[written] or Decimal(1))
            if value and factors[written] is None:  # Zero is the same in every unit.
                raise self.error(row, name, f"{text} has no unit. Put one in the heading, as in {name}_{unit.symbol}")
            if not (least <= value and abs(value) < _LARGEST):
                raise self.error(row, name, f"{text} is below {least:g}" if value < least else f"{text} is too large")
            values[row] = value
        return values


def _may_have_lost_case(written: str, unit: Unit) -> bool:
    """Headings are often all in one case, so that ns stands for nS. But s and ms are always times."""
    is_in_one_case = written.islower() or written.isupper()
    return written.casefold() == unit.symbol.casefold() or (is_in_one_case and written not in ("s", "ms"))


def _sheet(path: Path, form: Form) -> Sheet:
    data = read_bytes(path, MAX_SETTINGS_BYTES)
    if data.startswith(_OLD_OR_LOCKED_WORKBOOK) or path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise DendrobayesError(
            f"{path} is a kind of workbook that cannot be read. Save the sheet as CSV, or as .xlsx without a password."
        )
    if data.startswith(_ZIP) or path.suffix.lower() == ".xlsx":
        from dendrobayes.tables import workbook  # A table in text should not wait for openpyxl.

        return workbook.read(path, data, form)
    return delimited.read(path, decode(data, path), form)


def _check_headings(path: Path, headings: list[str], form: Form) -> None:
    if not any(found.name == form.key for found in map(form.heading, headings) if found):
        raise DendrobayesError(f"{path} has no column {form.key}. {form.help}")
    numbers = [text for text in headings if VALUE.fullmatch(text)]
    if len(numbers) > sum(map(bool, headings)) / 2:
        raise DendrobayesError(f"{path} has its {form.key} along a row. Transpose it. {form.help}")


def _row_of_units(row: Row) -> list[str] | None:
    """Each column's unit or nothing, if that is what the row holds."""
    written = [text.strip("()[] -–—") for text in row.cells]
    return written if any(map(units.is_unit, written)) and not any(map(VALUE.fullmatch, row.cells)) else None


def _is_value(text: str) -> bool:
    """Or a damaged one, which is to be refused and not passed over."""
    return bool(VALUE.fullmatch(text) or _LIKE_A_NUMBER.fullmatch(text))


def _is_index(heading: str, cells: list[str]) -> bool:
    """Sorted or filtered rows keep their numbers, so those may come in any order."""
    return bool(_INDEX.fullmatch(heading)) and all(map(str.isdecimal, cells))


def _check_unknown_columns(path: Path, headings: list[str], rows: list[Row], form: Form) -> None:
    """Numbers under a heading that the form does not have are more likely a slip than remarks."""
    for k, heading in enumerate(headings):
        if not heading or form.heading(heading):
            continue
        cells = [row.cells[k] for row in rows if k < len(row.cells)]
        if any(map(_LIKE_A_NUMBER.fullmatch, cells)) and not _is_index(heading, cells):
            raise DendrobayesError(f"{path} has a column {heading[:40]!r}, which means nothing here. {form.help}")


def _check_rows(path: Path, headings: list[str], body: list[Row]) -> None:
    """A value without a heading may be one that a decimal comma has split off."""
    named = [k for k, heading in enumerate(headings) if heading]
    allowed = {*named, 0} if _is_index(headings[0], [row.cells[0] for row in body]) else set(named)
    for line, cells in body:
        if len(cells) <= named[-1] or any(text for k, text in enumerate(cells) if k not in allowed):
            raise DendrobayesError(f"{path}, line {line}, does not have one value under each of {len(named)} headings.")


def _columns(path: Path, headings: list[str], body: list[Row], form: Form) -> tuple[dict[str, Column], list[str]]:
    """Those of the form by name, and the words for each that is passed over."""
    under = dict(enumerate(_row_of_units(body[0]) or [])) if body else {}
    if not (body := body[1:] if under else body):
        raise DendrobayesError(f"{path} has no rows of input. {form.help}")
    _check_rows(path, headings, body)
    _check_unknown_columns(path, headings, body, form)
    columns: list[tuple[str, Column]] = []
    passed_over = []
    for k, text in enumerate(headings):
        if k and not text:
            continue
        cells = [row.cells[k] for row in body]
        found = form.heading(text)
        if found and (found.unit or under.get(k) or found.name in form.others or any(map(_is_value, cells))):
            columns.append((found.name, Column(text, [each for each in (found.unit, under.get(k)) if each], cells)))
        elif _is_index(text, cells):
            passed_over.append(f"{text!r} (the rows' numbers)" if text else "the first (the rows' numbers)")
        elif text:
            passed_over.append(repr(text[:40]))
    counts = Counter(name for name, _ in columns)
    if twice := [name for name, count in counts.items() if count > 1]:
        raise DendrobayesError(f"{path} has the column {twice[0]} twice. Keep one.")
    if form.key not in counts:
        raise DendrobayesError(f"{path} has no numbers in its column {form.key}. {form.help}")
    return dict(columns), passed_over


def _numbers_with(mark: str, columns: dict[str, Column]) -> list[str]:
    marked = (text for column in columns.values() for text in column.cells if mark in text)
    return [found[1] for found in map(VALUE.fullmatch, marked) if found]


def read(path: Path, form: Form) -> Table:
    """From text or from a workbook. A column that the form does not have is passed over, unless it holds numbers."""
    sheet = _sheet(path, form)
    if not (first := next(sheet.rows, None)):
        raise DendrobayesError(f"{path} has no rows of input. {form.help}")
    _check_headings(path, first.cells, form)
    body = list(islice(sheet.rows, 1))
    _check_unknown_columns(path, first.cells, body, form)  # The rest may take long to read.
    body += sheet.rows
    columns, passed_over = _columns(path, first.cells, body, form)
    marked = _numbers_with(sheet.thousands_mark, columns)
    if marked and all(map(_THOUSANDS.fullmatch, marked)):
        raise DendrobayesError(
            f"{path}: {marked[0]} may have a thousands separator. Save the numbers without a format."
        )
    notes = [f"These columns of {path.name} were passed over: {', '.join(passed_over)}."] if passed_over else []
    lines = [row.line for row in body[-len(columns[form.key].cells) :]]
    return Table(path, columns, lines, bool(_numbers_with(",", columns)), [*sheet.notes, *notes])
