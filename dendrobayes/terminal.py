"""Results on standard output; progress and notes on standard error."""

import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from rich import box
from rich.console import Console
from rich.table import Table

from dendrobayes import progress_display
from dendrobayes_support import stored
from dendrobayes_support.notes import WARNING, warnings_among
from dendrobayes_support.records import plain
from validation.report import wording
from validation.report.wording import number

if TYPE_CHECKING:
    from dendrobayes_support.settings import Settings
    from morphologies.description import CellDescription
    from morphologies.physiology import Physiology
    from reduction.model import Description
    from validation.checks.check import Check
    from validation.collection.results import CollectionResults
    from validation.collection.sweeping import SweepResults
    from validation.results import QuickResults, ValidationResults
    from validation.results import Table as WordsTable
    from validation.study.own_input import TimeCourses
    from validation.study.task_results import TaskResults

_MOST_NAMED = 10

Results = TypeVar("Results", bound=stored.Storable)


def _console(stderr: bool = False) -> Console:
    # No markup: users' names, and NEURON's dend[3], stay text.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def note(text: str) -> None:
    _console(stderr=True).print(text, soft_wrap=True)


def is_collection(cell: str) -> bool:
    """A folder, or an archive of several cells."""
    from morphologies.sources.origin import NAMES

    if cell.lower().endswith(".zip") and os.path.isfile(cell):  # noqa: PTH113
        from morphologies.read.archive import members_of

        return sum(not each.why_no_cell for each in members_of(Path(cell)) or []) > 1
    return cell not in NAMES and os.path.isdir(cell)  # noqa: PTH112 (it also takes impossible names)


def progress() -> AbstractContextManager[progress_display.Display]:
    return progress_display.progress(_console(stderr=True))


def show(results: Results, as_json: bool, for_people: Callable[[Results], None]) -> None:
    if as_json:
        print(stored.to_json(stored.stamp(results)), end="")
    else:
        for_people(results)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*(cell if isinstance(cell, str) else number(cell, 5) for cell in row))
    _console().print(table)


def _notes(notes: Iterable[str]) -> None:
    for text in notes:
        note(text if text.startswith(WARNING) else f"Note: {text}")


def _worst(check: "Check[Any]") -> str:
    never = check.verdict == "violated" and not wording.measured(check.value)
    return f"{'no number is enough' if never else number(check.value)} ({check.measure})"


def _say(*paragraphs: str) -> None:
    """A terminal gets them wrapped at words."""
    console = _console()
    for each in paragraphs:
        console.print(each, soft_wrap=not console.is_terminal)
    console.file.flush()


class ValidationPrinter:
    """It prints each thing once, whether or not the answers came early."""

    def __init__(self, display: progress_display.Display, page: Path) -> None:
        self._display = display
        self._page = page
        self._noted: set[str] = set()
        self._has_answered = False

    def _new_notes(self, results: "ValidationResults | QuickResults") -> None:
        _notes(each for each in results.findings.notes if each not in (*results.answer.conditions, *self._noted))
        self._noted.update(results.findings.notes)

    def _first_layer(self, results: "ValidationResults | QuickResults") -> None:
        answer = results.answer
        _say(f"Is {results.cell} a Bayesian neuron?", answer.headline, "")
        _say(wording.sentences(wording.THEORY, answer.scope, *answer.conditions))
        for count, each in enumerate(results.questions, start=1):
            _say("", f"{count}. {each.question}", f"{each.lead}. {each.gist}")
        _say("", f"Try next: {answer.advice}", "")
        self._has_answered = True

    def where_they_are(self, _: "ValidationResults") -> None:
        with self._display.paused():
            note(f"The answers are in {self._page}. The other checks are still running.")

    def answers(self, unfinished: "ValidationResults") -> None:
        with self._display.paused():
            self._new_notes(unfinished)
            self._first_layer(unfinished)
        self.where_they_are(unfinished)

    def whole(self, results: "ValidationResults | QuickResults") -> None:
        self._new_notes(results)
        if not self._has_answered:
            self._first_layer(results)
        _say(results.answer.papers_claims)
        checks = [check for source in wording.SOURCES for check in results.findings.checks if check.source == source]
        rows = [
            (each.claim, wording.SOURCES[each.source], each.verdict, _worst(each), each.tolerance) for each in checks
        ]
        _table(("Claim", "Whose", "Verdict", "Worst value", "Tolerance"), rows)
        for omission in results.findings.completeness.incomplete:
            print(f"Incomplete: {omission.part}. {omission.reason}")


