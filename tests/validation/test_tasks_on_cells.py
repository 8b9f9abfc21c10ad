import pytest
from short_runs import empty_figure_files

import dendrobayes
from dendrobayes import DendrobayesError, run_task

SHORT = {
    "target_rates_per_s": [0.75, 8],  # The small cell rests higher than Hay's, and spikes at 16.
    "train_trials": 48_000,
    "orientation": {"test_trials": 3000, "conflict_trials": 2000},
    "cue-conflict": {"trials": 3},
    "suppression": {"intensities": 7},
    "reversal": {"trials": 8},
    "reliability": {"trials": 20_000, "converge_trials": 100_000, "sweep_sd_per_s": [[0.1, 0.3]], "test_trials": 20},
    "estimation": {"optimum_trials": 2000, "optimum_iterations": 30, "test_trials": 2000},
    "influence": {"optimum_trials": 2000, "optimum_iterations": 30, "probe_trials": 100},
    "predictions": {"touch_trains": 5, "touch_train_ms": 300, "repeats": 2, "learning": {"trials": 20_000}},
}
FEW = {"target_rates_per_s": [0.75, 8], "train_trials": 48_000, "test_trials": 30, "conflict_trials": 4}


@pytest.fixture(scope="module")
@empty_figure_files()
def everything(small_swc, tmp_path_factory):
    return run_task("all", cell=small_swc, prior="apical", parameters=SHORT, output=tmp_path_factory.mktemp("all"))


@pytest.mark.xdist_group("tasks")
def test_every_task_runs_at_every_level_on_the_same_trials(everything):
    for record in everything["tasks"].values():
        assert list(record["levels"]) == ["theory", "reduced", "passive", "active"]
    levels = everything["tasks"]["orientation"]["levels"]
    assert len({level["error_percent"]["map"] for level in levels.values()}) == 1
    assert levels["theory"]["error_percent"] == levels["passive"]["error_percent"]
    assert levels["passive"]["divergence_nats"]["value"] < 1e-9 < 0.1 < levels["active"]["divergence_nats"]["value"]
    assert everything["audit"]["active"]["largest_difference_mV"] < 0.05


@pytest.mark.xdist_group("tasks")
def test_the_active_cell_in_the_loop_gets_closer_to_its_target(everything):
    trained = everything["tasks"]["orientation"]["training"]
    misses = {name: abs(found["offset_from_high_target_mV"]["value"]) for name, found in trained.items()}
    assert misses["active"] < misses["cell"] < misses["infinite"]


def test_a_cell_that_spikes_at_its_target_is_simulated_on_fewer_trials(small_swc):
    papers = {"target_rates_per_s": [0.75, 16]}
    results = run_task("orientation", cell=small_swc, level="active", max_simulated=200, parameters=papers)
    assert [(each["part"], "--max-simulated" in each["reason"]) for each in results["incomplete"]] == [
        ("orientation", True)
    ]
    assert results["spiking_trials"] <= results["audit"]["active"]["steady_states_simulated"] <= 200
    assert results["spiking_trials"] > results["test_trials"] / 2
    assert f"only {results['test_trials']} test trials" in " ".join(results["notes"])


@pytest.mark.parametrize(("distance", "within_reach"), [(20, True), (150, False)])
def test_reliability_says_when_the_couplings_cannot_match_the_teacher(small_swc, distance, within_reach):
    parameters = SHORT["reliability"]
    results = run_task("reliability", cell=small_swc, distance_um=distance, level="theory", parameters=parameters)
    assert results["teacher_within_reach"] == within_reach == ("saturation" not in " ".join(results["notes"]))


@pytest.mark.parametrize(("distance", "overrules"), [(15, True), (150, False)])
def test_cue_conflict_says_when_the_couplings_and_not_the_cell_lose_the_reliable_cue(distance, overrules):
    results = run_task("cue-conflict", cell="synthetic-l5", distance_um=distance, level="theory")
    assert (results["reliability_ratio_at_soma"] > 2) == overrules == results["claims"][0]["reproduced"]
    assert ("no departure from the theory" in " ".join(results["summary"])) != overrules
    wrong = results["share_signalling_present"]["value"]
    assert results["posterior_share_signalling_present"] == pytest.approx(wrong, abs=0.06)


@empty_figure_files()
def test_a_stored_reduced_model_is_a_cell_for_every_task(small_swc, tmp_path):
    dendrobayes.reduce(small_swc, refine=True).save(tmp_path / "m.json")
    results = run_task("all", cell=tmp_path / "m.json", parameters=SHORT, output=tmp_path / "out")
    assert [list(record["levels"]) for record in results["tasks"].values()] == [["theory", "reduced"]] * 8
    direct = run_task(
        "reversal",
        cell=small_swc,
        refine=True,
        level="reduced",
        network=tmp_path / "out/network.json",
        parameters=SHORT,
    )
    assert direct["noise_free"] == results["tasks"]["reversal"]["noise_free"]
    with pytest.raises(DendrobayesError, match="no morphology and no channels"):
        run_task("reversal", cell=tmp_path / "m.json", level="active")
    with pytest.raises(DendrobayesError, match="trained for another neuron"):
        run_task("reversal", network=tmp_path / "out/network.json")


@pytest.mark.parametrize("switch", [{"spread_um": 100}, {"nmda_ratio": 1}, {"poisson": True}])
def test_each_realism_switch_moves_the_passive_cell_off_the_posterior(small_swc, switch):
    assert run_task("orientation", cell=small_swc, level="passive", parameters=FEW, **switch)["largest_error_mV"] > 0.1


def test_many_tiny_poisson_events_are_a_constant_conductance(small_swc):
    results = run_task(
        "orientation", cell=small_swc, level="reduced", parameters=FEW, poisson=True, event_nS=1e-6, window_ms=400
    )
    assert results["largest_error_mV"] < 0.1


@pytest.mark.parametrize("level", ["theory", "active"])
def test_a_spiking_readout_does_the_task(small_swc, level):
    results = run_task("orientation", cell=small_swc, level=level, parameters=FEW, readout="spikes")
    assert results["error_percent"]["both"] < 25
    assert results["bias_pA"].count(0) == (2 if level == "theory" else 0)


def test_the_neuron_engine_simulates_every_trial(small_swc):
    solved, simulated = (
        run_task("suppression", cell=small_swc, level="passive", parameters=SHORT, engine=engine)
        for engine in ("solve", "neuron")
    )
    assert simulated["audit"]["passive"] == {"steady_states_solved": 0, "steady_states_simulated": 35}
    assert simulated["mean_mV"]["both"] == pytest.approx(solved["mean_mV"]["both"], abs=1e-3)


@pytest.mark.parametrize(
    ("task", "options", "why"),
    [
        ("reversal", {"readout": "spikes"}, "makes none"),
        ("cue-conflict", {"training": "infinite"}, "nothing to train"),
        ("reliability", {"training": "active"}, "millions of single trials"),
        ("orientation", {"parameters": {"coupling_nS": 3}}, "a cell has its own"),
    ],
)
def test_a_pairing_without_meaning_says_why(small_swc, task, options, why):
    with pytest.raises(DendrobayesError, match=why):
        run_task(task, cell=small_swc, level="theory", **options)
