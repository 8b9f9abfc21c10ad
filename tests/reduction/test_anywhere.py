"""The reduction that takes synapses anywhere."""

import json
import subprocess
import sys

import numpy as np
import plain_neuron
import pytest
from channel_cell import MODEL, SLOW, cut_short
from comparing import likeness
from helpers import circuits, dense_system
from hoc_cells import opened, write
from hypothesis import given

import dendrobayes
from dendrobayes import DendrobayesError, Receptor, Synapses
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.shape import naming
from morphologies.shape.sites import Site
from reduction.active import mapping, reduce

pytestmark = pytest.mark.xdist_group("anywhere")
# Thin twigs, of which one alone acts quite unlike all of them merged.
TWIGS = """
create twig[10]
for i = 0, 9 twig[i] { L = 130  diam = 0.4  nseg = 5  connect twig[i](0), apic[0](0.1 + i/50) }
forsec "twig" { Ra = 120  insert pas  g_pas = 1e-4  e_pas = -75 }
"""
SECTIONS = [*(f"twig[{k}]" for k in range(4)), *(f"apic[{k}]" for k in range(3)), *(f"dend[{k}]" for k in range(6))]
KINETICS = {True: (0.3, 1.8, 0.0, 0.0), False: (1.0, 8.0, -86.0, 0.0)}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write(tmp_path_factory.mktemp("model"), {"cell.hoc": MODEL + TWIGS, "channels/slowk.mod": SLOW})


