"""An exported script beside other things in one NEURON process."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hoc_cells import CELL, write

import dendrobayes
from dendrobayes import DendrobayesError
from morphologies import physiology
from morphologies.membranes import linking, mechanisms
from morphologies.membranes.nmodl import ModFile
from reduction.active import error, fitting, holding, probes, reduce, training_trials

pytestmark = pytest.mark.xdist_group("exports")
ROOT = Path(__file__).parents[2]
# The stored model has another slowk, with another tau. This one has its curve from a helper, and depends on calcium.
FILES = {
    "cell.hoc": """
create soma, dend[2]
soma { L = 20  diam = 20 }
for i = 0, 1 dend[i] { L = 200  diam = 1  nseg = 5  connect dend[i](0), soma(0.5) }
forall { Ra = 100  insert pas  g_pas = 1e-4  e_pas = -70 }
soma { insert hh  gl_hh = 0  insert slowk  insert h }
{ tau_slowk = 15  celsius = 10  cao0_ca_ion = 1.2  half_h = -60 }
objref shunts[2]
soma { rate_h = 1  setpointer seen_h(0.5), v(0.5) }
soma for i = 0, 1 { shunts[i] = new Shunt(0.5)  shunts[i].g = 1e-4 * (i + 1)  shunts[i].e = -80 }
""",
    "slowk.mod": """
