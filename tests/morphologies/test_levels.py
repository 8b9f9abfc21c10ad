"""Our solvers against NEURON and against closed forms."""

import numpy as np
import pytest
from helpers import MEMBRANE, swc_text

from dendrobayes_support.errors import ConsistencyError, DendrobayesError
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Site, SiteOptions, place
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from reduced_model.compartments.audit import Audit
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.schedule import Noise, Schedule
from reduced_model.compartments.spikes import count_spikes
from validation.study.options import LevelOptions, Realism
from validation.study.study import Study


def study_of(cell, realism=None, **options):
    options = LevelOptions(**options)
    return Study.at(cell, place(cell.load(), options).sites, options, realism)


def test_a_ball_and_stick_has_the_impedances_of_cable_theory(tmp_path):
    (tmp_path / "stick.swc").write_text(
        swc_text([(1, 1, 0, 0, 0, 10, -1), (2, 3, 10, 0, 0, 0.5, 1), (3, 3, 410, 0, 0, 0.5, 2)])
    )
    (tmp_path / "m.toml").write_text(MEMBRANE)
    with DetailedCell(Origin.of(str(tmp_path / "stick.swc"), CellOptions(biophysics=tmp_path / "m.toml"))) as cell:
        circuit = cell.cable([Site(1, 123.4 / 400)]).circuit
    space_um = 1e4 * np.sqrt(1e-4 / (4 * 150 * 5e-5))
    soma_nS = 4 * np.pi * 100 * 5e-4 + np.pi * space_um * 5e-4 * np.tanh(400 / space_um)
    attenuation = np.cosh((400 - 123.4) / space_um) / np.cosh(400 / space_um)
    assert circuit.impedance_GOhm(0)[[0, circuit.contacts.node[0]]] == pytest.approx(
        [1 / soma_nS, attenuation / soma_nS], rel=1e-4
    )
    assert circuit.rest_mV == pytest.approx(-70)


@pytest.mark.parametrize(
    "realism", [Realism(), Realism(spread_um=90), Realism(nmda_ratio=3)], ids=["point", "spread", "nmda"]
)
def test_both_full_levels_solve_to_what_neuron_simulates(small, realism):
    with (
        study_of(small, realism, prior="apical") as solved,
        study_of(small, realism, prior="apical", engine="neuron") as simulated,
    ):
        drive = solved.load(np.array([[0], [0.5], [3], [10]]), np.random.default_rng(0).uniform(-8, 8, (4, 5)))
        for name in ("passive", "active"):
            fast = solved.level(name).steady(drive)
            slow = simulated.level(name).steady(drive)
            assert fast.mean_mV == pytest.approx(slow.mean_mV, abs=0.005)
            assert fast.conductance_nS == pytest.approx(slow.conductance_nS, rel=0.02)
        assert solved.audit()["active"].steady_states_solved == 4
        assert simulated.audit()["active"] == Audit(steady_states_solved=0, steady_states_simulated=4)
        changed = np.abs(solved.level("passive").steady(drive).mean_mV - solved.circuit.posterior(drive).mean_mV).max()
        assert (changed > 0.01) == (realism != Realism())


def test_the_tree_integrator_follows_neuron_step_by_step(small):
    cable = small.cable(place(small.load(), SiteOptions(distance_um=130, prior="apical")).sites)
    drive = Drive(*np.random.default_rng(0).uniform(0, 10, (2, 2, 6, 5)))
    schedule = Schedule.of(drive, 5, 0.025, injected_pA=[0, 20, 0, -20, 0, 0])
    assert small.simulated(cable, active=False).record(schedule).soma_mV == pytest.approx(
        Compartmental(cable.circuit).trace(schedule), abs=1e-4
    )


def test_no_trial_that_spikes_in_neuron_is_given_a_steady_state(small):
    with study_of(small) as solved, study_of(small, engine="neuron") as simulated:
        drive = solved.load(np.array([2, 10])[:, None, None], np.linspace(4, 40, 25)[:, None])
        fast = solved.level("active").steady(drive)
        slow = simulated.level("active").steady(drive)
        assert 5 < slow.spiked.sum() < 45
        assert np.array_equal(fast.spiked, slow.spiked)
        assert fast.mean_mV[~fast.spiked] == pytest.approx(slow.mean_mV[~slow.spiked], abs=0.05)
        assert solved.audit()["active"].steady_states_simulated >= slow.spiked.sum()
        assert count_spikes(simulated.level("active").trace(Schedule.of(drive[1:, -1:], 50, 0.025))) > 0


def test_too_many_spiking_trials_are_refused_and_not_guessed(small):
    with study_of(small, max_simulated=2) as study, pytest.raises(DendrobayesError, match="--max-simulated"):
        study.level("active").steady(study.load(np.full((3, 1), 10.0), 70))


def test_the_audit_catches_a_wrong_solver(small):
    with study_of(small) as study:
        level = study.level("active")
        right = level.solve
        level.solve = lambda drive: right(drive) + 0.06
        level.steady(study.load(np.ones((3, 1)), 2))
        with pytest.raises(ConsistencyError, match=r"0\.060 mV"):
            study.audit()


def test_the_synthetic_cell_rests_and_solves_like_cell_1(synthetic):
    assert synthetic.freeze().rest_mV == pytest.approx(-77.25, abs=0.5)
    with study_of(synthetic) as study:
        assert 1e3 / study.rest_nS == pytest.approx(58.9, rel=0.05)
        found = study.level("active").steady(study.load(np.array([[0.0], [2.0]]), 12))
        assert 1e3 / found.conductance_nS[0] == pytest.approx(41.0, rel=0.05)
        assert study.audit()["active"].largest_difference_mV < 0.005


@pytest.mark.parametrize("strength", [2, 10])
def test_adaptive_steps_find_the_spike_threshold_that_short_fixed_steps_find(small, strength):
    with study_of(small, engine="neuron") as study:
        level = study.level("active")
        (quiet, spiking) = (4.0, 40.0)
        while spiking - quiet > 0.02:
            middle = (quiet + spiking) / 2
            (is_quiet,) = level.stay_quiet(study.load(strength, middle).flat(), np.zeros(1))
            quiet, spiking = (middle, spiking) if is_quiet else (quiet, middle)
        around = study.load(strength, np.array([[quiet - 0.03], [spiking + 0.03]]))
        assert list(count_spikes(level.trace(Schedule.of(around[:, None], 2000, 0.025))) > 0) == [False, True]


def test_a_trial_gives_the_same_bits_in_any_process_and_after_any_other(small_swc):
    def run(cores, warm_up):
        with DetailedCell(Origin.of(str(small_swc), CellOptions()), cores) as cell:
            if warm_up:
                with study_of(cell, distance_um=50, engine="neuron") as other:
                    other.level("active").steady(other.load(3, 40))
            with study_of(cell, engine="neuron") as study:
                drive = study.load(np.linspace(0, 3, 12)[:, None], 5)
                level = study.level("active")
                noisy = Schedule.of(drive[:, None], 500, 0.1, noise=Noise(1.0, "membrane", 10.0, 0))
                return level.trace(noisy).tobytes(), level.steady(drive).conductance_nS.tobytes()

    assert run(1, warm_up=False) == run(3, warm_up=True)
