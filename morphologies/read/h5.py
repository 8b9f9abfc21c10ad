"""MorphIO's H5 format, through MorphIO."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.process import Worker
from morphologies.read.tracing import MAX_POINTS, Contour, Tracing, check_size, fault


def read(source: str, data: bytes) -> Tracing:
    if not data:
        raise fault(source, None, "the file is empty.")
    # The HDF5 library can crash on a damaged file, so it gets a process of its own.
    with Worker(Reader, what=f"The reader of {source}") as worker:
        return worker.remote.read(data, source)


class Reader:
    def read(self, data: bytes, source: str) -> Tracing:
        import morphio

        copy = Path("cell.h5")
        copy.write_bytes(data)
        try:
            cell = morphio.Morphology(copy, warning_handler=morphio.WarningHandlerCollector())
        except (morphio.MorphioError, RuntimeError, ValueError, IndexError, MemoryError) as error:
            cause = " ".join(re.sub(r"\x1b\[[\d;]*m", "", str(error)).split())[:300]
            raise DendrobayesError(
                f"{source}: not a whole MorphIO H5 morphology of at most {MAX_POINTS:,} points ({cause})."
            ) from None
        check_size(source, None, len(cell.points))
        return _tracing(cell, source)


def _tracing(cell: Any, source: str) -> Tracing:
    offsets = np.array(cell.section_offsets, np.int64)
    xyz = np.array(cell.points, float).reshape(-1, 3)
    radius = np.array(cell.diameters, float) / 2
    kind = np.repeat(np.array(cell.section_types, np.int64), np.diff(offsets))
    parent = np.arange(len(xyz)) - 1
    for section in cell.sections:
        if offsets[section.id] < offsets[section.id + 1]:
            parent[offsets[section.id]] = -1 if section.is_root else offsets[section.parent.id + 1] - 1
    soma = np.column_stack([np.array(cell.soma.points, float).reshape(-1, 3), cell.soma.diameters])
    outlines = [Contour("", soma)] if len(soma) else []
    return Tracing(source, xyz, radius, kind, parent, np.zeros(len(xyz), np.int64), outlines, True).with_type_ids()
