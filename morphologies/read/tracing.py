"""What every reader hands to the repair step: points as the file gave them."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from dendrobayes_support.arrays import FloatArray, IntArray
from dendrobayes_support.errors import DendrobayesError

SOMA, AXON, BASAL, APICAL = 1, 2, 3, 4
MAX_POINTS = 5_000_000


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
    kind: IntArray  # SWC type ids
    parent: IntArray  # row of the parent, or -1
    line: IntArray  # 0 where the format has no lines
    outlines: list[FloatArray] = field(default_factory=list)  # soma contours, each [point, 3]
    # ASC and H5: every root is a stem, and a branch starts with its own radius and not its parent's.
    in_sections: bool = False
    declared_unit_um: float | None = None
    notes: list[str] = field(default_factory=list)

    def fault(self, row: int | None, cause: str) -> DendrobayesError:
        return fault(self.source, None if row is None else int(self.line[row]), cause)

    def where(self, row: int) -> str:
        """For a note about several points, of which this is the first."""
        return f" (first on line {self.line[row]})" if self.line[row] else ""
