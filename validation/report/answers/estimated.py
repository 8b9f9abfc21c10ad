"""The runs of the estimation task on which the second and the third answer rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from reduced_model.tasks.estimation import task as estimation
from validation.checks.draws import SiteDraws
from validation.checks.efficiency import LAYOUTS, Efficiencies, Point
from validation.checks.needs import Change
from validation.report.answers.asking import Ruling, Setup
from validation.results import Findings, QuickFindings, Table

NOT_RUN = "the estimation task did not run"
Columns = Mapping[str, Callable[[Point], str]]  # by title


@dataclass(frozen=True)
class Estimated:
    setup: Setup
    runs: dict[str, Point]  # by label. The verdict is the first one's
    draws: SiteDraws | None
    outcome: estimation.Outcome | None = None  # of a full run, as are those below
    sweep: Efficiencies | None = None
    changes: Sequence[Change] = field(default_factory=list)

    @classmethod
    def of_a_full_run(cls, findings: Findings, outcome: estimation.Outcome) -> Self:
        sites = len({site for own in (outcome.roles or {}).values() for site in own})
        runs = {"this cell": Point.of(outcome, findings.layout, findings.distance_um, sites)}
        return cls(Setup.of(findings), runs, findings.site_draws, outcome, findings.efficiency, findings.needs)

    @classmethod
    def of_a_quick_run(cls, findings: QuickFindings) -> Self:
        runs = {LAYOUTS[each.layout]: each for each in findings.efficiency.points}
        return cls(Setup.of(findings), runs, findings.site_draws)

    @property
    def first(self) -> Point:
        return next(iter(self.runs.values()))

    @property
    def frozen(self) -> estimation.AtLevel | None:
        """The same run with the channels frozen, if they were free."""
        return self.outcome.levels["theory"] if self.outcome and self.setup.has_channels else None

    def colour(self, point: Point) -> str:
        return "active" if self.outcome else point.layout

    def with_the_subtrees(self, ruling: Ruling, over_subtrees: Ruling) -> Ruling:
        """A quick run also has whole subtrees."""
        if self.outcome or ruling.lead == over_subtrees.lead:
            return ruling
        why = f"with point sites {ruling.why}; over whole subtrees the answer is “{over_subtrees.lead.lower()}”"
        return ruling._replace(why=why)

    def by_run(self, title: str, measures: Columns) -> Table:
        rows = [(measure, *map(words, self.runs.values())) for measure, words in measures.items()]
        return Table(title, ("Measure", *map(str.capitalize, self.runs)), rows)

    def by_layout(self, columns: Columns) -> list[Table]:
        if not (self.sweep and self.sweep.points):
            return []
        rows = [
            (
                LAYOUTS[each.layout],
                f"{each.distance_um:g}" if each.distance_um else "",
                *(f(each) for f in columns.values()),
            )
            for each in self.sweep.points
        ]
        cell = "cell with its channels" if self.sweep.level == "active" else "frozen cell"
        return [Table(f"With the synapses elsewhere, on the {cell}", ("Layout", "Distance, µm", *columns), rows)]

    def by_change(self, columns: Columns, *kinds: str) -> list[Table]:
        """Without `kinds`, of all changes."""
        rows = [
            (change.label, LAYOUTS[point.layout], *(words(point) for words in columns.values()))
            for change in self.changes
            if change.kind in kinds or not kinds
            for point in change.points
        ]
        title = "With one thing changed at a time, on the frozen cell"
        return [Table(title, ("Change", "Layout", *columns), rows)] if rows else []
