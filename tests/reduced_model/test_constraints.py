"""The load, its cap, the kinds of inhibition, and the range of precisions that a soma follows."""

import numpy as np
import pytest
from helpers import circuits, cli_json
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import DendrobayesError, run_task
from reduced_model.compartments.circuit import Circuit
from reduced_model.learning.coordinates import Cap, Logarithms, TotalAndShare
from reduced_model.learning.optimum import Likelihood, SquaredError
from reduced_model.tasks.estimation.fitting import TrainingSet, fit_estimator
from reduced_model.tasks.estimation.load import FOLLOWING, Load, followed_range
from reduced_model.tasks.estimation.population import PopulationParameters
from reduced_model.tasks.shared.constraints import Constraints

seeds = st.integers(0, 2**32)
SIZES = {"optimum_trials": 4000, "optimum_iterations": 60, "test_trials": 10_000}


@given(circuits(), seeds, st.sampled_from([Likelihood, SquaredError]), st.booleans(), st.booleans())
def test_the_gradient_through_coordinates_and_cap_is_its_finite_difference(circuit, seed, kind, has_offset, is_tied):
    rng = np.random.default_rng(seed)
    circuit = circuit.with_somatic_site()
    wired = rng.random((circuit.sites, 3)) < 0.8
    wired[0] = True
    start = rng.uniform(0.05, 0.4, (1, 2, *wired.shape)) * wired
    rates = rng.uniform(0, 3, (8, 3))
    loss = kind(circuit, rates, rng.uniform(-70, -50, 8), 5.0, None, has_offset)
    coordinates = Logarithms(start, rng.integers(0, 5, start.shape)) if is_tied else TotalAndShare(start, wired)
    cap = Cap(rates.mean(0), rng.uniform(0.7, 1.5) * (start @ rates.mean(0)).sum())
    moved = rng.normal(0, 0.2, len(coordinates.activity(rates.mean(0))))

    def at(moved):
        return cap.applied(coordinates.weights(moved))

    numerical = [(loss.loss(at(moved + h))[0] - loss.loss(at(moved - h))[0]) / 2e-5 for h in 1e-5 * np.eye(len(moved))]
    found = coordinates.slope(moved, cap.before(at(moved), loss.loss(at(moved))[1] * at(moved)))
    assert found == pytest.approx(numerical, rel=1e-4, abs=1e-6)


@given(st.floats(-60, 60))
def test_a_cap_is_never_passed_and_leaves_small_weights_alone(log_size):
    cap = Cap(np.array([0.5, 2.0]), 3.0)
    weights = 10**log_size * np.ones((1, 2, 3, 2))
    assert cap.excess(cap.applied(weights)) == pytest.approx(min(cap.excess(weights), 1), rel=0.09)
    assert cap.excess(cap.applied(weights)) <= 1


@pytest.mark.parametrize("gains", [(0.1, 2.0), (3.0, 3.0)])
def test_the_load_is_the_sampled_mean_conductance_and_what_one_dendrite_passes_on(gains):
    p = PopulationParameters(cue_gains=gains)
    rng = np.random.default_rng(0)
    rates = p.draw(100_000, rng).rates
    weights = rng.uniform(0, 1, (1, 2, 1, 43))
    synaptic_nS = rates @ weights.sum((0, 1, 2))
    near, far = (Circuit.star(1, soma_leak_nS=2, dendrite_leak_nS=0, coupling_nS=each) for each in (np.inf, 3.0))
    found = Load.of(far, weights, p.mean_rates, rates)
    assert found.at_synapses == pytest.approx(synaptic_nS.mean() / 2, rel=0.005)
    assert found.at_soma == pytest.approx((3 * synaptic_nS / (3 + synaptic_nS)).mean() / 2, rel=0.02)
    assert Load.of(near, weights, p.mean_rates, rates).at_soma == pytest.approx(found.at_synapses)


@pytest.mark.parametrize("coupling", [0.5, 2.0, 30.0])
def test_the_followed_range_of_one_dendrite_is_that_of_its_closed_form(coupling):
    precision = np.geomspace(1.001, 1000, 3000)
    opened = np.geomspace(0.5, 50, 600)[:, None] * (precision - 1)
    is_near = np.abs(np.log((1 + coupling * opened / (coupling + opened)) / precision)) <= np.log(FOLLOWING)
    expected = precision[np.cumprod(is_near, 1).sum(1).max() - 1]
    circuit = Circuit.star(1, soma_leak_nS=1, dendrite_leak_nS=0, coupling_nS=coupling)
    assert followed_range(circuit, [0]) == pytest.approx(expected, rel=0.06)
    assert expected < FOLLOWING * (1 + coupling)


