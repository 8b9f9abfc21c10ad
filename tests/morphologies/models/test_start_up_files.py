"""What start-up files do beside building a cell: loops, threads, buttons, and naming their mod files."""

import logging

import pytest
from hoc_cells import BARE, CELL, LEAK, measured, opened, resistance_MOhm, template, write

from dendrobayes import DendrobayesError
from dendrobayes_support import progress
from morphologies.membranes import linking
from morphologies.membranes.nmodl import ModFile
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin

IN_PYTHON = f"from neuron import h\nh('''{CELL}''')\nh.finitialize(-68)\n"
DOUBLED = "forall g_pas *= 2\n"
DEMONSTRATION = template("Demo", "while (t < 1e8) fadvance()")
TRICKLE = """NEURON { SUFFIX trickle  NONSPECIFIC_CURRENT i  RANGE g }
PARAMETER { g = 1e-4 }
ASSIGNED { v  i }
BREAKPOINT { i = g*(v + 68) }
"""


def mod(name, more=""):
    return f"NEURON {{ SUFFIX {name} {more} }}\n"


def found_mod_files(path, **options):
    model = Origin.of(str(path), CellOptions.parse(options)).model
    return [file.name for file in model.mod_files], [file.name for file in model.all_mod_files]


@pytest.mark.parametrize(
    "files",
    [
        {"cell.py": f"{IN_PYTHON}while h.t < 1e8:\n    h.fadvance()\nh({DOUBLED!r})\n"},
        {"cell.hoc": f"{CELL}{DEMONSTRATION}objref demo\ndemo = new Demo()\nobjref demo\n{DOUBLED}"},
    ],
    ids=["python", "template"],
)
def test_a_long_loop_of_steps_is_ended_and_the_model_goes_on(tmp_path, files):
    _, resistance, notes = measured(write(tmp_path, files))
    assert resistance == pytest.approx(resistance_MOhm(2e-4), rel=2e-3)
    assert "loop of fadvance() was taken for a demonstration" in notes
    assert "changes g_pas after that loop" in notes


def test_a_short_loop_runs_and_a_parallel_run_does_not(tmp_path):
    settles = "h.finitialize(-50)\nwhile h.t < 200:\n    h.fadvance()\nh('forall e_pas = soma.v(0.5) - 3')\n"
    runs = "h.ParallelContext().psolve(1e9)\nimport neuron\nneuron.init()\nneuron.run(1e9)\nh('forall e_pas -= 1')\n"
    rest_mV, _, notes = measured(write(tmp_path, {"cell.py": f"{IN_PYTHON}{settles}{runs}"}))
    assert (rest_mV, "fadvance" in notes, "demonstration: run()" in notes) == (
        pytest.approx(-72, abs=0.01),
        False,
        True,
    )


def test_a_program_that_discards_its_cell_is_taken_at_its_first_run(tmp_path):
    program = """from neuron import h
def experiment(leak):
    soma, dend = h.Section(name="soma"), h.Section(name="dend")
    dend.connect(soma)
    for section in (soma, dend):
        section.insert("pas")
        section.e_pas = leak
    h.run()
def figure():
    pass
if __name__ == "__main__":
    for leak in (-62, -75):
        experiment(leak)
"""
    rest_mV, _, notes = measured(write(tmp_path, {"cell.py": program}))
    assert (rest_mV, "run as a program, up to its first run" in notes) == (pytest.approx(-62), True)


def test_a_model_may_save_its_state_after_a_run_that_was_switched_off(tmp_path):
    saving = "finitialize(-68)\nrun()\nobjref state\nstate = new SaveState()\nstate.save()\n"
    assert measured(write(tmp_path, {"cell.hoc": CELL + saving}))[0] == pytest.approx(-68)


@pytest.mark.parametrize(("receiving", "expected"), [("g = 1  net_send(5, 1)", True), ("g = v  net_send(5, 1)", False)])
def test_a_synapse_that_drives_itself_is_a_stimulus(receiving, expected):
    text = "NEURON { POINT_PROCESS P }\nINITIAL { if (g) { net_send(1, 1) } }\nBREAKPOINT { i = g*v }\n"
    text = text.replace("P }", "P NONSPECIFIC_CURRENT i }")
    assert ModFile("p.mod", f"{text}NET_RECEIVE (w) {{ {receiving} }}\n").is_stimulus is expected


def test_a_missing_folder_for_results_is_made_and_not_among_the_users_files(tmp_path):
    saving = 'objref file\nfile = new File()\nfile.wopen("results/first/v.txt")\nfile.printf("%g", 1)\n'
    assert measured(write(tmp_path, {"model/cell.hoc": saving + CELL}))[0] == pytest.approx(-68)
    assert [path.name for path in tmp_path.rglob("*")] == ["model", "cell.hoc"]


def test_a_module_in_the_folder_above_is_refused_with_the_flag_that_loads_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"protocols/step.py": "import granule\n", "granule.py": "import shape\n", "shape.py": IN_PYTHON}
    with pytest.raises(DendrobayesError, match=r"Add --load granule\.py"):
        measured(path := write(tmp_path, files))
    assert measured(path, load="granule.py")[0] == pytest.approx(-68)


def test_numbers_from_the_command_line_are_read_from_the_script_that_starts_the_model(tmp_path):
    script = '# nrniv -c more=5\ntouch ran\nnrniv -c n=$1 -c "more=2" cell.hoc\nnrniv -c more=3 cell.hoc\n'
    old_random = "objref random\nrandom = new Random()\nrandom.ACG(1)\nrandom.MLCG(1, 2)\n"
    path = write(tmp_path, {"cell.hoc": f"{CELL}{old_random}forall g_pas *= more\n", "start.sh": script})
    with pytest.raises(DendrobayesError, match=r"undefined variable more.*add --load start\.sh"):
        measured(path)
    _, resistance, notes = measured(path, load="start.sh")
    assert resistance == pytest.approx(resistance_MOhm(2e-4), rel=2e-3)
    assert "start.sh was not run" in notes and "Random123 stands in" in notes


