"""Tables in .xlsx files."""

import datetime
import zipfile

import openpyxl
import pytest

from dendrobayes import DendrobayesError
from dendrobayes.input_table import read_table
from dendrobayes.tables import workbook

ROWS = [["Time (s)", "current_pA", "remarks"], [0.02, "0.2 nA"], [], [0.005, 12.5, "first"]]
STEPS = [(5, 12.5), (20, 187.5)]  # the changes of the current
WITH_A_FORMULA = [*ROWS[:3], [0.005, "=25/2"]]


def saved(folder, formats=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for place, number_format in formats:
        sheet[place].number_format = number_format
    book.save(folder / "input.xlsx")
    return folder / "input.xlsx"


def edited(path, pattern, replacement):
    """As another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).replace(b"<v />", b"<v></v>") for name in archive.namelist()}
    assert any(pattern in content for content in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(pattern, replacement))
    return path


def steps(path):
    events = read_table(path).events
    return list(zip(events.time_ms, events.peak, strict=True))


def test_the_one_sheet_with_a_table_is_read_and_the_others_are_named(tmp_path):
    path = saved(tmp_path, about=[["By me"]], input=[["Cell 3"], [], *ROWS])
    assert steps(path) == STEPS
    assert "'input' was read. Passed over, with no column time: 'about'." in read_table(path).notes(1)[0]


def test_no_row_is_lost_to_a_wrong_statement_of_the_size(tmp_path):
    assert steps(edited(saved(tmp_path, input=ROWS), b'ref="A1:C4"', b'ref="A1:C2"')) == STEPS


def test_a_unit_that_the_format_shows_counts(tmp_path):
    assert steps(saved(tmp_path, [("B2", '0.0 "nA"')], input=[["t_ms", "current_pA"], [1, 0.5]])) == [(1, 500)]


def test_a_formula_counts_only_once_it_was_calculated(tmp_path):
    assert steps(edited(saved(tmp_path, input=WITH_A_FORMULA), b"<v></v>", b"<v>12.5</v>")) == STEPS
    for placeholder in (b"<v></v>", b"<v>0</v>"):
        with pytest.raises(DendrobayesError, match="formula in B4 was never calculated"):
            read_table(edited(saved(tmp_path, input=WITH_A_FORMULA), b"<v></v>", placeholder))
    assert steps(edited(tmp_path / "input.xlsx", b'fullCalcOnLoad="1"', b"")) == [(20, 200)]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"one": ROWS, "two": ROWS}, "each of the sheets 'one', 'two'"),
        ({"one": [["a", "b"], [1, 2]]}, "no sheet with a column time"),
        ({"one": [*ROWS, [datetime.time(0, 0, 1), 1]]}, "line 5, column Time"),
        ({"one": [*ROWS, [1, True]]}, "'True' is no plain number"),
        ({"one": [*ROWS, [1]]}, "it is empty"),
        ({"one": [["time_ms", *range(50)], ["current_pA", *range(50)]]}, "along a row"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, sheets, message):
    with pytest.raises(DendrobayesError, match=message):
        read_table(saved(tmp_path, **sheets))


def test_a_small_file_that_unpacks_beyond_the_limits_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(workbook, "MAX_CELLS", 1000)
    with pytest.raises(DendrobayesError, match="1 MB when it is unpacked"):
        read_table(edited(saved(tmp_path, input=ROWS), b"<sheetData>", b"<sheetData>" + b" " * 2**20))
    with pytest.raises(DendrobayesError, match="1,000 cells"):
        read_table(edited(saved(tmp_path, input=ROWS), b'<row r="4"', b'<row r="4000000000"'))


def test_damaged_files_and_other_kinds_of_workbook_are_refused(tmp_path):
    with pytest.raises(DendrobayesError, match=r"no valid \.xlsx"):
        read_table(edited(saved(tmp_path, input=ROWS), b"</sheetData>", b""))
    whole = saved(tmp_path, input=ROWS).read_bytes()
    for name, content in {"a.xlsx": whole[:-99], "b.xlsx": b"\xd0\xcf\x11\xe0", "c.xls": b"", "d.ods": whole}.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(DendrobayesError, match="the sheet as CSV"):
            read_table(tmp_path / name)
