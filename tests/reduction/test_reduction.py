import csv
import json
import subprocess
import sys

import neat_route
import numpy as np
import pytest
from helpers import ROWS, cli_json, needs_neat, swc_text
from hypothesis import given
from hypothesis import strategies as st

import dendrobayes
from morphologies.cell import DetailedCell
from morphologies.shape.sites import Site, SiteOptions, place
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from reduced_model.compartments.drive import Drive
from reduction import neat_adapter
from reduction.fit import fit


@needs_neat
def test_the_fast_route_agrees_with_neats_fit_model(small_swc, membrane, tmp_path):
    uneven = tmp_path / "uneven.toml"
    uneven.write_text(membrane.read_text() + "[basal]\ncapacitance_uF_cm2 = 1.5")
    with DetailedCell(Origin.of(str(small_swc), CellOptions(biophysics=uneven))) as cell:
        # In the tree's order: given any other, NEAT 1.1 pairs its eigenmode with the wrong compartments.
        sites = sorted(place(cell.morphology, SiteOptions(distance_um=70)).sites, key=lambda site: site.section)
        ours = fit(cell.cable(sites)).circuit
        theirs = neat_route.fit_model(*neat_route.neat_tree(cell.freeze(), sites))
    assert not theirs["fell_back"]
    assert ours.capacitance_pF == pytest.approx(theirs["capacitance_pF"], rel=0.005)
    assert ours.leak_nS == pytest.approx(theirs["leak_nS"], rel=0.005)
    assert ours.coupling_nS[1:] == pytest.approx(theirs["coupling_nS"][1:], rel=0.005)


@needs_neat
def test_impedances_agree_with_neats_greens_tree(synthetic):
    sites = place(synthetic.morphology, SiteOptions(distance_um=60)).sites
    reduced = fit(synthetic.cable(sites)).circuit
    theirs = neat_route.greens_impedances_GOhm(*neat_route.neat_tree(synthetic.freeze(), sites))
    assert np.array([reduced.impedance_GOhm(k) for k in range(8)]) == pytest.approx(theirs, rel=2e-3)


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(1, 20)), min_size=1, max_size=7, unique=True))
def test_any_sites_keep_the_steady_state_through_branch_points(small, places):
    cable = small.cable([Site(section, step / 20) for section, step in places])
    reduced = fit(cable).circuit
    cable = cable.circuit
    drive = Drive(*np.random.default_rng(0).uniform(0, 20, (2, 3, len(places))))
    assert reduced.posterior(drive).mean_mV == pytest.approx(cable.posterior(drive).mean_mV, abs=1e-6)
    assert reduced.posterior(drive).conductance_nS == pytest.approx(cable.posterior(drive).conductance_nS)
    assert (reduced.capacitance_pF > 0).all()


@needs_neat
@given(st.lists(st.tuples(st.integers(1, 8), st.integers(1, 20)), min_size=1, max_size=7, unique=True))
def test_the_closed_form_is_neats_fit(small, places):
    cable = small.cable([Site(section, step / 20) for section, step in places])
    by_neat = fit(cable).circuit
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(neat_adapter, "is_installed", lambda: False)
        patch.setattr(neat_adapter, "compartment_module", lambda: pytest.fail("NEAT was used"))
        ours = fit(cable).circuit
    for name in ("capacitance_pF", "leak_nS", "coupling_nS", "leak_reversal_mV"):
        assert getattr(ours, name) == pytest.approx(getattr(by_neat, name), rel=1e-6)


def test_without_neat_a_model_says_how_it_was_fitted_and_what_to_neat_needs(small_swc, monkeypatch):
    monkeypatch.setattr(neat_adapter, "is_installed", lambda: False)
    neat_adapter.neat.cache_clear()
    model = dendrobayes.reduce(small_swc)
    assert model.to_dict()["fitted_with"] == "closed form"
    with pytest.raises(dendrobayes.DendrobayesError, match=r"pip install nest-neat.*Python 3\.11 and 3\.12"):
        model.to_neat()


