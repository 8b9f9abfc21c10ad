"""What is recorded of time courses, and when they are nothing that a living cell could do."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import run_task
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.likeness import Likeness
from reduced_model.compartments.potentials import Potentials
from reduced_model.compartments.recording import Places, Recorder
from reduced_model.compartments.scales import Reversals
from reduced_model.compartments.schedule import Schedule

ONE_SITE = Places(np.array([0]), np.array([1.0]), Reversals())


def recorded(potentials_mV, places=ONE_SITE, cuts=(), parts=1):
    """Of [part of a step, place, trial], in pieces that begin at the steps `cuts`."""
    quiet = Drive(*np.zeros((2, potentials_mV.shape[2], 1, 1)))
    schedule = Schedule.of(quiet, (len(potentials_mV) - 1) // parts, 1.0)
    recorder = Recorder(schedule, places, potentials_mV[0], with_sites=True, parts=parts)
    for block in np.split(potentials_mV[1:], parts * np.array(cuts, int)):
        recorder.add(block)
    return recorder.recording()


def one_trial(soma_mV, site_mV):
    return np.array([soma_mV, site_mV], float).T[..., None]


@given(st.integers(0, 2**32), st.sets(st.integers(1, 11)), st.integers(1, 3))
def test_a_recording_has_every_step_and_the_extremes_between_them_in_any_pieces(seed, cuts, parts):
    potentials_mV = np.random.default_rng(seed).normal(-60, 12, (12 * parts + 1, 4, 5))
    places = Places(np.array([1, 0, 1]), np.array([0.25, 1, 0.75]), Reversals())
    found = recorded(potentials_mV, places, sorted(cuts), parts)
    soma, first, second, third = potentials_mV[::parts].transpose(1, 2, 0)
    assert np.array_equal(found.soma_mV, soma)
    assert found.site_mV == pytest.approx(np.dstack([second, 0.25 * first + 0.75 * third]))
    assert found.potentials.lowest_soma_mV == potentials_mV[:, 0].min()
    assert np.array_equal(found.highest_mV[:, 1], potentials_mV[:, 1:].max((0, 1)))
    assert np.array_equal(found.oscillates, recorded(potentials_mV, places, (), parts).oscillates)


@pytest.mark.parametrize(
    ("soma_mV", "site_mV", "reversals", "is_outside"),
    [
        ([-70, -99], [-70, -149], Reversals(), False),
        ([-70, 59], [-70, 99], Reversals(), False),
        ([-70, -101], [-70, -70], Reversals(), True),
        ([-70, 61], [-70, -70], Reversals(), True),
        ([-70, -70], [-70, -151], Reversals(), True),
        ([-70, -70], [-70, 101], Reversals(), True),
        ([-70, np.nan], [-70, -70], Reversals(), True),
        ([-70, -114], [-70, -164], Reversals(0, -100), False),
        ([-70, -116], [-70, -70], Reversals(0, -100), True),
        ([-88, 55], [-88, -70], Reversals.suiting(-88), False),
        ([0, 120], [0, 160], Reversals.suiting(0), False),
        ([0, -31], [0, 0], Reversals.suiting(0), True),
    ],
)
def test_the_range_of_a_living_cell_follows_its_reversal_potentials(soma_mV, site_mV, reversals, is_outside):
    found = recorded(one_trial(soma_mV, site_mV), ONE_SITE._replace(reversals=reversals)).potentials
    assert (found.outside_share, found.can_decide, len(found.warnings("it"))) == (
        is_outside,
        not is_outside,
        is_outside,
    )


@pytest.mark.parametrize(("has_nmda", "by_one_turn"), [(False, False), (True, True)])
def test_a_spike_is_no_oscillation_and_a_zigzag_is(has_nmda, by_one_turn):
    spike, zigzag, flat = [-70, -50, 30, 0, -40], [-70, -30, -65, -35, -60], [-70] * 5
    places = ONE_SITE._replace(has_nmda=has_nmda)
    trials = np.dstack([one_trial(*each) for each in ((spike, flat), (zigzag, flat), (flat, zigzag), (flat, spike))])
    assert recorded(trials, places).oscillates.tolist() == [False, True, True, by_one_turn]


def test_a_few_trials_outside_get_a_warning_and_still_decide():
    found = Potentials.of_all([Potentials(199, -80, 30, 0, 0), None, Potentials(1, -300, 10, 1, 0)])
    assert (found, found.can_decide) == (Potentials(200, -300, 30, 0.005, 0), True)
    assert "1 of 200 trials" in found.warnings("it")[0]


@pytest.mark.parametrize(("rms_mV", "spikes", "is_far"), [(0.5, 40, False), (79, 40, True), (0.5, 15, True)])
def test_a_reduction_is_far_by_its_potential_or_by_its_spikes(rms_mV, spikes, is_far):
    assert Likeness(rms_mV, 36, spikes, 10, 0.3).is_far == is_far


def test_a_task_whose_noise_no_cell_could_have_warns_first_and_decides_no_claim():
    usual, wild = (run_task("cue-conflict", parameters={"noise_nS_mV2": each}) for each in (10, 1000))
    assert usual["potentials"] == usual["levels"]["theory"]["potentials"]
    assert (usual["potentials"]["outside_share"], usual["notes"], usual["claims"][1]["reproduced"]) == (0, [], True)
    assert wild["potentials"]["lowest_soma_mV"] < -100 and wild["notes"][0].startswith("Warning: the theory level")
    assert {(each["reproduced"], each["control_reproduces"]) for each in wild["claims"]} == {(None, None)}
