"""The compiled loops in which each step needs the one before: in time, and in learning.

All of them stand on `pool`, and Numba's disk cache notices a change only in a function's own file,
so they share one. Compartments are ordered parents first, with the soma at 0.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from reduced_model.compartments import scales
from reduced_model.compartments.kernel_cache import OPTIONS

unblocked = njit(inline="always", **OPTIONS)(scales.unblocked)


class Tree(NamedTuple):
    parent: IntArray
    asymmetry: FloatArray  # g^sd / g^ds
    resistance_GOhm: FloatArray  # 1 / g^ds, so infinite coupling is 0
    leak_nS: FloatArray
    leak_pA: FloatArray  # leak times its reversal potential
    contact_site: IntArray
    contact_node: IntArray
    contact_share: FloatArray
    excitatory_mV: float
    inhibitory_mV: float
    nmda_ratio: float
    nmda_origin_mV: float
    nmda_mV: float
    site_without_nmda: int


@njit(inline="always", **OPTIONS)
def _pool_conductances(
    parent: IntArray, asymmetry: FloatArray, resistance: FloatArray, g: FloatArray, alpha: FloatArray
) -> None:
    # Most parents are the soma or the compartment before. What is handed to those stays in a register.
    handed = to_soma = zero = g.dtype.type(0)
    for i in range(len(parent) - 1, 0, -1):
        own = g[i] + handed
        alpha[i] = local = 1.0 / (1.0 + own * resistance[i])
        share = asymmetry[i] * local * own
        handed = zero
        if parent[i] == 0:
            to_soma += share
        elif parent[i] == i - 1:
            handed = share
        else:
            g[np.uint64(parent[i])] += share
    g[0] += to_soma


@njit(inline="always", **OPTIONS)
def _pool_currents(
    parent: IntArray,
    asymmetry: FloatArray,
    resistance: FloatArray,
    soma_g: float,
    current: FloatArray,
    alpha: FloatArray,
    v: FloatArray,
) -> None:
    handed = to_soma = zero = current.dtype.type(0)
    for i in range(len(parent) - 1, 0, -1):
        current[i] = own = current[i] + handed
        share = asymmetry[i] * alpha[i] * own
        handed = zero
        if parent[i] == 0:
            to_soma += share
        elif parent[i] == i - 1:
            handed = share
        else:
            current[np.uint64(parent[i])] += share
    v[0] = last = soma_mV = (current[0] + to_soma) / soma_g
    for i in range(1, len(parent)):
        if parent[i] == 0:
            last = soma_mV
        elif parent[i] != i - 1:
            last = v[np.uint64(parent[i])]
        v[i] = last = alpha[i] * (last + resistance[i] * current[i])


@njit(inline="always", **OPTIONS)
def pool(
    parent: IntArray,
    asymmetry: FloatArray,
    resistance: FloatArray,
    g: FloatArray,
    current: FloatArray,
    alpha: FloatArray,
    v: FloatArray,
) -> None:
    """Solve the tree in linear time, given each compartment's conductance g and its current g·E.

    Each compartment hands α^sd of both to its parent, which is the paper's posterior applied from
    the tips inwards. Leaves ḡ in g[0], α^ds in `alpha` and the potentials in `v`.
    """
    _pool_conductances(parent, asymmetry, resistance, g, alpha)
    _pool_currents(parent, asymmetry, resistance, g[0], current, alpha, v)


@njit(inline="always", **OPTIONS)
def _load(tree: Tree, excitatory: FloatArray, inhibitory: FloatArray, g: FloatArray, i: FloatArray) -> None:
    """Fill in each compartment's conductance and current from its leak and synapses."""
    for node in range(len(g)):
        g[node] = tree.leak_nS[node]
        i[node] = tree.leak_pA[node]
    for k in range(len(tree.contact_node)):
        site = np.uint64(tree.contact_site[k])
        target = np.uint64(tree.contact_node[k])
        ge = tree.contact_share[k] * excitatory[site]
        gi = tree.contact_share[k] * inhibitory[site]
        g[target] += ge + gi
        i[target] += ge * tree.excitatory_mV + gi * tree.inhibitory_mV


@njit(**OPTIONS)
def solve(tree: Tree, g: FloatArray, current: FloatArray) -> FloatArray:
    """The potentials for one right-hand side. Complex conductances give impedances."""
    v = np.empty_like(g)
    pool(tree.parent, tree.asymmetry, tree.resistance_GOhm, g.copy(), current.copy(), np.empty_like(g), v)
    return v


