"""A claim's answer in words."""

import itertools

import pytest

from reduced_model.tasks.shared.result import Claim


@pytest.mark.parametrize(("reproduced", "by_control"), list(itertools.product((True, False, None), repeat=2)))
def test_every_answer_has_a_reason_even_without_a_measured_value(reproduced, by_control):
    assert Claim("id", "It holds", "paper", reproduced, by_control, why="").verdict.endswith(".")
