"""The files in tests/stored were written by a release. They never change, and must always open."""

import json
from pathlib import Path

import pytest

import dendrobayes

STORED = Path(__file__).parents[1] / "stored"


def test_a_version_1_model_opens_whole():
    path = STORED / "model_v1.json"
    model = dendrobayes.load_model(path)
    assert model.to_dict() == json.loads(path.read_text())
    assert model.simulate(1, 2, duration_ms=500)[1][-1] == pytest.approx(model.posterior(1, 2)[0], abs=1e-3)


def test_a_version_1_network_gives_the_responses_that_it_gave():
    results = dendrobayes.run_task("suppression", network=STORED / "network_v1.json", parameters={"intensities": 3})
    assert results["mean_mV"]["both"] == pytest.approx([-69.987405, -59.08936, -23.694546])


def test_a_network_from_the_first_release_runs_on_its_cell_although_the_membrane_was_corrected(small_swc, tmp_path):
    def run(network, **options):
        few = {"intensities": 3}
        return dendrobayes.run_task("suppression", level="theory", network=network, parameters=few, **options)

    old = STORED / "network_on_a_cell_v1.json"
    results = run(old, cell=small_swc, output=tmp_path)
    assert results["mean_mV"]["both"] == pytest.approx([-71.355, -66.131, -41.547], abs=0.2)
    assert "from another release" in results["cell_notes"][-1]
    assert json.loads((tmp_path / "network.json").read_text()) == json.loads(old.read_text())
    claimed = tmp_path / "claimed.json"
    claimed.write_text(json.dumps(json.loads(old.read_text()) | {"release": results["versions"]["dendrobayes"]}))
    for network, options in ((claimed, {"cell": small_swc}), (old, {"cell": small_swc, "scale": 3}), (old, {})):
        with pytest.raises(dendrobayes.DendrobayesError, match="trained for another neuron"):
            run(network, **options)


def test_a_version_1_model_with_channels_opens_whole_and_fires_as_it_did():
    path = STORED / "with_channels_v1/model.json"
    recorded = json.loads(path.read_text())
    assert dendrobayes.load_model(path).to_dict() == recorded
    found = dendrobayes.inspect(path, physiology=True)
    then = recorded["active_error"]["reduced"]
    assert (found["step_spikes"], found["rest_mV"]) == (then["step_spikes"], pytest.approx(then["rest_mV"], abs=0.005))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "Upgrade dendrobayes"),
        ('"kind": "reduced model"', '"kind": "network"', "holds a network"),
        ('"parent": 0', '"parent": 7', "parent that comes before it"),
        ('"capacitance_pF": ', '"capacitance_pF": -', "capacitance_pF: Input should be greater than 0"),
        ('"leak_nS"', '"leak_ns"', "Did you mean 'leak_nS'"),
        ('"refined": true', '"refined": true, "refined": false', "appears twice"),
        ("}\n", "", "not valid JSON"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, old, new, message):
    (tmp_path / "m.json").write_text((STORED / "model_v1.json").read_text().replace(old, new, 1))
    with pytest.raises(dendrobayes.DendrobayesError, match=message):
        dendrobayes.load_model(tmp_path / "m.json")


def test_the_public_names():
    assert [name for name in dendrobayes.__all__ if getattr(dendrobayes, name)] == [
        *("Cell", "Conductances", "ConsistencyError", "Current", "DendrobayesError", "Receptor", "ReducedModel"),
        *("SpikeTrains", "Synapses"),
        *("inspect", "load_model", "reduce", "run_task", "sweep", "validate", "validate_many"),
    ]
