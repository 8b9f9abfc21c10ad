"""What a model's own initialisation has left. That runs only once, so it is put back at each of ours."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from neuron import h

from dendrobayes_support.arrays import FloatArray
from morphologies.simulator import variables
from morphologies.simulator.variables import Variables


def _references(segments: Sequence[Any], without: Collection[str]) -> Iterator[Any]:
    used = set()
    for segment in segments:
        used.update(kinds := [kind for kind in variables.mechanisms(segment) if kind not in without])
        names = ["v", "cm", *(name for kind in kinds for name in variables.names(kind))]
        yield from (variables.reference(segment, name) for name in names)
    for process in variables.point_processes():
        parameters = variables.names(variables.kind_of(process), variables.PARAMETERS)
        yield from (variables.reference(process, name) for name in parameters)
    shared = ["celsius", *(name for kind in sorted(used) for name in variables.global_settings(kind))]
    yield from (variables.reference(h, name) for name in shared)


class HeldStart:
    """Every variable of these segments and their mechanisms, apart from the mechanisms `without`, as it is now."""

    def __init__(self, segments: Sequence[Any], start_mV: float, without: Collection[str] = ()) -> None:
        self._sections = list(dict.fromkeys(segment.sec for segment in segments))
        self._potentials = Variables(segment._ref_v for segment in segments)
        self._variables = Variables(_references(segments, without))
        self._start_mV = start_mV
        self._take()

    def _take(self) -> None:
        self._values = self._variables.get()
        self._resistivities = [section.Ra for section in self._sections]

    def _put_back(self) -> None:
        self._variables.set(self._values)
        for section, resistivity in zip(self._sections, self._resistivities, strict=True):
            if section.Ra != resistivity:
                section.Ra = resistivity

    def _undo_handlers(self) -> None:
        self._put_back()
        self._potentials.set(self._start_mV)

    def initialize(self) -> FloatArray:
        """Gives the values that the mechanisms would have started from by themselves."""
        # The model's handlers run first. Ours undoes them, before each mechanism computes its own start.
        handler = h.FInitializeHandler(0, self._undo_handlers)
        h.finitialize(self._start_mV)
        del handler
        computed = self._variables.get()
        self._put_back()
        return computed

    @contextmanager
    def following(self) -> Iterator[None]:
        """Whatever an INITIAL block computes from the changes inside follows them. The rest of the start stays."""
        before = self.initialize()
        yield
        self._take()
        after = self.initialize()
        self._values = np.where(after != before, after, self._values)
        self._put_back()
