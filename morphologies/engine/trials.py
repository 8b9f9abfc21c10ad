"""Time courses in the compiled loop, a batch at a time and on every core."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.arrays import FloatArray, IntArray
from morphologies.engine.feed import Feed
from morphologies.engine.loop import Batch, Variants
from morphologies.engine.records import LANES, Stretch
from morphologies.engine.snapshot import Snapshot
from morphologies.membranes.blueprint import Synapses
from reduced_model.compartments.level import Schedule


def with_current_synapses(snapshot: Snapshot, at_mV: float) -> Snapshot:
    own = snapshot.ports["synapses"]
    values = own.values | {"is_current_DbSynapse": np.ones(1), "at_DbSynapse": np.array([at_mV])}
    return replace(snapshot, ports=snapshot.ports | {"synapses": replace(own, values=values)})


def recorded_mV(
    batch: Batch,
    stretches: Iterable[Stretch],
    dt_ms: float,
    parts: int,
    nodes: IntArray,
    shares: FloatArray | None = None,
) -> FloatArray:
    """[lane, time, node] from now on, or the sums of the nodes under `shares` [node, sum]. NaN for an unsound lane."""

    def by_lane(potentials_mV: FloatArray) -> FloatArray:
        return potentials_mV.transpose(2, 0, 1) if shares is None else potentials_mV.transpose(2, 0, 1) @ shares

    first = by_lane(batch.potentials_mV(nodes)[None])
    found = np.concatenate([first, *(by_lane(batch.advance(each, dt_ms, nodes, parts)) for each in stretches)], axis=1)
    found[~batch.is_sound] = np.nan
    return found


def potentials_mV(
    cell: Variants, synapses: Synapses, schedule: Schedule, *, can_spike: bool, with_sites: bool, cores: int
) -> FloatArray:
    """[trial, time, place]: of the soma, and then perhaps of each site and of the dendritic electrode."""
    loop = cell.loop
    nodes = loop.soma
    shares = None
    if with_sites:
        places = [loop.nodes(port) for port in ("synapses", "epsp") if port in loop.snapshot.ports]
        nodes = np.concatenate([*places, loop.soma])
        shares = np.roll(synapses.means(more=len(places)), 1, axis=1)
    parts = schedule.parts_of_a_step(can_spike)
    found = np.empty((schedule.drive.shape[0], len(schedule.time_ms), 1 if shares is None else shares.shape[1]))

    def run(first: int) -> None:
        own = slice(first, first + LANES)
        feed = Feed(loop, synapses, schedule.trials(own))
        traces = recorded_mV(Batch(cell, feed.wiring), feed.stretches(), schedule.dt_ms, parts, nodes, shares)
        found[own] = traces[: len(found) - first]

    cell.at(schedule.dt_ms / parts)  # once, and not by every thread
    parallel.on_every_core([partial(run, k) for k in range(0, len(found), LANES)], cores, "Time courses")
    return found
