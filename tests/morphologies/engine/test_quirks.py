"""Whatever a mod file does, the engine does as NEURON does, or refuses with the mechanism's name."""

from contextlib import closing

import numpy as np
import pytest
from mod_quirks import CASES, FILES, RULED_OUT, kind_of, with_cases
from swept_cell import SweptCell

from morphologies.engine import compiler, membrane
from morphologies.engine.syntax import UnsupportedError
from morphologies.membranes.compiler import cxx_command

pytestmark = pytest.mark.xdist_group("quirks")
TOLERANCE_MV = 1e-3


@pytest.fixture(scope="module")
def cell():
    with closing(SweptCell(map(with_cases, FILES))) as own:
        yield own


def potentials_mV(cell, name):
    case = CASES[name]
    inserting = "" if "POINT_PROCESS" in FILES[case.file] else f"forall insert {case.file}"
    hoc = ["usetable_linked = 1", inserting, f"kind_{case.file} = {kind_of(name)}", case.hoc]
    return cell.potentials_mV("\n".join(hoc), case.second_order)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.refused])
def test_it_gives_neurons_potentials_with(cell, name):
    found, expected = potentials_mV(cell, name)
    assert np.abs(found - expected).max() < TOLERANCE_MV


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.refused])
def test_it_names_the_mechanism_and_the_cause_with(cell, name):
    with pytest.raises(UnsupportedError, match=f"^the mechanism {CASES[name].file}, which .*{CASES[name].refused}"):
        potentials_mV(cell, name)


@pytest.mark.parametrize(("text", "words"), RULED_OUT, ids=[words for _, words in RULED_OUT])
def test_a_file_is_ruled_out_wherever_the_cause_stands(cell, text, words):
    assert words in " ".join(cell.objections(text))


def test_a_fault_of_the_translator_leaves_the_mechanism_to_neuron(cell):
    endless_sum = "NEURON { SUFFIX long } ASSIGNED { v y } BREAKPOINT { y = " + " + ".join(["v"] * 2000) + " }"
    assert "the mechanism long, on which it fails with RecursionError" in cell.objections(endless_sum)[0]


def test_a_trial_whose_iterations_are_too_few_gives_no_number_rather_than_a_wrong_one(cell, monkeypatch):
    monkeypatch.setattr(membrane, "_STEPS_AFTER_A_JUMP", 0)
    found, expected = potentials_mV(cell, "a stiff equation")
    assert np.isnan(found[-1]).all()
    assert np.nanmax(np.abs(found - expected)) < TOLERANCE_MV


def test_a_scheme_that_is_too_stiff_for_the_most_iterations_is_refused(cell, monkeypatch):
    monkeypatch.setattr(membrane, "_ITERATIONS", (3,))
    with pytest.raises(UnsupportedError, match="implicit, which has an implicit step that 3 iterations do not solve"):
        potentials_mV(cell, "a stiff equation")


@pytest.mark.parametrize("flags", ["-ffast-math", "-Ofast"])
def test_flags_in_cxx_change_a_kernels_key_but_not_its_arithmetic(cell, monkeypatch, flags):
    usual = compiler.identity()
    before, _ = potentials_mV(cell, "a GLOBAL as scratch")
    monkeypatch.setenv("CXX", f"{cxx_command()} {flags}")
    assert compiler.identity() != usual
    assert np.array_equal(potentials_mV(cell, "a GLOBAL as scratch")[0], before)
    assert np.finfo(float).tiny / 2 > 0


def test_a_compiler_that_insists_on_fast_math_is_refused_and_its_edit_changes_the_key(cell, monkeypatch, tmp_path):
    wrapper = tmp_path / "wrapper"
    wrapper.write_text(f'#!/bin/sh\nexec {cxx_command()} "$@"')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CXX", str(wrapper))
    harmless = compiler.identity()
    wrapper.write_text(wrapper.read_text() + " -ffast-math")
    assert compiler.identity() != harmless
    with pytest.raises(UnsupportedError, match="change its arithmetic"):
        potentials_mV(cell, "a GLOBAL as scratch")
