"""The reduction that keeps a cell's channels. Its fits are cut short here; the benchmarks run them whole."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import plain_neuron
import pytest
from channel_cell import MODEL, SLOW, cut_short
from comparing import likeness
from helpers import cli_here, cli_json
from hoc_cells import opened, write
from hypothesis import given
from hypothesis import strategies as st
from short_runs import empty_figure_files

import dendrobayes
from dendrobayes import DendrobayesError
from morphologies.levels.shortcuts import Shortcuts
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.sites import Site, SiteOptions, place
from reduced_model.compartments.circuit import Contacts
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.compartments.spikes import count_spikes
from reduction.active import densities, fitting, holding, inlets, mod_folder, probes, reduce, training_trials
from reduction.active.average import Averager
from reduction.active.free_parameters import COUPLING, FreeParameter, adjusted
from reduction.active.merge import merge
from reduction.active.variants import InEngine, InNeuron

pytestmark = pytest.mark.xdist_group("channels")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return write(tmp_path_factory.mktemp("model"), {"cell.hoc": MODEL, "channels/slowk.mod": SLOW})


@pytest.fixture(scope="module", autouse=True)
def short_fits():
    with cut_short():
        yield


@pytest.fixture(scope="module")
def saved(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    model = dendrobayes.reduce(source, active=True)
    for name in ("model.json", "model.py", "model.csv"):
        model.save(folder / name)
    return folder


def test_it_states_its_error_and_comes_with_its_figure_and_mod_files(saved):
    model = json.loads((saved / "model.json").read_text())
    found = model["active_error"]
    assert found["rms_mV"] < 0.3
    assert found["spikes_full"] >= 3
    assert found["share_within_3_ms"] >= 0.8
    assert found["reduced"]["rest_mV"] == pytest.approx(found["full"]["rest_mV"], abs=0.1)
    assert [each["name"][:4] for each in model["compartments"]].count("axon") == 3
    assert len(model["compartments"]) < 25
    assert {path.name for path in saved.rglob("*.*")} == {
        "model.json",
        "model.py",
        "model.csv",
        "model.png",
        "slowk.mod",
    }


IN_NEURON = """
import json, sys
import numpy as np
import model
from neuron import h
h.nrn_load_dll(sys.argv[2])
h.load_file(sys.argv[1])  # First, or its forall would reach the export's sections too.
reduced = model.build()
rng, alive, traces = np.random.default_rng(5), [], []
for site in model.SITES:
    for decay, reversal, rate in ((2, 0, 0.7), (8, -85, 0.05)):
        times = np.cumsum(rng.exponential(1 / rate, 1000)) + 300
        for place in (reduced[site["compartment"]](0.5), eval("h." + site["section"])(site["x"])):
            synapse = h.Exp2Syn(place)
            synapse.tau1, synapse.tau2, synapse.e = decay / 10, decay, reversal
            link = h.NetCon(None, synapse)
            link.weight[0] = 0.002
            alive.append((synapse, link, times))
traces = [h.Vector().record(soma(0.5)._ref_v) for soma in (h.soma, reduced[0])]
h.finitialize(-70)
for _, link, times in alive:
    for time in times:
        link.event(time)
while h.t < 1300:
    h.fadvance()
