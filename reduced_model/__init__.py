"""The theory: posterior, compartments, dynamics, plasticity and the paper's tasks."""

PART_OF = "dendrobayes"  # tells this package from an installed one of the same name