@pytest.mark.parametrize("inhibition", ["tuned", "untuned", "soma", "none"])
def test_each_kind_of_inhibition_has_its_weights_and_keeps_the_cap(inhibition):
    p = PopulationParameters()
    circuit = p.circuit(2).with_somatic_site() if inhibition == "soma" else p.circuit(2)
    wired = p.wiring({"visual": (0,), "tactile": (1,), "prior": (0,)}, circuit.sites, False)
    stimuli = p.draw(500, np.random.default_rng(0))
    neuron = fit_estimator(
        circuit,
        TrainingSet(stimuli.rates, -70 + stimuli.target_mV, wired, p.group, p.mean_rates),
        [p.first_guess(circuit, wired)],
        prior=None,
        exploration_nS_mV2=5.6,
        constraints=Constraints(2.0, inhibition, "error"),
        rest_nS=1.4,
        iterations=20,
    )
    excitatory, inhibitory = neuron.weights_nS_s[0]
    at_soma = np.zeros_like(wired)
    at_soma[-1] = wired.any(0)
    assert ((excitatory > 0) == wired).all()
    assert ((inhibitory > 0) == {"soma": at_soma, "none": False}.get(inhibition, wired)).all()
    assert (np.ptp(inhibitory[0, :21]) > 0) == (inhibition == "tuned")
    assert (neuron.offset_mV > 0) == (inhibition == "none")
    assert (neuron.weights_nS_s @ p.mean_rates).sum() <= 2.0 * 1.4


def test_the_papers_neuron_loses_to_a_cap_and_needs_inhibition_but_not_its_place():
    """Under infinite coupling the soma and the dendrites are one, and the ideal load is Σ r / 0.8²."""
    free, somatic, without, capped = (
        run_task("estimation", parameters=SIZES, **options)
        for options in ({}, {"inhibition": "soma"}, {"inhibition": "none"}, {"max_load": 0.5})
    )
    ideal_load = (PopulationParameters().mean_rates.sum() - 1) / 0.8**2
    assert free["load"] == pytest.approx({"at_synapses": ideal_load, "at_soma": ideal_load}, rel=0.1)
    assert (free["objective"], capped["objective"], capped["max_load"]) == ("likelihood", "error", 0.5)
    assert somatic["efficiency"]["value"] == pytest.approx(free["efficiency"]["value"], abs=0.01)
    assert (without["inhibitory_share"], without["strongest_beaten"]) == (0, None)
    assert 0.49 < capped["load"]["at_synapses"] <= 0.5
    assert [each["claims"][-1]["reproduced"] for each in (free, without, capped)] == [True, False, False]


def test_inhibition_at_the_soma_reaches_every_level_and_neuron_agrees(small_swc):
    sizes = ["--optimum-trials", 1000, "--optimum-iterations", 20, "--test-trials", 12]
    results = cli_json(
        *("task", "estimation", "--cell", small_swc, "--inhibition", "soma", "--max-load", 3, "--training", "cell"),
        *("--engine", "neuron", *sizes),
    )
    soma_mV = {name: np.array(each["sample"]["soma_mV"]) for name, each in results["levels"].items()}
    assert results["audit"]["passive"]["steady_states_simulated"] == 12
    assert soma_mV["theory"].min() < -1
    assert soma_mV["reduced"] == pytest.approx(soma_mV["theory"], abs=1e-6)
    assert soma_mV["passive"] == pytest.approx(soma_mV["theory"], abs=0.01)
    assert np.corrcoef(soma_mV["active"], soma_mV["theory"])[0, 1] > 0.98
    assert results["load"]["at_soma"] > 0.9 * results["load"]["at_synapses"]
    assert "--inhibition soma" in results["command"]


def test_a_cell_whose_cues_share_a_site_is_judged_against_subunits_that_mix_them(small_swc, membrane):
    options = {"cell": small_swc, "biophysics": membrane, "level": "theory", "parameters": SIZES}
    shared = run_task("estimation", sites=["dend[0](0.1)"], **options)
    apart = run_task("estimation", sites=["dend[0](0.1)", "dend[1](0.1)"], **options)
    found = [
        (each["strongest_beaten"], each["mixes_cues"], each["claims"][-1]["reproduced"]) for each in (shared, apart)
    ]
    assert found == [("subunits", True, False), ("subunits", False, True)]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("estimation", {"max_load": 0}, "max_load"),
        ("estimation", {"inhibition": "dendrite"}, "'tuned', 'untuned', 'soma' or 'none'"),
        ("estimation", {"max_load": 5, "learning": "online"}, "every weight free"),
        ("orientation", {"max_load": 5}, "the tasks estimation and context"),
        ("all", {"inhibition": "none"}, "the tasks estimation and context"),
    ],
)
def test_constraints_that_have_no_meaning_are_refused(name, options, message):
    with pytest.raises(DendrobayesError, match=message):
        run_task(name, **options)
