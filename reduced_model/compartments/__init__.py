"""Trees of compartments, the level interface, and the levels that need no simulator."""
