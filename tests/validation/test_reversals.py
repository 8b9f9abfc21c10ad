"""The verdict is about the dendrites, wherever a cell rests and however close that is to its threshold."""

import json
import subprocess
import sys

import pytest
from helpers import MEMBRANE, ROWS, cli_json, swc_text
from hypothesis import given
from hypothesis import strategies as st

import dendrobayes
from dendrobayes import DendrobayesError, run_task
from reduced_model.compartments.scales import Reversals

SHORT = {"optimum_trials": 2000, "optimum_iterations": 30, "test_trials": 3000}
FEW = {"train_trials": 24_000, "intensities": 3}


@pytest.fixture(scope="module")
def resting_at(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rests")

    def membrane(rest_mV):
        (path := folder / f"{-rest_mV}.toml").write_text(MEMBRANE.replace("-70", str(rest_mV)))
        return path

    return membrane


@given(st.floats(-120, 60))
def test_every_rest_leaves_room_to_drive_the_soma_both_ways(rest_mV):
    found = Reversals.suiting(rest_mV)
    assert found.inhibitory_mV + 4.99 < rest_mV < found.excitatory_mV - 29.99
    assert (found == Reversals()) == (-80.0005 < rest_mV < -29.9995)


def test_a_cell_that_rests_below_the_papers_inhibition_scores_as_it_would_at_minus_70(small_swc, resting_at):
    usual, low = (dendrobayes.validate(small_swc, quick=True, biophysics=resting_at(mV)) for mV in (-70, -90))
    efficiencies = [[each["efficiency"]["value"] for each in found["efficiency"]["points"]] for found in (usual, low)]
    assert efficiencies[1] == pytest.approx(efficiencies[0], abs=0.005)
    assert (usual["answer"]["conditions"], low["reversals"]) == ([], {"excitatory_mV": -20, "inhibitory_mV": -105})
    assert all(
        f"{mV} mV" in low["answer"]["conditions"][0] or f"{mV} and" in low["answer"]["conditions"][0]
        for mV in (-20, -105)
    )
    assert "driving forces" in low._repr_html_()


def test_a_reversal_potential_that_limits_the_score_is_named(small_swc, resting_at):
    results = dendrobayes.validate(small_swc, quick=True, biophysics=resting_at(-86), inhibitory_mV=-85)
    benefit = results["answer"]["questions"][1]
    assert (benefit["verdict"], "--inhibitory-mV" in benefit["cause"]) == ("violated", True)
    assert results["reversals"] == {"excitatory_mV": -16, "inhibitory_mV": -85}


def test_a_model_and_its_export_keep_their_reversal_potentials(small_swc, resting_at, tmp_path):
    model = dendrobayes.reduce(small_swc, biophysics=resting_at(-90))
    for name in ("m.json", "m.py"):
        model.save(tmp_path / name)
    loaded = dendrobayes.load_model(tmp_path / "m.json")
    assert -105 < loaded.posterior(0, 100)[0] == model.posterior(0, 100)[0] < -95
    printed = subprocess.run([sys.executable, "m.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(printed.stdout)["soma_mV"] == pytest.approx(model.simulate(1, 2)[1], abs=1e-3)
    changed = run_task("estimation", cell=tmp_path / "m.json", level="theory", inhibitory_mV=-91, parameters=SHORT)
    assert "--inhibitory-mV" in changed["limits"][0]


def test_a_network_of_an_earlier_release_keeps_its_sites_and_reversal_potentials(tmp_path, resting_at):
    """It was trained with the paper's potentials, on the one stem that reaches 150 µm."""
    (swc := tmp_path / "cell.swc").write_text(swc_text([*ROWS[:6], *ROWS[8:10]]))
    cell = {"biophysics": resting_at(-82)}
    papers = {"excitatory_mV": 0, "inhibitory_mV": -85}
    model = dendrobayes.reduce(swc, **cell, **papers)
    then = run_task("suppression", cell=model, level="theory", parameters=FEW, output=tmp_path)
    network = json.loads((path := tmp_path / "network.json").read_text())
    assert (network.pop("reversals"), len(model.sites)) == (papers, 1)
    path.write_text(json.dumps(network))
    now = run_task("suppression", cell=swc, level="theory", parameters=FEW, network=path, **cell)
    assert now["mean_mV"]["both"] == pytest.approx(then["mean_mV"]["both"])
    with pytest.raises(DendrobayesError, match="trained with inhibitory_mV = -85"):
        run_task("suppression", cell=swc, level="theory", parameters=FEW, network=path, inhibitory_mV=-95, **cell)


def test_the_papers_neuron_takes_the_same_flags():
    results = cli_json("task", "cue-conflict", "--inhibitory-mV", -90)
    assert results["reversals"]["inhibitory_mV"] == results["parameters"]["inhibitory_mV"] == -90
    assert results["reversals_mV"]["inhibitory"] == -90


def test_excitation_below_rest_is_refused(small_swc, membrane):
    with pytest.raises(DendrobayesError, match="--excitatory-mV"):
        dendrobayes.reduce(small_swc, biophysics=membrane, excitatory_mV=-75)


def test_targets_stay_below_the_threshold_of_a_cell_that_rests_near_it(small, small_swc):
    sizes = {"train_trials": 48_000, "test_trials": 300, "conflict_trials": 200}
    results = run_task("orientation", cell=small_swc, level="active", parameters=sizes)
    assert results["parameters"]["target_rates_per_s"][1] < 1.1 * small.headroom_mV < 16
    assert results["spiking_trials"] < results["test_trials"] / 10
    assert "target_rates_per_s" in " ".join(results["cell_notes"])