print(json.dumps([list(each) for each in traces]))
"""


def test_the_export_fires_like_the_original_in_plain_neuron_on_other_input(saved, source, tmp_path):
    shutil.copytree(saved, folder := tmp_path / "copy")
    original = [source, mechanisms.library([ModFile("slowk.mod", SLOW)]).path]
    done = subprocess.run([sys.executable, "-c", IN_NEURON, *original], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = likeness(*np.array(json.loads(done.stdout.splitlines()[-1])), 0.025)
    assert (found.spikes_full >= 5, found.share_within_3_ms >= 0.8, found.rms_mV < 0.5) == (True, True, True), found
    command = [sys.executable, folder / "model.py", "--duration-ms", "1"]
    fitted = subprocess.run(command, capture_output=True, text=True)
    (folder / "mod/slowk.mod").write_text(SLOW.replace("gbar*w", "9*gbar*w"))
    edited = subprocess.run(command, capture_output=True, text=True)
    assert ["has changed since" in each.stderr for each in (fitted, edited)] == [False, True]
    assert json.loads(edited.stdout)["soma_mV"][0] < json.loads(fitted.stdout)["soma_mV"][0] - 0.01


def test_a_stored_model_is_a_cell_until_its_mechanisms_are_missing_or_changed(saved, source, tmp_path):
    recorded = dendrobayes.load_model(saved / "model.json").active_error["reduced"]
    found = dendrobayes.inspect(saved / "model.json", physiology=True)
    assert (found["step_spikes"], found["rest_mV"]) == (recorded["step_spikes"], pytest.approx(recorded["rest_mV"]))
    moved = shutil.copy(saved / "model.json", tmp_path)
    with pytest.raises(DendrobayesError, match=r"slowk\.mod is missing.*--mechanisms"):
        dendrobayes.load_model(moved)
    model = dendrobayes.load_model(moved, mechanisms=source.parent)
    assert model.simulate(8, 0)[1].max() > 0
    write(tmp_path, {"mod/slowk.mod": SLOW.replace("/tau", "/tau/2")})
    done = cli_here("task", "reversal", "--cell", moved)
    assert (done.returncode, "slowk.mod has changed" in done.stderr) == (2, True)
    with pytest.raises(DendrobayesError, match="is another slowk"):
        model.save(tmp_path / "again.py")


def test_a_second_model_never_takes_the_first_ones_mechanism_away(saved, tmp_path):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    first = dendrobayes.load_model(tmp_path / "model.json")
    changed = ModFile("slowk.mod", SLOW.replace("= 1 ", "= 2 "))
    record = first._description.active.mod_files[0].model_copy(update={"checksum": changed.checksum})
    with pytest.raises(DendrobayesError, match="other models may need it"):
        mod_folder.to_write(tmp_path / "second.json", [record], [changed])
    first.save(tmp_path / "again.json")
    assert dendrobayes.load_model(tmp_path / "again.json").to_dict() == first.to_dict()


FEW = {"train_trials": 6000, "test_trials": 64, "conflict_trials": 32, "readout_ms": 60}


def test_the_level_is_confirmed_on_the_full_cell_under_the_same_background(saved, source):
    options = {"poisson": True, "background": True, "readout": "spikes", "nmda_ratio": 0.5, "nmda_decay_ms": 40}
    found = dendrobayes.run_task("orientation", cell=source, level="reduced-active", parameters=FEW, **options)
    checked = found["audit"]["reduced-active"]["against_full_cell"]
    assert (list(found["levels"]), checked["time_courses"]) == (["reduced-active"], 32)
    assert checked["likeness"]["rms_mV"] < 0.5
    assert checked["likeness"]["spikes_full"] > 0
    assert "not the full cell's. The full cell reran a sample" in found["summary"][-1]
    assert found["current_based_spiking"]["error_percent"]["both"] < 25
    assert found["readout_ceiling_error_percent"]["value"] < 25


SHORT_SEARCH = "--search-trials", 64, "--search-rounds", 1, "--test-trials", 300


def test_an_estimate_is_read_from_spikes_beside_its_ceiling_and_the_same_cell_driven_by_current(saved):
    arguments = "--cell", saved / "model.json", "--level", "reduced-active", "--readout", "spikes", *SHORT_SEARCH
    found = cli_json("task", "estimation", *arguments, "--readout-ms", 100, "--optimum-trials", 2000)
    # Without noise, spikes pass on nearly all that is injected.
    assert found["noisy_linear_efficiency"]["value"] > 0.6 * found["linear_with_curve_efficiency"]["value"]
    assert 0.2 < found["efficiency"]["value"] < found["readout_ceiling"]["efficiency"]["value"] < 1.05
    assert found["readout_ceiling"]["efficiency"]["low"] > found["controls"]["curve"]["value"]
    assert 0.2 < found["current_synapses"]["efficiency"]["value"] < found["controls"]["subunits"]["value"]
    assert "The full cell is not at hand" in found["summary"][-1]


@empty_figure_files()
def test_from_spikes_to_spikes_a_population_tells_something_and_less_than_its_ceiling(saved, tmp_path):
    arguments = "--cell", saved / "model.json", "--level", "reduced-active", "--background", *SHORT_SEARCH
    arguments += "--input", "spikes", "--readout", "spikes", "--window", 5
    many = cli_json("task", "estimation", *arguments, "--population", 4, "--test-trials", 100, "-o", tmp_path)
    assert 0.15 < many["efficiency"]["value"] < many["readout_ceiling"]["efficiency"]["value"]
    difference = many["efficiency"]["value"] - many["current_synapses"]["efficiency"]["value"]
    assert many["advantage_over_current_synapses"]["value"] == pytest.approx(difference)
    audit = many["audit"]["reduced-active"]
    assert audit["time_courses_compiled"] + audit.get("time_courses_in_neuron", 0) == 5 * 100 * 4
    assert "with current synapses" in (tmp_path / "report.html").read_text()


def test_a_settled_cell_keeps_its_rate_and_its_load_and_its_controls_stay_alive(saved):
    """Targets this wide take unbounded currents far outside the living range."""
    parameters = {"spikes_per_s": 10, "settling_ms": 150, "max_soma_load": 0.3, "stimulus_sd_mV": 8}
    parameters |= {"search_trials": 256, "search_rounds": 1, "test_trials": 600}
    options = {"level": "reduced-active", "input": "spikes", "readout": "spikes", "window_ms": 5, "background": True}
    found = dendrobayes.run_task("estimation", cell=saved / "model.json", parameters=parameters, **options)
    by_place = found["current_synapses_by_place"]
    assert found["current_synapses"] == max(by_place.values(), key=lambda each: each["efficiency"]["value"])
    assert {each["bias_pA"] for each in by_place.values()} == {found["bias_pA"]}
    assert all(each["potentials"]["outside_share"] <= 0.01 for each in (found, *by_place.values()))
    assert found["current_synapses"]["efficiency"]["low"] > 0.2  # The prior alone has 0.17.
    assert (found["load"]["at_soma"] <= 0.3, 4 < found["spontaneous_spikes_per_s"] < 20) == (True, True)


def test_a_stored_model_runs_at_its_own_level_by_default(saved):
    found = dendrobayes.run_task("suppression", cell=saved / "model.json", parameters={"train_trials": 6000})
    assert list(found["levels"]) == ["theory", "reduced", "reduced-active"]


def test_a_trial_is_the_same_alone_and_in_a_batch_and_a_background_has_its_mean(saved):
    lumped = dendrobayes.load_model(saved / "model.json")._description.lumped
    with lumped.cell() as quiet:
        background = quiet.background_of(3, 8)
        before = quiet.cable().circuit
    with lumped.cell(background=background) as busy:
        cable = busy.cable(lumped.sites)
        level = busy.level(busy.simulated(cable, active=True), Shortcuts(are_allowed=False))
        after = cable.circuit
        schedule = replace(Schedule.of(Drive(*np.zeros((2, 70, 1, 2))), 200, 0.1), poisson=Poisson(0.2, 1))
        together = level.trace(schedule)
        assert level.trace(schedule.trials(slice(40, 41)))[0] == pytest.approx(together[40], abs=1e-3)
    assert after.input_conductance_nS > 1.8 * before.input_conductance_nS
    assert 3 < after.rest_mV[0] - before.rest_mV[0] < 8
    assert together.mean() == pytest.approx(after.rest_mV[0], abs=0.1)
    assert together[:, -1].std() > 0.3


def test_the_fit_finds_a_planted_change_again(source, monkeypatch):
    monkeypatch.setattr(densities, "_PULL_MV", 0.0)  # It would hold a weak parameter near where it began.
    with opened(source) as cell:
        truth, _ = reduce.averaged(cell, place(cell.load(), SiteOptions()).sites)
    free_parameters = [FreeParameter((0,), "gnabar_hh"), FreeParameter(tuple(truth.site_compartments), "g_pas")]
    with truth.cell() as full_setup:
        cable = full_setup.cable(truth.sites)
        level = full_setup.level(full_setup.simulated(cable, active=True, electrode=truth.trunk), Shortcuts())
        ladder = probes.Probes.of(inlets.AtSites(cable.circuit.input_conductance_nS, cable.circuit.sites), level)
        trials = training_trials.poisson_trials(ladder, level)
        trials += training_trials.paired_trials(level.neuron, full_setup.pool, cable.circuit.sites)
        in_neuron = InNeuron(cable.synapses(), full_setup.pool)
        in_engine = InEngine(truth, ["gnabar_hh", "g_pas", "cm"], cable.synapses(), full_setup.pool)
        fitter = densities.Fitter(cable.circuit.input_conductance_nS, trials, in_engine)
        changed = [*free_parameters, FreeParameter((1, 2), COUPLING), FreeParameter((0, 3), "cm")]
        assert fitter.difference_mV(adjusted(truth, changed, np.array([0.1, -0.4, 0.3, 0.2])), in_neuron) < 1e-3
        unvaried = adjusted(truth, [FreeParameter((0,), "gkbar_hh")], np.array([0.1]))
        assert fitter.difference_mV(unvaried, in_neuron) > fitting.AUDIT_MV
        descended = fitter._descend(
            adjusted(truth, free_parameters, np.array([0.1, -0.4])), free_parameters, fitter.training_trials, 3
        )
        # The polish is for what a fit has left: under so weak a pull, a few % of sodium already move spikes too far.
        near = adjusted(truth, free_parameters, np.array([0.008, -0.1]))
        polished = fitter.polished(near, free_parameters, training_trials.longer_trials(ladder, level))
        assert fitter.misfit_mV(polished) < fitter.misfit_mV(near) / 3
    for parameter in free_parameters:
        values = [
            each.channels.membranes[parameter.compartments[0]].values[parameter.name] for each in (descended, truth)
        ]
        assert values[0] == pytest.approx(values[1], rel=0.02)


def test_a_fit_that_fails_its_audit_is_done_again_in_neuron(source, monkeypatch):
    runners = []
    monkeypatch.setattr(fitting.Fitting, "run", lambda _, model, fitter: runners.append(type(fitter.runner)) or model)
    differences_mV = iter([0.0, 1.0])  # before the fit, and after it
    monkeypatch.setattr(densities.Fitter, "difference_mV", lambda *_: next(differences_mV))
    with opened(source) as cell:
        found = reduce.fitted(cell, place(cell.load(), SiteOptions()).sites)
    assert runners == [InEngine, InNeuron]
    assert found.notes == [
        "The compiled engine failed its audit: it differs from NEURON by 1 mV. So the fit ran in NEURON."
    ]


def test_a_poor_reduction_is_warned_of(saved):
    good = dendrobayes.load_model(saved / "model.json")._description.active_error
    same = good.model_copy(update={"reduced": good.full})
    assert same.warning() is None
    for change, words in (({"rms_mV": 0.4}, "RMS is 0.40 mV"), ({"share_within_3_ms": 0.5}, "only 50%")):
        assert words in same.model_copy(update=change).warning()


def test_a_mechanism_that_cannot_be_merged_is_refused_by_name(tmp_path):
    odd = "NEURON { SUFFIX odd NONSPECIFIC_CURRENT i } ASSIGNED { v i } BREAKPOINT { i = 1e-5*exp(v/50) }"
    text = MODEL.replace("soma { insert hh", "dend[5] insert odd\nsoma { insert hh")
    model = write(tmp_path, {"cell.hoc": text, "slowk.mod": SLOW, "odd.mod": odd})
    with pytest.raises(DendrobayesError, match=r"mechanism odd cannot be merged.*no RANGE conductance"):
        dendrobayes.reduce(model, active=True)


def test_a_cell_without_channels_has_none_to_keep(small_swc, membrane):
    with pytest.raises(DendrobayesError, match="no channels to keep"):
        dendrobayes.reduce(small_swc, biophysics=membrane, active=True)


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(1, 20)), min_size=1, max_size=5, unique=True))
def test_merging_keeps_all_membrane_in_its_own_region(small, places):
    cable = small.cable([Site(section, step / 20) for section, step in places])
    merged = merge(cable, small.load(), [], np.zeros(len(cable.x), bool))
    for region, area_um2 in small.load().totals("area_um2").items():
        assert (merged.share @ cable.area_um2)[np.array(merged.region) == region].sum() == pytest.approx(
            area_um2, rel=1e-3
        )
    assert (merged.parent < np.arange(len(merged.parent))).all()
    assert (merged.coupling_nS > 0).all()
    assert set(cable.circuit.contacts.node) <= set(merged.anchor)


def test_likeness_counts_each_spike_once_and_leaves_spikes_out():
    def trace(*spikes_ms, offset=0.0):
        soma_mV = np.full(3000, -70 + offset)
        soma_mV[[round(10 * each) for each in spikes_ms]] = 20
        return soma_mV

    found = likeness(trace(50, 52, 200), trace(51, 204, 250, 270, offset=0.2), 0.1)
    assert found == Likeness(pytest.approx(0.2), 3, 4, 1, 0.25)


def test_a_reversal_potential_is_merged_by_the_conductance_that_it_belongs_to(tmp_path):
    uneven = "dend[2] { ek = -100  gbar_slowk = 0.009 }\ndend[3] { ek = -60  insert hh  gkbar_hh = 0.004 }\n"
    with opened(write(tmp_path, {"cell.hoc": MODEL + uneven, "slowk.mod": SLOW})) as cell:
        with cell.pool.session(cell.uncut) as session:
            full = session.blueprint(cell.recipe.mod_files)
        merged = merge(cell.whole.with_contacts(Contacts.points([0])), cell.load(), [], cell.whole.on_soma)
        channels = Averager(full).channels(merged, cell.whole, np.ones(len(merged.parent)), None)

    def totals(area_um2, values):
        """Potassium's conductance, and that times its reversal potential."""
        conductance = area_um2 * (values["gbar_slowk"] + values.get("gkbar_hh", 0))
        return np.mean(conductance), np.mean(conductance * values["ek"])

    wanted = np.sum(
        [totals(each.area_um2, own) for each, own in zip(full.morphology.sections, full.properties, strict=True)], 0
    )
    assert np.sum([totals(each.area_um2, each.values) for each in channels.membranes], 0) == pytest.approx(wanted)


