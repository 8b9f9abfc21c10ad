"""Results as words, figures and pages. Nothing here computes a result."""