def test_refusals_name_the_likeliest_soma_and_the_procedure_that_adds_the_membrane(tmp_path):
    text = f"{BARE.replace('soma', 'blob')}proc cover() {{ forall {{ {LEAK} }} }}\n"
    path = write(tmp_path, {"cell.hoc": text})
    with pytest.raises(DendrobayesError, match="--label 'blob=soma'"):
        measured(path)
    with pytest.raises(DendrobayesError, match=r"no membrane.*--then 'cover\(\)'"):
        measured(path, labels="blob=soma")


def test_code_that_never_ends_gives_a_sign_of_life_and_is_stopped(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(progress, "QUIET_S", 0.1)
    files = {
        "cell.hoc": f'{CELL}load_file("net.hoc")\nproc init() {{ while (1) {{ }} }}\n',
        "net.hoc": "begintemplate Ball\ncreate soma\nendtemplate Ball\nobfunc add() { return new Ball(3, n) }\n",
    }
    path = write(tmp_path, files)
    words = r"past its time limit.*--time-limit.*net.hoc:Ball --argument 3 --argument <n>"
    with caplog.at_level(logging.WARNING), pytest.raises(DendrobayesError, match=words):
        measured(path, time_limit_s=0.5)
    assert "Running the model: still at work" in caplog.text


def test_a_cell_that_is_split_among_threads_is_joined_again(tmp_path):
    split = 'load_file("parcom.hoc")\nobjref tool\ntool = ParallelComputeTool[0]\ntool.nthread(3)\ntool.multisplit(1)\n'
    path = write(tmp_path, {"cell.hoc": f'load_file("nrngui.hoc")\n{CELL}access soma\n{split}'})
    _, resistance, notes = measured(path, changes="g_pas*=2")
    assert (resistance, "not connected" in notes) == (pytest.approx(resistance_MOhm(2e-4), rel=2e-3), False)


def test_a_cell_without_a_membrane_names_the_boxes_and_buttons_that_may_add_it(tmp_path):
    menu = (
        f'objref ticks\nticks = new Vector(2)\nproc cover() {{ if (ticks.x(1)) forall {{ {LEAK} }} }}\nxpanel("")\n'
        'xcheckbox("Thin", &ticks.x(1), "cover()")\nxstatebutton("Idle", &ticks.x(0))\n'
        'xbutton("Go", "run()")\nxpanel()\n'
    )
    path = write(tmp_path, {"cell.hoc": BARE + menu})
    with pytest.raises(DendrobayesError, match=r"no membrane.*buttons run 'ticks.x\(1\)=1 cover\(\)': give any"):
        measured(path)
    assert measured(path, then="ticks.x(1)=1 cover()")[1] == pytest.approx(resistance_MOhm(), rel=2e-3)


@pytest.mark.parametrize(
    "files",
    [
        {"run/cell.hoc": "//moddir ../parts/second\ninsert a\n"},
        {"run/cell.hoc": "insert a\n", "run/mosinit.hoc": "// moddir ../parts/second\n"},
        {"run/cell.hoc": 'nrn_load_dll("../parts/second/x86_64/.libs/libnrnmech.so")\ninsert a\n'},
        {"cell.py": "# load_mechanisms('parts/first')\nload_mechanisms('parts/second')\nsoma.insert('a')\n"},
    ],
    ids=["moddir", "launcher", "library", "python"],
)
def test_the_folder_of_mod_files_that_a_model_names_is_taken(tmp_path, files):
    path = write(
        tmp_path, files | {"parts/first/a.mod": mod("a", "RANGE x"), "parts/second/a.mod": mod("a", "RANGE y")}
    )
    assert [file.has("y") for file in Origin.of(str(path), CellOptions()).mod_files] == [True]


def test_only_the_mod_files_that_a_model_names_are_compiled_unless_it_computes_the_names(tmp_path):
    mods = {f"{name}.mod": mod(name, "GLOBAL shift") for name in ("a", "b", "c")}
    assert found_mod_files(write(tmp_path, {"cell.hoc": "insert a  // b\nshift_c = soma_b\n", **mods})) == (
        ["a", "c"],
        ["a", "b", "c"],
    )
    assert found_mod_files(write(tmp_path, {"cell.py": "soma.insert(chr(98))\n"}))[0] == ["a", "b", "c"]


def test_a_used_mod_file_brings_those_that_it_needs():
    files = {
        "user": mod("user", "USEION zn READ zni") + "INITIAL { x = helper(1) }\n",
        "charge": mod("charge", "USEION zn READ zno VALENCE 2"),
        "helpers": mod("nothing") + "FUNCTION helper(x) { helper = x }\n",
        "other": mod("other", "USEION k READ ek"),
    }
    named = linking.named([ModFile(name, text) for name, text in files.items()], {"user"})
    assert [file.file for file in named] == ["user", "charge", "helpers"]


def test_a_mechanism_that_is_named_where_we_did_not_look_is_compiled_after_all(tmp_path):
    hidden = 'strdef line\nsprint(line, "forall ins%s trick%s", "ert", "le")\nexecute1(line)\n'
    path = write(tmp_path, {"cell.hoc": CELL + hidden, "trickle.mod": TRICKLE})
    assert found_mod_files(path) == ([], ["trickle"])
    with opened(path) as cell:
        assert 1e3 / cell.whole.circuit.input_conductance_nS == pytest.approx(resistance_MOhm(2e-4), rel=2e-3)
