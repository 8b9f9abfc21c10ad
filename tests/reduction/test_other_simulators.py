"""A reduced model as NeuroML, simulated by EDEN, and in NEST."""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

import dendrobayes
from dendrobayes import DendrobayesError, cli, commands

pytestmark = pytest.mark.xdist_group("other simulators")
STORED = Path(__file__).parents[1] / "stored"
NML = {"": "http://www.neuroml.org/schema/neuroml2"}
DURATION_MS = 20.0
DT_MS = 0.025
NEST_DT_MS = 0.002  # Its steps are of second order and ours of first, which shows at the usual step.
ONSET_MS = 1.0
FOREVER_MS = 1e9
TOLERANCE_MV = 0.02


def needs(module, package):
    return pytest.mark.skipif(not importlib.util.find_spec(module), reason=f"needs {package}")


needs_neuroml = needs("neuroml", "libNeuroML")


def stored_with(folder, **changes):
    """The refined model of release 1, which has a fork, leak-free compartments and six children on its soma."""
    path = folder / "changed.json"
    path.write_text(json.dumps(json.loads((STORED / "model_v1.json").read_text()) | changes))
    return dendrobayes.load_model(path)


@pytest.fixture(scope="module")
def models(small_swc, membrane):
    """The plain one has its own reversal potentials, sites out of the tree's order, and a site beyond another."""
    sites = ["dend[2](0.5)", "apic[1](0.5)", "dend[0](0.9)", "dend[3](0.5)", "dend[0](0.3)", "apic[2](0.5)"]
    plain = dendrobayes.reduce(small_swc, biophysics=membrane, sites=sites, excitatory_mV=10, inhibitory_mV=-78)
    assert sum(each["name"].startswith("fork") for each in plain.compartments) == 2
    return [plain, dendrobayes.load_model(STORED / "model_v1.json")]


def loads_nS(model):
    """[kind, site], and no two alike."""
    return np.random.default_rng(0).uniform(0.5, 20, (2, len(model.sites)))


def worst_mV(model, time_ms, soma_mV, dt_ms):
    """Against our own simulation, which has no time at rest before its step."""
    ours = model.simulate(*loads_nS(model), duration_ms=DURATION_MS, dt_ms=dt_ms)
    assert np.ptp(ours.soma_mV) > 10
    assert time_ms[-1] > DURATION_MS - 1
    return np.abs(soma_mV - np.interp(time_ms, ours.time_ms + ONSET_MS, ours.soma_mV)).max()


def properties(cell):
    return {each.get("tag"): each.get("value") for each in cell.findall("property", NML)}


def network_of(path, conductances_nS):
    """The cell's id, and steps at its sites, from what the file says. An event acts from the next time step on."""
    cell = ElementTree.parse(path).find("cell", NML)
    name = cell.get("id")
    parts, inputs = [], []
    for kind, by_site in zip(("excitatory", "inhibitory"), conductances_nS, strict=True):
        for site, conductance_nS in enumerate(by_site):
            group = cell.find(f".//segmentGroup[@id='site_{site}']/include", NML).get("segmentGroup")
            segment = cell.find(f".//segmentGroup[@id='{group}']/member", NML).get("segment")
            own = f"{name}_{kind}_{site}"
            parts.append(
                f'<expOneSynapse id="{own}" gbase="{conductance_nS} nS" erev="{properties(cell)[f"{kind}_mV"]} mV" '
                f'tauDecay="{FOREVER_MS} ms"/><timedSynapticInput id="{own}_on" synapse="{own}" spikeTarget="./{own}">'
                f'<spike id="0" time="{ONSET_MS - DT_MS / 2} ms"/></timedSynapticInput>'
            )
            inputs.append(
                f'<inputList id="{own}_list" component="{own}_on" population="{name}_cells"><input id="0" '
                f'target="../{name}_cells[0]" segmentId="{segment}" destination="synapses"/></inputList>'
            )
    return name, "".join(parts), "".join(inputs)


