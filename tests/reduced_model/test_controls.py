"""The five controls: their gradients, the tasks on which each is enough, their cache, and the paired comparison."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dendrobayes import DendrobayesError, run_task
from dendrobayes_support.statistics import Estimate, difference_of_ratios, ratio_of_means
from reduced_model.learning import control_forms, controls
from reduced_model.learning.control_forms import Scaling
from reduced_model.learning.controls import FittedControls
from reduced_model.learning.linear import ridge_regression
from reduced_model.tasks.estimation import controls as population_controls
from reduced_model.tasks.estimation.comparison import CONTROLS, Standing
from reduced_model.tasks.estimation.controls import Controls
from reduced_model.tasks.estimation.population import PopulationParameters
from validation.report.answers.benefit import beats, slim_lead

GROUP = np.repeat([0, 1], 3)
# Each has the form of one control, and of none before it.
TARGETS = {
    "linear": lambda r: r @ [3, -1, 2, 0, 1, -2],
    "curve": lambda r: np.tanh(r @ [3, -1, 2, 0, 1, -2] - 3),
    "subunits": lambda r: np.abs(r[:, 0] - r[:, 1]) + np.tanh(3 * (r[:, 3] - r[:, 5])),
    "mixed_subunits": lambda r: np.abs(r[:, 0] - r[:, 3]) + np.abs(r[:, 1] - r[:, 4]),
    "normalisation": lambda r: (r[:, 0] - r[:, 3]) / (0.1 + r[:, 0] + r[:, 3] + r[:, 1]),
}


@given(st.integers(0, 2**32), st.sampled_from(list(CONTROLS)[1:]))
def test_each_gradient_is_its_finite_difference(seed, name):
    rng = np.random.default_rng(seed)
    rates = rng.poisson(2, (30, 6)).astype(float)
    targets = rng.normal(size=30)
    scaling = Scaling.of(rates, targets)
    inputs = scaling.inputs(rates)
    form = controls._forms(GROUP, scaling)[name]
    start = next(form.starts(control_forms.Guesses.of(inputs, targets, scaling), rng))
    at = start + rng.normal(0, 0.3, len(start))
    steps = 1e-6 * np.eye(len(at))
    numerical = [(form.loss(at + h, inputs, targets)[0] - form.loss(at - h, inputs, targets)[0]) / 2e-6 for h in steps]
    assert form.loss(at, inputs, targets)[1] == pytest.approx(numerical, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", CONTROLS)
def test_each_control_wins_or_ties_on_a_task_of_its_form_and_the_simpler_ones_do_not(name):
    rng = np.random.default_rng(0)
    rates = rng.exponential(1, (6000, 6))
    exact = TARGETS[name](rates)
    targets = exact + 0.2 * exact.std() * rng.standard_normal(len(exact))
    weights, bias = ridge_regression(rates[:2000], targets[:2000])
    fitted = FittedControls.of(rates[:2000], targets[:2000], GROUP, 0, iterations=200)
    answers = {"linear": rates[2000:] @ weights + bias, **fitted.answers(rates[2000:])}
    errors = {each: (answer - targets[2000:]) ** 2 for each, answer in answers.items()}
    over_own = {each: ratio_of_means(error, errors[name]) for each, error in errors.items()}
    simpler = list(CONTROLS)[: list(CONTROLS).index(name)]
    assert all(each.high >= 1 for each in over_own.values()), over_own
    assert all(over_own[each].low > 1 for each in simpler), over_own


def test_the_controls_reach_the_figures_of_independent_prototypes():
    """Those were 0.45, 0.68, 0.85, 0.98 and 0.999, each on some 50,000 trials."""
    p = PopulationParameters()
    stimuli = p.draw(300_000, np.random.default_rng(0))
    ideal = (stimuli.ideal_mV - stimuli.target_mV) ** 2
    answers = Controls.of(p, 0).answers_mV(stimuli.rates)
    found = [ratio_of_means(ideal, (answers[name] - stimuli.target_mV) ** 2) for name in CONTROLS]
    assert found[0].value == pytest.approx(0.45, abs=0.01)
    assert all(each.high >= least for each, least in zip(found[1:], (0.68, 0.85, 0.98, 0.999), strict=True)), found


def test_subunits_with_the_cells_wiring_never_mix_the_groups():
    wired = control_forms.Subunits.for_groups(np.array([0, 1, 0, 2, 2])).wired
    assert {tuple(np.flatnonzero(row)) for row in wired} == {(0, 2), (1,), (3, 4)}
    assert len(wired) >= control_forms.SUBUNITS


@pytest.mark.parametrize("trials", [20, 300])
def test_the_controls_take_silent_and_constant_inputs_and_any_unit(trials):
    rng = np.random.default_rng(3)
    rates = rng.poisson(2, (trials, 6)) * [1, 1, 0, 0, 1, 1] + [0, 0, 0, 7.0, 0, 0]
    targets = rates[:, 0] - rates[:, 4] + 0.1 * rng.standard_normal(trials)
    plain, scaled = (
        FittedControls.of(rates * unit, size * targets, GROUP, 0, iterations=40).answers(rates * unit)
        for unit, size in ((1, 1), (2.0**-20, 2.0**10))
    )
    for name, answers in plain.items():
        assert np.corrcoef(answers, targets)[0, 1] > 0.9
        assert scaled[name] / 2**10 == pytest.approx(answers)


def test_the_controls_are_fitted_once_for_all_seeds_and_targets_and_again_if_their_file_is_damaged(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("DENDROBAYES_CACHE", str(tmp_path))
    monkeypatch.setattr(population_controls, "CONTROL_TRIALS", 400)
    monkeypatch.setattr(population_controls, "ITERATIONS", 10)
    fit = population_controls._fit
    fits = []
    monkeypatch.setattr(population_controls, "_fit", lambda task, names: fits.append(task) or fit(task, names))
    p = PopulationParameters(cue_detectors=5, optimum_trials=100, optimum_iterations=5)
    rates = p.draw(50, np.random.default_rng(0)).rates

    def in_a_new_process(seed=0, **changes):
        population_controls._cached.cache_clear()
        answers = Controls.of(p.model_copy(update=changes), seed).answers_mV(rates)
        return np.array([answers[name] for name in list(CONTROLS)[1:]]), len(fits)

    first, _ = in_a_new_process()
    again, count = in_a_new_process(seed=1, stimulus_sd_mV=4.0)
    assert (count, (again == 2 * first).all()) == (1, True)
    (stored,) = (tmp_path / "controls").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    again, count = in_a_new_process()
    assert (count, (again == first).all()) == (2, True)
    assert in_a_new_process(cue_gains=(1, 3))[1] == 3
    assert in_a_new_process(optimum_trials=500)[1] == 4 and fits[-1].optimum_trials == 500
    monkeypatch.setenv("DENDROBAYES_CACHE", str(stored))  # a file, so nothing can be written
    assert (in_a_new_process()[0] == first).all()


def test_a_paired_difference_covers_the_truth_and_is_narrower_than_either_interval():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(400):
        ideal = rng.normal(size=1000)
        first = ideal + 0.5 * rng.normal(size=1000)
        second = first + 0.1 * rng.normal(size=1000)
        found = difference_of_ratios(ideal**2, first**2, second**2)
        covered.append(found.low < 1 / 1.25 - 1 / 1.26 < found.high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.035)
    assert found.standard_error < ratio_of_means(ideal**2, first**2).standard_error / 3


@pytest.mark.parametrize(
    ("own", "strongest", "first", "verdict", "words"),
    [
        (0.30, None, "linear", "violated", "does not even beat a weighted sum (0.45)"),
        (0.45, None, "linear", "violated", "cannot be told from a weighted sum (0.45)"),
        (0.75, "curve", "subunits", "violated", "curve (0.68), but not subunits with the cell's wiring (0.85)"),
        (0.855, "curve", "subunits", "not-applicable", "and cannot be told from subunits with"),
        (0.865, "subunits", "mixed_subunits", "holds", "beats subunits with the cell's wiring (0.85)"),
        (0.90, "subunits", "mixed_subunits", "holds", "wiring (0.85), but not subunits that mix the cues (0.99)"),
        (1.10, "normalisation", None, "holds", "beats all five controls"),
    ],
)
def test_the_standing_names_the_strongest_control_beaten_and_the_first_that_is_not(
    own, strongest, first, verdict, words
):
    scores = dict(zip(CONTROLS, map(Estimate.exact, (0.45, 0.68, 0.85, 0.99, 1.0)), strict=True))
    standing = Standing.of({name: Estimate.from_error(own - each.value, 0.005) for name, each in scores.items()})
    assert (standing.strongest_beaten, standing.first_not_beaten, beats(standing)[0]) == (strongest, first, verdict)
    assert words in standing.words(scores)
    assert bool(slim_lead(standing)) == (own == 0.865)


def test_a_population_that_is_silent_or_too_coarse_for_the_ideal_observers_formula_is_named(monkeypatch):
    monkeypatch.setattr(population_controls, "CONTROL_TRIALS", 1000)
    monkeypatch.setattr(population_controls, "ITERATIONS", 30)
    few = {"optimum_trials": 300, "optimum_iterations": 5, "test_trials": 2000, "cue_detectors": 3}
    assert "beats the ideal observer" in run_task("estimation", parameters=few | {"cue_gains": [50, 50]})["notes"][0]
    with pytest.raises(DendrobayesError, match="No detector fires"):
        run_task("estimation", parameters=few | {"cue_gains": [0.001, 0.001], "tuning_width": 0.01})
