"""What a part of a run tells its reader."""

from hypothesis import given
from hypothesis import strategies as st

from dendrobayes_support import notes


@given(st.lists(st.tuples(st.sampled_from(["inward", "outward"]), st.integers(0, 5))))
def test_each_limit_has_one_warning_which_is_of_its_worst_excess(excesses):
    with notes.taking() as own:
        notes.remark("Another matter.")
        for limit, size in excesses:
            notes.remark_if_worst(notes.Excess(limit, size, f"{limit} {size}"))
    worst = dict(sorted(excesses))
    assert sorted(own.remarks) == ["Another matter.", *(f"{limit} {size}" for limit, size in worst.items())]
