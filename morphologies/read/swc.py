"""SWC, however it was spelt. MorphIO refuses too many ordinary files to serve here."""

import csv
import re
from array import array
from collections.abc import Iterator

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.files import decode
from morphologies.read import import3d
from morphologies.read.tracing import Tracing, check_size, fault

COLUMNS = {
    "id": {"id", "n", "index", "idx", "no", "pointno", "nodeid", "node", "sample", "sampleid", "samplenumber"},
    "type": {"type", "t", "label", "typeid", "structure", "structureid", "structureidentifier", "swctype", "tag"},
    "x": {"x"},
    "y": {"y"},
    "z": {"z"},
    "radius": {"r", "radius", "rad", "d", "diam", "diameter"},
    "parent": {"parent", "p", "pid", "parentid", "parentindex", "parentsample", "parentno"},
}
_MAX_PREAMBLE_LINES = 100
_MAX_LINE = 100_000
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?")
_UNIT = re.compile(
    r"(?:\bunits?\b[\s\"':=]*(?:are |in )?|\b(?:coordinates|traced|values) (?:are )?in )"
    r"(\d+(?:\.\d+)?)? ?(nanomet|nm\b|millimet|mm\b|voxel|pixel)",
    re.IGNORECASE,
)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})

Row = tuple[int, list[str]]


def read(source: str, data: bytes) -> Tracing:
    text = decode(data, source)
    lines = (text if text.isascii() else text.translate(_LOOKALIKES)).split("\n")
    notes: list[str] = []
    start, order, is_diameter = _preamble(source, lines, notes)
    commas = any("," in line.partition("#")[0] for line in lines[start:])
    mark = _decimal_mark(source, _rows(source, lines, start, order)) if commas else "."
    if mark == ",":
        notes.append("Commas were read as decimal marks.")
    values = array("d")
    numbers = array("q")
    for number, fields in _rows(source, lines, start, order):
        try:
            values.extend([float(field) for field in fields] if mark == "." else _numbers(fields, mark))
        except ValueError:
            values.extend(_checked_numbers(source, number, fields, mark))
        numbers.append(number)
        check_size(source, number, len(numbers))
    table = np.array(values).reshape(-1, 7)
    line = np.array(numbers)
    ids, kind, parent_ids = (
        _whole(source, table[:, k], line, name) for k, name in ((0, "id"), (1, "type"), (6, "parent"))
    )
    radius = table[:, 5] / (2 if is_diameter else 1)
    tracing = Tracing(source, table[:, 2:5], radius, kind, _link(source, ids, parent_ids, line), line, notes=notes)
    if lines[-1].strip() and line[-1] == len(lines):
        _check_last_row(tracing, ids, parent_ids)
    _read_declarations(tracing, "\n".join(lines[: min(start, 1000)]))
    _name_as_import3d(tracing, ids)
    return tracing.with_type_ids()


def _name_as_import3d(tracing: Tracing, ids: IntArray) -> None:
    is_early = (np.diff(ids, prepend=-1) <= 0) | (tracing.parent >= np.arange(len(ids)))
    if is_early.any():
        tracing.why_no_import3d = (
            "it needs ids that rise from row to row, with each parent before its children, and line "
            f"{tracing.line[is_early.argmax()]} breaks that"
        )
        return
    with np.errstate(all="ignore"):  # Values that are no numbers are refused later.
        tracing.import3d = import3d.of_swc(tracing.xyz, tracing.radius, tracing.kind, tracing.parent)


def _split(line: str) -> list[str]:
    if ";" in line or "|" in line:
        fields = re.split(r"[;|]", line.strip().strip("|"))
        if len(fields) >= 7 or not any(len(field.split()) >= 7 for field in fields):
            return [field.strip().strip("\"'").strip() for field in fields]
        line = fields[0]  # A whole row in a spreadsheet's first cell.
    fields = line.split()
    if "," in line and (len(fields) < 7 or fields[0].endswith(",") or fields[1] == ","):
        fields = next(csv.reader([line.strip()], skipinitialspace=True))
        if len(fields[0].split()) >= 7 and not any(fields[1:]):
            fields = fields[0].split()
    elif len(fields) > 7 and line.count("\t") >= 6:
        fields = [field for field in line.split("\t") if field.strip()]
    else:
        return [field.strip("\"'") for field in fields] if '"' in line or "'" in line else fields
    return [field.strip().strip("\"'") for field in fields]


def _fields(source: str, number: int, line: str) -> list[str]:
    """A line's fields without its comment; none for an empty line."""
    content = line.partition("#")[0]
    if len(content) > _MAX_LINE:
        raise fault(source, number, f"the line is longer than {_MAX_LINE:,} characters. This is not an SWC file.")
    return _split(content) if content.strip(" \t,;|\"'") else []


def _named_columns(names: list[str]) -> dict[str, int]:
    keys = [re.sub(r"[\(\[].*|[_ ](um|µm|μm)$|[^a-z]", "", name.lower()) for name in names]
    # The last of two candidates wins: a table's own row number comes first.
    return {column: k for k, key in enumerate(keys) for column, aliases in COLUMNS.items() if key in aliases}


