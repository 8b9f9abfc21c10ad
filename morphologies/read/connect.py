"""One tree that grows from one soma, out of whatever links the file gave."""

import numpy as np
from scipy.sparse.csgraph import depth_first_order
from scipy.spatial import KDTree

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray
from morphologies.read.soma import Soma, find_somata
from morphologies.read.tracing import AXON, SOMA, Tracing, components, graph
from morphologies.shape.naming import listed

MAX_CHILDREN = 10_000
MAX_JUNCTIONS = 1000
STEM_GAP_UM = 10.0
BRANCH_GAP_UM = 3.0


def connect(tracing: Tracing, wanted_soma: str | None = None) -> tuple[Soma, IntArray, IntArray]:
    """The soma, the neurites' rows in depth-first order, and each one's parent row (-1 for a stem)."""
    if tracing.in_sections and tracing.outlines:
        _mark_junctions(tracing)
    size = len(tracing.parent)
    child = np.flatnonzero(tracing.parent >= 0)
    piece = _pieces(tracing)
    _check_tree(tracing, piece)
    soma, foreign = _choose_soma(tracing, piece, wanted_soma)
    in_soma = np.isin(np.arange(size), soma.rows)
    # The whole soma becomes one extra node, so that a walk from it turns every link outwards.
    node = np.where(in_soma, size, np.arange(size))
    joined = _join_loose_pieces(tracing, soma, piece, foreign)
    links = graph(size + 1, np.append(node[child], joined[:, 0]), np.append(node[tracing.parent[child]], joined[:, 1]))
    if np.diff((links + links.T).indptr).max() > MAX_CHILDREN:
        raise tracing.fault(None, f"more than {MAX_CHILDREN:,} branches meet in a point. This is not a neuron.")
    order, before = depth_first_order(links, size, directed=False)
    rows = order[1:].astype(np.int64)
    if len(entered := child[in_soma[child] & ~in_soma[tracing.parent[child]]]):
        tracing.notes.append(f"The root was not the soma{tracing.where(entered[0])}; the tree now starts there.")
    _note_left_out(tracing, ~np.isin(np.arange(size), rows) & ~in_soma & ~foreign[piece], rows, piece)
    return soma, rows, np.where(before[rows] == size, -1, before[rows])


def _pieces(tracing: Tracing) -> IntArray:
    child = np.flatnonzero(tracing.parent >= 0)
    return components(len(tracing.parent), child, tracing.parent[child])


def choose_soma(tracing: Tracing, wanted: str | None) -> tuple[Soma, BoolArray]:
    """The soma that `connect` would take, and by row whether that belongs to another cell."""
    piece = _pieces(tracing)
    soma, foreign = _choose_soma(tracing, piece, wanted)
    return soma, foreign[piece]


def _how_to_label(tracing: Tracing) -> str:
    if names := ", ".join(list(dict.fromkeys(each.name for each in tracing.contours if each.name))[:10]):
        return f"If one of the contours is it ({names}), say so with --label 'NAME=soma'."
    return "Label it: type 1 in SWC, (CellBody) in ASC, a contour named 'Soma 1' in XML."


def _mark_junctions(tracing: Tracing) -> None:
    """Where a tree starts beside a long link, give that link a point to join it to. No length or area changes."""
    roots = np.flatnonzero(tracing.parent < 0)
    gap_um = KDTree(np.vstack([each.points for each in tracing.outlines])[:, :3]).query(tracing.xyz[roots])[0]
    for root in roots[gap_um > STEM_GAP_UM][:MAX_JUNCTIONS]:
        parent = tracing.parent
        links = np.flatnonzero((parent >= 0) & (parent != root))
        start = tracing.xyz[parent[links]]
        step = tracing.xyz[links] - start
        share = np.clip(((tracing.xyz[root] - start) * step).sum(1) / np.maximum((step * step).sum(1), 1e-12), 0, 1)
        foot = start + share[:, None] * step
        away_um = np.linalg.norm(foot - tracing.xyz[root], axis=1)
        if len(links) and away_um[k := away_um.argmin()] <= BRANCH_GAP_UM and 0.01 < share[k] < 0.99:
            row = links[k]
            before = parent[links[k]]
            near = tracing.radius[row if (parent == before).sum() > 1 else before]
            radius = near + share[k] * (tracing.radius[row] - near)
            # One point ends the link's first part, and one starts the rest with the same radius.
            for host in (before, len(parent)):
                tracing.add_point(foot[k], radius, host, like=row)
            tracing.parent[row] = len(parent) + 1
            tracing.import3d = tracing.import3d and tracing.import3d.with_link_divided(row, share[k])


