"""The tables of each kind of results, as rows or as columns that pandas can take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dendrobayes_support.arrays import FloatArray
from reduced_model.tasks.own_task import OwnOutcome
from reduction.model import Parts
from validation.checks.apical import AtPlace
from validation.checks.efficiency import Point
from validation.results import Findings, QuickResults, ValidationResults
from validation.study.own_input import TimeCourses
from validation.study.task_results import NotRun, Ran

Frame = Callable[[], Sequence[object] | Mapping[str, Any]]


def _picked(records: Iterable[object], *names: str) -> Frame:
    return lambda: [{name: getattr(record, name) for name in names} for record in records]


def as_rows(columns: Mapping[str, FloatArray]) -> list[dict[str, float]]:
    listed = (column.round(6).tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*listed, strict=True)]


def of_model(model: Parts) -> dict[str, Frame]:
    return {"compartments": lambda: model.compartments, "sites": lambda: model.sites}


def of_tasks(records: Iterable[Ran | NotRun]) -> dict[str, Frame]:
    ran = [record for record in records if isinstance(record, Ran)]
    return {
        "tasks": lambda: [
            {"task": each.task, "quantity": row.quantity, "level": row.level, **vars(row.estimate), "known": row.known}
            for each in ran
            for row in each.result.report.table
        ],
        "claims": lambda: [{"task": each.task, **vars(claim)} for each in ran for claim in each.result.report.claims],
    }


def _scores(point: Point) -> dict[str, Any]:
    own = ("layout", "distance_um", "sites", "efficiency", "precision_slope", "coverage")
    return {
        **{name: getattr(point, name) for name in own},
        "load_at_synapses": point.load.at_synapses,
        "load_at_soma": point.load.at_soma,
        **{f"control_{name}": each.value for name, each in point.controls.items()},
        "strongest_beaten": point.standing.strongest_beaten,
        "first_not_beaten": point.standing.first_not_beaten,
    }


def _at_place(found: AtPlace) -> dict[str, Any]:
    return {
        "place": found.place,
        "reliability_passed": found.influence.reliability_passed,
        "efficiency": found.efficiency,
        "advantage": found.advantage,
        "holds_the_prior": found.holds_the_prior,
    }


def _of_a_full_run(findings: Findings) -> dict[str, Frame]:
    return {
        **of_tasks(findings.tasks.values()),
        "needs": lambda: [{"change": each.label, **_scores(point)} for each in findings.needs for point in each.points],
    }


def of_validation(results: ValidationResults | QuickResults) -> dict[str, Frame]:
    findings = results.findings
    return {
        "answers": _picked(results.answer.questions, "id", "question", "verdict", "lead", "gist", "cause", "why"),
        "checks": _picked(findings.checks, "id", "claim", "source", "verdict", "measure", "value", "tolerance"),
        "efficiency": lambda: [_scores(point) for point in findings.efficiency.points],
        "apical_prior": lambda: [_at_place(each) for each in results.apical_prior.found.places],
        **of_model(findings.reduced_model),
        **(_of_a_full_run(results.findings) if isinstance(results, ValidationResults) else {}),
    }


def spikes(found: TimeCourses) -> dict[str, Any]:
    trains = [(name, *each) for name, trace in found.levels.items() for each in enumerate(trace.spike_times_ms)]
    levels, trials, times_ms = zip(*trains, strict=True)
    counts = [len(each) for each in times_ms]
    return {"level": np.repeat(levels, counts), "trial": np.repeat(trials, counts), "time_ms": np.concatenate(times_ms)}


def of_own_task(found: OwnOutcome) -> dict[str, Frame]:
    controls = [
        {"neuron": name, **vars(each.score), "error_over_cell": each.error_over_cell}
        for name, each in found.controls.items()
    ]
    return {
        "scores": lambda: [{"neuron": found.level, **vars(found.score)}, *controls],
        "held_out": lambda: vars(found.held_out),
    }
