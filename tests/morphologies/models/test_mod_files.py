"""Finding mod files, and compiling those that can be."""

import pytest
from hoc_cells import CELL, measured, opened, resistance_MOhm, template, write

import dendrobayes
from dendrobayes import DendrobayesError
from morphologies.membranes import mechanisms
from morphologies.membranes.nmodl import ModFile
from morphologies.sources.mod_search import find_mod_files


def leak(name, reversal=-48):
    current = f"BREAKPOINT {{ i = 1e-4*(v - ({reversal})) }}"
    return f"NEURON {{ SUFFIX {name} NONSPECIFIC_CURRENT i }} ASSIGNED {{ v i }} {current}"


def names(folder, wanted=(), given=None):
    return sorted(file.file for file in find_mod_files(folder, given, wanted)[0])


def test_mod_files_are_found_where_authors_keep_them(tmp_path):
    files = ["cell/channels/a.mod", "cell/channels/helper.mod", "cell/syn/deep/b.mod", "cell/x86_64/c.mod", "mod/d.mod"]
    write(tmp_path, {name: leak(name.split("/")[-1][:-4]) for name in [*files, "other_model/e.mod"]})
    write(tmp_path, {"cell/fortran.mod": b"\x1f\x8b\x00\x08"})
    assert names(tmp_path / "cell") == []
    assert names(tmp_path / "cell", {"a", "c", "e"}) == ["a.mod", "helper.mod"]
    assert names(tmp_path / "cell", {"b", "d"}) == ["b.mod", "d.mod"]
    assert names(tmp_path, given=tmp_path / "cell/syn") == ["b.mod"]


def test_two_versions_of_a_mechanism_are_never_chosen_between_in_silence(tmp_path):
    write(tmp_path, {"young/kd.mod": leak("kd"), "adult/kd.mod": leak("kd", -50), "adult/kd_old.mod": leak("kd", -9)})
    with pytest.raises(DendrobayesError, match=r"define kd differently.*--mechanisms"):
        find_mod_files(tmp_path, None, {"kd"})
    (file,), (note,) = find_mod_files(tmp_path, tmp_path / "adult", {"kd"})
    assert ("-50" in file.text, "kd_old.mod defines kd too" in note) == (True, True)


def test_a_file_that_includes_itself_is_refused(tmp_path):
    with pytest.raises(DendrobayesError, match="includes itself"):
        ModFile.read(write(tmp_path, {"a.mod": 'INCLUDE "a.mod"'}))


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("ELECTRODE_CURRENT i } BREAKPOINT { i = (hold - v)/rs }", True),
        ("NONSPECIFIC_CURRENT i } ASSIGNED { v } BREAKPOINT { i = -peak }", True),
        ("NONSPECIFIC_CURRENT i } BREAKPOINT { i = exp(-t)*(v - e) }", True),
        ("NONSPECIFIC_CURRENT i } BREAKPOINT { i = normrand(0, 1)*v }", True),
        ("NONSPECIFIC_CURRENT i } INDEPENDENT { t FROM 0 TO 1 WITH 1 } BREAKPOINT { i = g*v } : t", False),
        ("ELECTRODE_CURRENT i POINTER far } BREAKPOINT { i = g*(far - v) }", False),
        ("NONSPECIFIC_CURRENT i } BREAKPOINT { i = g*v } NET_RECEIVE (w) { last = t }", False),
    ],
)
def test_a_stimulus_is_told_from_a_part_of_the_cell(body, expected):
    assert ModFile("a.mod", "NEURON { POINT_PROCESS P " + body).is_stimulus is expected


MOD_FILES = {
    "channels/second leak.MOD": leak("second")
    .replace("1e-4", "g")
    .replace("ASSIGNED", '\nINCLUDE "../inc/a.inc"\nASSIGNED'),
    "inc/a.inc": 'INCLUDE "b.inc"'.encode("utf-8-sig"),
    "inc/b.inc": "PARAMETER { g = 1e-4 } : µ".encode("cp1252"),
    "channels/typo.mod": "NEURON { SUFFIX typo RANGE gbar }\nBREAKPOINT { i = = 1 }",
    # Compiles, and then lacks a symbol: the usual fault of a synapse from before NEURON 9.
    "channels/old.mod": """NEURON { POINT_PROCESS OldSynapse RANGE gmax } PARAMETER { gmax }
VERBATIM
double nrn_random_pick(void* generator, int unknown);
ENDVERBATIM
FUNCTION draw() {
VERBATIM
_ldraw = nrn_random_pick(0, 0);
ENDVERBATIM
}
NET_RECEIVE (weight) { }
""",
}


