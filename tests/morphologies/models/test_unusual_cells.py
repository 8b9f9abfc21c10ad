"""Cells that are unlike Hay's: in their rest, their gates and their firing."""

import numpy as np
import pytest
from hoc_cells import BARE, CELL, measured, opened, resistance_MOhm, write

import dendrobayes
from morphologies.shape.sites import place
from morphologies.shape.subtrees import place_cues
from morphologies.simulator.solver import keeps_swinging
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import Schedule
from reduced_model.compartments.spikes import count_spikes
from validation.checks import priors
from validation.checks.check import Context
from validation.report.answers import causes
from validation.study.options import LevelOptions, Realism, Tolerances
from validation.study.study import Study

pytestmark = pytest.mark.xdist_group("unusual")
MOD_FILES = {
    "iterated.mod": """NEURON { SUFFIX iterated NONSPECIFIC_CURRENT i }
ASSIGNED { v i }
STATE { n }
INITIAL { n = 0.5 }
BREAKPOINT { SOLVE gate METHOD derivimplicit  i = 2e-4*n*(v + 68) }
DERIVATIVE gate { n' = (1/(1 + exp(-(v + 68)/10)) - n)/20 }
""",
    # A calcium pool that is solved by Euler's method, and a potassium channel that it opens.
    "pool.mod": """NEURON { SUFFIX pool NONSPECIFIC_CURRENT i }
ASSIGNED { v i }
STATE { c }
INITIAL { c = 0.1 }
BREAKPOINT { SOLVE fill METHOD euler  i = 1e-3*c*c/(c*c + 1)*(v + 90) }
DERIVATIVE fill { c' = (0.1*exp((v + 68)/30) - c)/80 }
""",
    "noisy.mod": """NEURON { SUFFIX noisy NONSPECIFIC_CURRENT i }
ASSIGNED { v i x }
BREAKPOINT { SOLVE draw  i = 1e-4*(v + 68) + x }
PROCEDURE draw() { x = normrand(0, 0.01) }
""",
    # The squid's channels, with potentials counted from `zero`.
    "squid.mod": """NEURON { SUFFIX squid NONSPECIFIC_CURRENT i  RANGE g  GLOBAL zero }
PARAMETER { g = 1  zero = -65 }
ASSIGNED { v i u }
STATE { m h n }
INITIAL { m = 0.053  h = 0.6  n = 0.318 }
BREAKPOINT {
    SOLVE gates METHOD cnexp
    i = g*(0.12*m*m*m*h*(v - zero - 115) + 0.036*n*n*n*n*(v - zero + 12) + 0.0003*(v - zero - 10.6))
}
DERIVATIVE gates {
    u = v - zero + 1e-7
    m' = 0.1*(25 - u)/(exp((25 - u)/10) - 1)*(1 - m) - 4*exp(-u/18)*m
    h' = 0.07*exp(-u/20)*(1 - h) - h/(exp((30 - u)/10) + 1)
    n' = 0.01*(10 - u)/(exp((10 - u)/10) - 1)*(1 - n) - 0.125*exp(-u/80)*n
}
""",
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unusual")
    write(folder, MOD_FILES)
    return lambda name, text: write(folder, {f"{name}.hoc": text})


def study_of(cell, realism=None):
    return Study.at(cell, place_cues(cell.load(), LevelOptions()).sites, LevelOptions(), realism)


def test_a_gate_that_is_solved_by_newtons_method_can_be_held(model):
    with opened(model("newton", CELL + "forall insert iterated\n")) as cell:
        assert cell.freeze().rest_mV == pytest.approx(-68, abs=1e-3)
        assert 1e3 / cell.whole.circuit.input_conductance_nS == pytest.approx(resistance_MOhm(2e-4), rel=1e-3)


def test_a_noisy_cell_is_refused_with_the_flag_that_silences_it(model):
    path = model("noisy", CELL + "soma insert noisy\n")
    with pytest.raises(dendrobayes.DendrobayesError, match=r"is noisy.*--block noisy"):
        measured(path)
    assert measured(path, block="noisy")[0] == pytest.approx(-68)


def test_a_spike_at_the_start_does_not_change_the_rest_that_is_found(model):
    rests_mV = [measured(model(f"from{-mV}", f"{CELL}soma insert hh\nv_init = {mV}\n"))[0] for mV in (-66, -120)]
    assert rests_mV[0] == pytest.approx(rests_mV[1], abs=1e-3)


def test_a_passive_cell_that_rests_at_zero_does_not_fire(model):
    found = dendrobayes.inspect(model("zero", CELL.replace("-68", "0")), physiology=True)
    assert found["rest_mV"] == pytest.approx(0, abs=1e-6)
    assert found["input_resistance_active_MOhm"] == pytest.approx(resistance_MOhm(), rel=1e-3)
    assert found["reversals"] == {"excitatory_mV": 70, "inhibitory_mV": -15}


def test_counting_potentials_from_rest_changes_nothing_else(model):
    """The synapses keep their driving forces, so both cells get those of a rest of −70 mV."""
    found = []
    for zero in (-70, 0):
        membrane = f"forall {{ insert pas  g_pas = 1e-4  e_pas = {zero} }}\nsoma insert squid\n"
        with opened(model(f"squid{-zero}", f"{BARE}{membrane}zero_squid = {zero}\nv_init = {zero}\n")) as cell:
            with study_of(cell, Realism(nmda_ratio=1)) as study:
                level = study.level("active")
                drive = study.load(np.array([[1.0], [20.0]]), [[2], [60]])
                steady = level.steady(drive)
                spikes = count_spikes(level.trace(Schedule.of(drive[:, None], 30, 0.025)))
                assert study.audit()["active"].largest_difference_mV < 0.005
            found.append((steady.mean_mV[0] - study.rest_mV, cell.headroom_mV, *steady.spiked, *(spikes > 0)))
    assert found[0] == pytest.approx(found[1], rel=0.03)
    assert found[1][2:] == (False, True, False, True)


def test_the_solve_follows_the_kinks_of_a_mechanism_with_a_table(model):
    with (
        opened(model("tabled", CELL + "soma { insert hh  gl_hh = 0  gnabar_hh = 0.2 }\n")) as cell,
        study_of(cell) as study,
    ):
        drive = study.load(np.full((12, 1), 0.5), np.linspace(0, 9, 12)[:, None])
        level = study.level("active")
        solved = level.solve(drive)
        simulated = level.neuron.steady(drive)
        assert solved[0] == pytest.approx(simulated.mean_mV, abs=2e-4)
        assert solved[1] == pytest.approx(simulated.conductance_nS, rel=0.003)
        smooth = study.predictions(drive)["channels"].conductance_nS
        assert np.abs(smooth / simulated.conductance_nS - 1).max() > 0.01
        context = Context(study, Tolerances(precision_percent=0.5), 1.0, 10.0, study.circuit)
        check = priors.precision_channels(context)
        assert (check.verdict, check.values.smoothed_error < 0.5) == ("violated", True)
        assert "not the dendrites but kinks" in causes.of_pooling(check, "precision_percent", 0).words


def test_spikes_that_reach_the_soma_only_as_ripples_are_no_steady_state(model):
    far_spikes = """soma diam = 100
forsec "dend" {
    diam = 1
    insert hh
    for (x, 0) { gnabar_hh(x) = 0.18*(x > 0.3)  gkbar_hh(x) *= x > 0.3  gl_hh(x) *= x > 0.3 }
}
"""
    with opened(model("ripples", CELL + far_spikes)) as cell, study_of(cell) as study:
        drive = study.circuit.towards(0, np.array([[3.0, 3.0]]))
        soma_mV = study.level("active").trace(Schedule.of(drive[:, None], 400, 0.025))[0]
        assert soma_mV.max() < -40 and np.ptp(soma_mV[-4000:]) > 0.2
        assert study.level("active").neuron.steady(drive).spiked.all()


@pytest.mark.parametrize(("decay", "expected"), [(0.0, True), (0.05, False)])
def test_a_ringing_that_dies_away_is_no_oscillation(decay, expected):
    time = np.linspace(0, 60, 3000)
    assert keeps_swinging(5 * np.exp(-decay * time) * np.sin(time)) is expected


def test_a_channel_from_the_channel_builder_stays_in_a_section_that_is_divided(model):
    built = """objref channel, gate, rate
channel = new KSChan(0)
channel.name("built")
channel.ion("k")
channel.iv_type(0)
gate = channel.add_hhstate("n")
rate = new Vector(3, 0.1)
rate.x[2] = -50
channel.trans(0).set_f(0, 2, rate)
channel.trans(0).set_f(1, 1, new Vector(1, 0.1))
"""
    path = model("built", built + CELL + "forall { insert built  gmax_built = 1e-4 }\n")
    with opened(path) as cell, study_of(cell) as study:
        drive = study.load(np.array([[2.0]]), 25)
        assert study.level("active").steady(drive).mean_mV < study.circuit.posterior(drive).mean_mV - 0.5
        assert study.audit()["active"].largest_difference_mV < 0.001
    with pytest.raises(dendrobayes.DendrobayesError, match="built has no mod file"):
        dendrobayes.reduce(path, active=True)


def test_a_pool_that_blows_up_on_long_steps_is_tabulated_by_its_true_steady_state(model):
    with opened(model("pool", CELL + "forall insert pool\n")) as cell:
        curves = cell.tabulate()
    v_mV = curves.voltage_mV
    filled = 0.1 * np.exp((v_mV + 68) / 30)
    expected = 1e-4 * (v_mV + 68) + 1e-3 * filled**2 / (filled**2 + 1) * (v_mV + 90)
    assert curves.settled[0] == pytest.approx(expected, rel=5e-3, abs=1e-6)


def test_a_cell_whose_compartments_have_no_resistance_inside_is_simulated_in_bounded_time(model):
    with opened(model("lumped", CELL + 'forsec "dend" Ra = 1e-7\nsoma insert hh\n')) as cell, study_of(cell) as study:
        drive = study.load(np.array([[1.0]]), -5)
        for name in ("passive", "active"):
            study.level(name).steady(drive)
            assert study.audit()[name].largest_difference_mV < 0.01


def test_a_membrane_that_depends_on_the_diameter_stays_as_it_was_in_a_divided_section(tmp_path):
    """One segment tapers from 4 to 0.2 µm, and its leak reverses where its diameter says."""
    mod = """NEURON { SUFFIX wide  NONSPECIFIC_CURRENT i }
ASSIGNED { v (mV)  i (mA/cm2)  diam (um) }
BREAKPOINT { i = 1e-4*(v + 80 - 20/diam^2)*(1 + exp((v + 40)/20)) }
"""
    hoc = """create soma, dend[2]
soma { L = 18  diam = 18 }
for i = 0, 1 dend[i] { pt3dadd(0, 0, 0, 4)  pt3dadd(200, 0, 0, 0.2)  connect dend[i](0), soma(0.5) }
forall { Ra = 30  insert wide }
"""
    with opened(write(tmp_path, {"cell.hoc": hoc, "wide.mod": mod})) as cell:
        cable = cell.cable(place_cues(cell.load(), LevelOptions()).sites)
        found = cell.simulated(cable, active=True).steady(Drive(*np.zeros((2, 1, 2))))
        assert found.mean_mV == pytest.approx(cell.freeze().rest_mV, abs=0.02)
    by_area = mod.replace("diam (um)", "area (um2)").replace("20/diam^2", "area/100")
    with opened(write(tmp_path / "area", {"cell.hoc": hoc, "wide.mod": by_area})) as cell:
        cable = cell.cable(place_cues(cell.load(), LevelOptions()).sites)
        with pytest.raises(dendrobayes.ConsistencyError, match="wide reads its segment's area"):
            cell.simulated(cable, active=True).steady(Drive(*np.zeros((2, 1, 2))))


def test_a_cell_whose_mechanisms_only_label_it_is_refused(tmp_path):
    files = {"cell.hoc": f"{BARE}forall insert tag\n", "tag.mod": "NEURON { SUFFIX tag  RANGE id }\nASSIGNED { id }\n"}
    with pytest.raises(dendrobayes.DendrobayesError, match=r"no section has a mechanism that conducts.*--then"):
        dendrobayes.reduce(write(tmp_path, files))


def test_of_equally_long_branches_every_command_takes_the_same(tmp_path):
    forked = """create soma, dend[6]
soma { L = 20  diam = 20 }
for i = 0, 5 dend[i] { L = 50 + 90*(i > 1)  diam = 2 - i/5 }
for i = 0, 1 connect dend[i](0), soma(0.5)
for i = 2, 5 connect dend[i](0), dend[i%2](1)
"""
    with opened(write(tmp_path, {"cell.hoc": forked})) as cell:
        assert place_cues(cell.load(), LevelOptions()) == place(cell.load(), LevelOptions())


def test_a_pool_that_blows_up_only_in_the_longest_steps_is_not_taken_for_a_spike(tmp_path):
    pool = """NEURON { SUFFIX lag  NONSPECIFIC_CURRENT i }
ASSIGNED { v  i }
STATE { w }
INITIAL { w = v }
BREAKPOINT { SOLVE follow METHOD euler  i = 2e-5*(w + 68) }
DERIVATIVE follow { w' = (v - w)/30 }
"""
    with opened(write(tmp_path, {"cell.hoc": f"{CELL}forall insert lag\n", "lag.mod": pool})) as cell:
        assert 1e3 / cell.freeze().free_nS == pytest.approx(resistance_MOhm(1.2e-4), rel=2e-3)


def test_fixed_steps_take_over_where_variable_ones_stall(tmp_path):
    # Its state is pushed towards a line from both sides, which it reaches after 5 ms.
    chatter = """NEURON { SUFFIX chatter  NONSPECIFIC_CURRENT i }
ASSIGNED { v  i }
STATE { w }
INITIAL { w = 5e4 }
BREAKPOINT { SOLVE push METHOD cnexp  i = 1e-6*(v + 68)*exp(v/100) }
DERIVATIVE push { if (w > 0) { w' = -1e4 } else { w' = 1e4 } }
"""
    path = write(tmp_path, {"cell.hoc": f"{CELL}soma insert chatter\n", "chatter.mod": chatter})
    with opened(path) as cell, cell.pool.session(cell.uncut) as session:
        answer = session.under_a_step(0.01, 10, 20, np.inf)
        assert session.under_a_step(0.01, 10, 20, 1.0)[:2] == (None, 0), "without the work for it, it is not begun"
    assert answer.spikes == 0
