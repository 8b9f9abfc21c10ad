"""Spikes that are small, or that fall between the kept samples, and the protocols of `inspect`."""

import subprocess
import sys

import numpy as np
import pytest
from hoc_cells import CELL, opened, write

import dendrobayes
from dendrobayes import Current, DendrobayesError
from morphologies import physiology
from morphologies.description import Work, describe

pytestmark = pytest.mark.xdist_group("counting")

IN_THE_SOMA = CELL + "soma { L = 28  diam = 28  insert hh }\n"
IN_THE_AXON = CELL + "create axon\naxon { L = 250  diam = 1.2  nseg = 25  Ra = 130  insert hh  gnabar_hh = 0.17 }\n"
IN_THE_AXON += "connect axon(0), soma(1)\n"
PLAIN = """
import sys
from neuron import h
h(sys.argv[1])
electrode, counter = h.IClamp(h.soma(0.5)), h.APCount(eval(sys.argv[2]))
electrode.delay, electrode.dur, electrode.amp, counter.thresh = 500, 1e9, float(sys.argv[3]), -10
h.dt = float(sys.argv[4])
h.finitialize(-65)
while h.t < 500 + float(sys.argv[5]):
    h.fadvance()
print(counter.n)
"""


def in_plain_neuron(text, place, *nA_dt_and_duration):
    command = [sys.executable, "-c", PLAIN, text, place, *map(str, nA_dt_and_duration)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()[-1])


def test_spikes_are_found_in_every_step_whatever_is_kept(tmp_path):
    steps = [Current([pA], dt_ms=200) for pA in (350, 500)]
    with dendrobayes.Cell(write(tmp_path, {"cell.hoc": IN_THE_SOMA})) as cell:
        fine, coarse, alone = (cell.run(own, 200, dt_ms=dt) for own, dt in ((steps, 0.1), (steps, 4), (steps[1], 4)))
    assert (coarse.engines["compiled"], alone.engines["neuron"]) == (2, 1)
    assert len(fine.spike_times_ms[1]) == in_plain_neuron(IN_THE_SOMA, "h.soma(0.5)", 0.5, 0.1, 200) > 10
    assert np.concatenate(coarse.spike_times_ms) == pytest.approx(np.concatenate(fine.spike_times_ms), abs=1e-6)
    assert alone.spike_times_ms[0] == pytest.approx(fine.spike_times_ms[1], abs=0.01)
    assert not any("swinging" in note for trace in (fine, coarse) for note in trace.notes)


def test_small_spikes_get_a_note_with_a_threshold_that_counts_them(tmp_path):
    path = write(tmp_path, {"cell.hoc": IN_THE_AXON})
    step = Current([260], dt_ms=150)
    expected = in_plain_neuron(IN_THE_AXON, "h.axon(0.9)", 0.26, 0.025, 150)
    with dendrobayes.Cell(path) as cell:
        missed = cell.run(step, 150)
    (note,) = (each for each in missed.notes if "keeps swinging" in each)
    with dendrobayes.Cell(path, spike_threshold_mV=float(note.split()[-1].rstrip("."))) as cell:
        counted = cell.run([step, Current([0], dt_ms=1)], 150)
    assert len(missed.spike_times_ms[0]) < expected / 2
    assert [len(each) for each in counted.spike_times_ms] == [expected, 0]
    assert not any("swinging" in each for each in counted.notes)
    with pytest.raises(DendrobayesError, match="at least 2 mV above rest"):
        dendrobayes.Cell(path, spike_threshold_mV=-80)


def test_steps_that_take_neuron_long_run_in_the_engine_and_within_the_budget(tmp_path, monkeypatch):
    monkeypatch.setattr(physiology, "STEP_MS", 300.0)
    monkeypatch.setattr(physiology, "_WORK_OF_A_STEP", 1e5)
    with opened(write(tmp_path, {"cell.hoc": IN_THE_SOMA})) as cell:
        in_engine, in_neuron, cut_short = (
            describe(cell, True, False, Work(**own)) for own in ({}, {"engine": "neuron"}, {"budget": 1e-6})
        )
    expected = in_plain_neuron(IN_THE_SOMA, "h.soma(0.5)", 0.619, 0.025, 300)
    assert in_engine.physiology.step_spikes["0.619"] == expected > 10
    assert in_neuron.physiology.step_spikes == pytest.approx(in_engine.physiology.step_spikes, abs=1)
    assert ["compiled engine" in " ".join(each.notes) for each in (in_engine, in_neuron)] == [True, False]
    assert set(cut_short.physiology.step_spikes.values()) == {None}
    assert "more work than the budget has" in cut_short.notes[-1]
    assert cut_short.physiology.rest_mV == in_engine.physiology.rest_mV
