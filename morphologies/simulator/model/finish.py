"""From sections that a user's code has made to a cell that can be measured."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from neuron import h

from dendrobayes_support.errors import DendrobayesError
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.labels import Labels
from morphologies.shape.morphology import Morphology, Region, Section
from morphologies.shape.regions import region_of_name
from morphologies.simulator import altering, variables
from morphologies.simulator.interpreter import all_sections, has_sections
from morphologies.simulator.model import complaints, demonstration, labels, somata, tree
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.sources.model_source import ModelOptions


def _use_one_thread(name: str) -> None:
    """Threads, and the splitting of a cell among them, are only for speed."""
    for tool in list(h.List("ParallelComputeTool")) if h.name_declared("ParallelComputeTool") else ():
        if h.execute1("hoc_ac_ = multisplit_", tool) and h.hoc_ac_:
            tool.multisplit(0)
    try:
        with complaints.listening():
            h.ParallelContext().nthread(1)
    except RuntimeError:
        raise DendrobayesError(
            f"{name} splits its cell with ParallelContext.multisplit(), which cannot be undone. Switch that off in the "
            "model: it is only for speed."
        ) from None


def _initialize_once(initialize: Callable[[], object], celsius: float | None) -> tuple[float, bool]:
    """As the first run() would. Gives the potential that it starts from, and whether the model has a hand in it."""
    has_handlers = h.List("FInitializeHandler").count() > 0
    starts = list[float]()
    first = next(iter(all_sections()))

    def at_start() -> None:
        starts.append(first(0.5).v)
        h.celsius = h.celsius if celsius is None else celsius

    h("db_usual_init = 0")
    handler = h.FInitializeHandler(0, at_start)
    h.celsius = h.celsius if celsius is None else celsius
    initialize()
    del handler
    h.celsius = h.celsius if celsius is None else celsius
    h.CVode().active(False)
    h.CVode().use_local_dt(False)
    return starts[-1] if starts else h.v_init, has_handlers or not h.db_usual_init


def _check_stand_ins(cell: NeuronCell, broken: dict[ModFile, str]) -> list[str]:
    parts = {pieces[0] for pieces in cell.parts}
    used = set(variables.mechanisms_in(parts))
    used |= {variables.kind_of(each) for each in variables.point_processes() if each.get_segment().sec in parts}
    for file, cause in broken.items():
        # A synapse that gets no events does nothing, and nor does its stand-in.
        if file.name in used and not file.receives_events:
            raise mechanisms.refusal(file, cause)
    names = sorted(file.file for file in broken)
    verb = "does not compile and is" if len(names) == 1 else "do not compile and are"
    return [f"{', '.join(names)} {verb} not needed."] if names else []


def _shape(
    name: str, model_options: ModelOptions, among: Sequence[Any], namespaces: Sequence[Any], notes: list[str]
) -> tuple[list[Any], tuple[Section, ...]]:
    """A label that matches none of NEURON's names may match those that we give the sections, such as dend#2."""
    hints = labels.hints(namespaces, notes)

    def described(labelled: dict[Any, Region], notes: list[str]) -> tuple[list[Any], tuple[Section, ...]]:
        told = {**hints, **labelled}
        soma = somata.choose_soma(name, told, among=among, labelled=labelled, wanted=model_options.soma, notes=notes)
        return tree.describe(soma, told, notes)

    given = Labels(model_options.labels)
    labelled = labels.labelled(given, notes)
    if any("#" in pattern for pattern, _ in given.unused):
        parts, sections = described(labelled, [])
        by_name = {section.name: [part] for section, part in zip(sections, parts, strict=True)}
        labelled |= given.regions(by_name, "sections", notes)
    given.check_used()
    return described(labelled, notes)


def _no_dendrite(name: str, sections: Sequence[Section]) -> DendrobayesError:
    fault = f"{name} builds no dendrite. Name such sections dend, basal or apic, or use --label."
    others = list(
        dict.fromkeys(re.sub(r"(?<=.)[^A-Za-z].*", "", each.name) for each in sections if each.region != "soma")
    )
    if not others:
        return somata.NoCellError(fault)
    example = min(others, key=lambda each: region_of_name(each) is not None)
    return DendrobayesError(f"{fault} It has {', '.join(others[:12])}, so that may be --label '{example}*=basal'.")


def finish(
    name: str,
    model_options: ModelOptions,
    *,
    among: Sequence[Any],
    namespaces: Sequence[Any],
    initialize: Callable[[], object],
    broken: dict[ModFile, str],
    switched_off: Sequence[str] = (),
    notes: Sequence[str] = (),
    checks_effect: bool = True,
) -> NeuronCell:
    """The cell is the tree with a soma that has sections `among` these, or among all if there are none."""
    if not has_sections():
        raise somata.NoCellError(
            f"{name} builds no section named soma, nor any other. "
            "A Python function has to return its sections, or NEURON discards them."
        )
    _use_one_thread(name)
    variables.show_to_python()

    def start() -> NeuronCell:
        start_mV, holds_its_start = _initialize_once(initialize, model_options.celsius)
        _use_one_thread(name)
        found = [f"The model is {name}, run at {h.celsius:g} °C.", *notes]
        parts, sections = _shape(name, model_options, among, namespaces, found)
        cell = NeuronCell(
            Morphology(sections), [[part] for part in parts], start_mV, True, holds_its_start=holds_its_start
        )
        if not cell.morphology.reach_um("basal") + cell.morphology.reach_um("apical"):
            raise _no_dendrite(name, sections)
        electrodes = demonstration.switch_off(cell, model_options.keep, broken)
        found += _notes_on(cell, [*electrodes, *switched_off], broken)
        cell.morphology = Morphology(sections, tuple(found))
        return cell

    return altering.started(start, model_options.what_if, checks_effect)


def _notes_on(cell: NeuronCell, switched_off: Sequence[str], broken: dict[ModFile, str]) -> list[str]:
    found = []
    if switched_off:
        remedy = " --keep NAME keeps an electrode, such as one for a holding current." if cell.parked else ""
        found.append(f"Switched off as part of the model's demonstration: {'; '.join(switched_off)}.{remedy}")
    if h.List("LinearMechanism").count():
        found.append(
            "The model has a LinearMechanism. If that acts on this cell, its own potentials are frozen like gates, so "
            "that a capacitor in it counts as a short circuit in the paper's prior."
        )
    found += _check_stand_ins(cell, broken)
    sections = zip(cell.morphology.sections, cell.parts, strict=True)
    if bare := [each.name for each, (part,) in sections if not variables.mechanisms(part(0.5))]:
        which = f"{bare[0]}, has" if len(bare) == 1 else f"such as {bare[0]}, have"
        found.append(f"{len(bare)} of {len(cell.parts)} sections, {which} no mechanism, not even a leak.")
    return found
