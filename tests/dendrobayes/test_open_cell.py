"""An open cell is the one that was opened, whatever happens to its files, its processes and its caller."""

import copy
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from helpers import MEMBRANE, ROWS, swc_text
from hoc_cells import CELL, opened, resistance_MOhm, write

import dendrobayes
from dendrobayes import DendrobayesError

pytestmark = pytest.mark.xdist_group("open cell")
STEP = dendrobayes.Current([-40], 5)
MODEL = (
    CELL
    + """
objref file
file = new File()
file.ropen("potassium.csv")
soma { insert hh  gkbar_hh = file.scanvar() }
file.close()
"""
)
SITES = "[[site]]\nsection = 'dend[0]'\nx = {0}\nrole = 'visual'\n[[site]]\nsection = 'dend[1]'\nx = {0}\n"


def soma_mV(cell):
    return cell.run(STEP, 5).soma_mV


def kill_workers(cell):
    for worker in cell._study.cell.pool._idle:
        psutil.Process(worker._process.pid).kill()


def test_a_model_outlasts_its_code_and_its_workers_and_refuses_other_data(tmp_path, monkeypatch):
    model = write(
        tmp_path, {"cell.hoc": MODEL, "potassium.csv": "0.036\n", "script.py": "", "s.toml": SITES.format(0.3)}
    )
    monkeypatch.chdir(tmp_path)
    with dendrobayes.Cell("cell.hoc", sites_file="s.toml") as cell:
        before = soma_mV(cell)
        reduced = dendrobayes.reduce(cell)
        monkeypatch.chdir("/")
        write(tmp_path, {"script.py": "print()", "log.txt": "unrelated"})
        assert dendrobayes.inspect(cell, spines=1.5)["cell"].startswith("cell (")

        write(tmp_path, {"s.toml": SITES.format(0.9), "potassium.csv": "0.04\n"})
        with pytest.raises(DendrobayesError, match=r"s\.toml has changed since the Cell was opened"):
            dendrobayes.sweep(cell, {"seed": [1]}, quick=True)
        kill_workers(cell)
        with pytest.raises(DendrobayesError, match=r"has changed since the Cell was opened .*potassium\.csv"):
            soma_mV(cell)

        write(tmp_path, {"potassium.csv": "0.036\n"})
        model.unlink()
        assert np.array_equal(soma_mV(cell), before)
        again = dendrobayes.reduce(cell)
        assert again.sites == reduced.sites
        assert again._description.input_sha256 == reduced._description.input_sha256
        with pytest.raises(DendrobayesError, match="has changed since the Cell was opened"):
            dendrobayes.inspect(cell, spines=1.5)


def test_a_cell_from_the_cache_and_a_stored_model_keep_their_files(tmp_path):
    swc = write(tmp_path, {"cell.swc": swc_text(), "m.toml": MEMBRANE})
    stored = tmp_path / "model.json"
    dendrobayes.reduce(swc, biophysics=tmp_path / "m.toml").save(stored)
    with dendrobayes.Cell(swc, biophysics=tmp_path / "m.toml") as cell, dendrobayes.Cell(stored) as reduced:
        before = dendrobayes.inspect(swc, biophysics=tmp_path / "m.toml")
        table = dendrobayes.run_task("suppression", cell=reduced, level="theory")["table"]
        write(tmp_path, {"cell.swc": swc_text(ROWS[:11]), "m.toml": "", "model.json": ""})
        assert dendrobayes.inspect(cell) == before
        assert dendrobayes.run_task("suppression", cell=reduced, level="theory")["table"] == table
        with pytest.raises(DendrobayesError, match=r"cell\.swc has changed"):
            dendrobayes.validate_many([cell], quick=True, output=tmp_path / "out")


