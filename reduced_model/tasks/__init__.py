"""The paper's experiments and ours, each written once against the level interface. `registry.py` lists them."""
