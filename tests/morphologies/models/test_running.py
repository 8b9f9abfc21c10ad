"""Models as they are published: with demonstrations, several files, and habits of other systems."""

import pytest
from hoc_cells import BARE, CELL, LEAK, measured, opened, resistance_MOhm, template, write

import dendrobayes
from dendrobayes import DendrobayesError

DEMONSTRATION = """
load_file("nrngui.hoc")
objref electrode, clamp, train, synapse, link, trace, wave, chart, file
soma { electrode = new IClamp(0.5)  clamp = new SEClamp(0.5) }
{ electrode.dur = 1e9  electrode.amp = 0.05  clamp.dur1 = 1e9  clamp.amp1 = -20 }
dend[0] synapse = new ExpSyn(0.5)
{ train = new NetStim()  train.number = 1e9  train.interval = 1  link = new NetCon(train, synapse, 0, 0, 0.01) }
{ trace = new Vector()  trace.record(&soma.v(0.5), 0.01)  wave = new Vector(9, 0.1)  wave.play(&electrode.amp, 1) }
{ chart = new Graph()  xpanel("Figure 2")  xpanel()  file = new File()  file.wopen("results.dat") }
tstop = 1e9
run()
{ trace.printf(file)  file.close() }
soma.e_pas = -68.001
quit()
forall e_pas = 0
"""


def test_a_demonstration_is_switched_off_and_named_and_overwrites_nothing(tmp_path):
    files = {"start.hoc": 'xopen("parts/cell.hoc")\nforall e_pas = 0', "parts/cell.hoc": CELL + DEMONSTRATION}
    rest, resistance, notes = measured(write(tmp_path, files | {"results.dat": "published"}))
    assert (rest, resistance) == pytest.approx((-68, resistance_MOhm()), rel=1e-3)
    for name in (
        "IClamp[0] of",
        "SEClamp[0] on soma",
        "NetStim",
        "run()",
        "quit()",
        "windows",
        "plays",
        "changes e_pas",
    ):
        assert name in notes
    assert (tmp_path / "results.dat").read_text() == "published"


def test_an_electrode_can_be_kept(tmp_path):
    holding = "objref bias\nsoma bias = new IClamp(0.5)\n{ bias.dur = 1e9  bias.amp = 0.01 }\n"
    rest, _, notes = measured(write(tmp_path, {"cell.hoc": CELL + holding}), keep=["IClamp[0]"])
    assert (rest, "Switched off" in notes) == (pytest.approx(-68 + 0.01 * resistance_MOhm(), abs=0.005), False)


SCRIPT = """
import sys
import matplotlib.pyplot as plt
from neuron import h, gui
from morphologies import LEAK
h.load_file("bare.hoc")
for section in h.allsec():
    section.insert("pas")
    section.Ra, section.g_pas, section.e_pas = 150, LEAK, -68
h.tstop = 1e9
h.run()
plt.show()
"""


@pytest.mark.parametrize(("ending", "note"), [("h.quit()\nh.soma.e_pas = 0", "quit()"), ("max([])", "broke off")])
def test_a_python_script_with_a_demonstration(tmp_path, ending, note):
    files = {"script.py": SCRIPT + ending, "bare.hoc": BARE, "morphologies.py": "LEAK = 2e-4"}
    rest, resistance, notes = measured(write(tmp_path, files))
    assert ((rest, resistance), note in notes) == (pytest.approx((-68, resistance_MOhm(2e-4)), rel=1e-3), True)


