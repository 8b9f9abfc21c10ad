"""A schedule's input as held values, a piece at a time, for whatever cannot filter events itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dendrobayes_support.arrays import FloatArray, IntArray
from reduced_model.compartments import sources
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import BLOCK_STEPS, Schedule
from reduced_model.compartments.sources import Source
from reduced_model.compartments.synapses import Effect

MOST_VALUES = 1_000_000  # of one kind in a piece, so that memory does not grow with the length of a trial


class Piece(NamedTuple):
    """Steps in which no trial's input changes form one epoch."""

    steps: IntArray  # [epoch]
    conductance_nS: FloatArray  # [effect, trial, epoch, site]; NMDA is there only if it has receptors of its own
    injected_pA: FloatArray  # [trial, epoch]

    @property
    def drive(self) -> Drive:
        return Drive(*self.conductance_nS[:2])


def _add(piece: Piece, source: Source, means: FloatArray) -> None:
    """`means` is [step, trial, synapse], and the piece has an epoch for each step."""
    for number, receptor in enumerate(source.synapses.receptors):
        own = source.synapses.receptor == number
        values = means[..., own].swapaxes(0, 1)
        if receptor.effect == Effect.CURRENT:
            piece.injected_pA[:] += values.sum(2)
        else:
            piece.conductance_nS[receptor.effect][..., source.synapses.place[own]] += values


def _with_long_epochs(piece: Piece) -> Piece:
    changes = np.diff(piece.conductance_nS, axis=2).any((0, 1, 3)) | np.diff(piece.injected_pA).any(0)
    if changes.all():
        return piece
    starts = np.flatnonzero(np.append(True, changes))
    steps = np.diff(starts, append=len(piece.steps))
    return Piece(steps, piece.conductance_nS[:, :, starts], piece.injected_pA[:, starts])


def pieces(schedule: Schedule, values_a_step: int) -> Iterator[Piece]:
    """`values_a_step` is how many numbers the caller will make of each step, for all trials together."""
    epoch = schedule.epoch_of_each_step
    held_nS = schedule.held_nS
    if not (own := sources.at_sites(schedule)):
        size = max(MOST_VALUES // values_a_step, 1)
        for start in range(0, len(epoch), size):
            epochs, steps = np.unique(epoch[start : start + size], return_counts=True)
            yield Piece(steps, held_nS[:, :, epochs], schedule.injected_pA[:, epochs])
        return
    if sources.conductances_of_a_site(own) > len(held_nS):
        held_nS = held_nS[[0, 1, 0]]
    for start, *blocks in zip(range(0, len(epoch), BLOCK_STEPS), *(each.step_means() for each in own), strict=True):
        epochs = epoch[start : start + BLOCK_STEPS]
        piece = Piece(np.ones_like(epochs), held_nS.take(epochs, axis=2), schedule.injected_pA.take(epochs, axis=1))
        for source, means in zip(own, blocks, strict=True):
            _add(piece, source, means)
        yield _with_long_epochs(piece)