NEURON { SUFFIX slowk USEION k READ ek WRITE ik USEION ca READ cai, cao RANGE gbar GLOBAL tau }
PARAMETER { gbar = 0.002 (S/cm2) tau = 1 (ms) }
ASSIGNED { v ek ik cai cao }
STATE { w }
VERBATIM
extern double curve_of(double x);
ENDVERBATIM
FUNCTION goal(x) {
VERBATIM
    _lgoal = curve_of(_lx);
ENDVERBATIM
}
INITIAL { w = 0 }
BREAKPOINT { SOLVE move METHOD cnexp  ik = gbar*w*cao*(v - ek) }
DERIVATIVE move { w' = (goal((v + 45)/8) + 10*cai - w)/tau }
""",
    # Its name ends as that of our db_h does. It has a pointer, and a setting that is no PARAMETER.
    "pool.mod": """
NEURON { SUFFIX h USEION ca WRITE cai GLOBAL half RANGE rate POINTER seen }
PARAMETER { half = 0 }
ASSIGNED { v rate seen }
STATE { cai }
BREAKPOINT { SOLVE fill METHOD cnexp }
DERIVATIVE fill { cai' = rate*(0.01/(1 + exp((half - seen)/5)) - cai)/300 }
""",
    "shunt.mod": """
NEURON { POINT_PROCESS Shunt NONSPECIFIC_CURRENT i RANGE g, e }
PARAMETER { g = 0 (uS) }
ASSIGNED { v i e }
BREAKPOINT { i = g*(v - e) }
""",
    "helpers.mod": """
NEURON { SUFFIX nothing }
VERBATIM
double curve_of(double x) { return 1/(1 + exp(-x)); }
ENDVERBATIM
FUNCTION twice(x) { twice = 2*x }
""",
    "unused.mod": "NEURON { SUFFIX nothing }\nFUNCTION thrice(x) { thrice = 3*x }\n",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """first/model.py is the export of a model from a release, and second/model.py that of the cell above, unfitted."""
    folder = tmp_path_factory.mktemp("exports")
    dendrobayes.load_model(ROOT / "tests/stored/with_channels_v1/model.json").save(folder / "first/model.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting.Fitting, "run", lambda _, model, __: model)
        patch.setattr(holding, "TRIAL_MS", 50.0)
        patch.setattr(training_trials, "_EPOCH_MS", 10.0)
        patch.setattr(error, "TRIAL_MS", 50.0)
        patch.setattr(probes, "_SURVEY_MS", 50.0)
        patch.setattr(physiology, "STEP_MS", 200.0)
        second = dendrobayes.reduce(write(folder / "source", FILES), active=True)
    for name in ("model.py", "model.json"):
        second.save(folder / "second" / name)
    dendrobayes.load_model(ROOT / "tests/stored/model_v1.json").save(folder / "passive/model.py")
    shutil.copy(ROOT / "examples/network_of_exports.py", folder)
    return folder


PRELUDE = """
import json, warnings
from neuron import h
from network_of_exports import load
first, second, passive = (load(f"{name}/model.py") for name in ("first", "second", "passive"))
def course(soma, until_ms=100):
    found = [soma(0.5).v]
    while h.t < until_ms - 1e-6:
        h.fadvance()
        found.append(soma(0.5).v)
    return found
def step(soma):
    electrode = h.IClamp(soma(0.5))
    electrode.dur, electrode.amp = 1e9, 0.3
    return electrode
def refusal(action):
    try:
        action()
    except RuntimeError as error:
        return str(error)
"""


def python(folder, *arguments):
    environment = os.environ | {"NEURON_MODULE_OPTIONS": "-nogui"}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def result(folder, code):
    """The value of `found` after the code, in a process without dendrobayes."""
    return json.loads(python(folder, "-c", f"{PRELUDE}{code}\nprint(json.dumps(found))").stdout.splitlines()[-1])


def test_twenty_exports_of_two_cells_fire_in_a_network_as_each_does_alone(folder):
    printed = python(folder, "network_of_exports.py", "first/model.py", "second/model.py").stdout
    rows = [[float(each) for each in line.split()] for line in printed.splitlines()[1:]]
    assert len(rows) == 20
    for _, together, alone, shift_ms in rows:
        assert (together, shift_ms) == (alone, 0)
        assert together >= 3


def test_a_cell_starts_at_rest_under_any_solver_with_no_run_of_its_own(folder):
    code = """
cells = [each.Cell() for each in (first, second, passive)]
found = [h.t]
for has_variable_steps in (False, True):
    h.CVode().active(has_variable_steps)
    h.CVode().atol(1e-6)
    for cell in cells:
        h.finitialize(-30)
        soma_mV = course(cell.soma, 300)
        found.append([min(soma_mV), max(soma_mV)])
"""
    time_ms, *ranges_mV = result(folder, code)
    stored = (ROOT / "tests/stored/with_channels_v1/model.json", folder / "second/model.json")
    rests_mV = [dendrobayes.load_model(each).active_error["reduced"]["rest_mV"] for each in stored]
    rests_mV.append(dendrobayes.load_model(ROOT / "tests/stored/model_v1.json").posterior(0, 0)[0])
    assert time_ms == 0
    assert ranges_mV == [pytest.approx([each, each], abs=2e-3) for each in 2 * rests_mV]


def test_an_export_fires_like_its_original_beside_other_mechanisms_and_constants_of_the_same_names(folder):
    other = [ModFile(name, text.replace("exp(-x)", "exp(x)")) for name, text in FILES.items() if name != "cell.hoc"]
    run = """
cell, neighbour = second.Cell(), first.Cell()
electrode = step(cell.soma)
h.finitialize()
found = course(cell.soma)
"""
    library = mechanisms.library(other).path
    crowded = f"h.nrn_load_dll({str(library)!r})\nh.tau_slowk = 2\nh.cao0_ca_ion = 5\n{run}"
    beside = result(folder, f"{crowded}found = [found, h.tau_slowk, h.cao0_ca_ion, h.twice(2)]")
    assert beside == [result(folder, run), 2, 5, 4]
    with dendrobayes.Cell(folder / "second/model.json") as cell:
        ours = cell.run(dendrobayes.Current([300.0], dt_ms=100), duration_ms=100, level="reduced-active")
    assert max(beside[0]) > 0
    assert beside[0] == pytest.approx(ours.soma_mV[0], abs=0.05)


def test_it_takes_along_only_the_helpers_that_it_needs_and_only_its_own_globals(folder):
    assert {each.stem for each in (folder / "second/mod").iterdir()} == {"slowk", "pool", "shunt", "helpers"}
    constants = json.loads((folder / "second/model.json").read_text())["active"]["constants"]
    assert (constants["half_h"], [name for name in constants if "db_" in name]) == (-60, [])


def test_a_conflict_of_temperatures_names_both_whichever_comes_first(folder):
    code = """
twin = load("second/model.py")
twin.CONSTANTS.update(celsius=22.0, tau_slowk=5.0)
cell = second.Cell()
found = [refusal(twin.build), h.celsius]
del cell
found += [refusal(twin.build), h.celsius]
h.celsius = 37
found.append(refusal(second.Cell))
h.celsius = 6.3
theirs = h.Section()
theirs.insert("hh")
found += [refusal(second.Cell), refusal(passive.Cell), h.celsius]
del theirs
cell = first.Cell()
h.celsius = 37
found.append(refusal(h.finitialize))
"""
    twin, kept, later, changed, chosen, by_default, passive, default, afterwards = result(folder, code)
    assert "celsius = 22, and NEURON has 10; and tau_slowk = 5, and NEURON has 15" in twin
    assert (kept, later, changed) == (10, None, 22)
    assert "celsius = 10, and NEURON has 37" in chosen
    assert "celsius = 10, and NEURON has 6.3" in by_default
    assert (passive, default) == (None, 6.3)
    assert "celsius = 10, and NEURON has 37" in afterwards


@pytest.mark.parametrize("name", ["second", "passive"])
def test_the_released_functions_leave_events_the_clock_and_the_solver_alone(folder, name):
    code = f"""
export = {name}
loads = [0.2] * len(export.SITES), [0.4] * len(export.SITES)
alone = export.simulate(*loads, duration_ms=5)
sections = export.build()
synapse = h.ExpSyn(sections[0](0.5))
train = h.NetStim()
train.start, train.interval, train.number = 20, 30, 3
link = h.NetCon(train, synapse, 0, 1, 0.001)
opened = h.Vector().record(synapse._ref_g)
h.dt = 0.05
export.come_to_rest(sections)
found = [h.dt]
course(sections[0], 40)
h.CVode().active(True)
found += [list(export.simulate(*loads, duration_ms=5)) == list(alone), alone[0][-1], h.t, h.CVode().active()]
h.CVode().active(False)
h.dt = 0.05
course(sections[0], 120)
found.append(sum(after > before + 1e-4 for before, after in zip(opened, list(opened)[1:])))
"""
    assert result(folder, code) == pytest.approx([0.05, True, 5, 40, True, 3])


def test_come_to_rest_finds_the_rest_of_a_changed_membrane_without_its_input(folder):
    code = """
sections = second.build()
electrode = step(sections[0])
second.come_to_rest(sections)
found = [sections[0](0.5).v]
setattr(sections[0](0.5), second.own_name("gbar_slowk"), 0.02)
second.come_to_rest(sections)
found += [h.dt, electrode.get_segment().sec.name()]
electrode.amp = 0
soma_mV = course(sections[0], 300)
found += [min(soma_mV), max(soma_mV)]
"""
    before_mV, dt_ms, place, lowest_mV, highest_mV = result(folder, code)
    assert (dt_ms, place) == (0.025, "compartment_0")
    assert lowest_mV == pytest.approx(highest_mV, abs=1e-3)
    assert highest_mV < before_mV - 1


COPYING = """
def parameters(mechanism):
    standard, name = h.MechanismStandard(mechanism, 1), h.ref("")
    return [name[0] for k in range(int(standard.count())) if standard.name(name, k)]
def copy_of(export):
    "As NetPyNE makes one: shapes, mechanisms and their PARAMETERs."
    cell = export.Cell()
    copy = {each["name"]: h.Section() for each in export.COMPARTMENTS}
    for section, original in zip(copy.values(), cell.all_sec):
        if link := original.parentseg():
            section.connect(copy[link.sec.name().rpartition(".")[2]](link.x))
        names = ["L", "diam", "Ra", "cm"]
        for mechanism in original(0.5):
            if not mechanism.is_ion():
                section.insert(mechanism.name())
                names += parameters(mechanism.name())
        for name in names:
            setattr(section, name, getattr(original, name))
    return copy
def shunt(soma, g):
    made = getattr(h, second.own_name("Shunt"))(soma(0.5))
    made.g = g
    return made
def stepped(soma):
    electrode = step(soma)
    electrode.delay = 10
    h.finitialize(-30)
    return course(soma, 30)
"""


def test_a_copy_by_another_tool_is_stopped_at_another_temperature_and_can_be_adopted(folder):
    code = """
found = [stepped((cell := second.Cell()).soma)]
del cell
copy = copy_of(second)
carried = shunt(copy["soma"], 2e-4)
h.celsius = 6.3
found.append(refusal(h.finitialize))
h.celsius = 10
second.adopt(copy)
found += [stepped(copy["soma"]), sorted(each.g for each in copy["soma"](0.5).point_processes())]
second._SETTLING_MS = None  # Its rest is the stored one, so it needs no run.
second.come_to_rest(copy)
"""
    of_a_cell_mV, refused, adopted_mV, shunts = result(folder, COPYING + code)
    assert "celsius = 10, and NEURON has 6.3" in refused
    assert adopted_mV == pytest.approx(of_a_cell_mV, abs=1e-6)
    assert shunts == pytest.approx([1e-4, 2e-4])


EDITS = {
    "values": ("second", "soma.L *= 1.5; dendrite.Ra *= 3; dendrite.cm = 2; soma.gkbar_hh = 0.05; soma.ek = -85"),
    "mechanisms": ("second", "soma.uninsert('hh'); dendrite.insert(second.own_name('slowk')); dendrite.nseg = 3"),
    "point process": ("second", "shunts[1].g = 5e-3"),
    "passive": ("passive", "soma.diam *= 2; dendrite.Ra *= 3; dendrite.e_pas = -40; dendrite.g_pas *= 9"),
    "passive with channels": ("passive", "soma.insert('hh'); dendrite.nseg = 3"),
}
BY_HAND = """
h.cao0_ca_ion = 1.2
shunts[0].e = shunts[1].e = -80
pool = getattr(soma(0.5), second.own_name("h"))
pool.rate = 1
h.setpointer(soma(0.5)._ref_v, "seen", pool)
"""


@pytest.mark.parametrize(("name", "edit"), EDITS.values(), ids=EDITS)
def test_an_adopted_copy_keeps_its_edits_and_comes_to_rest_as_an_edited_cell_does(folder, name, edit):
    code = f"""
export = {name}
def edited(sections, shunts):
    soma, dendrite = list(sections)[:2]
    {edit}
    return soma
def before_and_after_resting(soma):
    before = stepped(soma)
    export.come_to_rest([soma])
    return [before, stepped(soma)]
def of_a_cell():
    cell = export.Cell()
    shunts = sorted(cell.soma(0.5).point_processes(), key=lambda each: each.g)
    return before_and_after_resting(edited(cell.sections, shunts))
def of_a_copy(is_adopted):
    copy = copy_of(export)
    shunts = [shunt(copy["soma"], g) for g in (1e-4, 2e-4) if export is second]
    soma = edited(copy.values(), shunts)
    if is_adopted:
        export.adopt(copy)
        return before_and_after_resting(soma)
    if export is second:
        exec({BY_HAND!r}, globals(), locals())
    h.dt = 1
    h.finitialize(-70)
    course(soma, 5000)
    h.dt, h.t = 0.025, 0
    electrode = step(soma)
    electrode.delay = 10
    return course(soma, 30)
found = [of_a_cell(), of_a_copy(True), of_a_copy(False)]
"""
    of_a_cell_mV, (before_mV, after_mV), in_plain_neuron_mV = result(folder, COPYING + code)
    assert [before_mV, after_mV] == [pytest.approx(each, abs=1e-6) for each in of_a_cell_mV]
    assert after_mV == pytest.approx(in_plain_neuron_mV, abs=1e-3)
    assert abs(after_mV[0] - before_mV[0]) > 0.1


def test_a_copy_has_the_ion_style_that_an_added_mechanism_needs(folder):
    code = """
second.COMPARTMENTS[1].update(mechanisms=["pas", "slowk", "ca_ion"], ion_styles={"ca_ion": 1})
cell, copy = second.Cell(), copy_of(second)
dendrites = cell.sections[1], list(copy.values())[1]
for each in dendrites:
    each.insert(second.own_name("h"))
second.adopt(copy)
found = [h.ion_style("ca_ion", sec=each) for each in dendrites]
"""
    of_a_cell, of_the_copy = result(folder, COPYING + code)
    assert of_the_copy == of_a_cell
    assert int(of_the_copy) & 3 == 3  # Its concentration is a state.


UNKEPT = {
    r"NetCon onto itself \(NetCon\[0\], from soma to ExpSyn\[0\]\)": """
objref own, link
soma { own = new ExpSyn(0.5)  link = new NetCon(&v(0.5), own, -10, 1, 0.05) }""",
    r"a LinearMechanism": """
objref c, g, y, b, circuit
{ c = new Matrix(1, 1)  g = new Matrix(1, 1)  y = new Vector(1)  b = new Vector(1) }
soma circuit = new LinearMechanism(c, g, y, b, 0.5)""",
}


@pytest.mark.parametrize("words", UNKEPT, ids=["NetCon", "LinearMechanism"])
def test_what_a_reduction_cannot_keep_is_refused_by_name_before_any_work(tmp_path, monkeypatch, words):
    monkeypatch.delattr(reduce, "physiology")
    with pytest.raises(DendrobayesError, match=words):
        dendrobayes.reduce(write(tmp_path, {"cell.hoc": f"{CELL}soma insert hh{UNKEPT[words]}\n"}), active=True)


def test_a_name_that_one_mod_file_takes_from_another_brings_that_along_and_is_renamed_with_it():
    owner = ModFile("a.mod", "NEURON { SUFFIX a GLOBAL shift }\nPARAMETER { shift = 1 }")
    user = ModFile("b.mod", "NEURON { SUFFIX b EXTERNAL shift_a }\nINITIAL { x = twice(shift_a) }")
    helper, unused = (ModFile(name, FILES[name]) for name in ("helpers.mod", "unused.mod"))
    together = linking.with_helpers([user], [unused, helper, owner, user])
    assert together == (user, helper, owner)
    assert [linking.shared_names(each, together) for each in together] == [["shift_a", "twice"], ["twice"], []]
