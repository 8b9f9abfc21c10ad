"""Every check can hold, and every check can be violated."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import MEMBRANE, ROWS, swc_text

from dendrobayes_support import notes
from dendrobayes_support.errors import ConsistencyError
from morphologies.cell import DetailedCell
from morphologies.shape.sites import place
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.dynamics import Compartmental
from validation.checks import Checks, assumptions, priors, steady_state, time_course, variance
from validation.checks.check import Context, Measurement, judge
from validation.study.options import LevelOptions, Tolerances
from validation.study.study import Study

CHECKS = (
    assumptions.capacitance,
    assumptions.overrule,
    steady_state.mean,
    steady_state.precision,
    time_course.time_course,
    variance.variance,
    assumptions.capacitance_each,
    priors.mean_channels,
    priors.precision_channels,
)
UNDER_CHANNELS = CHECKS[-2:]


def test_every_check_of_a_report_is_tried_here():
    assert tuple(check.__name__ for check in CHECKS) == Checks._fields


def context_of(cell, distance_um, region="basal", engine="solve", **tolerances):
    options = LevelOptions(distance_um=distance_um, region=region, engine=engine)
    study = Study.at(cell, place(cell.load(), options).sites, options)
    return Context(study, Tolerances(**tolerances), study.rest_nS, 20.0, study.circuit)


def run(check, context):
    is_of_fits = check.__module__ == assumptions.__name__
    return check(assumptions.Fits(context.study.circuit, {}, context.tolerances) if is_of_fits else context)


@pytest.fixture(scope="module")
def nearly_ideal(tmp_path_factory):
    """A large passive soma with short, light dendrites: close to the paper's neuron."""
    folder = tmp_path_factory.mktemp("ideal")
    (folder / "c.swc").write_text(swc_text([(1, 1, 0, 0, 0, 15, -1), *ROWS[1:11]]))
    (folder / "m.toml").write_text(MEMBRANE + "[basal]\ncapacitance_uF_cm2 = 0.01\nleak_S_cm2 = 5e-7")
    with DetailedCell(Origin.of(str(folder / "c.swc"), CellOptions(biophysics=folder / "m.toml"))) as cell:
        yield context_of(cell, 30)


@pytest.fixture(scope="module")
def realistic(small):
    return context_of(small, 30)


@pytest.mark.xdist_group("checks")
@pytest.mark.parametrize("check", CHECKS)
def test_holds_in_a_nearly_ideal_neuron(nearly_ideal, check):
    assert run(check, nearly_ideal).verdict == "holds"


@pytest.mark.xdist_group("checks")
@pytest.mark.parametrize("check", [check for check in CHECKS if check not in (assumptions.overrule, *UNDER_CHANNELS)])
def test_is_violated_in_a_cell_with_channels_and_real_dendrites(realistic, check):
    assert run(check, realistic).verdict == "violated"


def test_a_thick_trunk_is_not_taken_for_the_weight_of_the_thin_branches_beyond_it():
    leak_nS = np.array([1.0, 3.0, 0.1, 0.1])
    coupling_nS = np.array([np.inf, 200.0, 1.0, 0.5])
    circuit = Circuit(
        np.array([-1, 0, 1, 1]), np.ones(4), leak_nS, np.full(4, -70.0), coupling_nS, Contacts.points([2, 3])
    )
    found = assumptions.overrule(assumptions.Fits(circuit, {}, Tolerances()))
    prior_nS = 1 + 1 / (1 / 200 + 1 / 3)
    saturated_nS = 1 + 1 / (1 / 200 + 1 / 4.5)
    assert found.values.ratios == pytest.approx([saturated_nS / prior_nS - 1])
    assert found.verdict == "violated"


def test_overruling_is_violated_by_thin_distant_dendrites(tmp_path):
    (tmp_path / "thin.swc").write_text(swc_text([(*row[:5], 0.15 if row[1] == 3 else row[5], row[6]) for row in ROWS]))
    with DetailedCell(Origin.of(str(tmp_path / "thin.swc"), CellOptions())) as cell:
        record = run(assumptions.overrule, context_of(cell, 150))
    assert (record.verdict, record.values.branches_needed) == ("violated", None)


def test_the_tolerance_decides_and_spiking_inputs_are_flagged(small):
    record = steady_state.mean(context_of(small, 30, mean_mV=50))
    assert record.verdict == "holds"
    assert record.values.spiking_inputs == np.isnan(record.values.levels["active"]).sum() > 0
    assert [row.by_construction for row in record.measurements] == [True, True, True, False]


