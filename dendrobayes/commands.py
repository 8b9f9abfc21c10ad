"""The commands, with typed results. The public functions and the command line both stand on these.

Each imports what it needs when called: `inspect` should not wait for matplotlib.
"""

import logging
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from dendrobayes.shadowing import refuse_shadows
from dendrobayes_support import stopping
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import is_json

if TYPE_CHECKING:
    from dendrobayes.model import ReducedModel
    from morphologies.cell import DetailedCell
    from morphologies.description import CellDescription
    from morphologies.opening import CellLike
    from reduction.model import Description
    from validation.collection.results import CollectionResults
    from validation.collection.sweeping import SweepResults
    from validation.results import QuickResults, ValidationResults
    from validation.study.opening import AnyCell
    from validation.study.own_input import TimeCourses
    from validation.study.study import Study
    from validation.study.task_results import TaskResults

PathLike = str | os.PathLike[str]
_NO_CELLS = "No cells were given. Give names, files or folders."
log = logging.getLogger("dendrobayes")


class Variant(NamedTuple):
    """A cell of a collection that has keywords of its own."""

    cell: Any
    options: Mapping[str, Any]


def source_of(cell: "AnyCell | ReducedModel") -> "AnyCell":
    """A path is made absolute, so that it can be used again from another folder."""
    refuse_shadows()
    from dendrobayes.model import ReducedModel
    from morphologies.sources.origin import with_absolute_file

    if isinstance(cell, ReducedModel):
        return cell._description
    return with_absolute_file(os.fspath(cell)) if isinstance(cell, str | os.PathLike) else cell


def study(cell: "AnyCell", **options: Any) -> AbstractContextManager["Study"]:
    refuse_shadows()
    from validation.study.opening import open_study
    from validation.study.options import TaskOptions

    return open_study(cell, TaskOptions.parse(options))


@stopping.together()
def inspect(
    cell: "CellLike | DetailedCell", *, physiology: bool = False, sections: bool = False, **options: Any
) -> "CellDescription":
    refuse_shadows("morphologies")
    from morphologies.description import Work, describe
    from morphologies.opening import opened
    from morphologies.sources.options import CellOptions

    work = Work.parse({name: options.pop(name) for name in Work.model_fields if name in options})
    if work.model_fields_set and not physiology:
        raise DendrobayesError(f"--{min(work.model_fields_set)} is for the protocols of --physiology. Add that.")
    parsed = CellOptions.parse(options)
    if is_json(cell):
        refuse_shadows("reduction")
        from reduction.inspection import describe_stored

        if found := describe_stored(Path(cell), parsed, physiology, sections, work):
            return found
    with opened(cell, parsed) as detailed:
        return describe(detailed, physiology, sections, work)


@stopping.together()
def reduce(
    cell: "CellLike | DetailedCell",
    *,
    active: bool = False,
    anywhere: bool = False,
    with_sites_for_two_cues: bool = False,
    **options: Any,
) -> "Description":
    """The sites are the paper's, or else those that a `Cell` and the other commands use."""
    refuse_shadows()
    from morphologies.opening import opened
    from morphologies.shape.subtrees import place_cues, place_to_reduce
    from reduction.placed import PlacedCell
    from validation.study.options import ReduceOptions
    from validation.study.provenance import Input, command_line

    parsed = ReduceOptions.parse(options)
    if active and parsed.refine:
        raise DendrobayesError("--refine is for the passive fit, and --active has fits of its own. Drop one.")
    if anywhere and not active:
        raise DendrobayesError("--anywhere is for the reduction with channels. Add --active.")
    with opened(cell, parsed) as detailed:
        rule = place_cues if with_sites_for_two_cues else place_to_reduce
        placed = PlacedCell(detailed, rule(detailed.load(), parsed))
        in_neuron = parsed.engine == "neuron"
        model = placed.reduction_with_channels(in_neuron, anywhere) if active else placed.reduction(parsed.refine)
        source = Input.of(detailed.origin)
    if with_sites_for_two_cues:
        parsed = parsed.with_named_sites([site.spelt for site in model.sites])
    command = command_line(["reduce", *["--active"] * active, *["--anywhere"] * anywhere], source, parsed)
    return model.model_copy(update={"input_path": source.path, "command": command})


@stopping.together()
def validate(
    cell: "CellLike | DetailedCell | None" = None,
    *,
    output: PathLike | None = None,
    on_answers: "Callable[[ValidationResults], None] | None" = None,
    **options: Any,
) -> "ValidationResults | QuickResults":
    """`on_answers` gets the unfinished results of a full run, once their page is written."""
    refuse_shadows()
    from morphologies.opening import opened
    from morphologies.sources.origin import default_cell
    from validation import single
    from validation.study.options import ValidateOptions

    parsed = ValidateOptions.parse(options)
    name, notes = default_cell() if cell is None else (cell, [])
    for note in notes:
        log.warning(note)
    folder = None if output is None else Path(output)
    return single.run(opened(name, parsed), parsed, folder, notes, on_answers, writes_early=folder is not None)