def _preamble(source: str, lines: list[str], notes: list[str]) -> tuple[int, list[int], bool]:
    """Where the data start, the order of their columns, and whether the sixth is a diameter."""
    order = list(range(7))
    is_diameter = False
    skipped = list[int]()
    for index, line in enumerate(lines):
        fields = _fields(source, index + 1, line)
        filled = [field for field in fields if field]
        if filled and 2 * sum(bool(_NUMBER.fullmatch(field)) for field in filled) > len(filled):
            if skipped:
                notes.append(f"Text before the data was read as a title or header (first on line {skipped[0]}).")
            return index, order, is_diameter
        names = fields or _fields(source, index + 1, line[:1000].strip(" \t#"))
        named = _named_columns(names)
        if len(named) == 7 and (fields or len(names) == 7):
            order = [named[column] for column in COLUMNS]
            is_diameter = names[named["radius"]].lower().startswith("d")
            if is_diameter or order != list(range(7)):
                notes.append(f"Columns were taken by their names on line {index + 1}: {' '.join(names)}.")
        elif fields and len(named) >= 3 and any(list(COLUMNS).index(c) != k for c, k in named.items()):
            raise fault(source, index + 1, f"the header is unclear. Name the columns {', '.join(COLUMNS)}.")
        if fields:
            skipped.append(index + 1)
        if len(skipped) > _MAX_PREAMBLE_LINES:
            break
    if skipped:
        raise fault(source, skipped[0], "this is not an SWC morphology: no row of seven numbers follows.")
    raise fault(source, None, "the file is empty: it holds no points.")


def _rows(source: str, lines: list[str], start: int, order: list[int]) -> Iterator[Row]:
    needed = max(order) + 1
    for number in range(start + 1, len(lines) + 1):
        if fields := _fields(source, number, lines[number - 1]):
            if len(fields) < needed:
                raise fault(
                    source,
                    number,
                    f"{len(fields)} values where {needed} are needed ({', '.join(COLUMNS)}). "
                    "The file is cut short, or is not an SWC morphology.",
                )
            yield number, [fields[k] for k in order]


def _decimal_mark(source: str, rows: Iterator[Row]) -> str:
    """A mark is decimal for certain where it cannot be grouping thousands."""
    certain: dict[str, int] = {}
    doubtful = None
    for number, fields in rows:
        for column, field in enumerate(fields):
            if (last := max(field.rfind(","), field.rfind("."))) < 0:
                continue
            mark = field[last]
            if column == 5 or not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", field):
                certain.setdefault(mark, number)
            elif mark == ",":
                doubtful = doubtful or (number, field)
    if len(certain) == 2:
        raise fault(source, max(certain.values()), "both ',' and '.' serve as decimal marks. Use one of them.")
    if doubtful and not certain:
        raise fault(source, doubtful[0], f"the comma in {doubtful[1]} may mark decimals or thousands. Use a point.")
    return next(iter(certain), ".")


def _numbers(fields: list[str], mark: str) -> list[float]:
    grouping = "[., ']".replace(mark, "")
    bare = (re.sub(rf"(?<=\d){grouping}(?=\d{{3}}(\D|$))", "", field) for field in fields)
    return [float(re.sub(r"(?<=[\d.])[dD]", "e", field.replace(mark, "."))) for field in bare]


def _checked_numbers(source: str, number: int, fields: list[str], mark: str) -> Iterator[float]:
    for name, field in zip(COLUMNS, fields, strict=True):
        try:
            yield from _numbers([field], mark)
        except ValueError:
            raise fault(source, number, f"the {name} is {field[:40]!r}, which is not a number.") from None


def _whole(source: str, values: FloatArray, line: IntArray, name: str) -> IntArray:
    bad = np.flatnonzero(~(np.abs(values) <= 2**53) | (values != np.rint(values)))
    if len(bad):
        cause = f"the {name} is {values[bad[0]]:g}, which is not a whole number below 2^53."
        raise fault(source, int(line[bad[0]]), cause)
    return values.astype(np.int64)


def _link(source: str, ids: IntArray, parent_ids: IntArray, line: IntArray) -> IntArray:
    """The row of each parent."""
    order = np.argsort(ids, kind="stable")
    repeats = order[1:][np.diff(ids[order]) == 0]
    if len(repeats):
        raise fault(
            source, int(line[repeats.min()]), f"id {ids[repeats.min()]} is used twice. Give each point its own."
        )
    parent = order[np.minimum(np.searchsorted(ids[order], parent_ids), len(ids) - 1)]
    found = ids[parent] == parent_ids
    missing = np.flatnonzero(~found & (parent_ids > 0))
    if len(missing):
        cause = f"parent {parent_ids[missing[0]]} does not exist. The file is cut short, or rows were deleted."
        raise fault(source, int(line[missing[0]]), cause)
    return np.where(found & (parent_ids >= 0), parent, -1)


def _check_last_row(tracing: Tracing, ids: IntArray, parent_ids: IntArray) -> None:
    """A file cut inside its last number is still well formed, but ends in a leap to the wrong parent."""
    if len(ids) < 3 or parent_ids[-1] == ids[-2] or not str(ids[-2]).startswith(str(parent_ids[-1])):
        return
    steps = np.linalg.norm(tracing.xyz - tracing.xyz[tracing.parent], axis=1) * (tracing.parent >= 0)
    if steps[-1] > max(steps[:-1].max(), np.linalg.norm(tracing.xyz[-1] - tracing.xyz[-2])):
        raise tracing.fault(-1, f"the file seems cut short inside parent {ids[-2]}. If it is whole, end the line.")


def _read_declarations(tracing: Tracing, header: str) -> None:
    if match := _UNIT.search(header):
        size = {"n": 1e-3, "m": 1e3}.get(match[2][0].lower())
        if size is None:
            tracing.notes.append(f"The header speaks of {match[2]}s. If the values are not in µm, give --scale.")
        else:
            tracing.declared_unit_um = size * float(match[1] or 1)
    scale = re.search(r"^\s*#\s*SCALE((?:[ \t]+\d+(?:\.\d*)?){3})", header, re.MULTILINE)
    if scale and any(float(factor) != 1 for factor in scale[1].split()):
        tracing.notes.append(f"The header's SCALE{scale[1]} was not applied. If it should be, give --scale.")
