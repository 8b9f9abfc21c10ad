"""Morphology files in, one repaired cell out."""

from pathlib import Path

from dendrobayes_support.errors import DendrobayesError
from morphologies.read import asc, h5, swc
from morphologies.read.repair import repair
from morphologies.shape.morphology import Morphology

READERS = {".swc": swc.read, ".asc": asc.read, ".h5": h5.read}


def read_morphology(path: Path, scale: float | None = None) -> Morphology:
    """`scale` is the file's unit in micrometres, and overrides what the file declares."""
    if (reader := READERS.get(path.suffix.lower())) is None:
        raise DendrobayesError(f"{path} is not a morphology that can be read. Use {', '.join(READERS)}.")
    return repair(reader(path), scale)
