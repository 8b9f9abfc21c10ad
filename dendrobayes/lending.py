"""Lending an open `Cell` to a command, which runs on it or builds it again."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from dendrobayes.cell import Cell
from dendrobayes.commands import Variant
from dendrobayes_support.errors import DendrobayesError


def _refuse(cell: Cell, names: Collection[str]) -> None:
    for name in names:
        if cell._as_opened.keywords.get(name) not in (None, 0, "points"):
            raise DendrobayesError(f"This function has no {name}, and the Cell was opened with one. Open it without.")


def _own_keywords(cell: Cell, only: Collection[str] | None, refused: Collection[str]) -> dict[str, Any]:
    _refuse(cell, refused)
    keywords = cell._as_opened.keywords
    used = set(keywords if only is None else only) - set(refused)
    return {name: value for name, value in keywords.items() if name in used}


def lent(
    cell: Any,
    given: Mapping[str, Any],
    *,
    only: Collection[str] | None = None,
    refused: Collection[str] = (),
    takes_a_reduced_model: bool = False,
) -> tuple[Any, dict[str, Any]]:
    """What a command runs on, and its keywords. Those that were `given` go over a `Cell`'s own.

    An open cell is not built again, unless they describe another one. The command takes `only` some of its keywords.
    """
    if not isinstance(cell, Cell):
        return cell, dict(given)
    as_opened = cell._as_opened
    keywords = {**_own_keywords(cell, only, refused), **given}
    if "sites_file" not in given:
        keywords = as_opened.with_kept_sites(keywords)
    if cell._open_study and cell._open_study.cell and as_opened.is_left_alone_by(given):
        return cell._open_study.cell, keywords
    source = as_opened.kept_source() if takes_a_reduced_model else as_opened.source
    if source is as_opened.source:
        as_opened.refuse_if_changed()
    return source, keywords


def described(cell: Cell) -> Variant:
    """For another process to build it again, from files that must still be what they were."""
    keywords = _own_keywords(cell, None, ("spread_um", "nmda_ratio"))
    cell._as_opened.refuse_if_sites_changed()
    cell._as_opened.refuse_if_changed()
    return Variant(cell._as_opened.source, keywords)
