"""One cell at several values of its options, as a collection."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from dendrobayes_support.records import Inline
from morphologies.sources.origin import Origin
from validation.collection import batch, sweep_figure
from validation.collection.job import Job
from validation.collection.members import absolute
from validation.collection.summary import CellSummary, Row
from validation.collection.variation import runs_of, spelt
from validation.report import pages
from validation.report.contents import Contents
from validation.study.options import ValidateOptions
from validation.study.provenance import Input, Provenance

_FIGURE = "sweep"


@dataclass(frozen=True)
class Point:
    values: dict[str, str | float | None]
    row: Row

    def columns(self) -> dict[str, str | float | None]:
        """What was varied comes first."""
        return self.values | {
            name: value for name, value in self.row.columns().items() if self.values.get(name) is None
        }


@dataclass(frozen=True)
class SweepResults:
    KIND: ClassVar[str] = "sweep results"
    cell: str
    varied: list[str]
    cells: list[Point]  # the rows of summary.csv
    reused: int
    provenance: Inline[Provenance]

    @property
    def summaries(self) -> list[CellSummary]:
        return [point.row.summary for point in self.cells if point.row.summary]


def contents(results: SweepResults) -> Contents:
    points = [(point.values, point.row.summary) for point in results.cells]
    figures = {_FIGURE: partial(sweep_figure.answers, points)} if results.summaries else {}
    return Contents(
        "sweep", results, figures, {batch.SUMMARY: lambda: results.cells}, frames={"summary": lambda: results.cells}
    )


def sweep(
    cell: str,
    varied: Mapping[str, Iterable[Any]],
    output: Path,
    keywords: Mapping[str, Any],
    jobs: int,
    scheduler: str | None,
) -> SweepResults:
    """A run's folder is named by its own options, so a later sweep with more values reuses it."""
    base = ValidateOptions.parse(keywords)
    runs = runs_of(varied, base)
    origin = Origin.of(cell, runs[0].options)
    cell = absolute(cell)
    own_jobs = [Job.of_variant(cell, output, run.options) for run in runs]
    pages.check_folder(output, [_FIGURE], batch.SUMMARY)
    groups = dict.fromkeys(own_jobs, "")
    rows, reused = batch.run_jobs(groups, jobs, scheduler)
    by_job = dict(zip(groups, rows, strict=True))
    points = [Point(run.values, by_job[job]) for run, job in zip(runs, own_jobs, strict=True)]
    source = Input.of(origin)
    words = spelt(runs)
    provenance = Provenance.of(base, source if words else replace(source, arguments=None), ["sweep", *(words or [])])
    results = SweepResults(base.name_of(origin.name), list(varied), points, reused, provenance)
    pages.write(output, contents(results))
    return results
