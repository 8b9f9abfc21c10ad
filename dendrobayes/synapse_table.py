"""A list of synapses from a user's table."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dendrobayes.synapses import Receptor, Synapses, kind_of
from dendrobayes.tables import table as tables
from dendrobayes.tables.headings import Form
from dendrobayes.tables.table import Table
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.units import MS, NS, UM, unit_of

_KINETICS = {"rise": MS, "decay": MS, "reversal": unit_of("reversal_mV")}
_MAGNESIUM = "magnesium_mm"
_FORM = Form(
    key="peak",
    quantities=re.compile("peak|x|y|z|rise|decay|reversal"),
    others=("section", "x", "receptor", _MAGNESIUM),
    synonyms={"weight": "peak"},
    help=(
        "The first row must name the columns: section and x, or x_um, y_um and z_um; then receptor, or rise_ms, "
        "decay_ms and reversal_mV with any magnesium_mM; and peak_nS."
    ),
)


def _one_of(table: Table, first: set[str], second: set[str], optional: str = "") -> bool:
    """Whether it has the first set of columns. It has to have all of one, and nothing more of the other."""
    given = table.columns.keys() & (first | second | {optional})
    if given != first and given - {optional} != second:
        headings = ", ".join(table.columns[name].heading for name in sorted(given)) or "none of them"
        raise DendrobayesError(f"{table.path} needs one whole set of such columns, and has {headings}. {_FORM.help}")
    return given == first


def _receptors(table: Table) -> list[str] | list[Receptor]:
    if _one_of(table, {"receptor"}, set(_KINETICS), _MAGNESIUM):
        names = table.columns["receptor"].cells
        for name in dict.fromkeys(names):
            try:
                kind_of(name)
            except DendrobayesError:
                raise table.error(names.index(name), "receptor", f"{name[:40]!r} is not AMPA, GABA-A or NMDA") from None
        return names
    columns = [table.numbers(name, unit) for name, unit in _KINETICS.items()]
    columns += [table.numbers(_MAGNESIUM, least=0)] if _MAGNESIUM in table.columns else []
    different, first, which = np.unique(np.column_stack(columns), return_index=True, return_inverse=True, axis=0)
    receptors = []
    for values, row in zip(different.tolist(), first.tolist(), strict=True):
        try:
            receptors.append(Receptor(*values))
        except DendrobayesError as error:
            raise DendrobayesError(f"{table.path}, line {table.lines[row]}: {error}") from None
    return [receptors[each] for each in which.ravel()]


def read_synapses(path: Path, within_um: float) -> Synapses:
    table = tables.read(path, _FORM)
    receptors = _receptors(table)
    peak_nS = table.numbers("peak", NS, least=0)
    if _one_of(table, {"section", "x"}, {"x", "y", "z"}):
        x = table.numbers("x", least=0)
        if table.columns["x"].units or (x > 1).any():
            raise table.error(int(x.argmax()), "x", "beside a section, x is a position from 0 to 1, without a unit")
        synapses = Synapses(table.columns["section"].cells, x, receptors, peak_nS)
    else:
        points_um = np.column_stack([table.numbers(axis, UM) for axis in "xyz"])
        synapses = Synapses.at_points(points_um, receptors, peak_nS, within_um=within_um)
    synapses._list = replace(synapses._list, notes=table.notes)
    return synapses
