"""Cues as spikes, and the search by simulation. Firing cells are in the tests of the reduction with channels."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cli_json, step_means
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dendrobayes import DendrobayesError, run_task
from reduced_model.compartments import sources
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.dynamics import theory
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.learning import search
from reduced_model.tasks.estimation.answers import Answers, Parameters, Rivals
from reduced_model.tasks.estimation.families import Synaptic
from reduced_model.tasks.estimation.protocol import Cues, Protocol, Setting
from reduced_model.tasks.estimation.search import Fitter
from reduced_model.tasks.estimation.timing import FromSpikes
from reduced_model.tasks.shared.constraints import Constraints
from reduced_model.tasks.shared.firing import Firing
from reduced_model.tasks.shared.subject import Subject

P = Parameters()
ROLES = {"visual": (0,), "prior": (1,), "tactile": (2,)}


@given(st.integers(0, 10**6), st.floats(1, 50), st.floats(2, 30))
def test_each_detectors_spike_opens_one_event_of_its_weight(seed, window_ms, decay_ms):
    rng = np.random.default_rng(seed)
    p = Parameters(decay_ms=(2, decay_ms))
    cues = Cues.of(p, p.draw(3, rng), rng, "spikes")
    protocol = replace(Protocol.of(p, "spikes", "rate", window_ms, False), dt_ms=0.02)
    setting = Setting(rng.uniform(0, 2, (1, 2, 2, len(p.group))), delay_ms=10)
    schedule = protocol.schedule(setting, cues, np.arange(3))
    found = step_means(schedule)[0][1, ..., 1]
    receptor = protocol.receptors[1]
    events = schedule.events
    at_the_synapse = (events.synapses.receptor == 1) & (events.synapses.place == 1)
    for trial, counts in enumerate(cues.stimuli.rates * (p.group < 2)):
        own = (events.trial == trial) & at_the_synapse[events.synapse]
        inputs = events.synapses.group[events.synapse[own]]
        assert np.array_equal(np.bincount(inputs, minlength=len(counts)), counts)
        assert (events.time_ms[own] < window_ms).all()
        # A weight is the mean conductance over the window and one decay.
        peaks_nS = setting.weights_nS_s[0, 1, 1, inputs] * (window_ms + decay_ms) / receptor.event_nS_ms(1.0)
        integrals = receptor.integral_ms((schedule.time_ms[:, None] - events.time_ms[own]).clip(0)) @ peaks_nS
        assert found[trial] == pytest.approx(np.diff(integrals) / 0.02, rel=1e-6, abs=1e-6)


def test_a_backgrounds_events_are_poisson_independent_and_the_same_however_they_are_asked_for():
    schedule = replace(Schedule.of(Drive(*np.zeros((2, 40, 1, 1))), 500, 0.1), poisson=Poisson(0.7, 3))
    mean_nS = np.array([[5.0, 10, 20], [60, 0, 30]])
    source = sources.Background(schedule, mean_nS, np.arange(3), 3)
    step, trial, column, _ = source.arrivals(0, 5000)
    expected = mean_nS * 0.1 / np.array([[each.event_nS_ms(0.7)] for each in (sources.AMPA, sources.GABA_A)])
    counts = np.zeros((40, 5000, 6))
    np.add.at(counts, (trial, step, column), 1)
    assert counts.mean((0, 1)) == pytest.approx(expected.ravel(), rel=0.02)
    totals = counts.sum(2).astype(int)
    assert np.bincount(totals.ravel())[:6] / totals.size == pytest.approx(
        stats.poisson.pmf(np.arange(6), expected.sum()), abs=0.004
    )
    for first, second in ((totals[1:], totals[:-1]), (totals[:, 1:], totals[:, :-1]), (counts[..., 2], counts[..., 3])):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.01
    later = sources.Background(schedule.trials(slice(9, 10)), mean_nS, np.arange(3), 3).arrivals(250, 500)
    assert np.array_equal(later.synapse, column[(trial == 9) & (step >= 250) & (step < 500)])


def _searched(seed, noise, nudge):
    """The cost of a planted problem's true settings and of those that ten rounds find, and how far these are off."""
    rng = np.random.default_rng(seed)
    inputs = rng.uniform(0, 1, (4000, 3))
    true = rng.uniform(-0.7, 0.7, 3)
    jitter = rng.random(4000)

    def residuals(settings):
        return noise(2 * inputs @ np.exp(settings), jitter) - 2 * inputs @ np.exp(true)

    settings = np.full(3, -1.5)
    for _ in range(10):
        settings = search.improved(residuals, settings, nudge)
    return search.cost(residuals(true)), search.cost(residuals(settings)), np.abs(settings - true).max()


@given(st.integers(0, 10**6))
def test_the_search_finds_planted_settings(seed):
    assert _searched(seed, lambda mean, _: mean, 0.04)[2] < 0.02


def test_through_whole_counts_it_does_about_as_well_as_the_true_settings_on_average():
    """A single problem can end a tenth above them, where a setting matters too little to be seen in the noise."""
    true, found, _ = np.mean(
        [_searched(seed, lambda mean, jitter: np.floor(mean + jitter), 0.12) for seed in range(30)], 0
    )
    assert found < 1.03 * true


