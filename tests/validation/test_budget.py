"""Work is bounded, and neither a part that does not fit nor one that fails its audit costs the others."""

import itertools
import json

import numpy as np
import pytest
from helpers import ROWS, cli_here, swc_text
from short_runs import empty_figure_files, short_side_parts

import dendrobayes
from dendrobayes import run_task
from dendrobayes_support import budget
from dendrobayes_support.errors import OverBudgetError
from morphologies.cell import DetailedCell
from morphologies.levels.active_solve import ActiveSolve
from morphologies.levels.full import FullLevel
from morphologies.shape.subtrees import place_cues
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from validation.study.options import LevelOptions, ValidateOptions
from validation.study.study import Study

FEW = {"train_trials": 24_000, "intensities": 3}


@pytest.fixture
def wrong_solve(monkeypatch):
    right = ActiveSolve.stable_states
    monkeypatch.setattr(ActiveSolve, "stable_states", lambda *arguments: right(*arguments) + 0.2)


@empty_figure_files()
def test_a_small_budget_goes_to_the_three_answers_and_the_rest_is_listed(tmp_path):
    """The cell has one stem that is long enough for the paper's rule."""
    (swc := tmp_path / "cell.swc").write_text(swc_text([*ROWS[:6], *ROWS[8:10], *ROWS[11:]]))
    results = dendrobayes.validate(swc, budget=0.03, output=tmp_path / "out")
    questions = results["answer"]["questions"]
    assert all(each["chart"] and "cannot tell" not in each["why"] for each in questions)
    assert all(each["cause"] for each in questions if each["verdict"] == "violated")
    assert np.shape(results["priors"]["channels"]["mean_mV"]) in ((3, 3), (4, 4))
    assert "of their 36 inputs" in questions[0]["answer"]
    assert {"pooling", "variance", "ranking"} <= {each["part"] for each in results["incomplete"]}
    assert all("--budget" in each["reason"] for each in results["incomplete"])
    assert (results["checks"][5]["verdict"], results["unconfirmed"]) == ("not-applicable", [])
    assert sum(results["work"].values()) < 0.06
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("This run is incomplete") < page.index("--budget inf") < page.index("What was measured")
    assert (results["work"]["map"], results["work"]["ranking"]) == (0, 0)
    assert "validity" not in results.figure_names
    quick = dendrobayes.validate(swc, quick=True)
    assert quick["reduced_model"]["sites"] == results["reduced_model"]["sites"]
    assert len(quick["reduced_model"]["sites"]) == 2
    # It is level with the subunits, where the longer search of a quick run can decide the second verdict.
    at_points = quick["efficiency"]["points"][0]
    assert at_points["efficiency"]["value"] == pytest.approx(
        results["tasks"]["estimation"]["efficiency"]["value"], abs=0.05
    )
    assert quick["answer"]["questions"][2]["verdict"] == questions[2]["verdict"]


def test_a_budget_ends_at_the_same_trial_on_any_number_of_cores(small_swc):
    def spent(cores):
        options = LevelOptions(engine="neuron")
        with DetailedCell(Origin.of(str(small_swc), CellOptions()), cores) as cell:
            study = Study.at(cell, place_cues(cell.load(), options).sites, options)
            with budget.spending(budget.Budget(1e8)) as own, pytest.raises(OverBudgetError, match="--budget"):
                study.level("active").steady(study.load(np.linspace(0, 3, 500)[:, None], 5))
        return own.spent

    assert 1e8 < spent(1) == spent(3) < 1.2e8


def test_the_search_for_thresholds_leaves_half_of_the_budget_for_trials(small_swc):
    sizes = {"optimum_trials": 2000, "optimum_iterations": 20, "stimulus_sd_mV": 8}
    results = run_task("estimation", cell=small_swc, level="active", parameters=sizes, budget=0.001)
    assert 10 <= results["test_trials"] < 1000
    assert "--budget" in results["incomplete"][0]["reason"]


def test_a_run_that_asks_for_more_simulation_has_no_budget_unless_one_is_set():
    asked = [{}, {"thorough": True}, {"engine": "neuron"}, {"max_simulated": 501}, {"thorough": True, "budget": 2}]
    assert [ValidateOptions(**each).most_work / budget.USUAL_WORK for each in asked] == [1, np.inf, np.inf, np.inf, 2]
    assert ValidateOptions(budget=np.inf).model_dump()["budget"] == "inf"
    with pytest.raises(dendrobayes.DendrobayesError, match="budget"):
        ValidateOptions.parse({"budget": np.nan})


def test_after_a_failed_audit_a_task_has_neurons_numbers(small_swc, wrong_solve):
    results, simulated = (
        run_task("suppression", cell=small_swc, level="active", parameters=FEW, engine=engine)
        for engine in ("solve", "neuron")
    )
    assert results["mean_mV"] == simulated["mean_mV"]
    assert results["incomplete"] == []
    assert "simulated in NEURON. The direct solve failed its audit: NEURON differs by 0.2" in results["cell_notes"][-2]


@empty_figure_files()
@short_side_parts()
def test_if_neuron_cannot_take_over_the_other_parts_are_written_and_the_trial_is_named(
    small_swc, wrong_solve, tmp_path
):
    done = cli_here("validate", small_swc, "--max-simulated", 9, "--budget", 0.15, "-o", tmp_path)
    assert done.returncode == 3
    message = done.stderr.rpartition("Error: ")[2]
    assert "In pooling" in message and "on the trial with excitation of [" in message
    results = json.loads((tmp_path / "results.json").read_text())
    verdicts = {check["id"]: check["verdict"] for check in results["checks"]}
    assert (verdicts["mean"], verdicts["time_course"], results["priors"]) == ("not-applicable", "violated", {})
    assert "pooling" in results["unconfirmed"]
    assert "failed a self-check" in (tmp_path / "report.html").read_text()


def test_estimation_keeps_the_trials_that_were_finished_when_the_budget_ran_out(small_swc, monkeypatch):
    steady = FullLevel.steady
    calls = itertools.count()

    def for_one_chunk(level, drive):
        if next(calls):
            raise budget.exceeded()
        return steady(level, drive)

    monkeypatch.setattr(FullLevel, "steady", for_one_chunk)
    sizes = {"optimum_trials": 2000, "optimum_iterations": 20, "test_trials": 20_000}
    results = run_task("estimation", cell=small_swc, level="active", parameters=sizes)
    assert 0 < results["test_trials"] <= 6000 and results["efficiency"]["low"] > 0.6
    assert f"only {results['test_trials']:,} test trials" in results["incomplete"][0]["reason"]
