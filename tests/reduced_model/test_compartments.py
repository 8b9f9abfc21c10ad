from dataclasses import replace

import numpy as np
import pytest
from helpers import circuits, dense_system, step_means
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import norm

from reduced_model.compartments import sources
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.drive import Drive, Posterior
from reduced_model.compartments.dynamics import Compartmental, CurrentBased, theory
from reduced_model.compartments.nonlinear import NonlinearTree
from reduced_model.compartments.schedule import Noise, Poisson, Schedule
from reduced_model.compartments.synapses import AMPA, GABA_A

seeds = st.integers(0, 2**32)


def random_drive(circuit, seed):
    return Drive(*np.random.default_rng(seed).uniform(0, 8, (2, circuit.sites)))


@pytest.mark.parametrize(("g_ds", "g_sd"), [(np.inf, np.inf), (4.0, 4.0), (4.0, 10.0)])
def test_posterior_is_the_papers_formula(g_ds, g_sd):
    finite = np.isfinite(g_ds)
    star = Circuit.star(
        2, soma_leak_nS=1, dendrite_leak_nS=0.2, coupling_nS=g_ds, asymmetry=g_sd / g_ds if finite else 1
    )
    ge = np.array([1.0, 3.0])
    gi = np.array([2.0, 0.5])
    g = ge + gi + 0.2
    alpha = g_sd / (g_ds + g) if finite else 1
    precision = 1 + (alpha * g).sum()
    found = star.posterior(Drive(ge, gi))
    assert found.conductance_nS == pytest.approx(precision)
    assert found.mean_mV == pytest.approx((-70 + (alpha * (-85 * gi - 70 * 0.2)).sum()) / precision)


@given(circuits(infinite=False), seeds)
def test_posterior_is_the_steady_state_of_any_tree(circuit, seed):
    drive = random_drive(circuit, seed)
    matrix, source = dense_system(circuit, *drive.arrays())
    found = circuit.posterior(drive)
    assert found.mean_mV == pytest.approx(np.linalg.solve(matrix, source)[0])
    assert found.conductance_nS == pytest.approx(1 / np.linalg.inv(matrix)[0, 0])


@given(circuits(), seeds)
def test_more_input_never_lowers_the_precision(circuit, seed):
    drive = random_drive(circuit, seed)
    more = drive + random_drive(circuit, seed + 1)
    assert circuit.posterior(more).conductance_nS > circuit.posterior(drive).conductance_nS


@given(circuits(), seeds)
def test_pruning_keeps_the_posterior(circuit, seed):
    circuit = replace(circuit, contacts=Contacts.points([1]))
    drive = random_drive(circuit, seed)
    assert circuit.pruned().posterior(drive).mean_mV == pytest.approx(circuit.posterior(drive).mean_mV)


@given(circuits(infinite=False), seeds)
def test_dynamics_follow_the_matrix_exponential(circuit, seed):
    drive = random_drive(circuit, seed)
    matrix, source = dense_system(circuit, *drive.arrays())
    settled = np.linalg.solve(matrix, source)
    exact = settled + expm(-3 * matrix / circuit.capacitance_pF[:, None]) @ (circuit.rest_mV - settled)
    trace = Compartmental(circuit).trace(Schedule.of(drive[None, None], 3, 0.0005))
    assert trace[0, -1] == pytest.approx(exact[0], abs=0.02)


def test_one_equation_dynamics_are_one_exponential_for_each_trial():
    star = Circuit.star(1, soma_leak_nS=1, dendrite_leak_nS=0, capacitance_pF=50, dendrite_capacitance_pF=30)
    ge = np.array([1.0, 4.0])
    schedule = Schedule.of(Drive(ge[:, None, None], np.zeros((2, 1, 1))), 40, 0.002)
    mean = -70 / (1 + ge[:, None])
    g = 1 + ge[:, None]
    for level, capacitance in ((theory(star), 50), (Compartmental(star), 80)):  # Infinite coupling merges them.
        assert level.trace(schedule) == pytest.approx(
            mean + (-70 - mean) * np.exp(-schedule.time_ms * g / capacitance), abs=0.01
        )


@given(circuits(infinite=False), seeds, st.sampled_from(["soma", "membrane"]))
def test_exact_variance_solves_the_lyapunov_equation(circuit, seed, place):
    drive = random_drive(circuit, seed)
    c = circuit.capacitance_pF
    intensity = 2 * 3.0 * (c if place == "membrane" else 40.0 * np.eye(len(c))[0])
    covariance = solve_continuous_lyapunov(
        dense_system(circuit, *drive.arrays())[0] / c[:, None], np.diag(intensity / c**2)
    )
    assert circuit.variance_mV2(drive, Noise(3.0, place, 40.0, 0)) == pytest.approx(covariance[0, 0], rel=1e-6)


