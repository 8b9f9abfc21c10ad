"""One cell of a collection. It has a process to itself, so whatever goes wrong costs only that cell."""

import gc
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dendrobayes_support import stored
from dendrobayes_support.errors import ConsistencyError, DendrobayesError, InternalError
from dendrobayes_support.process import Worker
from dendrobayes_support.records import plain
from morphologies.cell import DetailedCell
from morphologies.sources.model_as_opened import Fingerprint
from morphologies.sources.origin import Origin
from validation import single
from validation.collection.members import folder_name
from validation.collection.summary import CellSummary, FullSummary, QuickSummary
from validation.study.options import ValidateOptions
from validation.study.provenance import Input, Provenance, resume_key

_CELLS_A_PROCESS = 25  # so that memory cannot pile up


class Models:
    """What users' models build today. Each is run once for all the jobs that share it."""

    def __init__(self) -> None:
        self._built: dict[object, Fingerprint] = {}

    def fingerprint(self, origin: Origin) -> Fingerprint:
        model = origin.model
        assert model
        key = model.path, model.entry, model.model_options, model.load, model.then, model.mod_files
        if key not in self._built:
            with DetailedCell(origin, cores=1) as cell:
                self._built[key] = cell.fingerprint
        return self._built[key]


@dataclass(frozen=True)
class Job:
    cell: str
    folder: Path
    options: ValidateOptions

    @classmethod
    def of(cls, cell: str, folder: Path, options: ValidateOptions) -> "Job":
        """With absolute paths, for workers elsewhere."""
        return cls(cell, folder.absolute(), options.with_absolute_paths())

    @classmethod
    def of_variant(cls, cell: str, output: Path, options: ValidateOptions) -> "Job":
        """In a folder that is named by its own options."""
        return cls.of(cell, output / folder_name(cell, options.with_absolute_paths().model_dump_json()), options)

    @property
    def _kind(self) -> type[FullSummary | QuickSummary]:
        return QuickSummary if self.options.quick else FullSummary

    def _stored(self) -> dict[str, Any]:
        return stored.read_stored(self.folder / "results.json", self._kind.KIND)

    def summary(self) -> CellSummary | None:
        try:
            return self._kind.model_validate(self._stored())
        except (DendrobayesError, ValidationError):
            return None

    def is_finished(self, models: Models | None = None) -> bool:
        """Whether the results on disk come from this very input, these settings and these versions."""
        if not (self.folder / "report.html").is_file() or not self.summary():
            return False
        try:
            origin = Origin.of(self.cell, self.options)
            wanted = plain(Provenance.of(self.options, Input.of(origin)))
            del wanted["command"], wanted["input_path"], wanted["cite"]  # These only name the input.
            found = self._stored()
            if not (wanted | {"unconfirmed": []}).items() <= found.items() or "resume_key" not in found:
                return False
            built = (models or Models()).fingerprint(origin) if origin.model else None
            return found["resume_key"] == resume_key(origin, built, self.options)
        except DendrobayesError:
            return False


Outcome = tuple[Job, DendrobayesError | None]


class Runner:
    """Lives in the job's process."""

    def run(self, job: Job) -> None:
        results = single.run(DetailedCell(Origin.of(job.cell, job.options), cores=1), job.options, job.folder)
        if failure := results.findings.completeness.failure():
            raise failure
        gc.collect()  # Figures hold cycles, and this process seldom looks for them by itself.


class Runners:
    """Processes that each take one cell at a time. Quick cells reuse them, since a start would double their time."""

    def __init__(self) -> None:
        self._idle: list[tuple[Worker[Runner], int]] = []

    def run(self, job: Job) -> Outcome:
        """The job, and what went wrong. A process in which anything did is not used again."""
        try:
            with ExitStack() as stack:
                try:
                    worker, done = self._idle.pop()
                except IndexError:
                    worker = Worker(Runner, what="The process for this cell", in_empty_folder=False)
                    done = 0
                stack.enter_context(worker).remote.run(job)
                if job.options.quick and done + 1 < _CELLS_A_PROCESS:
                    stack.pop_all()
                    self._idle.append((worker, done + 1))
        except DendrobayesError as error:
            # Only what can be sent to another machine, whatever the error held.
            kinds = (InternalError, ConsistencyError, DendrobayesError)
            return job, next(kind for kind in kinds if isinstance(error, kind))(str(error))
        return job, None

    def close(self) -> None:
        for worker, _ in self._idle:
            worker.close()


def run_job(job: Job) -> Outcome:
    """On a cluster, where nothing should stay behind."""
    with closing(Runners()) as runners:
        return runners.run(job)
