"""Trials for a search, with the slopes of their outcomes by their input.

The slopes come from a pass backwards in time, in which every gate stays as the trial had it. Each step of that pass
solves the same tree as the step did, since the tree's matrix is symmetric. So the slopes are exact on a passive cell.
On a firing one they leave out how the input moves the spikes, whose exact slopes are so heavy-tailed as to be useless.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from dendrobayes_support.arrays import FloatArray
from reduced_model.compartments import kernels, sources
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.kernel_cache import OPTIONS
from reduced_model.compartments.pieces import pieces
from reduced_model.compartments.potentials import LivingRange
from reduced_model.compartments.recording import Recording
from reduced_model.compartments.scales import unblocked
from reduced_model.compartments.schedule import Schedule
from reduced_model.compartments.synapses import Effect

STORED_STATES = 512  # of a cell with noise, from which the compiled engine starts these trials
# A trial's overstep has slopes once it is above this.
NEAR_THE_EDGE_MV = -8.0
# From the weights of some potentials in a sum, to that sum's slope in GΩ by a current in each step. Both arrays are
# [step, place, trial]. The places are the soma, and then the circuit's contacts.
BackwardPass = Callable[[FloatArray], FloatArray]


class Wanted(NamedTuple):
    """The outcomes whose slopes a search needs."""

    averaged: int  # the soma's last samples, whose mean is the first outcome
    ceiling_mV: float = np.inf  # The soma oversteps from here on, if that is below the end of the `LivingRange`.


class Slopes(NamedTuple):
    """Of one outcome of each trial, in mV per nS."""

    by_drive: FloatArray  # [trial, E or I, site], for a conductance that lasts throughout
    by_event: FloatArray  # by the peak of each event after the schedule's first epoch


class Rehearsal(NamedTuple):
    """It begins at the end of the schedule's first epoch."""

    soma_mV: FloatArray  # [trial, time]
    overstep_mV: FloatArray  # how far each trial goes beyond the `LivingRange`; negative if it stays inside
    slopes: tuple[Slopes, ...] = ()  # if any were `Wanted`: of the soma's mean, and of the overstep

    @classmethod
    def joined(cls, parts: Sequence["Rehearsal"]) -> "Rehearsal":
        soma_mV, overstep_mV, slopes = zip(*parts, strict=True)
        whole = (Slopes(*map(np.concatenate, zip(*each, strict=True))) for each in zip(*slopes, strict=True))
        return cls(np.concatenate(soma_mV), np.concatenate(overstep_mV), tuple(whole))


@njit(**OPTIONS)
def _filtered_backwards(values: FloatArray, keep_rising: float, keep_open: float) -> FloatArray:
    """From slopes by a receptor's conductance in each step [step, any], to those by what arrives in each step."""
    found = np.zeros((len(values) + sources.MOST_AMOUNTS, values.shape[1]))
    opened = np.zeros(values.shape[1])
    for step in range(len(values) - 1, -1, -1):
        for k in range(len(opened)):
            opened[k] = keep_open * opened[k] + values[step, k]
            found[step, k] = keep_rising * found[step + 1, k] + opened[k]
    return found


def _by_event(schedule: Schedule, by_conductance: FloatArray) -> FloatArray:
    """`by_conductance` is [E or I, step, site, trial]. Receptors for currents come last, and have no events here."""
    if not ((events := schedule.events) and len(events)):
        return np.zeros(0)
    table = events.synapses
    steps = schedule.total_steps
    receptor = table.receptor[events.synapse]
    step, share_gone = np.divmod(np.minimum(events.time_ms / schedule.dt_ms, steps), 1)
    amounts = sources.amounts(table.receptors, receptor, 1 - share_gone, schedule.dt_ms)
    by_arrival = np.array(
        [
            _filtered_backwards(by_conductance[each.effect].reshape(steps, -1), *each.keeps(schedule.dt_ms))
            for each in table.receptors
            if each.effect != Effect.CURRENT
        ]
    )
    later = step.astype(np.int64) + np.arange(len(amounts))[:, None]
    return (amounts * by_arrival[receptor, later, table.place[events.synapse] * schedule.count + events.trial]).sum(0)


def _slopes(circuit: Circuit, schedule: Schedule, contact_mV: FloatArray, reach_GOhm: FloatArray) -> Slopes:
    """Both arrays are [step, contact, trial]. A block by magnesium counts as a gate."""
    site, _, share = circuit.contacts
    at_mV: Any = contact_mV if schedule.currents_at_mV is None else schedule.currents_at_mV
    forces_mV = [circuit.excitatory_mV - at_mV, circuit.inhibitory_mV - at_mV]
    if circuit.nmda_ratio:
        ratio = circuit.nmda_ratio * (site != circuit.site_without_nmda)[:, None]
        forces_mV[0] = forces_mV[0] + ratio * unblocked(at_mV - circuit.nmda_origin_mV) * (circuit.tree.nmda_mV - at_mV)
    sharing = (site == np.arange(circuit.sites)[:, None]) * share
    by_conductance = np.array([sharing @ (reach_GOhm * each) for each in forces_mV])
    return Slopes(by_conductance.sum(1).transpose(2, 0, 1), _by_event(schedule, by_conductance))


