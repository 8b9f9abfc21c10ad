"""The engine against NEURON on mod files that are written at random."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from random_mod_files import random_mod_files
from swept_cell import SweptCell

pytestmark = pytest.mark.xdist_group("random mod files")
TOLERANCE_MV = 0.01  # a fifth of the audit's


# One example is a whole library. Another seed is no simpler, so there is nothing to shrink.
@settings(max_examples=1, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_a_random_mechanism_gives_neurons_potentials_from_end_to_end_of_their_range(seed):
    files = random_mod_files(seed, 10)
    with closing(SweptCell(files.values())) as cell:
        for k, (name, text) in enumerate(files.items()):
            hoc = f"forall insert {name}\ndend shift_{name}(0:1) = -0.4:0.6"
            found, expected = cell.potentials_mV(hoc, second_order=k % 3 == 2)
            assert expected.min() < -145, text
            assert expected.max() > 55, text
            assert np.abs(found - expected).max() < TOLERANCE_MV, text
