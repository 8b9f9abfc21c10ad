"""Detailed cells: read, repair, give biophysics, run in NEURON, hand back plain arrays."""

PART_OF = "dendrobayes"  # tells this package from an installed one of the same name
