"""The fourth answer, the context task on cells, the plateaus, and the claims that the choice of sites can change."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROWS, overlapping_labels, swc_text
from reading_pages import crowded_sentences

import dendrobayes
from dendrobayes_support.statistics import Estimate
from morphologies.cell import DetailedCell
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.schedule import Schedule
from reduced_model.tasks.estimation.comparison import CONTROLS, Standing
from reduced_model.tasks.top_down.population import Parameters
from validation.checks.apical import apical_prior
from validation.checks.draws import SiteDraws
from validation.report.answers import benefit
from validation.report.answers.apical import apical
from validation.study.apical import with_places
from validation.study.options import TaskOptions, ValidateOptions

pytestmark = pytest.mark.xdist_group("apical")
SMALL = {"test_trials": 5000, "optimum_trials": 2000}
BASAL_ROWS = [row for row in ROWS if row[1] != 4]


def with_apical(length_um, radius_um):
    """The small cell, with a trunk that ends in a fork."""
    ends = [(0, 7, 1), (0, 7 + 0.6 * length_um, 12), (0.4 * length_um, 7 + 0.6 * length_um, 13)]
    ends.append((-0.4 * length_um, 7 + 0.6 * length_um, 13))
    return swc_text([*BASAL_ROWS, *((12 + k, 4, x, y, 0, radius_um, parent) for k, (x, y, parent) in enumerate(ends))])


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    folder = tmp_path_factory.mktemp("apical")
    texts = {"stout": with_apical(150, 1.5), "slender": with_apical(1400, 0.35), "bare": swc_text(BASAL_ROWS)}
    for name, text in texts.items():
        (folder / f"{name}.swc").write_text(text)
    return {name: folder / f"{name}.swc" for name in texts}


def test_a_stout_apical_tree_passes_the_reliability_on_and_a_slender_one_does_not(cells, membrane):
    found = {}
    for name, path in cells.items():
        with DetailedCell(Origin.of(str(path), CellOptions(biophysics=membrane))) as cell:
            found[name] = apical_prior(cell, ValidateOptions())
    answers = {name: apical(each, has_channels=False)[0].question for name, each in found.items()}
    assert [each.verdict for each in answers.values()] == ["holds", "violated", "not-applicable"]
    assert "no apical tree, so the question does not apply" in answers["bare"].answer
    stout, slender = (found[name].places[-1] for name in ("stout", "slender"))
    assert stout.influence.reliability_passed.low > 0.5 and stout.advantage.low > 0
    assert slender.influence.reliability_passed.high < 0.1 and "hardly reaches the soma" in answers["slender"].cause
    # On a cell with channels, a slim lead of the frozen cell decides nothing.
    slim = replace(stout, advantage=Estimate(0.03, 0.02, 0.04))
    doubted, _ = apical(replace(found["stout"], places=[*found["stout"].places[:-1], slim]), has_channels=True)
    assert doubted.question.verdict == "not-applicable" and "--thorough" in doubted.question.answer
    with pytest.raises(dendrobayes.DendrobayesError, match="does not apply"):
        dendrobayes.run_task("context", cell=cells["bare"], biophysics=membrane)


def test_the_task_is_fitted_for_the_cell_with_its_channels_and_neuron_confirms_it(small_swc):
    found = dendrobayes.run_task(
        "context", cell=small_swc, prior_on="tuft", max_load=5, nmda_ratio=0.5, parameters=SMALL
    )
    levels = found["levels"]
    assert list(levels) == ["theory", "passive", "active"]
    for level in levels.values():
        assert level["efficiency"]["low"] > level["controls"]["prior_ignored"]["high"] + 0.1
        assert level["controls"]["fixed_current"]["value"] > 0.75
        assert abs(level["passed_by_controls"]["fixed_current"]["value"]) < 0.1
    assert len({round(level["efficiency"]["value"], 4) for level in levels.values()}) == 3
    assert found["audit"]["active"]["audited_trials"] == 9 and not found["incomplete"]
    assert "--prior-on tuft" in found["command"] and overlapping_labels(found.figure("context")) == []


def test_in_neuron_a_somatic_site_gives_a_current_without_nmda_and_held_gates_the_frozen_conductance(small_swc):
    with dendrobayes.Cell(small_swc, nmda_ratio=2) as cell, with_places(cell._study, []) as (study, _):
        level = study.level("passive")
        circuit = level.circuit
        current = circuit.as_a_current([[0, 0, 0, 20.0], [0, 0, 0, -20.0]])
        expected_mV = study.rest_mV + np.array([20, -20]) / study.rest_nS
        for in_neuron in (True, False):
            assert level.simulated_steady(current, in_neuron=in_neuron)[0] == pytest.approx(expected_mV, abs=0.01)
        shunt = Drive(np.zeros(4), np.array([3.0, 0, 1, 2]))
        trial = Schedule.of(shunt[None, None], 0.025, 0.025)
        assert study.level("active").chord_nS(trial) == pytest.approx(circuit.posterior(shunt).conductance_nS, rel=2e-3)


def test_an_nmda_spike_is_a_sure_opinion_only_near_the_soma(cells, membrane):
    near, far = (
        dendrobayes.run_task("plateau", cell=cells["bare"], biophysics=membrane, sites=[f"dend[0]({x})"], nmda_ratio=3)
        for x in (0.4, 0.95)
    )
    assert [each["calcium"] for each in (near, far)] == [None, None]
    for found, x in ((near["nmda"], 0.4), (far["nmda"], 0.95)):
        # No synapse adds more than the axial conductance on its way to the soma, here of a cylinder of 180 µm.
        axial_nS = 1e5 * np.pi * 0.75**2 / (150 * 180 * x)
        assert 0 < found["chord_nS"] - found["resting_chord_nS"] < axial_nS
        assert found["resting_slope_nS"] == pytest.approx(found["resting_chord_nS"], rel=0.02)
        assert found["reversal_mV"] == pytest.approx(0, abs=12) and found["slope_nS"] < found["chord_nS"]
    assert near["nmda"]["weight"] > far["nmda"]["weight"] and near["claims"][0]["reproduced"] is True
    assert overlapping_labels(near.figure("plateau")) == []


def test_hays_calcium_plateau_reaches_the_soma_as_a_current(hay):
    from validation.study import experiments

    plan = experiments.Plan.of("plateau", hay("hay1"), None, {"onset_ms": 2, "observed_ms": 45}, None, TaskOptions())
    result = plan.run()[0].outcome.result
    found = result.detailed.calcium
    assert 350 < found.current_pA < 600 and 20 < found.duration_ms < 40
    assert found.chord_nS < 1.15 * found.resting_chord_nS and found.reversal_mV > 200
    assert [claim.reproduced for claim in result.report.claims] == [False, False]


def test_a_users_group_goes_to_a_place_by_name_and_the_summary_says_where_each_went(cells, membrane):
    p = Parameters()
    stimuli = p.draw(500, np.random.default_rng(0))
    rates = p.counts(stimuli.rates).reshape(500, 3, 7, 3).sum(3).reshape(500, -1)
    with dendrobayes.Cell(cells["slender"], biophysics=membrane) as cell:
        by_name = cell.estimate(rates, stimuli.target_mV, groups=np.repeat(["a", "tuft", "b"], 7), level="theory")
        groups = np.repeat(["a", "prior", "b"], 7)
        with pytest.raises(dendrobayes.DendrobayesError, match="Did you mean 'prior'"):
            cell.estimate(rates, stimuli.target_mV, groups=groups, places={"priors": "tuft"})
        given = cell.estimate(rates, stimuli.target_mV, groups=groups, places={"prior": "tuft"}, level="theory")
    assert (given["places"], given["sites_by_group"]["prior"]) == ({"prior": "tuft"}, [3])
    assert given["r_squared"]["value"] == pytest.approx(by_name["r_squared"]["value"])
    assert "'a' on 2 basal sites; 'b' on 1 basal site; 'prior' on the tuft" in given["summary"][-1]


def standing(lead):
    ahead = {name: 0.2 if name in ("linear", "curve") else -0.1 for name in CONTROLS} | {"subunits": lead}
    return Standing.of({name: Estimate(each, each - 0.008, each + 0.008) for name, each in ahead.items()})


def test_a_lead_is_no_yes_if_other_branches_or_the_channels_could_take_it_away():
    draws = SiteDraws(30, [0, 1, 2], [0.87, 0.86, 0.82], 0.85, 0.026)
    assert [benefit.depends_on_the_sites(draws, standing(lead)) for lead in (0.08, 0.02, -0.02)] == [
        False,
        True,
        False,
    ]
    verdicts = [
        benefit.beats_when_frozen(standing(lead), channels)[0] for lead, channels in ((0.02, 0), (0.02, 1), (0.12, 1))
    ]
    assert verdicts == ["holds", "not-applicable", "holds"]


def test_a_sweep_of_two_cells_gives_each_ones_mean_over_repeats_and_says_that_their_synapses_differ(
    cells, membrane, tmp_path
):
    low = tmp_path / "low.toml"
    low.write_text(membrane.read_text().replace("-70", "-88"))
    with (
        dendrobayes.Cell(cells["stout"], biophysics=membrane, distance_um=140) as first,
        dendrobayes.Cell(cells["bare"], biophysics=low, distance_um=140) as second,
    ):
        found = dendrobayes.sweep([first, second], {"seed": [0, 1]}, quick=True, output=tmp_path / "out")
    table = found.to_frame()
    assert [(each["values"], each["runs"]) for each in found["means"]] == [
        ({"cell": "stout"}, 2),
        ({"cell": "bare"}, 2),
    ]
    for each, (_, rows) in zip(found["means"], table.groupby("cell", sort=False), strict=True):
        own = rows["efficiency_points"]
        assert each["means"]["efficiency"]["point sites"] == pytest.approx({"mean": own.mean(), "sd": own.std()})
    assert table["apical_prior_answer"].tolist() == ["Yes"] * 2 + ["Undecided"] * 2
    assert (
        "they are -18 and -103 mV"
        in found["notes"][0]
        in (tmp_path / "out/report.html").read_text().replace("&#39;", "'")
    )
    assert overlapping_labels(found.figure()) == crowded_sentences((tmp_path / "out/report.html").read_text()) == []
