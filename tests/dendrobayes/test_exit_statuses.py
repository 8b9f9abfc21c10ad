"""Whose fault a failure is decides the status."""

import os
import subprocess
import sys
from functools import partial

import distributed
import pytest
from helpers import cli
from hoc_cells import write

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import Worker
from dendrobayes_support.statistics import proportion
from reduced_model.compartments.scales import Reversals


@pytest.mark.parametrize("runs_users_code", [False, True])
def test_a_bug_in_a_worker_is_a_bug_with_its_traceback(runs_users_code):
    with pytest.raises(DendrobayesError, match=r"(?s)statistics\.py.*ZeroDivisionError.*bug in dendrobayes") as raised:
        Worker(partial(proportion, 1, 0), what="The worker", runs_users_code=runs_users_code)
    assert raised.value.exit_status == 4


@pytest.mark.parametrize(("runs_users_code", "status"), [(False, 4), (True, 2)])
def test_a_crash_is_ours_unless_a_users_code_ran(runs_users_code, status):
    with pytest.raises(DendrobayesError, match="died with status 7") as raised:
        Worker(partial(os._exit, 7), what="The worker", runs_users_code=runs_users_code)
    assert raised.value.exit_status == status


@pytest.mark.parametrize(
    ("code", "words"), [('__version__ = "8.2.6"', "is version 8.2.6"), ("import hoc", "cannot be imported")]
)
def test_another_neuron_on_the_path_is_named(tmp_path, small_swc, code, words):
    write(tmp_path, {"neuron/__init__.py": code})
    done = cli("inspect", small_swc, "--physiology", env={**os.environ, "PYTHONPATH": str(tmp_path)})
    assert done.returncode == 2
    assert all(each in done.stderr for each in (words, str(tmp_path), "PYTHONPATH"))


def test_a_lost_scheduler_is_no_bug(tmp_path, small_swc):
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "dendrobayes", "validate", small_swc, "--scheduler", cluster.scheduler_address]
        waiting = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        first_line = waiting.stderr.readline()
    try:
        assert "has no workers, and 1 cells wait" in first_line
        assert "was lost" in waiting.communicate(timeout=120)[1]
        assert waiting.returncode == 2
    finally:
        waiting.kill()


def test_a_description_may_gain_a_cached_value_while_it_is_sent():
    class FillsTheCache:
        def __reduce__(self):
            vars(sent)["cached"] = 1
            return float, (-1,)

    sent = Reversals(FillsTheCache(), -85)
    with Worker(partial(vars, sent), what="a worker") as worker:
        assert worker.remote.copy() == {"excitatory_mV": -1, "inhibitory_mV": -85}
