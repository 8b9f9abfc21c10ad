"""What every reader hands to the repair step: points as the file gave them."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError
from morphologies.read.import3d import Import3dSections
from morphologies.shape.regions import Hint

# The kinds of points. The first five are SWC's type ids, of which 3 leaves open what dendrite it is.
UNKNOWN = 0
SOMA = 1
AXON = 2
DENDRITE = 3
APICAL = 4
BASAL = 5
KINDS: dict[Hint | None, int] = {
    None: UNKNOWN,
    "soma": SOMA,
    "axon": AXON,
    "dendrite": DENDRITE,
    "apical": APICAL,
    "basal": BASAL,
}
MAX_POINTS = 5_000_000
MAX_NESTING = 100_000
_MOST_TYPE_NAMES = 1000
SOMA_NAME = re.compile(r"cell ?body|soma(?![a-z])", re.IGNORECASE)


class Contour(NamedTuple):
    name: str
    points: FloatArray  # [point, (x, y, z, diameter)]
    is_soma: bool = True
    is_circle: bool = False  # Its one point is the centre, with the circle's diameter.


def fault(source: object, line: int | None, cause: str) -> DendrobayesError:
    return DendrobayesError(f"{source}{f', line {line}' if line else ''}: {cause}")


def check_size(source: object, line: int | None, points: int) -> None:
    if points > MAX_POINTS:
        raise fault(source, line, f"more than {MAX_POINTS:,} points, which is the limit. Resample the tracing.")


def graph(size: int, child: IntArray, parent: IntArray) -> csr_array:
    return coo_array((np.ones(len(child)), (child.astype(np.int32), parent.astype(np.int32))), (size, size)).tocsr()


def components(size: int, child: IntArray, parent: IntArray) -> IntArray:
    """A label for each point, shared by the points that these links join."""
    return connected_components(graph(size, child, parent), directed=False)[1]


@dataclass
class Tracing:
    source: str
    xyz: FloatArray
    radius: FloatArray
    kind: IntArray
    parent: IntArray  # row of the parent, or -1
    line: IntArray  # 0 where the format has no lines
    contours: list[Contour] = field(default_factory=list)
    # ASC and H5: every root is a stem, and a branch starts with its own radius and not its parent's.
    in_sections: bool = False
    declared_unit_um: float | None = None
    # Where the format defines the soma's area: by row, that of the segment which ends there, in the file's units.
    soma_areas: dict[int, float] = field(default_factory=dict)
    named_soma: list[int] = field(default_factory=list)  # rows that the file calls just that, in a format with names
    section_starts: list[int] = field(default_factory=list)  # rows at which the diameter jumps
    names: dict[str, list[int]] = field(default_factory=dict)  # what the file calls these rows
    type_id: IntArray | None = None  # in a format that numbers its types
    notes: list[str] = field(default_factory=list)
    import3d: Import3dSections | None = None
    why_no_import3d: str = "it reads SWC and Neurolucida ASC, and not this format"

    @property
    def outlines(self) -> list[Contour]:
        """Those of somata."""
        return [each for each in self.contours if each.is_soma and len(each.points)]

    def with_type_ids(self) -> "Tracing":
        """For one whose `kind` holds the file's own numbers."""
        type_id = self.kind
        return replace(self, kind=np.where((type_id >= SOMA) & (type_id <= APICAL), type_id, UNKNOWN), type_id=type_id)

    def named_rows(self) -> dict[str, list[int]]:
        if self.type_id is None:
            return self.names
        numbers = np.unique(self.type_id)[:_MOST_TYPE_NAMES]
        return {f"type{number}": np.flatnonzero(self.type_id == number).tolist() for number in numbers}

    def add_point(self, xyz: FloatArray, radius: float, parent: int, like: int) -> None:
        self.xyz = np.vstack([self.xyz, xyz])
        self.radius = np.append(self.radius, radius)
        self.kind = np.append(self.kind, self.kind[like])
        self.type_id = None if self.type_id is None else np.append(self.type_id, self.type_id[like])
        self.line = np.append(self.line, self.line[like])
        self.parent = np.append(self.parent, parent)

    def fault(self, row: int | None, cause: str) -> DendrobayesError:
        return fault(self.source, None if row is None else int(self.line[row]), cause)

    def where(self, row: int) -> str:
        """For a note about several points, of which this is the first."""
        return f" (first on line {self.line[row]})" if self.line[row] else ""


class Trees:
    """What Neurolucida's two formats hold."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.contours = list[Contour]()
        self.skipped = Counter[str]()
        self._points = array("d")
        self._links = array("q")
        self._names = defaultdict[str, list[int]](list)

    def __len__(self) -> int:
        return len(self._links) // 3

    def add(self, point: Sequence[float], kind: int, parent: int, line: int) -> int:
        """`point` is x, y, z and a diameter. Gives its row."""
        self._points.extend(point)
        self._links.extend((kind, parent, line))
        return len(self) - 1

    def name(self, first_row: int, names: Iterable[str]) -> None:
        """The tree that was added last."""
        for name in filter(None, names):
            self._names[name] += range(first_row, len(self))

    def tracing(self) -> Tracing:
        table = np.array(self._points).reshape(-1, 4)
        (kind, parent, line) = np.array(self._links, np.int64).reshape(-1, 3).T.copy()
        if not len(table) and not any(each.is_soma for each in self.contours):
            raise fault(self.source, None, "the file is empty of cells: it holds no soma and no tree.")
        left_out = ", ".join(f"{count} × {name}" for name, count in list(self.skipped.items())[:12])
        note = f"Markers, spines, contours and keywords that are no part of the cable were skipped: {left_out}."
        return Tracing(
            self.source,
            table[:, :3],
            table[:, 3] / 2,
            kind,
            parent,
            line,
            self.contours,
            in_sections=True,
            names=dict(self._names),
            notes=[note] if left_out else [],
        )
