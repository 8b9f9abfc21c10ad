"""Settings as people type them."""

import json

import pytest
from hoc_cells import write
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import DendrobayesError, reduce
from dendrobayes_support.files import read_json, read_toml

AWKWARD = st.text(st.sampled_from('a"\\/*#,]}\u00a0 '), max_size=8)
VALUES = st.recursive(
    st.integers() | AWKWARD, lambda inner: st.lists(inner) | st.dictionaries(AWKWARD, inner), max_leaves=8
)


@given(VALUES, st.sampled_from([' // "a', " # it's ]", " /* , */", "\u00a0"]))
def test_comments_and_trailing_commas_leave_json_and_its_strings_as_they_are(tmp_path_factory, value, aside):
    *lines, last = json.dumps([value], indent=1, ensure_ascii=False).split("\n")
    edited = "".join(line + "," * (line[-1] not in "[{,") + aside + "\n" for line in lines) + last
    assert read_json(write(tmp_path_factory.mktemp("json"), {"a.json": edited})) == [value]


@pytest.mark.parametrize("text", ["[1,,]", "[,]", "[1 /* 2]", '{"a": 1, /**/ "a": 2,}', "[1\u00a0000]", '["a, // ]'])
def test_json_that_stays_unclear_is_refused(tmp_path, text):
    with pytest.raises(DendrobayesError, match="not valid JSON"):
        read_json(write(tmp_path, {"a.json": text}))


def test_a_no_break_space_in_toml_is_a_blank_outside_strings(tmp_path):
    text = "# it's\n\u00a0a\u00a0=\u202f1\u00a0\nb = '\u00a0'\n"
    assert read_toml(write(tmp_path, {"a.toml": text})) == {"a": 1, "b": "\u00a0"}


def test_roles_regions_and_tables_are_read_in_capitals(tmp_path, small_swc, membrane):
    sites = write(tmp_path, {"sites.toml": '[[Site]]\nsection = "dend[0]"\nx = 0.5\nRole = "Visual"\n'})
    options = {"sites": ["dend[3](0.5)=TACTILE"], "sites_file": sites, "changes": "Basal:cm*=2"}
    assert [each["role"] for each in reduce(small_swc, biophysics=membrane, **options).sites] == ["tactile", "visual"]
