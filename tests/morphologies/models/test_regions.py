import pytest
from hoc_cells import CELL, LEAK, write

import dendrobayes
from morphologies.shape.regions import region_of_list, region_of_name


@pytest.mark.parametrize(
    ("rule", "names"),
    [
        (region_of_name, {"soma[0]": "soma", "L5Pyr_soma": "soma", "CellBody": "soma", "perisomatic_dend": "dendrite"}),
        (region_of_name, {"soma_axon": "axon", "ax[1]": "axon", "is": "axon", "apicalDend": "apical", "a1_11": None}),
        (
            region_of_list,
            {"somatic": "soma", "apical_dendrite_group": "apical", "basalList": "basal", "dend": "dendrite"},
        ),
        (region_of_list, {"perisomatic": None, "no_axon": None, "soma_and_dend": None, "somadend": None, "all": None}),
    ],
)
def test_names(rule, names):
    assert {name: rule(name) for name in names} == names


def model(names, more=""):
    """A stem of each name, each 100 µm longer than the last."""
    stems = "".join(
        f"create {name}\n{name} {{ L = {200 + 100 * k}  diam = 1  nseg = 21 }}\nconnect {name}(0), soma(0.5)\n"
        for k, name in enumerate(names)
    )
    return f"create soma\nsoma {{ L = 20  diam = 20 }}\n{stems}forall {{ {LEAK} }}\n{more}"


def test_labels_beat_lists_and_lists_beat_names(tmp_path):
    lists = "".join(
        f"objref {name}\n{name} = new SectionList()\n{member} {name}.append()\n"
        for name, member in (("apical", "dend1"), ("axonal", "dend2"), ("perisomatic", "dend3"))
    )
    path = write(tmp_path, {"a.hoc": model(["dend1", "dend2", "dend3", "perisomatic_dend", "user5"], lists)})
    found = dendrobayes.inspect(path)
    assert found["length_um"] == pytest.approx({"soma": 20, "apical": 200, "axon": 300, "basal": 1500})
    assert "The subtrees from user5 were guessed to be basal" in " ".join(found["notes"])
    found = dendrobayes.inspect(path, labels={"user*": "apical", "dend[12]": "basal"})
    assert found["length_um"] == pytest.approx({"soma": 20, "apical": 600, "axon": 0, "basal": 1400})
    assert "guessed" not in " ".join(found["notes"])


def test_a_site_in_a_guessed_region_is_shown(tmp_path):
    notes = dendrobayes.reduce(write(tmp_path, {"a.hoc": model(["dend", "a1"])})).to_dict()["notes"]
    assert "The sites are on dend(0.5), a1(0.333). That a1(0.333) is basal is a guess; --label corrects it." in notes


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("x*=apical", "matches no section. They are named soma, dend"),
        ("dend=apcal", "'apical'"),
        ("dend", "PATTERN=REGION"),
    ],
)
def test_a_bad_label_is_refused(tmp_path, label, message):
    with pytest.raises(dendrobayes.DendrobayesError, match=message):
        dendrobayes.inspect(write(tmp_path, {"a.hoc": model(["dend"])}), labels=label)


UNNAMED = """
from neuron import h
class Cell:
    def __init__(self):
        self.soma, self.apic, self.dend = h.Section(), h.Section(), [h.Section(cell=self)]
        for k, part in enumerate((self.apic, *self.dend)):
            part.L = 200 + 100 * k
            part.connect(self.soma)
first, second = Cell(), Cell()
second.apic.L = 250
"""


def test_sections_without_names_take_those_of_their_attributes(tmp_path):
    with pytest.raises(dendrobayes.DendrobayesError, match="2 cells, with the somata section, section#1"):
        dendrobayes.inspect(path := write(tmp_path, {"a.py": UNNAMED}))
    found = dendrobayes.inspect(path, soma="section#1")
    assert (found["basal_reach_um"], found["apical_reach_um"]) == (pytest.approx([300]), pytest.approx([250]))


def test_what_carries_apical_dendrite_is_apical_whatever_its_name(tmp_path):
    more = """create user5[2], tuft
connect user5[0](0), soma(1)
connect user5[1](0), user5[0](1)
connect tuft(0), user5[1](1)
"""
    found = dendrobayes.inspect(write(tmp_path, {"a.hoc": CELL + more}))
    assert (found["length_um"]["basal"], found["length_um"]["apical"]) == pytest.approx((600, 300))


def test_an_unnamed_section_that_leads_only_to_axon_is_axon(tmp_path):
    more = """create first, narrow, axon, fork, twig, axon2
connect first(0), soma(1)
connect narrow(0), first(1)
connect axon(0), narrow(1)
connect fork(0), soma(0)
connect twig(0), fork(1)
connect axon2(0), fork(1)
"""
    found = dendrobayes.inspect(write(tmp_path, {"a.hoc": CELL + more}))
    assert (found["length_um"]["basal"], found["length_um"]["axon"]) == pytest.approx((800, 400))