def test_a_model_draws_the_same_numbers_in_every_process_or_is_refused(tmp_path):
    code = f"import random, numpy\nfrom neuron import h\nh({CELL!r})\nfor each in h.allsec(): each.g_pas *= 1 + "
    with opened(write(tmp_path, {"a.py": code + "1e-3 * random.random() * numpy.random.rand()"})) as cell:
        cell.load()
        cell.pool.rest()
        assert 1e3 / cell.cable().circuit.input_conductance_nS == pytest.approx(resistance_MOhm(), rel=2e-3)
    with opened(write(tmp_path, {"b.py": code + "1e-3 * numpy.random.default_rng().random()"})) as cell:
        cell.load()
        cell.pool.rest()
        with pytest.raises(DendrobayesError, match="random numbers without a seed"):
            cell.freeze()


def test_threads_get_their_own_trials_and_counts_and_a_copy_is_refused(small_swc):
    calls = [[dendrobayes.Current([20 * count + k], 2) for k in range(count)] for count in (3, 1, 4, 3)]
    with dendrobayes.Cell(small_swc) as cell:

        def run(trials):
            trace = cell.compare(trials, 2, levels=["passive"])["passive"]
            return trace.soma_mV.tolist(), trace.engines

        in_turn = list(map(run, calls))
        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(run, calls)) == in_turn
        for duplicate in (pickle.dumps, copy.deepcopy):
            with pytest.raises(DendrobayesError, match="Open a Cell in each process"):
                duplicate(cell)
    counts = [(each["compiled"], each["neuron"], each["audited"]) for _, each in in_turn]
    assert counts == [(3, 0, 2), (0, 1, 0), (4, 0, 2), (3, 0, 2)]


IN_A_PROCESS = """
import json, os, signal, sys, threading
import psutil, dendrobayes
from morphologies.cell import DetailedCell
from morphologies.engine.loop import Batch

def last_mV(current_pA, own=None):
    return (own or cell).run(dendrobayes.Current([current_pA], 2), 2, level="passive").soma_mV[0, -1]

def forked(work):
    if not (pid := os.fork()):
        signal.alarm(120)
        print(json.dumps(work()))
        sys.exit()  # as an ordinary program does, with all of its finalizers
    os.waitpid(pid, 0)

def workers():
    children = psutil.Process().children()
    return sorted((each.pid, os.path.isdir(each.cwd())) for each in children if each.status() != "zombie")

def refused_and_opened_anew():
    try:
        last_mV(10)
    except dendrobayes.DendrobayesError as error:
        with dendrobayes.Cell(sys.argv[1]) as own:
            return "Open a new Cell" in str(error), last_mV(10, own)

def hold_locks():
    with cell._turns.taken(), getattr(DetailedCell.recipe, "lock", threading.Lock()):
        held.set()
        forking_is_over.wait()

def interrupting(*arguments):
    if not held.is_set():
        held.set()
        os.killpg(0, signal.SIGINT)
        interrupted.wait()
    found = advance(*arguments)
    print("The engine went on.", file=sys.stderr)
    return found

signal.signal(signal.SIGINT, signal.default_int_handler)
with dendrobayes.Cell(sys.argv[1]) as cell:
    print(json.dumps([last_mV(10), last_mV(30)]), flush=True)
    before = workers()
    forked(lambda: [last_mV(10), last_mV(30)])
    held, forking_is_over = threading.Event(), threading.Event()
    threading.Thread(target=hold_locks).start()
    held.wait()
    forked(refused_and_opened_anew)
    forking_is_over.set()

    trials = [dendrobayes.Current([10], 2)] * 2
    cell.run(trials, 2, level="passive")
    held, interrupted = threading.Event(), threading.Event()
    advance, Batch.advance = Batch.advance, interrupting
    try:
        cell.run(trials, 100, level="passive")
    except KeyboardInterrupt:
        interrupted.set()
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
    print(json.dumps([[last_mV(10), last_mV(30)], set(before) <= set(workers())]))
"""


def test_a_cell_works_in_a_forked_child_and_after_ctrl_c_with_its_own_workers_untouched(small_swc):
    command = [sys.executable, "-c", IN_A_PROCESS, small_swc]
    done = subprocess.run(command, capture_output=True, text=True, start_new_session=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    parent, child, beside_a_thread, afterwards = map(json.loads, done.stdout.splitlines())
    assert parent[0] < parent[1]
    assert (child, beside_a_thread, afterwards) == (parent, [True, parent[0]], [parent, True])
