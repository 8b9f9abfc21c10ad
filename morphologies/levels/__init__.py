"""The two levels on the full morphology: its frozen cable, and its steady states solved or simulated."""
