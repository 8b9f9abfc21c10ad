"""Time courses in the compiled loop, a batch at a time and on every core."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from dendrobayes_support import parallel
from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.engine.feed import Feed
from morphologies.engine.loop import Batch, Variants
from morphologies.engine.records import LANES, Stretch
from morphologies.engine.snapshot import Snapshot
from morphologies.membranes.blueprint import Synapses
from reduced_model.compartments.recording import Recorder, Recording
from reduced_model.compartments.schedule import Schedule

_NODE_STEPS_A_JOB = 1_500_000
_MOST_BATCHES = 32
T = TypeVar("T")


def with_current_synapses(snapshot: Snapshot, at_mV: float) -> Snapshot:
    own = snapshot.ports["synapses"]
    values = own.values | {"is_current_DbSynapse": np.ones(1), "at_DbSynapse": np.array([at_mV])}
    return replace(snapshot, ports=snapshot.ports | {"synapses": replace(own, values=values)})


def potentials_mV(
    batches: Sequence[Batch], stretches: Iterable[Sequence[Stretch]], dt_ms: float, parts: int, nodes: IntArray
) -> Iterator[FloatArray]:
    """[part of a step, node, lane]: first as they are now, and then a stretch at a time."""
    yield np.dstack([batch.potentials_mV(nodes)[None] for batch in batches])
    for own in stretches:
        found = [batch.advance(each, dt_ms, nodes, parts) for batch, each in zip(batches, own, strict=True)]
        yield found[0] if len(found) == 1 else np.dstack(found)


def in_jobs(run: Callable[[Schedule], T], cell: Variants, schedule: Schedule, parts: int, cores: int) -> list[T]:
    """A job is worth the time that preparing it takes, and every core gets several."""
    by_time = _NODE_STEPS_A_JOB // ((schedule.total_steps + 1) * len(cell.loop.tree.parent))
    batches = int(np.clip(min(by_time, schedule.count // (2 * LANES * cores)), 1, _MOST_BATCHES))
    cell.at(schedule.dt_ms / parts)  # once, and not by every thread
    return parallel.on_every_core(
        [partial(run, own) for own in schedule.chunks(LANES * batches)], cores, "Time courses"
    )


def _kept(
    cell: Variants,
    synapses: Synapses,
    schedule: Schedule,
    nodes: IntArray,
    parts: int,
    cores: int,
    keep: Callable[[Schedule, Iterator[FloatArray]], T],
) -> tuple[list[T], BoolArray]:
    """What each job keeps of its trials' potentials, and whether each trial is sound."""

    def run(own: Schedule) -> tuple[T, BoolArray]:
        feed = Feed(cell.loop, synapses, own)
        running = [Batch(cell, feed.wiring) for _ in range(feed.batches)]
        blocks = potentials_mV(running, feed.stretches(len(nodes) * parts), own.dt_ms, parts, nodes)
        kept = keep(own, (each[..., : own.count] for each in blocks))
        return kept, np.concatenate([each.is_sound for each in running])[: own.count]

    kept, is_sound = zip(*in_jobs(run, cell, schedule, parts, cores), strict=True)
    return list(kept), np.concatenate(is_sound)


def record(
    cell: Variants, synapses: Synapses, schedule: Schedule, *, can_spike: bool, with_sites: bool, cores: int
) -> tuple[Recording, BoolArray]:
    """Also whether each trial stayed where the engine holds. A dendritic electrode's place counts as a last site."""
    loop = cell.loop
    ports = [port for port in ("synapses", "epsp") if port in loop.snapshot.ports]
    nodes = np.concatenate([loop.soma, *map(loop.nodes, ports)])
    places = synapses.places.with_more(len(ports) - 1)
    parts = schedule.parts_of_a_step(can_spike)

    def keep(own: Schedule, blocks: Iterator[FloatArray]) -> Recording:
        recorder = Recorder(own, places, next(blocks)[0], with_sites=with_sites, parts=parts)
        for block in blocks:
            recorder.add(block)
        return recorder.recording()

    found, is_sound = _kept(cell, synapses, schedule, nodes, parts, cores, keep)
    return Recording.joined(found), is_sound


def somata_mV(cell: Variants, synapses: Synapses, schedule: Schedule, *, can_spike: bool, cores: int) -> FloatArray:
    """[trial, time], and nothing else. Beyond the engine's tables, a gate has the rates of their last row."""
    parts = schedule.parts_of_a_step(can_spike)
    soma_mV = np.empty((schedule.count, schedule.total_steps + 1))

    def keep(own: Schedule, blocks: Iterator[FloatArray]) -> None:
        first = own.first_trial - schedule.first_trial
        soma_mV[first : first + own.count] = np.concatenate(list(blocks))[::parts, 0].T

    _kept(cell, synapses, schedule, cell.loop.soma, parts, cores, keep)
    return soma_mV
