"""A user's own task on a study, with each group of inputs at sites of its own or at a place by name."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

from dendrobayes_support.arrays import as_number
from dendrobayes_support.errors import DendrobayesError, unknown
from dendrobayes_support.records import Inline
from morphologies.shape.places import Place
from reduced_model.compartments.scales import Reversals, stimulus_sd_mV
from reduced_model.tasks import own_task
from reduced_model.tasks.own_task import OwnOutcome
from reduced_model.tasks.own_trials import OwnTask, sites_by_group
from reduced_model.tasks.shared.constraints import ConstraintOptions, Inhibition
from validation.study.apical import BASAL, why_no_apical_prior, with_places
from validation.study.own_input import chosen_level, confirmed
from validation.study.parts import Completeness, Incomplete
from validation.study.provenance import Provenance, input_of
from validation.study.study import Study

TARGET_SD_MV = 2.0


@dataclass(frozen=True)
class OwnTaskResults:
    KIND: ClassVar[str] = "own task results"
    cell: str
    outcome: Inline[OwnOutcome]
    places: dict[str, str]  # of the groups that are on the apical tree by name
    notes: list[str]
    reversals: Reversals
    completeness: Inline[Completeness]
    provenance: Inline[Provenance]


def _named_by_label(opened: Study, label: str) -> Place | None:
    """Any label was free in earlier releases, so one counts only where the cell can give it that place."""
    if opened.cell is None or "prior" in opened.neuron.roles or why_no_apical_prior(opened):
        return None
    try:
        place = Place.parse(label)
        return place if place != BASAL and place.apical_sites(opened.cell.load()) else None
    except DendrobayesError:
        return None


def _apical_places(
    opened: Study, task: OwnTask, given: Mapping[Any, str] | None, level: str | None
) -> dict[str, Place]:
    """By group. A group without one shares out the cell's own sites."""
    if given is not None and not isinstance(given, Mapping):
        raise DendrobayesError(
            f"places must give a place for a group's label, as in {{'prior': 'tuft'}} (got {given!r})."
        )
    labels = list(dict.fromkeys(task.groups))
    chosen = {str(label): Place.parse(name) for label, name in (given or {}).items()}
    for label in chosen.keys() - set(labels):
        raise DendrobayesError(unknown("group", label, labels))
    has_room = not (level or "").startswith("reduced")
    places = {label: chosen.get(label) or (_named_by_label(opened, label) if has_room else None) for label in labels}
    return {label: place for label, place in places.items() if place and place != BASAL}


@contextmanager
def _arranged(
    opened: Study, task: OwnTask, places: Mapping[str, Place], inhibition: Inhibition
) -> Iterator[tuple[Study, dict[str, list[int]]]]:
    """The study to run, and each group's sites."""
    others = [label for label in task.groups if label not in places]
    sites = sites_by_group(others, opened.neuron.roles, opened.neuron.circuit) if others else {}
    if not places:
        with opened.for_inhibition(inhibition) as study:
            yield study, sites
        return
    with with_places(opened, list(dict.fromkeys(places.values()))) as (study, by_place):
        yield study, sites | {label: list(by_place[place]) for label, place in places.items()}


def _where(opened: Study, sites: Mapping[str, list[int]], places: Mapping[str, Place]) -> str:
    def words(label: str) -> str:
        if label in places:
            return places[label].phrase
        regions = " and ".join(sorted({opened.neuron.sites[k]["region"] for k in sites[label]}))
        return f"{len(sites[label])} {regions} site{'s' * (len(sites[label]) > 1)}"

    listed = "; ".join(f"{label!r} on {words(label)}" for label in sites)
    return f"The inputs arrive by group: {listed}." + " The argument places puts a group elsewhere." * (not places)


def estimate(
    opened: Study,
    source: object,
    task: OwnTask,
    level: str | None,
    sd_mV: float | None,
    given_places: Mapping[Any, str] | None,
    options: ConstraintOptions,
) -> OwnTaskResults:
    """`source` is what the study was opened on."""
    if sd_mV is not None and not 0.01 <= (sd_mV := as_number(sd_mV, "target_sd_mV")) <= 20:
        raise DendrobayesError(f"target_sd_mV must be one number from 0.01 to 20 (got {sd_mV}).")
    places = _apical_places(opened, task, given_places, level)
    if places and options.objective is None:
        options = options.model_copy(update={"objective": "error"})
    constraints = options.constraints
    with _arranged(opened, task, places, constraints.inhibition) as (study, sites):
        name = chosen_level(study, level)
        chosen = study.level(name)
        sd_mV = sd_mV or stimulus_sd_mV(TARGET_SD_MV, study.headroom_mV if chosen.can_spike else math.inf)
        prior = study.channel_prior() if chosen.can_spike else None
        # The channel prior leaves the dendrites linear, which is far from true of an apical tree.
        needs_refit = bool(places and (chosen.can_spike or chosen.circuit.nmda_ratio))
        is_refitted = needs_refit and constraints.objective == "error"
        settle = chosen.for_fitting() if is_refitted else None
        fitted = own_task.fit(task, study.circuit, sites, prior, float(sd_mV), constraints, settle)
        outcome, own = confirmed(
            study, "the task", lambda: own_task.score(fitted, name, chosen), study.options.most_work
        )
        outcome.summary.extend(own.shortfalls)
        if len(sites) > 1 or places:
            outcome.summary.append(_where(opened, sites, places))
        if needs_refit and not is_refitted:
            outcome.summary.append(
                "The likelihood is fitted with linear dendrites. The objective error suits these better."
            )
        return OwnTaskResults(
            cell=study.neuron.name,
            outcome=outcome,
            places={label: str(place) for label, place in places.items()},
            notes=[*study.notes, *own.remarks],
            reversals=study.circuit.reversals,
            completeness=Completeness([Incomplete("estimate", reason) for reason in own.shortfalls]),
            provenance=Provenance.of(study.options, input_of(source, study), None),
        )
