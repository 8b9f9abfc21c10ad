"""What the efficiency needs of the synapses, and what it owes to the task: one thing is changed at a time."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Literal, NamedTuple

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.progress import track
from dendrobayes_support.records import Inline
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Layout, Placement, SiteOptions
from morphologies.shape.subtrees import place_cues
from reduced_model.tasks.estimation import task as estimation
from reduced_model.tasks.shared.constraints import INHIBITION_WORDS, Constraints
from validation.checks.efficiency import QUICK, Point, measure, parameters_for
from validation.study.options import ValidateOptions
from validation.study.study import Study

CAPS = (5.0, 2.0, 1.0)
GAIN_FACTORS = (0.2, 10.0)
TARGET_FACTOR = 3.0
Kind = Literal["usual", "objective", "load", "inhibition", "gains", "targets"]


@dataclass(frozen=True)
class Change:
    """The first is the usual fit, and the second that for the error alone, from which load and inhibition depart."""

    kind: Kind
    label: str
    constraints: Inline[Constraints]
    cue_gains: tuple[float, float]
    stimulus_sd_mV: float
    points: list[Point]  # for point sites, and for whole subtrees if the cell has them


class _Variant(NamedTuple):
    kind: Kind
    label: str
    constraints: Constraints
    parameters: estimation.Parameters


def _variants(p: estimation.Parameters) -> list[_Variant]:
    usual = Constraints()
    variants = [
        _Variant("usual", "fitted for the likelihood", usual, p),
        _Variant("objective", "fitted for the error alone", Constraints(objective="error"), p),
    ]
    variants += [_Variant("load", f"the load capped at {cap:g}", Constraints(cap, "tuned", "error"), p) for cap in CAPS]
    for inhibition, words in list(INHIBITION_WORDS.items())[1:]:
        variants.append(_Variant("inhibition", words, Constraints(None, inhibition, "error"), p))
    sd_mV = round(TARGET_FACTOR * p.stimulus_sd_mV, 3)
    wider = p.model_copy(update={"stimulus_sd_mV": sd_mV})
    variants.append(_Variant("targets", f"a target SD of {sd_mV:.2g} mV", usual, wider))
    for factor in GAIN_FACTORS:
        low, high = (round(factor * each, 6) for each in p.cue_gains)
        other = p.model_copy(update={"cue_gains": (low, high)})
        variants.append(_Variant("gains", f"gains of {low:g} to {high:g}", usual, other))
    return variants


def _placements(cell: DetailedCell, points: Placement, options: ValidateOptions) -> Sequence[tuple[Layout, Placement]]:
    try:
        return [
            ("points", points),
            ("subtrees", place_cues(cell.load(), SiteOptions(region=options.region), "subtrees")),
        ]
    except DendrobayesError:  # Sites by name may lie in a region of which the cell has no subtrees.
        return [("points", points)]


def needs(cell: DetailedCell, points: Placement, options: ValidateOptions) -> list[Change]:
    """On the frozen cell, by formula. The run's own constraints do not enter."""
    p = parameters_for(cell, estimation.Parameters() if options.thorough else QUICK)
    variants = _variants(p)
    with ExitStack() as stack:
        studies = []
        for layout, placement in _placements(cell, points, options):
            study = Study.at(cell, placement.sites, options, layout=layout, only_steady_states=True)
            studies.append((stack.enter_context(study), placement.distance_um))
        return [_change(variant, studies) for variant in track(variants, "What it needs")]


def _change(variant: _Variant, studies: Sequence[tuple[Study, float | None]]) -> Change:
    kind, label, constraints, p = variant
    points = []
    for opened, distance_um in studies:
        with opened.for_inhibition(constraints.inhibition) as study:
            points.append(measure(study, distance_um, p, "theory", constraints))
    return Change(kind, label, constraints, p.cue_gains, p.stimulus_sd_mV, points)
