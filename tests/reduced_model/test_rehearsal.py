"""The backward pass, against finite differences on passive cells, where it is exact."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import circuits
from hypothesis import given
from hypothesis import strategies as st

from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.rehearsal import Wanted
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.compartments.synapses import AMPA, GABA_A, Events, SynapseTable
from validation.study.opening import open_study
from validation.study.options import TaskOptions

TRIALS = 5  # more than one batch of the engine
AVERAGED = 30


def some_trials(sites, seed, scale_nS=3.0):
    rng = np.random.default_rng(seed)
    held = Drive(*rng.uniform(0, scale_nS, (2, TRIALS, sites)))
    schedule = Schedule.of(Drive.join([held.times(0), held], 1), (2.0, 8.0), 0.1, injected_pA=5.0)
    table = SynapseTable.everywhere([AMPA, GABA_A], sites, "any")
    trial = np.sort(rng.integers(TRIALS, size=30))
    events = Events(
        table, trial, rng.integers(len(table), size=30), rng.uniform(2, 10, 30), rng.uniform(0, scale_nS, 30)
    )
    return replace(schedule, events=events)


def along_a_direction(level, schedule, outcome, number, seed):
    """By trial: the slope of outcome `number` from the backward pass, and from two more runs."""
    rng = np.random.default_rng(seed)
    events = schedule.events
    of_the_drive = rng.uniform(0, 1, (2, TRIALS, schedule.sites))
    of_the_events = rng.uniform(0, 1, len(events))

    def moved(step):
        drive = Drive(*np.array(schedule.drive.arrays()) + step * of_the_drive[:, :, None] * [[0], [1]])
        return replace(schedule, drive=drive, events=replace(events, peak=events.peak + step * of_the_events))

    slopes = level.rehearse(schedule, Wanted(AVERAGED)).slopes[number]
    found = np.einsum("tks,kts->t", slopes.by_drive, of_the_drive)
    found += np.bincount(events.trial, slopes.by_event * of_the_events, TRIALS)
    return found, (outcome(moved(1e-4)) - outcome(moved(-1e-4))) / 2e-4


def of_the_mean(level, schedule, seed):
    return along_a_direction(level, schedule, lambda each: level.trace(each)[:, -AVERAGED:].mean(1), 0, seed)


@given(circuits(), st.integers(0, 10**6))
def test_a_circuits_slopes_are_its_finite_differences(circuit, seed):
    found, expected = of_the_mean(Compartmental(circuit), some_trials(circuit.sites, seed), seed)
    assert found == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.fixture(scope="module", params=["points", "subtrees"])
def study(request, small_swc, membrane):
    with open_study(small_swc, TaskOptions(biophysics=membrane, layout=request.param)) as opened:
        yield opened


@pytest.mark.parametrize("currents_at_mV", [None, -60.0])
def test_the_engines_slopes_are_its_finite_differences(study, currents_at_mV):
    level = study.level("passive").for_search()
    schedule = replace(some_trials(level.circuit.sites, 0), currents_at_mV=currents_at_mV)
    found, expected = of_the_mean(level, schedule, 1)
    assert (level.needs_neuron, np.abs(expected).min() > 0.01) == (False, True)
    assert found == pytest.approx(expected, rel=1e-4)


def test_the_slopes_of_an_overstep_are_its_finite_differences(study):
    level = study.level("passive").for_search()
    schedule = replace(some_trials(level.circuit.sites, 2, 60.0), currents_at_mV=-30.0)
    assert level.rehearse(schedule).overstep_mV.min() > 0
    found, expected = along_a_direction(level, schedule, lambda each: level.rehearse(each).overstep_mV, 1, 3)
    assert found == pytest.approx(expected, rel=1e-4)


def test_where_neuron_runs_the_trials_the_frozen_circuit_carries_the_same_slopes(small_swc, membrane):
    found = []
    for engine in ("neuron", "solve"):
        with open_study(small_swc, TaskOptions(biophysics=membrane, engine=engine)) as opened:
            level = opened.level("passive")
            found.append(level.rehearse(some_trials(level.circuit.sites, 4), Wanted(AVERAGED)))
    assert found[0].soma_mV == pytest.approx(found[1].soma_mV, abs=1e-3)
    assert found[0].slopes[0].by_event == pytest.approx(found[1].slopes[0].by_event, rel=1e-3, abs=1e-6)


def test_stored_states_go_on_as_whole_trials_do_with_their_background(small_swc, membrane):
    with open_study(small_swc, TaskOptions(biophysics=membrane, background=True)) as opened:
        level = opened.level("passive").for_search()
        quiet = Schedule.of(Drive(*np.zeros((2, 512, 2, level.circuit.sites))), (40.0, 6.0), 0.1, injected_pA=100.0)
        schedule = replace(quiet, poisson=Poisson(0.7, 5))
        whole_mV, resumed_mV = level.trace(schedule)[:, 400:], level.rehearse(schedule).soma_mV
    assert resumed_mV.mean() == pytest.approx(whole_mV.mean(), abs=0.2 * whole_mV.std())
    assert resumed_mV.std(0) == pytest.approx(whole_mV.std(0), rel=0.15)
    # The background's conductances carry over, so the first steps change as much as any.
    assert np.diff(resumed_mV).std(0) == pytest.approx(np.diff(whole_mV).std(0), rel=0.2)
