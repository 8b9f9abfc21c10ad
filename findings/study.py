"""A study is a set of runs with one table of data, which has the rows of each run that is done."""

import csv
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

RESULTS = Path(__file__).parents[1] / "docs" / "results"
FIGURES = RESULTS / "figures"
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


def _written(value: float | str | None) -> str:
    """What could not be measured is NaN, and a truth value is 0 or 1."""
    return value if isinstance(value, str) else "nan" if value is None else f"{value:.5g}"


def prefixed(prefix: str, values: Mapping) -> dict:
    return {f"{prefix}_{name}": value for name, value in values.items()}


def whole(found: Mapping, unused: Collection[str] = ()) -> Mapping:
    """A result that no limit has cut short, except in parts that the study does not use."""
    if short := [each for each in found["incomplete"] if each["part"] not in unused]:
        raise SystemExit(f"A run was incomplete: {short}")
    return found


def keep_figure(report: str, own: str, name: str) -> None:
    """From a report's folder, in which it has its own name, to the results."""
    shutil.copy(Path(report, "figures", f"{own}.png"), FIGURES / f"{name}.png")


def where(rows: Sequence[Mapping], **values) -> list[Mapping]:
    return [row for row in rows if all(row[name] == value for name, value in values.items())]


@dataclass(frozen=True)
class Study:
    name: str
    runs: list[dict]  # the arguments of `measure`
    measure: Callable[..., Mapping | list[Mapping]]  # a run's row, or its rows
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
                writer.writerow({name: _written(each) for name, each in row.items()})
        draft.replace(self.path)

    def complete(self) -> Iterator[dict]:
        """It gives each missing run before it begins, and keeps the run's rows as soon as they are measured."""
        for run in self.missing():
            yield run
            found = self.measure(**run)
            measured = found if isinstance(found, list) else [found]
            self._write([*self.rows(), *({**run, **row} for row in measured)])
