"""A cached cell is the measured cell, and only for as long as nothing that it depends on changes."""

import importlib.metadata
import os
import shutil

import numpy as np
import pytest
from helpers import MEMBRANE, ROWS, swc_text

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.records import plain
from morphologies import cell_cache
from morphologies.cell import DetailedCell
from morphologies.membranes import mechanisms
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin

pytestmark = pytest.mark.xdist_group("cache")
LEAK = "NEURON { SUFFIX mine NONSPECIFIC_CURRENT i } ASSIGNED { v i } BREAKPOINT { i = 1e-4*(v + 70) }"
MODEL = """
import os
from neuron import h
soma, dend = h.Section("soma"), h.Section("dend")
soma.L = soma.diam = 20
dend.L, dend.diam = 300, 1
dend.connect(soma)
soma.insert("mine"), dend.insert("hh")
dend.gkbar_hh = float(os.environ.get("POTASSIUM", 0.036))
"""


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    """An empty folder in the cache that all tests share, so that nothing is compiled again."""
    monkeypatch.setattr(cell_cache, "CACHE_FOLDER", f"cells-{tmp_path.name}")
    cell_cache._software.cache_clear()
    yield cache.cache_path(cell_cache.CACHE_FOLDER)
    cell_cache._software.cache_clear()


@pytest.fixture
def freeze(cache_folder):
    """The frozen cell, and whether it had to be measured."""

    def entries():
        return {(path.name, path.stat().st_ino) for path in cache_folder.glob("*.npz")}

    def run(path, **options):
        before = entries()
        with DetailedCell(Origin.of(str(path), CellOptions(**options))) as cell:
            return cell.freeze(), entries() != before

    return run


@pytest.fixture
def swc(tmp_path):
    (tmp_path / "cell.swc").write_text(swc_text())
    return tmp_path / "cell.swc"


def test_a_cached_cell_is_the_measured_one_and_needs_no_neuron(swc, cache_folder, monkeypatch):
    with DetailedCell(Origin.of(str(swc), CellOptions())) as cell:
        measured = plain([cell.freeze(), cell.tabulate(), cell.notes])
    monkeypatch.setattr("morphologies.simulator.pool.Worker", None)
    with DetailedCell(Origin.of(str(swc), CellOptions())) as cell:
        assert plain([cell.freeze(), cell.tabulate(), cell.notes]) == measured
    assert [np.load(path, allow_pickle=False)["format_version"] for path in cache_folder.iterdir()] == [1, 1]


def test_a_changed_file_membrane_or_option_gives_a_fresh_cell(swc, tmp_path, freeze):
    (membrane := tmp_path / "m.toml").write_text(MEMBRANE)
    first, fresh = freeze(swc, biophysics=membrane)
    assert (first.rest_mV, fresh, freeze(swc, biophysics=membrane)[1]) == (pytest.approx(-70), True, False)
    membrane.write_text(MEMBRANE.replace("-70", "-65"))
    assert freeze(swc, biophysics=membrane)[0].rest_mV == pytest.approx(-65)
    assert freeze(swc)[0].rest_mV < -70
    scaled = freeze(swc, biophysics=membrane, scale=2)[0].morphology
    assert scaled.reach_um("basal") == pytest.approx([320, 360, 420])
    swc.write_text(swc_text(ROWS[:11]))
    assert (
        first.morphology.reach_um("apical") != freeze(swc, biophysics=membrane)[0].morphology.reach_um("apical") == []
    )


@pytest.mark.parametrize("package", cell_cache.PACKAGES)
def test_another_version_gives_a_fresh_cell(swc, membrane, freeze, monkeypatch, package):
    freeze(swc, biophysics=membrane)
    library = mechanisms.own_library()
    installed = importlib.metadata.version
    monkeypatch.setattr(mechanisms, "own_library", lambda: library)
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "99" if name == package else installed(name))
    cell_cache._software.cache_clear()
    assert freeze(swc, biophysics=membrane)[1]


@pytest.mark.parametrize("changed", ["membranes/mod/db_spike.mod", "read/swc.py"])
def test_a_change_of_our_own_code_or_channels_gives_a_fresh_cell(swc, membrane, freeze, monkeypatch, tmp_path, changed):
    freeze(swc, biophysics=membrane)
    monkeypatch.setattr(cell_cache, "CODE", shutil.copytree(cell_cache.CODE, tmp_path / "code"))
    cell_cache._software.cache_clear()
    assert not freeze(swc, biophysics=membrane)[1]
    with (cell_cache.CODE / changed).open("a") as file:
        file.write("\n")
    cell_cache._software.cache_clear()
    assert freeze(swc, biophysics=membrane)[1]


def test_a_users_model_is_fresh_after_a_change_of_mod_file_option_or_anything_it_reads(tmp_path, freeze, monkeypatch):
    (model := tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "mine.mod").write_text(LEAK)
    first, _ = freeze(model)
    again, fresh = freeze(model)
    assert (plain(again), fresh) == (plain(first), False)
    assert freeze(model, celsius=20)[1]
    monkeypatch.setenv("POTASSIUM", "0.05")  # No file shows this change.
    second, _ = freeze(model)
    assert second.rest_mV < first.rest_mV - 0.3
    (tmp_path / "mine.mod").write_text(LEAK.replace("70", "90"))
    assert freeze(model)[0].rest_mV < second.rest_mV - 0.3


@pytest.mark.parametrize("damage", [lambda data: data[:-99], lambda data: data.replace(b"soma[0]", b"soma[7]")])
def test_a_damaged_entry_is_rebuilt(swc, membrane, freeze, cache_folder, damage):
    first, _ = freeze(swc, biophysics=membrane)
    (entry,) = cache_folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    again, fresh = freeze(swc, biophysics=membrane)
    assert (plain(again), fresh, freeze(swc, biophysics=membrane)[1]) == (plain(first), True, False)


def test_a_file_that_is_saved_during_the_run_is_not_cached_under_its_old_content(swc, membrane, freeze):
    with DetailedCell(Origin.of(str(swc), CellOptions(biophysics=membrane))) as cell:
        assert cell.origin.sha256
        swc.write_text(swc_text(ROWS[:11]))
        with pytest.raises(DendrobayesError, match=r"cell\.swc has changed"):
            cell.freeze()
    swc.write_text(swc_text())
    assert freeze(swc, biophysics=membrane)[0].morphology.reach_um("apical")


def test_a_shelf_that_cannot_be_written_only_costs_time(swc, membrane, cache_folder):
    cache_folder.parent.mkdir(exist_ok=True)
    cache_folder.write_text("in the way")
    with DetailedCell(Origin.of(str(swc), CellOptions(biophysics=membrane))) as cell:
        assert cell.freeze().rest_mV == pytest.approx(-70)


def test_a_full_shelf_loses_its_oldest_entries_and_nothing_else(cache_folder):
    paths = [cache.keep(cell_cache.CACHE_FOLDER, cache.digest(k), ".npz", bytes(100)) for k in range(5)]
    for k, path in enumerate(paths):
        os.utime(path, (k, k))
    (mine := cache_folder / "mine.npz").write_bytes(bytes(1000))
    cache.trim(cell_cache.CACHE_FOLDER, 250)
    assert set(cache_folder.iterdir()) == {*paths[3:], mine}
