"""A detailed cell and its sites in, reduced parameters out; and the exports."""
