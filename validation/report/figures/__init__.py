"""Drawing. Every function takes results, and computes nothing new."""
