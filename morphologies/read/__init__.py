"""Morphology files in, one repaired cell out."""

from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from morphologies.shape.morphology import Morphology

SUFFIXES = (".swc", ".asc", ".h5")


def read_morphology(path: Path, scale: float | None = None) -> Morphology:
    """`scale` is the file's unit in micrometres, and overrides what the file declares."""
    # Imported here, since a cell that is in the cache needs none of them.
    from morphologies.read import asc, h5, swc
    from morphologies.read.repair import repair

    readers = dict(zip(SUFFIXES, (swc.read, asc.read, h5.read), strict=True))
    if (reader := readers.get(path.suffix.lower())) is None:
        raise DendrobayesError(f"{path} is not a morphology that can be read. Use {', '.join(SUFFIXES)}.")
    return repair(reader(path), scale)
