"""A reduced model that keeps the cell's own channels."""
