"""Archives, Neurolucida's XML and NeuroML."""

import gzip
import io
import zipfile

import numpy as np
import pytest
from helpers import AREA_UM2, LENGTH_UM, REACH_UM, ROWS, swc_text
from hoc_cells import write
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import DendrobayesError, inspect
from morphologies.read import archive, markup
from validation.collection.members import expand


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as into:
        for name, text in files.items():
            into.writestr(name, text)
    return content.getvalue()


def place(row, tag="point", diameter="d"):
    return f'<{tag} x="{row[2]}" y="{row[3]}" z="{row[4]}" {diameter}="{2 * row[5]}"/>'


def children(row):
    return [each for each in ROWS if each[6] == row[0]]


def branch(row):
    below = [branch(each) for each in children(row)]
    spine = '<spine><point x="900" y="0" z="0" d="1"/></spine>'
    return place(row) + spine + (below[0] if len(below) == 1 else "".join(f"<branch>{each}</branch>" for each in below))


NEUROLUCIDA = (
    '<?xml version="1.0" encoding="ISO-8859-1"?>\n<mbf version="4.0" xmlns="http://www.mbfbioscience.com/2007/neurolucida">'
    '<contour name="Pia" closed="false"><point x="0" y="900" z="0" d="1"/></contour>'
    f'<contour name="Soma 1" closed="true">{place(ROWS[0])}</contour>'
    + "".join(f'<tree type="{"Apical " * (row[1] == 4)}Dendrite">{branch(row)}</tree>' for row in children(ROWS[0]))
    + "</mbf>"
)


def segment(number, parent, near, far, along=1):
    link = "" if parent is None else f'<parent segment="{parent}" fractionAlong="{along}"/>'
    ends = (place(near, "proximal", "diameter") if near else "") + place(far, "distal", "diameter")
    return f'<segment id="{number}">{link}{ends}</segment>\n'


def neuroml(segments, **groups):
    members = {name: "".join(f'<member segment="{k}"/>' for k in ids) for name, ids in groups.items()}
    listed = "".join(f'<segmentGroup id="{name}">{text}</segmentGroup>' for name, text in members.items())
    shape = f'<morphology id="m">{"".join(segments)}{listed}</morphology>'
    cell = f'<cell id="c">{shape}<biophysicalProperties/></cell>'
    return f'<neuroml xmlns="http://www.neuroml.org/schema/neuroml2">{cell}</neuroml>'


LINKS = [(row, ROWS[row[6] - 1]) for row in ROWS if row[6] > 1]
NEUROML = neuroml(
    [segment(1, None, ROWS[0], ROWS[0])]
    + [segment(row[0], *((1, near) if near[6] == 1 else (near[0], None)), row) for row, near in LINKS],
    soma_group=[1],
    dendrite_group=[row[0] for row, _ in LINKS],
    apical_dends=[row[0] for row, _ in LINKS if row[1] == 4],
)
AS_DOWNLOADED = {
    "lab/CNG version/cell.CNG.swc": swc_text(),
    "lab/Source-Version/cell.asc": "(((",
    "lab/Remaining issues/cell.CNG.swc.std": "none",
    "lab/metadata.xml": "<cell/>",
    "__MACOSX/lab/._cell.CNG.swc": "",
}
FILES = {
    "cell.SWC.GZ": gzip.compress(swc_text().encode("utf-16")),
    "unpacked_by_a_browser.swc.gz": swc_text(),
    "cell.swc.txt": swc_text(),
    "cell.eswc": "##n,type,x,y,z,radius,parent,seg_id,level,mode\n" + swc_text([(*row, 0, 1, 0.5) for row in ROWS]),
    "cell.zip": zipped(AS_DOWNLOADED),
    "escaping.zip": zipped({"../../cell.swc": swc_text()}),
    "cell.xml": NEUROLUCIDA,
    "wide.xml": NEUROLUCIDA.encode("utf-16"),
    "a.cell.nml": NEUROML,
    "a.nml.gz": gzip.compress(NEUROML.encode()),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_cell(tmp_path, name):
    found = inspect(write(tmp_path / "a/b", {name: FILES[name]}))
    assert {region: found["length_um"][region] for region in LENGTH_UM} == pytest.approx(LENGTH_UM)
    assert found["area_um2"] == pytest.approx(AREA_UM2 | {"soma": 4 * np.pi * 49, "axon": 0})
    assert found["basal_reach_um"] == pytest.approx(REACH_UM)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == [name]
    assert ("none of its channels" in " ".join(found["notes"])) == (".nml" in name)


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1), st.integers(0, 2**32)), min_size=1, max_size=8))
def test_a_neuroml_segment_is_its_own_cone_wherever_it_hangs(tmp_path_factory, links):
    segments = [segment(0, None, ROWS[0], (0, 0, 20, 0, 0, 7))]
    length = 0.0
    area = 0.0
    for k, (parent, along, seed) in enumerate(links, 1):
        near, far = np.random.default_rng(seed).uniform([0, 0, -90, -90, -90, 0.3], [0, 0, 90, 90, 90, 2], (2, 6))
        segments.append(segment(k, round(parent * (k - 1)), near.tolist(), far.tolist(), round(along, 1)))
        length += (own := np.linalg.norm((far - near)[2:5]))
        area += np.pi * (near[5] + far[5]) * np.hypot(own, far[5] - near[5])
    text = neuroml(segments[::-1], soma_group=[0], dendrite_group=range(1, len(segments)))
    found = inspect(write(tmp_path_factory.mktemp("nml"), {"cell.nml": text}))
    assert (found["length_um"]["basal"], found["area_um2"]["basal"]) == pytest.approx((length, area))
    assert found["area_um2"]["soma"] == pytest.approx(np.pi * 14 * 20)


