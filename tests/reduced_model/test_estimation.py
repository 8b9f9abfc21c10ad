"""The estimation task, its optimum, its controls and the priors, against closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import circuits, cli_json, dense_system
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import linregress

from dendrobayes import DendrobayesError, run_task
from dendrobayes_support.statistics import Regression, ratio_of_means
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.priors import ChannelPrior, tangent
from reduced_model.learning.linear import LinearNeuron, OutputCurve, delta_rule
from reduced_model.learning.optimum import Likelihood
from reduced_model.learning.plasticity import Learner, gradient
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.shared.calibration import Calibrator

seeds = st.integers(0, 2**32)
VOLTAGE = np.arange(-120.0, 21.0)
ROLES = {"visual": (0,), "prior": (1,), "tactile": (2,)}


def integrated(p, stimuli, prior_sd):
    """Posterior means and variances, summed over the stimulus and over each modality's unknown gain."""
    s = np.linspace(-6, 6, 401)
    gains = np.geomspace(0.1, 2, 40)
    count = p.cue_detectors
    means = gains[:, None, None] * np.exp(-((s[:, None] - p.preferences) ** 2) / (2 * 0.8**2))
    density = np.exp(-(s**2) / (2 * prior_sd**2))
    for counts in (stimuli.rates[:, :count], stimuli.rates[:, count + 1 :]):
        density = density * np.exp(np.log(means) @ counts.T - means.sum(-1)[..., None]).mean(0).T
    density /= density.sum(1, keepdims=True)
    return density @ (2 * s), density @ (2 * s) ** 2 - (density @ (2 * s)) ** 2


@pytest.mark.parametrize("prior_sd", [1.0, 0.5])
def test_the_ideal_observer_is_the_posterior_by_numerical_integration(prior_sd):
    p = PopulationParameters(cue_detectors=51, widest_preference=10)
    stimuli = p.draw(100, np.random.default_rng(0), prior_sd)
    mean_mV, variance_mV2 = integrated(p, stimuli, prior_sd)
    assert stimuli.ideal_mV == pytest.approx(mean_mV, abs=1e-6)
    assert stimuli.ideal_variance_mV2 == pytest.approx(variance_mV2, rel=1e-6)


def test_the_ends_of_the_default_population_cost_the_ideal_observer_nothing_that_shows():
    """Its formula takes the tuning curves to sum to a constant, which they do not near the last detector."""
    p = PopulationParameters()
    stimuli = p.draw(1000, np.random.default_rng(0))
    mean_mV, variance_mV2 = integrated(p, stimuli, 1.0)
    assert ((stimuli.ideal_mV - mean_mV) ** 2).mean() < 0.001 * variance_mV2.mean()


@pytest.mark.parametrize(("learning", "least"), [("optimum", 0.98), ("online", 0.93)])
def test_the_papers_neuron_is_nearly_ideal_and_knows_it(learning, least):
    results = cli_json("task", "estimation", "--learning", learning, "--seed", 1)
    assert least <= results["efficiency"]["value"] < 1.005
    assert 0.93 <= results["coverage"]["value"] <= 0.97
    assert results["precision_slope"]["value"] == pytest.approx(1, abs=0.1)
    assert results["linear_efficiency"]["value"] == pytest.approx(0.45, abs=0.02)
    assert results["linear_with_curve_efficiency"]["value"] == pytest.approx(0.59, abs=0.02)
    assert results["current_based"]["precision_slope"]["value"] == 0
    assert [(claim["reproduced"], claim["control_reproduces"]) for claim in results["claims"]] == [(True, False)] * 3


def test_a_neuron_whose_dendrites_saturate_at_once_is_no_better_than_the_control():
    results = run_task("estimation", parameters={"coupling_nS": 0.02, "test_trials": 5000, "optimum_trials": 2000})
    assert results["efficiency"]["high"] < results["linear_with_curve_efficiency"]["low"]
    assert [claim["reproduced"] for claim in results["claims"]] == [False, False, False]


def test_the_learning_option_belongs_to_estimation_and_leaves_the_table_of_that_name_alone():
    with pytest.raises(DendrobayesError, match="--learning is for estimation"):
        run_task("orientation", learning="online")
    few = "--train-trials", 1200, "--repeats", 2, "--touch-trains", 5, "--touch-train-ms", 200
    used = cli_json("task", "predictions", "--learning", "{trials=5000}", *few)["parameters"]
    assert used["learning"]["trials"] == 5000


