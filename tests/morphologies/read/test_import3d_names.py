"""Names as in NEURON's Import3d, which is the reference for every place."""

import numpy as np
import pytest
from helpers import swc_text
from hoc_cells import CELL, write
from import3d_reference import assert_same_places, import3d_cells

import dendrobayes
from dendrobayes import DendrobayesError, commands, inspect, terminal
from morphologies.read import read_morphology
from morphologies.shape.sites import SiteOptions
from morphologies.shape.subtrees import place_cues

# Import3d numbers by rows: the long stem is dend[2], and the side branch, which was traced last, dend[4]. It also
# divides the long stem where the rows break off, and starts the stems at the soma's last point.
ROWS = [
    (1, 1, 0, 0, 0, 6, -1),
    (2, 1, 0, 10, 0, 6, 1),
    (3, 3, 10, 10, 0, 1, 2),
    (4, 3, 50, 10, 0, 1, 3),
    (5, 3, 170, 10, 0, 0.6, 4),
    (6, 3, -20, 10, 0, 0.7, 2),
    (7, 3, -100, 10, 0, 0.7, 6),
    (8, 7, 170, 40, 0, 0.5, 5),
    (9, 3, -300, 10, 0, 0.7, 7),
    (10, 3, 50, 80, 0, 0.4, 4),
    (11, 2, 0, -10, 0, 0.4, 1),
    (12, 2, 0, -90, 0, 0.4, 11),
]


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    return write(tmp_path_factory.mktemp("import3d"), {"traced.swc": swc_text(ROWS)})


def skeleton(rng):
    """Rows of (type, xyz, radius, parent), with parents first and in no other order."""
    rows = [(3, rng.normal(size=3) * 30, 1, -1)] if rng.random() < 0.1 else []  # a root that is no soma
    centre = len(rows)
    rows.append((1, np.zeros(3), 6, centre - 1))
    shape = rng.choice(["point", "three", "chain", "forked"])
    if shape == "three":
        rows += [(1, np.array([0, side, 0]), 6, centre) for side in (-6, 6)]
    for k in range(rng.integers(1, 5) if shape in ("chain", "forked") else 0):
        host = len(rows) - 1 if shape == "chain" else rng.integers(centre, len(rows))
        rows.append((1, np.array([2.0 * k + 2, 0, 0]), 6, host))
    soma = range(centre, centre + 1 if shape == "three" and rng.random() < 0.7 else len(rows))
    goes_on = rng.choice([0.2, 0.8])
    for k in range(rng.integers(8, 40)):
        if k == 0 or rng.random() < 0.15:
            host = rng.choice(soma)
        else:
            host = len(rows) - 1 if k < 3 or rng.random() < goes_on else rng.integers(len(rows) - k, len(rows))
        kind, xyz = rows[host][:2]
        if k < 3:
            kind = 3
        elif kind == 1 or rng.random() < 0.1:
            kind = rng.choice([2, 3, 3, 4, 7, 0, -2])
        step = rng.normal(size=3) * 15 * (k < 3 or rng.random() > 0.12)
        is_loose = k > 6 and rng.random() < 0.02
        rows.append((kind, xyz + step + is_loose, 0.5, -1 if is_loose else host))
    return rows


def as_swc(rows, rng):
    ids = np.append(rng.integers(0, 2) + np.append(0, rng.integers(1, 3, len(rows) - 1).cumsum()), -1)
    return swc_text([(ids[k], kind, *xyz.round(2), radius, ids[up]) for k, (kind, xyz, radius, up) in enumerate(rows)])


def as_asc(rng):
    def branch(start, depth):
        count = rng.integers(1 if depth else 2, 4)
        points = start + (rng.normal(size=(count, 3)) * 15 * (rng.random((count, 1)) > 0.25)).cumsum(0).round(2)
        forks = [branch(points[-1], depth + 1) for _ in range(rng.integers(0, 4) if depth < 2 else 0)]
        return "".join("({:.2f} {:.2f} {:.2f} 1)\n".format(*each) for each in points) + (
            f"(\n{'|'.join(forks)})\n" if forks else "Normal\n"
        )

    properties = ["(Dendrite)", "(Color Red) (Apical)", "(Axon)", "(Dendrite) (Color Red)", '(Dendrite) (Set "a")']
    trees = [f"({rng.choice(properties)}\n{branch(rng.normal(size=3), 0)})\n" for _ in range(rng.integers(1, 5))]
    # The second starts beside the middle of the first, to which we join it.
    trees += ["((Dendrite) (6 0 0 1) (206 0 0 1))\n", "((Dendrite) (106 1 0 1) (106 60 0 1))\n"]
    ring = "".join(f"({6 * np.cos(a):.2f} {5 * np.sin(a):.2f} 0 0.1)\n" for a in np.arange(12) * np.pi / 6 + 0.1)
    trees.append(f'("{rng.choice(["CellBody", "CellBody", "Soma 1"])}" (CellBody)\n{ring})\n')
    return "".join(rng.permutation(trees))


