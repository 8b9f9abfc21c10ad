"""What running tasks gives."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from dendrobayes_support.records import Inline, Omittable
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.scales import Reversals
from reduced_model.tasks.registry import TASKS
from reduced_model.tasks.shared.result import Claim, Result
from validation.study.ceiling import Ceiling
from validation.study.parts import Completeness
from validation.study.provenance import Provenance


@dataclass(frozen=True)
class Ran:
    task: str
    title: str
    result: Inline[Result[Any, Any, Any]]  # the `Outcome` of that task's module

    @property
    def asks(self) -> str:
        return TASKS[self.task].asks


@dataclass(frozen=True)
class NotRun:
    task: str
    title: str
    not_run: str  # the reason


@dataclass(frozen=True)
class AllTasks:
    task: str = field(default="all", init=False)
    tasks: dict[str, Ran | NotRun]


@dataclass(frozen=True)
class TaskResults:
    KIND: ClassVar[str] = "task results"
    outcome: Inline[Ran | AllTasks]
    cell: str | None
    cell_notes: list[str]
    audit: dict[str, Audit]
    reversals: Reversals
    completeness: Inline[Completeness]
    provenance: Inline[Provenance]
    ceiling: Omittable[Ceiling] = None  # of a detailed cell

    @property
    def records(self) -> list[Ran | NotRun]:
        return list(self.outcome.tasks.values()) if isinstance(self.outcome, AllTasks) else [self.outcome]

    @property
    def claims(self) -> list[Claim]:
        return [claim for each in self.records if isinstance(each, Ran) for claim in each.result.report.claims]
