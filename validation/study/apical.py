"""A study's sites with places by name beside them, for the questions about the apical tree."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from dendrobayes_support.errors import NoMeaningError
from morphologies.shape.apical import ApicalTree
from morphologies.shape.places import NO_APICAL_TREE, Place
from morphologies.shape.sites import Site
from reduced_model.compartments.roles import Role, Roles, assign_roles, strongest_first
from validation.study.opening import with_more_sites
from validation.study.options import Realism, TaskOptions
from validation.study.study import Study

BASAL = Place("basal")
_FEWEST_TO_SPARE_ONE = 3
_NMDA_RATIO = 1.0  # of an NMDA spike, unless set


class Arranged(NamedTuple):
    """A task's own sites. The study's last one is on the soma."""

    study: Study
    roles: Roles
    prior_on: str | None = None
    prior_place: str | None = None  # in a sentence


def _basal_roles(opened: Study) -> Roles:
    """The site of middling strength is kept for the prior, so that the cues have the same sites wherever that goes."""
    given = list(opened.neuron.roles)
    free = [k for k in strongest_first(opened.neuron.circuit) if given[k] is None]
    if "prior" not in given and free and len(given) >= _FEWEST_TO_SPARE_ONE:
        given[free[len(free) // 2]] = "prior"
    roles = dict(assign_roles(given, opened.neuron.circuit, with_prior=False))
    if "prior" not in given:
        roles["prior"] = tuple(sorted({*roles["visual"], *roles["tactile"]}))
    return roles


def why_no_apical_prior(opened: Study) -> str | None:
    """The question needs an apical tree, and cues elsewhere."""
    assert opened.cell
    morphology = opened.cell.load()
    if ApicalTree.of(morphology) is None:
        return NO_APICAL_TREE
    if any(morphology.sections[site.section].region == "apical" and site.role != "prior" for site in opened.sites):
        return "The cues are on the apical tree themselves, so the question does not apply."
    return None


@contextmanager
def with_places(
    opened: Study, places: Sequence[Place], realism: Realism | None = None
) -> Iterator[tuple[Study, dict[Place, tuple[int, ...]]]]:
    """A study with more sites for these apical places and then one on the soma, and each place's sites."""
    if places and opened.cell is None:
        raise NoMeaningError(
            f"A reduced model has only its own sites, and so no {places[0].label}. Give the cell that it came from."
        )
    sites = list[Site]()
    notes = []
    by_place = {}
    for place in places:
        assert opened.cell
        own = place.apical_sites(opened.cell.load())
        first = len(opened.sites) + len(sites)
        by_place[place] = tuple(range(first, first + len(own)))
        sites += own
        notes.append(place.note(opened.cell.load()))
    with with_more_sites(opened, sites, notes, realism) as study:
        yield study, by_place


def roles_by_place(opened: Study, apical: dict[Place, tuple[int, ...]]) -> dict[Place, Roles]:
    basal = _basal_roles(opened)
    prior: Role = "prior"
    return {BASAL: basal, **{place: {**basal, prior: sites} for place, sites in apical.items()}}


@contextmanager
def for_context(opened: Study, options: TaskOptions) -> Iterator[Arranged]:
    """The prior goes to the sites that have its role, or else to `prior_on`, or else over the whole apical tree."""
    if "prior" in opened.neuron.roles:
        if options.prior_on:
            raise NoMeaningError("Some sites have the role prior already. Drop --prior-on, or those sites.")
        with with_places(opened, []) as (study, _):
            yield Arranged(study, _basal_roles(opened), "sites", "the given sites")
        return
    place = Place.parse(options.prior_on or ("apical" if opened.cell else "basal"))
    if place != BASAL and opened.cell and (why := why_no_apical_prior(opened)):
        raise NoMeaningError(f"{why} --prior-on basal runs the task without an apical prior.")
    with with_places(opened, [place] * (place != BASAL)) as (study, by_place):
        roles = roles_by_place(opened, by_place)[place]
        is_shared = set(roles["prior"]) & set(roles["visual"])
        yield Arranged(study, roles, str(place), "the cues' own sites" if is_shared else place.phrase)


@contextmanager
def for_plateau(opened: Study, options: TaskOptions) -> Iterator[Arranged]:
    """The role visual stands for the site of the NMDA spike, and prior for the tuft, if there is one."""
    if opened.cell is None:
        raise NoMeaningError("A plateau needs the detailed cell. Give the one that this model came from.")
    places = [Place("tuft")] if ApicalTree.of(opened.cell.load()) else []
    realism = options.model_copy(update={"nmda_ratio": options.nmda_ratio or _NMDA_RATIO})
    by_strength = strongest_first(opened.neuron.circuit)
    middling = by_strength[len(by_strength) // 2]
    site = opened.neuron.sites[middling]
    words = f"{site['section']}({site['x']:.3g}), a {site['region']} site at {site['distance_um']:.0f} µm"
    with with_places(opened, places, realism) as (study, by_place):
        arranged = Arranged(study, {"visual": (middling,), "prior": next(iter(by_place.values()), ())})
        yield arranged._replace(prior_place=words.replace("a apical", "an apical"))


OWN_SITES = {"context": for_context, "plateau": for_plateau}
