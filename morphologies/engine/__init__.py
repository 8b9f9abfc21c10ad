"""The compiled engine: NEURON's fixed time step, generated from a cell's own mod files, for several trials at once."""
