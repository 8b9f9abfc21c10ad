"""Reduce a cell to a few compartments, and export it.  python fit_parameters.py [CELL]"""

import sys

import dendrobayes

cell = sys.argv[1] if len(sys.argv) > 1 else "synthetic-l5"
model = dendrobayes.reduce(cell, distance_um=60, refine=True)

for compartment in model.compartments:
    print(f"{compartment['name']:>10} {compartment['capacitance_pF']:8.2f} pF {compartment['leak_nS']:8.3f} nS")

mean_mV, precision_nS = model.posterior(excitatory_nS=1.0, inhibitory_nS=2.0)
print(f"With 1 nS of excitation and 2 nS of inhibition a site: {mean_mV:.2f} mV, {precision_nS:.1f} nS")

for name in ("model.json", "model.csv", "model_for_neuron.py"):
    model.save(f"out/{name}")
