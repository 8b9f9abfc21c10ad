"""Lists of synapses, electrodes and recordings on any segment of a full cell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plain_neuron
import pytest
from helpers import cli_here, cli_json, step_means, with_events
from hoc_cells import write
from hypothesis import given
from hypothesis import strategies as st

import dendrobayes
from dendrobayes import Current, DendrobayesError, Receptor, Synapses
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from reduced_model.compartments.arriving import Arriving, Kind, SynapseList, Wired
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.synapses import AMPA, GABA_A

pytestmark = pytest.mark.xdist_group("anywhere")
# The last branch hangs by its end 1, and has an even number of segments.
MODEL = """
create soma, dend[3]
soma { L = 20  diam = 20  insert hh  gl_hh = 0 }
for i = 0, 2 dend[i] { L = 200  diam = 1.2  nseg = 5 - (i == 2) }
connect dend[0](0), soma(0.5)
connect dend[1](0), soma(0.5)
connect dend[2](1), dend[0](1)
forall { Ra = 150  insert pas  g_pas = 1e-4  e_pas = -72 }
"""
KINETICS = [(0.3, 1.8, 0.0, 0), (1.0, 8.0, -95.0, 0), (0.5, 4.0, -40.0, 0), (3.0, 30.0, 5.0, 1.5)]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write(tmp_path_factory.mktemp("model"), {"cell.hoc": MODEL})


@pytest.fixture(scope="module")
def cell(source):
    with dendrobayes.Cell(source) as opened:
        yield opened


def test_synapses_an_electrode_and_recordings_are_those_of_plain_neuron(source, cell):
    rng = np.random.default_rng(0)
    sections = ["soma", *rng.choice(["dend[0]", "dend[1]", "dend[2]"], 59).tolist()]
    x = [*rng.random(54).tolist(), 0.0, 1.0, 0.25, 0.5, 0.75, 0.2]  # Ends are nodes, and borders belong to one side.
    sections[-6:] = ["dend[1]", "dend[1]", "dend[2]", "dend[2]", "dend[2]", "dend[0]"]
    kinetics = [KINETICS[k % 4] for k in range(60)]
    peak_nS = rng.uniform(0.05, 0.4, 60).tolist()
    times_ms = [(0.025 * rng.integers(0, 2400, 2)).tolist() for _ in x]
    recorded = ["soma(0.5).v", "dend[2](0.1).v", "dend[1](1).v", "soma(0.5).ik", "soma(0.5).hh.n"]
    listed = list(
        zip([f"{name}({at})" for name, at in zip(sections, x, strict=True)], kinetics, peak_nS, times_ms, strict=True)
    )
    library = mechanisms.library([ModFile("blocked.mod", plain_neuron.NMDA)]).path
    plain = plain_neuron.run(source, recorded, 80, listed, [("dend[2](0.1)", 20, 20, -30)], library)

    stimulus = Synapses(sections, x, [Receptor(*each) for each in kinetics], peak_nS).firing(times_ms)
    stimulus += Current([0, -30], dt_ms=20, at="dend[2](0.1)")
    alone = cell.run(stimulus, 80, record=recorded)
    assert np.ptp(plain[0]) > 4
    for name, wanted in zip(recorded, plain, strict=True):
        assert alone.recorded[name][0] == pytest.approx(wanted, abs=0.01 * np.ptp(wanted)), name
    several = cell.run([stimulus, Current([0.0])], 80, record=recorded[:3])
    assert (alone.engines["neuron"], several.engines["compiled"]) == (1, 2)
    assert several.soma_mV[0] == pytest.approx(plain[0], abs=0.05)
    assert several.recorded[recorded[1]][0] == pytest.approx(alone.recorded[recorded[1]][0], abs=0.01)
    assert np.ptp(several.soma_mV[1]) < 1e-3


def test_on_a_site_a_synapse_is_the_sites_own_at_every_level_and_in_the_posterior(cell):
    site = cell.sites[0]
    trains = [[5.0, 7.3], *[[]] * (len(cell.sites) - 1)]
    other = dendrobayes.SpikeTrains(None, [[9.0]] * len(cell.sites))
    own = cell.compare(dendrobayes.SpikeTrains(trains, peak_nS=1.0) + other, 30)
    placed = cell.compare(Synapses(site["section"], site["x"], "ampa", 1.0).firing(trains[:1]) + other, 30)
    assert np.ptp(own.posterior_mV) > 5
    assert placed.posterior_mV == pytest.approx(own.posterior_mV, abs=1e-6)
    for level in cell.levels:
        assert placed[level].soma_mV == pytest.approx(own[level].soma_mV, abs=2e-3), level


@given(st.integers(0, 2**32), st.sampled_from([0.025, 0.3]))
def test_a_list_gives_each_site_the_step_means_of_its_events_times_their_gains(seed, dt_ms):
    rng = np.random.default_rng(seed)
    kinds = [Kind(AMPA), Kind(GABA_A, reversal_mV=-60.0)]
    listed = SynapseList(None, kinds, np.array([0, 1, 0, 1]), rng.random(4))
    sites, gains = rng.integers(0, 3, (4, 2)), rng.random((4, 2))
    time_ms = np.append(rng.uniform(0, 600 * dt_ms, 12), [0, 250 * dt_ms, 249.5 * dt_ms])  # also where a block ends
    arriving = Arriving.in_order(rng.integers(0, 4, 15), time_ms)
    wired = Wired(listed, sites, gains, Reversals())
    schedule = replace(with_events(None, 600, dt_ms, sites=3), incoming=[[(wired, arriving)]])
    excitatory_nS, inhibitory_nS = step_means(schedule)[0][:, 0]
    total_nS, driving_pA = np.zeros((2, 600, 3))
    for place, at_ms in zip(*arriving[:2], strict=True):
        kind = kinds[listed.kind[place]]
        mean_nS = listed.peak[place] * np.diff(kind.receptor.integral_ms((schedule.time_ms - at_ms).clip(0))) / dt_ms
        for site, gain in zip(sites[place], gains[place], strict=True):
            total_nS[:, site] += gain * mean_nS
            driving_pA[:, site] += gain * mean_nS * (kind.reversal_mV or 0.0)
    assert excitatory_nS + inhibitory_nS == pytest.approx(total_nS, abs=1e-6)
    assert inhibitory_nS * -85 == pytest.approx(driving_pA, abs=1e-4)


def test_points_go_to_the_nearest_membrane_and_far_ones_are_refused(small_swc, membrane):
    with dendrobayes.Cell(small_swc, biophysics=membrane) as cell:

        def response(synapses):
            return cell.run(synapses.firing([[1.0], [4.0]]), 10, level="theory")

        # Three quarters along the first stem, 2 µm from its membrane; and inside the soma.
        by_point = response(Synapses.at_points([[142, 2.75, 0], [0, 1, 0]]))
        assert by_point.soma_mV == pytest.approx(response(Synapses(["dend[0]", "soma[0]"], [0.75, 0.5])).soma_mV)
        assert any("none by over 2.00 µm" in each for each in by_point.notes)
        with pytest.raises(DendrobayesError, match=r"1 of 2 synapses lie over 5 µm.*\(142, 30.75, 0\), 30.0 µm"):
            response(Synapses.at_points([[142, 30.75, 0], [0, 1, 0]]))


def test_hays_ions_add_up_to_the_current_of_the_mechanisms_that_hold_them():
    names = [f"soma[0](0.5).{each}" for each in ("ina", "ik", "ica", "i_db_spike", "i_db_soma", "cai")]
    with dendrobayes.Cell("synthetic-l5") as cell:
        trace = cell.run(Current([3000], dt_ms=10), 15, record=names)
    sodium, potassium, calcium, *whole, inside = (trace.recorded[name][0] for name in names)
    # NEURON reports the current with which a step began.
    assert (sodium + potassium + calcium)[:-1] == pytest.approx(sum(whole)[1:], abs=1e-6)
    assert (sodium.min() < -1, potassium.max() > 1, calcium.min() < -0.01, inside[-1] > 1.2 * inside[0]) == (True,) * 4


def test_a_table_from_pandas_runs_on_the_command_line_as_the_same_list_does(source, cell, tmp_path):
    rows = {"section": ["dend[0]", "dend[2]"], "x": [0.3, 0.9], "receptor": ["AMPA", "gaba_a"], "peak_uS": [1e-3, 2e-3]}
    pd.DataFrame(rows).to_csv(tmp_path / "synapses.csv")
    (tmp_path / "spikes.csv").write_text("time_ms,synapse\n9,2\n3,1\n")
    arguments = "run", source, "--input", tmp_path / "spikes.csv", "--level", "passive", "--duration", 20
    more = "--synapses", tmp_path / "synapses.csv", "--record", "dend[0](0.3).v"
    found = cli_json(*arguments, *more)["levels"]["passive"]
    synapses = Synapses(rows["section"], rows["x"], ["AMPA", "GABA-A"], [1, 2])
    wanted = cell.run(synapses.firing([[3], [9]]), 20, level="passive", record="dend[0](0.3).v")
    assert found["soma_mV"] == pytest.approx(wanted.soma_mV)
    assert found["recorded"]["dend[0](0.3).v"] == pytest.approx(wanted.recorded["dend[0](0.3).v"])
    assert "Add --synapses" in cli_here(*arguments).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("section,x,receptor,peak_nS\ndend[0],0.5,GABA-B,1", "'GABA-B' is not AMPA"),
        ("section,x,receptor,peak_nS\ndend[0],50,AMPA,1", "position from 0 to 1"),
        ("section,x,y_um,z_um,receptor,peak_nS\ndend[0],1,1,1,AMPA,1", "one whole set"),
        ("section,x,rise_ms,decay_ms,reversal_mV,peak_nS\ndend[0],1,3,2,0,1", "line 2.*no shorter"),
        ("section,x,receptor,weight\ndend[0],1,AMPA,0.001", "unit"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    with pytest.raises(DendrobayesError, match=message):
        Synapses.read(write(tmp_path, {"synapses.csv": text}))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda _: Synapses(["dend[0]"] * 3, [0.1, 0.2]), "sections has 3, x has 2"),
        (lambda _: Synapses("dend[0]", [0.1, 0.2]).firing([1.0, 2.0]), "an array of times for each of the 2"),
        (lambda cell: cell.run(Synapses("dend[7]", 0.5).firing([[1]])), r"Unknown section 'dend\[7\]'"),
        (lambda cell: cell.run(Current([1]), record="dend[0](0.5).cai"), "no such variable"),
        (lambda cell: cell.run(Current([1]), level="passive", record="soma(0.5).ik"), "needs a level with channels"),
        (lambda _: Current([1], at="dend[0]"), "needs a place such as"),
        (
            lambda cell: cell.run(Synapses("soma", 0.5, ["NMDA", Receptor(2, 9, 0, 2)]).firing([[1], [1]])),
            "must share its concentration",
        ),
    ],
)
def test_wrong_input_is_refused_with_its_cause(cell, attempt, message):
    with pytest.raises(DendrobayesError, match=message):
        attempt(cell)
