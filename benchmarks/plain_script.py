"""One trial as a user of NEURON would write it, with one Exp2Syn for each segment and kind.

python plain_script.py CELL_OR_EXPORT DURATION_MS  reads in.npz, and writes out.npz. Only building a cell is ours.
"""

import runpy
import sys
import time

import numpy as np
from neuron import h

SETTLING_MS = 5000


def full_cell(name):
    from morphologies.cell import DetailedCell
    from morphologies.membranes import mechanisms
    from morphologies.simulator.build import from_blueprint
    from morphologies.sources.options import CellOptions
    from morphologies.sources.origin import Origin

    blueprint = DetailedCell(Origin.of(name, CellOptions())).recipe
    h.nrn_load_dll(str(mechanisms.own_library().path))
    cell = from_blueprint(blueprint)
    sections = {each.name: parts[0] for each, parts in zip(blueprint.morphology.sections, cell.parts, strict=True)}
    return cell, cell.soma, lambda section, x, **_: [(sections[section](x), 1.0)]


def export(path):
    cell = runpy.run_path(path)["Cell"]()
    return cell, cell.soma(0.5), cell.place


def main(name, duration_ms):
    _cell, soma, place = export(name) if name.endswith(".py") else full_cell(name)
    given = np.load("in.npz")
    processes = {}
    links = []
    for section, x, (rise_ms, decay_ms, reversal_mV, peak_nS) in zip(
        given["sections"], given["x"], given["kinds"], strict=True
    ):
        links.append([])
        for segment, gain in place(str(section), x, peak_nS=peak_nS, rise_ms=rise_ms, decay_ms=decay_ms):
            if (key := (segment.sec, int(segment.x * segment.sec.nseg), reversal_mV)) not in processes:
                process = processes[key] = h.Exp2Syn(segment)
                process.tau1, process.tau2, process.e = rise_ms, decay_ms, reversal_mV
            links[-1].append(link := h.NetCon(None, processes[key]))
            link.weight[0] = gain * peak_nS / 1000
    h.finitialize(-80)
    h.dt = 0.5
    while h.t < SETTLING_MS - h.dt / 2:
        h.fadvance()
    h.dt = 0.025
    for synapse, time_ms in zip(given["synapse"].tolist(), given["time_ms"].tolist(), strict=True):
        for link in links[synapse]:
            link.event(SETTLING_MS + time_ms)
    soma_mV = [soma.v]
    started = time.perf_counter()
    for _ in range(round(duration_ms / h.dt)):
        h.fadvance()
        soma_mV.append(soma.v)
    np.savez("out.npz", soma_mV=soma_mV, seconds=time.perf_counter() - started)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
