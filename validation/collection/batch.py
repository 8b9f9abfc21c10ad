"""Many cells, on this machine or on a cluster."""

import contextlib
import contextvars
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from joblib import Parallel, delayed

from dendrobayes_support import files
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from validation.collection import figures, overview
from validation.collection.cluster import on_cluster
from validation.collection.job import Job, Models, Outcome, Runners
from validation.collection.members import absolute, expand, folder_name
from validation.collection.results import CollectionResults
from validation.collection.summary import Row
from validation.report import pages
from validation.report.contents import Contents
from validation.study.options import ValidateOptions
from validation.study.provenance import Input, Provenance

_FIGURES = {
    "groups": figures.groups,
    "predictors": figures.predictors,
    "collection": figures.distributions,
    "apical_prior": figures.apical_prior,
}
SUMMARY = "summary.csv"
_MOST_PAINTED = 12
CELLS_CREDIT = "The cells: each one's own report names whom to cite."


def _here(jobs: list[Job], at_once: int) -> Iterator[Outcome]:
    with contextlib.closing(Runners()) as runners:
        side_by_side = Parallel(at_once, backend="threading", return_as="generator_unordered")
        context = contextvars.copy_context()  # through which joblib's threads learn of an interrupt
        yield from side_by_side(delayed(context.copy().run)(runners.run, job) for job in jobs)


def _row(job: Job, group: str, failure: DendrobayesError | None) -> Row:
    if not failure and (summary := job.summary()):
        return Row(summary.cell, job.cell, group, job.folder.name, summary)
    failure = failure or DendrobayesError("Its results are not in the output folder. Workers must share that folder.")
    words = " ".join(str(failure).split())
    return Row(Path(job.cell).stem, job.cell, group, error=words, exit_status=failure.exit_status)


def contents(results: CollectionResults, output: Path) -> Contents:
    """With the painted cell of each group's middle one, if that is still in its folder."""
    shown = {"predictors": results.predictions, "apical_prior": results.has_apical_places}
    names = [name for name in _FIGURES if shown.get(name, results.groups)]
    painted = {}
    for folder in filter(None, (group.middle for group in results.groups[:_MOST_PAINTED])):
        with contextlib.suppress(DendrobayesError):
            painted[folder] = files.read_bytes(pages.figure_path(output / folder, "ceiling", "png"))
    drawings = {name: partial(_FIGURES[name], results) for name in names}
    frames = {"summary": lambda: results.cells}
    return Contents(
        "collection", results, drawings, {SUMMARY: lambda: results.cells}, painted, frames, {"overview": overview}
    )


def run_jobs(groups: Mapping[Job, str], at_once: int, scheduler: str | None) -> tuple[list[Row], int]:
    """A row for each job, with its group; and how many of them were finished already."""
    if not isinstance(at_once, int) or not 1 <= at_once <= 1024:
        raise DendrobayesError(f"jobs must be a whole number from 1 to 1024 (got {at_once}).")
    models = Models()
    waiting = [job for job in groups if not job.is_finished(models)]
    outcomes = on_cluster(waiting, scheduler) if scheduler else _here(waiting, at_once)
    failures = {job.folder: failure for job, failure in track(outcomes, "Cells", len(waiting))}
    return [_row(job, group, failures.get(job.folder)) for job, group in groups.items()], len(groups) - len(waiting)


def validate_many(
    cells: Sequence[str],
    output: Path,
    options: ValidateOptions,
    jobs: int,
    scheduler: str | None,
    variants: Sequence[tuple[str, ValidateOptions]] = (),
) -> CollectionResults:
    """`variants` are further cells, each with options of its own."""
    members = expand(cells, output)
    groups = {Job.of(cell, output / folder_name(cell), options): group for cell, group in members.groups.items()}
    for cell, own in variants:
        groups[Job.of_variant(absolute(cell), output, own)] = ""
    pages.check_folder(output, _FIGURES, SUMMARY)
    rows, reused = run_jobs(groups, jobs, scheduler)
    source = Input(arguments=None if variants else [*map(absolute, cells)], credits=[CELLS_CREDIT])
    results = CollectionResults.of(rows, members.passed_over, reused, Provenance.of(options, source))
    pages.write(output, contents(results, output))
    return results
