"""Results on disk: one self-contained page, the numbers as JSON, and each figure as PDF and PNG."""

import base64
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from dendrobayes_support import files
from dendrobayes_support.progress import track
from morphologies.shape.morphology import Morphology
from reduced_model.tasks import TASKS
from validation.report import wording
from validation.report.figures import cell, checks, collection, style, tasks, validity

Results = dict[str, Any]
VALIDATION_FIGURES = ("cell", "parameters", "steady_state", "time_course", "variance", "validity", *TASKS)


def _figure_path(folder: Path, name: str, kind: str) -> Path:
    return folder / "figures" / f"{name}.{kind}"


def check_folder(folder: Path, figures: Iterable[str], *others: str) -> None:
    files.check_writable(*(folder / name for name in ("report.html", "results.json", *others)))
    files.check_writable(*(_figure_path(folder, name, kind) for name in figures for kind in style.FORMATS))


def _write(folder: Path, template: str, results: Results, figures: Mapping[str, Callable[[], Any]]) -> None:
    rendered = {name: style.render(figures[name]) for name in track(list(figures), "Figures")}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("validation.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(
        number=wording.number, estimate=wording.estimate, audit=wording.audit, by_level=wording.by_level
    )
    images = {name: base64.b64encode(formats["png"]).decode() for name, formats in rendered.items()}
    page = environment.get_template(template).render(r=results, images=images, signature=files.SIGNATURE)
    # results.json goes first and comes back last: while it is there, the files beside it belong to it.
    files.remove(folder / "results.json")
    for name, formats in rendered.items():
        for kind, content in formats.items():
            files.write(_figure_path(folder, name, kind), content)
    files.write(folder / "report.html", page)
    files.write(folder / "results.json", files.to_json(results))


def _task_figures(records: Mapping[str, Results]) -> dict[str, Callable[[], Any]]:
    return {name: partial(tasks.FIGURES[name], record) for name, record in records.items() if "not_run" not in record}


def write_validation(folder: Path, results: Results, morphology: Morphology) -> None:
    by_id = {check["id"]: check["values"] for check in results["checks"]}
    figures: dict[str, Callable[[], Any]] = {
        "cell": partial(cell.cell, morphology, results["reduced_model"]),
        "parameters": partial(checks.parameters, by_id["capacitance"], by_id["overrule"]),
        "steady_state": partial(checks.steady_state, by_id["mean"], by_id["precision"]),
        "time_course": partial(checks.time_course, by_id["time_course"]),
        "variance": partial(checks.variance, by_id["variance"]),
        "validity": partial(validity.validity, results["validity"]),
    }
    _write(folder, "validation.html", results, figures | _task_figures(results["tasks"]))


def write_tasks(folder: Path, results: Results) -> None:
    _write(folder, "tasks.html", results, _task_figures(results.get("tasks") or {results["task"]: results}))


def write_collection(folder: Path, results: Results) -> None:
    files.write_csv(folder / "summary.csv", results["cells"])
    figures = {"collection": partial(collection.collection, results)} if results["claims"] else {}
    _write(folder, "collection.html", results, figures)
