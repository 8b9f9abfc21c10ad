"""What we do to a model leaves it as it was, or is told."""

import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hoc_cells import CELL, LEAK, measured, opened, resistance_MOhm, write
from short_runs import short_side_parts

import dendrobayes
from dendrobayes import ConsistencyError, DendrobayesError
from morphologies import guard
from morphologies.membranes import mechanisms
from morphologies.shape.sites import SiteOptions, place
from validation.study.options import LevelOptions
from validation.study.study import Study

pytestmark = pytest.mark.xdist_group("guard")
MOD_FILES = {
    "gap.mod": """NEURON { POINT_PROCESS Gap ELECTRODE_CURRENT i POINTER far }
        ASSIGNED { v far i } BREAKPOINT { i = 0.002*(far - v) }""",
    "shunt.mod": """NEURON { POINT_PROCESS Shunt NONSPECIFIC_CURRENT i }
        ASSIGNED { v i } BREAKPOINT { i = 0.001*(v + 68) }""",
    "slow.mod": """NEURON { SUFFIX slow NONSPECIFIC_CURRENT i RANGE tau, rate } PARAMETER { tau = 1e5  rate = 0 }
        ASSIGNED { v i } STATE { e } INITIAL { e = -68 } BREAKPOINT { SOLVE move METHOD cnexp  i = 1e-4*(v - e) }
        DERIVATIVE move { e' = (-48 - e)/tau - rate }""",
    "reader.mod": """NEURON { SUFFIX reader NONSPECIFIC_CURRENT i POINTER n } ASSIGNED { v i n }
        BREAKPOINT { i = 1e-3*n*(v + 80) }""",
    # Its gate has no time constant, and is set one step late.
    "instant.mod": """NEURON { SUFFIX instant NONSPECIFIC_CURRENT i } ASSIGNED { v i m } INITIAL { set() }
        BREAKPOINT { SOLVE set  i = 1e-4*m*(v + 90) } PROCEDURE set() { m = 1/(1 + exp(-(v + 70)/10)) }""",
}


@pytest.fixture
def model(tmp_path):
    return lambda text: write(tmp_path, {"cell.hoc": text, **MOD_FILES})


PARTNER = f"create other\nother {{ L = 20  diam = 20  {LEAK} }}\nobjref a, b\n"
BEYOND = {
    r"Gap\[0\].*gap junction": PARTNER
    + "dend[1] a = new Gap(0.9)\nother b = new Gap(0.5)\n"
    + "setpointer a.far, other.v(0.5)\nsetpointer b.far, dend[1].v(0.9)\n",
    "LinearMechanism": PARTNER
    + """objref c, g, y, x, both
{ c = new Matrix(2, 2, 2)  g = new Matrix(2, 2)  y = new Vector(2)  b = new Vector(2)  x = new Vector(2, 0.5) }
for i = 0, 1 for j = 0, 1 g.x[i][j] = 2e-4*((i == j) - (i != j))
{ both = new SectionList()  soma both.append()  other both.append()  a = new LinearMechanism(c, g, y, b, both, x) }
""",
    "myelin sheath, on dend": "dend[1] { insert extracellular  xg = 1e-5  xc = 0.01 }\n",
}


@pytest.mark.parametrize("named", BEYOND)
def test_what_a_cable_cannot_hold_is_refused_by_name(model, named):
    with pytest.raises(DendrobayesError, match=f"{named}.*no finding about the theory") as refusal:
        dendrobayes.reduce(model(CELL + BEYOND[named]))
    assert refusal.value.exit_status == 2


@pytest.mark.parametrize(
    ("field", "factor"), [("capacitance_uF_cm2", 1.1), ("leak_S_cm2", 1.05), ("reversal_mV", 1.01)]
)
def test_the_guard_sees_a_planted_error(model, field, factor):
    with opened(model(CELL)) as cell, cell.pool.session(cell.uncut) as session:
        frozen = session.freeze()
        assert "frozen cell has" not in " ".join(guard.checked(frozen, session, "it").notes)
        values = getattr(frozen, field)
        slightly = replace(frozen, **{field: values * (1 + (factor - 1) / 10)})
        assert "The frozen cell has" in " ".join(guard.checked(slightly, session, "it").notes)
        with pytest.raises(DendrobayesError, match="cannot be frozen"):
            guard.checked(replace(frozen, **{field: values * factor}), session, "it")


