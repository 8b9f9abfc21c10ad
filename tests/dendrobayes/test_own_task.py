"""A user's own task."""

import numpy as np
import pytest
from helpers import overlapping_labels

import dendrobayes
from reduced_model.learning import linear
from reduced_model.tasks.estimation.comparison import CONTROLS
from reduced_model.tasks.estimation.population import PopulationParameters

GROUPS = ["eye"] * 21 + ["hand"] * 21


@pytest.fixture(scope="module")
def cell(small_swc):
    with dendrobayes.Cell(small_swc, distance_um=30) as opened:
        yield opened


@pytest.fixture(scope="module")
def task():
    """The built-in task, in other units."""
    stimuli = PopulationParameters().draw(8000, np.random.default_rng(0))
    return 40 * np.delete(stimuli.rates, 21, 1), 90 + 7 * stimuli.target_mV, 90 + 7 * stimuli.ideal_mV


@pytest.mark.xdist_group("own task")
def test_the_built_in_task_given_as_arrays_scores_as_it_does_built_in(cell, task):
    rates, targets, ideal = task
    results = cell.estimate(rates, targets, groups=GROUPS, ideal=ideal)
    sizes = {"optimum_trials": 5600, "test_trials": 10_000}
    built_in = dendrobayes.run_task("estimation", cell=cell, level="active", parameters=sizes)
    assert results["efficiency"]["value"] == pytest.approx(built_in["efficiency"]["value"], abs=0.04)
    own = {name: each["efficiency"]["value"] for name, each in results["controls"].items()}
    # The 350 weights of mixed subunits need more than these 5,600 trials to reach the built-in ones.
    assert own.pop("mixed_subunits") > own["subunits"] + 0.05
    assert own == pytest.approx({name: built_in["controls"][name]["value"] for name in own}, abs=0.05)
    assert (results["beats_same_wiring"], results["test_trials"], results["level"]) == (True, 2400, "active")
    weights = {name: np.array(each) for name, each in results["weights"].items()}
    assert not weights["excitatory_nS"][results["sites_by_group"]["eye"], 21:].any()
    held = results.to_frame("held_out").dropna()[:3]
    conductances = (
        rates[held["trial"]] @ weights[f"{kind}_nS"].T + weights[f"constant_{kind}_nS"]
        for kind in ("excitatory", "inhibitory")
    )
    above_rest_mV = cell.steady(*conductances).mean_mV - cell.rest_mV
    assert results["target_at_rest"] + above_rest_mV / results["mV_per_unit"] == pytest.approx(held["cell"], abs=0.05)
    assert results.to_frame()["neuron"].tolist() == ["active", *CONTROLS]
    assert (overlapping_labels(results.figure()), "data:image/png" in results._repr_html_()) == ([], True)


@pytest.mark.xdist_group("own task")
def test_the_controls_win_where_the_target_is_a_weighted_sum_and_no_fit_sees_a_held_out_trial(cell):
    rng = np.random.default_rng(1)
    rates = rng.poisson(rng.uniform(0, 9, (600, 1)), (600, 5))
    targets = rates @ [3, -1, 2, 0, 1] + 0.1 * rng.standard_normal(600)
    is_held = np.arange(600) >= 400
    results, spoilt = (
        cell.estimate(rates, each, held_out=is_held, level="theory") for each in (targets, targets * (1 - 2 * is_held))
    )
    assert (results["beats_same_wiring"], "efficiency" in results) == (False, False)
    assert 0.9 < results["r_squared"]["value"] < results["controls"]["linear"]["r_squared"]["value"]
    assert "no advantage" in results["summary"][-1]
    assert spoilt["weights"] == results["weights"]
    assert all(spoilt["held_out"][name] == results["held_out"][name] for name in ("cell", *CONTROLS))


@pytest.mark.xdist_group("own task")
@pytest.mark.parametrize("inhibition", ["soma", "none"])
def test_the_weights_of_a_constrained_fit_give_its_load_and_its_answers(cell, task, inhibition):
    rates, targets = (each[:400] for each in task[:2])
    is_held = np.arange(400) >= 300
    options = {"groups": GROUPS, "held_out": is_held, "level": "theory"}
    results = cell.estimate(rates, targets, max_load=2, inhibition=inhibition, **options)
    weights = {name: np.array(each) for name, each in results["weights"].items()}
    excitatory, inhibitory = (
        rates @ weights[f"{kind}_nS"].T + weights[f"constant_{kind}_nS"] for kind in ("excitatory", "inhibitory")
    )
    load = (excitatory + inhibitory)[~is_held].sum(1).mean() / cell.rest_conductance_nS
    assert (results["load"]["at_synapses"], load <= 2) == (pytest.approx(load), True)
    assert not inhibitory[:, : len(cell.sites)].any()
    if inhibition == "none":
        above_rest_mV = cell.steady(excitatory[results["held_out"]["trial"]], 0, level="theory").mean_mV - cell.rest_mV
        answers = results["target_at_rest"] + above_rest_mV / results["mV_per_unit"]
        assert answers == pytest.approx(results["held_out"]["cell"])
    else:
        assert inhibitory[:, -1].all()


def test_the_ridge_penalty_is_the_one_that_refitting_without_each_trial_chooses():
    rng = np.random.default_rng(2)
    rates = rng.standard_normal((30, 20))
    targets = rates[:, 0] + rng.standard_normal(30)
    design = np.column_stack([(rates - rates.mean(0)) / rates.std(0), np.ones(30)])

    def weights(kept, penalty):
        return np.linalg.solve(
            design[kept].T @ design[kept] + np.diag([penalty] * 20 + [0]), design[kept].T @ targets[kept]
        )

    def error(penalty):
        return sum((design[k] @ weights(np.arange(30) != k, penalty) - targets[k]) ** 2 for k in range(30))

    best = min(30 * linear._PENALTIES, key=error)
    found, bias = linear.ridge_regression(rates, targets)
    assert 1 < best < 1000
    assert rates @ found + bias == pytest.approx(design @ weights(slice(None), best))


@pytest.mark.xdist_group("own task")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": np.ones((3, 100))}, r"targets must have the shape \[3\]"),
        ({"rates": -np.ones((100, 3))}, "negative"),
        ({"targets": np.ones(100)}, "nothing to estimate"),
        ({"groups": "abc"}, r"shape \[3\]"),
        ({"rates": np.ones((100, 4)), "groups": range(4)}, "need a site each"),
        ({"ideal": np.ones(99)}, r"ideal must have the shape \[100\]"),
        ({"max_load": -1}, "max_load"),
        ({"held_out": 0.1}, "at least 20"),
        ({"held_out": [1, 2]}, "True and False"),
    ],
)
def test_a_task_of_the_wrong_shape_is_refused(cell, change, message):
    with pytest.raises(dendrobayes.DendrobayesError, match=message):
        cell.estimate(**{"rates": np.ones((100, 3)), "targets": np.arange(100), "level": "theory", **change})
