"""Detailed cells: read, repair, give biophysics, run in NEURON, hand back plain arrays."""
