"""Many cells. Each runs in a process of its own, so whatever goes wrong costs only that cell."""

import contextlib
import hashlib
import logging
import os
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from pydantic import ValidationError

from dendrobayes_support import stored
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import Worker
from dendrobayes_support.progress import track
from dendrobayes_support.records import plain
from morphologies.cell import Cell
from morphologies.read import formats
from morphologies.read.archive import cells_in
from morphologies.sources.origin import NAMES, Origin
from validation.collection.figure import distributions
from validation.collection.summary import CollectionResults, Outline, Row
from validation.report import pages
from validation.results import ValidationResults
from validation.study.options import ValidateOptions
from validation.study.provenance import Provenance
from validation.validate import validate_cell

MAX_CELLS = 100_000
_CONNECT_S, _REMIND_S = 15, 60
log = logging.getLogger("dendrobayes")


@dataclass(frozen=True)
class Job:
    cell: str
    folder: Path
    options: ValidateOptions

    def _stored(self) -> dict[str, Any]:
        return stored.read_stored(self.folder / "results.json", ValidationResults.KIND)

    def outline(self) -> Outline | None:
        try:
            return Outline.model_validate(self._stored())
        except (DendrobayesError, ValidationError):
            return None

    def is_finished(self) -> bool:
        """Whether the results on disk come from this very input, these settings and these versions."""
        if not (self.folder / "report.html").is_file() or not self.outline():
            return False
        try:
            wanted = plain(Provenance.of(self.options, Origin.of(self.cell, self.options).sha256))
            return wanted.items() <= self._stored().items()
        except DendrobayesError:
            return False


class Runner:
    """Lives in the job's process."""

    def run(self, job: Job) -> None:
        with Cell(Origin.of(job.cell, job.options), cores=1) as cell:
            morphology = cell.load()
            pages.check_folder(job.folder, pages.VALIDATION_FIGURES)
            pages.write_validation(job.folder, validate_cell(cell, job.options), morphology, cores=1)


def run_job(job: Job) -> tuple[Job, str | None]:
    """The job, and what went wrong."""
    try:
        with Worker(Runner, what="The process for this cell", in_empty_folder=False) as worker:
            worker.remote.run(job)
    except DendrobayesError as error:
        return job, str(error)
    return job, None


def expand(cells: Sequence[str]) -> list[str]:
    """Folders become the morphologies in and below them. Paths become absolute, for workers elsewhere."""
    found: list[str] = []
    for cell in cells:
        if cell in NAMES:
            found.append(cell)
        elif os.path.isdir(path := Path(cell).expanduser().absolute()):  # noqa: PTH112 (it also takes impossible names)
            visible = (each for each in path.rglob("[!.]*") if "/." not in f"/{each.relative_to(path).as_posix()}")
            if not (
                inside := [name for each in sorted(visible, key=str) if not each.is_dir() for name in cells_in(each)]
            ):
                raise DendrobayesError(f"The folder {cell} holds no morphology ({', '.join(formats.SUFFIXES)}).")
            found += inside
        else:
            found += (formats.kind(path.name) == "zip" and cells_in(path)) or [str(path)]
    if len(found) > MAX_CELLS:
        raise DendrobayesError(f"{len(found):,} cells are more than the limit of {MAX_CELLS:,}. Split the collection.")
    return list(dict.fromkeys(map(os.path.normpath, found)))


def _folder_name(cell: str) -> str:
    """Readable, safe, and different for two files of the same name."""
    if cell in NAMES:
        return cell
    stem = re.sub(r"[^A-Za-z0-9]+", "_", Path(cell).stem).strip("_")[:60] or "cell"
    return f"{stem}-{hashlib.sha256(os.fsencode(cell)).hexdigest()[:8]}"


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


def _row(job: Job, failure: str | None) -> Row:
    if not failure and (outline := job.outline()):
        return Row(outline.cell, job.cell, job.folder.name, outline)
    failure = failure or "Its results are not in the output folder. Workers must share that folder."
    return Row(Path(job.cell).stem, job.cell, error=" ".join(failure.split()))


def validate_many(
    cells: Sequence[str], output: Path, options: ValidateOptions, jobs: int, scheduler: str | None
) -> CollectionResults:
    if not isinstance(jobs, int) or not 1 <= jobs <= 1024:
        raise DendrobayesError(f"jobs must be a whole number from 1 to 1024 (got {jobs}).")
    paths = {name: value.absolute() for name, value in options if isinstance(value, Path)}
    load = tuple(path.absolute() if path.exists() else path for path in options.load)
    options = options.model_copy(update={**paths, "load": load})
    every = [Job(cell, output.absolute() / _folder_name(cell), options) for cell in expand(cells)]
    pages.check_folder(output, ["collection"], "summary.csv")
    waiting = [job for job in every if not job.is_finished()]
    if scheduler:
        outcomes = _on_cluster(waiting, scheduler)
    else:
        outcomes = Parallel(jobs, backend="threading", return_as="generator_unordered")(map(delayed(run_job), waiting))
    failures = {job.cell: failure for job, failure in track(outcomes, "Cells", len(waiting))}
    rows = [_row(job, failures.get(job.cell)) for job in every]
    claims = next((row.outline.claims for row in rows if row.outline), [])
    results = CollectionResults(rows, claims, len(every) - len(waiting), Provenance.of(options, None))
    stored.write_csv(output / "summary.csv", rows)
    pages.write_page(
        output, "collection.html", results, {"collection": partial(distributions, results)} if claims else {}
    )
    return results
