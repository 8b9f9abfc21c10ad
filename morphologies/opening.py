"""From whatever a user gives as a cell to its origin, and to the open cell."""

import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import is_json
from dendrobayes_support.process import in_a_fork
from dendrobayes_support.progress import step
from morphologies.cell import DetailedCell
from morphologies.membranes.installation import installed_neuron
from morphologies.membranes.nmodl import ModFile
from morphologies.sources.mod_search import find_mod_files
from morphologies.sources.model_source import ModelOptions
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import KEEPS_ITS_NAMES, Origin, refuse_options
from morphologies.sources.replica import Replica


@runtime_checkable
class NeuronSection(Protocol):
    def name(self) -> str: ...

    def wholetree(self) -> Any: ...


# A name or a path, a function that builds a cell, or a section of one in the caller's NEURON.
CellLike = str | os.PathLike[str] | Callable[..., Any] | NeuronSection


def _copy(cell: Any, name: str, model_options: ModelOptions, mod_files: tuple[ModFile, ...]) -> Replica:
    os.environ["NEURON_MODULE_OPTIONS"] = "-nogui"
    from morphologies.simulator.model.copy import copy

    return copy(cell, name, model_options, mod_files)


def opened(cell: CellLike | DetailedCell, options: CellOptions) -> AbstractContextManager[DetailedCell]:
    """One that is open already stays so."""
    return nullcontext(cell) if isinstance(cell, DetailedCell) else DetailedCell(origin_of(cell, options))


def origin_of(cell: CellLike, options: CellOptions) -> Origin:
    if is_json(cell):
        raise DendrobayesError(
            f"{cell} is not a detailed cell. A reduced model can run tasks (task NAME --cell {cell}); "
            "for anything else give the cell that it came from. An Allen fit goes after its .swc file, as --biophysics."
        )
    if isinstance(cell, str | os.PathLike):
        return Origin.of(os.fspath(cell), options)
    if not callable(cell):
        raise DendrobayesError(
            f"A {type(cell).__name__} is no cell. Give a name, a path, a function that builds one, or its soma."
        )
    name = cell.name() if isinstance(cell, NeuronSection) else getattr(getattr(cell, "func", cell), "__name__", "cell")
    refuse_options(options, ["scale", "load", "then"], f"is for files. Do that yourself before you give {name}.")
    refuse_options(options, ["section_names"], KEEPS_ITS_NAMES)
    if isinstance(cell, NeuronSection):
        refuse_options(options, ["arguments"], f"is for a function, and {name} is a section.")
    if options.is_allen:
        raise DendrobayesError(f"An Allen fit goes with its .swc file, and {name} is a NEURON model.")
    installed_neuron()
    if (neuron := sys.modules.get("neuron")) and neuron.h.ParallelContext().nthread() > 1:
        raise DendrobayesError("A cell cannot be copied while NEURON has threads. Call ParallelContext().nthread(1).")
    mod_files = find_mod_files(Path.cwd(), options.mechanisms, ())[0] if options.mechanisms else ()
    with step(f"Running {name}", may_not_end=True):
        replica = in_a_fork(partial(_copy, cell, name, ModelOptions.of(options), mod_files), what=f"Copying {name}")
    return Origin(name, None, options, replica=replica)