@pytest.mark.parametrize("check", [steady_state.mean, steady_state.precision, variance.variance])
def test_a_broken_level_is_an_error_and_not_a_finding(small, check):
    context = context_of(small, 30)
    circuit = context.study.circuit
    context.study._levels["reduced"] = Compartmental(replace(circuit, leak_nS=2 * circuit.leak_nS))
    with pytest.raises(ConsistencyError, match="no finding"):
        check(context)


def test_the_variance_of_a_tiny_soma_is_confirmed_in_its_slower_part(tmp_path, membrane):
    (tmp_path / "tiny.swc").write_text(swc_text([(1, 1, 0, 0, 0, 0.5, -1), *ROWS[1:]]))
    with DetailedCell(Origin.of(str(tmp_path / "tiny.swc"), CellOptions(biophysics=membrane))) as cell:
        context = replace(context_of(cell, 100), slowest_ms=200.0)
        with notes.taking() as own:
            passive = variance.variance(context).values.noise["soma"]["passive"]
    assert passive.sampled_ratio.high < 0.9 * passive.exact_ratio[variance.SAMPLED]
    assert "faster than a time step" in own.remarks[0]


def test_a_level_that_always_spikes_is_not_applicable_and_does_not_hold():
    measurements = [Measurement("passive", 0.0, exact_within=0.1), Measurement("active", np.nan)]
    assert judge("id", "claim", "mV", 1.0, measurements, "", None).verdict == "not-applicable"


@pytest.mark.xdist_group("hay")
@pytest.mark.parametrize(("region", "distance", "verdict"), [("basal", 100, "holds"), ("apical", 750, "violated")])
def test_the_channel_prior_holds_on_basal_sites_and_fails_on_distant_apical_ones_in_neuron(
    hay, region, distance, verdict
):
    context = context_of(hay("hay1"), distance, region, "neuron")
    assert [check(context).verdict for check in UNDER_CHANNELS] == [verdict] * 2
    errors = {name: prior.largest_error_mV for name, prior in priors.priors(context).items()}
    assert errors["frozen"] == pytest.approx(steady_state.mean(context).value)
    assert (errors["channels"] < 0.25 < errors["tangent"]) == (region == "basal")


def test_the_channel_prior_can_hold_and_be_violated_without_the_reference_data(synthetic):
    basal = context_of(synthetic, 100)
    apical = context_of(synthetic, 700, "apical")
    verdicts = [[check(each).verdict for check in UNDER_CHANNELS] for each in (basal, apical)]
    assert verdicts == [["holds"] * 2, ["violated"] * 2]
    assert priors.mean_channels(basal).values.current_based_error > 2


def test_the_channel_prior_is_the_current_that_holds_the_soma_in_neuron(small):
    prior = small.channel_prior()
    with small.pool.session(small.uncut) as session:
        for current_pA in (-20.0, 8.0):
            assert prior.current_pA(session.settled_mV(current_pA)) == pytest.approx(current_pA, abs=0.01)


def test_a_predicted_spike_that_does_not_come_counts_against_the_theory(small):
    context = context_of(small, 30, mean_mV=50)
    context.predictions["channels"].mean_mV[0, 3] = np.nan
    found = priors.mean_channels(context)
    assert (found.verdict, "predicts a spike" in found.meaning) == ("violated", True)


def double_every_conductance(found):
    found[1] *= 2


def lower_four_points(found):
    """Which are neither the first nor the most depolarised."""
    found[0, np.argsort(found[0])[3:7]] -= 5


@pytest.mark.parametrize(
    ("plant", "message"), [(double_every_conductance, "conductance differs"), (lower_four_points, r"5\.000 mV")]
)
def test_the_audit_catches_a_planted_error_in_the_points_of_a_check(small, plant, message):
    context = context_of(small, 30)
    level = context.study.level("active")
    right = level.solve
    # Thousands of other states, all of them right, must not hide it.
    level.steady(context.study.load(np.linspace(0, 1, 5000)[:, None], 2))

    def wrong(drive):
        plant(found := right(drive))
        return found

    level.solve = wrong
    steady_state.mean(context)
    with pytest.raises(ConsistencyError, match=message):
        context.study.audit()


def test_the_audit_reruns_every_point_of_a_check_and_some_of_trainings_states(small):
    context = context_of(small, 30)
    study = context.study
    quiet = (~context.steady["active"].spiked).sum()
    level = study.level("active")
    drive = study.load(np.linspace(0, 1, 50)[:, None], 2)
    level.for_training()(drive)
    audit = study.audit()["active"]
    simulated_and_quiet = audit.steady_states_simulated - context.steady["active"].spiked.sum()
    assert (audit.audited_check_points + simulated_and_quiet, audit.audited_training_states) == (quiet, 9)
    level.solve.settled.curves_pA[0] += 1.0
    level.for_training()(drive)
    with pytest.raises(ConsistencyError, match="NEURON differs"):
        study.audit()
