"""NEURON's own Import3d, as the reference for its names."""

import json
import subprocess
import sys

import numpy as np
import pytest

from dendrobayes_support.errors import DendrobayesError
from morphologies.shape import naming

_SCRIPT = """
import json, sys
from neuron import h
h.load_file("stdlib.hoc"); h.load_file("import3d.hoc")
cells = []
for path in sys.argv[1:]:
    reader = h.Import3d_SWC_read() if path.endswith(".swc") else h.Import3d_Neurolucida3()
    reader.quiet = 1
    reader.input(path)
    cell = type("Cell", (), {})()
    h.Import3d_GUI(reader, 0).instantiate(cell)
    points = lambda s: [[s.arc3d(i), s.x3d(i), s.y3d(i), s.z3d(i)] for i in range(s.n3d())]
    cells.append({s.name().rpartition(".")[2]: points(s) for s in cell.all})
    for s in cell.all:
        h.delete_section(sec=s)
print("\\n" + json.dumps(cells))
"""


def import3d_cells(paths):
    """For each file, each section's rows of (arc, x, y, z) by its name."""
    done = subprocess.run([sys.executable, "-c", _SCRIPT, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [{name: np.array(rows) for name, rows in cell.items()} for cell in json.loads(done.stdout.splitlines()[-1])]


def point_um(rows, x):
    return [np.interp(x * rows[-1, 0], rows[:, 0], column) for column in rows[:, 1:].T]


def assert_same_places(morphology, reference, within_um=0.01):
    """In both directions. Gives how many of Import3d's places were found and refused, and how many of ours it lacks."""
    assert set(morphology.import3d.names) == set(reference)
    found = refused = lacking = 0
    for name, rows in reference.items():
        for x in () if name.startswith("soma") else (0, 0.37, 1):
            try:
                section, own_x = naming.locate(morphology, name, x)
            except DendrobayesError:
                refused += 1
                continue
            if morphology.sections[section].region != "soma":
                found += 1
                assert morphology.sections[section].at(own_x)[:3] == pytest.approx(point_um(rows, x), abs=within_um)
    for k, section in list(enumerate(morphology.sections))[1:]:
        for own_x in (0.1, 0.55, 1):
            name, x = naming.address(morphology, k, own_x)
            if name.startswith(naming.OWN):
                lacking += 1
            else:
                assert section.at(own_x)[:3] == pytest.approx(point_um(reference[name], x), abs=within_um)
            back = naming.locate(morphology, name, x)
            assert morphology.sections[back.section].at(back.x)[:3] == pytest.approx(section.at(own_x)[:3], abs=1e-3)
    return found, refused, lacking
