"""Methods of NEURON's `h`, taken before a model runs. It hides them if it has a variable of the same name."""

from functools import partial

from neuron import h

all_sections = h.allsec
# For a hoc function that gives its result by writing to a string.
text_reference = partial(h.ref, "")


def has_sections() -> bool:
    return any(True for _ in all_sections())