def spread(circuit, rng):
    """Two sites, each on all compartments but the soma."""
    nodes = np.arange(1, len(circuit))
    shares = rng.dirichlet(np.ones(len(nodes)), 2).ravel()
    return replace(circuit, contacts=Contacts(np.repeat([0, 1], len(nodes)), np.tile(nodes, 2), shares))


def bent_prior(circuit):
    """The soma has an extra current that is cubic in the distance from rest."""
    curves = circuit.leak_nS[:, None] * (VOLTAGE - circuit.leak_reversal_mV[:, None])
    above = VOLTAGE - circuit.rest_mV[0]
    curves[0] += 0.3 * above + 0.004 * above**2 + 2e-4 * above**3
    return ChannelPrior.of(circuit, VOLTAGE, curves), curves


@given(circuits(infinite=False, asymmetric=False), seeds, st.booleans())
def test_the_likelihoods_gradient_is_its_finite_difference_and_the_papers_rule(circuit, seed, with_prior):
    rng = np.random.default_rng(seed)
    circuit = spread(circuit, rng)
    weights = rng.uniform(0.05, 0.4, (1, 2, 2, 3))
    rates = rng.uniform(0, 3, (6, 3))
    targets = rng.uniform(-70, -50, 6)
    likelihood = Likelihood(circuit, rates, targets, 5.0, bent_prior(circuit)[0] if with_prior else None)
    steps = 1e-4 * np.eye(weights.size).reshape(-1, *weights.shape)
    numerical = (
        np.array([likelihood.loss(weights + step)[0] - likelihood.loss(weights - step)[0] for step in steps]) / 2e-4
    )
    found = likelihood.loss(weights)[1]
    assert found.ravel() == pytest.approx(numerical, rel=1e-3, abs=1e-4 * np.abs(found).max())
    if not with_prior:
        assert -found * 5.0 * 6 == pytest.approx(gradient(circuit, weights, rates, targets[:, None], 5.0))


@given(circuits(), seeds)
def test_the_compiled_rule_equals_the_plain_one_for_spread_synapses(circuit, seed):
    rng = np.random.default_rng(seed)
    learner = Learner(spread(circuit, rng), np.ones((2, 3), bool), 1e-4, 2.0, batch=3)
    problem = rng.uniform(0.05, 1, (1, 2, 2, 3)), rng.uniform(0, 5, (12, 3)), rng.uniform(-70, -40, (12, 1))
    assert learner.train(*problem) == pytest.approx(learner.train_plainly(*problem), rel=1e-7)


def test_the_optimum_does_not_depend_on_a_first_guess_that_knows_the_task():
    p = PopulationParameters()
    circuit = p.circuit(3)
    wired = p.wiring(ROLES, 3, False)
    stimuli = p.draw(6000, np.random.default_rng(0))
    likelihood = Likelihood(circuit, stimuli.rates, -70 + stimuli.target_mV, 1.4 * 4)
    starts = p.first_guess(circuit, wired), np.array([circuit.towards(-70.0, 0.3 * wired).arrays()])
    informed, ignorant = (likelihood.loss(likelihood.optimum(start, wired, 300))[0] for start in starts)
    assert ignorant == pytest.approx(informed, abs=0.002)
    assert likelihood.loss(starts[1])[0] > ignorant + 0.5


@given(circuits(infinite=False, asymmetric=False), seeds)
def test_the_channel_prior_is_exact_if_only_the_soma_has_channels(circuit, seed):
    drive = Drive(*np.random.default_rng(seed).uniform(0, 2, (2, circuit.sites)))
    (prior, curves) = bent_prior(circuit)
    (matrix, source) = dense_system(circuit, *drive.arrays())
    impedance = np.linalg.inv(matrix)[0]
    rest = circuit.rest_mV[0]
    extra = np.polynomial.Polynomial([0, 0.3, 0.004, 2e-4])
    u = brentq(lambda u: impedance @ source - impedance[0] * extra(u - rest) - u, -100, 10)
    found = prior.posterior(circuit.posterior(drive))
    assert found.mean_mV == pytest.approx(u, abs=1e-3)
    assert found.conductance_nS == pytest.approx(1 / impedance[0] + extra.deriv()(u - rest), rel=1e-3)
    sloped = tangent(circuit, VOLTAGE, curves)
    assert sloped.rest_mV == pytest.approx(circuit.rest_mV)
    assert sloped.input_conductance_nS == pytest.approx(circuit.input_conductance_nS + 0.3, rel=2e-3)


