"""Trials for a search in the compiled loop. They start from stored states, and can be run backwards."""

import numpy as np

from dendrobayes_support.arrays import FloatArray
from morphologies.engine.feed import Feed
from morphologies.engine.loop import Batch, Variants
from morphologies.engine.records import LANES
from morphologies.engine.trials import in_jobs, potentials_mV
from morphologies.membranes.blueprint import Synapses
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.rehearsal import Rehearsal, Wanted, rehearsal
from reduced_model.compartments.schedule import Schedule

_GOHM_PER_MOHM = 1e-3


def final_states(cell: Variants, synapses: Synapses, schedule: Schedule, cores: int) -> FloatArray:
    """[trial, value]: all that the cell and its background carry on from the end of these trials."""

    def run(own: Schedule) -> FloatArray:
        feed = Feed(cell.loop, synapses, own)
        running = [Batch(cell, feed.wiring) for _ in range(feed.batches)]
        for _ in potentials_mV(running, feed.stretches(), own.dt_ms, 1, cell.loop.soma):
            pass
        return np.vstack([each.states(feed.background_filters) for each in running])[: own.count]

    return np.vstack(in_jobs(run, cell, schedule, 1, cores))


def rehearse(
    cell: Variants,
    synapses: Synapses,
    circuit: Circuit,
    schedule: Schedule,
    states: FloatArray,
    wanted: Wanted | None,
    cores: int,
) -> Rehearsal:
    """Trial k goes on from row k of `states`. `circuit` is the cell frozen, with the same contacts."""
    nodes = np.concatenate([cell.loop.soma, cell.loop.nodes("synapses")])

    def run(own: Schedule) -> Rehearsal:
        feed = Feed(cell.loop, synapses, own)
        taped_steps = 0 if wanted is None else own.total_steps
        running = [Batch(cell, feed.wiring, taped_steps=taped_steps) for _ in range(feed.batches)]
        rows = own.first_trial - schedule.first_trial + np.arange(feed.batches * LANES).clip(max=own.count - 1)
        for batch, own_rows in zip(running, rows.reshape(-1, LANES), strict=True):
            batch.resume(states[own_rows], feed.background_filters)
        found_mV = np.concatenate(list(potentials_mV(running, feed.stretches(len(nodes)), own.dt_ms, 1, nodes)))

        def backward(weights: FloatArray) -> FloatArray:
            reach_MOhm = np.zeros((*weights.shape[:2], len(rows)))
            reach_MOhm[..., : own.count] = weights
            for batch, lanes in zip(running, np.split(reach_MOhm, feed.batches, axis=2), strict=True):
                if lanes.any():
                    lanes[:] = batch.backwards(lanes, nodes)
            return _GOHM_PER_MOHM * reach_MOhm[..., : own.count]

        return rehearsal(circuit, own, found_mV[..., : own.count], wanted, backward)

    return Rehearsal.joined(in_jobs(run, cell, schedule, 1, cores))
