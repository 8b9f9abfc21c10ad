"""The sections that NEURON's Import3d makes of a file, worked out without NEURON.

It goes by the order of the file's rows, where we go by the tree. Its oddities are kept, since they shift the numbers.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dendrobayes_support.arrays import BoolArray, FloatArray, IntArray

_SOMA = 1
_ARRAYS = {_SOMA: "soma", 2: "axon", 3: "dend", 4: "apic"}
_EQUAL = 1e-11  # hoc's float_epsilon


@dataclass(frozen=True, eq=False)
class Import3dSections:
    names: list[str]
    section: IntArray  # by row: its place in `names`, or -1
    # [row, 2]: the positions of a row's parent and of the row in that section. NaN if it does not hold that link.
    link_x: FloatArray

    def with_link_divided(self, row: int, share: float) -> Self:
        """With two more rows at that share of the way from a row's parent, of which the second is its new parent."""
        near, far = self.link_x[row]
        middle = near + share * (far - near)
        link_x = np.vstack([self.link_x, [near, middle], [middle, middle]])
        link_x[row, 0] = middle
        return replace(self, section=np.append(self.section, [self.section[row]] * 2), link_x=link_x)


def _array(type_id: int) -> str:
    return _ARRAYS.get(type_id) or (f"minus_{-type_id}" if type_id < 0 else f"dend_{type_id}")


def _numbered(
    xyz: FloatArray, parent: IntArray, first: IntArray, lead: IntArray, types: Sequence[int | None], is_root: BoolArray
) -> Import3dSections:
    """Each section has the rows from its `first` to that of the next, after a copy of the row `lead` unless that is -1.

    One without a type is not read at all.
    """
    rows = np.diff(first, append=len(xyz))
    before = np.arange(len(xyz)) - 1
    before[first] = lead
    step = np.linalg.norm(xyz - xyz[before], axis=1) * (before >= 0)
    points = rows + (lead >= 0)
    last = first + rows - 1
    is_removed = ~is_root & ((points == 1) | ((points == 2) & (step[last] <= _EQUAL)))
    names = list[str]()
    counts = Counter[int]()
    number = np.full(len(first), -1)
    for k, type_id in enumerate(types):
        if type_id is not None and not is_removed[k]:
            number[k] = len(names)
            names.append(f"{_array(type_id)}[{counts[type_id]}]")
            counts[type_id] += 1
    along = np.append(0, step.cumsum())
    ends = np.column_stack([along[:-1], along[1:]]) - along[first].repeat(rows)[:, None]
    length = ends[last, 1].repeat(rows)
    section = number.repeat(rows)
    is_held = (before >= 0) & (before == parent) & (length > 0) & (section >= 0)
    return Import3dSections(names, section, ends / np.where(is_held, length, np.nan)[:, None])


def of_asc(xyz: FloatArray, parent: IntArray, types: Mapping[int, int | None], somata: int) -> Import3dSections:
    """`types` has the type of each branch by its first row. `somata` counts the somata that Import3d finds."""
    first = np.array(list(types), np.int64)
    host = parent[first]
    repeats_its_host = (np.abs(xyz[first] - xyz[host]) <= _EQUAL).all(1)
    lead = np.where(repeats_its_host, -1, host)
    trees = _numbered(xyz, parent, first, lead, list(types.values()), (host < 0) & (somata == 0))
    return replace(trees, names=[*trees.names, *(f"soma[{k}]" for k in range(somata))])


def of_swc(xyz: FloatArray, radius: FloatArray, type_id: IntArray, parent: IntArray) -> Import3dSections:
    """For rows that come after their parents."""
    xyz = xyz.astype(np.float32).astype(float)  # It reads single precision, in which more points coincide.
    is_soma = type_id == _SOMA
    soma_children = np.bincount(parent[is_soma & is_soma[parent] & (parent >= 0)], minlength=len(parent))
    is_sphere = is_soma.sum() == 3 and _starts_with_a_sphere(xyz, radius.astype(np.float32), parent)
    goes_on = _goes_on(type_id, parent, soma_children)
    if is_sphere and is_soma[1:3].all():
        goes_on[1] = True
    first = np.flatnonzero(np.append(True, ~goes_on[:-1]))
    # A further root is given the first row for a parent.
    lead = np.where(_starts_apart(is_soma, parent, soma_children, first, is_sphere), -1, np.maximum(parent[first], 0))
    return _numbered(xyz, parent, first, lead, type_id[first].tolist(), first == 0)


def _starts_with_a_sphere(xyz: FloatArray, radius: FloatArray, parent: IntArray) -> bool:
    """NeuroMorpho.Org's three points, with nothing attached to the outer two."""
    if parent[1:3].tolist() != [0, 0] or np.isin(parent, (1, 2)).any() or (radius[:3] != radius[0]).any():
        return False
    return bool(abs(np.linalg.norm(xyz[1:3] - xyz[0], axis=1).sum() - 2 * radius[0]) < 0.02 * radius[0])


def _goes_on(type_id: IntArray, parent: IntArray, soma_children: IntArray) -> BoolArray:
    """By row, whether the next row is in the same section."""
    row = np.arange(len(parent))
    is_soma = type_id == _SOMA
    child = np.flatnonzero(parent >= 0)
    children = np.bincount(parent[child], minlength=len(row))
    last_child = row.copy()
    np.maximum.at(last_child, parent[child], child)
    keeps_its_type = type_id[last_child] == type_id
    goes_on = (children == 1) & (last_child == row + 1) & keeps_its_type
    # A stem's first point ends no section if a later row hangs on it, even if the next row is of another branch.
    begins_a_stem = ~is_soma & ((row == 0) | ((row > 1) & is_soma[np.maximum(parent, 0)]))
    goes_on |= begins_a_stem & (last_child > row + 1) & keeps_its_type
    # Dendrites do not divide the soma.
    has_soma_next = np.append(is_soma[1:] & (parent[1:] == row[:-1]), False)
    return goes_on | (is_soma & has_soma_next & ((row == 0) | (soma_children <= 1)))


def _starts_apart(
    is_soma: BoolArray, parent: IntArray, soma_children: IntArray, first: IntArray, is_sphere: bool
) -> BoolArray:
    """By section, whether it starts at its own first point. Any other starts at its parent's, even in the soma."""
    rows = np.diff(first, append=len(parent))
    host_row = np.maximum(parent[first], 0)
    host = np.searchsorted(first, host_row, side="right") - 1
    is_stem = is_soma[first[host]] & ~is_soma[first]
    is_on_a_point = (host == 0) & (is_sphere or rows[0] == 1)
    is_inside = parent[first] < first[host] + rows[host] - 1
    soma_forks = soma_children[host_row] > 1
    return np.select(
        [first == 0, is_stem & is_on_a_point, parent[first] == 0],
        [True, rows > 1, ~is_soma[first] & soma_forks],
        is_stem & (rows > 1) & (is_inside | soma_forks),
    )
