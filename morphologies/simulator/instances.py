"""What the instances of a mechanism have in common in NEURON, in this cell and in any other.

It matters for a mechanism with a TABLE or with a GLOBAL that it sets, since NEURON has one of those for all.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from neuron import h

from morphologies.engine.expressions import abscissae
from morphologies.engine.lookup import TableReader, inner_tables
from morphologies.engine.syntax import Mechanism, UnsupportedError, array_of
from morphologies.simulator import variables

_ENTRIES_COMPARED = 17


class Instances:
    def __init__(self, mechanism: Mechanism, is_point_process: bool) -> None:
        self._mechanism = mechanism
        name = mechanism.name
        self._holders: list[Any]  # segments or point processes
        if is_point_process:
            self._holders = [each for each in h.List(name) if each.has_loc()]
        else:
            self._holders = [segment for section in h.allsec() if section.has_membrane(name) for segment in section]
        self._first = self._holders[0] if is_point_process else getattr(self._holders[0], name)
        # By the engine's names, the names that a holder knows.
        self._own = {mechanism.outer_name(each) if is_point_process else each: each for each in variables.names(name)}
        self._shown = {full: (self._holders[0], each) for full, each in self._own.items()}
        self._shown |= {each: (h, each) for each in variables.names(name, variables.GLOBALS)}
        self.is_alone = len(self._holders) == 1
        self.uneven = frozenset(self._uneven())
        self.stale_tables = frozenset(self._stale_tables())

    def _uneven(self) -> Iterator[str]:
        changing = set(map(self._mechanism.outer_name, self._mechanism.set_in_a_step))
        for full, name in self._own.items():
            first = variables.value(self._holders[0], name)
            if array_of(full) in changing or any(variables.value(each, name) != first for each in self._holders):
                yield full

    def _stale_tables(self) -> Iterator[str]:
        """NEURON fills a table anew only if a variable in its DEPEND changes."""
        mechanism = self._mechanism
        switch = mechanism.outer_name("usetable")
        if not h.name_declared(switch) or not getattr(h, switch):
            return
        before = {full: variables.value(*place) for full, place in self._shown.items()}
        for name, routine in mechanism.routines.items():
            # Without tables, one that reads another would change too.
            if not routine.table or inner_tables(mechanism, name):
                continue
            try:
                grid = TableReader(mechanism, before | {"celsius": h.celsius}).grid(name, routine.table)
            except UnsupportedError:
                continue  # A step that reads this table is refused for the same cause.
            points = abscissae(*grid)[np.linspace(0, grid.intervals, _ENTRIES_COMPARED).astype(int)]
            outputs = [mechanism.outer_name(key) for each in routine.table.outputs for key in mechanism.entries(each)]
            shown = [self._shown[each] for each in outputs if each in self._shown]
            if shown or not outputs:
                with self._restoring(before, switch):
                    read = self._answers(name, points, shown)
                    setattr(h, switch, 0)
                    computed = self._answers(name, points, shown)
                is_finite = np.isfinite(read) & np.isfinite(computed)
                if not np.allclose(read[is_finite], computed[is_finite], rtol=1e-7, atol=1e-12):
                    yield mechanism.outer_name(name)

    @contextlib.contextmanager
    def _restoring(self, values: dict[str, float], switch: str) -> Iterator[None]:
        on = getattr(h, switch)
        try:
            yield
        finally:
            setattr(h, switch, on)
            for full, place in self._shown.items():
                variables.assign(*place, values[full])

    def _answers(self, routine: str, points: Any, outputs: list[tuple[Any, str]]) -> Any:
        call = getattr(self._first, routine)
        return np.array([[call(x), *(variables.value(*place) for place in outputs)] for x in points.tolist()])
