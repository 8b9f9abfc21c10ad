"""A user's input from a table, as spreadsheets save them: conductances over time, or a list of spikes."""

import csv
import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dendrobayes.stimuli import Stimulus
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import MAX_SETTINGS_BYTES, read_text
from reduced_model.compartments.synapses import AMPA, EVENT_NS, GABA_A, Effect, Events, Receptor, SynapseTable

KINDS = ("excitatory", "inhibitory")
_FORMATS = (
    "The first row must name the columns: time_ms with any of excitatory_1_nS, inhibitory_1_nS, … and current_pA; "
    "or for spikes time_ms, site, type and optionally peak_nS."
)
_CONDUCTANCE = re.compile(r"(excitatory|inhibitory)_(?:site_)?(\d{1,6})_ns")
_TYPES = {word: kind for kind, name in enumerate(KINDS) for word in (name, name[:3], name[0])}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MOST_TITLE_LINES = 100
_LARGEST = 1e12


class TableInput(Stimulus):
    def __init__(self, path: Path, time_ms: FloatArray, sites: Iterable[int], events: Events) -> None:
        self._path = path
        self._time_ms = time_ms
        self._own = events
        self._sites = set(sites)  # counted from 1

    @property
    def end_ms(self) -> float:
        return float(self._time_ms.max())

    def notes(self, sites: int) -> list[str]:
        silent = [str(site) for site in range(1, sites + 1) if site not in self._sites]
        if not (silent and self._sites):
            return []
        listed = ", ".join(silent[:12]) + ", …" * (len(silent) > 12)
        return [f"{self._path.name} has no input for {len(silent)} of the {sites} sites: {listed}."]

    def _events(self, sites: int, until_ms: float) -> list[Events]:
        if (highest := max(self._sites, default=0)) > sites:
            raise DendrobayesError(f"{self._path} names site {highest}, and this cell has the sites 1 to {sites}.")
        return [self._own]


@dataclass(frozen=True)
class _Table:
    path: Path
    columns: dict[str, list[str]]  # by name, in lower case and with underscores
    lines: list[int]  # each row's number in the file
    has_decimal_commas: bool

    def error(self, row: int, column: str, problem: str) -> DendrobayesError:
        return DendrobayesError(f"{self.path}, line {self.lines[row]}, column {column}: {problem}.")

    def numbers(self, column: str, least: float = -math.inf) -> FloatArray:
        values = []
        for row, text in enumerate(self.columns[column]):
            spelt = text.replace("−", "-")
            if self.has_decimal_commas and "." in spelt:
                raise self.error(row, column, f"{text!r} has a point, and others a decimal comma. Use one of the two")
            if not _NUMBER.fullmatch(spelt := spelt.replace(",", ".") if self.has_decimal_commas else spelt):
                raise self.error(row, column, f"{text[:40]!r} is no plain number" if text else "it is empty. Write 0")
            if not (least <= (value := float(spelt)) and abs(value) < _LARGEST):
                raise self.error(row, column, f"{text} is below {least:g}" if value < least else f"{text} is too large")
            values.append(value)
        return np.array(values)


def _name(heading: str) -> str:
    """'Time (ms)' is time_ms."""
    return "_".join(re.findall(r"[^\W_]+", heading.lower())).replace("_n_s", "_ns").replace("_p_a", "_pa")


def _rows(path: Path) -> tuple[list[tuple[int, list[str]]], str]:
    """Each with its line, from the headings on and without empty ones; and the delimiter."""
    lines = read_text(path, MAX_SETTINGS_BYTES).split("\n")
    # A title, a comment or Excel's sep= may stand above the headings.
    candidates = (
        k for k, line in enumerate(lines[:_MOST_TITLE_LINES]) if "time_ms" in map(_name, re.split("[,;\t]", line))
    )
    first = next(candidates, 0)
    lines[:first] = [""] * first
    delimiter = max(",;\t", key=lines[first].count)
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [text.strip() for text in row]) for row in reader]
    except csv.Error as error:
        raise DendrobayesError(f"{path}, line {reader.line_num}, is no valid CSV: {error}.") from None
    return [(line, row) for line, row in rows if any(row)], delimiter


def _is_for_people(name: str, texts: list[str]) -> bool:
    """A column of remarks has none of our names, and no number."""
    is_ours = name in ("time_ms", "current_pa", "site", "type", "peak_ns") or _CONDUCTANCE.fullmatch(name)
    return not is_ours and not any(re.fullmatch(r"[-−+.,\deE]*\d[.,]?", text) for text in texts)


