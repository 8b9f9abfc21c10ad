"""Synapses on every branch, and over whole subtrees."""

import numpy as np
import pytest
from helpers import LENGTH_UM
from short_runs import short_side_parts

import dendrobayes
from dendrobayes import DendrobayesError, run_task
from morphologies.shape.sites import SiteOptions
from morphologies.shape.subtrees import place_cues
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.ladders import RUNGS, laddered
from reduction.fit import fit
from reduction.placed import PlacedCell
from validation.study.options import LevelOptions
from validation.study.study import Study

QUICK = {"optimum_trials": 2000, "optimum_iterations": 40, "test_trials": 3000}


def wide(cell, layout, **options):
    placement = place_cues(cell.load(), SiteOptions(**options), layout)
    return Study(PlacedCell(cell, placement, layout, only_steady_states=True), LevelOptions())


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr("reduction.fit.compartments", lambda *_: pytest.fail("The dense fit was run"))


def test_every_branch_gets_a_site_and_pools_as_neats_fit_does(small):
    study = wide(small, "branches", distance_um=140)
    assert [small.load().distance_um(site.section, site.x) for site in study.sites] == pytest.approx([140] * 4)
    fitted = fit(study.cable).circuit
    drive = Drive(*np.random.default_rng(0).uniform(0, 9, (2, 4)))
    assert vars(study.circuit.posterior(drive)) == pytest.approx(vars(fitted.posterior(drive)))


@pytest.mark.parametrize("distance", [120 - 1e-9, 120, 120 + 1e-9])
def test_a_fork_at_the_very_distance_gets_one_site(small, distance):
    assert wide(small, "branches", distance_um=distance).circuit.sites == 3


def test_subtrees_cover_the_basal_tree_evenly_and_solve_to_what_neuron_simulates(small, no_fit):
    with wide(small, "subtrees", prior="apical") as study:
        cable = study.cable
        (site, node, share) = study.cable.circuit.contacts
        lengths = np.array([section.length_um for section in small.load().sections])[cable.section] * cable.span
        totals = np.bincount(site, lengths[node])
        assert (sorted(totals[:3]), totals[:3].sum()) == (
            pytest.approx([160, 180, 260]),
            pytest.approx(LENGTH_UM["basal"]),
        )
        assert share[site < 3] == pytest.approx(lengths[node[site < 3]] / totals[site[site < 3]])
        assert list(share[site >= 3]) == [1, 1]
        drive = study.load(np.array([[0.5], [8.0]]), [2, 6, -3, 0, 4])
        assert study.level("passive").steady(drive).mean_mV == pytest.approx(study.circuit.posterior(drive).mean_mV)
        study.level("active").steady(drive)
        assert [audit.audited_trials for audit in study.audit().values()] == [2, 2]


def test_efficiency_and_certainty_fall_with_distance_and_return_with_whole_subtrees(no_fit):
    sizes = {"optimum_trials": 5000, "optimum_iterations": 80, "test_trials": 20_000}
    near, far, whole = (
        run_task("estimation", cell="synthetic-l5", level="theory", parameters=sizes, layout=layout, distance_um=at)
        for layout, at in (("branches", 20), ("branches", 170), ("subtrees", None))
    )
    for key in ("efficiency", "precision_slope"):
        assert far[key]["high"] < min(near[key]["low"], whole[key]["low"])
    assert near["linear_efficiency"] == far["linear_efficiency"]


def test_the_active_cell_does_better_on_weights_for_its_own_prior(small_swc):
    own, carried = (
        run_task("estimation", cell=small_swc, level="active", parameters=QUICK, training=training)
        for training in (None, "cell")
    )
    assert (own["prior"], carried["prior"]) == ("channels", "frozen")
    assert own["efficiency"]["value"] > carried["efficiency"]["value"]


def test_trials_that_spike_count_against_the_cell(small_swc):
    parameters = QUICK | {"stimulus_sd_mV": 12}
    results = run_task(
        "estimation", cell=small_swc, level="active", parameters=parameters, training="cell", max_simulated=60
    )
    assert results["spiking_trials"] > 0
    assert results["coverage"]["value"] <= 1 - results["spiking_trials"] / results["test_trials"]
    assert f"only {results['test_trials']} test trials" in " ".join(results["notes"])


@pytest.mark.parametrize(("layout", "levels"), [("branches", 4), ("subtrees", 3)])
def test_the_papers_tasks_run_on_a_wide_layout(small_swc, layout, levels):
    parameters = {"train_trials": 12_000, "target_rates_per_s": [0.75, 8], "trials": 5}
    results = run_task("reversal", cell=small_swc, layout=layout, parameters=parameters)
    assert len(results["levels"]) == levels
    theory, passive = (results["levels"][name]["on_top"]["after_mV"] for name in ("theory", "passive"))
    assert theory == pytest.approx(passive, abs=0.01)


@short_side_parts()
def test_validate_answers_for_its_layout(small_swc):
    results = dendrobayes.validate(small_swc, layout="subtrees", budget=0.05)
    assert results["answer"]["scope"].endswith("with synapses over whole subtrees.")
    assert list(results["tasks"]["estimation"]["levels"]) == ["theory", "passive", "active"]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"layout": "subtrees", "level": "reduced"}, "no reduced level"),
        ({"layout": "subtrees", "spread_um": 50}, "spreads its synapses already"),
        ({"layout": "branches", "sites": ["dend[0](0.5)"]}, "places its own sites"),
        ({"layout": "branches", "distance_um": 900}, "No basal branch passes 900"),
        ({"layout": "branches", "training": "active"}, "too slow"),
        ({"layout": "subtree"}, "'points', 'branches' or 'subtrees'"),
        ({"training": "active"}, "--learning online"),
        ({"layout": "branches", "cell": None}, "needs a cell"),
    ],
)
def test_a_layout_without_meaning_says_why(small_swc, options, why):
    with pytest.raises(DendrobayesError, match=why):
        run_task("estimation", **{"cell": small_swc, "parameters": QUICK, **options})


def test_ladders_stand_in_for_whole_subtrees_over_a_wide_range_of_loads(synthetic):
    circuit = synthetic.cable(place_cues(synthetic.load(), SiteOptions(), "subtrees").sites).circuit
    rng = np.random.default_rng(0)
    ladders = laddered(circuit)
    drive = circuit.towards(
        rng.uniform(-85, -60, (200, circuit.sites)), 10 ** rng.uniform(-1, 2.3, (200, circuit.sites))
    )
    exact = circuit.posterior(drive)
    near = ladders.posterior(drive)
    assert len(ladders) <= 1 + RUNGS * circuit.sites < len(circuit.pruned()) / 2
    assert near.conductance_nS == pytest.approx(exact.conductance_nS, rel=0.05)
    assert near.mean_mV == pytest.approx(exact.mean_mV, abs=0.2)