def test_a_point_conductance_belongs_to_the_cell_and_a_passive_cell_has_no_spike(model):
    found = dendrobayes.inspect(model(CELL + "objref s\nsoma s = new Shunt(0.5)\n"), physiology=True)
    assert found["input_resistance_MOhm"] == pytest.approx(1 / (1 / resistance_MOhm() + 0.001), rel=1e-3)
    assert set(found["step_spikes"].values()) == {0}


def test_a_cell_with_only_potassium_channels_has_no_spike_and_one_with_sodium_has(model):
    only_potassium = "forall insert instant\nsoma { insert hh  gnabar_hh = 0  gkbar_hh = 0.003 }\n"
    assert set(dendrobayes.inspect(model(CELL + only_potassium), physiology=True)["step_spikes"].values()) == {0}
    blocked = "soma { insert hh  gkbar_hh = 0.02  el_hh = -80 }\n"
    assert dendrobayes.inspect(model(CELL + blocked), physiology=True)["step_spikes"]["1.507"] == 1


def test_a_slow_drift_is_waited_for_or_called_a_drift(model):
    assert measured(model(CELL + "forall insert slow\n"))[0] == pytest.approx(-58, abs=0.005)
    with pytest.raises(DendrobayesError, match="still drifting"):
        measured(model(CELL + "forall { insert slow  tau_slow = 1e12  rate_slow = 1e-6 }\n"))


def test_dividing_long_segments_is_told_with_its_size(model):
    coarse = dendrobayes.reduce(model(CELL.replace("nseg = 31", "") + "forall g_pas = 1e-3\n")).to_dict()
    half_MOhm = 150 * 150e-4 / (np.pi * 0.75e-4**2) / 1e6
    membrane_MOhm = 1e-6 / (np.pi * 1.5e-4 * 0.03 * 1e-3)
    whole = 1 / (np.pi * 18e-4**2 * 1e3 + 2 / (half_MOhm + membrane_MOhm))
    told = re.search(r"input resistance from (\S+) to (\S+) MΩ", " ".join(coarse["notes"])).groups()
    assert [*map(float, told)] == pytest.approx([whole, resistance_MOhm(1e-3)], abs=0.1)
    assert "dividing" not in " ".join(dendrobayes.reduce(model(CELL)).to_dict()["notes"])


def numbers(compartments):
    return [value for each in compartments for value in each.values() if isinstance(value, float)]


def test_forks_on_the_soma_belong_to_it(model):
    at_the_end = dendrobayes.reduce(model(CELL.replace("soma(0.5)", "soma(1)"))).compartments
    assert numbers(at_the_end) == pytest.approx(numbers(dendrobayes.reduce(model(CELL)).compartments), rel=1e-3)


@short_side_parts()
def test_what_merging_forks_costs_is_not_blamed_on_the_theory(model):
    thin = CELL.replace("L = 18  diam = 18", "L = 60  diam = 4").replace("soma(0.5)", "soma(1)")
    found = dendrobayes.validate(model(thin))
    assert "therefore use the cable itself" in " ".join(found["notes"])
    assert next(check["value"] for check in found["checks"] if check["id"] == "mean") < 1e-3
    assert np.max(found["validity"]["map"]["priors"]["frozen"]["error_mV"]) < 1e-3
    levels = dendrobayes.run_task("suppression", cell=model(thin), parameters={"train_trials": 6000})["levels"]
    theory, reduced, passive = (np.array(levels[name]["mean_mV"]["both"]) for name in ("theory", "reduced", "passive"))
    assert np.abs(theory - passive).max() < 1e-6 < 0.003 < np.abs(reduced - passive).max()


AWKWARD = f"""
create trunk, soma, dend[2], axon
trunk {{ pt3dadd(0, 0, 0, 1)  pt3dadd(0, 250, 0, 3)  nseg = 25 }}
soma {{ L = 20  diam = 20  nseg = 3 }}
for i = 0, 1 dend[i] {{ L = 200  nseg = 21  diam(0:1) = 2.5:0.5 }}
axon {{ L = 100  diam = 1 }}
connect soma(0), trunk(1)
connect dend[0](1), soma(1)
connect dend[1](0), dend[0](1)
connect axon(0), trunk(1)
forall {{ {LEAK}  insert hh  gnabar_hh = 0.02  gkbar_hh = 0.004  gl_hh = 0  insert reader  insert extracellular }}
forall for (x, 0) setpointer n_reader(x), m_hh(x)
objref handler, shunt
trunk shunt = new Shunt(0.3)
proc balance() {{ local i
    for i = 0, 1 dend[i] for (x, 0) e_pas(x) -= 10*x
    trunk g_pas *= 2
}}
handler = new FInitializeHandler("balance()")
"""
IN_NEURON = """
import json, sys
from neuron import h
h.nrn_load_dll(sys.argv[1]), h.load_file("stdrun.hoc"), h.load_file(sys.argv[2])
h.stdinit()
h.dt, found = 1, []
for g_uS in (0, 0.002):
    synapse = h.ExpSyn(h.trunk(0.62))
    synapse.tau, synapse.e, synapse.g = 1e9, -85, g_uS
    for _ in range(1500):
        h.fadvance()
    found.append(h.soma(0.5).v)
print(json.dumps([*found, sum(each.area() for part in h.allsec() for each in part)]))
"""


