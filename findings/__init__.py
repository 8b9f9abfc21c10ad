"""The runs behind docs/results, and the code that writes their tables and figures into it."""