@pytest.fixture(scope="module")
def saved(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    with cut_short():
        model = dendrobayes.reduce(source, active=True, anywhere=True)
    for name in ("model.json", "model.py"):
        model.save(folder / name)
    return folder


@pytest.fixture(scope="module")
def reduced(saved):
    with dendrobayes.Cell(saved / "model.json") as cell:
        yield cell


@pytest.fixture(scope="module")
def listed():
    """As `plain_neuron.run` takes them. They are stronger than the events of the fit, and have other kinetics."""
    rng = np.random.default_rng(3)
    excites = rng.random(300) < 0.85
    times_ms = [(0.025 * rng.integers(0, 16_000, rng.poisson(5))).tolist() for _ in excites]
    places = zip(rng.choice(SECTIONS, 300).tolist(), rng.random(300).tolist(), strict=True)
    return [(place, KINETICS[own], 1.2, times) for place, own, times in zip(places, excites, times_ms, strict=True)]


def as_synapses(listed):
    places, kinetics, peak_nS, times_ms = zip(*listed, strict=True)
    return Synapses(*zip(*places, strict=True), [Receptor(*each) for each in kinetics], peak_nS), times_ms


def test_a_stored_model_answers_a_new_list_as_the_full_cell_does_in_plain_neuron(source, reduced, listed):
    library = mechanisms.library([ModFile("slowk.mod", SLOW)]).path
    spelt = [(f"{name}({x})", *more) for (name, x), *more in listed]
    (plain_mV,) = plain_neuron.run(source, ["soma(0.5).v"], 400, spelt, library=library)
    synapses, times_ms = as_synapses(listed)
    found = reduced.compare(synapses.firing(times_ms), 400, record="soma(0.5).v")
    alike = likeness(plain_mV, found["reduced-active"].soma_mV[0], 0.025)
    assert (alike.spikes_full >= 3, alike.share_within_3_ms >= 0.75, alike.rms_mV < 1) == (True, True, True), alike
    assert found["reduced-active"].recorded["soma(0.5).v"] == pytest.approx(found["reduced-active"].soma_mV)
    assert list(found) == ["theory", "reduced", "reduced-active"]
    assert found["theory"].soma_mV.mean() == pytest.approx(found["reduced"].soma_mV.mean(), abs=1)


IN_NEURON = """
import json, sys
import model
from neuron import h
cell, alive, gains = model.Cell(), [], []
for (section, x), (rise, decay, reversal, _), peak_nS, times in json.load(sys.stdin):
    placed = cell.place(section, x, peak_nS, rise, decay)
    gains.append({cell.sections.index(segment.sec): gain for segment, gain in placed})
    for segment, gain in placed:
        synapse = h.Exp2Syn(segment)
        synapse.tau1, synapse.tau2, synapse.e = rise, decay, reversal
        link = h.NetCon(None, synapse)
        link.weight[0] = gain * peak_nS / 1000
        alive.append((synapse, link, times))
soma = h.Vector().record(cell.soma(0.5)._ref_v)
h.finitialize()
for _, link, times in alive:
    for time in times:
        link.event(time)
for _ in range(8000):
    h.fadvance()
print(json.dumps([list(soma), gains]))
"""


def test_the_export_places_synapses_as_the_model_does_and_runs_alike(saved, reduced, listed):
    listed = [*listed, *[(("dend[2]", x), (2.0, 2.0, 0.0, 0.0), 9.0, []) for x in (0, 2 / 7, 1)]]
    command = [sys.executable, "-c", IN_NEURON]
    done = subprocess.run(command, input=json.dumps(listed), cwd=saved, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    soma_mV, exported = json.loads(done.stdout.splitlines()[-1])
    synapses, times_ms = as_synapses(listed)
    placed = dendrobayes.load_model(saved / "model.json").place(synapses)
    for own, compartments, gains in zip(exported, *placed, strict=True):
        assert own == pytest.approx({str(k): gain for k, gain in zip(compartments, gains, strict=True) if gain})
    ours = reduced.run([synapses.firing(times_ms)] * 2, 200)
    alike = likeness(np.array(soma_mV), ours.soma_mV[0], 0.025)
    assert (ours.engines["compiled"], alike.share_within_3_ms, alike.rms_mV < 0.05) == (2, 1, True), alike


def test_the_gain_of_a_strong_synapse_keeps_its_charge_at_the_soma(source, reduced, saved):
    """Without it the merged branch, which saturates less, would pass on too much. Gains are for a cell under load."""
    model = dendrobayes.load_model(saved / "model.json")
    weak, strong = (Synapses("twig[5]", 0.9, peak_nS=each) for each in (0.01, 1.0))
    assert model.place(strong).gains.sum() < 0.85 * model.place(weak).gains.sum()
    sections = dendrobayes.inspect(source, sections=True)["sections"]
    names = np.repeat([each["name"] for each in sections], 10).tolist()
    length_um = np.repeat([each["length_um"] for each in sections], 10)
    rest_mV, rest_nS = model.posterior(0.0)
    lasting = Receptor(0.1, 1e4, float(rest_mV))
    peak_nS = mapping.LOAD * rest_nS * length_um / length_um.sum()
    x = np.resize(np.arange(0.05, 1, 0.1), len(names))
    load = Synapses(names, x, lasting, peak_nS).firing([[0.0]] * len(names))
    trials = [load, *(load + each.firing([[1.0]]) for each in (weak, strong))]
    with dendrobayes.Cell(source) as cell:
        traces = [each.run(trials, 40).soma_mV for each in (cell, reduced)]
    full_mV, reduced_mV = ((each[1:] - each[0]).mean(1) for each in traces)
    assert reduced_mV == pytest.approx(full_mV, rel=0.05)


def test_clustered_nmda_is_recorded_where_it_fails_and_warned_of(saved, reduced):
    clusters = dendrobayes.load_model(saved / "model.json").active_error["clusters"]
    misses = [abs(each["reduced_mV"] / each["full_mV"] - 1) for each in clusters["trials"]]
    assert max(misses) > 0.2
    assert 0 < clusters["nmda_nS"] < clusters["trials"][-1]["nmda_nS"]

    def is_warned_of(sections, times_ms):
        stimulus = Synapses(sections, 0.5, "NMDA", 0.7 * clusters["nmda_nS"]).firing(times_ms)
        return any("more NMDA" in note for note in reduced.run(stimulus, 5).notes)

    assert is_warned_of(["dend[2]"] * 2, [[49.0], [51.0]])
    assert not is_warned_of(["dend[2]", "dend[3]"], [[1.0], [1.0]])
    assert not is_warned_of(["dend[2]"] * 2, [[1.0], [200.0]])


def test_an_open_cell_has_the_same_reduction_as_its_level(source, saved, listed):
    synapses, times_ms = as_synapses(listed)
    with cut_short(), dendrobayes.Cell(source) as cell:
        found = cell.compare(synapses.firing(times_ms), 100, levels=["reduced-active", "active"])
    assert likeness(*(found[name].soma_mV[0] for name in ("active", "reduced-active")), 0.025).rms_mV < 1


def test_whole_subtrees_run_on_the_reduction_as_on_the_cell(source):
    steps = [dendrobayes.Conductances(np.full((1, 2), each), np.full((1, 2), 3 * each), dt_ms=30) for each in (0.3, 3)]
    with cut_short(), dendrobayes.Cell(source, layout="subtrees") as cell:
        full, reduced = (cell.run(steps, 30, level=each, record_sites=True) for each in ("active", "reduced-active"))
    assert np.ptp(full.soma_mV) > 3
    assert reduced.soma_mV == pytest.approx(full.soma_mV, abs=0.5)
    assert reduced.site_mV == pytest.approx(full.site_mV, abs=1)


def test_a_model_for_its_sites_refuses_other_places(small_swc, membrane):
    model = dendrobayes.reduce(small_swc, biophysics=membrane)
    with pytest.raises(DendrobayesError, match="only for its sites"):
        model.place(Synapses("dend[0]", 0.5))
    with dendrobayes.Cell(model) as cell, pytest.raises(DendrobayesError, match="--active --anywhere"):
        cell.run(Synapses("dend[0]", 0.5).firing([[1.0]]))
    with pytest.raises(DendrobayesError, match="Add --active"):
        dendrobayes.reduce(small_swc, anywhere=True)


@pytest.mark.parametrize("section_names", [None, "import3d"])
def test_the_exports_table_of_names_finds_the_segments_that_the_cell_finds(small_swc, section_names):
    with opened(small_swc, section_names=section_names) as cell:
        mapped = reduce.averaged(cell, [Site(1, 0.5)], anywhere=True)[0].channels.anywhere
        morphology = cell.load()
    table = mapped.by_name()
    assert {segment for spans in table.values() for *_, segment in spans} == set(range(len(mapped.segments)))
    for name, spans in table.items():
        for low, high, segment in spans:
            section, x = naming.locate(morphology, name, (low + high) / 2)
            assert morphology.segments_at(np.array([section]), np.array([x])) == [segment]


@given(circuits(infinite=False, asymmetric=False))
def test_input_impedances_are_the_diagonal_of_the_inverse(circuit):
    matrix, _ = dense_system(circuit, *np.zeros((2, circuit.sites)))
    assert circuit.input_impedances_GOhm(circuit.leak_nS) == pytest.approx(np.diag(np.linalg.inv(matrix)))