def test_sampled_variance_is_unbiased_even_at_a_long_step():
    star = Circuit.star(1, soma_leak_nS=10, dendrite_leak_nS=0, capacitance_pF=20)
    schedule = Schedule.of(Drive(*np.zeros((2, 1, 1, 1))), 400_000, 2.0, noise=Noise(5.0, "soma", 20, 0))
    assert theory(star).trace(schedule).var() == pytest.approx(0.5, rel=0.02)


def test_divergence_is_the_integral():
    p = norm(-60, np.sqrt(2 / 5))
    q = norm(-61, np.sqrt(2 / 3))
    integral = quad(lambda u: p.pdf(u) * (p.logpdf(u) - q.logpdf(u)), -70, -50)[0]
    assert Posterior(-60.0, 5.0).divergence_nats(Posterior(-61.0, 3.0), 2.0) == pytest.approx(integral)


def test_the_current_based_control_adds_responses_and_keeps_its_precision():
    star = Circuit.star(2, soma_leak_nS=1, dendrite_leak_nS=0.2)
    cues = Drive(np.diag([1.0, 2.0]), np.diag([1.0, 6.0]))
    both = CurrentBased.matched(star, cues).steady(cues[0] + cues[1])
    assert both.mean_mV + 70 == pytest.approx((star.posterior(cues).mean_mV + 70).sum())
    assert both.conductance_nS == pytest.approx(1.4)


@given(circuits(infinite=False, asymmetric=False), seeds)
def test_folded_curves_of_a_linear_membrane_give_the_posterior(circuit, seed):
    circuit = replace(circuit, contacts=Contacts.points([1]))
    voltage = np.arange(-120.0, 21.0)
    curves = circuit.leak_nS[:, None] * (voltage - circuit.leak_reversal_mV[:, None])
    drive = random_drive(circuit, seed)[None]
    found = NonlinearTree.build(circuit, voltage, curves).solve(drive)
    expected = circuit.posterior(drive)
    assert found[:, 0] == pytest.approx([expected.mean_mV[0], expected.conductance_nS[0]])


def test_a_trial_past_the_fold_has_no_solution():
    star = Circuit.star(1, soma_leak_nS=1, dendrite_leak_nS=0)
    voltage = np.arange(-120.0, 21.0)
    curves = np.array([(voltage + 70) - (voltage + 70) ** 2 / 40, 0 * voltage])
    drive = Drive(np.array([[0.1], [0.3]]), np.zeros((2, 1)))
    below, above = NonlinearTree.build(star, voltage, curves).solve(drive)[0]
    assert below == pytest.approx(np.roots([-1 / 40, 1.1, -7]).min() - 70, abs=1e-3)
    assert np.isnan(above)


@given(st.floats(0.01, 30))
def test_the_nmda_steady_state_is_where_the_dynamics_settle(excitation):
    star = Circuit.star(
        1, soma_leak_nS=15, dendrite_leak_nS=0.3, coupling_nS=5, capacitance_pF=100, dendrite_capacitance_pF=5
    )
    level = Compartmental(replace(star, nmda_ratio=4.0))
    drive = Drive(np.array([[excitation]]), np.array([[0.5]]))
    assert level.steady(drive).mean_mV[0] == pytest.approx(
        level.trace(Schedule.of(drive[None], 3000, 0.1))[0, -1], abs=1e-3
    )


@pytest.mark.parametrize("where", ["sites", "background"])
def test_shot_noise_follows_campbells_theorem(where):
    schedule = replace(
        Schedule.of(Drive(*np.full((2, 100, 1, 4), 5.0)), 1500, 0.1), poisson=Poisson(0.7, 0, nmda_decay_ms=30)
    )
    if where == "sites":
        trains = step_means(schedule)[0][:, :, 2000:]
        mean_nS = 5.0
    else:
        blocks = sources.Background(schedule, np.full((2, 8), 2.5), np.arange(8) % 4, 4).step_means()
        trains = np.split(np.concatenate(list(blocks))[2000:], 2, axis=2)
        mean_nS = 0.0
    time = np.arange(0, 400, 0.01)
    assert len(trains) == (3 if where == "sites" else 2)
    for train, (rise_ms, decay_ms), fed_by in zip(
        trains, (AMPA[:2], GABA_A[:2], (2, 30)), (AMPA, GABA_A, AMPA), strict=False
    ):
        event, source = (
            np.exp(-time / decay) - np.exp(-time / rise) for rise, decay in ((rise_ms, decay_ms), fed_by[:2])
        )
        event *= 0.7 * source.sum() / source.max() / event.sum()
        assert train.mean() == pytest.approx(mean_nS, abs=0.05)
        assert train.var() == pytest.approx(5.0 * (event**2).sum() / event.sum(), rel=0.05)
