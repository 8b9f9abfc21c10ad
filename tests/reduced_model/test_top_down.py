"""The context task on neurons whose answer is known, and the slopes and the search that it stands on."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import circuits
from hypothesis import given
from hypothesis import strategies as st

import dendrobayes
from dendrobayes_support.statistics import Estimate
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.nonlinear import NonlinearTree
from reduced_model.learning.coordinates import Cap, Logarithms
from reduced_model.learning.least_squares import LeastSquares
from reduced_model.learning.plasticity import drive_from
from reduced_model.tasks.top_down.influence import Probes
from reduced_model.tasks.top_down.population import CUES, PRIOR, Parameters
from reduced_model.tasks.top_down.trials import holds_the_prior

SEEDS = st.integers(0, 2**32)


def with_channels(circuit):
    """Each leak gets a bend, as from a gate."""
    voltage_mV = np.arange(-130.0, 30.0)
    from_reversal = voltage_mV - circuit.leak_reversal_mV[:, None]
    outward_pA = circuit.leak_nS[:, None] * (from_reversal + 4 * np.tanh(from_reversal / 15))
    return NonlinearTree.build(circuit, voltage_mV, outward_pA)


@given(circuits(infinite=False, asymmetric=False), st.sampled_from([0.0, 0.3]), st.booleans(), SEEDS)
def test_the_slopes_of_a_steady_state_are_its_finite_differences(circuit, nmda, is_active, seed):
    circuit = circuit.with_somatic_site().with_nmda(nmda)
    settle = with_channels(circuit).sensitivity if is_active else circuit.sensitivity
    given_nS = np.random.default_rng(seed).uniform(0.2, 3, (35, 2, circuit.sites)) * [[0.3], [1.0]]
    found = settle(Drive(*given_nS.swapaxes(0, 1)))
    for kind, site in np.ndindex(2, circuit.sites):
        step = np.zeros_like(given_nS)
        step[:, kind, site] = 0.01
        above, below = (settle(Drive(*(given_nS + each).swapaxes(0, 1))).mean_mV for each in (step, -step))
        assert found.mV_per_nS[:, kind, site] == pytest.approx((above - below) / 0.02, rel=5e-3, abs=2e-3)


@given(circuits(infinite=False, asymmetric=False), SEEDS)
def test_folding_the_branches_that_many_trials_leave_silent_changes_nothing(circuit, seed):
    rng = np.random.default_rng(seed)
    tree = with_channels(circuit)
    drive = Drive(*rng.uniform(0, 2, (2, 1000, circuit.sites)) * (rng.random(circuit.sites) < 0.5))
    assert tree.solve(drive)[0, :40] == pytest.approx(tree.solve(drive[:40])[0], abs=1e-3)


@given(circuits(), st.floats(-200, 200))
def test_conductances_that_cancel_are_a_current(circuit, current_pA):
    circuit = circuit.with_somatic_site().with_nmda(2.0)
    at_the_soma = np.arange(circuit.sites) == circuit.sites - 1
    (soma_mV,), (conductance_nS,) = circuit.settled(circuit.as_a_current(current_pA * at_the_soma[None]))[0]
    assert conductance_nS == pytest.approx(circuit.input_conductance_nS)
    assert soma_mV == pytest.approx(circuit.rest_mV[0] + current_pA / conductance_nS, abs=1e-3)


@pytest.mark.parametrize("has_offset", [False, True])
def test_the_search_finds_a_teachers_answers_and_keeps_to_a_cap(has_offset):
    rng = np.random.default_rng(1)
    circuit = Circuit.star(2, soma_leak_nS=1.0, dendrite_leak_nS=0.2, coupling_nS=3.0)
    rates = rng.poisson(1.0, (1500, 3)).astype(float)
    teacher = rng.uniform(0.2, 2, (1, 2, 2, 3))
    targets_mV = circuit.posterior(drive_from(teacher, rates)[:, 0]).mean_mV - 3 * has_offset
    start = rng.uniform(0.2, 2, teacher.shape)
    free = LeastSquares(rates, targets_mV, -70, Logarithms(start, np.arange(12).reshape(start.shape)), None, has_offset)
    found = free.search(circuit.sensitivity, 40)
    assert np.std(found.errors_mV) < 0.01 * np.std(targets_mV)
    assert found.offset_mV == pytest.approx(3 * has_offset, abs=0.05)
    cap = Cap(rates.mean(0), 4.0)
    capped = replace(free, cap=cap).search(circuit.sensitivity, 40)
    merely_scaled_mV = circuit.posterior(drive_from(cap.applied(teacher), rates)[:, 0]).mean_mV
    assert 0.9 < cap.excess(capped.weights) <= 1
    assert np.std(capped.errors_mV) < 0.9 * np.std(merely_scaled_mV - targets_mV)


def test_the_stimulus_has_the_prior_that_the_top_down_counts_give():
    p = Parameters()
    stimuli = p.draw(40_000, np.random.default_rng(0))
    counts = p.counts(stimuli.rates)[:, PRIOR]
    precision = 1 + counts.sum(1) / 0.64
    mean = counts @ np.linspace(-4, 4, 21) / 0.64 / precision
    assert stimuli.rates[:, -1] == pytest.approx(mean)
    for chosen in (counts.sum(1) <= 2, counts.sum(1) >= 6):
        standard = ((stimuli.target_mV / 2 - mean) * np.sqrt(precision))[chosen]
        assert (standard.mean(), standard.std()) == pytest.approx((0, 1), abs=0.03)
    assert stimuli.rates.mean(0) == pytest.approx(p.mean_rates, abs=0.02)


def test_the_weights_are_shares_of_the_precision_and_a_weighted_sum_passes_nothing_on():
    p = Parameters()
    probes = Probes.drawn(p, 3000, np.random.default_rng(0))
    ideal = probes.influence(probes.ideal_mV)
    counts = p.counts(p.draw(60_000, np.random.default_rng(1)).rates).sum(2)
    prior = counts[:, PRIOR]
    share = counts[:, CUES].sum(1) / (0.64 + counts.sum(1))
    expected = share[(prior >= 1) & (prior <= 2)].mean(), share[prior >= 6].mean()
    assert (ideal.cue_weight.weak, ideal.cue_weight.sure) == pytest.approx(expected, abs=0.012)
    assert ideal.reliability_passed.value == pytest.approx(1)
    summed = probes.influence(p.counts(probes.rates).sum(1) @ p.preferences / 10)
    assert summed.reliability_passed.value == pytest.approx(0, abs=1e-9)
    assert summed.prior_weight.sure > 3 * summed.prior_weight.weak  # so that is no test


def test_a_verdict_needs_both_the_lead_and_the_reliability():
    lead, loss, tie = Estimate(0.03, 0.02, 0.04), Estimate(-0.03, -0.04, -0.02), Estimate(0.0, -0.01, 0.01)
    much, little = Estimate(0.5, 0.45, 0.55), Estimate(0.1, 0.05, 0.15)
    cases = [(lead, much), (lead, little), (loss, much), (tie, much), (tie, little)]
    assert [holds_the_prior(*each) for each in cases] == [True, False, False, None, False]


def test_the_papers_neuron_holds_the_prior_unless_its_coupling_is_weak():
    sizes = {"test_trials": 8000, "optimum_trials": 2500}
    found = dendrobayes.run_task("context", parameters=sizes)
    controls = {name: each["value"] for name, each in found["controls"].items()}
    assert (found["efficiency"]["value"], found["reliability_passed"]["value"]) == pytest.approx((1, 1), abs=0.02)
    # Without dendrites to lose anything in, a fixed current is the observer that assumes one reliability.
    assert controls["fixed_current"] == pytest.approx(controls["fixed_reliability"], abs=0.01)
    assert controls["prior_ignored"] < controls["subunits"] < controls["fixed_current"] < 0.9
    assert found["claims"][0]["reproduced"] is True
    weak = dendrobayes.run_task("context", parameters={**sizes, "coupling_nS": 0.2}, max_load=3, inhibition="untuned")
    assert (
        weak["claims"][0]["reproduced"] is False
        and weak["load"]["at_synapses"] <= 3 < weak["load_percentiles"]["95"]["at_synapses"]
    )
    learnt = dendrobayes.run_task("context", parameters={**sizes, "online_trials": 200_000}, learning="online")
    assert learnt["reliability_passed"]["low"] > 0.7 and learnt["controls"] == found["controls"]
