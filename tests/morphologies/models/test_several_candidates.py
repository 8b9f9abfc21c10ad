"""A site or a soma is never picked from several in silence."""

import hoc_cells
import numpy as np
import pytest
from helpers import ROWS, swc_text
from hoc_cells import CELL, LEAK, measured, opened, template, write

from dendrobayes import DendrobayesError, inspect
from morphologies.shape.sites import SiteOptions, place
from morphologies.shape.subtrees import place_cues

SHARED = """
from neuron import h
class Part:
    def __init__(self, length):
        self.twig = h.Section("twig", self)
        self.twig.L = length
        self.twig.connect(soma)
class Other(Part): pass
soma = h.Section("soma")
parts = Part(300), Part(200), Other(100)
"""


@pytest.fixture(scope="module")
def shared_names(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("names"), {"a.py": SHARED})
    with opened(path) as cell:
        return path, cell.morphology


@pytest.mark.parametrize("rule", [place, place_cues])
def test_a_name_that_sections_share_gets_a_note_with_the_others(shared_names, rule):
    shape = shared_names[1]

    def placed(name):
        found = rule(shape, SiteOptions(sites=(f"{name}(1)",)))
        return shape.distance_um(found.sites[0].section, 1), " ".join(found.notes)

    length_um, note = placed("twig")
    assert length_um == pytest.approx(300)
    assert "3 sections are named twig, and the first was taken" in note
    assert "twig#2 (200 µm long, on soma), twig#3 or Other.twig (100 µm long" in note
    for name, length_um in {"twig#1": 300, "twig#2": 200, "<a.Other object at 0x7f1>.twig": 100}.items():
        assert placed(name)[0] == pytest.approx(length_um) and "are named" not in placed(name)[1]
    with pytest.raises(DendrobayesError, match=r"2 sections are named Part.twig. Choose from twig#1 .*twig#2"):
        placed("Part.twig")


def test_a_label_takes_a_numbered_name(shared_names):
    assert inspect(shared_names[0], labels="twig#2=apical")["apical_reach_um"] == pytest.approx([200])


def two_bodies(links):
    return f"""create cell_body, neck, soma, dend
cell_body {{ L = 25  diam = 25 }}
soma {{ L = 10  diam = 10 }}
neck {{ L = 250  diam = 1.2  nseg = 51 }}
dend {{ L = 150  diam = 1.2  nseg = 31  connect dend(0), soma(1) }}
{links}
forall {{ {LEAK} }}
"""


def resistance_MOhm(at_soma):
    """Of two isopotential bodies with a cable between them, and a sealed one on the soma."""
    length_constant_um = 1e4 * np.sqrt(1.2e-4 / (4 * 150 * 1e-4))
    per_um2 = 1e-6  # µS
    endless = np.pi * 1.2 * length_constant_um * per_um2
    soma = np.pi * 10**2 * per_um2 + endless * np.tanh(150 / length_constant_um)
    body = np.pi * 25**2 * per_um2
    near, far = (soma, body) if at_soma else (body, soma)
    neck = np.tanh(250 / length_constant_um)
    return 1 / (near + endless * (far + endless * neck) / (endless + far * neck))


@pytest.mark.parametrize(
    ("links", "options", "reach_um"),
    [
        ("connect neck(0), cell_body(0.5)\nconnect soma(0), neck(1)", {}, [150, 275]),
        ("connect neck(0), soma(0)\nconnect cell_body(0), neck(1)", {"soma": "cell_body"}, [410]),
        ("connect neck(0), soma(0)\nconnect cell_body(0), neck(1)", {"labels": "cell_body=soma"}, [410]),
    ],
)
def test_of_two_bodies_one_is_the_soma_and_the_other_a_part_of_its_branch(tmp_path, links, options, reach_um):
    with opened(write(tmp_path, {"a.hoc": two_bodies(links)}), **options) as cell:
        assert cell.morphology.reach_um("basal") == pytest.approx(reach_um)
        found_MOhm = 1e3 / cell.whole.circuit.input_conductance_nS
        assert found_MOhm == pytest.approx(resistance_MOhm(at_soma=not options), rel=1e-3)
        assert f"named as soma. {'cell_body' if options else 'soma'} is used" in " ".join(cell.notes)


def test_a_soma_of_several_sections_says_where_it_is_recorded(tmp_path):
    more = f"create soma_tip\nsoma_tip {{ L = 60  diam = 1  connect soma_tip(0), dend[0](0)  {LEAK} }}\n"
    path = write(tmp_path, {"a.hoc": CELL + more})
    notes = " ".join(inspect(path)["notes"])
    assert "2 sections, and is recorded in the middle of the largest, soma." in notes and "touch" not in notes
    half_tip_MOhm = 150 * 30e-4 / (np.pi * 0.5e-4**2) / 1e6
    tip_uS = np.pi * 60 * 1e-6
    expected_MOhm = 1 / (tip_uS + 1 / (half_tip_MOhm + hoc_cells.resistance_MOhm()))
    assert measured(path, soma="soma_tip")[1] == pytest.approx(expected_MOhm, rel=1e-3)


def test_a_short_name_that_two_cells_somata_share_is_refused(tmp_path):
    path = write(tmp_path, {"a.hoc": template() + "objref a, b\na = new Mine()\nb = new Mine()\n"})
    with pytest.raises(DendrobayesError, match=r"2 somata are named soma. Choose from Mine\[0\].soma, Mine\[1\].soma"):
        inspect(path, soma="soma")


def test_a_morphologys_other_soma_can_be_chosen(tmp_path):
    path = write(tmp_path, {"a.swc": swc_text([*ROWS, (16, 1, 197, 0, 0, 3, 4)])})
    usual = inspect(path)
    assert usual["basal_reach_um"] == pytest.approx([160, 190, 210])
    assert "1 at (0, 0, 0) µm, 2 at (197, 0, 0) µm. Number 1 is used, for its size" in " ".join(usual["notes"])
    other = inspect(path, soma="2")
    assert other["area_um2"]["soma"] == pytest.approx(4 * np.pi * 3**2)
    assert other["apical_reach_um"] == pytest.approx([187 + 7 + 350])
    with pytest.raises(DendrobayesError, match="takes a soma's number"):
        inspect(path, soma="3")


def test_neuroml_segments_that_lie_apart_are_not_one_soma(tmp_path):
    parts = [("CellBody", 0, 0, 30), ("neck", 0, 200, 1), ("soma", 200, 208, 4), ("dend", 208, 308, 1)]
    segments = "".join(
        f'<segment id="{k}" name="{name}">'
        + (f'<parent segment="{k - 1}"/>' if k else "")
        + f'<proximal x="{near}" y="0" z="0" diameter="{width}"/><distal x="{far}" y="0" z="0" diameter="{width}"/>'
        + "</segment>"
        for k, (name, near, far, width) in enumerate(parts)
    )
    found = inspect(write(tmp_path, {"a.nml": f"<neuroml><morphology>{segments}</morphology></neuroml>"}))
    assert "Number 2 is used, for its name" in " ".join(found["notes"])
    assert found["basal_reach_um"] == pytest.approx([100, 200], abs=0.01)
    assert found["area_um2"]["soma"] == pytest.approx(np.pi * 8 * 4)
    assert found["area_um2"]["basal"] == pytest.approx(np.pi * (300 + 30**2), rel=1e-3)
