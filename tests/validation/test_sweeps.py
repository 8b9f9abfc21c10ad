"""One cell at several values of its options."""

import csv
import json
import shlex

import pytest
from helpers import cli_here, cli_json, overlapping_labels
from short_runs import empty_figure_files, short_side_parts

import dendrobayes
from validation.collection.variation import parse_vary, runs_of
from validation.study.options import ValidateOptions


@empty_figure_files()
def test_a_sweep_has_each_runs_own_numbers_keeps_a_failure_to_itself_and_resumes(small_swc, membrane, tmp_path):
    flags = "--quick", "--biophysics", membrane, "-o", tmp_path
    done = cli_here("sweep", small_swc, "--vary", "distance=30,5000", "--vary", "change=none,basal:Ra*=4", *flags)
    assert (done.returncode, done.stderr.count("beyond every basal branch")) == (2, 2), done.stderr
    rows = list(csv.DictReader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [(float(row["distance"]), row["change"], row["status"]) for row in rows] == [
        (30, "", "ok"),
        (30, "basal:Ra*=4", "ok"),
        (5000, "", "failed"),
        (5000, "basal:Ra*=4", "failed"),
    ]
    assert float(rows[0]["efficiency_points"]) > float(rows[1]["efficiency_points"]) + 0.02
    own = json.loads((tmp_path / rows[1]["folder"] / "results.json").read_text())
    assert (own["input_path"], own["settings"]["changes"]) == (str(small_swc), ["basal:Ra*=4"])
    assert cli_json(*shlex.split(own["command"])[1:], cwd=tmp_path) == own
    assert "<title>small (basal Ra × 4)" in (tmp_path / rows[1]["folder"] / "report.html").read_text()
    with dendrobayes.Cell(small_swc, biophysics=membrane, distance_um=30) as cell:
        again = dendrobayes.sweep(cell, {"changes": ["basal:Ra*=4", None]}, quick=True, output=tmp_path)
        many = dendrobayes.validate_many([cell], quick=True, output=tmp_path)
    assert (again["reused"], many["reused"]) == (2, 1)
    assert again.to_frame()["efficiency_points"].tolist() == [float(row["efficiency_points"]) for row in rows[1::-1]]
    assert overlapping_labels(again.figure()) == []


@short_side_parts()
def test_a_full_run_keeps_its_constraints_in_every_efficiency_and_audits_the_somatic_site(small_swc, membrane):
    results = dendrobayes.validate(small_swc, biophysics=membrane, max_load=1.5, inhibition="soma", budget=0.05)
    task = results["tasks"]["estimation"]
    loads = [each["load"] for each in (task, *results["efficiency"]["points"])]
    assert len(loads) > 3 and all(0.9 * each["at_synapses"] < each["at_soma"] < 1.5 for each in loads)
    assert results["audit"]["active"]["steady_states_solved"] > task["test_trials"] + 30
    assert "a load of at most 1.5 and inhibition at the soma" in results["answer"]["conditions"][-1]
    assert "constrained by --max-load and --inhibition" in results["answer"]["questions"][2]["cause"]


def test_values_are_split_as_people_mean_them():
    assert parse_vary(["--change=basal:g_pas*=1, 2,Ra=50,none", "then=f(1,2),g()"]) == {
        "change": ["basal:g_pas*=1", "basal:g_pas*=2", "Ra=50", None],
        "then": ["f(1,2)", "g()"],
    }
    assert parse_vary(["inhibition=soma,none", "max-load=5,none"]) == {
        "inhibition": ["soma", "none"],
        "max-load": ["5", None],
    }
    runs = runs_of(parse_vary(["block=none,Ih", "inhibitory-mV=-80,-80.0,-70"]), ValidateOptions(block=["Im"]))
    assert [(run.options.block, run.values["inhibitory-mV"]) for run in runs] == [
        (("Im",), -80),
        (("Im",), -70),
        (("Im", "Ih"), -80),
        (("Im", "Ih"), -70),
    ]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["distanse=1"], "Did you mean 'distance'"),
        (["distance"], "not of the form"),
        (["distance=40,x"], "distance_um: Input should be a valid number"),
        (["distance=1", "distance_um=2"], "the same option"),
        (["quick=true"], "cannot be varied"),
        ([f"{name}={','.join(map(str, range(1, 200)))}" for name in ("seed", "distance")], "10,000 runs"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused_before_any_run(texts, message):
    with pytest.raises(dendrobayes.DendrobayesError, match=message):
        runs_of(parse_vary(texts), ValidateOptions())
