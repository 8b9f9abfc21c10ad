"""Time courses in the compiled loop, a batch at a time and on every core."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.engine.feed import Feed
from morphologies.engine.loop import Batch, Variants
from morphologies.engine.records import LANES, Stretch
from morphologies.engine.snapshot import Snapshot
from morphologies.membranes.blueprint import Synapses
from reduced_model.compartments.level import Schedule

_NODE_STEPS_A_JOB = 1_500_000
_MOST_BATCHES = 32


class Potentials(NamedTuple):
    mV: FloatArray  # [trial, time, place]: of the soma, and then perhaps of each site and of the dendritic electrode
    is_sound: BoolArray  # by trial


def with_current_synapses(snapshot: Snapshot, at_mV: float) -> Snapshot:
    own = snapshot.ports["synapses"]
    values = own.values | {"is_current_DbSynapse": np.ones(1), "at_DbSynapse": np.array([at_mV])}
    return replace(snapshot, ports=snapshot.ports | {"synapses": replace(own, values=values)})


def recorded_mV(
    batches: Sequence[Batch],
    stretches: Iterable[Sequence[Stretch]],
    dt_ms: float,
    parts: int,
    nodes: IntArray,
    shares: FloatArray | None = None,
) -> FloatArray:
    """[lane, time, node] from now on, or the nodes' sums under `shares` [node, sum]."""

    def by_lane(by_batch: Iterable[FloatArray]) -> FloatArray:
        potentials_mV = np.concatenate([each.transpose(2, 0, 1) for each in by_batch])
        return potentials_mV if shares is None else potentials_mV @ shares

    pieces = [by_lane(batch.potentials_mV(nodes)[None] for batch in batches)]
    for own in stretches:
        pieces.append(
            by_lane(batch.advance(each, dt_ms, nodes, parts) for batch, each in zip(batches, own, strict=True))
        )
    return np.concatenate(pieces, axis=1)


def potentials_mV(
    cell: Variants, synapses: Synapses, schedule: Schedule, *, can_spike: bool, with_sites: bool, cores: int
) -> Potentials:
    loop = cell.loop
    nodes = loop.soma
    shares = None
    if with_sites:
        places = [loop.nodes(port) for port in ("synapses", "epsp") if port in loop.snapshot.ports]
        nodes = np.concatenate([*places, loop.soma])
        shares = np.roll(synapses.means(more=len(places)), 1, axis=1)
    parts = schedule.parts_of_a_step(can_spike)
    found = np.empty((schedule.drive.shape[0], len(schedule.time_ms), 1 if shares is None else shares.shape[1]))

    is_sound = np.empty(len(found), bool)
    # A job is worth the time that preparing it takes, and every core gets several.
    batches = min(_NODE_STEPS_A_JOB // (found.shape[1] * len(loop.tree.parent)), len(found) // (2 * LANES * cores))
    size = LANES * int(np.clip(batches, 1, _MOST_BATCHES))

    def run(first: int) -> None:
        own = slice(first, first + size)
        feed = Feed(loop, synapses, schedule.trials(own))
        running = [Batch(cell, feed.wiring) for _ in range(feed.batches)]
        found[own] = recorded_mV(running, feed.stretches(), schedule.dt_ms, parts, nodes, shares)[: len(found) - first]
        is_sound[own] = np.concatenate([each.is_sound for each in running])[: len(found) - first]

    cell.at(schedule.dt_ms / parts)  # once, and not by every thread
    parallel.on_every_core([partial(run, k) for k in range(0, len(found), size)], cores, "Time courses")
    return Potentials(found, is_sound)
