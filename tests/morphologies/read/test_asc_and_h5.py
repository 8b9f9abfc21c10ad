import json
import subprocess
import sys

import h5py
import morphio
import numpy as np
import pytest
from helpers import AREA_UM2, LENGTH_UM, REACH_UM

from dendrobayes import DendrobayesError, inspect
from morphologies.read.tracing import MAX_NESTING


def outline(size=7.0, z=0.0, x=0.0, extra=""):
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    points = "".join(f"({x + 1.4 * size * np.cos(a) + np.sin(a):.2f} {size * np.sin(a):.2f} {z} 0.3)\n" for a in angles)
    return f'("CellBody"\n{extra}(CellBody)\n{points})\n'


TREES = """((Dendrite) (7 0 0 1.5) (97 0 0 1.5) (187 0 0 1.5) Normal)
((Dendrite) (-7 0 0 1) (-127 0 0 1)
  ((-157 40 0 1) Normal | (-181 0 72 1) Incomplete))
((Dendrite) (0 -7 0 1.25) (0 -87 0 1.25) (0 -167 0 1.25))
((Apical) (0 7 0 2.5) (0 157 0 2.5)
  ((90 277 0 2.5) | (-120 317 0 2.5)))
"""
CLEAN = outline() + TREES
MARKER = '(Cross (Color RGB (0, 255, 64)) (Name "a ; (b") (900 0 0 1) (950 0 0 1))'
VARIANTS = {
    "clean": CLEAN,
    "UTF-16 and CRLF": ("; in µm\n" + CLEAN).replace("\n", "\r\n").encode("utf-16"),
    "unknown keywords": '(Description "x")(Sections S1 "y" 1 2)\n'
    + outline(extra='(GUID "")(MBFObjectType 5)(Closed)')
    + TREES,
    "markers": MARKER + CLEAN.replace("(97 0 0 1.5)", "(97 0 0 1.5 S1) ; 1, 2\n" + MARKER),
    "spines": CLEAN.replace("(97 0 0 1.5)", '(97 0 0 1.5) <(Class 4 "none") (97 30 0 0.5)>'),
    "other contours": '("Pia" (Closed) (0 900 0 1) (500 900 0 1) (500 950 0 1))\n' + CLEAN,
    "soma last": TREES + outline(),
    "slices": outline(4, -4) + outline(4, 4) + CLEAN,
    "decimal commas": CLEAN.replace(".", ","),
    "commas between values": CLEAN.replace("(97 0 0 1.5)", "(97, 0, 0, 1.5)").replace("(7 0 0 1.5)", "(7,0,0,1.5)"),
    "fork repeats its point": CLEAN.replace("((90 277", "((0 157 0 2.5) (90 277"),
    "empty branch": CLEAN.replace("Incomplete))", "Incomplete | ))"),
    "lower case": CLEAN.lower(),
    "a second cell": outline(x=800) + "((Dendrite) (810 0 0 1) (850 0 0 1))" + CLEAN,
}


def write(tmp_path, content, name="cell.ASC"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def assert_is_the_cell(found):
    assert {region: found["length_um"][region] for region in LENGTH_UM} == pytest.approx(LENGTH_UM)
    assert {region: found["area_um2"][region] for region in AREA_UM2} == pytest.approx(AREA_UM2)
    assert found["basal_reach_um"] == pytest.approx(REACH_UM)


@pytest.mark.parametrize("name", VARIANTS)
def test_asc_as_people_write_it(tmp_path, name):
    assert_is_the_cell(inspect(write(tmp_path, VARIANTS[name])))


IMPORT3D = """
import json, sys
from neuron import h
h.load_file("stdlib.hoc"); h.load_file("import3d.hoc")
reader = h.Import3d_Neurolucida3(); reader.quiet = 1; reader.input(sys.argv[1])
cell = type("Cell", (), {})(); h.Import3d_GUI(reader, 0).instantiate(cell)
print(json.dumps([sum(s.area() for part in getattr(cell, name) for s in part) for name in ("soma", "dend", "apic")]))
"""


@pytest.mark.parametrize("soma", [outline(), outline(4, -4) + outline() + outline(5, 4)], ids=["outline", "slices"])
def test_areas_are_those_of_neurons_import3d(tmp_path, soma):
    path = write(tmp_path, soma + TREES.replace("(-157 40 0 1)", "(-157 40 0 0.4)"))
    printed = subprocess.run([sys.executable, "-c", IMPORT3D, path], capture_output=True, text=True, check=True).stdout
    found = inspect(path)["area_um2"]
    assert [found["soma"], found["basal"], found["apical"]] == pytest.approx(
        json.loads(printed.splitlines()[-1]), rel=1e-3
    )


REFUSALS = {
    "empty": "; nothing\n",
    "line 33: the bracket opened on line 33 is never closed": CLEAN[:-6],
    "line 28: a point needs": CLEAN.replace("(97 0 0 1.5)", "(nan 0 0 1.5)"),
    r"not \(97 0 0\)": CLEAN.replace("(97 0 0 1.5)", "(97 0 0)"),
    "closes nothing": CLEAN + ")",
    "not Neurolucida": "1 1 0 0 0 7 -1\n",
    "no soma": TREES,
    "nest deeper": "(" * (MAX_NESTING + 1),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_asc_that_cannot_be_read_soundly(tmp_path, message):
    with pytest.raises(DendrobayesError, match=message):
        inspect(write(tmp_path, REFUSALS[message]))


def test_deep_nesting_needs_no_recursion(tmp_path):
    forks = "".join(f"(({7 + k / 50} 1 0 1) | ({7 + k / 50} 0 0 1)" for k in range(1, 5001))
    found = inspect(write(tmp_path, outline() + f"((Dendrite) (7 0 0 1) {forks}{')' * 5001}"))
    assert found["basal_reach_um"][-1] == pytest.approx(101, abs=0.1)


def test_h5_gives_the_same_cell_and_damage_a_message(tmp_path):
    source = write(tmp_path, CLEAN, "cell.asc")
    morphio.mut.Morphology(source).write(tmp_path / "cell.h5")
    data = (tmp_path / "cell.h5").read_bytes()
    found = inspect(write(tmp_path, data, "other.H5"))
    assert_is_the_cell(found)
    assert found["area_um2"]["soma"] == pytest.approx(inspect(source)["area_um2"]["soma"], rel=1e-4)
    with h5py.File(tmp_path / "cell.h5", "r+") as file:
        file["points"][30, 0] = np.nan
    for content in (data[:1000], b"", b"hello", (tmp_path / "cell.h5").read_bytes()):
        with pytest.raises(DendrobayesError, match=r"bad\.h5"):
            inspect(write(tmp_path, content, "bad.h5"))