@pytest.mark.parametrize(
    ("ending", "count", "text"), [("swc", 80, lambda rng: as_swc(skeleton(rng), rng)), ("asc", 15, as_asc)]
)
def test_a_name_of_import3d_means_its_very_point_or_is_refused(tmp_path, ending, count, text):
    paths = [write(tmp_path, {f"{seed}.{ending}": text(np.random.default_rng(seed))}) for seed in range(count)]
    counts = [
        assert_same_places(read_morphology(path, section_names="import3d"), reference)
        for path, reference in zip(paths, import3d_cells(paths), strict=True)
    ]
    found, refused, _ = np.sum(counts, axis=0)
    assert found > 3 * refused


def test_sections_are_listed_under_both_names(traced, capsys):
    listed = {each["name"]: each["import3d_name"] for each in inspect(traced, sections=True)["sections"]}
    assert listed == {
        "soma[0]": "soma[0]",
        "dend[0]": "dend[0]",
        "dend[1]": "dend[1] + dend_7[0]",
        "dend[2]": "dend[4]",
        "dend[3]": "dend[2] + dend[3]",
        "axon[0]": "axon[0]",
    }
    terminal.inspection(commands.inspect(traced, sections=True))
    assert "dend[2] + dend[3]" in capsys.readouterr().out
    theirs = inspect(traced, sections=True, section_names="import3d")["sections"]
    rows = {each["name"]: (each["parent"], each["start_um"], each["length_um"]) for each in theirs}
    assert rows["dend[3]"] == ("dend[2]", pytest.approx(80), pytest.approx(200))
    assert rows["dend_7[0]"] == ("dend[1]", pytest.approx(160), pytest.approx(30))


def test_a_site_gets_a_note_only_if_its_name_means_another_place_in_import3d(traced):
    def notes(site):
        return " ".join(place_cues(read_morphology(traced), SiteOptions(sites=(site,))).notes)

    assert "dend[2](0.5) is on another branch, at our dend[3](0.107). If you took them" in notes("dend[2](0.5)")
    assert "dend[0](0.5) lies 5 µm away on the same branch" in notes("dend[0](0.5)")
    assert "Import3d" not in notes("dend[0](1)")


def test_a_model_and_its_command_keep_the_names_that_were_given(traced, membrane):
    sites = ["dend[2](0.6)", "dend[3](0.3)", "dend_7[0](0.5)"]
    model = dendrobayes.reduce(traced, biophysics=membrane, sites=sites, section_names="import3d").to_dict()
    assert [f"{each['section']}({each['x']})" for each in model["sites"]] == sites
    assert [each["distance_um"] for each in model["sites"]] == pytest.approx([40, 140, 175])
    assert "--section-names import3d" in model["command"]
    # This time the cell comes from the cache.
    by_distance = dendrobayes.reduce(traced, biophysics=membrane, section_names="import3d").to_dict()["sites"]
    assert [(each["section"], each["x"]) for each in by_distance] == [("dend[1]", 0.5), ("dend[3]", 0.1)]


@pytest.mark.parametrize(
    ("site", "names", "message"),
    [
        ("dend[2](0.1)", "import3d", r"has dend\[2\] only from 0.2 to 1"),
        ("axon[0](0.5)", "import3d", "axon that a stub replaces"),
        ("dend[5](0.5)", "import3d", "Unknown section"),
        ("dend_7[0](0.5)", None, "add --section-names import3d"),
    ],
)
def test_a_site_that_the_cell_lacks_is_refused(traced, site, names, message):
    with pytest.raises(DendrobayesError, match=message):
        dendrobayes.reduce(traced, sites=[site], section_names=names)


def test_labels_go_by_the_chosen_names(traced):
    ours = inspect(traced, labels="dend[3]=axon")
    assert ours["length_um"]["axon"] == pytest.approx(80 + 280)
    assert "add --section-names import3d" in " ".join(ours["notes"])
    theirs = inspect(traced, labels="dend[3]=axon", section_names="import3d")
    assert theirs["length_um"]["axon"] == pytest.approx(80 + 200)


def test_the_option_is_refused_where_import3d_has_no_names(tmp_path):
    cells = {
        "keep the names that it gives them": write(tmp_path, {"a.hoc": CELL}),
        "is generated": "synthetic-l5",
        "line 2 breaks that": write(tmp_path, {"a.swc": swc_text([ROWS[0], *ROWS[:0:-1]])}),
        "not this format": write(tmp_path, {"a.xml": '<mbf><tree><point x="0" y="0" z="0" d="1"/></tree></mbf>'}),
    }
    for message, cell in cells.items():
        with pytest.raises(DendrobayesError, match=message):
            inspect(cell, section_names="import3d")
