"""A small cell whose geometry is known in closed form, and ways to run the command line."""

import contextlib
import io
import itertools
import json
import subprocess
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

from reduced_model.compartments.circuit import Circuit, Contacts
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.pieces import pieces
from reduced_model.compartments.schedule import Schedule
from reduction import neat_adapter

needs_neat = pytest.mark.skipif(not neat_adapter.is_installed(), reason="needs NEAT, which this Python cannot install")

# id, type, x, y, z, radius, parent. Three basal stems, of which one forks, and a forked apical one.
ROWS = [
    (1, 1, 0, 0, 0, 7.0, -1),
    (2, 3, 7, 0, 0, 0.75, 1),
    (3, 3, 97, 0, 0, 0.75, 2),
    (4, 3, 187, 0, 0, 0.75, 3),
    (5, 3, -7, 0, 0, 0.5, 1),
    (6, 3, -127, 0, 0, 0.5, 5),
    (7, 3, -157, 40, 0, 0.5, 6),
    (8, 3, -181, 0, 72, 0.5, 6),
    (9, 3, 0, -7, 0, 0.625, 1),
    (10, 3, 0, -87, 0, 0.625, 9),
    (11, 3, 0, -167, 0, 0.625, 10),
    (12, 4, 0, 7, 0, 1.25, 1),
    (13, 4, 0, 157, 0, 1.25, 12),
    (14, 4, 90, 277, 0, 1.25, 13),
    (15, 4, -120, 317, 0, 1.25, 13),
]
LENGTH_UM = {"basal": 180 + 260 + 160, "apical": 500}
AREA_UM2 = {"basal": 2 * np.pi * (180 * 0.75 + 260 * 0.5 + 160 * 0.625), "apical": 2 * np.pi * 500 * 1.25}
REACH_UM = [160, 180, 210]
MEMBRANE = """
capacitance_uF_cm2 = 1.0
leak_S_cm2 = 5e-5
leak_reversal_mV = -70
axial_resistivity_Ohm_cm = 150
"""


def swc_text(rows=ROWS, separator=" ", number=str):
    return "".join(separator.join(number(value) for value in row) + "\n" for row in rows)


def cli(*arguments, cwd=None, env=None):
    command = [sys.executable, "-m", "dendrobayes", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=600)


def cli_here(*arguments, cwd="."):
    """The same within this process, which saves a second of imports."""
    from dendrobayes.cli import main

    command = ["dendrobayes", *map(str, arguments)]
    stdout, stderr = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        mock.patch.multiple(sys, argv=command, stdout=stdout, stderr=stderr),
        contextlib.chdir(cwd),
        pytest.raises(SystemExit) as stopped,
    ):
        main()
    printed = (each.buffer.getvalue().decode() for each in (stdout, stderr))
    return subprocess.CompletedProcess(command, stopped.value.code, *printed)


def cli_json(*arguments, run=cli_here, **options):
    done = run(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@st.composite
def circuits(draw, infinite=True, asymmetric=True):
    """Any tree of up to seven compartments, with a site on each but the soma."""
    size = draw(st.integers(2, 7))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    coupling = 10 ** rng.uniform(-0.5, 2, size)
    if infinite:
        coupling[rng.random(size) < draw(st.sampled_from([0, 0.5, 1]))] = np.inf
    return Circuit(
        parent=np.array([-1] + [draw(st.integers(0, k - 1)) for k in range(1, size)]),
        capacitance_pF=rng.uniform(2, 60, size),
        leak_nS=rng.uniform(0.1, 3, size),
        leak_reversal_mV=rng.uniform(-80, -60, size),
        coupling_nS=coupling,
        asymmetry=rng.uniform(0.3, 3, size) if asymmetric and draw(st.booleans()) else 1.0,
        contacts=Contacts.points(range(1, size)),
    )


def step_means(schedule):
    """Conductances [effect, trial, step, site] and currents [trial, step], as every level gets them."""
    found = list(pieces(schedule, 1))
    conductance_nS = np.concatenate([each.conductance_nS.repeat(each.steps, axis=2) for each in found], axis=2)
    return conductance_nS, np.hstack([each.injected_pA.repeat(each.steps, axis=1) for each in found])


def with_events(events, steps, dt_ms, sites=1, trials=1):
    return replace(Schedule.of(Drive(*np.zeros((2, trials, 1, sites))), steps * dt_ms, dt_ms), events=events)


def dense_system(circuit, excitatory, inhibitory):
    """G and b of C du/dt = b − G u, written out from the paper's equations."""
    matrix = np.diag(circuit.leak_nS)
    source = circuit.leak_nS * circuit.leak_reversal_mV
    for node, ge, gi in zip(circuit.contacts.node, excitatory, inhibitory, strict=True):
        matrix[node, node] += ge + gi
        source[node] += ge * circuit.excitatory_mV + gi * circuit.inhibitory_mV
    asymmetry = np.ones(len(circuit)) * circuit.asymmetry
    for child, parent in list(enumerate(circuit.parent))[1:]:
        to_child = circuit.coupling_nS[child]
        to_parent = circuit.coupling_nS[child] * asymmetry[child]
        matrix[child, [child, parent]] += to_child, -to_child
        matrix[parent, [parent, child]] += to_parent, -to_parent
    return matrix, source


def overlapping_labels(figure):
    """Pairs of texts that lie on each other, and texts that leave the figure."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.text import Text

    FigureCanvasAgg(figure)
    boxes = {}
    draw = Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer).padded(-2)

    Text.draw = record
    try:
        figure.draw_without_rendering()
    finally:
        Text.draw = draw
    outside = [(text,) for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4]
    crossed = [pair for pair in itertools.combinations(boxes, 2) if boxes[pair[0]].overlaps(boxes[pair[1]])]
    return [[text.get_text() for text in texts] for texts in outside + crossed]
