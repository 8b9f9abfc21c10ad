"""The commands as functions. Options are keywords, and results are what the JSON files hold."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dendrobayes import commands
from dendrobayes.commands import PathLike
from dendrobayes.showing import Results
from dendrobayes_support.blas import one_thread
from dendrobayes_support.stored import stamp

if TYPE_CHECKING:
    from dendrobayes.model import ReducedModel
    from morphologies.opening import CellLike
    from validation.report.contents import Contents


@one_thread()
def inspect(cell: "CellLike", *, physiology: bool = False, sections: bool = False, **options: Any) -> dict[str, Any]:
    """Areas, lengths and every repair; with `physiology`, also rest, input resistance and firing."""
    return stamp(commands.inspect(cell, physiology=physiology, sections=sections, **options))


@one_thread()
def reduce(cell: "CellLike", *, active: bool = False, **options: Any) -> "ReducedModel":
    """Fit a few compartments to a cell that is frozen at rest, or with `active` a few dozen with its channels."""
    description = commands.reduce(cell, active=active, **options)
    from dendrobayes.model import ReducedModel

    return ReducedModel(description)


@one_thread()
def validate(cell: "CellLike | None" = None, *, output: PathLike | None = None, **options: Any) -> Results:
    """Check the theory on one cell; with `output`, write the report, the results and the figures there.

    A failed self-check raises a `ConsistencyError`, after all parts that were confirmed have been written.
    """
    results = commands.validate(cell, output=output, **options)
    if failure := results.findings.completeness.failure():
        raise failure
    from validation.report import contents

    return Results._of(results, partial(contents.of_validation, results))


@one_thread()
def validate_many(
    cells: PathLike | Iterable[PathLike],
    *,
    output: PathLike,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Results:
    """Validate cells and folders of cells. One that fails is listed as failed, and raises nothing."""
    results = commands.validate_many(cells, output=output, jobs=jobs, scheduler=scheduler, **options)
    from validation.collection import batch

    return Results._of(results, partial(batch.contents, results, Path(output).absolute()))


@one_thread()
def run_task(
    name: str,
    *,
    cell: "CellLike | ReducedModel | None" = None,
    level: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    network: PathLike | None = None,
    output: PathLike | None = None,
    **options: Any,
) -> Results:
    """Run one of the paper's experiments, or 'all'; with `output`, write its report, data and network."""
    results = commands.run_task(
        name, cell=cell, level=level, parameters=parameters, network=network, output=output, **options
    )
    if failure := results.completeness.failure():
        raise failure

    def report() -> "Contents":
        from validation.report import contents  # A task without `output` should not wait for matplotlib.

        return contents.of_tasks(results)

    return Results._of(results, report)
