"""A detailed cell and its sites in, reduced parameters out; and the exports."""

PART_OF = "dendrobayes"  # tells this package from an installed one of the same name
