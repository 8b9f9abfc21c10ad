"""The public cell against plain NEURON and closed forms."""

import json
import subprocess
import sys

import numpy as np
import pytest
from helpers import overlapping_labels
from hoc_cells import BARE, write

import dendrobayes
from dendrobayes import Cell, Conductances, Current, DendrobayesError, SpikeTrains
from morphologies.simulator.pool import Pool

pytestmark = pytest.mark.xdist_group("cell")
MODEL = f"""{BARE}forall {{ Ra = 150  insert pas  g_pas = 1e-4  e_pas = -68  insert hh }}
for i = 0, 1 dend[i] {{ gnabar_hh = 0.012  gkbar_hh = 0.0036  gl_hh = 0 }}
"""
SITES = ["dend[0](0.5)", "dend[1](0.5)"]
EXCITATORY_MS = [[5.0, 31.01, 33.0], [12.3]]
INHIBITORY_MS = [[], [20.0, 50.0]]
# Each as our keywords, and as hoc.
CHANGES = {
    "none": ({}, ""),
    "block": ({"block": "hh"}, "forall uninsert hh"),
    "change": (
        {"changes": ["basal:g_pas*=3", "Ra=90", "soma:ek=-85", "gkbar_hh*=1.5"]},
        'forsec "dend" g_pas *= 3\nforall { Ra = 90  for (x, 0) gkbar_hh(x) *= 1.5 }\nsoma ek = -85',
    ),
    "spines": ({"spines": 2}, 'forsec "dend" { cm *= 2  g_pas *= 2 }'),
}
PLAIN_NEURON = f"""
import json, sys
from neuron import h
h.load_file(sys.argv[1])
h(sys.argv[2])
START, kept = 400, []
for dend, excitatory, inhibitory in zip(h.dend, {EXCITATORY_MS}, {INHIBITORY_MS}):
    for times, (rise, decay, reversal) in ((excitatory, (0.2, 2, 0)), (inhibitory, (0.5, 8, -85))):
        synapse = h.Exp2Syn(dend(0.5))
        synapse.tau1, synapse.tau2, synapse.e = rise, decay, reversal
        link = h.NetCon(None, synapse)
        link.weight[0] = 0.0008
        kept.append((synapse, link, times))
step = h.SEClamp(h.dend[1](0.5))
step.amp1, step.dur1, step.rs = 0, 1e9, 1e15
pulse = h.IClamp(h.soma(0.5))
pulse.delay, pulse.dur, pulse.amp = START + 40, 20, -0.03
places = [h.Vector().record(each(0.5)._ref_v) for each in (h.soma, *h.dend)]
h.dt = 0.025
h.finitialize(-65)
for _, link, times in kept:
    for time in times:
        link.event(START + time)
for k in range(round((START + 80) / h.dt)):
    step.rs = 1e3 / 0.4 if 10 <= k * h.dt - START + 1e-6 < 30 else 1e15
    h.fadvance()
print(json.dumps([list(each)[round(START / h.dt):] for each in places]))
"""


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    return write(tmp_path_factory.mktemp("model"), {"cell.hoc": MODEL})


@pytest.fixture(scope="module")
def cell(model_file):
    with Cell(model_file, sites=SITES) as opened:
        yield opened


def everything():
    steps = Conductances([[0, 0], [0, 0.4], [0, 0.4]], dt_ms=10)
    return SpikeTrains(EXCITATORY_MS, INHIBITORY_MS, peak_nS=0.8) + steps + Current([0, 0, -30], dt_ms=20)


