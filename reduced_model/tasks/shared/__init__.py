"""What tasks of every kind use: the neuron and its levels, the options, and the form of a result."""
