"""Flags, keywords, options and their documentation are one set."""

import inspect
import re
import shlex
import sys
from pathlib import Path

import pytest
import typer
from helpers import cli_here

import dendrobayes
from dendrobayes import cli
from dendrobayes_support.keywords import KEYWORDS
from dendrobayes_support.stored import to_json
from morphologies.sources.options import CellOptions
from reduced_model.compartments.dynamics import CurrentBased
from reduced_model.compartments.level import DETAIL
from validation.study import study
from validation.study.options import LevelOptions, ReduceOptions, TaskOptions, ValidateOptions

STORED = Path(__file__).parents[1] / "stored/model_v1.json"
COMMANDS = typer.main.get_command(cli.app).commands
FUNCTIONS = [
    (dendrobayes.inspect, "inspect", CellOptions),
    (dendrobayes.reduce, "reduce", ReduceOptions),
    (dendrobayes.validate, "validate", ValidateOptions),
    (dendrobayes.validate_many, "validate", ValidateOptions),
    (dendrobayes.sweep, "sweep", ValidateOptions),
    (dendrobayes.run_task, "task", TaskOptions),
    (dendrobayes.Cell.__init__, "task", LevelOptions),
]


@pytest.mark.parametrize(("function", "command", "options"), FUNCTIONS)
def test_every_option_is_a_typed_keyword_and_a_flag_with_the_same_help(function, command, options):
    parameters = inspect.signature(function).parameters
    flags = {each.name: each for each in COMMANDS[command].params}
    documentation = " ".join(function.__doc__.split())
    assert set(options.model_fields) <= set(parameters)
    for name, parameter in parameters.items():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert name == "self" or (parameter.annotation != parameter.empty and f" {name}: " in documentation)
    for name in options.model_fields:
        assert KEYWORDS[name].help in documentation and flags[name].help.startswith(KEYWORDS[name].help)


@pytest.mark.parametrize("options", [TaskOptions, ValidateOptions])
def test_the_help_states_each_options_real_default(options):
    for name, field in options.model_fields.items():
        stated = re.search(r"Default: (.*)\.$", KEYWORDS[name].help)[1]
        if isinstance(field.default, bool):
            assert stated == ("yes" if field.default else "no")
        elif isinstance(field.default, str | int | float):
            assert type(field.default)(stated) == field.default


def test_the_flags_of_task_stand_in_small_groups():
    groups = [getattr(each, "rich_help_panel", None) for each in COMMANDS["task"].params]
    assert max(map(groups.count, groups)) <= 8


def test_the_version_is_the_one_to_cite():
    assert f"\nversion: {dendrobayes.__version__}\n" in (Path(__file__).parents[2] / "CITATION.cff").read_text()


def test_a_tasks_command_repeats_it_and_its_report_leaves_out_the_papers_neuron(tmp_path):
    parameters = {"trials": 3, "cue-conflict": {"dt_ms": 2.0}}
    results = dendrobayes.run_task("cue-conflict", cell=STORED, parameters=parameters, seed=4, inhibitory_mV=-80)
    done = cli_here(*shlex.split(results["command"])[1:], "--json", "-o", tmp_path)
    assert done.returncode == 0
    assert done.stdout == (tmp_path / "results.json").read_text() == to_json(dict(results))
    page = (tmp_path / "report.html").read_text()
    assert ("<td>trials</td>" in page, "soma_leak_nS" in page, "What to cite" in page) == (True, False, True)


def test_a_level_that_is_added_last_does_not_take_over_the_results(small_swc, membrane, monkeypatch):
    build = study.Study._build

    def with_a_control(self, name):
        return CurrentBased(self.circuit, 1.0) if name == "mine" else build(self, name)

    monkeypatch.setitem(DETAIL, "mine", 0)
    monkeypatch.setattr(study, "LEVELS", ("theory", "reduced", "mine"))
    monkeypatch.setattr(study.Study, "_build", with_a_control)
    few = {"train_trials": 12_000, "test_trials": 2000, "conflict_trials": 2000}
    results = dendrobayes.run_task("orientation", cell=small_swc, biophysics=membrane, parameters=few, training="cell")
    assert (results["level"], list(results["levels"])[-1]) == ("reduced", "mine")
    assert results["precision_ratio"] == results["levels"]["reduced"]["precision_ratio"]
    assert results["precision_ratio"] != results["levels"]["mine"]["precision_ratio"]


def test_only_frames_need_pandas(monkeypatch):
    model = dendrobayes.load_model(STORED)
    assert model.to_frame()["leak_nS"].tolist() == [each["leak_nS"] for each in model.compartments]
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(dendrobayes.DendrobayesError, match="pip install pandas"):
        model.to_frame()
