"""Everything that touches NEURON. `pool` starts the worker processes, and only they import the other modules."""
