"""Twenty reduced cells of two kinds in one plain NEURON network. It needs nothing of dendrobayes.

dendrobayes reduce hay1 --active -o out/first.py
dendrobayes reduce hay2 --active -o out/second.py
python network_of_exports.py out/first.py out/second.py
"""

import importlib.util
import sys

import numpy as np
from neuron import h

CELLS = 20
DURATION_MS = 500
DELAY_MS = 2.0
WEIGHT_US = 0.004


def load(path):
    spec = importlib.util.spec_from_file_location("export", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Neuron:
    """An exported cell with a synapse at each site and at its soma, and a record of its spikes."""

    def __init__(self, export):
        self.cell = export.Cell()
        self.synapses = [h.ExpSyn(place) for place in (*self.cell.sites, self.cell.soma(0.5))]
        for synapse in self.synapses:
            synapse.tau = 3
        self.spikes_ms = h.Vector()
        self.links = [self.connect(None)]
        self.links[0].record(self.spikes_ms)
        self.events = []

    def connect(self, synapse):
        return h.NetCon(self.cell.soma(0.5)._ref_v, synapse, -10, DELAY_MS, WEIGHT_US, sec=self.cell.soma)

    def receive(self, times_ms):
        """At every synapse."""
        for synapse in self.synapses:
            link = h.NetCon(None, synapse, 0, 0, WEIGHT_US)
            self.events += [(link, time_ms) for time_ms in times_ms]


def run(neurons):
    h.finitialize()  # Every export starts at its own rest.
    for neuron in neurons:
        for link, time_ms in neuron.events:
            link.event(time_ms)
    while h.t < DURATION_MS:
        h.fadvance()
    return [np.array(neuron.spikes_ms) for neuron in neurons]


def in_a_ring(exports, inputs_ms):
    """Each cell gets input of its own, and the spikes of the one before it."""
    neurons = [Neuron(exports[k % len(exports)]) for k in range(CELLS)]
    for k, neuron in enumerate(neurons):
        neuron.receive(inputs_ms[k])
        neuron.links += [neurons[k - 1].connect(synapse) for synapse in neuron.synapses]
    return run(neurons)


def alone(export, input_ms):
    neuron = Neuron(export)
    neuron.receive(input_ms)
    return run([neuron])[0]


if __name__ == "__main__":
    exports = [load(path) for path in sys.argv[1:]]
    inputs_ms = np.random.default_rng(0).uniform(0, DURATION_MS, (CELLS, 120))
    together = in_a_ring(exports, inputs_ms)
    print("cell  spikes in the network  alone  largest shift, ms")
    for k, spikes_ms in enumerate(together):
        single = alone(exports[k % len(exports)], [*inputs_ms[k], *(together[k - 1] + DELAY_MS)])
        shift_ms = np.abs(single - spikes_ms).max(initial=0) if len(single) == len(spikes_ms) else np.inf
        print(f"{k:4} {len(spikes_ms):22} {len(single):6} {shift_ms:18.3f}")