def test_a_model_with_handlers_pointers_tapers_and_its_root_in_a_dendrite_stays_itself(model):
    path = model(AWKWARD)
    options = LevelOptions(engine="neuron", sites=("trunk(0.62)", "dend[0](0.5)", "dend[1](0.5)"))
    with opened(path) as cell:
        command = [sys.executable, "-c", IN_NEURON, mechanisms.library(cell.origin.mod_files).path, path]
        rest, inhibited, area = json.loads(
            subprocess.run(command, capture_output=True, text=True).stdout.splitlines()[-1]
        )
        shape = cell.morphology
        sites = place(cell.morphology, options).sites
        assert sum(shape.totals("area_um2").values()) == pytest.approx(area, rel=1e-6)
        assert shape.reach_um("basal") == pytest.approx([200, 200])
        assert shape.distance_um(sites[0].section, sites[0].x) == pytest.approx(95)
        assert cell.freeze().rest_mV == pytest.approx(rest, abs=0.002)
        with Study.at(cell, sites, options) as study:
            drive = study.circuit.towards(-85, np.array([2.0, 0, 0]))
            assert study.level("active").steady(drive).mean_mV == pytest.approx(inhibited, abs=0.003)


def test_a_divided_model_that_differs_from_the_untouched_one_gives_no_result(model):
    with opened(model(CELL + "forall insert instant\n")) as cell:
        cable = cell.cable(place(cell.morphology, SiteOptions()).sites)
        drive = cable.circuit.towards(0, np.zeros(2))
        assert cell.simulated(cable, active=True).steady(drive).mean_mV == pytest.approx(
            cell.freeze().rest_mV, abs=0.005
        )
        cell._frozen = replace(cell.freeze(), free_nS=cell.freeze().free_nS * 1.05)
        with pytest.raises(ConsistencyError, match=r"input resistance.*no finding about the theory"):
            cell.simulated(cable, active=True).steady(drive)


NOTEBOOK = """
import json, sys
import dendrobayes
from neuron import h
h.nrn_load_dll(sys.argv[1]), h.load_file("stdrun.hoc"), h.load_file(sys.argv[2])
electrode = h.IClamp(h.soma(0.5))
electrode.dur, electrode.amp, h.celsius = 1e9, 0.1, 12

def state():
    return [h.t, electrode.amp, [[s.name(), s.nseg, s.n3d(), [(x.v, x.e_pas, x.g_pas) for x in s]] for s in h.allsec()]]

def build(length):
    soma, dend = h.Section("soma"), h.Section("dend")
    soma.L = soma.diam = dend.diam = 10
    dend.L = length
    dend.connect(soma), soma.insert("pas")
    return soma, dend

before = state()
copied, built = dendrobayes.reduce(h.dend[1]).to_dict(), dendrobayes.inspect(build, arguments=["321"])
assert state() == before
gap = h.Gap(h.soma(0.5))
gap._ref_far = h.axon(0.5)._ref_v
try:
    dendrobayes.inspect(h.soma)
except dendrobayes.DendrobayesError as error:
    print(json.dumps([copied, built, str(error)]))
"""


def test_a_cell_or_a_function_in_the_callers_neuron_is_copied_and_left_alone(model):
    path = model(AWKWARD)
    with opened(path) as cell:
        command = [sys.executable, "-c", NOTEBOOK, mechanisms.library(cell.origin.mod_files).path, path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    copied, built, refusal = json.loads(done.stdout.splitlines()[-1])
    from_the_file = dendrobayes.reduce(path, celsius=12).compartments
    assert numbers(copied["compartments"]) == pytest.approx(numbers(from_the_file), rel=1e-4)
    assert "IClamp[0] of 0.1 nA" in " ".join(copied["notes"])
    assert (built["cell"], built["basal_reach_um"], "gap junction" in refusal) == ("build", [321], True)
