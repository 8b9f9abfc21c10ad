"""The runs of a sweep that repeat one another, and their mean with its spread."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dendrobayes_support.statistics import Estimate
from validation.collection.summary import CellSummary, Measure
from validation.collection.variation import keyword_of

Values = Mapping[str, str | float | None]
CELL = "cell"  # stands among the values, for the cell or the folder of cells
_OF_A_REPEAT = ("seed", "site_draw")


@dataclass(frozen=True)
class Spread:
    mean: float
    sd: float  # between the runs; NaN for a single one


@dataclass(frozen=True)
class Condition:
    """All runs of one cell, or of one folder of cells, that differ only in their seed and their draw of sites."""

    values: dict[str, str | float | None]
    runs: int
    means: dict[str, dict[str, Spread]]  # by measure, and by what it is of
    _summaries: list[CellSummary]

    @property
    def summaries(self) -> list[CellSummary]:
        return self._summaries

    def each_run(self, question: int) -> dict[str, list[Estimate]]:
        """By label of that answer's measure."""
        return _by_label([summary.measures()[question] for summary in self._summaries])


def _by_label(measures: Sequence[Measure]) -> dict[str, list[Estimate]]:
    return {label: [each.estimates[label] for each in measures] for label in measures[0].estimates}


def spread_of(estimates: Sequence[Estimate]) -> Spread:
    """Of those that have a value."""
    values = [each.value for each in estimates if np.isfinite(each.value)]
    return Spread(float(np.mean(values)) if values else np.nan, float(np.std(values, ddof=1)) if values[1:] else np.nan)


def conditions(runs: Sequence[tuple[Values, CellSummary]]) -> list[Condition]:
    grouped = defaultdict(list)
    for values, summary in runs:
        own = ((name, value) for name, value in values.items() if name == CELL or keyword_of(name) not in _OF_A_REPEAT)
        grouped[tuple(own)].append(summary)
    found = []
    for key, summaries in grouped.items():
        by_question = zip(*(each.measures() for each in summaries), strict=True)
        means = {own[0].name: {label: spread_of(each) for label, each in _by_label(own).items()} for own in by_question}
        found.append(Condition(dict(key), len(summaries), means, summaries))
    return found
