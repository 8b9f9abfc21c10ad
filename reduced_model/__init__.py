"""The theory: posterior, compartments, dynamics, plasticity and the paper's tasks."""
