"""One cell has the same regions, lengths and sites in every format."""

from typing import NamedTuple

import numpy as np
import pytest
from hoc_cells import opened, write
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrobayes import DendrobayesError, inspect
from morphologies.shape.sites import SiteOptions, place

SOMA_UM = 16.0


class Branch(NamedTuple):
    parent: int  # -1 for a stem
    points: np.ndarray  # from its parent's end
    region: str  # the truth
    told: str  # what a format with a type for each branch says: apical, axon, or only dend


@st.composite
def cells(draw):
    """Two basal stems, an axon, and an apical tree in which only some branches are called that."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    branches = []

    def grow(parent, start, region, depth):
        steps = rng.normal(size=(draw(st.integers(1, 3)), 3)) + 2 * start / np.linalg.norm(start)
        steps *= rng.uniform(160, 220) / np.linalg.norm(steps, axis=1).sum() / (1 + depth)
        xyz = np.vstack([start, start + steps.cumsum(0)]).round(2)
        points = np.column_stack([xyz, np.full(len(xyz), 1.2 if region == "apical" else 0.8)])
        told = "axon" if region == "axon" else "apic" if region == "apical" and draw(st.booleans()) else "dend"
        branches.append(Branch(parent, points, region, told))
        own = len(branches) - 1
        for _ in range(draw(st.sampled_from([0, 2, 3])) if depth < 2 else 0):
            grow(own, xyz[-1], region, depth + 1)

    for region, direction in (("basal", [1, 0, 0]), ("basal", [-1, 0, 0]), ("axon", [0, -1, 0]), ("apical", [0, 1, 0])):
        grow(-1, SOMA_UM / 2 * np.array(direction, float), region, 0)
    branches[-1] = branches[-1]._replace(told="apic")
    return branches


def on(branches, parent):
    return [k for k, each in enumerate(branches) if each.parent == parent]


def own_points(branch):
    return branch.points[branch.parent >= 0 :]


def swc(branches):
    rows = [f"1 1 0 0 0 {SOMA_UM / 2} -1"]
    ends = {-1: 1}
    for k, each in enumerate(branches):
        ends[k] = ends[each.parent]
        for x, y, z, diameter in own_points(each):
            kind = {"axon": 2, "dend": 3, "apic": 4}[each.told]
            rows.append(f"{len(rows) + 1} {kind} {x} {y} {z} {diameter / 2} {ends[k]}")
            ends[k] = len(rows)
    return "\n".join(rows) + "\n"


RING = [(SOMA_UM / 2 * np.cos(each), SOMA_UM / 2 * np.sin(each)) for each in np.linspace(0, 2 * np.pi, 40)]


def asc(branches):
    def text(k):
        forks = " | ".join(map(text, on(branches, k)))
        return "".join("({} {} {} {})\n".format(*each) for each in own_points(branches[k])) + (forks and f"({forks})")

    types = {"basal": "Dendrite", "apical": "Apical", "axon": "Axon"}
    trees = "".join(f"(({types[branches[k].region]})\n{text(k)})\n" for k in on(branches, -1))
    return '("CellBody" (CellBody)' + "".join(f"({x:.3f} {y:.3f} 0 0.1)" for x, y in RING) + f")\n{trees}"


def point(values, tag="point", diameter="d"):
    return '<{} x="{}" y="{}" z="{}" {}="{}"/>\n'.format(tag, *values[:3], diameter, values[3])


def xml(branches):
    def text(k):
        forks = "".join(f"<branch>{text(each)}</branch>" for each in on(branches, k))
        return "".join(map(point, own_points(branches[k]))) + forks

    types = {"basal": "Dendrite", "apical": "Apical Dendrite", "axon": "Axon"}
    in_a_set = '<property name="Set"><s>stem {}</s></property>'.format
    trees = "".join(f'<tree type="{types[branches[k].region]}">{in_a_set(k)}{text(k)}</tree>' for k in on(branches, -1))
    circle = point([0, 0, 0, 1]) + point([0, SOMA_UM / 2, 0, 1])
    return f'<mbf><contour name="the SOMA of it" shape="Circle">{circle}</contour>{trees}</mbf>'


def nml(branches):
    def segment(number, name, link, near, far):
        ends = point(near, "proximal", "diameter") + point(far, "distal", "diameter")
        return f'<segment id="{number}" name="{name}">{link}{ends}</segment>'

    segments = [segment(0, "centre", "", *[[0, 0, 0, SOMA_UM]] * 2)]
    groups = {"dend": "", "apic": "", "axon": ""}
    ends = {-1: 0}
    for k, each in enumerate(branches):
        ends[k] = ends[each.parent]
        for near, far in zip(each.points, each.points[1:], strict=False):
            segments.append(segment(len(segments), f"part{k}", f'<parent segment="{ends[k]}"/>', near, far))
            ends[k] = len(segments) - 1
            groups[each.told] += f'<member segment="{ends[k]}"/>'
    listed = f"""