@pytest.mark.xdist_group("mod")
def test_what_the_cell_needs_is_compiled_whatever_lies_beside_it(tmp_path):
    wiring = "proc wire() { localobj s\ns = new OldSynapse(0.5)  s.draw()  insert typo  gbar_typo = 1 }"
    own = 'nrn_load_dll("channels/x86_64/libnrnmech.so")\n' + template(more=wiring) + "objref c\nc = new Mine()\n"
    model = write(tmp_path, {"a.hoc": own + "forall insert second\n", **MOD_FILES})
    library = mechanisms.library(find_mod_files(tmp_path, None, ())[0]).path
    write(tmp_path, {"channels/x86_64/libnrnmech.so": library.read_bytes()})
    rest, resistance, notes = measured(model)
    assert (rest, resistance) == pytest.approx((-58, resistance_MOhm(2e-4)), rel=1e-3)
    assert "old.mod, typo.mod do not compile and are not needed" in notes
    # With no mod files, its own library is all there is.
    alone = write(
        tmp_path / "a/b/c", {"a.hoc": CELL + "forall insert second\n", "x86_64/libnrnmech.so": library.read_bytes()}
    )
    assert measured(alone)[0] == pytest.approx(-58)


@pytest.mark.xdist_group("mod")
def test_a_broken_file_that_the_cell_needs_is_named_with_its_fault(tmp_path):
    with pytest.raises(DendrobayesError, match=r"(?s)needs typo\.mod, which does not compile.*line 2"):
        dendrobayes.inspect(write(tmp_path, {"a.hoc": CELL + "soma insert typo\n", **MOD_FILES}))


def test_spare_versions_below_a_mod_folder_beside_the_model_are_passed_over(tmp_path):
    write(tmp_path, {"mod/kd.mod": leak("kd"), "mod/old/kd.mod": leak("kd", -9), "cells/a.hoc": ""})
    (file,), _ = find_mod_files(tmp_path / "cells", None, {"kd"})
    assert "-48" in file.text


def test_an_include_within_a_comment_is_not_followed(tmp_path):
    text = 'COMMENT\nINCLUDE "a.inc"\nENDCOMMENT\nVERBATIM\n/*\n#include "a.inc"\n*/\nENDVERBATIM\nINCLUDE "a.inc"'
    assert ModFile.read(write(tmp_path, {"a.mod": text, "a.inc": "PARAMETER { g }"})).text.count("PARAMETER") == 1


IN_C = {
    "half.mod": "NEURON { SUFFIX nothing }\nVERBATIM\ndouble half(double x) { return x / 2; }\nENDVERBATIM\n",
    "twice.mod": "NEURON { SUFFIX nothing }\nVERBATIM\ndouble twice(double x) { return 2 * x; }\nENDVERBATIM\n",
    "pasted.mod": """TITLE from a paper, in µm
NEURON { SUFFIX pasted NONSPECIFIC_CURRENT i }
ASSIGNED { v i e }
VERBATIM
#include <reversal.h>
double half(double), twice(double);
ENDVERBATIM
INITIAL {
VERBATIM
e = half(twice(REVERSAL));
ENDVERBATIM
    e = e −\u00a08 : a minus that came from a PDF, at 37 °C
}
BREAKPOINT { i = 1e-4*(v - e) }
""",
    "times.mod": "NEURON { SUFFIX times }\nASSIGNED { g }\nINITIAL {\n g = 2 × 3\n}\n",
}


def test_helpers_in_c_and_pasted_characters_compile_and_a_mended_header_is_found(tmp_path, monkeypatch):
    monkeypatch.setenv("CPATH", str(tmp_path / "headers"))
    model = write(tmp_path, {"a.hoc": CELL + "forall insert pasted\n", **IN_C})
    with pytest.raises(DendrobayesError, match=r"reversal\.h"):
        measured(model)
    write(tmp_path, {"headers/reversal.h": "#define REVERSAL -40"})
    assert measured(model)[0] == pytest.approx((-68 - 48) / 2)
    (cause,) = mechanisms.library(find_mod_files(tmp_path, None, ())[0]).broken.values()
    assert "U+00D7 in line 4" in cause


def test_mod_files_are_found_beside_code_whose_path_the_model_puts_together(tmp_path):
    files = {
        "runs/start.hoc": 'strdef name\nsprint(name, "%s/cell.hoc", "../code")\nxopen(name)\n',
        "code/cell.hoc": CELL + "forall insert kd\n",
        "code/kd.mod": leak("kd"),
    }
    assert [file.file for file in opened(write(tmp_path, files)).origin.mod_files] == ["kd.mod"]