@njit(inline="always", **OPTIONS)
def _reach(tree: Tree, alpha: FloatArray, up: FloatArray, down: FloatArray) -> None:
    """The products of α^sd and of α^ds along each compartment's path to the soma, whose own entries stay 1."""
    for node in range(1, len(alpha)):
        parent = np.uint64(tree.parent[node])
        down[node] = down[parent] * alpha[node]
        up[node] = up[parent] * alpha[node] * tree.asymmetry[node]


@njit(inline="always", **OPTIONS)
def _by_site(tree: Tree, up: FloatArray, down: FloatArray, v: FloatArray, slopes: FloatArray) -> None:
    """Fill `slopes` [3, site] with ḡ·∂Ē/∂g^E, ḡ·∂Ē/∂g^I and ∂ḡ/∂g."""
    slopes[:] = 0.0
    for k in range(len(tree.contact_node)):
        site = np.uint64(tree.contact_site[k])
        node = np.uint64(tree.contact_node[k])
        hold = tree.contact_share[k] * up[node]
        slopes[0, site] += hold * (tree.excitatory_mV - v[node])
        slopes[1, site] += hold * (tree.inhibitory_mV - v[node])
        slopes[2, site] += hold * down[node]


@njit(**OPTIONS)
def integrate(
    tree: Tree,
    capacitance_pF: FloatArray,
    state_mV: FloatArray,
    excitatory: FloatArray,
    inhibitory: FloatArray,
    unblocked_nS: FloatArray,
    injected_pA: FloatArray,
    steps: IntArray,
    dt_ms: float,
    noise_pA: FloatArray,
    rng: np.random.Generator,
    recorded: IntArray,
) -> FloatArray:
    """The potentials [step, recorded node, trial], for input that is constant within each epoch.

    An implicit step is a steady state in which each capacitance acts as one more conductance, with
    the last potential as its reversal. Noise switches from backward Euler to Crank-Nicolson, whose
    stationary variance is exact at any step.

    NMDA is the tree's ratio times `unblocked_nS`, before its block.

    The trials go on from `state_mV` [trial, node], and leave their last potentials there.
    """
    size = len(tree.parent)
    noisy = noise_pA.any()
    parent = tree.parent
    asymmetry = tree.asymmetry
    resistance = tree.resistance_GOhm
    memory_nS = capacitance_pF / (dt_ms / 2 if noisy else dt_ms)
    held_g, held_current, g, current, alpha, v, before = np.empty((7, size))
    found_mV = np.empty((steps.sum(), len(recorded), len(excitatory)))
    for trial in range(len(excitatory)):
        v[:] = state_mV[trial]
        now = 0
        for epoch in range(len(steps)):
            _load(tree, excitatory[trial, epoch], inhibitory[trial, epoch], held_g, held_current)
            held_current[0] += injected_pA[trial, epoch]
            for step in range(steps[epoch]):
                # Without NMDA the conductances stay as they are for a whole epoch, and are pooled once.
                changed = step == 0 or tree.nmda_ratio > 0
                if changed:
                    for i in range(size):
                        g[i] = held_g[i] + memory_nS[i]
                for i in range(size):
                    current[i] = held_current[i] + memory_nS[i] * v[i]
                if tree.nmda_ratio > 0:
                    for k in range(len(tree.contact_node)):
                        node = tree.contact_node[k]
                        site = tree.contact_site[k]
                        peak = (
                            tree.contact_share[k] * unblocked_nS[trial, epoch, site] * (site != tree.site_without_nmda)
                        )
                        nmda = tree.nmda_ratio * peak * unblocked(v[node] - tree.nmda_origin_mV)
                        g[node] += nmda
                        current[node] += nmda * tree.nmda_mV
                if noisy:
                    for i in range(size):
                        before[i] = v[i]
                        if noise_pA[i] > 0:
                            current[i] += noise_pA[i] * rng.standard_normal()
                if changed:
                    _pool_conductances(parent, asymmetry, resistance, g, alpha)
                _pool_currents(parent, asymmetry, resistance, g[0], current, alpha, v)
                if noisy:
                    for i in range(size):
                        if memory_nS[i] > 0:
                            v[i] = 2 * v[i] - before[i]
                for k in range(len(recorded)):
                    found_mV[now, k, trial] = v[np.uint64(recorded[k])]
                now += 1
        state_mV[trial] = v
    return found_mV


