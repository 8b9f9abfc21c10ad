"""The commands as functions. Results are what the JSON files hold. A keyword that is None has its default."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dendrobayes import commands
from dendrobayes.cell import Cell, Texts
from dendrobayes.commands import PathLike
from dendrobayes.documenting import were_given, with_keywords
from dendrobayes.lending import described, lent
from dendrobayes.showing import Results
from dendrobayes_support.blas import one_thread
from dendrobayes_support.keywords import OF_THE_CELL, OF_THE_SITES
from dendrobayes_support.stored import stamp

if TYPE_CHECKING:
    from dendrobayes.model import ReducedModel
    from morphologies.opening import CellLike
    from validation.report.contents import Contents


@with_keywords
@one_thread()
def inspect(
    cell: CellLike | Cell,
    *,
    physiology: bool = False,
    sections: bool = False,
    engine: str | None = None,
    budget: float | None = None,
    scale: float | None = None,
    biophysics: PathLike | None = None,
    allen_axon: str | None = None,
    mechanisms: PathLike | None = None,
    arguments: Sequence[str] | None = None,
    celsius: float | None = None,
    load: PathLike | Sequence[PathLike] | None = None,
    then: Texts | None = None,
    labels: Texts | Mapping[str, str] | None = None,
    section_names: str | None = None,
    soma: str | None = None,
    keep: Texts | None = None,
    time_limit_s: float | None = None,
    block: Texts | None = None,
    changes: Texts | None = None,
    spines: float | None = None,
    excitatory_mV: float | None = None,
    inhibitory_mV: float | None = None,
    spike_threshold_mV: float | None = None,
) -> dict[str, Any]:
    """Describe a cell: its areas and lengths, and every repair that reading it took.

    Args:
        cell: A built-in cell's name, a file, a function that builds a cell, a NEURON section or a `Cell`.
    """
    source, options = lent(cell, were_given(locals()), only=OF_THE_CELL)
    return stamp(commands.inspect(source, **options))


@with_keywords
@one_thread()
def reduce(
    cell: CellLike | Cell,
    *,
    active: bool = False,
    anywhere: bool = False,
    scale: float | None = None,
    biophysics: PathLike | None = None,
    allen_axon: str | None = None,
    mechanisms: PathLike | None = None,
    arguments: Sequence[str] | None = None,
    celsius: float | None = None,
    load: PathLike | Sequence[PathLike] | None = None,
    then: Texts | None = None,
    labels: Texts | Mapping[str, str] | None = None,
    section_names: str | None = None,
    soma: str | None = None,
    keep: Texts | None = None,
    time_limit_s: float | None = None,
    block: Texts | None = None,
    changes: Texts | None = None,
    spines: float | None = None,
    excitatory_mV: float | None = None,
    inhibitory_mV: float | None = None,
    spike_threshold_mV: float | None = None,
    distance_um: float | None = None,
    site_draw: int | None = None,
    reach_um: float | None = None,
    region: str | None = None,
    sites: Sequence[str] | None = None,
    sites_file: PathLike | None = None,
    prior: str | None = None,
    prior_distance_um: float | None = None,
    refine: bool | None = None,
    engine: str | None = None,
) -> ReducedModel:
    """Fit a few compartments to a cell that is frozen at rest, or with `active` a few dozen with its channels.

    Args:
        cell: A built-in cell's name, a file, a function that builds a cell, a NEURON section or a `Cell`.
    """
    given = were_given(locals())
    used = (*OF_THE_CELL, *(name for name in OF_THE_SITES if name != "layout"), "refine", "engine")
    source, options = lent(cell, given, only=used, refused=("layout", "spread_um", "nmda_ratio"))
    description = commands.reduce(source, with_sites_for_two_cues=isinstance(cell, Cell), **options)
    from dendrobayes.model import ReducedModel

    return ReducedModel(description)


@with_keywords
@one_thread()
def validate(
    cell: CellLike | Cell | None = None,
    *,
    output: PathLike | None = None,
    scale: float | None = None,
    biophysics: PathLike | None = None,
    allen_axon: str | None = None,
    mechanisms: PathLike | None = None,
    arguments: Sequence[str] | None = None,
    celsius: float | None = None,
    load: PathLike | Sequence[PathLike] | None = None,
    then: Texts | None = None,
    labels: Texts | Mapping[str, str] | None = None,
    section_names: str | None = None,
    soma: str | None = None,
    keep: Texts | None = None,
    time_limit_s: float | None = None,
    block: Texts | None = None,
    changes: Texts | None = None,
    spines: float | None = None,
    excitatory_mV: float | None = None,
    inhibitory_mV: float | None = None,
    spike_threshold_mV: float | None = None,
    distance_um: float | None = None,
    site_draw: int | None = None,
    reach_um: float | None = None,
    region: str | None = None,
    sites: Sequence[str] | None = None,
    sites_file: PathLike | None = None,
    prior: str | None = None,
    prior_distance_um: float | None = None,
    refine: bool | None = None,
    layout: str | None = None,
    seed: int | None = None,
    engine: str | None = None,
    max_simulated: int | None = None,
    budget: float | None = None,
    tolerances: Mapping[str, float] | None = None,
    exploration_nS_mV2: float | None = None,
    thorough: bool | None = None,
    quick: bool | None = None,
    max_load: float | None = None,
    inhibition: str | None = None,
    objective: str | None = None,
) -> Results:
    """Check the theory on one cell, and answer the four questions.

    A failed self-check raises a `ConsistencyError`, after all parts that were confirmed have been written.

    Args:
        cell: A built-in cell's name, a file, a function that builds a cell, a NEURON section or a `Cell`.
            Default: hay1.
        output: A folder for the report, the results and the figures. Default: nothing is written.
    """
    source, options = lent(cell, were_given(locals()), refused=("spread_um", "nmda_ratio"))
    results = commands.validate(source, output=output, **options)
    if failure := results.findings.completeness.failure():
        raise failure
    from validation.report import contents

    return Results._of(results, partial(contents.of_validation, results))


def _as_a_list(cells: object) -> list[Any]:
    return list(cells) if isinstance(cells, Iterable) and not isinstance(cells, str) else [cells]


def _refuse_if_saved_meanwhile(cells: Iterable[object]) -> None:
    """Each run of a collection reads the files when its turn comes."""
    for cell in cells:
        if isinstance(cell, Cell):
            described(cell)


@with_keywords
@one_thread()
def validate_many(
    cells: PathLike | Cell | Iterable[PathLike | Cell],
    *,
    output: PathLike,
    jobs: int = 1,
    scheduler: str | None = None,
    scale: float | None = None,
    biophysics: PathLike | None = None,
    allen_axon: str | None = None,
    mechanisms: PathLike | None = None,
    arguments: Sequence[str] | None = None,
    celsius: float | None = None,
    load: PathLike | Sequence[PathLike] | None = None,
    then: Texts | None = None,
    labels: Texts | Mapping[str, str] | None = None,
    section_names: str | None = None,
    soma: str | None = None,
    keep: Texts | None = None,
    time_limit_s: float | None = None,
    block: Texts | None = None,
    changes: Texts | None = None,
    spines: float | None = None,
    excitatory_mV: float | None = None,
    inhibitory_mV: float | None = None,
    spike_threshold_mV: float | None = None,
    distance_um: float | None = None,
    site_draw: int | None = None,
    reach_um: float | None = None,
    region: str | None = None,
    sites: Sequence[str] | None = None,
    sites_file: PathLike | None = None,
    prior: str | None = None,
    prior_distance_um: float | None = None,
    refine: bool | None = None,
    layout: str | None = None,
    seed: int | None = None,
    engine: str | None = None,
    max_simulated: int | None = None,
    budget: float | None = None,
    tolerances: Mapping[str, float] | None = None,
    exploration_nS_mV2: float | None = None,
    thorough: bool | None = None,
    quick: bool | None = None,
    max_load: float | None = None,
    inhibition: str | None = None,
    objective: str | None = None,
) -> Results:
    """Validate cells and folders of cells. One that fails is listed as failed, and raises nothing.

    Args:
        cells: Names, files, folders and archives. A `Cell` is built again from its file, with its own keywords.
        output: A folder for the summary and each cell's report. A second call runs only what is missing there.
    """
    options = were_given(locals())
    listed = _as_a_list(cells)
    members = [described(each) if isinstance(each, Cell) else each for each in listed]
    results = commands.validate_many(members, output=output, **options)
    _refuse_if_saved_meanwhile(listed)
    from validation.collection import batch

    return Results._of(results, partial(batch.contents, results, Path(output).absolute()))


@with_keywords
@one_thread()
def sweep(
    cell: PathLike | Cell | Iterable[PathLike | Cell],
    vary: Mapping[str, Iterable[Any]],
    *,
    output: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    scale: float | None = None,
    biophysics: PathLike | None = None,
    allen_axon: str | None = None,
    mechanisms: PathLike | None = None,
    arguments: Sequence[str] | None = None,
    celsius: float | None = None,
    load: PathLike | Sequence[PathLike] | None = None,
    then: Texts | None = None,
    labels: Texts | Mapping[str, str] | None = None,
    section_names: str | None = None,
    soma: str | None = None,
    keep: Texts | None = None,
    time_limit_s: float | None = None,
    block: Texts | None = None,
    changes: Texts | None = None,
    spines: float | None = None,
    excitatory_mV: float | None = None,
    inhibitory_mV: float | None = None,
    spike_threshold_mV: float | None = None,
    distance_um: float | None = None,
    site_draw: int | None = None,
    reach_um: float | None = None,
    region: str | None = None,
    sites: Sequence[str] | None = None,
    sites_file: PathLike | None = None,
    prior: str | None = None,
    prior_distance_um: float | None = None,
    refine: bool | None = None,
    layout: str | None = None,
    seed: int | None = None,
    engine: str | None = None,
    max_simulated: int | None = None,
    budget: float | None = None,
    tolerances: Mapping[str, float] | None = None,
    exploration_nS_mV2: float | None = None,
    thorough: bool | None = None,
    quick: bool | None = None,
    max_load: float | None = None,
    inhibition: str | None = None,
    objective: str | None = None,
) -> Results:
    """Validate cells at every combination of some options' values. `to_frame()` gives a row for each run.

    Runs that differ only in `seed` or `site_draw`, or in their cell within a folder, are repeats. `means` has the mean
    and the standard deviation of each set of those.

    Args:
        cell: A built-in cell's name, a file, a folder of cells, or a list of those. A `Cell` is built again from its
            file, with its own keywords.
        vary: Values by keyword, such as `{"distance_um": [40, 100]}` or `{"block": [None, "Ih"]}`. None leaves a
            keyword as it is. For a keyword that takes a list, each value is added to that list.
        output: A folder for the table and the reports, in which a second call resumes. A cluster needs one.
            Default: nothing is kept.
    """
    options = were_given(locals())
    listed = _as_a_list(cell)
    members = [described(each) if isinstance(each, Cell) else each for each in listed]
    with ExitStack() as stack:
        if output is None and scheduler is None:
            output = stack.enter_context(tempfile.TemporaryDirectory())
        results = commands.sweep(members, vary, output=output, **options)
    _refuse_if_saved_meanwhile(listed)
    from validation.collection import sweeping

    return Results._of(results, partial(sweeping.contents, results))


@with_keywords
@one_thread()
def run_task(
    name: str,
    *,
    cell: CellLike | Cell | ReducedModel | None = None,
    level: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    network: PathLike | None = None,
    output: PathLike | None = None,
    scale: float | None = None,
    biophysics: PathLike | None = None,
    allen_axon: str | None = None,
    mechanisms: PathLike | None = None,
    arguments: Sequence[str] | None = None,
    celsius: float | None = None,
    load: PathLike | Sequence[PathLike] | None = None,
    then: Texts | None = None,
    labels: Texts | Mapping[str, str] | None = None,
    section_names: str | None = None,
    soma: str | None = None,
    keep: Texts | None = None,
    time_limit_s: float | None = None,
    block: Texts | None = None,
    changes: Texts | None = None,
    spines: float | None = None,
    excitatory_mV: float | None = None,
    inhibitory_mV: float | None = None,
    spike_threshold_mV: float | None = None,
    distance_um: float | None = None,
    site_draw: int | None = None,
    reach_um: float | None = None,
    region: str | None = None,
    sites: Sequence[str] | None = None,
    sites_file: PathLike | None = None,
    prior: str | None = None,
    prior_distance_um: float | None = None,
    refine: bool | None = None,
    layout: str | None = None,
    seed: int | None = None,
    engine: str | None = None,
    max_simulated: int | None = None,
    budget: float | None = None,
    spread_um: float | None = None,
    nmda_ratio: float | None = None,
    nmda_decay_ms: float | None = None,
    poisson: bool | None = None,
    event_nS: float | None = None,
    window_ms: float | None = None,
    background: bool | None = None,
    background_strength: float | None = None,
    learning: str | None = None,
    training: str | None = None,
    input: str | None = None,
    readout: str | None = None,
    prior_on: str | None = None,
    max_load: float | None = None,
    inhibition: str | None = None,
    objective: str | None = None,
) -> Results:
    """Run one of the paper's experiments, or one of ours.

    Args:
        name: estimation, cue-conflict, orientation, suppression, reversal, reliability, predictions or influence; all
            for those eight; or context or plateau, which ask about the apical tree.
        cell: Any cell, or a reduced model. Default: the paper's neuron.
        level: theory, reduced, passive, active or reduced-active. Default: the first four.
        parameters: The task's own, by name; `dendrobayes task NAME --parameters` lists them. Default: the paper's.
        output: A folder for the report, the data and the trained network. Default: nothing is written.
    """
    source, options = lent(cell, were_given(locals()), takes_a_reduced_model=True)
    results = commands.run_task(name, cell=source, level=level, parameters=parameters, output=output, **options)
    if failure := results.completeness.failure():
        raise failure

    def report() -> Contents:
        from validation.report import contents  # A task without `output` should not wait for matplotlib.

        return contents.of_tasks(results)

    return Results._of(results, report)
