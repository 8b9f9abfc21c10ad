"""Every check can hold, and every check can be violated."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import MEMBRANE, ROWS, swc_text

from dendrobayes_support.errors import ConsistencyError
from morphologies.cell import Cell
from morphologies.shape.sites import place
from morphologies.sources.origin import CellOptions, Origin
from reduced_model.compartments.dynamics import Compartmental
from validation.checks import Checks, assumptions, steady_state, time_course, variance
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
)


def test_every_check_of_a_report_is_tried_here():
    assert tuple(check.__name__ for check in CHECKS) == Checks._fields


def context_of(cell, distance_um, **tolerances):
    options = LevelOptions(distance_um=distance_um)
    study = Study.at(cell, place(cell.load(), options).sites, options)
    return Context(study, Tolerances(**tolerances), study.rest_nS, 20.0, {distance_um: study.circuit}, study.circuit)


@pytest.fixture(scope="module")
def nearly_ideal(tmp_path_factory):
    """A large passive soma with short, light dendrites: close to the paper's neuron."""
    folder = tmp_path_factory.mktemp("ideal")
    (folder / "c.swc").write_text(swc_text([(1, 1, 0, 0, 0, 15, -1), *ROWS[1:11]]))
    (folder / "m.toml").write_text(MEMBRANE + "[basal]\ncapacitance_uF_cm2 = 0.01\nleak_S_cm2 = 5e-7")
    with Cell(Origin.of(str(folder / "c.swc"), CellOptions(biophysics=folder / "m.toml"))) as cell:
        yield context_of(cell, 30)


@pytest.fixture(scope="module")
def realistic(small):
    return context_of(small, 30)


@pytest.mark.xdist_group("checks")
@pytest.mark.parametrize("check", CHECKS)
def test_holds_in_a_nearly_ideal_neuron(nearly_ideal, check):
    assert check(nearly_ideal).verdict == "holds"


@pytest.mark.xdist_group("checks")
@pytest.mark.parametrize("check", [check for check in CHECKS if check is not assumptions.overrule])
def test_is_violated_in_a_cell_with_channels_and_real_dendrites(realistic, check):
    assert check(realistic).verdict == "violated"


def test_overruling_is_violated_by_thin_distant_dendrites(tmp_path):
    (tmp_path / "thin.swc").write_text(swc_text([(*row[:5], 0.15 if row[1] == 3 else row[5], row[6]) for row in ROWS]))
    with Cell(Origin.of(str(tmp_path / "thin.swc"), CellOptions())) as cell:
        record = assumptions.overrule(context_of(cell, 150))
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


def test_a_level_that_always_spikes_is_not_applicable_and_does_not_hold():
    measurements = [Measurement("passive", 0.0, exact_within=0.1), Measurement("active", np.nan)]
    assert judge("id", "claim", "mV", 1.0, measurements, "", None).verdict == "not-applicable"
