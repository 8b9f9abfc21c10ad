"""The commands as functions. Options are keywords, and results are what the JSON files hold."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dendrobayes import commands
from dendrobayes.commands import PathLike
from dendrobayes_support.stored import stamp

if TYPE_CHECKING:
    from dendrobayes.model import ReducedModel
    from morphologies.opening import CellLike


def inspect(cell: "CellLike", *, physiology: bool = False, sections: bool = False, **options: Any) -> dict[str, Any]:
    """Areas, lengths and every repair; with `physiology`, also rest, input resistance and firing."""
    return stamp(commands.inspect(cell, physiology=physiology, sections=sections, **options))


def reduce(cell: "CellLike", *, active: bool = False, **options: Any) -> "ReducedModel":
    """Fit a few compartments to a cell that is frozen at rest, or with `active` a few dozen with its channels."""
    description = commands.reduce(cell, active=active, **options)
    from dendrobayes.model import ReducedModel

    return ReducedModel(description)


def validate(cell: "CellLike | None" = None, *, output: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """Check the theory on one cell; with `output`, write the report, the results and the figures there."""
    return stamp(commands.validate(cell, output=output, **options))


def validate_many(
    cells: PathLike | Iterable[PathLike],
    *,
    output: PathLike,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Validate cells and folders of cells. One that fails is listed as failed, and raises nothing."""
    return stamp(commands.validate_many(cells, output=output, jobs=jobs, scheduler=scheduler, **options))


def run_task(
    name: str,
    *,
    cell: "CellLike | ReducedModel | None" = None,
    level: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    network: PathLike | None = None,
    output: PathLike | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Run one of the paper's experiments, or 'all'; with `output`, write its report, data and network."""
    return stamp(
        commands.run_task(
            name, cell=cell, level=level, parameters=parameters, network=network, output=output, **options
        )
    )