def test_an_archive_of_several_cells_is_a_collection_and_each_has_a_name(tmp_path):
    path = write(tmp_path, {"two.zip": zipped(AS_DOWNLOADED | {"lab/CNG version/other.CNG.swc": swc_text(ROWS[:11])})})
    with pytest.raises(DendrobayesError, match=r"holds 2 morphologies.*'two.zip:lab/CNG version/cell.CNG.swc'"):
        inspect(path)
    assert inspect(f"{path}:other.CNG.swc")["length_um"]["apical"] == 0
    write(tmp_path, {"notes.xml": "<notes/>", "figures.zip": zipped({"a.png": ""}), "c.xml": NEUROLUCIDA})
    assert [inspect(each)["cell"] for each in expand([str(tmp_path)]).groups] == ["c", "cell.CNG", "other.CNG"]


LAUGHS = '<!DOCTYPE mbf [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;">]><mbf>&b;</mbf>'
REFUSED = [
    ("a.swc.gz", gzip.compress(b" " * 2**21), "expands past the limit"),
    ("a.zip", zipped({"a.swc": " " * 2**21}), "expands past the limit"),
    ("a.swc.gz", FILES["cell.SWC.GZ"][:-20], "cut short"),
    ("a.zip", FILES["cell.zip"][:-30], "cut short"),
    ("a.zip", zipped({"cell.hoc": ""}), "holds no morphology"),
    ("a.xml", LAUGHS, "declares entities"),
    ("a.xml", "<mbf>" * 100_001, "nest deeper"),
    ("a.xml", "<a/>" * 200_001, "past the limit"),
    ("a.xml", NEUROLUCIDA[:-40], "line 2: this is not whole XML"),
    ("a.xml", NEUROLUCIDA.replace('x="97"', 'x="9 7"'), "needs x as a finite number"),
    ("a.nml", NEUROML.replace('parent segment="3"', 'parent segment="99"'), "parent 99 does not exist"),
    ("a.nml", NEUROML.replace('parent segment="3"', 'parent segment="4"'), "loop"),
    ("a.nml", NEUROML.replace("soma_group", "group"), "no soma"),
    ("a.nml", "<things/>", "webKnossos.*xyz2swc"),
    ("a.xml", '<neuroml xmlns="http://morphml.org/neuroml/schema"/>', "NeuroML 1"),
    ("a.dat", b"V3 DAT file", "Neurolucida.*Save it as ASC"),
    ("a.tar.gz", b"", "Unpack it"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=[each[2] for each in REFUSED])
def test_what_cannot_be_read_is_refused_with_the_cause(tmp_path, monkeypatch, name, content, message):
    monkeypatch.setattr(archive, "MAX_EXPANDED_BYTES", 2**20)
    monkeypatch.setattr(markup, "MAX_ELEMENTS", 200_000)
    with pytest.raises(DendrobayesError, match=message):
        inspect(write(tmp_path, {name: content}))
