"""The paper's experiments on the paper's neuron."""

import json
import tracemalloc

import numpy as np
import pytest
from helpers import cli_here, cli_json
from reading_pages import crowded_sentences

from dendrobayes import DendrobayesError, run_task
from reduced_model.compartments.circuit import Circuit
from reduced_model.compartments.roles import assign_roles
from reduced_model.tasks import suppression
from reduced_model.tasks.orientation.network import Network, NetworkParameters

SHORT = {"train_trials": 6000, "test_trials": 2000, "conflict_trials": 500}
pytestmark = pytest.mark.xdist_group("paper")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("all")


@pytest.fixture(scope="module")
def paper(folder):
    return run_task("all", output=folder)["tasks"]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_orientation_is_as_good_as_the_ideal_observer(paper, seed):
    results = run_task("orientation", seed=seed) if seed else paper["orientation"]
    errors = results["error_percent"]
    assert abs(errors["both"] - errors["map"]) < 0.06
    assert errors["both"] < errors["visual"] < errors["average"] < errors["tactile"]
    assert errors["map"] == pytest.approx(2.704, abs=4 * results["error_standard_error"]["map"])
    widths = {name: curve["width_deg"] for name, curve in results["psychometric"].items()}
    assert widths == pytest.approx({"both": 12.2, "visual": 13.5, "tactile": 28.5}, rel=0.03)
    assert results["visual_weight"]["value"] == pytest.approx(0.817, abs=0.05)


def test_an_untrained_network_fails_the_task():
    assert run_task("orientation", parameters=SHORT | {"learning_rate": 1e-15})["error_percent"]["both"] > 15


def test_the_authors_weights_give_their_suppression_responses(shared):
    reference = json.loads((shared / "reference/authors_network.json").read_text())
    p = suppression.Parameters()
    weights = np.zeros((2, 2, 3, 141))
    for site, role in enumerate(("visual", "prior", "tactile")):
        for kind, name in enumerate(("excitatory", "inhibitory")):
            weights[:, kind, site, p.inputs(role)] = reference["weights_nS_s"][role][name]
    drive = suppression.stimuli(p, Network(p, 0, "cell", {}, np.zeros(3), weights))[:3]
    for found, name in zip(p.circuit(3).posterior(drive).mean_mV, ("both", "visual", "tactile"), strict=True):
        assert pytest.approx(np.array(reference["suppression"][name]["mean_mV"]), abs=1e-4) == found.T


def test_a_second_cue_enhances_when_weak_and_suppresses_when_strong(paper):
    both, visual, tactile = (paper["suppression"]["rate_per_s"][name] for name in ("both", "visual", "tactile"))
    assert both[0] > max(visual[0], tactile[0])
    assert min(visual[-1], tactile[-1]) < both[-1] < max(visual[-1], tactile[-1])


def test_weight_share_converges_to_reliability_share_but_not_at_the_papers_rate(paper):
    assert len(paper["reliability"]["sweep"]) == 5
    for point in paper["reliability"]["sweep"]:
        first, second = np.array(point["input_sd_per_s"]) ** -2.0
        assert point["weight_share"] == pytest.approx(first / (first + second), abs=0.05)
    assert paper["reliability"]["weight_share_at_paper_length"] == pytest.approx(0.63, abs=0.03)


def test_reversal_matches_the_authors_run(paper):
    found = paper["reversal"]["noise_free"]
    assert found["spread_before_mV"]["low"] < 3.4 < found["spread_before_mV"]["high"]
    assert found["spread_after_mV"]["low"] < 0.47 < found["spread_after_mV"]["high"]
    assert found["psp_slope"]["value"] == pytest.approx(-0.86, abs=0.03)


def test_cue_conflict_samples_the_posterior_and_fools_the_control(paper):
    results = paper["cue-conflict"]
    variances = [epoch["variance_mV2"] for epoch in results["epochs"].values()]
    for found, precision in zip(variances, (1.4, 4.4, 16.4), strict=True):
        assert found["value"] == pytest.approx(10 / precision, abs=found["high"] - found["low"])
    assert variances[0]["low"] > variances[1]["high"] > variances[1]["low"] > variances[2]["high"]
    assert results["share_signalling_present"]["high"] < 0.01
    assert results["current_based"]["share_signalling_present"]["low"] > 0.9


