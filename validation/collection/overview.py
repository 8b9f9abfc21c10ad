"""A collection's answers in words and tables, the same on its page and on the terminal."""

from collections import Counter
from typing import get_args

import numpy as np

from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.estimation.load import multiple
from reduced_model.tasks.shared.result import Lead
from validation.collection.results import CollectionResults, scores
from validation.collection.summary import PLACES
from validation.report.wording import fixed
from validation.results import Table

_LAYOUTS = {"": "", "_points": " with point sites", "_subtrees": " with synapses over whole subtrees"}


def leads(results: CollectionResults) -> dict[str, dict[Lead, int]]:
    """By question, how many cells have each answer."""
    found = {}
    for asked in zip(*(each.questions for each in results.summaries), strict=True):
        counts = Counter(each.lead for each in asked)
        found[asked[0].question] = {lead: counts[lead] for lead in get_args(Lead)}
    return found


def usual_reason(results: CollectionResults, question: int) -> str:
    """Of a cell that has the most frequent answer."""
    asked = [(each.cell, each.questions[question]) for each in results.summaries]
    ((lead, _),) = Counter(each.lead for _, each in asked).most_common(1)
    cell, own = next(each for each in asked if each[1].lead == lead)
    return f"The most frequent answer is “{lead.lower()}”, as in {cell}. {own.why}"


def headline(results: CollectionResults) -> str:
    cells = results.summaries
    leads_by_cell = [{each.lead for each in cell.questions} - {"Undecided"} for cell in cells]
    wholly = sum(
        own == {"Yes"} and cell.questions[1].lead == "Yes" for cell, own in zip(cells, leads_by_cell, strict=True)
    )
    word = "Yes" if wholly == len(cells) else "No" if all(own <= {"No"} for own in leads_by_cell) else "Only in part"
    if not any(leads_by_cell):
        word = "These runs cannot tell"
    wins = ", and ".join(
        f"{sum(bool(cell.runs[suffix].standing.beats_same_wiring) for cell in cells) or 'none'}{_LAYOUTS[suffix]}"
        for suffix in cells[0].runs
    )
    return (
        f"{word}: in {wholly or 'none'} of the {len(cells)} cells that ran is every decided answer a yes. "
        f"Conductances give a better estimate than currents with the same wiring in {wins}."
    )


def papers_claims(results: CollectionResults) -> str:
    verdicts = [{each.verdict for each in results.checked(own)} for own in results.claims if own.source == "paper"]
    always = verdicts.count({"holds"})
    never = sum("holds" not in each and "violated" in each for each in verdicts)
    holding = f"{always or 'none'} {'hold' if always > 1 else 'holds'} in every cell"
    failing = f"{never or 'none'} {'fail' if never > 1 else 'fails'} in every cell"
    return f"We tested {len(verdicts)} of the paper's claims about a cell. Of those, {holding}, and {failing}."


def answers(results: CollectionResults) -> Table:
    rows = [(question, *map(str, counts.values())) for question, counts in leads(results).items()]
    return Table("How many cells have each answer", ("Question", *get_args(Lead)), rows)


def _of_a_layout(results: CollectionResults, suffix: str) -> list[str]:
    def of_those_that_ran(name: str) -> list[float]:
        values = scores(results.cells, name + suffix)
        return (
            np.percentile(values[np.isfinite(values)], [0, 50, 100]).tolist()
            if np.isfinite(values).any()
            else [np.nan] * 3
        )

    standings = [each.runs[suffix].standing for each in results.summaries]
    return [
        *map(fixed, of_those_that_ran("efficiency")),
        *(multiple(of_those_that_ran(place)[1]) for place in ("load_at_synapses", "load_at_soma")),
        *(str(sum(bool(each.beats(control)) for each in standings)) for control in CONTROLS),
    ]


def efficiencies(results: CollectionResults) -> Table:
    suffixes = list(results.summaries[0].runs)
    measures = [f"{each} efficiency" for each in ("Lowest", "Median", "Highest")]
    measures += ["Median load at the synapses", "Median load at the soma"]
    measures += [
        f"Cells that beat {names.phrase} ({fixed(results.controls[name])})" for name, names in CONTROLS.items()
    ]
    rows = list(zip(measures, *(_of_a_layout(results, each) for each in suffixes), strict=True))
    return Table("The cells against the controls", ("Measure", *(f"Cells{_LAYOUTS[each]}" for each in suffixes)), rows)


def apical_places(results: CollectionResults) -> Table:
    asked = [each.apical_prior for each in results.summaries if each.apical_prior.places]
    rows = []
    for name, title in PLACES.items():
        verdicts = [found.holds_the_prior for each in asked if (found := each.at(name))]
        rows += [(title, *(str(verdicts.count(each)) for each in (True, False, None)))] * bool(verdicts)
    title = f"The question applies to {len(asked)} of the {len(results.summaries)} cells"
    return Table(title, ("Place", "Holds the prior in", "Fails in", "Undecided in"), rows)
