"""The engine as a level: every kind of input, steady states near spiking, and NEURON taking over."""

from dataclasses import replace

import numpy as np
import pytest

import dendrobayes
from morphologies.engine import loop
from morphologies.levels import compiled as compiled_module
from morphologies.levels.agreement import Agreement
from morphologies.levels.compiled import Compiled
from reduced_model.compartments.level import Events, InputSpikes, Noise, Schedule, count_spikes
from reduced_model.compartments.receptors import AMPA, GABA_A
from validation.study.opening import open_study
from validation.study.options import TaskOptions

pytestmark = pytest.mark.xdist_group("engine")


@pytest.fixture(scope="module")
def busy(small):
    with open_study(small, TaskOptions(background=True, nmda_ratio=0.5, spread_um=60)) as study:
        yield study


def spikes_for(study, count):
    rng = np.random.default_rng(0)
    peaks_nS = rng.uniform(0, 6, (2, study.circuit.sites, 3))
    times_ms = np.where(rng.random((count, 9)) < 0.8, rng.uniform(0, 30, (count, 9)), np.inf)
    return InputSpikes(times_ms, rng.integers(3, size=(count, 9)), peaks_nS, (AMPA, GABA_A))


KINDS = {
    "steps": lambda study: {},
    "poisson": lambda study: {"events": Events(0.7, 1, nmda_decay_ms=30)},
    "background": lambda study: {"events": Events(0.7, 1, at_sites=False), "first_trial": 7},
    "noise": lambda study: {"noise": Noise(40.0, "membrane", 30.0, 2)},
    "spikes": lambda study: {"spikes": spikes_for(study, 5), "events": Events(0.7, 1, at_sites=False)},
    "currents": lambda study: {"spikes": spikes_for(study, 5), "currents_at_mV": -60.0},
    "long steps": lambda study: {"dt_ms": 0.25},
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_input_gives_what_neuron_gives(busy, kind):
    compiled = busy.level("active").compiled
    drive = busy.load(np.random.default_rng(1).uniform(0, 2, (5, 3, 1)), 30)
    schedule = Schedule.of(drive, 14, 0.05, injected_pA=np.outer(np.linspace(0, 900, 5), [0, 1, 0.5]))
    schedule = replace(schedule, **KINDS[kind](busy))
    expected = compiled.simulated.potentials_mV(schedule, with_sites=True)
    found = compiled.unaudited(schedule, with_sites=True).mV
    assert count_spikes(expected[..., 0]).any()
    assert np.median(np.abs(found - expected)) < 1e-4
    for pair in zip(found, expected, strict=True):
        assert Agreement.of(*pair, schedule.dt_ms, True).until_ms == np.inf


def test_current_synapses_add_where_conductances_do_not(small):
    with open_study(small, TaskOptions()) as study:
        one = Schedule.of(study.load(np.array([0.0, 1.0, 2.0])[:, None, None], 20), 30, 0.1)
        for at_mV, is_linear in ((study.rest_mV, True), (None, False)):
            rest, once, twice = study.level("passive").trace(replace(one, currents_at_mV=at_mV))[:, -1]
            assert (twice - rest == pytest.approx(2 * (once - rest), rel=1e-6)) == is_linear


def test_steady_states_on_both_sides_of_threshold_are_neurons(small):
    with open_study(small, TaskOptions()) as study:
        compiled = study.level("active").compiled
        drive = study.load(np.full((10, 1), 3.0), np.linspace(10, 45, 10)[:, None])
        found = compiled.steady(drive)
        expected = compiled.simulated.rerun(drive)
        assert compiled.audit().steady_states_compiled >= 8
        assert compiled.stay_quiet(drive, np.zeros(10)) == list(~expected.spiked)
    assert 0 < expected.spiked.sum() < 10
    assert found.mean_mV == pytest.approx(expected.mean_mV, abs=0.005, nan_ok=True)
    assert found.conductance_nS == pytest.approx(expected.conductance_nS, rel=0.01, nan_ok=True)


def pulses(count):
    return [dendrobayes.Current([300 + 20 * k], dt_ms=20) for k in range(count)]


def test_a_run_counts_its_engines_and_neuron_takes_over_from_a_wrong_one(small_swc, monkeypatch):
    with dendrobayes.Cell(small_swc) as cell:
        right = cell.run(pulses(3), 30)
        assert right.engines == {"compiled": 3, "neuron": 0, "audited": 1}
        assert cell.run(pulses(1), 30).engines == {"compiled": 0, "neuron": 1, "audited": 0}
        assert cell.run(pulses(1), 30, level="theory").engines == {}
    monkeypatch.setattr(loop, "_NF_PER_UF_CM2_UM2", 1.03e-5)
    with dendrobayes.Cell(small_swc) as cell, dendrobayes.Cell(small_swc, engine="neuron") as in_neuron:
        mended, expected = (each.run(pulses(3), 30) for each in (cell, in_neuron))
        assert "failed its audit" in cell.notes[-1]
    assert mended.engines == expected.engines == {"compiled": 0, "neuron": 3, "audited": 0}
    assert np.array_equal(mended.soma_mV, expected.soma_mV)
    assert np.concatenate(right.spike_times_ms) == pytest.approx(np.concatenate(expected.spike_times_ms), abs=0.002)


def test_what_came_before_a_failed_audit_is_done_again(small, monkeypatch):
    with open_study(small, TaskOptions()) as study:
        level = study.level("active")
        schedule = Schedule.of(study.load(np.ones((2, 1, 1)), 10), 10, 0.1)
        attempts = []

        def work():
            attempts.append(level.trace(schedule))
            monkeypatch.setattr(Compiled, "unaudited", lambda *_: (attempts[0][..., None] + 0.1, np.ones(2, bool)))
            monkeypatch.setattr(Compiled, "_decided_until_ms", lambda *_: np.inf)
            level.trace(schedule)
            return attempts[-1]

        assert np.array_equal(study.confirmed("two calls", work), level.compiled.simulated.trace(schedule))
        assert len(attempts) == 2


def test_wrong_steady_states_near_spiking_are_caught(small, monkeypatch):
    probed = Compiled._probed
    monkeypatch.setattr(Compiled, "_probed", lambda *given: (np.full_like(probed(*given)[0], 5.0), probed(*given)[1]))
    with open_study(small, TaskOptions()) as study:
        drive = study.load(np.full((3, 1), 5.0), 60)
        assert study.confirmed("strong input", lambda: study.level("active").steady(drive)).spiked.all()
        assert "The compiled engine failed its audit" in study.notes[-1]


def test_a_trial_that_hangs_on_its_last_digits_is_no_failure(small, monkeypatch):
    """A cell's first spike comes just at the threshold of its current, where the two simulators need not agree."""
    with open_study(small, TaskOptions()) as study:
        compiled = study.level("active").compiled

        def pulse(current_pA):
            return Schedule.of(study.load(np.zeros((2, 2, 1)), 0), [2, 18], 0.1, injected_pA=[current_pA, 0])

        low, high = 0.0, 4000.0
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (low, middle) if count_spikes(compiled.unaudited(pulse(middle)).mV[0, :, 0]) else (middle, high)
        compiled.trace(pulse(high))
        assert (compiled.audit().audited_time_courses_cut_short, compiled.audit().engine_note) == (1, None)
        monkeypatch.setattr(compiled_module, "NUDGE_MV", 0.0)
        compiled.trace(pulse(high))
        assert "failed its audit" in compiled.audit().engine_note
