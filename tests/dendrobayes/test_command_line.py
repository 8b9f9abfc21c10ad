import hashlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from helpers import cli, cli_here, cli_json
from short_runs import short_side_parts

import dendrobayes
from dendrobayes import commands
from dendrobayes_support import files

ROOT = Path(__file__).parents[2]


def on_a_small_budget(code):
    """It covers the three answers, which is all that these examples read."""
    return re.sub(r"(\.validate\(.*)(output=|block=)", r"\1budget=0.05, \2", code)


def assert_the_answers(results):
    estimation = results["tasks"]["estimation"]
    channels = results["priors"]["channels"]
    checks = results["checks"]
    scores = estimation["efficiency"], estimation["controls"]["subunits"], estimation["precision_slope"]
    numbers = [each["value"] for each in scores]
    gists = " ".join(each["gist"] for each in results["answer"]["questions"])
    assert all(f"{number:.2f}" in gists for number in [channels["largest_error_mV"], *numbers])
    assert [each["verdict"] for each in results["answer"]["questions"]] == ["holds", "not-applicable", "violated"]
    # At its own sites it loses to the subunits, and on other branches it would win.
    draws = results["site_draws"]["efficiency"]
    assert [each["lead"] for each in results["answer"]["questions"]] == ["Partly", "Undecided", "No"]
    assert "depends on which branches" in results["answer"]["headline"]
    assert max(draws) - draws[0] > -estimation["advantage"]["subunits"]["low"] > 0
    assert estimation["point_neuron"]["efficiency"]["low"] > 0.95
    assert np.diff(list(estimation["saturation"]["followed_by_tolerance"].values())).min() > 0.3
    under_channels = next(each["values"] for each in checks if each["id"] == "mean_channels")
    assert under_channels["error_with_nmda"] > 0.5 > channels["largest_error_mV"]
    assert (results["apical_prior"]["verdict"], results["apical_prior"]["places"][-1]["place"]) == ("violated", "tuft")
    assert (estimation["strongest_beaten"], estimation["first_not_beaten"]) == ("curve", "subunits")
    assert [(check["id"], check["source"], check["verdict"]) for check in checks if "capacitance" in check["id"]] == [
        ("capacitance", "stricter", "violated"),
        ("capacitance_each", "paper", "holds"),
    ]
    grid = results["validity"]["map"]
    ranking = results["validity"]["ranking"]
    frozen = list(grid["priors"]["frozen"]["inside_by_resting_sd_mV"].values())
    assert frozen[0] < frozen[1] == np.sum(grid["within_tolerance"]) < frozen[-1]
    assert np.all(grid["priors"]["channels"]["within_tolerance_mV"])
    old, full = (
        {cost["assumption"]: cost["divergence_nats"] for cost in ranking[key]} for key in ("costs", "full_costs")
    )
    assert full["dendritic capacitance"] > 30 * old["dendritic capacitance"]
    assert full["shot noise"] + full["receptor lag"] < old["shot noise"]
    assert {point["layout"] for point in results["efficiency"]["points"]} == {"points", "branches", "subtrees"}


