"""Somata in forms that their format does not mean, and other doubts."""

import numpy as np
import pytest
from helpers import ROWS, swc_text
from hoc_cells import write

from dendrobayes import DendrobayesError, inspect, reduce

STEMS = "((Dendrite) (9 0 0 1) (309 0 0 1))\n"


def asc(tmp_path, *blocks, trees=STEMS):
    somata = "".join(
        f'("CellBody" (CellBody) {" ".join(f"({x} {y} {z} {d})" for x, y, z, d in each)})' for each in blocks
    )
    return inspect(write(tmp_path, {"cell.asc": somata + trees}))


def ring(radius, z):
    return [(radius * np.cos(a), radius * np.sin(a), z, 0.1) for a in np.linspace(0, 2 * np.pi, 12, endpoint=False)]


@pytest.mark.parametrize(
    ("points", "area"),
    [
        ([(0, 0, 0, 18)], np.pi * 18**2),
        ([(0, 0, 0, 18), (0, -9, 0, 18), (0, 9, 0, 18)], np.pi * 18**2),
        ([(0, -10, 0, 12), (0, 10, 0, 12)], np.pi * 12 * 20),
        ([(0.3 * (k % 2), 4 * k, 0, 12) for k in range(6)], np.pi * 12 * 5 * np.hypot(4, 0.3)),
    ],
)
def test_a_sphere_or_a_midline_in_place_of_an_outline(tmp_path, points, area):
    assert asc(tmp_path, points)["area_um2"]["soma"] == pytest.approx(area)


def test_an_outline_that_encloses_almost_nothing_gets_a_note(tmp_path):
    assert "The soma " in " ".join(asc(tmp_path, [(0.8 * (k % 2), 9 * k, 0, 0.1) for k in range(6)])["notes"])


def test_a_stack_is_the_same_in_one_block_as_in_many(tmp_path):
    rings = [ring(radius, z) for radius, z in ((3, -6), (7, -2), (8, 2), (4, 6))]
    assert asc(tmp_path, [point for each in rings for point in each])["area_um2"] == asc(tmp_path, *rings)["area_um2"]


def test_a_tree_that_starts_on_a_branch_is_joined_to_it(tmp_path):
    found = asc(
        tmp_path,
        ring(9, 0),
        trees=STEMS + "((Dendrite) (209 1 0 1) (209 150 0 1)) ((Dendrite) (-40 0 0 1) (-90 0 0 1))",
    )
    assert found["basal_reach_um"] == pytest.approx([50, 350])
    assert found["area_um2"]["basal"] == pytest.approx(500 * np.pi)
    assert all(words in " ".join(found["notes"]) for words in ("1 trees that start on a branch", "µm from the soma"))


def swc(tmp_path, rows, header=""):
    return write(tmp_path, {"cell.swc": header + swc_text(rows)})


def test_a_bent_chain_of_cylinders_is_no_outline(tmp_path):
    xyz = np.array([[0, 0, 0], [0, 6, 0], [0, 12, 0], [0, 18, 0], [0, 18, 16], [0, 24, 16], [0, 30, 16]])
    chain = [
        (1 if k == 0 else 100 + k, 1, *at, 3.0, -1 if k == 0 else 1 if k == 1 else 99 + k) for k, at in enumerate(xyz)
    ]
    assert inspect(swc(tmp_path, chain + ROWS[1:]))["area_um2"]["soma"] == pytest.approx(np.pi * 6 * 46)


def test_a_placeholder_soma_is_not_blamed_on_the_units(tmp_path):
    notes = " ".join(inspect(swc(tmp_path, [(1, 1, 0, 0, 0, 0.5, -1), *ROWS[1:]]))["notes"])
    assert ("placeholder" in notes, "--scale" in notes) == (True, False)


def test_a_header_about_former_units_is_overruled_with_a_note(tmp_path):
    found = inspect(swc(tmp_path, ROWS, "# Traced in mm, and then converted\n"))
    assert (found["length_um"]["apical"], "--scale 1000 overrides" in found["notes"][0]) == (500, True)


def test_subtrees_that_the_reach_leaves_out_are_counted(tmp_path, membrane):
    notes = reduce(swc(tmp_path, ROWS), biophysics=membrane, reach_um=200).to_dict()["notes"]
    assert "2 basal subtrees pass 100 µm but were left out by --reach 200, so the sites number 1." in " ".join(notes)


def test_the_atlas_has_two_files_without_a_soma_and_no_outline(shared):
    refused = []
    for path in shared.glob("atlas/*/*.swc"):
        if sum(line.split()[1:2] == ["1"] for line in path.read_text("latin-1").splitlines()) != 3:
            try:
                assert "outline" not in " ".join(inspect(path)["notes"])
            except DendrobayesError as error:
                refused.append("there is no soma" in str(error))
    assert refused == [True, True]