def rehearsal(
    circuit: Circuit, schedule: Schedule, potentials_mV: FloatArray, wanted: Wanted | None, backward: BackwardPass
) -> Rehearsal:
    """From the potentials [time, place, trial] under a schedule that has lost its first epoch."""
    living = LivingRange.of(circuit.reversals, circuit.rest_mV[0])
    if wanted:
        living = living._replace(highest_mV=(min(living.highest_mV[0], wanted.ceiling_mV), living.highest_mV[1]))
    stepped_mV = potentials_mV[1:]
    oversteps_mV = living.oversteps_mV(stepped_mV.min(0), stepped_mV.max(0))
    found = Rehearsal(potentials_mV[:, 0].T.copy(), oversteps_mV.max((0, 1)))
    if wanted is None:
        return found
    weights = np.zeros(stepped_mV.shape)
    weights[-wanted.averaged :, 0] = 1 / wanted.averaged
    of_the_mean = _slopes(circuit, schedule, stepped_mV[:, 1:], backward(weights)[:, 1:])
    near = np.flatnonzero(found.overstep_mV > NEAR_THE_EDGE_MV)
    if not len(near):
        return found._replace(slopes=(of_the_mean, Slopes(*map(np.zeros_like, of_the_mean))))
    is_high, place = np.divmod(oversteps_mV[..., near].reshape(-1, len(near)).argmax(0), stepped_mV.shape[1])
    sign = 2 * is_high - 1
    weights = np.zeros(stepped_mV.shape)
    weights[(sign * stepped_mV[:, place, near]).argmax(0), place, near] = sign
    of_the_overstep = _slopes(circuit, schedule, stepped_mV[:, 1:], backward(weights)[:, 1:])
    return found._replace(slopes=(of_the_mean, of_the_overstep))


def on_the_frozen(circuit: Circuit, schedule: Schedule) -> BackwardPass:
    """It is the circuit's own time course, under the input in reverse and with all potentials counted from 0.

    A contact's weight is shared by its whole site.
    """
    silent = replace(
        circuit, leak_reversal_mV=0 * circuit.leak_nS, excitatory_mV=1.0, inhibitory_mV=0.0, nmda_ratio=0.0
    )
    site, node, _ = circuit.contacts
    recorded = np.append(0, node)

    def backward(weights: FloatArray) -> FloatArray:
        held = pieces(schedule, schedule.count * circuit.sites)
        synaptic_nS = np.hstack([np.repeat(each.conductance_nS[:2].sum(0), each.steps, axis=1) for each in held])
        # Where the coupling is asymmetric, the matrix is symmetric once each row is multiplied by this.
        factor = circuit.tree.asymmetry.copy()
        factor[0] = 1
        for k in range(1, len(circuit)):
            factor[k] *= factor[circuit.parent[k]]
        reversed_pA = (weights[::-1] / factor[recorded, None]).transpose(2, 0, 1)
        at_sites_pA = reversed_pA[..., 1:] @ (site[:, None] == np.arange(circuit.sites)).astype(float)
        rest_nS = synaptic_nS[:, ::-1] * (schedule.currents_at_mV is None) - at_sites_pA
        at_sites_pA, rest_nS, at_soma_pA = map(np.ascontiguousarray, (at_sites_pA, rest_nS, reversed_pA[..., 0]))
        start = silent.tree, circuit.capacitance_pF, np.zeros((schedule.count, len(circuit)))
        inputs = at_sites_pA, rest_nS, at_sites_pA, at_soma_pA, np.ones(len(weights), np.int64), schedule.dt_ms
        no_noise = np.zeros(len(circuit)), np.random.default_rng(0)
        return kernels.integrate(*start, *inputs, *no_noise, recorded)[::-1] * factor[recorded, None]

    return backward


def from_a_recording(circuit: Circuit, schedule: Schedule, found: Recording, wanted: Wanted | None) -> Rehearsal:
    """For a level without a backward pass of its own. Its frozen circuit carries the slopes."""
    site = circuit.contacts.site
    contact_mV = found.soma_mV[..., None].repeat(len(site), 2) if found.site_mV is None else found.site_mV[..., site]
    potentials_mV = np.dstack([found.soma_mV, contact_mV])[:, schedule.steps[0] :].transpose(1, 2, 0)
    later = schedule.after_first_epoch()
    return rehearsal(circuit, later, potentials_mV, wanted, on_the_frozen(circuit, later))