def _check_tree(tracing: Tracing, piece: IntArray) -> None:
    rootless = np.flatnonzero(~np.isin(piece, piece[tracing.parent < 0]))
    if len(rootless):
        row = int(rootless[0])
        seen = set()
        while row not in seen:
            seen.add(row)
            row = int(tracing.parent[row])
        raise tracing.fault(row, "this point is its own ancestor: the parents form a loop. Cut one link.")


def _choose_soma(tracing: Tracing, piece: IntArray, wanted: str | None) -> tuple[Soma, BoolArray]:
    """The one that is wanted or else has the most neurite, and by piece whether that belongs to another one."""
    somata = find_somata(tracing)
    if not somata:
        raise tracing.fault(None, f"there is no soma. {_how_to_label(tracing)}")
    sizes = np.bincount(piece)
    numbers = [str(k + 1) for k in range(len(somata))]
    places = [
        f"{number} at ({', '.join(f'{c:.0f}' for c in soma.centre)}) µm"
        for number, soma in zip(numbers, somata, strict=True)
    ]
    if wanted and wanted not in numbers:
        raise tracing.fault(None, f"--soma takes a soma's number here, and not {wanted!r}: {listed(places)}.")
    if len(somata) == 1:
        return somata[0], np.zeros(len(sizes), bool)
    roots = np.flatnonzero(tracing.parent < 0)
    owner = np.empty(len(sizes), np.int64)
    owner[piece[roots]] = KDTree([soma.centre for soma in somata]).query(tracing.xyz[roots])[1]
    is_named = [bool(np.isin(soma.rows, tracing.named_soma).any()) for soma in somata]
    # Of the somata on one tree, the last in this order gets it.
    for k in sorted(range(len(somata)), key=lambda k: (numbers[k] == wanted, is_named[k], somata[k].area_um2)):
        owner[piece[somata[k].rows]] = k
    best = numbers.index(wanted) if wanted else int(np.bincount(owner, sizes, len(somata)).argmax())
    on_its_tree = [k for k, soma in enumerate(somata) if k != best and (owner[piece[soma.rows]] == best).any()]
    if wanted:
        why = "as asked"
    elif on_its_tree:
        why = "for its name" if is_named[best] and not all(is_named[k] for k in on_its_tree) else "for its size"
    else:
        why = "since it has the most neurite"
    note = f"The file holds {len(somata)} somata that do not touch: {listed(places)}. Number {best + 1} is used, {why}."
    if on_its_tree:
        note += f" Those on its own tree ({listed([numbers[k] for k in on_its_tree])}) count as their branch."
    if left_out := sizes[owner != best].sum():
        note += f" {left_out} points of other cells were left out."
    tracing.notes.append(f"{note} --soma NUMBER chooses another.")
    return somata[best], owner != best