@njit(inline="always", **OPTIONS)
def _softplus_step(weight: FloatArray, slope: FloatArray, change: FloatArray) -> None:
    """Move ω by change·slope, where weight = softplus(ω) and slope = 1 − exp(−weight).

    With q = exp(Δω) − 1 the weight grows by log(1 + slope·q). For small steps both functions are
    short series, exact to rounding, and the loop runs on vector instructions.
    """
    large = 0
    for k in range(len(weight)):
        large += not abs(change[k] * slope[k]) < 0.05
    if large:
        for k in range(len(weight)):
            omega = weight[k] + np.log(slope[k]) + change[k] * slope[k]
            weight[k] = np.logaddexp(0.0, omega)
            slope[k] = -np.expm1(-weight[k])
        return
    for k in range(len(weight)):
        x = change[k] * slope[k]
        tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
        q = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail))))
        y = slope[k] * q
        z = y / (2 + y)
        weight[k] += 2 * z * (1 + z * z * (1 / 3 + z * z * (1 / 5 + z * z * (1 / 7))))
        slope[k] = (slope[k] + y) / (1 + y)


@njit(**OPTIONS)
def learn(
    tree: Tree,
    weights: FloatArray,
    wired: BoolArray,
    rates: FloatArray,
    targets_mV: FloatArray,
    batch: int,
    learning_rate: float,
    exploration: float,
    softplus: bool,
) -> None:
    """Train `weights` [neuron, E/I, site, input] in place; `plasticity.gradient` is the plain form."""
    sites = len(wired)
    size = len(tree.parent)
    # Each site's synapses lie side by side, from its first input to its last.
    first = np.zeros(sites, np.uint64)
    edge = np.zeros(sites + 1, np.uint64)
    for site in range(sites):
        inputs = np.flatnonzero(wired[site])
        edge[site + 1] = edge[site]
        if len(inputs):
            first[site] = inputs[0]
            edge[site + 1] += np.uint64(inputs[-1] + 1 - inputs[0])
    total = edge[sites]
    g, current, alpha, v, up, down = np.ones((6, size))
    ge, gi = np.empty((2, sites))
    slopes = np.empty((3, sites))
    w, change = np.zeros((2, 2 * int(total)))
    for neuron in range(len(weights)):
        for site in range(sites):
            for k in range(edge[site + 1] - edge[site]):
                w[edge[site] + k] = weights[neuron, 0, site, first[site] + k]
                w[total + edge[site] + k] = weights[neuron, 1, site, first[site] + k]
        slope = -np.expm1(-w)
        for trial in range(len(rates)):
            for site in range(sites):
                e = 0.0
                i = 0.0
                at = edge[site]
                source = first[site]
                for k in range(edge[site + 1] - at):
                    e += w[at + k] * rates[trial, source + k]
                    i += w[total + at + k] * rates[trial, source + k]
                ge[site] = e
                gi[site] = i
            _load(tree, ge, gi, g, current)
            pool(tree.parent, tree.asymmetry, tree.resistance_GOhm, g, current, alpha, v)
            _reach(tree, alpha, up, down)
            _by_site(tree, up, down, v, slopes)
            delta = targets_mV[trial, neuron] - v[0]
            variance_error = (exploration / g[0] - delta**2) / 2
            for site in range(sites):
                at = edge[site]
                source = first[site]
                e = learning_rate * (delta * slopes[0, site] + variance_error * slopes[2, site])
                i = learning_rate * (delta * slopes[1, site] + variance_error * slopes[2, site])
                for k in range(edge[site + 1] - at):
                    change[at + k] += e * rates[trial, source + k]
                    change[total + at + k] += i * rates[trial, source + k]
            if (trial + 1) % batch == 0 or trial + 1 == len(rates):
                if softplus:
                    _softplus_step(w, slope, change)
                else:
                    for j in range(len(w)):
                        w[j] = 0.0 if w[j] + change[j] < 0 else w[j] + change[j]
                change[:] = 0.0
        for site in range(sites):
            for k in range(edge[site + 1] - edge[site]):
                weights[neuron, 0, site, first[site] + k] = w[edge[site] + k]
                weights[neuron, 1, site, first[site] + k] = w[total + edge[site] + k]