def test_the_three_predictions(paper):
    results = paper["predictions"]
    for cause in ("rate", "amplitude"):
        assert results["variability"][cause]["potential_sd_mV"]["high"] < 0
    assert results["variability"]["amplitude"]["psp_cv"]["high"] < 0
    assert results["variability"]["rate"]["cumulative_psp_cv"]["high"] < 0
    # Of the jump alone the paper says nothing: at a high rate its mean shrinks faster than its spread.
    assert results["variability"]["rate"]["psp_cv"]["low"] > 0
    before, after = results["weight_phases"].values()
    assert before["excitatory"]["low"] > 0 > before["inhibitory"]["high"]
    assert min(after["excitatory"]["low"], after["inhibitory"]["low"]) > 0
    assert results["visual_weight_change_percent"]["high"] < 0
    assert results["gap_to_tactile_change_mV"]["high"] < 0


def claims(record):
    return {claim["id"]: (claim["reproduced"], claim["control_reproduces"]) for claim in record["claims"]}


def test_every_task_has_a_control_and_says_where_it_does_as_well(paper, folder):
    alike = {
        (name, id)
        for name, record in paper.items()
        for id, verdicts in claims(record).items()
        if verdicts == (True, True)
    }
    assert alike == {
        *(("orientation", "choices"), ("suppression", "enhancement"), ("reversal", "replacing")),
        *(("reliability", "weight_share"), ("influence", "reliable_prior")),
        *(("predictions", id) for id in ("cv_rate", "cv_amplitude", "noisier_cue")),
    }
    assert (folder / "report.html").read_text().count("this task cannot tell them apart") == len(alike)
    assert all(any(row["level"] == "current-based" for row in record["table"]) for record in paper.values())


def test_the_control_learns_from_very_many_detectors_too():
    results = run_task("orientation", parameters=SHORT | {"detectors": 1001, "learning_rate": 1e-6})
    assert results["current_based"]["excess_over_map_points"]["value"] < 0.5


def test_the_reversal_slope_is_the_contrast_for_any_neuron_unless_the_stimulus_is_on_top(paper):
    results = paper["reversal"]
    assert results["current_based"]["noise_free"]["psp_slope"]["value"] == pytest.approx(-0.88, abs=0.02)
    assert results["conductance_ratio"] < 1 < results["conductance_ratio_on_top"]
    assert claims(results)["on_top"] == (True, False)


def test_the_remaining_claims_have_their_closed_forms(paper):
    conflict = paper["cue-conflict"]
    influence = paper["influence"]
    course = paper["reliability"]["course"]
    assert conflict["conductance_nS"] == pytest.approx({"none": 1.4, "weak": 4.4, "reliable": 13.4, "both": 16.4})
    alone = conflict["alone"]["reliable"]
    assert alone["mean_mV"]["value"] == pytest.approx(-70 - 2 * 12 / 13.4, abs=0.1)
    assert alone["variance_mV2"]["value"] == pytest.approx(10 / 13.4, rel=0.1)
    assert influence["prior_influence"] == pytest.approx(1 / (2 + np.array(influence["strength_over_rest"])))
    assert influence["cue_influence_wide"]["value"] == pytest.approx(1, abs=0.03)
    assert claims(influence) == {"reliable_prior": (True, True), "strong_stimulus": (True, False)}
    both, *alone = (rates[-1] for rates in paper["suppression"]["superimposed"]["rate_per_s"].values())
    assert min(alone) < both < max(alone)
    # The mean is matched at once, and the variance only after it has first grown.
    assert course["mean_mV"][-1] == pytest.approx(course["target"]["mean_mV"], abs=1)
    assert max(course["variance_mV2"]) / 2 > course["variance_mV2"][-1]
    assert course["variance_mV2"][-1] == pytest.approx(course["target"]["variance_mV2"], rel=0.25)


