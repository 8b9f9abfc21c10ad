"""The engine as a level: every kind of input, steady states near spiking, and NEURON taking over."""

from dataclasses import replace

import numpy as np
import pytest
from comparing import agreement
from hoc_cells import BARE, write

import dendrobayes
from morphologies.engine import loop, trials
from morphologies.levels import auditor, probe
from morphologies.levels.auditor import Auditor
from morphologies.levels.engine_back_end import EngineBackEnd
from reduced_model.compartments.drive import Posterior
from reduced_model.compartments.schedule import Noise, Poisson, Schedule
from reduced_model.compartments.spikes import count_spikes
from reduced_model.compartments.synapses import AMPA, GABA_A, Effect, Events, Receptor, SynapseTable
from validation.study.opening import open_study
from validation.study.options import TaskOptions

pytestmark = pytest.mark.xdist_group("engine")


@pytest.fixture(scope="module")
def busy(small):
    with open_study(small, TaskOptions(background=True, nmda_ratio=0.5, spread_um=60)) as study:
        yield study


def spikes_for(study, count):
    rng = np.random.default_rng(0)
    receptors = (
        AMPA,
        GABA_A,
        Receptor(1.0, 4.0, Effect.EXCITATION),
        *map(Receptor.holding, (Effect.INHIBITION, Effect.CURRENT)),
    )
    synapses = SynapseTable.everywhere(receptors, study.circuit.sites, "any")
    trial = np.sort(rng.integers(count, size=40 * count))
    return Events(
        synapses, trial, rng.integers(len(synapses), size=len(trial)), *rng.uniform(0, [[30], [6]], (2, len(trial)))
    )


