"""Steady states in the compiled loop, in steps that grow as the cell gets quiet.

The lanes of a batch share a step, and a step needs its tables, so there are only a few lengths to choose from.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.engine.feed import Feed
from morphologies.engine.loop import Batch, Variants
from morphologies.engine.records import LANES, Stretch
from morphologies.engine.stepping import SHORTEST_MS, STILL_MV, allowed_error_mV
from morphologies.membranes.blueprint import Synapses
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import Schedule

_GROWTH = 3
_STEPS_MS = SHORTEST_MS * _GROWTH ** np.arange(9)
_STEPS_AT_ONCE = 10
_MOST_STEPS = 4000
_LEAST_MS = 20_000.0  # Slow gates need many seconds.
_MOST_MS = 260_000.0


class Settled(NamedTuple):
    """By trial."""

    soma_mV: FloatArray  # NaN unless it settled
    is_decided: BoolArray  # whether it settled or spiked. One that creeps or oscillates is left to NEURON
    steps: int


def settle(
    cell: Variants, batch: Batch, held: FloatArray, wanted: BoolArray, still_mV: float, threshold_mV: float
) -> Settled:
    """Under one row of input, until each `wanted` lane has spiked, or has been still for the later half of the time."""
    soma = cell.loop.soma[0]
    stretch = Stretch(held, np.zeros(_STEPS_AT_ONCE, np.int64))
    everywhere = np.arange(len(cell.loop.tree.parent))
    spiked = np.zeros(LANES, bool)
    is_still = np.zeros(LANES, bool)
    times_ms = [0.0]
    course_mV = [batch.potentials_mV(cell.loop.soma)[0]]
    rung = 0
    while (moving := wanted & ~spiked & ~is_still).any() and len(times_ms) * _STEPS_AT_ONCE < _MOST_STEPS:
        potentials_mV = batch.advance(stretch, _STEPS_MS[rung], everywhere)
        spiked |= (potentials_mV[:, soma] > threshold_mV).any(0)
        times_ms.append(times_ms[-1] + _STEPS_AT_ONCE * _STEPS_MS[rung])
        course_mV.append(potentials_mV[-1, soma])
        if times_ms[-1] > _MOST_MS or not batch.is_sound[moving & ~spiked].all():
            break
        if times_ms[-1] > _LEAST_MS:
            is_still = np.ptp(course_mV[np.searchsorted(times_ms, times_ms[-1] / 2) - 1 :], axis=0) < still_mV
        before_mV, last_mV = np.diff(potentials_mV[-3:, :, wanted & ~spiked], axis=0)
        error_mV = np.abs(last_mV - before_mV).max(0) / 2
        excess = (error_mV / allowed_error_mV(np.abs(last_mV).max(0))).max(initial=0)
        rung = int(np.clip(rung + (excess < 1 / _GROWTH) - 1 * (excess > _GROWTH), 0, len(_STEPS_MS) - 1))
    has_settled = wanted & is_still & ~spiked & batch.is_sound
    return Settled(np.where(has_settled, course_mV[-1], np.nan), has_settled | spiked, len(times_ms) * _STEPS_AT_ONCE)


def under_currents(
    cell: Variants, synapses: Synapses, drive: Drive, injected_pA: Sequence[FloatArray], still_mV: float
) -> list[Settled]:
    """One batch of trials, from rest. Each current at the soma follows the last, in the lanes that have settled."""
    count = drive.shape[0]
    feed = Feed(
        cell.loop,
        synapses,
        Schedule.of(Drive.join([drive] * len(injected_pA), 1), 1, 1, injected_pA=np.transpose(injected_pA)),
    )
    batch = Batch(cell, feed.wiring)
    wanted = np.arange(LANES) < count
    found = []
    for held in next(feed.stretches())[0].held:
        soma_mV, is_decided, steps = settle(cell, batch, held[None], wanted, still_mV, synapses.threshold_mV)
        found.append(Settled(soma_mV[:count], is_decided[:count], steps))
        wanted = ~np.isnan(soma_mV)
    return found


def at_rest(cells: Variants, synapses: Synapses, lanes: IntArray) -> FloatArray:
    """A batch's memory once these variants have settled without input, or have been given every chance to."""
    quiet = Schedule.of(Drive(*np.zeros((2, 1, 1, synapses.sites))), 1, 1)
    feed = Feed(cells.loop, synapses, quiet)
    batch = Batch(cells, feed.wiring, lanes)
    settle(cells, batch, next(feed.stretches())[0].held, np.ones(LANES, bool), STILL_MV, synapses.threshold_mV)
    return batch.memory
