"""Models with mechanisms that the product has never seen."""

import numpy as np
import pytest
from helpers import cli_here
from short_runs import empty_figure_files, short_side_parts

import dendrobayes
from morphologies.cell import DetailedCell
from morphologies.shape.sites import place
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from validation.study.options import LevelOptions
from validation.study.study import Study

pytestmark = pytest.mark.xdist_group("models")
CHANNEL = """
NEURON { SUFFIX NAME  NONSPECIFIC_CURRENT current  RANGE density }
PARAMETER { density = 0 }
ASSIGNED { v dt current }
STATE { gate }
INITIAL { gate = 1/(1 + exp(-(v + 60)/8)) }
BREAKPOINT { SOLVE move METHOD
    current = density*gate*(v + 90) }
BODY
"""
KINDS = {
    "modern": ("METHOD cnexp", "DERIVATIVE move { gate' = (1/(1 + exp(-(v + 60)/8)) - gate)/15 }"),
    "explicit": ("METHOD euler", "DERIVATIVE move { gate' = (1/(1 + exp(-(v + 60)/8)) - gate)/2 }"),
    # As in models from the 1990s, which cannot take variable steps.
    "old": ("", "PROCEDURE move() { gate = gate + (1 - exp(-dt/15))*(1/(1 + exp(-(v + 60)/8)) - gate) }"),
}
TEMPLATE = """
begintemplate Mine
public soma, dend, apic
create soma, dend[4], apic
proc init() { local i
    soma { L = 20  diam = 20  nseg = 3 }
    for i = 0, 3 dend[i] { L = 200  diam = 1.2  nseg = 7 }
    apic { L = 300  diam = 2  nseg = 9 }
    connect dend[0](0), soma(0)
    connect dend[1](1), soma(1)
    connect dend[2](0), soma(0.5)
    connect dend[3](0), dend[2](0.3)
    connect apic(0), soma(1)
    dend[1] { pt3dadd(0, 0, 0, 2)  pt3dadd(200, 0, 0, 0.6) }
    forall { Ra = 120  insert pas  g_pas = 5e-5  e_pas = -65  insert $s1 }
}
endtemplate Mine
"""


def hoc_model(folder, kind):
    (folder / "mod").mkdir()
    for name, (method, body) in KINDS.items():
        (folder / f"mod/{name}.mod").write_text(
            CHANNEL.replace("NAME", name).replace("METHOD", method).replace("BODY", body)
        )
    insert = f"insert {kind}  for (x, 0) density_{kind}(x) = $1*(0.5 + x)"
    (folder / "cell.hoc").write_text(TEMPLATE.replace("insert $s1", insert))
    return folder / "cell.hoc"


@pytest.mark.parametrize("kind", KINDS)
def test_unknown_mechanisms_freeze_and_solve(tmp_path, kind):
    with DetailedCell(Origin.of(f"{hoc_model(tmp_path, kind)}:Mine", CellOptions(arguments=("1e-4",)))) as cell:
        frozen = cell.freeze()
        options = LevelOptions()
        gate = 1 / (1 + np.exp(-(frozen.rest_mV + 60) / 8))
        assert frozen.leak_S_cm2[frozen.morphology.first_segment[frozen.morphology.soma] + 1] == pytest.approx(
            5e-5 + 1e-4 * gate, rel=1e-3
        )
        with Study.at(cell, place(cell.morphology, options).sites, options) as study:
            drive = study.load(np.array([[0.5], [4.0]]), 20)
            found = {name: study.level(name).steady(drive).mean_mV for name in ("passive", "active")}
            assert (found["active"] < found["passive"] - 0.3).all()
            assert study.level("active").neuron.steady(drive).mean_mV == pytest.approx(found["active"], abs=0.005)
            for audit in study.audit().values():
                assert audit.steady_states_solved == 2
                assert audit.largest_difference_mV < 0.005


@empty_figure_files()
@short_side_parts()
def test_a_hoc_model_with_its_own_mod_file_gets_through_validate(tmp_path):
    done = cli_here(
        "validate", hoc_model(tmp_path, "modern"), "--argument", "1e-4", "--budget", 0.05, "-o", tmp_path / "out"
    )
    assert done.returncode == 0, done.stderr
    assert "Is cell a Bayesian neuron?" in (tmp_path / "out/report.html").read_text()
    assert {path.name for path in tmp_path.iterdir()} == {"cell.hoc", "mod", "out"}


PYTHON = """
from neuron import h

def build(bias_nA=0):
    print("noise on standard output")
    soma, dend = h.Section("soma"), h.Section("dend")
    soma.L = soma.diam = 20
    dend.L, dend.diam, dend.nseg = 300, 1, 11
    dend.connect(soma)
    soma.insert("hh"), dend.insert("pas")
    bias = h.IClamp(soma(0.5))
    bias.dur, bias.amp = 1e9, bias_nA
    return soma, dend, bias
"""


def test_a_python_function_builds_a_cell(tmp_path):
    (tmp_path / "mine.py").write_text(PYTHON)
    found = dendrobayes.inspect(f"{tmp_path}/mine.py:build", physiology=True)
    assert found["area_um2"] == pytest.approx({"soma": 400 * np.pi, "basal": 300 * np.pi, "apical": 0, "axon": 0})
    assert -70 < found["rest_mV"] < -65


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.py", PYTHON, {"arguments": ["0.3"], "keep": "IClamp"}, "fires or oscillates with no input"),
        ("a.py:biuld", PYTHON, {}, "Did you mean 'build'"),
        ("a.py", "def build():\n    return 1 / 0", {}, r"ZeroDivisionError.*a.py, line 2"),
        ("a.py", "import nowhere", {}, "pip install nowhere"),
        ("a.py", "import sys\nsize = sys.argv[1]", {}, "reads sys.argv.*--argument"),
        ("a.py", "import os; os._exit(9)  # h.SaveState().fread(f)", {}, "died with status 9.*saved state.*--then"),
        ("a.py", "def build(): pass", {}, "section named soma"),
        ("a.hoc", "create soma\nsoma { insert nothing }", {}, "insert nothing"),
    ],
)
def test_a_broken_model_gets_a_message(tmp_path, name, content, options, message):
    (tmp_path / name.partition(":")[0]).write_text(content)
    with pytest.raises(dendrobayes.DendrobayesError, match=message):
        dendrobayes.reduce(tmp_path / name, **options)
