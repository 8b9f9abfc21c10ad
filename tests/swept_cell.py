"""A small cell whose potential sweeps from -150 to +60 mV, in NEURON and in the engine.

The tests of mod files reach either only through `SweptCell`.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np

from morphologies.engine import records
from morphologies.engine.loop import Batch, Loop, Variants
from morphologies.engine.syntax import UnsupportedError
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile

DT_MS = 0.025
REST_MS = 60
STEPS = 800
# It holds the cell until it is at rest. Then it goes slowly down and up, and at last jumps from end to end.
SWEEP = """
NEURON { SUFFIX sweep NONSPECIFIC_CURRENT i RANGE rest }
PARAMETER { rest = -63.7 }
ASSIGNED { v i }
BREAKPOINT {
    LOCAL goal
    if (t < 61) { goal = rest }
    else if (t < 65) { goal = rest - 24*(t - 61) }
    else if (t < 74) { goal = -158 + 25.3*(t - 65) }
    else if (t < 76) { goal = -155 }
    else if (t < 78) { goal = 65 }
    else { goal = rest }
    i = 0.03*(v - goal)
}
"""
BUILD = """
objref first, second, third
forall delete_section()
create soma, dend
soma { L = 20  diam = 20  insert sweep }
dend { L = 100  diam = 1  nseg = 2  insert sweep  rest_sweep = -71.3  connect dend(0), soma(1) }
celsius = 20
"""


def _load(path):
    from neuron import h

    h.nrn_load_dll(path)


def _in_neuron(hoc, second_order):
    from neuron import h

    from morphologies.simulator import snapshots

    assert h(BUILD + hoc)
    segments = [h.soma(0.5), *h.dend]
    h.dt = DT_MS
    h.finitialize(-80)
    # From the start, the second-order step would ring for ever around a CONSERVE that INITIAL does not meet.
    # NEURON heeds a change of the order only with a change of dt.
    for h.secondorder, h.dt in ((0, 2 * DT_MS), (2 * second_order, DT_MS)):
        for _ in range(round(REST_MS / 2 / h.dt)):
            h.fadvance()
    cell = SimpleNamespace(soma=segments[0], segments=lambda: segments)
    snapshot = snapshots.take(cell, snapshots.Ports({}, {}, None), False)
    found = np.empty((STEPS, len(segments)))
    for row in found:
        h.fadvance()
        row[:] = [each.v for each in segments]
    return snapshot, found


def _in_engine(snapshot, second_order):
    loop = Loop(snapshot, second_order=second_order)
    batch = Batch(Variants(loop), records.Wiring(np.empty(0, records.LINK), np.empty(0, records.FILTER), 0))
    silence = records.Stretch(np.zeros((1, 0, records.LANES)), np.zeros(STEPS, np.int64))
    return batch.advance(silence, DT_MS, loop.tree.place[snapshot.segment_node])[..., 0]


def _objections(text):
    from morphologies.simulator.parsing import parsed

    try:
        return parsed(ModFile("own.mod", text).name, text).beyond
    except UnsupportedError as error:
        return [str(error)]


class SweptCell:
    """NEURON cannot unload a mechanism, so it has a process of its own, with all these mod files in one library."""

    def __init__(self, texts):
        library = mechanisms.library([ModFile(f"file{k}.mod", text) for k, text in enumerate([SWEEP, *texts])])
        assert not library.broken, list(library.broken.values())
        self._neuron = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _load, (str(library.path),))

    def potentials_mV(self, hoc, second_order=False):
        """[step, segment] in the engine and in NEURON, after `hoc` has given the cell its mechanisms."""
        snapshot, expected = self._neuron.submit(_in_neuron, hoc, second_order).result()
        return _in_engine(snapshot, second_order), expected

    def objections(self, text):
        """What rules a mod file out, whatever the cell. It is not compiled."""
        return self._neuron.submit(_objections, text).result()

    def close(self):
        self._neuron.shutdown()
