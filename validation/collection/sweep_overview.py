"""A sweep's answers in words and tables, the same on its page and on the terminal."""

import math
from typing import TYPE_CHECKING

from validation.collection.repeats import Spread
from validation.collection.summary import CellSummary
from validation.report.wording import listed, number, varied_value
from validation.results import Table

if TYPE_CHECKING:
    from validation.collection.sweeping import SweepResults

_ROUNDING = 1e-9
_ORDINALS = ("first", "second", "third", "fourth")


def _ran(results: "SweepResults") -> list[tuple[list[str], CellSummary]]:
    return [(results.names_of(point), point.row.summary) for point in results.cells if point.row.summary]


def _varied(results: "SweepResults") -> list[str]:
    return [*["cell"] * results.has_several_cells, *results.varied]


def headline(results: "SweepResults") -> str:
    by_question = zip(*(each.questions for each in results.summaries), strict=True)
    changing = [name for name, own in zip(_ORDINALS, by_question, strict=True) if len({each.lead for each in own}) > 1]
    changes = "None of the four answers changes between these runs."
    if changing:
        changes = (
            f"The {listed(changing)} of the four answers {'change' + 's' * (len(changing) == 1)} between these runs."
        )
    efficiencies = [next(iter(each.means["efficiency"].values())).mean for each in results.means]
    measured = [(value, each) for value, each in zip(efficiencies, results.means, strict=True) if math.isfinite(value)]
    if len(measured) < 2:
        return changes
    highest, best = max(measured, key=lambda each: each[0])
    if round(highest, 2) == round(min(value for value, _ in measured), 2):
        return f"{changes} The efficiency is {highest:.2f} throughout."
    differing = [name for name in best.values if len({each.values[name] for each in results.means}) > 1]
    where = listed([f"{name} {varied_value(best.values[name])}" for name in differing])
    return f"{changes} The estimate is best for {where}."


def answers(results: "SweepResults") -> Table:
    questions = [f"{k}. {each.question}" for k, each in enumerate(results.summaries[0].questions, start=1)]
    rows = [
        (*names, *(each.lead for each in summary.questions), _claims_that_hold(summary))
        for names, summary in _ran(results)
    ]
    return Table("The answers of each run", (*_varied(results), *questions, "The paper's claims that hold"), rows)


def _claims_that_hold(summary: CellSummary) -> str:
    verdicts = [each.verdict for each in summary.checks if each.source == "paper"]
    return f"{verdicts.count('holds')} of {len(verdicts)}"


def _numbers(summary: CellSummary) -> dict[str, str]:
    found = {
        f"{measure.name}: {label}": number(each.value, 2)
        for measure in summary.measures()
        for label, each in measure.estimates.items()
    }
    for suffix, run in summary.runs.items():
        layout = suffix.replace("_", ": ")
        found[f"load at the synapses{layout}"] = number(run.load.at_synapses, 2)
        found[f"load at the soma{layout}"] = number(run.load.at_soma, 2)
    return found


def scores(results: "SweepResults") -> Table:
    rows = [(*names, *_numbers(summary).values()) for names, summary in _ran(results)]
    return Table("The numbers of each run", (*_varied(results), *_numbers(results.summaries[0])), rows)


def _with_its_sd(spread: Spread) -> str:
    if not math.isfinite(spread.mean):
        return "–"
    return f"{spread.mean:z.3f}" + (f" ± {spread.sd:.3f}" if spread.sd > _ROUNDING else "")


def means(results: "SweepResults") -> list[Table]:
    """None without repeats."""
    if not results.has_repeats:
        return []
    first = results.means[0]
    measures = [f"{name}: {label}" for name, own in first.means.items() for label in own]
    rows = [
        (
            *map(varied_value, each.values.values()),
            str(each.runs),
            *(_with_its_sd(spread) for own in each.means.values() for spread in own.values()),
        )
        for each in results.means
    ]
    title = "The means of repeats, with the standard deviation between them"
    return [Table(title, (*first.values, "runs", *measures), rows)]