def _table(path: Path) -> _Table:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise DendrobayesError(f"{path} is a workbook. Save the sheet as CSV.")
    rows, delimiter = _rows(path)
    if len(rows) < 2:
        raise DendrobayesError(f"{path} has no rows of input. {_FORMATS}")
    (_, headings), *body = rows
    names = [_name(each) for each in headings]
    named = {name: k for k, name in enumerate(names) if name}
    if "time_ms" not in named:
        raise DendrobayesError(f"{path} has no column time_ms. {_FORMATS}")
    if twice := [name for name in named if names.count(name) > 1]:
        raise DendrobayesError(f"{path} has the column {twice[0]} twice.")
    # pandas and R write the rows' numbers into a first column without a name.
    counts = [row[0] for _, row in body]
    has_index = not names[0] and any(counts == [str(k + first) for k in range(len(body))] for first in (0, 1))
    for line, row in body:
        stray = any(text for k, text in enumerate(row) if (k >= len(names) or not names[k]) and (k or not has_index))
        if stray or len(row) <= max(named.values()):
            raise DendrobayesError(f"{path}, line {line}, does not have one value under each of {len(named)} headings.")
    columns = {name: [row[k] for _, row in body] for name, k in named.items()}
    columns = {name: texts for name, texts in columns.items() if not _is_for_people(name, texts)}
    with_commas = [text for column in columns.values() for text in column if "," in text]
    # Between commas or tabs, 1,000 may be a thousand. Between semicolons, 1.000 may.
    marked = with_commas if delimiter != ";" else [text for each in columns.values() for text in each if "." in text]
    if marked and all(map(_THOUSANDS.fullmatch, marked)):
        raise DendrobayesError(
            f"{path}: {marked[0]} may have a thousands separator. Save the numbers without a format."
        )
    return _Table(path, columns, [line for line, _ in body], bool(with_commas))


def _refuse_others(table: _Table, known: Iterable[str]) -> None:
    if others := sorted(table.columns.keys() - set(known)):
        raise DendrobayesError(f"{table.path} has a column {others[0][:40]!r}, which means nothing here. {_FORMATS}")


def _spikes(table: _Table) -> TableInput:
    _refuse_others(table, ("time_ms", "site", "type", "peak_ns"))
    if "type" not in table.columns:
        raise DendrobayesError(f"{table.path} needs a column type, with excitatory or inhibitory for each spike.")
    site = table.numbers("site", least=0)
    if len(wrong := np.flatnonzero((site < 1) | (site % 1 > 0))):
        raise table.error(wrong[0], "site", "sites are whole numbers, and count from 1")
    types = [text.lower() for text in table.columns["type"]]
    for row, text in enumerate(types):
        if text not in _TYPES:
            raise table.error(row, "type", f"{text[:40]!r} is neither excitatory nor inhibitory")
    peak_nS = table.numbers("peak_ns", least=0) if "peak_ns" in table.columns else np.full(len(site), EVENT_NS)
    kind = np.array([_TYPES[text] for text in types])
    time_ms = table.numbers("time_ms", least=0)
    place = site.astype(np.int64) - 1
    synapses = SynapseTable((AMPA, GABA_A), place, kind, np.full(len(kind), "table"))
    events = Events.of_a_trial(synapses, np.arange(len(kind)), time_ms, peak_nS)
    return TableInput(table.path, time_ms, (place + 1).tolist(), events)


def _held_values(table: _Table) -> TableInput:
    """Each row holds until the next, and the last to the end of the run."""
    matches = [found for name in table.columns if (found := _CONDUCTANCE.fullmatch(name))]
    _refuse_others(table, ["time_ms", "current_pa", *(found[0] for found in matches)])
    if len(table.columns) == 1:
        raise DendrobayesError(f"{table.path} has only times. {_FORMATS}")
    conductance_nS = {(KINDS.index(found[1]), int(found[2])): table.numbers(found[0], least=0) for found in matches}
    if len(conductance_nS) < len(matches) or any(site == 0 for _, site in conductance_nS):
        raise DendrobayesError(f"{table.path}: sites count from 1, and each has at most one column of a kind.")
    time_ms = table.numbers("time_ms", least=0)
    if len(backwards := np.flatnonzero(np.diff(time_ms) <= 0)):
        raise table.error(backwards[0] + 1, "time_ms", "times must rise from row to row")
    current_pA = table.numbers("current_pa") if "current_pa" in table.columns else np.zeros(len(time_ms))
    receptors = tuple(map(Receptor.holding, (Effect.EXCITATION, Effect.INHIBITION, Effect.CURRENT)))
    receptor, site = np.array([*conductance_nS, (len(KINDS), 1)]).T
    synapses = SynapseTable(receptors, site - 1, receptor, np.full(len(site), "table"))
    events = Events.holding(synapses, time_ms, np.column_stack([*conductance_nS.values(), current_pA]))
    return TableInput(table.path, time_ms, site[:-1].tolist(), events)


def read_table(path: Path) -> TableInput:
    table = _table(path)
    return _spikes(table) if "site" in table.columns else _held_values(table)
