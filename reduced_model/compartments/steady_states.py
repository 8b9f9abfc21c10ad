"""The compiled loops for steady states, which are asked for by the thousand.

They pool as `kernels.pool` does, for many trials side by side. One trial's compartments wait for each other, while
those of different trials run on vector instructions. Arrays of a batch are [compartment, lane], with a trial in each
lane.
"""

import numpy as np
from numba import njit

from dendrobayes_support.arrays import BoolArray, FloatArray
from reduced_model.compartments.kernel_cache import OPTIONS
from reduced_model.compartments.kernels import Tree, unblocked
from reduced_model.compartments.scales import MAGNESIUM_PER_MV

_LANES = 32
_MOST_NEWTON_STEPS = 200
_LONGEST_STEP_MV = 8.0
_SETTLED_MV = 1e-4


@njit(**OPTIONS)
def _in_lanes(by_trial: FloatArray, first: int, by_lane: FloatArray) -> None:
    """From [trial, site] to [site, lane]. Lanes beyond the last trial repeat it."""
    for lane in range(_LANES):
        trial = min(first + lane, len(by_trial) - 1)
        for site in range(len(by_lane)):
            by_lane[site, lane] = by_trial[trial, site]


@njit(**OPTIONS)
def _load(tree: Tree, excitatory: FloatArray, inhibitory: FloatArray, g: FloatArray, current: FloatArray) -> None:
    """Fill in each compartment's conductance and current from its leak and synapses."""
    for node in range(len(g)):
        leak_nS = tree.leak_nS[node]
        leak_pA = tree.leak_pA[node]
        for lane in range(g.shape[1]):
            g[node, lane] = leak_nS
            current[node, lane] = leak_pA
    for k in range(len(tree.contact_node)):
        site = np.uint64(tree.contact_site[k])
        target = np.uint64(tree.contact_node[k])
        share = tree.contact_share[k]
        for lane in range(g.shape[1]):
            ge = share * excitatory[site, lane]
            gi = share * inhibitory[site, lane]
            g[target, lane] += ge + gi
            current[target, lane] += ge * tree.excitatory_mV + gi * tree.inhibitory_mV


@njit(**OPTIONS)
def _pool_inwards(tree: Tree, g: FloatArray, current: FloatArray, alpha: FloatArray) -> None:
    """Leaves ḡ and ḡ·Ē in the soma's row, and α^ds in `alpha`."""
    handed_nS, handed_pA = np.empty(g.shape[1]), np.empty(g.shape[1])
    for node in range(len(g) - 1, 0, -1):
        parent = np.uint64(tree.parent[node])
        resistance = tree.resistance_GOhm[node]
        asymmetry = tree.asymmetry[node]
        # One loop that read and wrote rows of the same array would not be vectorised.
        for lane in range(g.shape[1]):
            alpha[node, lane] = local = 1.0 / (1.0 + g[node, lane] * resistance)
            handed_nS[lane] = asymmetry * local * g[node, lane]
            handed_pA[lane] = asymmetry * local * current[node, lane]
        for lane in range(g.shape[1]):
            g[parent, lane] += handed_nS[lane]
            current[parent, lane] += handed_pA[lane]


@njit(**OPTIONS)
def _spread_outwards(tree: Tree, g: FloatArray, current: FloatArray, alpha: FloatArray, v: FloatArray) -> None:
    """The potentials, once the tree is pooled."""
    above_mV = np.empty(g.shape[1])
    for lane in range(g.shape[1]):
        v[0, lane] = current[0, lane] / g[0, lane]
    for node in range(1, len(g)):
        parent = np.uint64(tree.parent[node])
        resistance = tree.resistance_GOhm[node]
        for lane in range(g.shape[1]):
            above_mV[lane] = v[parent, lane]
        for lane in range(g.shape[1]):
            v[node, lane] = alpha[node, lane] * (above_mV[lane] + resistance * current[node, lane])


