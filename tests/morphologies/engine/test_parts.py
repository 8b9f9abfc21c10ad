"""The engine's formulas, its tree and its measure of agreement, each against something plainer."""

import numpy as np
import pytest
from comparing import agreement
from hypothesis import given
from hypothesis import strategies as st

from morphologies.engine.expressions import apply, derivatives, evaluate, number, variable
from morphologies.engine.tree import Tree

X = variable("x")


def _grown(parts):
    bounded = parts.map(lambda each: apply("tanh", each))
    positive = bounded.map(lambda each: each + 1.5)
    return st.one_of(
        st.builds(apply, st.sampled_from(["+", "-", "*"]), parts, parts),
        st.builds(apply, st.just("/"), parts, positive),
        st.builds(apply, st.just("pow"), positive, bounded | st.sampled_from([-2.0, 0.0, 3.0, 2.5])),
        st.builds(apply, st.sampled_from(["log", "log10", "sqrt", "fabs"]), positive),
        st.builds(apply, st.sampled_from(["exp", "sin", "cos", "sinh", "cosh", "atan"]), bounded),
        st.builds(apply, st.just("where"), st.just(apply("<", variable("y"), 0)), parts, parts),
    )


@given(st.recursive(st.sampled_from([X, X * 0.7, variable("y"), number(0), number(1)]), _grown, max_leaves=8))
def test_a_formulas_derivative_is_its_finite_difference(formula):
    x = np.linspace(-1.3, 1.1, 7)
    y = np.cos(5 * x)
    above, below = (evaluate([formula], {"x": x + shift, "y": y})[0] for shift in (1e-6, -1e-6))
    (slope,) = evaluate(derivatives([formula], X), {"x": x, "y": y})
    assert slope + 0 * x == pytest.approx((above - below) / 2e-6 + 0 * x, abs=1e-5, rel=1e-5)


def _conductances(parent, coupling_uS, leak_uS):
    links = np.eye(len(parent))[1:] - np.eye(len(parent))[parent[1:]]
    return (links.T * coupling_uS[1:]) @ links + np.diag(leak_uS)


@given(st.integers(0, 10**6), st.integers(2, 30))
def test_dropping_the_nodes_without_membrane_keeps_every_impedance(seed, size):
    rng = np.random.default_rng(seed)
    parent = np.array([0, *(rng.integers(max(k - 3, 0), k) for k in range(1, size))])
    resistance_MOhm = rng.uniform(1, 10, size)
    needed = np.unique(rng.integers(size, size=size // 3 + 1))
    leak_uS = np.isin(np.arange(size), needed) * rng.uniform(0.1, 1, size)
    tree = Tree.of(parent, [needed])
    coupling_uS, total_uS = (each[:, 0] for each in tree.couplings_uS(resistance_MOhm[:, None]))
    small = _conductances(tree.parent, coupling_uS, leak_uS[tree.original])
    whole = np.linalg.inv(_conductances(parent, 1 / resistance_MOhm, leak_uS))
    assert np.linalg.inv(small) == pytest.approx(whole[np.ix_(tree.original, tree.original)])
    assert np.diag(small) == pytest.approx(total_uS + leak_uS[tree.original])
    assert (tree.parent[1:] < np.arange(1, len(tree.parent))).all()


def _trace(*spikes_ms, offset_from_ms=np.inf):
    time_ms = np.arange(2000) * 0.025
    spikes = sum(100 * np.exp(-(((time_ms - each) / 0.4) ** 2)) for each in spikes_ms)
    return (-70 + spikes + 0.06 * (time_ms >= offset_from_ms))[:, None]


@pytest.mark.parametrize(
    ("other", "until_ms"),
    [
        (_trace(10.04, 30.0), np.inf),
        (_trace(10.0, 30.3), 29),
        (_trace(10.0), 29),
        (_trace(10.0, 30.0, offset_from_ms=20), 20),
        (_trace(10.0, 30.0) * np.where(np.arange(2000) < 1600, 1, np.nan)[:, None], 40),
    ],
    ids=["within", "late", "missing", "offset", "lost"],
)
def test_two_traces_agree_until_a_spike_or_a_potential_is_off(other, until_ms):
    assert agreement(_trace(10.0, 30.0), other, 0.025).until_ms == pytest.approx(until_ms, abs=0.5)
