"""A study is a set of runs with one table of data, which has a row for each run that is done."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

RESULTS = Path(__file__).parents[1] / "docs" / "results"
HAY_CELLS = ("hay1", "hay2", "hay3")
SEEDS = (0, 1, 2)


def grid(**values) -> list[dict]:
    """Every combination. A value that is no tuple is the same in all."""
    columns = [each if isinstance(each, tuple) else (each,) for each in values.values()]
    return [dict(zip(values, row, strict=True)) for row in product(*columns)]


def _parsed(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def where(rows: Sequence[Mapping], **values) -> list[Mapping]:
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


@dataclass(frozen=True)
class Study:
    name: str
    runs: list[dict]  # the arguments of `measure`
    measure: Callable[..., Mapping[str, float]]
    tables: Mapping[str, Callable[[list[dict]], str]] = field(default_factory=dict)  # by name: Markdown from the rows
    folder: Path = RESULTS / "data"

    @property
    def path(self) -> Path:
        return self.folder / f"{self.name}.csv"

    def rows(self) -> list[dict]:
        if not self.path.exists():
            return []
        with self.path.open(newline="") as file:
            return [{name: _parsed(text) for name, text in row.items()} for row in csv.DictReader(file)]

    def missing(self) -> list[dict]:
        rows = self.rows()
        return [run for run in self.runs if not where(rows, **run)]

    def _write(self, rows: Sequence[Mapping]) -> None:
        draft = self.path.with_suffix(".part")
        with draft.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            for row in rows:
                writer.writerow({name: each if isinstance(each, str) else f"{each:.5g}" for name, each in row.items()})
        draft.replace(self.path)

    def complete(self) -> Iterator[dict]:
        """It gives each missing run before it begins, and keeps the run's row as soon as that is measured."""
        for run in self.missing():
            yield run
            row = {**run, **self.measure(**run)}
            self._write([*self.rows(), row])