def test_the_stated_range_holds_in_plain_neuron_and_a_run_beyond_it_is_warned_of(saved, source):
    model = dendrobayes.load_model(saved / "model.json")
    stated = model.active_error["range"]
    low_pA, high_pA = stated["lowest_pA"], stated["highest_pA"]
    assert low_pA < 0 < 2 * stated["steps"][0]["injected_pA"] < high_pA
    library = mechanisms.library([ModFile("slowk.mod", SLOW)]).path
    (plain_mV,) = plain_neuron.run(source, ["soma(0.5).v"], 250, [], [("soma(0.5)", 0, 250, 0.9 * high_pA)], library)
    with dendrobayes.Cell(model) as cell:
        traces = [cell.run(dendrobayes.Current([pA], 250), 250) for pA in (0.9 * high_pA, 1.3 * high_pA, 1.3 * low_pA)]
        traces.append(cell.run(dendrobayes.Conductances([[stated["excitatory_nS"]] * 2], dt_ms=250), 250))
        traces.append(cell.run(dendrobayes.Current([3 * high_pA], 5), 50))  # A short pulse is no strong drive.
    assert len(traces[0].spike_times_ms[0]) == pytest.approx(count_spikes(plain_mV), rel=0.1, abs=1)
    assert count_spikes(plain_mV) > 10
    assert [any("known to hold only" in note for note in each.notes) for each in traces] == [
        False,
        True,
        True,
        True,
        False,
    ]


def test_a_range_ends_before_the_first_miss_and_before_the_block():
    def stated(counts):
        rungs = [
            holding.Rung(
                injected_pA=100 * k,
                excitatory_nS=0,
                inhibitory_nS=0,
                spikes_full=full,
                spikes_reduced=own,
                rms_mV=0,
                holds=bool(holding.counts_agree(full, own)),
            )
            for k, (full, own) in enumerate(counts, 1)
        ]
        return holding._last_hit(rungs).injected_pA, holding._what_ends(rungs)

    assert stated([(4, 5), (20, 22), (40, 45), (60, 60)]) == (200, "under 300 pA it fires 45 spikes, and the cell 40")
    assert stated([(4, 5), (40, 41)]) == (200, None)
    current_pA, why = stated([(4, 4), (40, 41), (2, 2)])
    assert (current_pA, "depolarisation block" in why) == (200, True)
