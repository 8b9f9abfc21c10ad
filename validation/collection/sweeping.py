"""Cells at several values of their options, as a collection."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.records import Inline
from morphologies.sources.options import REVERSAL_OPTIONS
from morphologies.sources.origin import Origin
from validation.collection import batch, sweep_figure, sweep_overview
from validation.collection.job import Job
from validation.collection.members import absolute, expand
from validation.collection.repeats import CELL, Condition, conditions
from validation.collection.summary import CellSummary, Row
from validation.collection.variation import MAX_RUNS, Run, keyword_of, runs_of, spelt
from validation.report import pages, wording
from validation.report.contents import Contents
from validation.study.options import ValidateOptions
from validation.study.provenance import Input, Provenance

_FIGURE = "sweep"
_NAMED = 10


class Given(NamedTuple):
    cell: str  # or a folder of cells
    keywords: Mapping[str, Any]


@dataclass(frozen=True)
class Point:
    values: dict[str, str | float | None]
    row: Row
    label: str  # of its cell, or of its folder of cells

    @property
    def name(self) -> str:
        """Of its cell."""
        return f"{self.label}: {Path(self.row.source).stem}" if self.row.group else self.label

    def columns(self) -> dict[str, str | float | None]:
        """What was varied comes first."""
        return self.values | {
            name: value for name, value in self.row.columns().items() if self.values.get(name) is None
        }


@dataclass(frozen=True)
class SweepResults:
    KIND: ClassVar[str] = "sweep results"
    cell: str  # or the cells
    varied: list[str]
    cells: list[Point]  # the rows of summary.csv
    means: list[Condition]
    notes: list[str]
    reused: int
    provenance: Inline[Provenance]

    @property
    def summaries(self) -> list[CellSummary]:
        return [point.row.summary for point in self.cells if point.row.summary]

    @property
    def title(self) -> str:
        return f"How do the answers for {self.cell} change with {wording.listed(self.varied)}?"

    @property
    def has_several_cells(self) -> bool:
        return len({point.name for point in self.cells}) > 1

    def names_of(self, point: Point) -> list[str]:
        """What tells a run from the others."""
        return [*[point.name] * self.has_several_cells, *map(wording.varied_value, point.values.values())]

    @property
    def has_repeats(self) -> bool:
        return any(each.runs > 1 for each in self.means)


class _Member(NamedTuple):
    cell: str
    group: str  # its folder, if it was given by that
    label: str
    base: ValidateOptions
    runs: list[Run]


def contents(results: SweepResults) -> Contents:
    figures = {_FIGURE: partial(sweep_figure.answers, results.means)} if results.means else {}
    tables = {batch.SUMMARY: lambda: results.cells}
    frames = {"summary": lambda: results.cells}
    return Contents("sweep", results, figures, tables, frames=frames, words={"overview": sweep_overview})


def _members(
    cells: Sequence[Given], varied: Mapping[str, Iterable[Any]], output: Path
) -> tuple[list[_Member], list[str]]:
    """A folder stands for its cells. Also a note on any other files in those."""
    members = list[_Member]()
    passed_over = []
    for cell, keywords in cells:
        base = ValidateOptions.parse(keywords)
        runs = runs_of(varied, base)
        found = expand([cell], output)
        passed_over += [each.source for each in found.passed_over]
        if list(found.groups) == [absolute(cell)]:
            label = base.name_of(Origin.of(cell, runs[0].options).name)
            own = [_Member(absolute(cell), "", label, base, runs)]
        else:
            names = {
                source: f"{Path(absolute(cell)).stem}/{group}".strip("/") for source, group in found.groups.items()
            }
            own = [_Member(source, name, name, base, runs) for source, name in names.items()]
        taken = {each.label for each in members}
        members += [
            each._replace(label=f"{each.label} #{len(members) + 1}") if each.label in taken else each for each in own
        ]
    if sum(len(each.runs) for each in members) > MAX_RUNS:
        raise DendrobayesError(f"A sweep has from 1 to {MAX_RUNS:,} runs. Give fewer cells or values.")
    listed = ", ".join(passed_over[:_NAMED]) + " and others" * (len(passed_over) > _NAMED)
    return members, [f"These files were passed over: {listed}. validate says why of each."] * bool(passed_over)


def _reversals_note(points: Sequence[Point], varied: Iterable[str]) -> list[str]:
    """Unless the sweep itself varies them."""
    following = [name for name in REVERSAL_OPTIONS if name not in map(keyword_of, varied)]
    ran = [(point.row.cell, point.row.summary.reversals) for point in points if point.row.summary]
    kinds = {tuple(getattr(reversals, each) for each in following): (name, reversals) for name, reversals in ran}
    if len(kinds) < 2:
        return []
    (name, first), *_, (other, last) = kinds.values()
    return [
        "These runs do not have the same synapses, since reversal potentials follow each cell's rest. "
        f"In a run of {name} they are {first.excitatory_mV:.3g} and {first.inhibitory_mV:.3g} mV. "
        f"In one of {other} they are {last.excitatory_mV:.3g} and {last.inhibitory_mV:.3g} mV. "
        "--excitatory-mV and --inhibitory-mV set them for all."
    ]


def _provenance(cells: Sequence[Given], first: _Member) -> Provenance:
    words = spelt(first.runs)
    if len(cells) == 1 and not first.group:
        source = Input.of(Origin.of(first.cell, first.runs[0].options))
    else:
        source = Input(arguments=[absolute(each.cell) for each in cells], credits=[batch.CELLS_CREDIT])
    can_repeat = words and all(each.keywords == cells[0].keywords for each in cells)
    return Provenance.of(
        first.base, source if can_repeat else replace(source, arguments=None), ["sweep", *(words or [])]
    )


def sweep(
    cells: Sequence[Given], varied: Mapping[str, Iterable[Any]], output: Path, jobs: int, scheduler: str | None
) -> SweepResults:
    """A run's folder is named by its own options, so a later sweep with more values reuses it."""
    if isinstance(varied, Mapping):  # Each cell goes through the values.
        varied = {
            name: list(islice(each, MAX_RUNS + 1)) if isinstance(each, Iterator) else each
            for name, each in varied.items()
        }
    members, notes = _members(cells, varied, output)
    planned = [(each, run, Job.of_variant(each.cell, output, run.options)) for each in members for run in each.runs]
    pages.check_folder(output, [_FIGURE], batch.SUMMARY)
    groups = {job: member.group for member, _, job in planned}
    rows, reused = batch.run_jobs(groups, jobs, scheduler)
    by_job = dict(zip(groups, rows, strict=True))
    points = [Point(run.values, by_job[job], member.label) for member, run, job in planned]
    ran = [({**point.values, CELL: point.label}, point.row.summary) for point in points if point.row.summary]
    results = SweepResults(
        cell=wording.listed(list(dict.fromkeys(each.label for each in members))),
        varied=list(varied),
        cells=points,
        means=conditions(ran),
        notes=[*_reversals_note(points, varied), *notes],
        reused=reused,
        provenance=_provenance(cells, members[0]),
    )
    pages.write(output, contents(results))
    return results
