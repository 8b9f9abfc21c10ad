# Efficiency against the synapses' distance from the soma, as a pandas frame.
import dendrobayes

frame = dendrobayes.sweep("synthetic-l5", {"distance_um": [20, 80, 140]}, quick=True).to_frame()
print(frame[["distance_um", "efficiency_points", "load_at_synapses_points", "control_subunits"]])
