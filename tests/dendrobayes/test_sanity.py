"""Results that no living cell could give say so first."""

import numpy as np
import pytest
from helpers import cli_here
from markupsafe import Markup

import dendrobayes
from dendrobayes import Cell, Conductances, Current

pytestmark = pytest.mark.xdist_group("sanity")


@pytest.fixture(scope="module")
def cell(small_swc):
    with Cell(small_swc, nmda_ratio=40) as opened:
        yield opened


@pytest.mark.parametrize("level", ["theory", "reduced", "passive", "active"])
def test_a_run_records_its_potentials_and_warns_of_those_outside_the_range(cell, level, caplog):
    steps = [Current([each], dt_ms=30) for each in (0, -20, -1000, 10)]
    sane = cell.run(steps[:2], 30, level=level)
    assert (sane.potentials["outside_share"], caplog.messages, "Warning" in str(cell.notes)) == (0, [], False)
    trace = cell.run(steps, 30, level=level)
    assert (trace.potentials["lowest_soma_mV"], trace.potentials["outside_share"]) == (trace.soma_mV.min(), 0.25)
    assert trace.notes[0] == cell.notes[0] == caplog.messages[0]
    assert trace.notes[0].startswith(f"Warning: the {level} level has potentials that no living cell has")
    page = trace._repr_html_()
    assert page.index("Warning") < page.index("<img")


def test_nmda_that_overshoots_in_a_long_step_is_called_an_oscillation(cell):
    trials = [Conductances([[each] * len(cell.sites)], dt_ms=5) for each in (5.0, 0.0)]
    long, short = (cell.run(trials, 5, dt_ms=each, level="passive", record_sites=True) for each in (0.1, 0.002))
    assert long.site_mV.max() > cell.reversals["excitatory_mV"] + 15 > short.site_mV.max() + 15
    assert (long.potentials["oscillating_share"], short.potentials["oscillating_share"]) == (0.5, 0)
    assert any("numerical oscillation" in each for each in long.notes[:2]) and "Warning" not in str(short.notes)


def test_a_models_step_responses_are_still_a_pair_and_have_their_potentials(small_swc, membrane):
    time_ms, soma_mV = steps = dendrobayes.reduce(small_swc, biophysics=membrane).simulate(0, np.ones((2, 3)))
    assert (steps.potentials["lowest_soma_mV"], len(time_ms)) == (soma_mV.min(), soma_mV.shape[1])


def test_the_page_and_the_terminal_of_a_task_begin_with_its_warning(tmp_path):
    done = cli_here("task", "cue-conflict", "--noise-nS-mV2", 1000, "-o", tmp_path)
    for text in (done.stdout, Markup((tmp_path / "report.html").read_text()).striptags()):
        assert text.index("Warning: the theory level") < text.index("A reliable cue overrules")
        assert "Undecided" in text and "current-based neuron fails" not in text and "meets the claim" not in text


def test_wild_trials_that_no_claim_rests_on_warn_and_leave_the_claims_decided():
    settings = ({"noise_nS_mV2": each, "train_trials": 24_000, "trials": 12} for each in (1, 1e5))
    usual, wild = (dendrobayes.run_task("reversal", parameters=each) for each in settings)
    assert usual["potentials"]["outside_share"] == 0 and wild["potentials"]["outside_share"] > 0.3
    assert "no living cell" in wild["notes"][0]
    assert wild["claims"] == usual["claims"] and wild["claims"][1]["control_reproduces"] is False
