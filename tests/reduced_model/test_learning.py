import numpy as np
import pytest
from helpers import circuits
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from dendrobayes_support import statistics
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.learning.plasticity import Learner, drive_from, gradient
from reduced_model.tasks.orientation import observers
from reduced_model.tasks.orientation.network import NetworkParameters


def problem(circuit, seed, neurons=2, inputs=3, trials=5):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.05, 1, (neurons, 2, circuit.sites, inputs))
    return weights, rng.uniform(0, 5, (trials, inputs)), rng.uniform(-70, -40, (trials, neurons))


@given(circuits(), st.integers(0, 2**32), st.floats(0.5, 100))
def test_the_rule_is_the_gradient_of_the_log_posterior(circuit, seed, exploration):
    weights, rates, targets = problem(circuit, seed)

    def log_posterior(w):
        found = circuit.posterior(drive_from(w, rates))
        return norm.logpdf(targets, found.mean_mV, np.sqrt(exploration / found.conductance_nS)).sum()

    steps = 1e-5 * np.eye(weights.size).reshape(-1, *weights.shape)
    numerical = np.array([log_posterior(weights + step) - log_posterior(weights - step) for step in steps]) / 2e-5
    rule = gradient(circuit, weights, rates, targets, exploration).ravel()
    assert rule == pytest.approx(exploration * numerical, rel=1e-5, abs=1e-6 * np.abs(rule).max())


@given(
    circuits(),
    st.integers(0, 2**32),
    st.sampled_from(["softplus", "clip"]),
    st.sampled_from([1e-6, 1e-4]),
    st.integers(1, 7),
    st.integers(1, 3),
    st.sampled_from([1.0, 8.0]),
)
def test_the_kernel_equals_plain_numpy(circuit, seed, bound, rate, batch, neurons, gain):
    weights, rates, targets = problem(circuit, seed, neurons, inputs=5, trials=20)
    wired = np.array([np.isin(np.arange(5), range(site % 3, site % 3 + 3)) for site in range(circuit.sites)])
    learner = Learner(circuit, wired, rate, 2.0, bound, batch, gain)
    fast, plain = (train(weights * wired, rates, targets) for train in (learner.train, learner.train_plainly))
    assert fast == pytest.approx(plain, rel=1e-7, abs=1e-10)
    assert not np.array_equal(fast, weights * wired)


@given(circuits(), st.integers(0, 2**32))
def test_a_linear_level_in_the_loop_changes_nothing(circuit, seed):
    arguments = circuit, *problem(circuit, seed), 1.0
    assert gradient(*arguments, Compartmental(circuit).steady) == pytest.approx(gradient(*arguments))


@given(st.floats(-2000, 2000), st.floats(0.1, 500), st.integers(2, 200))
def test_detectors_have_gaussian_tuning(cue, kappa, count):
    rates = NetworkParameters(kappa_per_rad2=kappa, detectors=count).rates(cue, 0.0, 2.0, 0.0)[0]
    tuning = np.exp(-kappa / 2 * np.radians(cue - np.linspace(-315, 405, count)) ** 2)
    assert rates == pytest.approx([*2 * (0.75 + 15.25 * tuning), 1, *np.zeros(count)], rel=1e-9)


def test_ideal_observers_have_the_published_errors():
    errors = {
        name: 100 * observers.error_rate(observers.estimate_sd(weight, 13.5, 28.5), 45, -135, 225)
        for name, weight in observers.visual_weights(13.5, 28.5).items()
    }
    assert errors == pytest.approx({"map": 2.704, "average": 3.495, "visual": 2.992, "tactile": 6.317}, abs=5e-4)


def test_psychometric_intervals_cover_the_truth_as_often_as_they_claim():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(300):
        curve = observers.Psychometric(0, 90)
        stimulus = rng.uniform(0, 90, 1500)
        curve.add(stimulus, 1.0 * (rng.normal(stimulus, 12) > 40))
        covered.append([each.low < truth < each.high for each, truth in zip(curve.fit(), (40, 12), strict=True)])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.04)


def test_choices_that_never_overlap_have_no_width():
    curve = observers.Psychometric(0, 90)
    curve.add(np.array([10.0, 20, 70, 80]), np.array([0.0, 0, 1, 1]))
    assert np.isnan(curve.fit()[1].value)


def test_a_running_mean_is_the_mean_of_all_chunks():
    samples = np.random.default_rng(0).normal(3, 2, 1000)
    running = statistics.Running()
    for chunk in np.split(samples, 10):
        running.add(np.append(chunk, np.nan))
    assert running.mean.value == pytest.approx(samples.mean())
    assert running.mean.standard_error == pytest.approx(samples.std(ddof=1) / np.sqrt(1000), rel=2e-3)
