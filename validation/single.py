"""One cell, from opening it to its folder of results."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dendrobayes_support import parallel
from dendrobayes_support.progress import Overall
from morphologies.cell import DetailedCell
from validation.study.options import ValidateOptions
from validation.study.provenance import resume_key

if TYPE_CHECKING:
    from validation.results import QuickResults, ValidationResults


def run(
    opening: AbstractContextManager[DetailedCell],
    options: ValidateOptions,
    output: Path | None,
    notes: Sequence[str] = (),
    on_answers: "Callable[[ValidationResults], None] | None" = None,
    *,
    writes_early: bool = False,
) -> "ValidationResults | QuickResults":
    """A cell that was opened for this is closed before the figures are drawn.

    As soon as the answers are confirmed, a run that `writes_early` writes an unfinished page, and calls `on_answers`.
    Parts that failed a self-check are in the results.
    """
    with Overall("Validating", is_shown=not options.quick) as progress:
        with opening as cell:
            cell.load()  # A file that cannot be read should leave no folder behind.
            key_now = partial(resume_key, cell.origin, cell.fingerprint if cell.origin.model else None, options)
            key = key_now()
            # NEURON measures the cell while the rest is imported.
            measured = parallel.start(cell.freeze if options.quick else cell.measure, in_background=cell.pool.cores > 1)
            from validation.quick import validate_quickly
            from validation.report import contents, pages
            from validation.validate import validate_cell

            if output is not None:
                figures = contents.QUICK_FIGURES if options.quick else contents.VALIDATION_FIGURES
                pages.check_folder(output, figures, contents.CEILING_TABLE, pages.UNFINISHED)

            def publish(unfinished: "ValidationResults") -> None:
                if output is not None and writes_early:
                    pages.write_unfinished(output, unfinished)
                if on_answers:
                    on_answers(unfinished)

            in_full = partial(
                validate_cell, progress=progress, on_answers=publish if on_answers or writes_early else None
            )
            results = (validate_quickly if options.quick else in_full)(cell, options, notes)
            measured.result()
            if key_now() == key:  # Otherwise a file was saved meanwhile, and the results may be of either version.
                results = replace(results, provenance=replace(results.provenance, resume_key=key))
        if output is not None:
            with progress.part(progress.share_left):
                pages.write(output, contents.of_validation(results), cell.pool.cores)
    return results