def test_the_main_job_without_hay1_says_so_and_reports_on_the_synthetic_cell(tmp_path, every_core):
    done = cli("validate", "--json", "--strict", cwd=tmp_path)
    results = json.loads(done.stdout)
    assert done.returncode == 1, done.stderr
    assert "in place of hay1" in done.stderr
    assert results == json.loads((tmp_path / "out/results.json").read_text())
    assert (results["format_version"], results["cell"], len(results["checks"])) == (1, "synthetic-l5", 9)
    assert all(check["values"] and check["meaning"] for check in results["checks"])
    assert [row["distance_um"] for row in results["checks"][0]["values"]["by_distance"]] == list(range(20, 161, 20))
    assert len(results["validity"]["ranking"]["costs"]) == 5
    assert results["audit"]["active"]["largest_difference_mV"] < 0.05
    assert_the_answers(results)
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("in place of hay1") < page.index("Only in part") < page.index("<img")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert page.count("<img") + 3 == len(list((tmp_path / "out/figures").glob("*.pdf"))) == 17
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("validate hay9", "Unknown cell 'hay9'. Did you mean"),
        ("validate hay1", "DENDROBAYES_DATA"),
        ("validate missing.swc", "no file missing.swc"),
        ("validate synthetic-l5 -o file/out", "Cannot write to"),
        ("validate synthetic-l5 --tolerance mean_mv=1", "Did you mean 'mean_mV'"),
        ("reduce synthetic-l5 --distance 5000", "beyond every basal branch: the longest reaches 280.0"),
        ("reduce synthetic-l5 --distance -5", "distance_um: Input should be greater than 0"),
        ("reduce synthetic-l5 --distance 0", "distance_um: Input should be greater than 0"),
        ("reduce synthetic-l5 --distance nan", "finite"),
        ("reduce synthetic-l5 --site dnd[1](0.5)", "Did you mean 'dend[1]'"),
        ("reduce synthetic-l5 --site soma[0](0.5)", "on the soma"),
        ("reduce synthetic-l5 -o model.txt", ".json, .csv, .py"),
        ("reduce synthetic-l5 -o mine.json", "dendrobayes did not write it"),
        ("reduce synthetic-l5 --biophysics file", "not valid TOML"),
        ("inspect .", "not a morphology"),
        ("task orientaton", "Did you mean 'orientation'"),
        ("task orientation --lerning-rate 1", "Did you mean 'learning_rate'"),
        ("task orientation --level active", "Add --cell"),
        ("task orientation --poisson", "needs a cell"),
        ("task orientation --cell mine.json", "no format_version"),
    ],
)
def test_bad_input_exits_2_with_a_message(arguments, message, tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "mine.json").write_text('{"mine": 1}')
    done = cli_here(*arguments.split(), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert (tmp_path / "mine.json").read_text() == '{"mine": 1}'


def test_a_crash_does_not_exit_like_a_finding(monkeypatch):
    monkeypatch.setattr(commands, "inspect", lambda **_: 1 / 0)
    assert cli_here("inspect", "synthetic-l5").returncode == 4


def test_help_imports_nothing_heavy():
    code = "import sys, dendrobayes.cli; print(*{'numpy', 'numba', 'neuron', 'neat', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_a_stray_build_folder_does_not_disturb_json(small_swc, tmp_path):
    (tmp_path / "x86_64").mkdir()
    (tmp_path / "x86_64/libnrnmech.so").write_text("stale")
    model = cli_json("reduce", small_swc, "--distance", 40, "-o", "m.json", cwd=tmp_path, run=cli)
    assert model == json.loads((tmp_path / "m.json").read_text())
    assert model["input_sha256"] == hashlib.sha256(small_swc.read_bytes()).hexdigest()
    assert [each["parent"] for each in model["compartments"]] == [None, 0, 0, 0]


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    files.write(tmp_path / "a.json", files.SIGNATURE + " old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(dendrobayes.DendrobayesError, match="No space left"):
        files.write(tmp_path / "a.json", files.SIGNATURE + " new")
    assert [path.read_text()[-3:] for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("script", "words"), [("fit_parameters", "extra_2"), ("run_tasks", "ideal observer")])
def test_the_examples_run(script, words, small_swc, tmp_path):
    """The tests of the report run check_assumptions."""
    (tmp_path / "morphologies").mkdir()  # Users have such a folder, and it must not hide our package.
    shutil.copy(ROOT / "examples" / f"{script}.py", tmp_path)
    done = subprocess.run([sys.executable, f"{script}.py", small_swc], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert words in done.stdout


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("own_spike_trains", r"active +[1-9]"),
        ("own_task", "That beats (a weighted sum with an output curve|subunits)"),
        (
            "without_ih",
            r"(?s)small rests at -7.*says\? Partly.*\(Ih blocked\) rests at -8.*says\? Partly.*neuron\? Yes",
        ),
        ("efficiency_over_distance", r"20\.0 +0\.9(.*\n){2}.*140\.0 +0\.[678]"),
    ],
)
@short_side_parts()
def test_the_short_examples_run_on_a_small_cell(script, words, small_swc, tmp_path, monkeypatch, capsys):
    code = (ROOT / "examples" / f"{script}.py").read_text()
    assert len(code.splitlines()) <= 10
    monkeypatch.chdir(tmp_path)
    exec(on_a_small_budget(code).replace("synthetic-l5", str(small_swc)), {})
    assert re.search(words, capsys.readouterr().out)
    assert (tmp_path / "spike_trains.png").exists() == (script == "own_spike_trains")


def test_the_tutorial_runs_in_a_notebook_and_ends_in_the_answers(tmp_path):
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    for cell in notebook.cells:
        cell.source = on_a_small_budget(cell.source)
    shortening = "import short_runs\nkept = short_runs.short_side_parts(), short_runs.empty_figure_files()\n"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"{shortening}for each in kept: each.__enter__()"))
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/short_runs.py", tmp_path)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum(each.get("text/html", "").count('class="verdict"') == 4 for each in shown) == 2
    assert any("image/png" in each for each in shown)
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))
    assert "Does its conductance track its certainty? Partly" in printed and "spikes" in printed