def _named(cell: object) -> str:
    if not isinstance(cell, str | os.PathLike):
        raise DendrobayesError("A collection takes names, files and folders. Give a cell in memory to validate.")
    return os.fspath(cell)


@stopping.together()
def validate_many(
    cells: Iterable[PathLike | Variant | Any],
    *,
    output: PathLike,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> "CollectionResults":
    refuse_shadows()
    from validation.collection import batch
    from validation.study.options import ValidateOptions

    given = list(cells)
    if not given:
        raise DendrobayesError(_NO_CELLS)
    names = [_named(each) for each in given if not isinstance(each, Variant)]
    variants = [
        (_named(each.cell), ValidateOptions.parse({**each.options, **options}))
        for each in given
        if isinstance(each, Variant)
    ]
    return batch.validate_many(names, Path(output), ValidateOptions.parse(options), jobs, scheduler, variants)


@stopping.together()
def sweep(
    cells: Iterable[PathLike | Variant | Any],
    vary: Mapping[str, Iterable[Any]],
    *,
    output: PathLike | None,
    jobs: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> "SweepResults":
    refuse_shadows()
    from validation.collection import sweeping

    if output is None:
        raise DendrobayesError("A sweep on a cluster needs an output folder that its workers share.")
    variants = [each if isinstance(each, Variant) else Variant(each, {}) for each in cells]
    if not variants:
        raise DendrobayesError(_NO_CELLS)
    given = [sweeping.Given(_named(each.cell), {**each.options, **options}) for each in variants]
    return sweeping.sweep(given, vary, Path(output), jobs, scheduler)


@stopping.together()
def run(
    cell: str,
    table: Path,
    *,
    output: Path | None,
    levels: Sequence[str],
    duration_ms: float | None,
    dt_ms: float,
    record_sites: bool,
    synapses: Path | None = None,
    record: Sequence[str] = (),
    **options: Any,
) -> "TimeCourses":
    refuse_shadows()
    from dendrobayes.input_table import TableInput, read_firing, read_table
    from dendrobayes.synapses import Synapses

    # A wrong table should not wait for the other imports.
    stimulus, notes = read_firing(table, Synapses.read(synapses)) if synapses else (read_table(table), [])
    from dendrobayes_support.cache import sha256
    from validation.report import contents, pages
    from validation.study import own_input
    from validation.study.provenance import Provenance, input_of
    from validation.study.routing import Router

    if output is not None:
        pages.check_folder(output, contents.TIME_COURSE_FIGURES, contents.TRACES_TABLE)
    with study(cell, **options) as opened, closing(Router(opened)) as router:
        chosen = levels or opened.available
        found = own_input.time_courses(router, [stimulus], chosen, duration_ms, dt_ms, record_sites, record)
        notes += stimulus.notes(opened.circuit.sites) if isinstance(stimulus, TableInput) else []
        command = [
            "run",
            "--input",
            str(table.absolute()),
            "--duration",
            f"{found.time_ms[-1]:.12g}",
            "--dt",
            str(dt_ms),
        ]
        command += [word for level in levels for word in ("--level", level)] + ["--record-sites"] * record_sites
        command += [word for each in record for word in ("--record", each)]
        command += ["--synapses", str(synapses.absolute())] if synapses else []
        results = replace(
            found,
            notes=[*found.notes, *notes],
            table_sha256=sha256(table),
            synapses_sha256=sha256(synapses) if synapses else None,
            provenance=Provenance.of(opened.options, input_of(cell, opened), command),
        )
    if output is not None:
        pages.write(output, contents.of_time_courses(results))
    return results


@stopping.together()
def run_task(
    name: str,
    *,
    cell: "AnyCell | ReducedModel | None" = None,
    level: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    network: PathLike | None = None,
    output: PathLike | None = None,
    **options: Any,
) -> "TaskResults":
    refuse_shadows()
    from dendrobayes_support.conversion import converted
    from reduced_model.tasks.orientation.network import Network
    from validation.study import experiments
    from validation.study.options import TaskOptions

    parsed = TaskOptions.parse(options)
    network_path = None if network is None else Path(network)
    stored = None if network_path is None else Network.load(network_path)
    source = None if cell is None else source_of(cell)
    parameters = converted(parameters or {}, "parameters")
    plan = experiments.Plan.of(name, source, level, parameters, stored, parsed, network_path)
    if output is not None:
        from validation.report import contents, pages

        pages.check_folder(Path(output), contents.TASK_FIGURES, "network.json", contents.CEILING_TABLE)
    results, trained = plan.run()
    if output is not None:
        if trained:
            trained.save(Path(output) / "network.json")
        pages.write(Path(output), contents.of_tasks(results))
    return results