@pytest.mark.parametrize("change", CHANGES)
def test_the_active_level_is_what_plain_neuron_gives(model_file, cell, change):
    keywords, hoc = CHANGES[change]
    command = [sys.executable, "-c", PLAIN_NEURON, model_file, hoc]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    soma_mV, *site_mV = np.array(json.loads(printed.splitlines()[-1]))
    unchanged = cell.run(everything(), 80, record_sites=True)
    trace = unchanged
    if keywords:
        with Cell(model_file, sites=SITES, **keywords) as changed:
            trace = changed.run(everything(), 80, record_sites=True)
        assert np.abs(trace.soma_mV - unchanged.soma_mV).max() > 0.5
    assert np.ptp(soma_mV) > 1.5 and trace.spike_times_ms[0].size == 0
    assert trace.soma_mV[0] == pytest.approx(soma_mV, abs=0.05)
    # NEURON's own synapse lags half a step, which shows where an event makes the potential rise fastest.
    assert pytest.approx(np.array(site_mV), abs=0.2) == trace.site_mV[0].T


def test_an_open_cell_is_not_built_again(cell, monkeypatch):
    first = cell.run(everything(), 20)
    monkeypatch.setattr(Pool, "_open", None)
    cell.run(Current([500], dt_ms=5), 20)
    assert np.array_equal(cell.run(everything(), 20).soma_mV, first.soma_mV)
    model = dendrobayes.reduce(cell)
    assert model.sites == cell.sites
    assert dendrobayes.inspect(cell)["cell"] == cell.name == "cell"


def test_every_level_gets_the_same_input_and_the_theory_is_one_exponential(cell):
    held = Conductances([[0.3, 0.1]], [[0.2, 1.0]], dt_ms=150)
    comparison = cell.compare([held, held + Current([10], dt_ms=150)], 150, record_sites=True)
    assert list(comparison) == list(cell.levels) == ["theory", "reduced", "passive", "active"]
    model = dendrobayes.reduce(cell)
    mean_mV, precision_nS = model.posterior([0.3, 0.1], [0.2, 1.0])
    assert comparison.posterior_mV[:, -1] == pytest.approx([mean_mV, mean_mV + 10 / precision_nS])
    decay = np.exp(-comparison.time_ms * precision_nS / model.compartments[0]["capacitance_pF"])
    assert comparison["theory"].soma_mV[0] == pytest.approx(mean_mV + (cell.rest_mV - mean_mV) * decay, abs=0.01)
    for level, trace in comparison.items():
        settled = cell.steady([0.3, 0.1], [0.2, 1.0], level=level)
        assert trace.soma_mV[0, -1] == pytest.approx(settled.mean_mV, abs=0.01)
    for level in ("theory", "reduced"):
        assert comparison[level].site_mV[:, -1] == pytest.approx(comparison["passive"].site_mV[:, -1], abs=0.01)
    differences = comparison.to_frame("differences").set_index("level")["rms_from_most_detailed_mV"]
    assert differences["active"] == 0 < differences["passive"]
    assert np.array_equal(comparison.to_frame().query("trial == 1")["reduced_mV"], comparison["reduced"].soma_mV[1])
    assert overlapping_labels(comparison.figure()) == []
    assert all("data:image/png" in each._repr_html_() for each in (comparison, comparison["active"]))


@pytest.mark.parametrize("trials", [1, 4], ids=["NEURON", "the engine"])
def test_equal_rise_and_decay_are_an_alpha_function_at_every_level(cell, trials):
    since = np.arange(401) * 0.025 / 0.3
    means_nS = np.diff(-np.e * 0.3 * (1 + since) * np.exp(-since)) / 0.025
    expected = cell.compare([Conductances(np.outer(means_nS, [1, 0]), dt_ms=0.025)] * trials, 10)
    for tau_ms in ((0.3, 0.3), (0.3, 0.1 + 0.2), (0.1 + 0.2, 0.3)):
        found = cell.compare([SpikeTrains([[0], []], peak_nS=1, excitatory_tau_ms=tau_ms)] * trials, 10)
        for level, trace in expected.items():
            assert np.ptp(trace.soma_mV) > 0.1
            assert found[level].soma_mV == pytest.approx(trace.soma_mV, abs=1e-5)
        assert bool(found["active"].engines["compiled"]) == (trials > 1)


