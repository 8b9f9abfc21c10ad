"""A user's own NEURON model: running its code, and reading off the cell that it built."""
