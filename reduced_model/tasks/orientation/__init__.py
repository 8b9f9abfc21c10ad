"""The orientation task, and its network, which three other experiments run too."""
