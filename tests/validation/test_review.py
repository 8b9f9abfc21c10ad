"""An option that a task does not read gets a note, and then really plays no part."""

import pytest

from dendrobayes import DendrobayesError, run_task
from dendrobayes_support.keywords import KEYWORDS
from reduced_model.tasks.registry import TASKS
from validation.study.options import TaskOptions
from validation.study.review import _OF_EVERY_TASK, review

FEW = {
    "estimation": {"optimum_trials": 1000, "optimum_iterations": 10, "test_trials": 200},
    "suppression": {"train_trials": 12_000, "intensities": 3},
    "reversal": {"train_trials": 12_000, "trials": 5},
    "cue-conflict": {"trials": 2, "dt_ms": 2},
}


def unread(results):
    return [each for each in results["notes"] if "plays no part" in each]


@pytest.mark.parametrize(
    ("task", "options", "parameters"),
    [
        ("estimation", {"event_nS": 2, "window_ms": 7}, {"search_rounds": 1}),
        ("estimation", {"prior": "apical"}, {"online_trials": 5, "readout_ms": 20, "spikes_per_s": 3}),
        ("suppression", {"nmda_ratio": 2, "spread_um": 50, "refine": True, "max_simulated": 3, "budget": 1e-9}, {}),
        ("cue-conflict", {"training": "cell", "engine": "neuron"}, {}),
        ("reversal", {"window_ms": 7}, {}),
    ],
)
def test_what_plays_no_part_is_named_and_changes_nothing(small_swc, membrane, task, options, parameters):
    on = {"cell": small_swc, "biophysics": membrane, "level": "theory"}
    usual = run_task(task, **on, parameters=FEW[task])
    noted = run_task(task, **on, **options, parameters=FEW[task] | parameters)
    assert unread(usual) == []
    assert sorted(each.split()[2] for each in unread(noted)) == sorted([*options, *parameters])
    # Further sites divide the cable in other places, which shows in the last digits.
    before, after = ([row["value"] for row in each["table"]] for each in (usual, noted))
    assert after == (pytest.approx(before, rel=1e-3, abs=1e-3) if "prior" in options else before)


def reviewed(names, **options):
    parameters = {name: TASKS[name].parameters() for name in names}
    return review(parameters, TaskOptions(**options), ["active"], has_cell=True, has_network=False, can_spike=True)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("estimation", {"poisson": True, "event_nS": 2, "window_ms": 7, "nmda_ratio": 1, "nmda_decay_ms": 40}),
        ("estimation", {"input": "spikes", "window_ms": 5, "max_load": 5, "objective": "error", "background": True}),
        ("orientation", {"prior": "apical", "readout": "spikes", "training": "infinite", "max_simulated": 9}),
    ],
)
def test_what_is_read_gets_no_note(task, options):
    (found,) = reviewed([task], **options).values()
    assert (found.notes, found.refusal) == ([], None)


def test_among_several_tasks_one_is_left_out_or_noted_where_alone_it_is_refused():
    found = reviewed(TASKS, readout="spikes", learning="online")
    assert [name for name, each in found.items() if not each.refusal] == ["orientation", "estimation"]
    assert "--learning" in found["orientation"].notes[0] and found["estimation"].notes == []
    with pytest.raises(DendrobayesError, match="--learning is for estimation"):
        reviewed(["orientation"], learning="online")
    with pytest.raises(DendrobayesError, match="max_load is for the tasks estimation and context, and not for all"):
        reviewed(TASKS, max_load=5)


def test_every_declared_name_exists_and_every_option_is_read_by_some_task():
    for task in TASKS.values():
        assert set(task.reads.options) <= set(KEYWORDS)
        assert {name.partition(".")[0] for name in task.reads.parameters} <= set(task.parameters.model_fields)
    assert set(TaskOptions.model_fields) <= {
        *_OF_EVERY_TASK,
        *(name for each in TASKS.values() for name in each.reads.options),
    }


def test_a_least_squares_search_is_not_said_to_be_for_the_likelihood():
    few = {"search_trials": 16, "search_rounds": 0, "test_trials": 50}
    results = run_task("estimation", input="spikes", window_ms=2, max_load=5, objective="likelihood", parameters=few)
    assert (results["objective"], "fitted for the least squared error" in results["notes"][0]) == ("error", True)
    assert "objective" in unread(results)[0] and "for the likelihood" not in str(results["notes"] + results["summary"])