<segmentGroup id="everything" neuroLexId="GO:0043025"><subTree><from segment="0"/></subTree></segmentGroup>
<segmentGroup id="g1" neuroLexId="sao1044911821"><member segment="0"/></segmentGroup>
<segmentGroup id="dendrite_group">{groups["dend"]}<include segmentGroup="apical_dends"/></segmentGroup>
<segmentGroup id="apical_dends">{groups["apic"]}</segmentGroup>
<segmentGroup id="g2" neuroLexId="GO_0030424">{groups["axon"]}</segmentGroup>"""
    return f'<neuroml><cell id="c"><morphology id="m">{"".join(segments)}{listed}</morphology></cell></neuroml>'


def hoc(branches):
    lines = [f"create soma\nsoma {{ L = {SOMA_UM}  diam = {SOMA_UM} }}"]
    for k, each in enumerate(branches):
        points = "  ".join("pt3dadd({}, {}, {}, {})".format(*own) for own in each.points)
        host = "soma(0.5)" if each.parent < 0 else f"{branches[each.parent].told}_{each.parent}(1)"
        lines.append(f"create {each.told}_{k}\n{each.told}_{k} {{ {points} }}\nconnect {each.told}_{k}(0), {host}")
    return "\n".join(lines) + "\n"


WRITERS = {"swc": swc, "asc": asc, "xml": xml, "nml": nml, "hoc": hoc}


def sites(morphology, **options):
    """Each by its region, and its place in space."""
    found = []
    for site in place(morphology, SiteOptions(**options)).sites:
        section = morphology.sections[site.section]
        stem = morphology.sections[morphology.path_to(site.section)[0]]
        found.append((section.region == "apical", *(section.at(site.x)[:3] - stem.points_um[0, :3])))
    return np.array(sorted(found))


@settings(max_examples=10)
@given(cells())
def test_a_random_cell_is_the_same_in_all_five_formats(tmp_path_factory, branches):
    lengths_um = dict.fromkeys(("basal", "apical", "axon"), 0.0)
    for each in branches:
        lengths_um[each.region] += np.linalg.norm(np.diff(each.points[:, :3], axis=0), axis=1).sum()
    placed = []
    for ending, writer in WRITERS.items():
        with opened(write(tmp_path_factory.mktemp(ending), {f"cell.{ending}": writer(branches)})) as cell:
            morphology = cell.morphology
        assert {region: morphology.totals("length_um")[region] for region in lengths_um} == pytest.approx(lengths_um)
        if ending != "asc":  # That has an outline, whose area is Import3d's and no sphere's.
            assert morphology.totals("area_um2")["soma"] == pytest.approx(np.pi * SOMA_UM**2)
        assert sorted(each.region for each in morphology.sections[1:]) == sorted(each.region for each in branches)
        placed.append(np.vstack([sites(morphology), sites(morphology, region="apical")]))
    assert placed[0][:, 0].tolist() == [0, 0, 1]
    for others in placed[1:]:
        assert others == pytest.approx(placed[0], abs=1e-3)


def straight(direction, length_um, region="basal", told="dend"):
    points = [[*(np.array(direction) * along), 1.0] for along in (SOMA_UM / 2, SOMA_UM / 2 + length_um)]
    return Branch(-1, np.array(points), region, told)


THREE = [straight([1, 0, 0], 200), straight([-1, 0, 0], 300), straight([0, 1, 0], 400)]


def lengths(folder, name, text, **options):
    found = inspect(write(folder, {name: text}), **options)["length_um"]
    return [round(found[region], 1) for region in ("basal", "apical", "axon")]


@pytest.mark.parametrize(
    ("ending", "text", "pattern"),
    [
        ("swc", swc(THREE).replace(" 3 0.0 ", " 12 0.0 "), "type12"),
        ("swc", swc(THREE), "dend[2]"),
        ("asc", asc(THREE).replace("(0.0 8.0", '(Set "Long one") (0.0 8.0'), "Long*"),
        ("xml", xml(THREE), "stem 2"),
        ("nml", nml(THREE), "part2"),
    ],
    ids=["a type", "our name", "ASC", "XML", "NeuroML"],
)
def test_a_label_works_in_every_format(tmp_path, ending, text, pattern):
    assert lengths(tmp_path, f"a.{ending}", text) == [900, 0, 0]
    assert lengths(tmp_path, f"a.{ending}", text, labels=f"{pattern}=Apical") == [500, 400, 0]
    with pytest.raises(DendrobayesError, match=r"'nothing' matches no section. They are named .*dend"):
        lengths(tmp_path, f"a.{ending}", text, labels="nothing=axon")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xml", xml(THREE).replace("the SOMA of it", "centre")),
        ("a.asc", asc(THREE).replace('"CellBody" (CellBody)', '"centre" (Closed)')),
        ("a.nml", nml(THREE).replace("sao1044911821", "")),
    ],
    ids=["XML", "ASC", "NeuroML"],
)
def test_a_label_names_the_soma(tmp_path, name, text):
    with pytest.raises(DendrobayesError, match=r"no soma.*--label"):
        lengths(tmp_path, name, text)
    assert lengths(tmp_path, name, text, labels={"centre": "soma"}) == [900, 0, 0]


def test_a_label_keeps_a_branch_basal_that_carries_apical_dendrite(tmp_path):
    tip = Branch(2, np.array([[0, 408, 0, 1.0], [0, 458, 0, 1.0]]), "apical", "apic")
    assert lengths(tmp_path, "a.swc", swc([*THREE, tip])) == [500, 450, 0]
    assert lengths(tmp_path, "a.swc", swc([*THREE, tip]), labels="type3=basal") == [900, 50, 0]


def test_a_neuroml_path_holds_what_lies_between_its_ends(tmp_path):
    bent = Branch(-1, np.array([[0, y, 0, 1.0] for y in (8, 108, 158, 188, 198)]), "basal", "dend")
    group = '<segmentGroup id="middle"><path><from segment="4"/><to segment="5"/></path></segmentGroup></morphology>'
    text = nml([*THREE[:2], bent]).replace("</morphology>", group)
    assert lengths(tmp_path, "a.nml", text, labels="middle=axon") == [610, 0, 80]


def test_a_neuroml_sphere_in_a_dendrite_adds_its_area_to_the_frozen_cell(tmp_path, membrane):
    points = np.array([[0, y, 0, 1.0] for y in (8, 108)])
    swelling = Branch(2, np.array([[0, 108, 0, 6.0]] * 2), "basal", "dend")
    beyond = Branch(3, points + np.array([0, 100, 0, 0]), "basal", "dend")
    capacitances_pF = []
    for more in ([beyond._replace(parent=2)], [swelling, beyond]):
        path = write(tmp_path, {"a.nml": nml([*THREE[:2], Branch(-1, points, "basal", "dend"), *more])})
        with opened(path, biophysics=membrane) as cell:
            frozen = cell.freeze()
            assert frozen.morphology.totals("length_um")["basal"] == pytest.approx(700, abs=0.01)
            capacitances_pF.append(cell.cable().circuit.capacitance_pF.sum() / frozen.capacitance_uF_cm2[-1])
    assert np.diff(capacitances_pF) == pytest.approx(np.pi * 6**2 / 100, rel=1e-3)


def contours(*slices):
    """Each as its name, its centre and its radius."""
    rings = [(name, "".join(point([x + r * a / 8, r * b / 8, z, 0.1]) for a, b in RING)) for name, (x, z), r in slices]
    trees = xml(THREE).partition("</contour>")[2]
    return "<mbf>" + "".join(f'<contour name="{name}">{ring}</contour>' for name, ring in rings) + trees


@pytest.mark.parametrize(
    ("slices", "somata"),
    [
        ([("Soma B", (0, -15), 8), ("soma b", (0, 15), 8)], 1),
        ([(f"Soma {k}", (0, z), 8) for k, z in enumerate((-15, -5, 5, 15))], 1),
        ([*(("Soma 1", (0, z), 8) for z in (-15, 15)), *(("Soma 2", (4, z), 8) for z in (19, 23))], 2),
        ([*(("CellBody", (0, z), 8) for z in (-15, -5, 5, 15)), ("CellBody", (0, 200), 8)], 2),
    ],
)
def test_contours_of_one_name_make_one_body(tmp_path, slices, somata):
    found = inspect(write(tmp_path, {"a.xml": contours(*slices)}))
    assert found["area_um2"]["soma"] == pytest.approx(np.pi * 16 * 30, rel=0.01)
    assert ("2 somata" in " ".join(found["notes"])) == (somata == 2)


def test_a_box_is_the_outline_through_its_corners(tmp_path):
    trees = xml(THREE).partition("</contour>")[2]
    corners = [point([x, y, 0, 1]) for x, y in ((-9, 5), (9, 5), (9, -5), (-9, -5), (-9, 5))]
    shapes = {"Box": corners[0] + corners[2], "Contour": "".join(corners)}
    box, outline = (
        inspect(write(tmp_path, {"a.xml": f'<mbf><contour name="Soma 1" shape="{shape}">{points}</contour>{trees}'}))
        for shape, points in shapes.items()
    )
    assert box["area_um2"]["soma"] == outline["area_um2"]["soma"] > 400


def test_dendrite_that_is_numbered_as_soma_is_refused_with_the_labels_that_read_it(tmp_path):
    rows = [line.split() for line in swc([*THREE, straight([0, -1, 0], 90, "axon", "axon")]).splitlines()]
    text = "".join(" ".join([row[0], {"1": "3", "3": "1", "2": "0"}[row[1]], *row[2:]]) + "\n" for row in rows)
    with pytest.raises(DendrobayesError, match=r"type 1.* covers most of the cable.*--label type3=soma"):
        lengths(tmp_path, "a.swc", text)
    assert lengths(tmp_path, "a.swc", text, labels=["type3=soma", "type1=basal", "type0=axon"]) == [900, 0, 90]


@pytest.mark.parametrize("ending", WRITERS)
def test_a_soma_that_is_most_of_the_membrane_gets_a_note(tmp_path, ending):
    for branches, is_noted in (([straight([1, 0, 0], 200)], True), (THREE, False)):
        notes = inspect(write(tmp_path, {f"a.{ending}": WRITERS[ending](branches)}))["notes"]
        assert any("The soma takes 5" in each for each in notes) == is_noted
