"""A cell's geometry, and the sites on it."""