KINDS = {
    "steps": lambda study: {},
    "poisson": lambda study: {"poisson": Poisson(0.7, 1, nmda_decay_ms=30)},
    "background": lambda study: {"poisson": Poisson(0.7, 1, at_sites=False), "first_trial": 7},
    "noise": lambda study: {"noise": Noise(40.0, "membrane", 30.0, 2)},
    "spikes": lambda study: {"events": spikes_for(study, 5), "poisson": Poisson(0.7, 1, at_sites=False)},
    "currents": lambda study: {"events": spikes_for(study, 5), "currents_at_mV": -60.0},
    "long steps": lambda study: {"dt_ms": 0.25},
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_input_gives_what_neuron_gives(busy, kind):
    level = busy.level("active")
    drive = busy.load(np.random.default_rng(1).uniform(0, 2, (5, 3, 1)), 30)
    schedule = Schedule.of(drive, 14, 0.05, injected_pA=np.outer(np.linspace(0, 900, 5), [0, 1, 0.5]))
    schedule = replace(schedule, **KINDS[kind](busy))
    recordings = level.neuron.record(schedule, with_sites=True), level.engine.record(schedule, with_sites=True)[0]
    expected, found = (np.dstack([each.soma_mV, each.site_mV]) for each in recordings)
    assert recordings[1].lowest_mV == pytest.approx(recordings[0].lowest_mV, abs=0.05)
    assert np.array_equal(level.engine.somata_mV(schedule), found[..., 0])
    assert count_spikes(expected[..., 0]).any()
    assert np.median(np.abs(found - expected)) < 1e-4
    for pair in zip(found, expected, strict=True):
        assert agreement(*pair, schedule.dt_ms).until_ms == np.inf


def test_current_synapses_add_where_conductances_do_not(small):
    with open_study(small, TaskOptions()) as study:
        one = Schedule.of(study.load(np.array([0.0, 1.0, 2.0])[:, None, None], 20), 30, 0.1)
        for at_mV, is_linear in ((study.rest_mV, True), (None, False)):
            rest, once, twice = study.level("passive").trace(replace(one, currents_at_mV=at_mV))[:, -1]
            assert (twice - rest == pytest.approx(2 * (once - rest), rel=1e-6)) == is_linear


def test_steady_states_on_both_sides_of_threshold_are_neurons(small):
    with open_study(small, TaskOptions()) as study:
        level = study.level("active")
        drive = study.load(np.full((10, 1), 3.0), np.linspace(10, 45, 10)[:, None])
        found = Posterior(*level.simulated_steady(drive))
        expected = level.neuron.steady(drive)
        assert level.audit().steady_states_compiled >= 8
        assert level.stay_quiet(drive, np.zeros(10)) == list(~expected.spiked)
    assert 0 < expected.spiked.sum() < 10
    assert found.mean_mV == pytest.approx(expected.mean_mV, abs=0.005, nan_ok=True)
    assert found.conductance_nS == pytest.approx(expected.conductance_nS, rel=0.01, nan_ok=True)


def pulses(count):
    return [dendrobayes.Current([300 + 20 * k], dt_ms=20) for k in range(count)]


def test_a_run_counts_its_engines_and_neuron_takes_over_from_a_wrong_one(small_swc, monkeypatch):
    with dendrobayes.Cell(small_swc) as cell:
        right = cell.run(pulses(3), 30)
        assert right.engines == {"compiled": 3, "neuron": 0, "audited": 2}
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
        right = level.neuron.record(schedule)
        attempts = []

        def work():
            attempts.append(level.trace(schedule))
            wrong = replace(right, soma_mV=right.soma_mV + 0.1)
            monkeypatch.setattr(EngineBackEnd, "record", lambda *_: (wrong, np.ones(2, bool)))
            level.trace(schedule)
            return attempts[-1]

        assert np.array_equal(study.confirmed("two calls", work), right.soma_mV)
        assert len(attempts) == 2


def test_wrong_steady_states_near_spiking_are_caught(small, monkeypatch):
    steady = EngineBackEnd.steady
    monkeypatch.setattr(EngineBackEnd, "steady", lambda *given: (np.full((2, 3), 5.0), steady(*given)[1]))
    with open_study(small, TaskOptions()) as study:
        drive = study.load(np.full((3, 1), 5.0), 60)
        assert study.confirmed("strong input", lambda: study.level("active").steady(drive)).spiked.all()
        assert "The compiled engine failed its audit" in study.notes[-1]


def test_a_trial_that_hangs_on_its_last_digits_is_no_failure(small, monkeypatch):
    """A cell's first spike comes just at the threshold of its current, where the two simulators need not agree."""
    with open_study(small, TaskOptions()) as study:
        level = study.level("active")

        def pulse(current_pA):
            return Schedule.of(study.load(np.zeros((2, 2, 1)), 0), [2, 18], 0.1, injected_pA=[current_pA, 0])

        low, high = 0.0, 4000.0
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (low, middle) if count_spikes(level.engine.somata_mV(pulse(middle))[0]) else (middle, high)
        level.trace(pulse(high))
        assert (level.audit().audited_time_courses_cut_short, level.audit().engine_note) == (2, None)
        monkeypatch.setattr(auditor, "NUDGE_MV", 0.0)
        level.trace(pulse(high))
        assert "failed its audit" in level.audit().engine_note


def spoil(monkeypatch, is_wrong):
    """The engine's potentials are off by 1 mV in the trials for which `is_wrong` of the soma's trace."""
    right = trials.record

    def record(*given, **keywords):
        found, is_sound = right(*given, **keywords)
        found.soma_mV[[is_wrong(each) for each in found.soma_mV], 1:] += 1
        return found, is_sound

    monkeypatch.setattr(trials, "record", record)


@pytest.mark.parametrize("sign", [-1, 1])
def test_the_audit_reruns_the_extreme_on_either_side(small_swc, monkeypatch, sign):
    steps = [dendrobayes.Current([each], dt_ms=10) for each in (3, -50, 0, -9, 50, 7)]
    with dendrobayes.Cell(small_swc) as cell:
        right = cell.run(steps, 10)
        spoil(monkeypatch, lambda soma_mV: sign * soma_mV[-1] >= (sign * right.soma_mV[:, -1]).max() - 0.1)
        mended = cell.run(steps, 10)
        assert "failed its audit" in cell.notes[-1]
    assert (right.engines["neuron"], mended.engines["neuron"]) == (0, 6)
    assert mended.soma_mV == pytest.approx(right.soma_mV, abs=1e-3)


SAG = """NEURON { SUFFIX sag  NONSPECIFIC_CURRENT i }
ASSIGNED { v (mV)  i (mA/cm2) }
BREAKPOINT { i = 1e-4*(v + 40)/(1 + exp((v + 110)/3)) }
"""


def test_an_engine_that_is_wrong_only_far_below_rest_fails_its_probe_once_for_the_same_sites(tmp_path, monkeypatch):
    hoc = BARE + "forall { insert pas  g_pas = 1e-4  e_pas = -70  insert sag }\nsoma insert hh\n"
    model = write(tmp_path, {"cell.hoc": hoc, "sag.mod": SAG})
    probes = []
    judge = Auditor.probe
    monkeypatch.setattr(Auditor, "probe", lambda own, trial: probes.append(trial) or judge(own, trial))
    spoil(monkeypatch, lambda soma_mV: soma_mV.min() < -120)
    for distance_um in (40, 40, 60):
        with dendrobayes.Cell(model, distance_um=distance_um) as cell:
            assert cell.run(pulses(3), 5).engines == {"compiled": 0, "neuron": 3, "audited": 0}
            assert "failed its probe" in cell.notes[-1] and "the mechanism sag" in cell.notes[-1]
    assert len(probes) == 2
    monkeypatch.undo()
    (tmp_path / "sag.mod").write_text(SAG.replace("1e-4", "2e-4"))
    with dendrobayes.Cell(model) as cell:
        assert cell.run(pulses(3), 5).engines["compiled"] == 3


@pytest.mark.parametrize("name", ["passive", "active"])
def test_the_probe_goes_from_far_below_rest_through_spiking_and_back(small, name):
    with open_study(small, TaskOptions()) as study:
        level = study.level(name)
        (soma_mV,) = level.neuron.record(probe.trial(level.engine, level.neuron.synapses, None)).soma_mV
    assert soma_mV.min() == pytest.approx(study.rest_mV - probe.DEPTH_MV, abs=10)
    assert soma_mV.argmin() < soma_mV.argmax() and count_spikes(soma_mV) > 0
    assert soma_mV[-1] < soma_mV.max() - 30


def test_a_search_gets_neurons_trace_where_the_engine_has_no_number(small, monkeypatch):
    with open_study(small, TaskOptions()) as study:
        level = study.level("active")
        schedule = Schedule.of(study.load(np.arange(3.0)[:, None, None], 10), 10, 0.1)
        right = level.for_search().trace(schedule)
        assert study.engine_notes == []
        monkeypatch.setattr(EngineBackEnd, "somata_mV", lambda *_: right * np.array([[1], [np.nan], [1]]))
        assert level.for_search().trace(schedule) == pytest.approx(right, abs=1e-3)
        assert "gave no number" in study.engine_notes[0]


def test_long_trials_on_many_sites_stay_in_the_engine(small_swc, membrane):
    sites = [f"dend[0]({x:.3f})" for x in np.linspace(0.05, 0.95, 40)]
    with dendrobayes.Cell(small_swc, biophysics=membrane, sites=sites) as cell:
        stimuli = [dendrobayes.SpikeTrains([[k + 0.01 * j, 1400] for j in range(40)], peak_nS=0.1) for k in range(4)]
        comparison = cell.compare(stimuli, 1500, levels=["theory", "passive"])
    assert comparison["passive"].engines == {"compiled": 4, "neuron": 0, "audited": 2}
    assert np.ptp(comparison["passive"].soma_mV[:, -4000:]) == pytest.approx(
        np.ptp(comparison["theory"].soma_mV), rel=0.5
    )
