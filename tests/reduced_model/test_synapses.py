"""Means over time steps, against sampling the input finely."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import step_means, with_events
from hypothesis import given
from hypothesis import strategies as st

from reduced_model.compartments import sources
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.pieces import pieces
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.compartments.synapses import AMPA, GABA_A, Effect, Events, Receptor, SynapseTable

SAMPLES = 2000  # a step
HELD = SynapseTable.everywhere([Receptor.holding(Effect.INHIBITION), Receptor.holding(Effect.CURRENT)], 1, "held")


def sampled(function, edges_ms):
    within = (np.arange(SAMPLES) + 0.5) / SAMPLES
    return function(edges_ms[:-1, None] + within * np.diff(edges_ms)[:, None]).mean(1)


@given(st.integers(0, 2**32), st.sampled_from([0.025, 0.3, 2.0]))
def test_held_values_keep_their_mean_on_any_grid(seed, dt_ms):
    rng = np.random.default_rng(seed)
    changes_ms = rng.uniform(0.05, 3, 6).cumsum()
    values = rng.uniform(-1, 1, 5)
    edges_ms = dt_ms * np.arange(41)
    expected = sampled(lambda time_ms: np.pad(values, 1)[np.searchsorted(changes_ms, time_ms)], edges_ms)
    events = Events.holding(HELD, changes_ms, np.outer(np.append(values, 0), [1, -2]))
    conductance_nS, current_pA = step_means(with_events(events, 40, dt_ms))
    assert conductance_nS[1, 0, :, 0] == pytest.approx(expected, abs=6 / SAMPLES)
    assert (conductance_nS[0].any(), current_pA[0]) == (False, pytest.approx(-2 * conductance_nS[1, 0, :, 0]))


@given(st.lists(st.floats(0, 12), max_size=5), st.floats(0.1, 1), st.floats(1.5, 20))
def test_events_are_double_exponentials_with_their_peak(times_ms, rise_ms, decay_ms):
    times_ms = np.array(times_ms)
    peak_nS = 1 + np.arange(len(times_ms))

    def shape(since_ms):
        return np.exp(-since_ms / decay_ms) - np.exp(-since_ms / rise_ms)

    def conductance(time_ms):
        return shape((time_ms[..., None] - times_ms).clip(0)) @ peak_nS / shape(np.linspace(0, 10, 100_000)).max()

    synapses = SynapseTable.everywhere([Receptor(rise_ms, decay_ms, Effect.EXCITATION)], 1, "one")
    events = Events.of_a_trial(synapses, np.zeros(len(times_ms), int), times_ms, peak_nS)
    for steps, dt_ms in ((40, 0.25), (600, 0.02)):  # The second crosses the ends of blocks.
        found = step_means(with_events(events, steps, dt_ms))[0][0, 0, :, 0]
        assert found == pytest.approx(sampled(conductance, dt_ms * np.arange(steps + 1)), abs=1e-4)


@pytest.mark.parametrize("tau_ms", [0.3, 2.0, 40.0])
@pytest.mark.parametrize("excess", [0, 2**-52, -(2**-52), 1e-14, 1e-11, 1e-8, 1e-5])
def test_close_time_constants_tend_to_the_alpha_function(tau_ms, excess):
    receptor = Receptor(tau_ms, tau_ms * (1 + excess), Effect.EXCITATION)
    synapses = SynapseTable.everywhere([receptor], 1, "one")
    events = Events.of_a_trial(synapses, np.zeros(1, int), np.array([0.33]), 2.0)
    since = (0.1 * np.arange(601) - 0.33).clip(0) / tau_ms
    integral = 2 * np.e * tau_ms * (1 - (1 + since) * np.exp(-since))  # of 2 t/τ exp(1 − t/τ)
    found = step_means(with_events(events, 600, 0.1))[0][0, 0, :, 0]
    assert found == pytest.approx(np.diff(integral) / 0.1, abs=1e-10 + 2 * abs(excess))
    assert receptor.event_nS_ms(2.0) == pytest.approx(2 * np.e * tau_ms, rel=1e-14 + abs(excess))


def test_steps_without_a_change_in_any_trial_share_an_epoch():
    first = Events.holding(HELD, np.array([0.3]), np.array([[1.0, 0]]))
    second = Events.holding(HELD, np.array([0.7]), np.array([[0, 5.0]]))
    (piece,) = pieces(with_events(Events.joined([first, second], [0, 1]), 10, 0.1, trials=2), 1)
    assert (piece.steps.tolist(), piece.injected_pA[1].tolist()) == ([3, 4, 3], [0, 0, 5])
    assert piece.drive.inhibitory_nS[0, :, 0].tolist() == [0, 1, 1]


def random_events(rng):
    rows = rng.integers(1, 6)
    receptors = (AMPA, GABA_A, Receptor(1.0, 3.0, Effect.EXCITATION))[:: rng.choice([1, -1])]
    synapses = SynapseTable(receptors, *rng.integers(3, size=(2, rows)), rng.choice(["near", "far"], rows))
    return Events.of_a_trial(synapses, rng.integers(rows, size=7), rng.uniform(0, 9, 7), rng.uniform(0, 2, 7))


@given(st.integers(0, 2**32))
def test_events_add_within_a_trial_and_stay_apart_between_trials(seed):
    rng = np.random.default_rng(seed)
    parts = [random_events(rng) for _ in range(4)]
    first, second, third, fourth = (step_means(with_events(each, 50, 0.2, 3))[0][:, 0] for each in parts)
    schedule = with_events(Events.joined(parts, [0, 0, 2, 3]), 50, 0.2, 3, trials=4)
    expected = np.stack([first + second, 0 * first, third, fourth], axis=1)
    assert step_means(schedule)[0] == pytest.approx(expected)
    assert step_means(schedule.rows(np.array([3, 0, 3])))[0] == pytest.approx(expected[:, [3, 0, 3]])
    assert set(schedule.events.synapses.group) == {label for each in parts for label in each.synapses.group}


@given(st.lists(st.sampled_from("abc"), max_size=6), st.lists(st.sampled_from("abcd"), max_size=6))
def test_a_group_has_all_of_its_synapses_and_no_others(labels, asked):
    synapses = SynapseTable((AMPA,), *np.zeros((2, len(labels)), int), np.array(labels, str))
    expected = [(k, row) for k, group in enumerate(asked) for row, label in enumerate(labels) if label == group]
    assert list(zip(*synapses.members(np.array(asked, str)), strict=True)) == expected


@given(st.floats(0.01, 1))
def test_the_opening_of_a_trial_has_the_events_of_the_whole(share):
    drive = Drive(*np.random.default_rng(0).uniform(1, 9, (2, 2, 3, 2)))
    whole = replace(Schedule.of(drive, [37, 80, 41], 0.1), poisson=Poisson(0.5, 3))
    opening = whole.opening(share)
    means, expected = (np.concatenate(list(sources.at_sites(each)[0].step_means())) for each in (opening, whole))
    assert opening.total_steps >= round(share * whole.total_steps)
    assert np.array_equal(means, expected[: opening.total_steps])
