"""The ceiling, against a dense solve, the cable equation and NEURON."""

import numpy as np
import pytest
from helpers import circuits, dense_system, swc_text
from hypothesis import given

from morphologies.cell import DetailedCell
from morphologies.shape.sites import Site
from morphologies.sources.options import CellOptions
from morphologies.sources.origin import Origin
from reduced_model.compartments.drive import Drive
from validation.study.ceiling import ceiling


@given(circuits(infinite=False, asymmetric=False))
def test_it_is_what_holding_that_compartment_adds_to_the_input_conductance(circuit):
    matrix, _ = dense_system(circuit, *np.zeros((2, circuit.sites)))
    held_GOhm = [np.linalg.inv(np.delete(np.delete(matrix, k, 0), k, 1))[0, 0] for k in range(1, len(circuit))]
    assert circuit.ceiling()[1:] == pytest.approx(np.linalg.inv(matrix)[0, 0] / np.array(held_GOhm) - 1, rel=1e-6)


def test_it_follows_the_cable_equation_and_passes_one_where_that_does(tmp_path, membrane):
    (tmp_path / "c.swc").write_text(
        swc_text([(1, 1, 0, 0, 0, 10, -1), (2, 3, 10, 0, 0, 0.5, 1), (3, 3, 810, 0, 0, 0.5, 2)])
    )
    with DetailedCell(Origin.of(str(tmp_path / "c.swc"), CellOptions(biophysics=membrane))) as cell:
        found = ceiling(cell, [Site(1, 0.25)])
    constant_um = 1e4 * np.sqrt(1e-4 / (4 * 150 * 5e-5))
    endless_nS = np.pi * constant_um * 5e-4
    soma_nS = 400 * np.pi * 5e-4
    rest_nS = soma_nS + endless_nS * np.tanh(800 / constant_um)

    def exact(distance_um):
        return (soma_nS + endless_nS / np.tanh(np.asarray(distance_um) / constant_um)) / rest_nS - 1

    rows = found.segments()
    (crossing,) = found.crossings()
    assert [row.ceiling for row in rows] == pytest.approx(exact([row.distance_um for row in rows]), rel=2e-3)
    assert sum(row.length_um for row in rows) == pytest.approx(800)
    assert [exact(crossing.distance_um), *found.at_sites] == pytest.approx([1, exact(200)], rel=2e-3)
    assert found.share_above_one == pytest.approx(crossing.distance_um / 800)


def test_a_huge_synapse_in_neuron_shows_the_soma_its_ceiling(synthetic):
    rows = ceiling(synthetic, []).segments()
    morphology = synthetic.load()
    chosen = sorted(rows, key=lambda row: -row.ceiling)[3 :: len(rows) // 6][:5]
    names = [section.name for section in morphology.sections]
    cable = synthetic.cable([Site(names.index(row.section), row.x) for row in chosen])
    alone_nS = np.vstack([np.zeros(len(chosen)), 1e6 * np.eye(len(chosen))])
    rest_nS, *held_nS = synthetic.simulated(cable, active=False).steady(Drive(0 * alone_nS, alone_nS)).conductance_nS
    assert chosen[0].ceiling > 1 > chosen[-1].ceiling
    assert [row.ceiling for row in chosen] == pytest.approx(np.array(held_nS) / rest_nS - 1, rel=0.02)
