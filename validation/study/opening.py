"""From what a user gives as a cell, with their options, to its study. Every command and `Cell` come through here."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.files import is_json
from morphologies.cell import DetailedCell
from morphologies.opening import CellLike, opened
from morphologies.shape.sites import Layout, Placement, Site
from morphologies.shape.subtrees import place_cues, place_on_stems
from morphologies.sources.options import REVERSAL_OPTIONS
from reduced_model.tasks.orientation.network import Network, site_impedances_GOhm
from reduction.fit import fit
from reduction.model import Description
from reduction.placed import PlacedCell
from reduction.stored_cell import StoredCell
from validation.study.active_reduction import ActiveReduction
from validation.study.options import LevelOptions, Realism, ReduceOptions
from validation.study.study import Study

# A background's excitation and inhibition balance this far above rest.
BACKGROUND_MV = 8.0
AnyCell = CellLike | DetailedCell | Description
_Opened = tuple[PlacedCell | StoredCell, ActiveReduction | None]


@contextmanager
def open_study(
    cell: AnyCell, options: LevelOptions, *, layout: Layout | None = None, network: Network | None = None
) -> Iterator[Study]:
    """`layout` is for other sites than those of the options. A cell that was open before stays open."""
    realism = options if isinstance(options, Realism) else Realism()
    with ExitStack() as stack:
        if isinstance(cell, Description) or is_json(cell):
            neuron, active_reduction = _stored(cell, options, realism, stack)
        else:
            detailed = stack.enter_context(opened(cell, options))
            layout = layout or options.layout
            placed = PlacedCell(detailed, _placement(detailed, options, layout, network), layout, options.refine)
            neuron, active_reduction = _detailed(placed, realism, options.engine == "neuron", stack)
        if active_reduction:
            stack.callback(active_reduction.close)
        yield stack.enter_context(Study(neuron, options, realism, active_reduction))


@contextmanager
def with_more_sites(
    opened: Study, sites: Sequence[Site], notes: Sequence[str], realism: Realism | None = None
) -> Iterator[Study]:
    """A study of the same cell with these sites after its own, and then one on the soma. It takes no background."""
    neuron = opened.neuron
    active_reduction = opened.active_reduction
    with ExitStack() as stack:
        if sites:
            assert isinstance(neuron, PlacedCell)
            own = neuron.placement
            neuron = replace(neuron, placement=replace(own, sites=(*own.sites, *sites), notes=(*own.notes, *notes)))
            neuron, active_reduction = _detailed(neuron, Realism(), opened.options.engine == "neuron", stack)
            assert active_reduction
            stack.callback(active_reduction.close)
        study = Study(neuron, opened.options, realism or opened.realism, active_reduction, has_somatic_site=True)
        yield stack.enter_context(study)


def _detailed(quiet: PlacedCell, realism: Realism, in_neuron: bool, stack: ExitStack) -> _Opened:
    reduction = partial(quiet.reduction_with_channels, in_neuron)
    anywhere = quiet.layout == "subtrees"
    if not realism.background:
        return quiet, ActiveReduction(reduction, None, anywhere)
    background = quiet.cell.background_of(realism.background_strength, BACKGROUND_MV)
    busy = stack.enter_context(quiet.cell.with_background(background))
    notes = tuple(filter(None, [quiet.cell.reversals_note, _background_note(quiet.cell, busy, realism)]))
    return replace(quiet, cell=busy, more_notes=notes), ActiveReduction(reduction, background, anywhere)


def _stored(
    cell: str | os.PathLike[str] | Description, options: LevelOptions, realism: Realism, stack: ExitStack
) -> _Opened:
    stored = cell if isinstance(cell, Description) else Description.load(Path(cell), options.mechanisms)
    fixed = {*ReduceOptions.model_fields, "spread_um", "layout", "background"} - set(REVERSAL_OPTIONS)
    fixed -= {"mechanisms", "engine", "background", "spike_threshold_mV"} if stored.active else set()
    for name, field in sorted(type(options).model_fields.items()):
        if name in fixed and getattr(options, name) != field.default:
            raise DendrobayesError(
                f"The option {name} needs the detailed cell; a reduced model is fixed. Give the cell that it came from."
            )
    model = stored.with_options(options)
    notes = [each for each in model.notes if each != _reversals_note(stored)]
    notes += filter(None, [_reversals_note(model)])
    neuron = StoredCell(model, model.plain_circuit, model.circuit, notes)
    if not (lumped := model.lumped):
        return neuron, None
    if not realism.background:
        return neuron, ActiveReduction(lambda _: model, None)
    quiet = stack.enter_context(lumped.cell())
    busy = ActiveReduction(lambda _: model, quiet.background_of(realism.background_strength, BACKGROUND_MV))
    stack.callback(busy.close)
    circuit = fit(busy.cell.cable(lumped.sites)).circuit
    return StoredCell(model, circuit, circuit, [*notes, _background_note(quiet, busy.cell, realism)]), busy


def _reversals_note(model: Description) -> str | None:
    return model.circuit.reversals.note(float(model.circuit.rest_mV[0]))


def _background_note(quiet: DetailedCell, busy: DetailedCell, realism: Realism) -> str:
    before = quiet.cable().circuit
    after = busy.cable().circuit
    return (
        f"A background of {realism.background_strength:g} times the dendrites' own conductance moves rest from "
        f"{before.rest_mV[0]:.1f} to {after.rest_mV[0]:.1f} mV, and the resting conductance from "
        f"{before.input_conductance_nS:.1f} to {after.input_conductance_nS:.1f} nS. It comes as events of "
        f"{realism.event_nS:g} nS; the levels theory and reduced have only its mean."
    )


def _placement(cell: DetailedCell, options: LevelOptions, layout: Layout, network: Network | None) -> Placement:
    """A stored network gets its sites by whichever rule it was trained under."""
    if network is None:
        return place_cues(cell.load(), options, layout)
    candidates = []
    for rule in (place_cues, place_on_stems):
        with suppress(DendrobayesError):
            if len((found := rule(cell.load(), options, layout)).sites) == len(network.site_impedance_GOhm):
                candidates.append(found)

    def misfit(placement: Placement) -> float:
        ratios = site_impedances_GOhm(cell.cable(placement.sites).circuit) / network.site_impedance_GOhm
        return float(np.abs(np.log(ratios)).max())

    return min(candidates, key=misfit) if candidates else place_cues(cell.load(), options, layout)