@njit(**OPTIONS)
def _by_site(tree: Tree, alpha: FloatArray, v: FloatArray, first: int, slopes: FloatArray) -> None:
    """Fill in this batch's `slopes` [trial, 3, site]: ḡ·∂Ē/∂g^E, ḡ·∂Ē/∂g^I and ∂ḡ/∂g. It uses up `alpha`."""
    lanes = v.shape[1]
    asymmetry = np.ones(len(v))
    above = np.empty(lanes)
    alpha[0] = 1.0
    for child in range(1, len(v)):  # to the products along each compartment's path to the soma
        parent = np.uint64(tree.parent[child])
        asymmetry[child] = asymmetry[parent] * tree.asymmetry[child]
        for lane in range(lanes):
            above[lane] = alpha[parent, lane]
        for lane in range(lanes):
            alpha[child, lane] *= above[lane]
    sites = slopes.shape[2]
    by_excitation, by_inhibition, of_g = np.zeros((sites, lanes)), np.zeros((sites, lanes)), np.zeros((sites, lanes))
    for k in range(len(tree.contact_node)):
        site = np.uint64(tree.contact_site[k])
        node = np.uint64(tree.contact_node[k])
        share = tree.contact_share[k] * asymmetry[node]
        for lane in range(lanes):
            hold = share * alpha[node, lane]
            by_excitation[site, lane] += hold * (tree.excitatory_mV - v[node, lane])
            by_inhibition[site, lane] += hold * (tree.inhibitory_mV - v[node, lane])
            of_g[site, lane] += hold * alpha[node, lane]
        for lane in range(lanes if tree.nmda_ratio > 0 and tree.contact_site[k] != tree.site_without_nmda else 0):
            nmda = tree.nmda_ratio * unblocked(v[node, lane] - tree.nmda_origin_mV)
            by_excitation[site, lane] += nmda * share * alpha[node, lane] * (tree.nmda_mV - v[node, lane])
    for lane in range(min(lanes, len(slopes) - first)):
        for each in range(sites):
            slopes[first + lane, 0, each] = by_excitation[each, lane]
            slopes[first + lane, 1, each] = by_inhibition[each, lane]
            slopes[first + lane, 2, each] = of_g[each, lane]


@njit(**OPTIONS)
def posterior(
    tree: Tree, excitatory: FloatArray, inhibitory: FloatArray, with_slopes: bool
) -> tuple[FloatArray, FloatArray]:
    """Ē and ḡ [2, trial], and the slopes of `_by_site` or no rows of them. It knows no NMDA."""
    trials, sites = excitatory.shape
    shape = len(tree.parent), _LANES
    g, current, alpha, v = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    ge, gi = np.empty((sites, _LANES)), np.empty((sites, _LANES))
    result = np.empty((2, trials))
    slopes = np.empty((trials if with_slopes else 0, 3, sites))
    for first in range(0, trials, _LANES):
        _in_lanes(excitatory, first, ge)
        _in_lanes(inhibitory, first, gi)
        _load(tree, ge, gi, g, current)
        _pool_inwards(tree, g, current, alpha)
        for lane in range(min(_LANES, trials - first)):
            result[0, first + lane] = current[0, lane] / g[0, lane]
            result[1, first + lane] = g[0, lane]
        if with_slopes:
            _spread_outwards(tree, g, current, alpha, v)
            _by_site(tree, alpha, v, first, slopes)
    return result, slopes


@njit(**OPTIONS)
def _add_tangents(
    curves_pA: FloatArray, first_mV: float, spacing_mV: float, v: FloatArray, g: FloatArray, current: FloatArray
) -> None:
    """Of each compartment's curve at its potential. Beyond the curve's ends they are NaN."""
    lanes = v.shape[1]
    per_mV = 1 / spacing_mV
    last = curves_pA.shape[1] - 1
    cells = np.empty(lanes, np.uint32)
    beyond, below_pA, above_pA = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    for node in range(len(curves_pA)):
        for lane in range(lanes):
            place = (v[node, lane] - first_mV) * per_mV
            is_known = (place >= 0) & (place < last)
            cells[lane] = cell = np.int32(place if is_known else 0.0)
            beyond[lane] = place - cell if is_known else np.nan
        for lane in range(lanes):
            below_pA[lane] = curves_pA[node, cells[lane]]
            above_pA[lane] = curves_pA[node, cells[lane] + np.uint32(1)]
        for lane in range(lanes):
            rise_pA = above_pA[lane] - below_pA[lane]
            slope_nS = np.nan if np.isnan(beyond[lane]) else rise_pA * per_mV
            g[node, lane] += slope_nS
            current[node, lane] += slope_nS * v[node, lane] - below_pA[lane] - rise_pA * beyond[lane]