def test_in_orientation_even_the_papers_neuron_does_not_know_how_sure_it_is(paper):
    results = paper["orientation"]
    assert abs(results["precision_slope"]["value"]) < 0.1
    assert results["calibration"]["squared_error_mV2"][-1] > 50 * results["calibration"]["claimed_variance_mV2"][-1]
    assert claims(results)["calibration"] == (False, False)


def test_all_writes_one_report_and_a_network_that_the_tasks_reuse(paper, folder):
    assert (folder / "report.html").read_text().count("data:image/png") == 8
    assert crowded_sentences((folder / "report.html").read_text()) == []
    assert {path.stem for path in (folder / "figures").glob("*.pdf")} == set(paper)
    again = run_task("suppression", network=folder / "network.json", seed=5)
    assert again["mean_mV"] == paper["suppression"]["mean_mV"]
    with pytest.raises(DendrobayesError, match="trained with learning_rate"):
        run_task("suppression", network=folder / "network.json", parameters={"learning_rate": 1e-4})


def test_the_seed_decides_the_numbers():
    first, again, other = (run_task("orientation", parameters=SHORT, seed=seed)["table"] for seed in (3, 3, 4))
    assert first == again != other


def test_ten_times_the_trials_need_no_more_memory():
    peaks = []
    for trials in (20_000, 20_000, 200_000):
        tracemalloc.start()
        run_task("orientation", parameters=SHORT | {"test_trials": trials})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("bound", ["softplus", "clip"])
@pytest.mark.parametrize("task", ["orientation", "reliability"])
@pytest.mark.parametrize("rate", [10, 1e9])
def test_divergence_names_the_parameter(task, bound, rate):
    with pytest.raises(DendrobayesError, match=r"diverged.*learning_rate"):
        run_task(task, parameters={"learning_rate": rate, "weight_bound": bound})


def test_finite_and_asymmetric_coupling_learn_too():
    coupled = {"coupling_nS": 10, "asymmetry": 2, "test_trials": 50_000}
    assert run_task("orientation", parameters=coupled)["excess_over_map_points"]["value"] < 0.15


def test_parameters_come_from_file_and_options_and_the_options_win(tmp_path):
    config = tmp_path / "p.toml"
    config.write_text(cli_here("task", "all", "--parameters").stdout.replace("= 400000", "= 1200"), encoding="utf-16")
    options = "--set", "suppression.intensities=3", "--suppression.train-deg", "0,90"
    used = cli_json("task", "suppression", "--config", config, *options)["parameters"]
    assert (used["train_trials"], used["intensities"], used["train_deg"]) == (1200, 3, [0, 90])


def test_an_option_beats_a_tasks_table_in_the_file(tmp_path):
    (tmp_path / "p.toml").write_text("[suppression]\nintensities = 9\ntrain_trials = 1200")
    assert (
        cli_json("task", "suppression", "--config", tmp_path / "p.toml", "--intensities", 4)["parameters"][
            "intensities"
        ]
        == 4
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"lerning_rate": 1}, "Did you mean 'learning_rate'"),
        ({"orientation": {"bach": 1}}, "Did you mean 'batch'"),
        ({"learning_rate": float("nan")}, "learning_rate.*finite"),
        ({"test_trials": -1}, "test_trials.*got -1"),
        ({"batch": True}, "batch.*true or false"),
        ({"train_deg": [90, 0]}, "train_deg"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(DendrobayesError, match=message):
        run_task("orientation", parameters=parameters)


def test_roles_alternate_from_the_strongest_site_and_few_sites_share():
    def roles(given, coupling):
        star = Circuit.star(len(given), soma_leak_nS=1, dendrite_leak_nS=0, coupling_nS=coupling)
        return tuple(assign_roles(given, star).values())

    assert roles([None] * 5, [1, 5, 2, 4, 3]) == ((1, 4), (0,), (2, 3))
    assert roles([None, None, "prior"], [1, 2, 3]) == ((1,), (2,), (0,))
    assert roles([None, None], [2, 1]) == ((0,), (0,), (1,))
    assert roles([None], [1]) == ((0,), (0,), (0,))
    assert NetworkParameters().inputs("prior") == slice(70, 71)  # Between the two, so shared inputs are neighbours.