def test_a_site_lies_at_its_exact_distance(small):
    distances = np.array([20.0, 21.3, 33.3, 77.7])
    models = [fit(small.cable(place(small.morphology, SiteOptions(distance_um=d)).sites[:1])) for d in distances]
    axial_nS = np.pi * 0.625**2 / (100 * 1e-5 * distances)
    assert [model.circuit.coupling_nS[1] for model in models] == pytest.approx(axial_nS, rel=0.005)


@pytest.fixture(scope="module")
def model(small_swc):
    return dendrobayes.reduce(small_swc, distance_um=80, prior="apical", refine=True)


def test_the_exported_script_run_by_itself_matches_the_reduced_level(model, tmp_path):
    model.save(tmp_path / "exported.py")
    assert "import dendrobayes" not in (tmp_path / "exported.py").read_text()
    printed = subprocess.run([sys.executable, "exported.py"], cwd=tmp_path, capture_output=True, text=True, check=True)
    _, soma_mV = model.simulate(1.0, 2.0)
    assert np.ptp(soma_mV) > 5
    assert json.loads(printed.stdout)["soma_mV"] == pytest.approx(soma_mV, abs=1e-3)


def test_an_exported_script_is_replaced_only_while_untouched(model, tmp_path):
    model.save(path := tmp_path / "exported.py")
    model.save(path)
    path.write_text(edited := path.read_text().replace("default=100.0", "default=200.0"))
    with pytest.raises(dendrobayes.DendrobayesError, match="was edited"):
        model.save(path)
    assert path.read_text() == edited


def test_json_and_csv_hold_the_same_model_and_site_map(model, tmp_path):
    for name in ("m.json", "m.csv"):
        model.save(tmp_path / name)
    assert dendrobayes.load_model(tmp_path / "m.json").to_dict() == model.to_dict()
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    assert [float(row["capacitance_pF"]) for row in rows] == [each["capacitance_pF"] for each in model.compartments]
    assert [rows[site["compartment"]]["site"] for site in model.sites] == list("01234")
    assert [each["name"][:4] for each in model.compartments].count("fork") == 1


@needs_neat
def test_neats_tree_holds_the_same_model_and_site_map(model):
    tree, nodes = model.to_neat()
    assert [tree[k].ca * 1e6 for k in nodes] == pytest.approx(
        [model.compartments[s["compartment"]]["capacitance_pF"] for s in model.sites]
    )
    input_MOhm = np.linalg.inv(tree.calc_system_matrix(indexing="tree"))[0, 0]
    assert 1e3 / input_MOhm == pytest.approx(model.posterior(0, 0)[1])


def test_sites_by_name_and_from_a_file(small_swc, tmp_path):
    (tmp_path / "sites.toml").write_text('[[site]]\nsection = "apic[1]"\nx = 0.5\nrole = "prior"')
    options = "--site", "dend[0](0.25)=visual", "--site", "dend[3](1)=tactile", "--sites-file", tmp_path / "sites.toml"
    sites = cli_json("reduce", small_swc, *options)["sites"]
    assert [(site["distance_um"], site["role"]) for site in sites] == [(45, "visual"), (210, "tactile"), (225, "prior")]


def test_a_small_cell_without_an_apical_tree_gets_defaults_and_notes(tmp_path):
    rows = [(*row[:2], *(value / 2 for value in row[2:5]), *row[5:]) for row in ROWS[:11]]
    (tmp_path / "tiny.swc").write_text(swc_text(rows))
    found = dendrobayes.reduce(tmp_path / "tiny.swc", prior="apical").to_dict()
    assert [site["distance_um"] for site in found["sites"]] == pytest.approx([35] * 3)
    assert all(words in " ".join(found["notes"]) for words in ("is small", "no apical tree", "no calcium hot zone"))


@needs_neat
def test_a_fit_leaves_neat_whole_for_the_user(small_swc):
    code = (
        "import sys, dendrobayes; model = dendrobayes.reduce(sys.argv[1]); light = 'sympy' not in sys.modules;"
        "tree = model.to_neat()[0]; import neat; print(light, type(tree) is neat.CompartmentTree)"
    )
    done = subprocess.run([sys.executable, "-c", code, small_swc], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["True", "True"]