def test_spikes_are_timed_and_have_no_steady_state(cell):
    trace = cell.run([Current([0, 400], dt_ms=10), Current([0])], 20)
    (time_ms,), none = trace.spike_times_ms
    assert (10 < time_ms < 15, none.size) == (True, 0)
    assert np.interp(time_ms, trace.time_ms, trace.soma_mV[0]) == pytest.approx(-10)
    assert cell.run(Current([4000], dt_ms=10), 20, level="passive").spike_times_ms[0].size == 0
    state = cell.steady([[[0, 0], [30, 30]]])
    assert (state.spiked.tolist(), state.mean_mV[0, 0]) == ([[False, True]], pytest.approx(cell.rest_mV, abs=0.01))


def test_a_reduced_model_is_a_cell_and_says_that_its_axes_are_trials(cell):
    model = dendrobayes.reduce(cell)
    rows = np.array([[1.0, 0], [0, 0], [0, 2]])
    time_ms, soma_mV = steps = model.simulate(rows, 0, duration_ms=10)
    assert (steps.axes, soma_mV.shape) == (("trial", "time"), (3, len(time_ms)))
    with Cell(model) as reduced:
        assert reduced.levels == ("theory", "reduced")
        assert reduced.run([Conductances([row], dt_ms=10) for row in rows], 10).soma_mV == pytest.approx(soma_mV)
        with pytest.raises(DendrobayesError, match="no active level"):
            reduced.run(Current([1]), level="active")
    with pytest.raises(DendrobayesError, match="is closed"):
        reduced.steady(1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cell: cell.steady(np.ones((4, 3)), 0), r"shape \[\.\.\., 2\]\. They have \[4, 3\]"),
        (lambda cell: cell.steady([1, np.nan], 0), "finite"),
        (lambda cell: cell.steady(1, 0, level="activ"), "Did you mean 'active'"),
        (lambda cell: cell.run(Conductances(np.ones((2, 9)))), r"shape \[time, 2\].*Transpose"),
        (lambda cell: cell.run(Conductances([1, 2])), r"shape \[time, site\]"),
        (lambda cell: cell.run(Conductances(np.ones((5, 2)), np.ones((4, 2)))), r"\[5, 2\] and \[4, 2\]"),
        (lambda cell: cell.run(Conductances([[-1, 0]])), "negative"),
        (lambda cell: cell.run(SpikeTrains([10, 20])), "an array of times for each site"),
        (lambda cell: cell.run(SpikeTrains([[10]] * 3)), "needs 2 arrays"),
        (lambda cell: cell.run(SpikeTrains([[1], [2]], peak_nS=[1, 2, 3])), r"shape \[2\]"),
        (lambda cell: cell.run(Current(100)), r"shape \[time\]"),
        (lambda cell: cell.run(np.ones((5, 2))), "Give an array"),
        (lambda cell: cell.run(Current([1]), 1e12), "beyond the limits"),
        (lambda cell: cell.run(Current([1]), 10, dt_ms=0), "Need 0 < dt_ms"),
        (lambda cell: dendrobayes.reduce(cell, distanse_um=3), "Did you mean 'distance_um'"),
    ],
)
def test_wrong_input_is_refused_with_what_was_expected(cell, call, message):
    with pytest.raises(DendrobayesError, match=message):
        call(cell)


def test_a_function_takes_a_cells_keywords_and_refuses_those_that_it_would_ignore(small_swc, membrane):
    with Cell(small_swc, biophysics=membrane, distance_um=40, nmda_ratio=1) as cell:
        with pytest.raises(DendrobayesError, match="no nmda_ratio"):
            dendrobayes.validate(cell)
        results = dendrobayes.run_task("cue-conflict", cell=cell, level="theory", spines=2)
    assert [results["settings"][name] for name in ("distance_um", "nmda_ratio", "spines")] == [40, 1, 2]
    assert results["cell"] == "small (spine factor 2)"
