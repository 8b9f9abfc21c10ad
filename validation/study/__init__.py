"""What is run: the options, a cell at every level, and the tasks on it."""
