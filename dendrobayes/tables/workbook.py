"""Tables in Excel's workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from dendrobayes.tables.headings import Form
from dendrobayes.tables.sheet import Row, Sheet
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.units import is_unit

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_CELLS = 5_000_000  # with the empty ones before the last of each row
_SETTINGS = "xl/workbook.xml"
_SHOWN_UNIT = re.compile(r'(?:General|[#0.,]*[#0])[\\ ]*"\s*(\w+)"')  # a format such as 0.0 "nA"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """A damaged file may break the readers of ZIP, XML or the workbook in any way."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which hold no value
            yield
    except DendrobayesError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:80]
        raise DendrobayesError(
            f"{path} is no valid .xlsx workbook ({cause}). Save it again, or save the sheet as CSV."
        ) from None


def _text(cell: Any) -> str:
    """With the unit that its format shows."""
    if cell.value is None:
        return ""
    shown = _SHOWN_UNIT.fullmatch(cell.number_format) if cell.data_type == "n" else None
    return f"{cell.value} {shown[1]}" if shown and is_unit(shown[1]) else str(cell.value).strip()


class _Workbook:
    def __init__(self, path: Path, data: bytes) -> None:
        self._path = path
        self._data = data
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # No part is unpacked beyond the size that it declares.
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise self._too_large(f"{MAX_UNPACKED_BYTES // 2**20} MB when it is unpacked")
            if _SETTINGS not in archive.namelist():
                raise DendrobayesError(f"{path} is an archive, and no .xlsx workbook. Save the sheet as .xlsx or CSV.")
            # Programs that cannot calculate write 0 for every formula, and ask Excel to do it on opening.
            self._is_uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(_SETTINGS)))
        self._formulas = self._opened(data_only=False)
        self.titles: list[str] = [sheet.title for sheet in self._formulas.worksheets]

    def _too_large(self, limit: str) -> DendrobayesError:
        return DendrobayesError(f"{self._path} is beyond the limit of {limit}. Save the sheet as CSV.")

    def _opened(self, data_only: bool) -> Any:
        book = openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs state too few rows, and the others would be lost.
        return book

    @cached_property
    def _values(self) -> Any:
        """With the formulas' values in their place."""
        return self._opened(data_only=True)

    def _cells(self, sheet: Any) -> Iterator[tuple[Any, ...]]:
        count = 0
        with _reading(self._path):
            for row in sheet.iter_rows():
                count += len(row) or 1
                if count > MAX_CELLS:
                    raise self._too_large(f"{MAX_CELLS:,} cells in a sheet")
                yield row

    def as_typed(self, title: str) -> Iterator[list[str]]:
        """Every row, with formulas as their text."""
        return (list(map(_text, row)) for row in self._cells(self._formulas[title]))

    def rows(self, title: str, first: int) -> Iterator[Row]:
        """From the headings on, with formulas as their values."""
        values = None
        width = 0
        a_zero = None  # the place of a formula that gives 0
        is_calculated = not self._is_uncalculated
        for line, row in enumerate(islice(self._cells(self._formulas[title]), first, None), start=first + 1):
            formulas = [k for k, cell in enumerate(row) if cell.data_type == "f"]
            if formulas and values is None:  # Only a sheet with formulas is read twice.
                values = islice(self._cells(self._values[title]), line - 1, None)
            row = row if values is None else next(values)
            for cell in (row[k] for k in formulas):
                if cell.value is None and cell.data_type != "str":
                    raise self._without_value(cell.coordinate)
                if cell.value:
                    is_calculated = True
                else:
                    a_zero = a_zero or cell.coordinate
            with _reading(self._path):
                cells = list(map(_text, row))
            if any(cells):
                width = width or len(cells)
                yield Row(line, cells + [""] * (width - len(cells)))
        if a_zero and not is_calculated:
            raise self._without_value(a_zero)

    def _without_value(self, coordinate: str) -> DendrobayesError:
        return DendrobayesError(
            f"{self._path}: the formula in {coordinate} was never calculated. "
            "Let a spreadsheet program calculate the workbook, and save it."
        )


def read(path: Path, data: bytes, form: Form) -> Sheet:
    """The only sheet that has the form's headings."""
    with _reading(path):
        book = _Workbook(path, data)
        filled = [title for title in book.titles if any(map(any, book.as_typed(title)))]
        firsts = {title: form.row_of_headings(book.as_typed(title)) for title in filled}
    tables = {title: first for title, first in firsts.items() if first is not None}
    if len(tables) > 1:
        raise DendrobayesError(
            f"{path} has a table in each of the sheets {', '.join(map(repr, tables))}. Save the one to use by itself."
        )
    if not tables:
        raise DendrobayesError(f"{path} has no sheet with a column {form.key}. {form.help}")
    ((title, first),) = tables.items()
    others = ", ".join(repr(each) for each in filled if each != title)
    notes = [f"Of {path.name}, the sheet {title!r} was read. Passed over, with no column {form.key}: {others}."]
    return Sheet(book.rows(title, first), ",", notes if others else [])
