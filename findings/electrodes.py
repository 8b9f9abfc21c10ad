"""What electrodes would record: plateaus under a somatic clamp, and a conductance added on the trunk."""

import numpy as np

import dendrobayes
from findings.pages import plain, span, table
from findings.study import HAY_CELLS, Study, grid, where, whole
from morphologies.opening import opened
from morphologies.shape.apical import ApicalTree
from morphologies.sources.options import CellOptions

_SPIKES = {"calcium": "A calcium plateau in the tuft", "nmda": "An NMDA spike on a basal branch"}
_KEPT = (
    "duration_ms",
    "current_pA",
    "resting_chord_nS",
    "chord_nS",
    "resting_slope_nS",
    "slope_nS",
    "weight",
    "weight_at_peak",
    "reversal_mV",
)
_ADDED_NS = 50.0
_PROBE_PA = 5.0
_SETTLING_MS = 1500.0
_ELECTRODES_UM = (100, 200, 400, 600)


def _plateaus(cell, distance_um):
    found = whole(dendrobayes.run_task("plateau", cell=cell, level="active", distance_um=distance_um, budget=100))
    return [{"spike": spike, **{name: found[spike][name] for name in _KEPT}} for spike in _SPIKES]


def plateaus(rows):
    chosen = [row for spike in _SPIKES for cell in HAY_CELLS for row in where(rows, spike=spike, cell=cell)]
    lines = [
        (
            _SPIKES[row["spike"]] + f" at {row['distance_um']:g} µm" * (row["spike"] == "nmda"),
            f"`{row['cell']}`",
            plain(round(row["current_pA"], -1), 0),
            *(f"{row[f'resting_{kind}_nS']:.1f} → {row[f'{kind}_nS']:.1f}" for kind in ("chord", "slope")),
            plain(row["weight"]),
            plain(row["reversal_mV"], 0),
        )
        for row in sorted(chosen, key=lambda row: (row["spike"], row["distance_um"] != 100))
        if row["spike"] == "nmda" or row["distance_um"] == 100
    ]
    columns = (
        "Spike",
        "Cell",
        "Current, pA",
        "Chord conductance, nS",
        "Slope conductance, nS",
        "Share",
        "Apparent reversal potential, mV",
    )
    return table(columns, lines)


def _on_the_trunk(cell, distance_um):
    """The name of the thickest limb's site."""
    with opened(cell, CellOptions()) as detailed:
        morphology = detailed.load()
    sites = ApicalTree.of(morphology).on_the_trunk(distance_um)
    site = max(sites, key=lambda site: (each := morphology.sections[site.section]).area_um2 / each.length_um)
    return f"{morphology.sections[site.section].name}({site.x:.4f})"


def _input_conductance_nS(cell, conductances):
    """From the settled potentials under a small current of either sign."""
    trials = [conductances + dendrobayes.Current([sign * _PROBE_PA], dt_ms=_SETTLING_MS) for sign in (1, -1)]
    above_mV, below_mV = cell.run(trials, _SETTLING_MS, dt_ms=0.1).soma_mV[:, -1]
    return 2 * _PROBE_PA / (above_mV - below_mV)


def _dual_recording(cell, distance_um):
    site = _on_the_trunk(cell, distance_um)
    with dendrobayes.Cell(cell, sites=[site], engine="neuron") as patched:
        nothing = dendrobayes.Conductances(np.zeros((1, 1)), dt_ms=_SETTLING_MS)
        local_mV = patched.run(nothing, 1.0, record_sites=True).site_mV[0, 0, 0]
        # Excitation and inhibition in this proportion reverse at the local rest.
        excitatory_mV, inhibitory_mV = patched.reversals.values()
        excitatory_nS = _ADDED_NS * (local_mV - inhibitory_mV) / (excitatory_mV - inhibitory_mV)
        added = dendrobayes.Conductances([[excitatory_nS]], [[_ADDED_NS - excitatory_nS]], dt_ms=_SETTLING_MS)
        before_nS, after_nS = (_input_conductance_nS(patched, each) for each in (nothing, added))
    return {"site": site, "before_nS": before_nS, "rise_percent": 100 * (after_nS / before_nS - 1)}


def rises(rows):
    lines = [
        (str(um), span(where(rows, distance_um=um), "rise_percent", lambda rise: plain(rise, 0)))
        for um in _ELECTRODES_UM
    ]
    return table(("The dendritic electrode is at, µm", "The soma's input conductance rises by, %"), lines)


_RUNS = [*grid(cell=HAY_CELLS, distance_um=100), *grid(cell="hay1", distance_um=(50, 150))]
PLATEAUS = Study("plateaus", _RUNS, _plateaus, {"plateaus": plateaus})
DUAL_RECORDING = Study(
    "dual_recording", grid(cell=HAY_CELLS, distance_um=_ELECTRODES_UM), _dual_recording, {"rises": rises}
)