SKIN = f"begintemplate Skin\nproc init() {{ forall {{ }} }}\nendtemplate Skin\nproc cover() {{ forall {{ {LEAK} }} }}\n"
WAYS = {
    "its own init": ({"a.hoc": CELL + "proc init() { forall g_pas *= 2\nfinitialize(-50) }\n"}, {}, 2e-4),
    "a temperature that it builds by": (
        {"a.tem": template(body=f"forall {{ {LEAK}  g_pas = celsius*1e-5 }}")},
        {"celsius": 30},
        3e-4,
    ),
    "a file before and a call after": (
        {"a.nrn": template(body="made = new Skin()"), "lib/skin.hoc": SKIN},
        {"load": ["lib/skin.hoc"], "then": ["cover()", "cell.soma.g_pas = 3e-4", "forall g_pas = cell.soma.g_pas"]},
        3e-4,
    ),
    "a file that has to come after": ({"a.hoc": BARE, "b.hoc": f"forall {{ {LEAK} }}\n"}, {"load": "b.hoc"}, 1e-4),
    "names in the wrong case, from the folder above": (
        {"models/a.hoc": BARE + 'xopen("Models\\\\LEAK.hoc")\n', "models/leak.hoc": f"forall {{ {LEAK} }}\n"},
        {},
        1e-4,
    ),
    "accents and encodings": (
        {
            "Genève/bé.hoc": '// é\nload_file("b.hoc")\n'.encode("utf-16"),
            "Genève/b.hoc": f"// µm\n{CELL}".replace("\n", "\r").encode("cp1252"),
        },
        {},
        1e-4,
    ),
    "a synapse that nothing defines": (
        {"a.hoc": template(more="proc wire() { localobj s\ns = new ProbAMPA(0.5) }")},
        {},
        1e-4,
    ),
    "one of two cells": (
        {"a.hoc": template() + 'objref a, b\na = new Mine()\nb = new Mine()\nforsec "Mine.1" g_pas = 2e-4\n'},
        {"soma": "Mine[1].soma"},
        2e-4,
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_model_is_run_as_it_is(tmp_path, way):
    files, options, leak = WAYS[way]
    assert measured(write(tmp_path, files), **options)[:2] == pytest.approx((-68, resistance_MOhm(leak)), rel=1e-3)


def test_a_template_that_its_file_has_built_and_changed_is_not_built_again(tmp_path):
    model = write(tmp_path, {"a.hoc": template() + "objref one\none = new Mine()\nforall e_pas = -60\n"})
    assert measured(f"{model}:Mine")[0] == pytest.approx(-60)


def test_an_argument_is_a_path_from_where_the_command_is_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "model/a.hoc": template(body="made = new File()  made.ropen($s1)  dend[0].L = made.scanvar()"),
        "dâta/L": "450\n",
    }
    write(tmp_path, files | {"model/run.hoc": "celsius = 35"})
    found = dendrobayes.inspect("model/a.hoc", arguments=["dâta/L"])
    assert found["basal_reach_um"] == pytest.approx([300, 450])
    assert "run.hoc speaks of 35 °C" in " ".join(found["notes"])


FAULTS = {
    "There is no file leak.hoc": {"a.hoc": CELL + 'load_file("leak.hoc")\n'},
    "NaT is not a MECHANISM": {"a.py": "from neuron import h\nh.load_file('b.hoc')\nh('insert NaT')", "b.hoc": CELL},
    "add --load skin.hoc": {"a.hoc": template(body="made = new Skin()"), "skin.hoc": SKIN},
    "Skin is not a template": {"a.hoc": template(body="made = new Skin()")},
    r"2 cells.*Mine\[0\].soma, Mine\[1\].soma.*--soma": WAYS["one of two cells"][0],
    "no membrane.*--biophysics": {"a.hoc": BARE},
    "quits as it builds the cell. No such format": {"a.hoc": template(body='print "No such format"  quit()')},
    "argument of Mine with --argument; it got none": {"a.hoc": template(body="soma.L = $1")},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(tmp_path, message):
    with pytest.raises(DendrobayesError, match=message):
        dendrobayes.reduce(write(tmp_path, FAULTS[message]))


def test_a_shape_in_hoc_takes_a_passive_membrane(tmp_path):
    toml = "capacitance_uF_cm2 = 1\nleak_S_cm2 = 1e-4\nleak_reversal_mV = -68\naxial_resistivity_Ohm_cm = 150"
    model = write(tmp_path, {"a.hoc": BARE.replace("nseg = 31", ""), "m.toml": toml})
    assert measured(model, biophysics=tmp_path / "m.toml")[:2] == pytest.approx((-68, resistance_MOhm()), rel=1e-3)


def test_a_loaded_file_that_only_assigns_has_the_last_word(tmp_path):
    files = {
        "a.oc": f"reversal = -68\n{CELL}proc init() {{ forall e_pas = reversal  finitialize(reversal) }}\n",
        "fitted.hoc": "reversal = -75\n",
        "sizes.hoc": "soma.diam = 36\n",
    }
    with opened(write(tmp_path, files), load=["fitted.hoc", "sizes.hoc"]) as cell:
        assert cell.freeze().rest_mV == pytest.approx(-75)
        assert cell.morphology.totals("area_um2")["soma"] == pytest.approx(3.14159 * 18 * 36, rel=1e-4)
        assert "overwrote reversal, so fitted.hoc was loaded again" in " ".join(cell.notes)


@pytest.mark.parametrize("placeholder", ["", "create soma\n"])
def test_a_model_that_waits_for_a_button_is_refused_with_its_buttons(tmp_path, placeholder):
    menu = 'xpanel("")\nxbutton("Run", "run()")\nxbutton("Cell", "xopen(\\"cell.hoc\\")")\nxpanel()\n'
    model = write(tmp_path, {"a.hoc": placeholder + menu, "cell.hoc": CELL})
    with pytest.raises(DendrobayesError, match=r"""buttons run 'xopen\("cell.hoc"\)': give"""):
        measured(model)


def test_a_question_to_the_user_gets_its_default(tmp_path):
    asking = 'leak = xred("Leak?", 2, 1, 9)\nagain = xred("Sure?", 1, 0, 1)\nforall g_pas = leak*again*1e-4\n'
    _, resistance, notes = measured(write(tmp_path, {"a.hoc": CELL + asking}))
    assert (resistance, "asks a question" in notes) == (pytest.approx(resistance_MOhm(2e-4), rel=1e-3), True)


def test_an_init_that_needs_a_button_first_is_refused_with_neurons_words_and_the_button(tmp_path):
    late = 'xpanel("")\nxbutton("Go", "channels()")\nxpanel()\nproc init() { forall ek = -90 }\n'
    with pytest.raises(DendrobayesError, match=r"k_ion mechanism not inserted.*--then 'channels\(\)'"):
        measured(write(tmp_path, {"a.hoc": CELL + late}))


PIPETTE = """
load_file("lincir.hoc", "LinearCircuit")
objref pipette
pipette = new LinearCircuit(1)
{ object_push(pipette) }
{ version(2) }
{ mkelm(8, 100, 100, 2, 0) }
{ sel.extra_info.set("soma", 0.5) }
{ mkelm(2, 80, 120, 2, 1.5708) }
0.005
{ mkelm(6, 80, 160, 2, 3.1416) }
{ parasitic_ = 0  noconsist_ = 0  tool(2) }
{ object_pop() }
"""


def test_an_electrode_circuit_and_an_electrode_of_the_oldest_kind_are_switched_off(tmp_path):
    oldest = "access soma\nfstim(1)\nfstim(0, 0.5, 0, 1e9, 0.01)\n"
    rest, resistance, notes = measured(write(tmp_path, {"a.hoc": CELL + oldest + PIPETTE}))
    assert (rest, resistance) == pytest.approx((-68, resistance_MOhm()), rel=1e-3)
    assert "the electrode circuit LinearCircuit[0]" in notes and "LinearMechanism" not in notes


def test_a_spike_generator_on_the_soma_is_no_part_of_the_cell(tmp_path):
    generator = """NEURON { POINT_PROCESS Ticker RANGE start }
PARAMETER { start = 1 }
INITIAL { net_send(start, 1) }
NET_RECEIVE (weight) { net_event(t)  net_send(5, 1) }
"""
    wiring = """objref ticker, synapse, link
soma { ticker = new Ticker(0.5)  synapse = new ExpSyn(0.5) }
link = new NetCon(ticker, synapse, 0, 0, 0.01)
"""
    rest, _, notes = measured(write(tmp_path, {"a.hoc": CELL + wiring, "ticker.mod": generator}))
    assert (rest, "events from Ticker" in notes) == (pytest.approx(-68, abs=1e-4), True)


def test_a_model_may_use_the_names_of_pythons_methods_and_then_may_hold_several_statements(tmp_path):
    model = write(tmp_path, {"a.hoc": CELL + "ref = 1\nallsec = 2\n"})
    _, resistance, _ = measured(model, then=["ref = 2 forall g_pas = ref*1e-4"])
    assert resistance == pytest.approx(resistance_MOhm(2e-4), rel=1e-3)
