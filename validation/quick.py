"""One cell in a few seconds: only what needs no time course."""

from collections.abc import Sequence
from functools import partial

from dendrobayes_support import parallel
from morphologies.cell import DetailedCell
from morphologies.shape.geometry import geometry
from morphologies.shape.subtrees import two_inputs
from reduction.model import parts_of
from reduction.placed import PlacedCell
from validation.checks import Assumptions, assumptions
from validation.checks.apical import apical_prior
from validation.checks.draws import site_draws
from validation.checks.efficiency import survey
from validation.report.answers import whole
from validation.results import QuickFindings, QuickResults
from validation.study.ceiling import ceiling
from validation.study.inputs import Inputs
from validation.study.options import ValidateOptions
from validation.study.provenance import Input, Provenance


def validate_quickly(cell: DetailedCell, options: ValidateOptions, notes: Sequence[str] = ()) -> QuickResults:
    morphology = cell.load()
    inputs = two_inputs(morphology, options)
    points = inputs.points
    subtrees = inputs.subtrees
    placed = PlacedCell(cell, points)
    cable = placed.cable
    plain = placed.plain_fit
    fits = assumptions.Fits(plain.circuit, {}, options.tolerances)
    fourth = parallel.start(partial(apical_prior, cell, options), in_background=cell.pool.cores > 1)
    findings = QuickFindings(
        distance_um=points.distance_um,
        rest_mV=float(cable.circuit.rest_mV[0]),
        rest_conductance_nS=cable.circuit.input_conductance_nS,
        notes=list(dict.fromkeys([*notes, *cell.notes_at(points), *subtrees.notes, *plain.notes])),
        checks=Assumptions(
            assumptions.capacitance(fits), assumptions.overrule(fits), assumptions.capacitance_each(fits)
        ),
        reduced_model=parts_of(cell, points, cable, plain, plain.circuit),
        efficiency=survey(cell, inputs, options),
        site_draws=site_draws(cell, points, options),
        has_channels=cell.can_spike,
        geometry=geometry(morphology, points.sites, subtrees.sites),
        ceiling=ceiling(cell, points.sites),
        reversals=cell.reversals,
    )
    conditions = list(filter(None, [cell.reversals_note, options.constraints.note]))
    words, apical = whole.of_a_quick_run(findings, fourth.result(), conditions)
    provenance = Provenance.of(options, Input.of(cell.origin))
    return QuickResults(cell.name, words, apical, findings, provenance, Inputs.of(placed))
