"""A collection's answers in words and tables, the same on its page and on the terminal."""

from collections import Counter
from typing import get_args

import numpy as np

from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.estimation.load import multiple
from reduced_model.tasks.shared.result import Lead
from validation.collection.results import CollectionResults, scores
from validation.collection.summary import PLACES, CellSummary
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


def usual_answer(results: CollectionResults, question: int) -> tuple[Lead, str]:
    """That of most cells, and why."""
    asked = [(each.cell, each.questions[question]) for each in results.summaries]
    ((lead, count),) = Counter(each.lead for _, each in asked).most_common(1)
    if 2 * count <= len(asked):
        return "Partly", "The cells differ, and no answer is that of most of them."
    cell, own = next(each for each in asked if each[1].lead == lead)
    return lead, f"That is the answer for {'all' if count == len(asked) else 'most'} cells, such as {cell}. {own.why}"


def _is_a_yes(cell: CellSummary) -> bool:
    """As its own report has it."""
    return cell.questions[1].lead == "Yes" and {each.lead for each in cell.questions} <= {"Yes", "Undecided"}


def headline(results: CollectionResults) -> str:
    cells = results.summaries
    decided = {each.lead for cell in cells for each in cell.questions} - {"Undecided"}
    if not decided:
        return "These runs cannot tell. None of their questions could be decided."
    wholly = sum(map(_is_a_yes, cells))
    word = "Yes" if wholly == len(cells) else "No" if decided == {"No"} else "Only in part"
    wins = ", and ".join(
        f"in {sum(bool(cell.runs[suffix].standing.beats_same_wiring) for cell in cells) or 'none'}{_LAYOUTS[suffix]}"
        for suffix in cells[0].runs
    )
    return (
        f"{word}: {wholly or 'none'} of the {len(cells)} cells that ran {'pass' if wholly > 1 else 'passes'} "
        f"every test that was decided. Conductances give a better estimate than currents with the same wiring {wins}."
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
