"""Which trials an audit takes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from morphologies.levels.sample import Sample


def sample_of(chunks, size, seed):
    sample = Sample(size, [seed])
    for lowest_mV, highest_mV in chunks:
        sample.add(lowest_mV, highest_mV, lambda k, first=sample.seen: first + k)
    return sample.trials()


@given(st.integers(0, 2**32), st.lists(st.integers(0, 30), min_size=1, max_size=4).filter(any), st.integers(2, 9))
def test_it_has_both_extremes_and_no_trial_twice_however_the_trials_come(seed, counts, size):
    extremes_mV = np.random.default_rng(seed).normal([[-80], [0]], 10, (2, sum(counts)))
    found = sample_of(np.split(extremes_mV, np.cumsum(counts), axis=1), size, seed)
    assert found[0] == extremes_mV[1].argmax() and extremes_mV[0].argmin() in found[:2]
    assert len(set(found)) == len(found) == min(size, sum(counts))
    assert found == sample_of([extremes_mV], size, seed)


def test_the_others_all_have_the_same_chance_and_a_spike_counts_as_highest():
    potential_mV = np.array([-70, -90, -60, np.nan, -65, -75])
    found = np.array([sample_of([(potential_mV, potential_mV)], 3, seed) for seed in range(2000)])
    assert (found[:, :2] == [3, 1]).all()
    assert np.bincount(found[:, 2])[[0, 2, 4, 5]] / 2000 == pytest.approx(0.25, abs=0.04)