def _join_loose_pieces(tracing: Tracing, soma: Soma, piece: IntArray, foreign: BoolArray) -> IntArray:
    """New links [link, 2], for pieces that end at the soma or on a connected branch."""
    size = len(piece)
    parent = tracing.parent
    loose = ~foreign
    loose[piece[soma.rows]] = False
    roots = np.flatnonzero((parent < 0) & loose[piece])
    gap = np.linalg.norm(tracing.xyz - soma.centre, axis=1) - soma.reach_um
    if tracing.in_sections:
        return _join_trees(tracing, roots, gap, piece)
    if not len(roots):
        return np.empty((0, 2), np.int64)
    # A loose piece may have been traced from either end.
    ends = np.flatnonzero(loose[piece] & ((parent < 0) | ~np.isin(np.arange(size), parent)))
    target = np.full(len(ends), size)
    distance = np.where(gap[ends] <= STEM_GAP_UM, np.maximum(gap[ends], 0), np.inf)
    connected = ~loose[piece] & ~foreign[piece] & (tracing.kind != SOMA)
    for is_axon in (False, True):
        hosts = np.flatnonzero(connected & ((tracing.kind == AXON) == is_axon))
        guests = np.flatnonzero(((tracing.kind[ends] == AXON) == is_axon) & (parent[ends] < 0))
        if len(hosts) and len(guests):
            found, nearest = KDTree(tracing.xyz[hosts]).query(tracing.xyz[ends[guests]])
            closer = (found <= BRANCH_GAP_UM) & (found < distance[guests])
            distance[guests[closer]] = found[closer]
            target[guests[closer]] = hosts[nearest[closer]]
    ranked = np.lexsort((distance, parent[ends] >= 0))
    ranked = ranked[np.isfinite(distance[ranked])]
    chosen = ranked[np.unique(piece[ends[ranked]], return_index=True)[1]]
    for what, rows in (
        ("the soma", ends[chosen][target[chosen] == size]),
        ("a branch", ends[chosen][target[chosen] < size]),
    ):
        if len(rows):
            tracing.notes.append(
                f"{len(rows)} unattached pieces that touch {what} were joined to it{tracing.where(rows.min())}."
            )
    return np.column_stack([ends[chosen], target[chosen]])


def _join_trees(tracing: Tracing, roots: IntArray, gap_um: FloatArray, piece: IntArray) -> IntArray:
    """Each tree is a stem, unless it starts away from the soma and on a tree that starts nearer to it."""
    host = np.full(len(roots), len(piece))
    far = np.flatnonzero(gap_um[roots] > STEM_GAP_UM)
    if len(far):
        start_um = np.full(piece.max() + 1, np.inf)
        start_um[piece[roots]] = gap_um[roots]
        search = KDTree(tracing.xyz)
        is_axon = tracing.kind == AXON
        for k, root in zip(far, roots[far], strict=True):
            near = np.sort(search.query_ball_point(tracing.xyz[root], BRANCH_GAP_UM))
            near = near[(start_um[piece[near]] < gap_um[root] - BRANCH_GAP_UM) & (is_axon[near] == is_axon[root])]
            if len(near):
                host[k] = near[np.linalg.norm(tracing.xyz[near] - tracing.xyz[root], axis=1).argmin()]
    if len(joined := roots[host < len(piece)]):
        tracing.notes.append(f"{len(joined)} trees that start on a branch were joined to it{tracing.where(joined[0])}.")
    if len(stems := roots[far][host[far] == len(piece)]):
        tracing.notes.append(
            f"{len(stems)} trees start up to {gap_um[stems].max():.0f} µm from the soma{tracing.where(stems[0])}. "
            "They were attached to it, as the format implies; check that they are stems."
        )
    return np.column_stack([roots, host])


def _note_left_out(tracing: Tracing, lost: BoolArray, kept: IntArray, piece: IntArray) -> None:
    if not lost.any():
        return
    step = np.linalg.norm(tracing.xyz - tracing.xyz[tracing.parent], axis=1) * (tracing.parent >= 0)
    dendrite = step * (tracing.kind != AXON)
    first = int(np.flatnonzero(lost)[0])
    if dendrite[lost].sum() > dendrite[kept].sum():
        raise tracing.fault(first, "most of the dendrite is not connected to the soma. Join the pieces.")
    tracing.notes.append(
        f"{len(np.unique(piece[lost]))} detached fragments were left out{tracing.where(first)}: "
        f"{(step - dendrite)[lost].sum():.0f} µm of axon and {dendrite[lost].sum():.0f} µm of dendrite."
    )