def _titled(table: "WordsTable") -> None:
    print(f"{table.title}:")
    _table(table.columns, table.rows)


def collection(results: "CollectionResults") -> None:
    from validation.collection import overview

    if results.groups:
        _say(f"Are these {len(results.cells)} cells Bayesian neurons?", overview.headline(results), "")
        _say(overview.papers_claims(results), "")
        _titled(overview.answers(results))
    rows = [
        (
            *(row.cell, row.status),
            *(row.summary.check(claim).verdict if row.summary else None for claim in results.claims),
            *(number(row.summary.scores[name] if row.summary else None, 2) for name in results.titles),
        )
        for row in results.cells
    ]
    _table(("Cell", "Status", *(claim.id for claim in results.claims), *results.titles.values()), rows)
    if len(results.groups) > 1:
        means = [(each.label, each.cells, *map(wording.estimate, each.means.values())) for each in results.groups]
        _table(("Group", "Cells", *results.titles.values()), means)
    _say(*(each.words(results.titles[each.score]) for each in results.predictions))
    _passed_over(results)
    _reused_and_failed(results.reused, [(row.cell, row.error) for row in results.cells])


def _passed_over(results: "CollectionResults") -> None:
    """A few of each kind."""
    by_reason = defaultdict(list)
    for each in results.passed_over:
        by_reason[each.reason].append(each.source)
    lines = [
        f"Passed over: {', '.join(sources[:_MOST_NAMED])}{' and others' * (len(sources) > _MOST_NAMED)}. {reason}"
        for reason, sources in by_reason.items()
    ]
    for line in lines[: 2 * _MOST_NAMED]:
        note(line)
    if len(results.passed_over) > _MOST_NAMED:
        note(f"{len(results.passed_over)} files were passed over. The report and results.json name each one.")


def _reused_and_failed(reused: int, errors: Iterable[tuple[str, str | None]]) -> None:
    if reused:
        note(f"{reused} cells were finished already, and were not run again.")
    for name, error in errors:
        if error:
            note(f"Failed: {name}: {error}")


def sweep(results: "SweepResults") -> None:
    from validation.collection import sweep_overview

    _notes(results.notes)
    if results.summaries:
        _say(results.title, sweep_overview.headline(results), "")
        for table in (sweep_overview.answers(results), *sweep_overview.means(results), sweep_overview.scores(results)):
            _titled(table)
    named = [(", ".join(results.names_of(point)), point.row) for point in results.cells]
    for name, row in named:
        if row.summary and row.summary.incomplete:
            print(f"Incomplete at {name}: {', '.join(each.part for each in row.summary.incomplete)}.")
    _reused_and_failed(results.reused, [(name, row.error) for name, row in named])


def time_courses(results: "TimeCourses") -> None:
    _notes(results.notes)
    print(f"{results.cell}, {results.time_ms[-1]:g} ms from rest:")
    header = ("Level", "RMS from the posterior mean, mV", f"RMS from {results.level}, mV", "Largest, mV", "Spikes")
    _table(header, map(astuple, results.differences))