@pytest.mark.parametrize("inhibition", ["tuned", "untuned", "soma", "none"])
def test_searched_weights_keep_their_constraints(inhibition):
    circuit = P.circuit(3).with_somatic_site() if inhibition == "soma" else P.circuit(3)
    wired = P.wiring(ROLES, circuit.sites, with_prior=False)
    family = Synaptic(P, 5.0, circuit, wired, Constraints(2.0, inhibition), None)
    excitatory, inhibitory = weights = family.setting(family.starts([0, 0])[-1]).weights_nS_s[0]
    assert (weights @ P.mean_rates).sum() == pytest.approx(2 * circuit.input_conductance_nS)
    assert np.array_equal(excitatory > 0, wired)
    assert np.flatnonzero(inhibitory.any(1)).tolist() == {"soma": [3], "none": []}.get(inhibition, [0, 2])
    assert (len(np.unique(inhibitory[0, :21].round(9))) > 1) == (inhibition == "tuned")


def test_the_papers_neuron_is_nearly_ideal_if_events_overlap_and_not_if_it_has_forgotten_them():
    slow = {"search_trials": 128, "decay_ms": [30, 30]}
    brief = {"search_trials": 64, "search_rounds": 1, "decay_ms": [1, 1], "averaging_ms": 0, "capacitance_pF": 1}
    close = run_task("estimation", input="spikes", window_ms=2, parameters=slow)
    apart = run_task("estimation", input="spikes", window_ms=30, parameters=brief)
    assert close["efficiency"]["low"] > close["controls"]["subunits"]["value"]
    assert (apart["efficiency"]["high"] < apart["controls"]["linear"]["value"], apart["averaged_ms"]) == (True, 0)
    assert (close["input"], close["window_ms"], 2 < close["read_at_ms"] <= 52) == ("spikes", 2, True)
    assert close["precision_slope"]["value"] is None


@pytest.mark.parametrize(("noise_mV", "verdict"), [(0.2, True), (0.5, None), (1.0, False)])
def test_conductances_beat_currents_only_by_the_whole_interval(noise_mV, verdict):
    rng = np.random.default_rng(0)
    stimuli = P.draw(2000, rng)
    own, currents, ideal = (
        Answers(Setting(np.zeros(0)), stimuli.ideal_mV + each * rng.standard_normal(2000))
        for each in (noise_mV, 0.5, 0)
    )
    found = FromSpikes.of(stimuli, Rivals(own, currents, ideal, None))
    assert (found.beats_current_synapses, found.readout_ceiling.efficiency.value) == (verdict, pytest.approx(1))


@pytest.mark.parametrize(
    ("task", "options", "words"),
    [
        ("orientation", {"input": "spikes"}, "for the task estimation alone"),
        ("estimation", {"input": "spikes", "learning": "online"}, "for steady input"),
        ("estimation", {"input": "spikes", "poisson": True}, "Drop one"),
        ("estimation", {"input": "spikes", "parameters": {"population": 4}}, "whose noise differs"),
        ("estimation", {"parameters": {"decay_ms": [5, 5]}}, "Add --input spikes"),
    ],
)
def test_what_has_no_meaning_with_spikes_is_refused(task, options, words):
    with pytest.raises(DendrobayesError, match=words):
        run_task(task, **options)


class _FailingUnderInput:
    """It stays at rest, but has no potential once it gets any event."""

    can_spike = False
    threshold_mV = np.inf

    def trace(self, schedule):
        return np.full((schedule.count, len(schedule.time_ms)), np.nan if len(schedule.events) else -70.0)


def test_a_search_never_takes_a_trial_without_a_potential_for_rest():
    circuit = P.circuit(3)
    family = Synaptic(P, 5.0, circuit, P.wiring(ROLES, 3, with_prior=False), Constraints(), None)
    fitter = Fitter(P, Protocol.of(P, "spikes", "rate", 5.0, False), 0, 32, 1)
    worst = family.starts([0, 0])[-1]
    failed, poor = (
        search.cost(fitter._residuals_mV(Subject(each), -70.0, family, fitter._cues(32, 0), worst))
        for each in (_FailingUnderInput(), theory(circuit))
    )
    assert failed > 100 * poor > 100


class _Blocking:
    """It fires a spike for each 100 pA up to `most_pA`, and not at all beyond."""

    can_spike = True
    threshold_mV = -10.0

    def __init__(self, most_pA):
        self._most_pA = most_pA

    def trace(self, schedule):
        spikes = np.where(schedule.injected_pA < self._most_pA, schedule.injected_pA // 100, 0)
        step = np.arange(len(schedule.time_ms))
        return np.where((step % 2 == 1) & (step < 2 * spikes), 20.0, -70.0)


def test_a_cell_that_falls_silent_under_strong_currents_gets_a_bias_at_which_it_fires():
    quiet = Drive(*np.zeros((2, 1, 1)))
    firing = Firing(Subject(_Blocking(450)), 10, 100, 17.0)
    assert firing.mean_spikes(quiet, firing.bias_pA(quiet, 5)) == 0
    assert firing.mean_spikes(quiet, firing.best_bias_pA(quiet, 5)) == 3
    with pytest.raises(DendrobayesError, match="No steady current"):
        Firing(Subject(_Blocking(0)), 10, 100, 17.0).best_bias_pA(quiet, 5)


def test_a_cell_that_neuron_has_to_run_has_its_weights_corrected_on_fewer_trials(small_swc, membrane):
    cell = "--cell", small_swc, "--biophysics", membrane, "--level", "passive", "--engine", "neuron"
    found = cli_json("task", "estimation", *cell, "--input", "spikes", "--window", 2, "--search-rounds", 1)
    # Two candidates, one correction, and the test.
    assert found["audit"]["passive"]["time_courses_in_neuron"] == 4 * 100
    assert any("corrected on 100 in place of 512" in note for note in found["notes"])