def in_eden(models, folder):
    """All in one network. The times in ms, and each soma's potential in mV."""
    paths = [folder / f"model_{k}.cell.nml" for k in range(len(models))]
    for model, path in zip(models, paths, strict=True):
        model.save(path)
    names, parts, inputs = zip(*map(network_of, paths, map(loads_nS, models)), strict=True)
    includes = "".join(f'<Include file="{path.name}"/>' for path in paths)
    cells = "".join(f'<population id="{name}_cells" component="{name}" size="1"/>' for name in names)
    columns = "".join(f'<OutputColumn id="{name}" quantity="{name}_cells[0]/v"/>' for name in names)
    (folder / "run.xml").write_text(
        f'<Lems><Target component="run"/>{includes}{"".join(parts)}'
        f'<network id="net">{cells}{"".join(inputs)}</network>'
        f'<Simulation id="run" length="{DURATION_MS} ms" step="{DT_MS} ms" target="net">'
        f'<OutputFile id="somata" fileName="somata.dat">{columns}</OutputFile></Simulation></Lems>'
    )
    # EDEN's Python functions need pkg_resources, which recent setuptools lack. Its program does not.
    program = Path(importlib.util.find_spec("eden_simulator").origin).parent / "data/bin/eden"
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run([program, "nml", "run.xml"], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return 1e3 * np.loadtxt(folder / "somata.dat").T


@needs_neuroml
@needs("eden_simulator", "EDEN")
def test_eden_simulates_the_neuroml_of_both_fits_as_we_do(models, tmp_path):
    time_ms, *somata_mV = in_eden(models, tmp_path)
    for model, soma_mV in zip(models, somata_mV, strict=True):
        assert worst_mV(model, time_ms, soma_mV, DT_MS) < TOLERANCE_MV


IN_NEST = f"""
import json, sys, dendrobayes, nest
nest.resolution = {NEST_DT_MS}
onset = nest.Create("spike_generator", params=dict(spike_times=[{ONSET_MS / 2}]))
meters = []
for path, loads_nS in json.loads(sys.argv[1]):
    neuron, compartments, reversals_mV = dendrobayes.load_model(path).to_nest()
    neuron.receptors = [
        dict(comp_idx=k, receptor_type="AMPA", params=dict(e_AMPA=mV, tau_r_AMPA=1e-6, tau_d_AMPA={FOREVER_MS}))
        for mV in reversals_mV for k in compartments
    ]
    for k, weight in enumerate(loads_nS):
        nest.Connect(onset, neuron, syn_spec=dict(receptor_type=k, weight=weight, delay={ONSET_MS / 2}))
    meters.append(nest.Create("multimeter", params=dict(record_from=["v_comp0"], interval={NEST_DT_MS})))
    nest.Connect(meters[-1], neuron)
nest.Simulate({DURATION_MS})
print(json.dumps([[list(map(float, each.events[name])) for name in ("times", "v_comp0")] for each in meters]))
"""


def in_nest(models, folder):
    """For each model the times in ms, and the soma's potential in mV. NEST stays out of the tests' own process."""
    jobs = [(str(folder / f"{k}.json"), loads_nS(model).ravel().tolist()) for k, model in enumerate(models)]
    for model, (path, _) in zip(models, jobs, strict=True):
        model.save(path)
    done = subprocess.run([sys.executable, "-c", IN_NEST, json.dumps(jobs)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array(json.loads(done.stdout.splitlines()[-1]))


@needs("nest", "NEST")
def test_nest_simulates_both_fits_as_we_do(models, tmp_path):
    for model, course in zip(models, in_nest(models, tmp_path), strict=True):
        assert worst_mV(model, *course, NEST_DT_MS) < TOLERANCE_MV


@needs_neuroml
@pytest.mark.parametrize(
    ("name", "identifier", "kept"),
    [
        ("010-a b.CNG", "cell_010_a_b_CNG_refined", None),
        ("""a"/><b c='&amp;]]><![CDATA[<!--""", "a_b_c_amp_CDATA_refined", None),
        ("細胞", "cell_refined", None),
        ("a\x01\rb", "a_b_refined", "a\ufffd\ufffdb"),
    ],
)
def test_neuroml_is_valid_under_its_schema_whatever_the_names(tmp_path, name, identifier, kept):
    import neuroml
    from lxml import etree

    compartments = [each | {"name": name} for each in stored_with(tmp_path).compartments]
    compartments[-1]["coupling_nS"] = 1e-15  # Its resistivity is written with an exponent.
    stored_with(tmp_path, cell=name, compartments=compartments).save(path := tmp_path / "x.cell.nml")
    schema = Path(neuroml.__file__).parent / f"nml/NeuroML_{neuroml.current_neuroml_version}.xsd"
    etree.XMLSchema(file=str(schema)).assertValid(etree.parse(path))
    cell = ElementTree.parse(path).find("cell", NML)
    assert cell.get("id") == identifier
    expected = {"format_version": "1", "cell": kept or name, "excitatory_mV": "0.0", "inhibitory_mV": "-85.0"}
    assert properties(cell) == expected


@needs_neuroml
def test_only_an_untouched_export_is_replaced(models, tmp_path):
    path = tmp_path / "x.cell.nml"
    for model in models:
        model.save(path)
    exported = path.read_text()
    assert "small_refined" in exported
    for text, words in ((exported.replace("-85.0", "-80.0"), "was edited"), ("<neuroml/>", "did not write it")):
        path.write_text(text)
        with pytest.raises(DendrobayesError, match=words):
            models[0].save(path)
        assert path.read_text() == text


def test_a_model_with_channels_is_refused(tmp_path):
    model = dendrobayes.load_model(STORED / "with_channels_v1/model.json")
    for export in (model.to_nest, lambda: model.save(tmp_path / "x.cell.nml")):
        with pytest.raises(DendrobayesError, match=r"model with channels.*\.py for NEURON"):
            export()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("flag", "words"), [("--active", "without --active"), ("--refine", "'.[neuroml]'")])
def test_channels_and_a_missing_library_are_named_before_any_fit(tmp_path, monkeypatch, flag, words):
    monkeypatch.delattr(commands, "reduce")
    monkeypatch.setitem(sys.modules, "neuroml", None)
    monkeypatch.setitem(sys.modules, "neuroml.writers", None)
    done = CliRunner().invoke(cli.app, ["reduce", "synthetic-l5", flag, "-o", str(tmp_path / "x.cell.nml")])
    assert isinstance(done.exception, DendrobayesError)
    assert words in str(done.exception)


def test_without_nest_its_extra_is_named(models, monkeypatch):
    monkeypatch.setitem(sys.modules, "nest", None)
    with pytest.raises(DendrobayesError, match=r"pip install '\.\[nest\]'"):
        models[0].to_nest()
