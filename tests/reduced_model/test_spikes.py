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
from reduced_model.compartments.dynamics import Compartmental, theory
from reduced_model.compartments.pieces import pieces
from reduced_model.compartments.schedule import Poisson, Schedule
from reduced_model.learning.descent import Pace, by_adam, by_gauss_newton
from reduced_model.tasks.estimation.answers import Answers, Parameters, Rivals
from reduced_model.tasks.estimation.potential_search import Found, PotentialSearch
from reduced_model.tasks.estimation.protocol import Cues, Protocol, Setting
from reduced_model.tasks.estimation.search import Draws
from reduced_model.tasks.estimation.timing import FromSpikes
from reduced_model.tasks.estimation.tuning import Neuron, Tuning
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


@pytest.mark.parametrize("input", ["rates", "spikes"])
def test_a_settling_cells_bias_comes_on_at_any_time_within_one_interval_between_spikes(input):
    p = Parameters(settling_ms=20, spikes_per_s=25, readout_ms=10)
    rng = np.random.default_rng(0)
    protocol = Protocol.of(p, input, "spikes", 5.0, True)
    setting = Setting(np.ones((1, 2, 2, len(p.group))), bias_pA=300.0)
    schedule = protocol.schedule(setting, Cues.of(p, p.draw(300, rng), rng, input), np.arange(300))
    injected_pA = np.hstack([each.injected_pA.repeat(each.steps, 1) for each in pieces(schedule, 1)])
    late_ms = (300 - injected_pA).sum(1) / 300 * schedule.dt_ms
    assert (protocol.onset_ms, stats.kstest(late_ms, "uniform", (0, 40)).pvalue > 0.01) == (60, True)
    assert injected_pA[:, 400:] == pytest.approx(300)
    assert (schedule.after_first_epoch().events.peak > 0).all()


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


def _planted(seed, noise):
    """Its true settings, and what gives the residuals and their slopes on fresh trials."""
    rng = np.random.default_rng(seed)
    true = rng.uniform(-0.7, 0.7, 3)

    def linearised(settings, trials=256):
        inputs = 2 * rng.uniform(0, 1, (trials, 3))
        residuals = noise(inputs @ np.exp(settings), rng.random(trials)) - inputs @ np.exp(true)
        return residuals, inputs * np.exp(settings)

    return true, linearised


@given(st.integers(0, 10**6), st.sampled_from([2, 256]))
def test_the_search_finds_planted_settings(seed, trials):
    true, linearised = _planted(seed, lambda mean, _: mean)
    found = by_gauss_newton(lambda each: linearised(each, trials), np.full(3, -1.5), Pace(200, 0.2), 0.3)
    assert found == pytest.approx(true, abs=0.02)


def test_through_whole_counts_it_does_about_as_well_as_the_true_settings_on_average():
    def costs(seed):
        true, linearised = _planted(seed, lambda mean, jitter: np.floor(mean + jitter))
        found = by_adam(lambda each: np.dot(*linearised(each)), np.full(3, -1.5), Pace(120, 0.1))
        return [np.mean(linearised(each, 20_000)[0] ** 2) for each in (true, found)]

    true, found = np.mean([costs(seed) for seed in range(30)], 0)
    assert found < 1.03 * true


def _neuron(constraints, **more):
    circuit = P.circuit(3).with_somatic_site() if constraints.inhibition == "soma" else P.circuit(3)
    return Neuron(P, circuit, P.wiring(ROLES, circuit.sites, with_prior=False), constraints, **more)


@given(st.sampled_from(["tuned", "untuned", "soma", "none"]), st.sampled_from([None, 2.0]), st.integers(0, 10**6))
def test_a_tunings_slopes_are_its_finite_differences(inhibition, max_load, seed):
    rng = np.random.default_rng(seed)
    neuron = _neuron(Constraints(max_load, inhibition))
    tuning = Tuning(neuron, neuron.guesses(-70.0)[-1], every_weight=True)
    numbers, direction = rng.normal(0, 0.1, (2, tuning.count))
    weights = tuning.weights(numbers)
    worth = rng.normal(size=weights.shape)
    above, below = (np.sum(worth * tuning.weights(numbers + each * direction)) for each in (1e-5, -1e-5))
    assert tuning.slopes(weights, worth * weights)[0] @ direction == pytest.approx((above - below) / 2e-5, rel=1e-4)


def test_a_limit_at_the_soma_binds_where_the_branches_let_that_much_through():
    def load(coupling_nS):
        circuit = Parameters(coupling_nS=coupling_nS).circuit(3)
        neuron = replace(_neuron(Constraints(), max_soma_load=3.0), circuit=circuit)
        return neuron.load(neuron.within_its_load(100 * neuron.guesses(-70.0)[-1]))

    assert 2.8 < load(20.0).at_soma <= 3 < load(20.0).at_synapses
    assert (load(0.5).at_soma < 1, load(0.5).at_synapses > 1000) == (True, True)


@pytest.mark.parametrize("inhibition", ["tuned", "untuned", "soma", "none"])
def test_searched_weights_keep_their_constraints(inhibition):
    neuron = _neuron(Constraints(2.0, inhibition))
    circuit, wired = neuron.circuit, neuron.wired
    tuning = Tuning(neuron, neuron.guesses(-70.0)[-1], every_weight=True)
    numbers = np.random.default_rng(0).normal(0, 0.1, tuning.count)
    numbers[0] = 3 * np.sign(tuning.weights(np.eye(tuning.count)[0]).sum() - tuning.start.sum())
    excitatory, inhibitory = weights = tuning.weights(numbers)[0]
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
    own, weaker, stronger, ideal = (
        Answers(Setting(np.zeros(0)), stimuli.ideal_mV + each * rng.standard_normal(2000))
        for each in (noise_mV, 2.0, 0.5, 0)
    )
    found = FromSpikes.of(stimuli, Rivals(own, {"sites": weaker, "soma": stronger}, weaker, ideal, None, 0.0))
    assert (found.beats_current_synapses, found.readout_ceiling.efficiency.value) == (verdict, pytest.approx(1))
    assert found.current_synapses_at == "soma"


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


class _Failing(Compartmental):
    def rehearse(self, schedule, wanted=None):
        found = super().rehearse(schedule, wanted)
        return found._replace(soma_mV=np.nan * found.soma_mV)


def test_a_search_never_takes_a_trial_without_a_potential_for_rest():
    neuron = _neuron(Constraints())
    draws = Draws(P, Protocol.of(P, "spikes", "rate", 5.0, False), 0)
    worst = Found(neuron.guesses(-70.0)[-1], np.array([-3.0, -3.0]))
    failed, poor = (
        PotentialSearch(neuron, draws, -70.0, False).cost_mV2(Subject(each), worst, draws.fresh(32))
        for each in (_Failing(theory(neuron.circuit).circuit), theory(neuron.circuit))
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
    # Two candidates, seven steps, the two ends of those, and the test.
    assert found["audit"]["passive"]["time_courses_in_neuron"] == 2 * 50 + 7 * 25 + 2 * 50 + 100
    assert any("corrected on 100 in place of 512" in note for note in found["notes"])


def test_a_search_that_the_budget_cannot_cover_is_refused_before_any_trial(small_swc):
    options = {"cell": small_swc, "level": "active", "engine": "neuron", "budget": 0.001}
    with pytest.raises(DendrobayesError, match=r"Even the shortest search .* Raise --budget"):
        run_task("estimation", input="spikes", readout="spikes", window_ms=5, **options)
