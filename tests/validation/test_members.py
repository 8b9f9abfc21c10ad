"""Every file in a collection is a row, or is named with the reason why it is none."""

import gzip
import os
import shutil
from pathlib import Path

import pytest
from helpers import swc_text
from hoc_cells import write
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import DendrobayesError
from validation.collection.members import expand

LATE = f"<neuroml><notes>{'Words. ' * 20_000}</notes><cell><morphology/></cell></neuroml>"
DOWNLOAD = {
    "lab/CNG version/cell-1.CNG.swc": swc_text(),
    "lab/CNG version/b.CNG.swc": swc_text() + "#",
    "lab/Source-Version/cell 1.asc": "",
    "lab/Source-Version/b.swc": "",
    "lab/Source-Version/only here.swc": "",
    "lab/Remaining issues/b.CNG.swc.std": "",
    "other/Source-Version/b.swc": "",
}


def listed(root, given=None, **options):
    """Groups and reasons, by the path below the root."""
    groups, passed_over = expand([str(given or root)], **options)
    start = len(str(given or root)) + 1
    return {name[start:]: own for name, own in groups.items()}, {
        each.source[start:]: each.reason for each in passed_over
    }


def test_each_file_is_a_row_or_has_its_reason(tmp_path):
    reasons = {
        "a/model.hoc": "NEURON model",
        "a/scan.dat": "binary Neurolucida",
        "a/channel.nml": "neither",
        "readme.txt": "name ends",
        ".draft.swc": "hidden",
    }
    cells = {"a/x.swc": "", "a/late.nml": LATE, "a/packed.xml": gzip.compress(LATE.encode()), "a/broken.zip": "PK"}
    write(root := tmp_path / "cells", cells | dict.fromkeys(reasons, "<neuroml/>") | {"out/old.swc": ""})
    write(tmp_path, {"elsewhere/y.swc": "", "beside.swc": ""})
    links = {
        "treated": "../elsewhere",
        "up": "..",
        "a/round": "..",
        "0 first by name": "a",
        "self": "self",
        "gone.swc": "nowhere",
        "../elsewhere/back": "../cells",
    }
    for name, target in links.items():
        (root / name).symlink_to(target)
    os.mkfifo(root / "pipe")
    reasons |= {"up": "above the collection", "out": "output folder", "self": "leads nowhere", "pipe": "no ordinary"}
    reasons |= dict.fromkeys(("a/round", "0 first by name", "treated/back"), "the same as")
    groups, found = listed(root, output=root / "out")
    assert groups == dict.fromkeys(cells, "a") | {"treated/y.swc": "treated", "gone.swc": ""}
    assert found.keys() == reasons.keys()
    assert [name for name, words in reasons.items() if words not in found[name]] == []


@pytest.mark.parametrize("files", [DOWNLOAD, dict([*DOWNLOAD.items()][:-1])], ids=["two laboratories", "one"])
def test_an_unpacked_download_counts_as_its_zip_does_and_beside_it_once(tmp_path, files):
    write(folder := tmp_path / "download", files)
    packed = shutil.make_archive(folder, "zip", folder)
    groups, reasons = listed(folder)
    assert (groups, reasons) == listed(folder, packed)
    left = {"lab/Source-Version/cell 1.asc", "lab/Source-Version/b.swc", "lab/Remaining issues/b.CNG.swc.std"}
    assert groups == {name: name.partition("/")[0] for name in files.keys() - left}
    assert "laboratory's version of b.CNG.swc" in reasons["lab/Source-Version/b.swc"]
    assert listed(tmp_path)[0].keys() == {f"download/{name}" for name in groups}


ENDINGS = st.sampled_from([".swc", ".CNG.swc", ".asc", ".xml", ".hoc", ".png", ""])
FOLDERS = st.lists(st.sampled_from(["one", "two", "CNG version", "Source-Version", "__MACOSX"]), max_size=3)


@given(st.lists(st.tuples(FOLDERS, st.sampled_from(["a", "b", ".c"]), ENDINGS), max_size=12))
def test_no_file_is_lost_or_listed_twice_in_a_folder_or_its_zip(tmp_path_factory, parts):
    names = {"x.swc", "y.swc", *("/".join([*folders, stem + ending]) for folders, stem, ending in parts)}
    write(folder := tmp_path_factory.mktemp("random") / "cells", dict.fromkeys(names, ""))
    unpacked, packed = listed(folder), listed(folder, shutil.make_archive(folder, "zip", folder))
    assert unpacked[0] == packed[0]
    for groups, reasons in (unpacked, packed):
        for name in names:
            assert sum(Path(name).is_relative_to(each) for each in [*groups, *reasons]) == 1


def test_a_folder_without_a_cell_says_what_it_holds(tmp_path):
    write(tmp_path, {"model.hoc": ""})
    with pytest.raises(DendrobayesError, match=r"holds no morphology.*model.hoc was passed over. It is code"):
        expand([str(tmp_path)])