def inspection(results: "CellDescription") -> None:
    _notes(results.notes)
    regions = [(region, results.length_um[region], area) for region, area in results.area_um2.items()]
    _table((results.cell, "Length, µm", "Area, µm²"), regions)
    print("Basal subtrees reach, µm:", ", ".join(f"{reach:.1f}" for reach in results.basal_reach_um) or "none")
    if results.physiology:
        _physiology(results.physiology)
    if results.sections:
        header = ["Section", "Region", "Parent", "Starts at, µm", "Length, µm"]
        header += ["In Import3d"] if any(each.import3d_name for each in results.sections) else []
        _table(header, (astuple(each)[: len(header)] for each in results.sections))


def _counted(spikes: int | None) -> str:
    return "not counted" if spikes is None else str(spikes)


def _physiology(found: "Physiology") -> None:
    frozen = number(found.input_resistance_MOhm, 4)
    free = number(found.input_resistance_active_MOhm, 4)
    print(f"Rest: {found.rest_mV:.2f} mV")
    print(f"Input resistance: {frozen} MΩ with channels frozen, {free} MΩ with them free")
    for title, counts in (("", found.step_spikes), (", under steps that suit its size", found.scaled_step_spikes)):
        if counts:
            print(f"Spikes in 2 s{title}:", ", ".join(f"{_counted(count)} at {nA} nA" for nA, count in counts.items()))
    if found.bac_spikes:
        counts_by_name = (f"{name} {_counted(count)}" for name, count in found.bac_spikes.items())
        print("Spikes in the BAC protocols:", ", ".join(counts_by_name))


def reduction(model: "Description") -> None:
    _notes(model.notes)
    keys = ("name", "parent", "capacitance_pF", "leak_nS", "leak_reversal_mV", "coupling_nS")
    _table(keys, [[getattr(compartment, key) for key in keys] for compartment in model.compartments])
    sites = [
        (model.compartments[site.compartment].name, f"{site.section}({site.x:.3g})", site.region, site.distance_um)
        for site in model.sites
    ]
    _table(("Site", "On", "Region", "Distance, µm"), sites)
    if model.active_error:
        print(model.active_error.words())
        return
    print(f"After a conductance step the soma is off by up to {model.step_error.worst_percent:.1f} % of the step.")


def tasks(results: "TaskResults") -> None:
    from validation.study.task_results import NotRun

    _notes(results.cell_notes)
    for record in results.records:
        print(f"\n{record.task}: {record.title}")
        if isinstance(record, NotRun):
            print(f"Not run. {record.not_run}")
            continue
        report = record.result.report
        print(*(each + "\n" for each in warnings_among(report.notes)), sep="", end="")
        _say(wording.sentences(record.asks, wording.claims_in_short(report.claims)))
        claims = [(each.claim, wording.SOURCES[each.source], each.lead, each.verdict) for each in report.claims]
        _table(("Claim", "Whose", f"At the {record.result.level} level", "Why"), claims)
        levels, lines = wording.by_level(report.table)
        rows = []
        for quantity, cells, known in lines:
            # What no level enters stands in the first column.
            shown = {levels[0]: cells.get("", "")} | cells
            rows.append((quantity, *(shown.get(level, "") for level in levels), known))
        _table(("Quantity", *levels, "Known"), rows)
        print("\n".join(report.summary), flush=True)
        _notes(each for each in report.notes if not each.startswith(WARNING))
    _notes(wording.audit(results.audit))


def parameters(by_task: Mapping[str, "Settings"], as_json: bool) -> None:
    tables = {"format_version": stored.FORMAT_VERSION, **plain(by_task)}
    if as_json:
        print(stored.to_json(tables), end="")
    else:
        _toml(tables)


def _toml(table: Mapping[str, Any], path: str = "") -> None:
    if path:
        print(f"\n[{path}]")
    for key, value in table.items():
        if not isinstance(value, dict):
            print(f"# {key} is not set" if value is None else f"{key} = {json.dumps(value)}")
    for key, value in table.items():
        if isinstance(value, dict):
            _toml(value, f"{path}.{key}".lstrip("."))
