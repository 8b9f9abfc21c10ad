"""What the tasks share: the neuron that they run on, the trained network, observers and results."""
