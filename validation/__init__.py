"""The same input through every level: checks, figures, reports and batches."""

PART_OF = "dendrobayes"  # tells this package from an installed one of the same name
