"""The compiled engine beside NEURON and Arbor, and the fit with channels beside a release that had no engine."""

import importlib.util
from dataclasses import replace
from functools import partial

import numpy as np
from release import BEFORE_THE_ENGINE, against_release, forget_reductions
from timing import beside, python

import dendrobayes
from morphologies.cell import DetailedCell
from morphologies.levels.shortcuts import Shortcuts
from morphologies.shape.sites import SiteOptions, place
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin, default_cell
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.compartments.spikes import count_spikes

CELL = default_cell()[0]
DURATION_MS = 200
DT_MS = 0.025


def _steps(level, count):
    """Steady currents, which NEURON runs without returning to Python."""
    quiet = Drive(*np.zeros((2, count, 1, level.neuron.synapses.sites)))
    return Schedule.of(quiet, DURATION_MS, DT_MS, injected_pA=np.linspace(600, 1500, count)[:, None])


def _against_neuron(label, level, schedule, in_neuron, target, audited=False):
    """NEURON runs only some of the trials. Times are by trial."""
    ours = partial(level.trace if audited else level.engine.somata_mV, schedule)
    theirs = partial(level.neuron.record, schedule.trials(slice(in_neuron)))
    assert count_spikes(theirs().soma_mV).any()
    return beside(label, ours, theirs, target, 3, schedule.drive.shape[0], in_neuron)


def engine():
    lumped = dendrobayes.reduce(CELL, active=True)._description.lumped
    with lumped.cell() as cell:
        level = cell.level(cell.simulated(cable := cell.cable(lumped.sites), True), Shortcuts())
        schedule = _steps(level, 128)
        yield _against_neuron("128 spiking trials of the reduction, against NEURON", level, schedule, 128, 12)
        drive = cable.circuit.towards(-20, np.full((128, 1, len(lumped.sites)), 8.0))
        events = replace(Schedule.of(drive, DURATION_MS, DT_MS), poisson=Poisson(1.5, 0))
        yield _against_neuron("The same with Poisson input", level, events, 128, None)
        if importlib.util.find_spec("arbor"):
            import arbor_peer

            currents_pA = schedule.injected_pA[:, 0]
            peer = arbor_peer.runner(lumped, currents_pA, DURATION_MS, DT_MS, cell.freeze().rest_mV, cell.pool.cores)
            spikes = count_spikes(level.trace(schedule)).sum()
            label = f"The first, against Arbor, which has {peer()} spikes for our {spikes}"
            yield beside(label, partial(level.engine.somata_mV, schedule), peer, 4, 3, 128, 128)
    with DetailedCell(Origin.of(CELL, CellOptions())) as cell:
        level = cell.level(cell.simulated(cell.cable(place(cell.morphology, SiteOptions()).sites), True), Shortcuts())
        yield _against_neuron(f"128 spiking trials of the full `{CELL}`", level, _steps(level, 128), 8, 8)
        yield _against_neuron("256 of them, with the audit", level, _steps(level, 256), 8, 6, audited=True)


def engine_memory():
    for count in (2000, 20_000):
        arguments = "task", "estimation", "--cell", CELL, "--level", "active", "--input", "spikes", "--window", 5
        taken, peak_mb = python("-m", "dendrobayes", *arguments, "--test-trials", count)
        yield f"`{' '.join(map(str, arguments))}`, {count:,} trials", taken, None, None, None, peak_mb


def fit_with_channels():
    """The second needs the polish."""
    for distance in (100, 160):
        arguments = "reduce", CELL, "--active", "--distance", distance
        label = f"`{' '.join(map(str, arguments))}`"
        yield against_release(label, arguments, 5, ("reduce", CELL), forget_reductions, 1, BEFORE_THE_ENGINE)
