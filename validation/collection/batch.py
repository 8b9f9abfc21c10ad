"""Many cells, on this machine or on a cluster."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from joblib import Parallel, delayed

from dendrobayes_support import files
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from validation.collection import figures
from validation.collection.job import Job, Runners, run_job
from validation.collection.members import expand, folder_name
from validation.collection.results import CollectionResults
from validation.collection.summary import Row
from validation.report import pages
from validation.report.contents import Contents
from validation.study.options import ValidateOptions
from validation.study.provenance import Provenance

_CONNECT_S, _REMIND_S = 15, 60
_FIGURES = {"groups": figures.groups, "predictors": figures.predictors, "collection": figures.distributions}
_SUMMARY, _MOST_PAINTED = "summary.csv", 12
log = logging.getLogger("dendrobayes")


def _here(jobs: list[Job], at_once: int) -> Iterator[tuple[Job, str | None]]:
    with contextlib.closing(Runners()) as runners:
        side_by_side = Parallel(at_once, backend="threading", return_as="generator_unordered")
        yield from side_by_side(map(delayed(runners.run), jobs))


def _on_cluster(jobs: list[Job], address: str) -> Iterator[tuple[Job, str | None]]:
    try:
        import distributed
    except ImportError as error:
        raise DendrobayesError("--scheduler needs Dask. In the clone, run: pip install '.[cluster]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise DendrobayesError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from error
    with client:
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        warned = -float("inf")
        while futures:
            # A cluster that scales with its load starts workers only now, so this is no reason to give up.
            if not client.nthreads() and time.monotonic() - warned > _REMIND_S:
                warned = time.monotonic()
                log.warning(
                    f"The Dask scheduler at {address} has no workers, and {len(futures)} cells wait for one. "
                    f"Start one with 'dask worker {address}', or stop with Ctrl-C."
                )
            with contextlib.suppress(TimeoutError):
                distributed.wait(list(futures), _CONNECT_S, return_when="FIRST_COMPLETED")
            for future in [each for each in futures if each.done()]:
                job = futures.pop(future)
                try:
                    yield future.result()
                except Exception as error:  # Whatever the cluster raises costs only this cell.
                    yield job, f"The Dask worker failed: {type(error).__name__}: {error}"


def _row(job: Job, group: str, failure: str | None) -> Row:
    if not failure and (outline := job.outline()):
        return Row(outline.cell, job.cell, group, job.folder.name, outline)
    failure = failure or "Its results are not in the output folder. Workers must share that folder."
    return Row(Path(job.cell).stem, job.cell, group, error=" ".join(failure.split()))


def contents(results: CollectionResults, output: Path) -> Contents:
    """With the painted cell of each group's middle one, if that is still in its folder."""
    names = [name for name in _FIGURES if (results.predictions if name == "predictors" else results.groups)]
    painted = {}
    for folder in filter(None, (group.middle for group in results.groups[:_MOST_PAINTED])):
        with contextlib.suppress(DendrobayesError):
            painted[folder] = files.read_bytes(pages.figure_path(output / folder, "ceiling", "png"))
    drawings = {name: partial(_FIGURES[name], results) for name in names}
    return Contents("collection", results, drawings, {_SUMMARY: lambda: results.cells}, painted)


def validate_many(
    cells: Sequence[str], output: Path, options: ValidateOptions, jobs: int, scheduler: str | None
) -> CollectionResults:
    if not isinstance(jobs, int) or not 1 <= jobs <= 1024:
        raise DendrobayesError(f"jobs must be a whole number from 1 to 1024 (got {jobs}).")
    paths = {name: value.absolute() for name, value in options if isinstance(value, Path)}
    load = tuple(path.absolute() if path.exists() else path for path in options.load)
    options = options.model_copy(update={**paths, "load": load})
    groups = expand(cells)
    every = [Job(cell, output.absolute() / folder_name(cell), options) for cell in groups]
    pages.check_folder(output, _FIGURES, _SUMMARY)
    waiting = [job for job in every if not job.is_finished()]
    outcomes = _on_cluster(waiting, scheduler) if scheduler else _here(waiting, jobs)
    failures = {job.cell: failure for job, failure in track(outcomes, "Cells", len(waiting))}
    rows = [_row(job, groups[job.cell], failures.get(job.cell)) for job in every]
    results = CollectionResults.of(rows, len(every) - len(waiting), Provenance.of(options, None))
    pages.write(output, contents(results, output))
    return results
