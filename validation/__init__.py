"""The same input through every level: checks, figures, reports and batches."""