@njit(**OPTIONS)
def _add_nmda(
    tree: Tree, excitatory: FloatArray, v: FloatArray, use_slopes: BoolArray, g: FloatArray, current: FloatArray
) -> None:
    """Its tangent, or its chord in a lane that does not use slopes."""
    for k in range(len(tree.contact_node)):
        node = tree.contact_node[k]
        for lane in range(v.shape[1] if tree.contact_site[k] != tree.site_without_nmda else 0):
            peak = tree.contact_share[k] * excitatory[tree.contact_site[k], lane]
            if peak != 0:
                free = unblocked(v[node, lane] - tree.nmda_origin_mV)
                chord = tree.nmda_ratio * peak * free
                bend = chord * MAGNESIUM_PER_MV * (1 - free) * (v[node, lane] - tree.nmda_mV) * use_slopes[lane]
                g[node, lane] += chord + bend
                current[node, lane] += chord * tree.nmda_mV + bend * v[node, lane]


@njit(**OPTIONS)
def _judge(g: FloatArray, alpha: FloatArray, v: FloatArray, proposal: FloatArray) -> tuple[BoolArray, BoolArray]:
    """By lane: whether it is stable, and whether it has settled.

    Positive pivots mean a positive definite Jacobian: no runaway in any direction.
    """
    lanes = v.shape[1]
    runaways, moves = np.zeros(lanes), np.zeros(lanes)
    alpha[0] = g[0]  # the soma's pivot, in the row that has no α
    for node in range(len(v)):
        for lane in range(lanes):
            runaways[lane] += 0.0 if alpha[node, lane] > 0 else 1.0
            moves[lane] += 0.0 if abs(proposal[node, lane] - v[node, lane]) < _SETTLED_MV else 1.0
    return runaways == 0, moves == 0


@njit(**OPTIONS)
def _step_towards(proposal: FloatArray, is_moving: BoolArray, v: FloatArray) -> None:
    for node in range(len(v)):
        for lane in range(v.shape[1]):
            step_mV = min(max(proposal[node, lane] - v[node, lane], -_LONGEST_STEP_MV), _LONGEST_STEP_MV)
            v[node, lane] += step_mV if is_moving[lane] else 0.0


@njit(**OPTIONS)
def newton(
    tree: Tree,
    curves_pA: FloatArray,
    first_mV: float,
    spacing_mV: float,
    start_mV: FloatArray,
    excitatory: FloatArray,
    inhibitory: FloatArray,
    with_slopes: bool,
) -> tuple[FloatArray, FloatArray]:
    """As `posterior`, for a nonlinear tree, whose ḡ is the slope conductance; NaN without a stable solution.

    `curves_pA` holds each compartment's outward current on an even grid, or no rows at all. Steps are short and start
    from rest, so of several solutions this finds the one next to rest. The slopes of the potential are exact, and that
    of ḡ leaves out the bend of the curves.
    """
    trials, sites = excitatory.shape
    shape = len(tree.parent), _LANES
    g, current, alpha, v, proposal = np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape), np.empty(shape)
    ge, gi = np.empty((sites, _LANES)), np.empty((sites, _LANES))
    result = np.full((2, trials), np.nan)
    slopes = np.empty((trials if with_slopes else 0, 3, sites))
    is_open, is_moving, use_slopes = np.empty(_LANES, np.bool_), np.empty(_LANES, np.bool_), np.empty(_LANES, np.bool_)
    for first in range(0, trials, _LANES):
        _in_lanes(excitatory, first, ge)
        _in_lanes(inhibitory, first, gi)
        for node in range(len(v)):
            v[node] = start_mV[node]
        for lane in range(_LANES):
            is_open[lane] = first + lane < trials
            use_slopes[lane] = True
        for _ in range(_MOST_NEWTON_STEPS):
            _load(tree, ge, gi, g, current)
            _add_tangents(curves_pA, first_mV, spacing_mV, v, g, current)
            if tree.nmda_ratio > 0:
                _add_nmda(tree, ge, v, use_slopes, g, current)
            _pool_inwards(tree, g, current, alpha)
            _spread_outwards(tree, g, current, alpha, proposal)
            is_stable, has_settled = _judge(g, alpha, v, proposal)
            for lane in range(_LANES):
                if is_open[lane] and not is_stable[lane]:
                    # Inside an NMDA spike, the chord follows the current across it.
                    is_open[lane] = use_slopes[lane] and tree.nmda_ratio > 0
                elif is_open[lane] and has_settled[lane] and use_slopes[lane]:
                    result[0, first + lane] = proposal[0, lane]
                    result[1, first + lane] = g[0, lane]
                    is_open[lane] = False
                use_slopes[lane] = is_stable[lane]
                is_moving[lane] = is_open[lane] and is_stable[lane]
            if not is_open.any():
                break
            _step_towards(proposal, is_moving, v)
        if with_slopes:
            _by_site(tree, alpha, proposal, first, slopes)
    return result, slopes
