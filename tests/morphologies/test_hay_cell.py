"""Against values measured on the authors' original model."""

import json

import numpy as np
import pytest

from dendrobayes_support.records import plain
from morphologies.description import describe
from morphologies.shape.sites import SiteOptions, place
from reduced_model.compartments.dynamics import Compartmental
from reduced_model.compartments.schedule import Schedule
from reduction.placed import PlacedCell

pytestmark = pytest.mark.xdist_group("hay")


def test_geometry_rest_and_firing(hay, shared):
    reference = json.loads((shared / "reference/hay_cell1.json").read_text())
    found = plain(describe(hay("hay1"), with_physiology=True, with_sections=True))
    assert list(found["area_um2"].values()) == pytest.approx(list(reference["area_um2"].values()), rel=0.01)
    assert len(found["sections"]) == reference["n_sections"]
    assert found["basal_reach_um"] == pytest.approx(reference["basal_subtree_reach_um"], abs=0.1)
    assert found["rest_mV"] == pytest.approx(reference["v_rest_mV"], abs=0.005)
    assert found["input_resistance_MOhm"] == pytest.approx(reference["r_in_frozen_channels_MOhm"], rel=0.001)
    assert found["input_resistance_active_MOhm"] == pytest.approx(reference["r_in_step_minus10pA_MOhm"], rel=0.01)
    assert found["step_spikes"] == pytest.approx(
        {nA: each["count"] for nA, each in reference["step_spikes"].items()}, abs=1
    )
    assert found["bac_spikes"] == {name: each["spikes"] for name, each in reference["bac"].items()}


@pytest.mark.parametrize("distance", [20, 40, 100])
def test_the_reduction(hay, shared, distance):
    reference = json.loads((shared / "reference/reduction_cell1.json").read_text())
    cell = hay("hay1")
    expected = reference["by_distance_um"][str(distance)]
    model = PlacedCell(cell, place(cell.morphology, SiteOptions(distance_um=distance))).reduction(refined=False)
    for key, first in (("capacitance_pF", 0), ("leak_nS", 0), ("coupling_nS", 1)):
        assert getattr(model.circuit, key)[first:] == pytest.approx(expected[key][first:], rel=0.02)
    assert model.circuit.rest_mV == pytest.approx(expected["rest_mV"], abs=0.05)
    assert model.slowest_time_constant_ms == pytest.approx(reference["slowest_time_constant_ms"], rel=0.01)


@pytest.mark.parametrize("distance", [40, 100])
@pytest.mark.parametrize("name", ["hay1", "hay2", "hay3"])
def test_the_refined_model_is_within_three_percent_of_neuron_on_unseen_loads(hay, name, distance):
    cell = hay(name)
    placement = place(cell.morphology, SiteOptions(distance_um=distance))
    model = PlacedCell(cell, placement).reduction(refined=True)
    cable = cell.cable(placement.sites)
    sites = cable.circuit.sites
    rng = np.random.default_rng(2026)
    subsets = np.vstack([np.eye(sites), np.ones((3, sites)), np.eye(sites)[rng.integers(sites, size=(10, 3))].max(1)])
    sizes = np.append(rng.uniform(1, 50, sites), [1, 10, 50, *10 ** rng.uniform(0, 1.7, 10)])
    drive = cable.circuit.towards(rng.uniform(-55, 0, subsets.shape), subsets * sizes[:, None])
    schedule = Schedule.of(drive[:, None], 60, 0.025)
    passive = cell.simulated(cable, active=False)
    full = passive.record(schedule).soma_mV
    step = cable.circuit.posterior(drive).mean_mV - cable.circuit.rest_mV[0]
    passive.close()
    refined, plain = (
        100 * np.abs((Compartmental(each).trace(schedule) - full) / step[:, None]).max()
        for each in (model.circuit, model.plain_circuit)
    )
    assert refined <= 3 < 7 < plain
    assert model.step_error.worst_percent <= 3
    assert model.circuit.posterior(drive).mean_mV == pytest.approx(cable.circuit.posterior(drive).mean_mV)
    assert len(model.compartments) <= sites + 3
    assert model.circuit.capacitance_pF.min() > 0.5
    assert model.circuit.capacitance_pF.sum() < cable.circuit.capacitance_pF.sum()
