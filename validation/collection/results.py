"""What a collection gives: its cells, its groups, and what predicts their efficiency."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from dendrobayes_support import statistics
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.records import Inline
from dendrobayes_support.statistics import Estimate
from reduced_model.tasks.estimation.comparison import CONTROLS
from validation.collection.members import PassedOver
from validation.collection.prediction import Prediction, predict
from validation.collection.summary import PASSED, CellSummary, Checked, Claim, QuickSummary, Row
from validation.study.provenance import Provenance


def scores(rows: Sequence[Row], name: str) -> FloatArray:
    """Of the cells that ran, with NaN for one that has no such score."""
    return np.array([(row.summary.scores | row.summary.passed)[name] for row in rows if row.summary], float)


@dataclass(frozen=True)
class Group:
    name: str
    cells: int
    failed: int
    means: dict[str, Estimate]  # by score, with the interval over cells
    middle: str | None  # the folder of the cell with the median efficiency

    @property
    def label(self) -> str:
        return self.name or "no group"

    @classmethod
    def of(cls, name: str, rows: Sequence[Row], compared: Sequence[str]) -> Self:
        ran = [row for row in rows if row.summary]
        values = {each: scores(rows, each) for each in compared}
        means = {each: statistics.mean(own[np.isfinite(own)]) for each, own in values.items()}
        middle = ran[np.argsort(values[compared[0]])[(len(ran) - 1) // 2]].folder if ran else None
        return cls(name, len(ran), len(rows) - len(ran), means, middle)


@dataclass(frozen=True)
class CollectionResults:
    KIND: ClassVar[str] = "collection results"
    cells: list[Row]
    passed_over: list[PassedOver]  # every other file in the folders and archives that were given
    claims: list[Claim]
    reused: int
    groups: list[Group]  # the most efficient first
    predictions: list[Prediction]
    provenance: Inline[Provenance]

    @classmethod
    def of(cls, rows: list[Row], passed_over: list[PassedOver], reused: int, provenance: Provenance) -> Self:
        if not (summaries := [row.summary for row in rows if row.summary]):
            return cls(rows, passed_over, [], reused, [], [], provenance)
        first = summaries[0]
        members = defaultdict(list)
        for row in rows:
            members[row.group].append(row)
        compared = [*first.EFFICIENCIES, *first.SLOPES, *PASSED]
        groups = [Group.of(name, own, compared) for name, own in members.items()]
        groups.sort(key=lambda group: -np.nan_to_num(group.means[compared[0]].value))
        shapes = [each.geometry for each in summaries if isinstance(each, QuickSummary)]
        names = [row.group for row in rows if row.summary]
        found = (predict(score, scores(rows, score), shapes, names) for score in first.EFFICIENCIES if shapes)
        return cls(rows, passed_over, first.claims, reused, groups, [each for each in found if each], provenance)

    @property
    def summaries(self) -> list[CellSummary]:
        return [row.summary for row in self.cells if row.summary]

    @property
    def is_quick(self) -> bool:
        return any(isinstance(row.summary, QuickSummary) for row in self.cells)

    @property
    def titles(self) -> dict[str, str]:
        """The scores that are compared."""
        return next((row.summary.EFFICIENCIES | row.summary.SLOPES for row in self.cells if row.summary), {})

    @property
    def method(self) -> str:
        return self.summaries[0].METHOD

    @property
    def has_apical_places(self) -> bool:
        return any(summary.apical_prior.places for summary in self.summaries)

    @property
    def controls(self) -> dict[str, float]:
        """Their efficiencies, which differ between cells only if some ran fewer trials."""
        own = {name: scores(self.cells, f"control_{name}") for name in CONTROLS}
        return {name: np.nanmedian(each) if np.isfinite(each).any() else np.nan for name, each in own.items()}

    def checked(self, claim: Claim) -> list[Checked]:
        return [summary.check(claim) for summary in self.summaries]