def test_the_channel_prior_predicts_a_spike_past_its_fold_and_is_unknown_without_curves():
    star = Circuit.star(1, soma_leak_nS=1, dendrite_leak_nS=0)
    curves = np.array([(VOLTAGE + 70) - (VOLTAGE + 70) ** 2 / 40, 0 * VOLTAGE])
    found = ChannelPrior.of(star, VOLTAGE, curves).posterior(Posterior(np.array([-62.0, -59.0]), np.ones(2)))
    assert found.mean_mV[0] == pytest.approx(-50 - np.sqrt(80), abs=1e-3)
    assert list(found.spiked) == [False, True]
    assert ChannelPrior.of(star, VOLTAGE, curves * np.nan) is None


def test_the_channel_prior_keeps_the_little_room_of_a_cell_that_rests_just_below_a_jump():
    """The branch's current is x − x² for x mV above rest, so behind 0.2 nS it jumps once the soma is 1.8 mV up."""
    star = Circuit.star(1, soma_leak_nS=1, dendrite_leak_nS=1)
    star = replace(star, coupling_nS=np.array([np.inf, 0.2]))
    above = VOLTAGE + 70
    prior = ChannelPrior.of(star, VOLTAGE, np.array([above, above - above**2]))
    branch_mV = brentq(lambda x: x + (x - x**2) / 0.2 - 1.7, 0, 0.6)
    assert prior.current_pA(np.array(-68.3)) == pytest.approx(1.7 + branch_mV - branch_mV**2, abs=2e-3)
    assert np.isnan(prior.current_pA(np.array(-68.1)))


@given(circuits(infinite=False, asymmetric=False), seeds)
def test_condensing_keeps_the_posterior(circuit, seed):
    rng = np.random.default_rng(seed)
    circuit = replace(circuit, contacts=Contacts.points(np.unique([len(circuit) - 1, rng.integers(1, len(circuit))])))
    drive = Drive(*rng.uniform(0, 8, (2, circuit.sites)))
    condensed = circuit.condensed()
    assert len(condensed) <= 2 * circuit.sites
    assert vars(condensed.posterior(drive)) == pytest.approx(vars(circuit.posterior(drive)))


def test_the_control_is_where_the_delta_rule_ends_and_its_curve_undoes_a_distortion():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0, 2, (60_000, 2))
    above = rates @ [3.0, -1.0] + rng.normal(0, 0.5, len(rates))
    chunks = zip(np.split(rates, 3), np.split(above[:, None] - 70, 3), strict=True)
    neuron = LinearNeuron.trained(chunks, -70.0)
    force = np.array([70.0, -15.0])
    assert [*neuron.weights_mV_s[:, 0], *neuron.variance_mV2] == pytest.approx([3, -1, 0.25], abs=0.01)
    course = delta_rule(np.full((2, 2), 0.2), force, rates.reshape(600, 100, 2), above.reshape(600, 100))
    assert force @ course[-1] == pytest.approx(neuron.weights_mV_s[:, 0], abs=0.03)
    assert OutputCurve.fitted(above, np.tanh(above))(np.array([-0.5, 1.0])) == pytest.approx(
        np.tanh([-0.5, 1]), abs=0.01
    )


@pytest.mark.parametrize(("power", "factor", "right"), [(1, 1, True), (0.5, 1, False), (1, 0.4, False)])
def test_calibration_tells_a_right_claim_from_a_flat_or_a_bold_one(power, factor, right):
    rng = np.random.default_rng(0)
    calibrator = Calibrator(np.geomspace(0.1, 10, 6))
    for _ in range(4):
        variance = 10 ** rng.uniform(-1, 1, 5000)
        calibrator.add(rng.normal(0, np.sqrt(variance)), factor * variance**power, variance)
    found = calibrator.result()
    assert (found.is_right, found.precision_slope.value) == (right, pytest.approx(power))
    assert found.calibration.squared_error_mV2 == pytest.approx(found.calibration.ideal_variance_mV2, rel=0.1)


def test_slopes_and_ratios_have_intervals_that_cover_the_truth():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(400):
        x = rng.normal(50, 2, 300)
        y = 3 * x + np.abs(x - 50) * rng.normal(size=300)  # The scatter grows outwards.
        slope = Regression().add(x[:100], y[:100]).add(x[100:], y[100:]).slope
        ratio = ratio_of_means(y, x)
        covered.append([each.low < 3 < each.high for each in (slope, ratio)])
    assert slope.value == pytest.approx(linregress(x, y).slope)
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.035)
