"""Drawing. Every function takes results as they are stored, and computes nothing new."""
