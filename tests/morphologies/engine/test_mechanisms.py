"""The compiled engine against NEURON, mechanism by mechanism, on random trees and inputs."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from comparing import agreement
from hypothesis import given, settings
from hypothesis import strategies as st
from mod_samples import BEYOND, MEMBRANES, SOURCES

from dendrobayes_support.cache import digest
from morphologies.engine import compiler, trials
from morphologies.engine.loop import Loop, Variants
from morphologies.levels.full import FullLevel
from morphologies.levels.neuron_back_end import NeuronBackEnd
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes.blueprint import Blueprint, Foreign, Inserted, Synapses
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.morphology import Morphology, Section
from morphologies.simulator.pool import Pool
from morphologies.simulator.setup import Setup
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import Noise, Schedule
from reduced_model.compartments.spikes import count_spikes

pytestmark = pytest.mark.xdist_group("engine")
FILES = tuple(ModFile(f"sample{k}.mod", text) for k, text in enumerate(SOURCES))
DT_MS = 0.025


@pytest.fixture(scope="module")
def pool():
    yield (own := Pool("a random tree", 1))
    own.close()


def random_cell(pool, rng, mechanism, values):
    """A soma with NEURON's own sodium and potassium, and branches on its middle, its ends and each other's."""
    sections = [Section("soma", "soma", np.array([[0, 0, 0, 15], [15, 0, 0, 15.0]]), fixed_segments=1)]
    for k in range(1, rng.integers(3, 8)):
        points = np.array([[0, 0, 0, rng.uniform(1, 3)], [rng.uniform(20, 90), 0, 0, rng.uniform(0.5, 2)]])
        parent = int(rng.integers(k))
        joint = 1.0 if parent else float(rng.choice([0, 0.5, 1]))
        sections.append(Section(f"branch{k}", "basal", points, parent, joint, int(rng.integers(1, 4)) + (k == 1)))
    own = tuple(dict.fromkeys([mechanism, *(name.partition("_")[2] for name in values)]))
    inserted = [Inserted(("pas", *own, *(["hh"] * (k == 0)))) for k in range(len(sections))]
    properties = [
        {"Ra": 120.0, "cm": rng.uniform(0.8, 1.6), "g_pas": 2e-4, "e_pas": -70.0}
        | {name: value * rng.uniform(0.8, 1.2, each.segments) for name, value in values.items()}
        for each in sections
    ]
    properties[0] |= {"gnabar_hh": 0.5, "gkbar_hh": 0.08}
    foreign = Foreign(FILES, tuple(inserted), {"celsius": 12.0})
    blueprint = Blueprint(Morphology(tuple(sections)), tuple(properties), -70.0, True, (), foreign)
    receptors = {"ee": 0.0, "ei": -85.0, "nmda_ratio": 0.5, "origin": 0.0}
    places = np.array([1, len(sections) - 1]), np.array([0.5, 1.0])
    synapses = Synapses({}, *places, np.arange(2), np.ones(2), receptors, np.nan, 5.0)
    return NeuronBackEnd(pool, Setup(blueprint, synapses), SimpleNamespace(circuit=None), True)


def full_level(neuron):
    return FullLevel(neuron, Shortcuts(), None, lambda: digest(neuron.setup.recipe.properties))


def everywhere_mV(recording):
    return np.dstack([recording.soma_mV, recording.site_mV])


def random_input(rng, count=5):
    """From silence in the first trial to a current that makes the cell fire."""
    strength = np.linspace(0, 1, count)[:, None]
    drive = Drive(*rng.uniform(0, 8, (2, count, 4, 2)) * strength[..., None])
    return Schedule.of(drive, 10, DT_MS, injected_pA=strength * np.array([600, -100, 900, 0]))


def parting_ms(first_mV, second_mV):
    return min(agreement(*pair, DT_MS).until_ms for pair in zip(first_mV, second_mV, strict=True))


def in_engine(level, snapshot, schedule, cores=1):
    cell = Variants(Loop(snapshot, second_order=schedule.noise is not None))
    return everywhere_mV(trials.record(cell, level.synapses, schedule, can_spike=True, with_sites=True, cores=cores)[0])


@pytest.mark.parametrize("mechanism", MEMBRANES)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_each_kind_of_mechanism_gives_neurons_potentials_and_spikes(pool, mechanism, seed):
    rng = np.random.default_rng(seed)
    level = random_cell(pool, rng, mechanism, MEMBRANES[mechanism])
    schedule = random_input(rng)
    expected = everywhere_mV(level.record(schedule, with_sites=True))
    snapshot = level.snapshot(noisy=False)
    level.close()
    found = in_engine(level, snapshot, schedule)
    assert count_spikes(expected[..., 0]).any()
    assert np.median(np.abs(found - expected)) < 1e-3
    assert parting_ms(found, expected) == np.inf

    density = next(iter(MEMBRANES[mechanism]))
    groups = (replace(each, values=each.values | {density: 1.1 * each.values[density]}) for each in snapshot.membranes)
    assert parting_ms(in_engine(level, replace(snapshot, membranes=tuple(groups)), schedule), expected) < np.inf


def test_the_second_order_step_is_neurons_for_ion_currents_and_implicit_states(pool):
    rng = np.random.default_rng(0)
    level = random_cell(pool, rng, "pool", MEMBRANES["pool"])
    schedule = replace(random_input(rng), noise=Noise(20.0, "soma", 10.0, 1))
    found = in_engine(level, level.snapshot(noisy=False), schedule)
    assert np.abs(found - everywhere_mV(level.record(schedule, with_sites=True)))[:, -1].max() < 1e-3


def test_neither_the_cores_nor_a_trials_neighbours_nor_the_processor_change_it(pool, monkeypatch):
    rng = np.random.default_rng(1)
    level = random_cell(pool, rng, "gate", MEMBRANES["gate"])
    snapshot = level.snapshot(noisy=False)
    schedule = random_input(rng, 37)
    found = in_engine(level, snapshot, schedule)
    assert np.array_equal(found, in_engine(level, snapshot, schedule, cores=3))
    assert np.array_equal(found[30:35], in_engine(level, snapshot, schedule.trials(slice(30, 35))))
    usual = Loop(snapshot).libraries[0]._name
    had_avx2 = compiler.processor_flags() != compiler.PORTABLE
    monkeypatch.setattr(compiler, "processor_flags", lambda: compiler.PORTABLE)
    assert in_engine(level, snapshot, schedule) == pytest.approx(found, abs=1e-5)
    assert (Loop(snapshot).libraries[0]._name != usual) == had_avx2


def test_a_trial_that_leaves_the_tables_runs_in_neuron(pool):
    rng = np.random.default_rng(2)
    level = random_cell(pool, rng, "gate", MEMBRANES["gate"])
    schedule = Schedule.of(Drive(*np.zeros((2, 3, 1, 2))), 10, DT_MS, injected_pA=[[0], [-4000], [100]])
    compiled = full_level(level)
    found = compiled.trace(schedule)
    assert (compiled.audit().time_courses_compiled, compiled.audit().time_courses_in_neuron) == (2, 1)
    assert found[1].min() < -200
    assert np.array_equal(found[1], level.record(schedule).soma_mV[1])
    assert "beyond ±200 mV" in compiled.notes[0]


@pytest.mark.parametrize(("number", "words"), list(enumerate(BEYOND)))
def test_any_other_mechanism_runs_in_neuron_and_is_named(pool, number, words):
    rng = np.random.default_rng(3)
    compiled = full_level(random_cell(pool, rng, f"beyond{number}", {}))
    assert np.isfinite(compiled.trace(random_input(rng, 2))).all()
    audit = compiled.audit()
    assert (audit.time_courses_compiled, audit.time_courses_in_neuron) == (None, 2)
    assert f"cannot run the mechanism beyond{number}, which has" in audit.engine_note
    assert words in audit.engine_note
