"""Results on disk, as one self-contained page, JSON, tables and each figure as PDF and PNG; and in a notebook."""

import base64
import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jinja2

from dendrobayes_support import files, parallel, stored
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.notes import warnings_among
from dendrobayes_support.records import plain
from reduced_model.tasks.estimation.comparison import CONTROLS
from validation.report import colours, picture, rendering, terms, wording
from validation.report.contents import Contents
from validation.report.figures import style
from validation.results import ValidationResults

UNFINISHED = "unfinished.json"


def figure_path(folder: Path, name: str, kind: str) -> Path:
    return folder / "figures" / f"{name}.{kind}"


def check_folder(folder: Path, figures: Iterable[str], *others: str) -> None:
    files.check_writable(*(folder / name for name in ("report.html", "results.json", *others)))
    files.check_writable(*(figure_path(folder, name, kind) for name in figures for kind in style.FORMATS))


def _html(template: str, contents: Contents, png: Callable[[str], bytes], **values: Any) -> str:
    said: set[str] = set()

    def once(notes: Iterable[str]) -> list[str]:
        """Those that the page does not have yet."""
        fresh = [note for note in dict.fromkeys(notes) if note not in said]
        said.update(fresh)
        return fresh

    def image(name: str) -> str:
        return base64.b64encode(contents.borrowed.get(name) or png(name)).decode()

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("validation.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    words = (
        wording.number,
        wording.fixed,
        wording.estimate,
        wording.audit,
        wording.by_level,
        wording.settings,
        wording.claims_in_short,
        terms.explained,
        wording.varied_value,
        wording.own_parameters,
    )
    environment.filters.update({each.__name__: each for each in words}, plain=plain, once=once, warnings=warnings_among)
    environment.globals.update(sources=wording.SOURCES, interval=wording.interval, image=image)
    environment.globals.update(
        theory=wording.THEORY, terms=terms.TERMS, views=picture.views, colours=colours, control_names=CONTROLS
    )
    environment.globals.update(contents.words)
    environment.globals.update(figures=list(contents.figures), borrowed=list(contents.borrowed))
    environment.tests.update(measured=wording.measured)
    return environment.get_template(template).render(r=contents.results, **values)


def summary(contents: Contents) -> str:
    """The page's first screen, to stand within another page."""
    return _html(
        "notebook.html", contents, lambda name: style.render(contents.figures[name], ["png"])["png"], kind=contents.kind
    )


def _page(contents: Contents, png: Callable[[str], bytes]) -> str:
    marks = {"signature": files.SIGNATURE, "format_version": stored.FORMAT_VERSION}
    return _html(f"{contents.kind}.html", contents, png, **marks)


def write_unfinished(folder: Path, results: ValidationResults) -> None:
    """The page has no drawn figure. The numbers have a name of their own, since results.json marks a finished run."""
    page = _page(Contents("validation", results, {}), lambda _: b"")
    files.remove(folder / "results.json")
    stored.write_json(folder / UNFINISHED, results)
    files.write(folder / "report.html", page)


def write(folder: Path, contents: Contents, cores: int | None = None) -> None:
    rendered = rendering.render(contents.figures, cores or parallel.available_cores())
    page = _page(contents, lambda name: rendered[name]["png"])
    # results.json goes first and comes back last: while it is there, its page, tables and figures belong to it.
    # Figures that only an earlier run drew stay, so that tasks can be gathered in one folder.
    files.remove(folder / "results.json")
    for name, formats in rendered.items():
        for kind, content in formats.items():
            files.write(figure_path(folder, name, kind), content)
    for name, rows in contents.tables.items():
        stored.write_csv(folder / name, rows())
    files.write(folder / "report.html", page)
    stored.write_json(folder / "results.json", contents.results)
    with contextlib.suppress(DendrobayesError):  # A file of that name may be the user's own.
        files.remove(folder / UNFINISHED)
