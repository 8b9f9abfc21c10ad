"""Everything that touches NEURON. These modules are imported only inside a worker process."""
