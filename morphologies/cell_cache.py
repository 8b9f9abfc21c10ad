"""Frozen cells and their curves in the user's cache, as plain arrays in NumPy's zip format."""

import contextlib
import functools
import importlib.metadata
import io
import json
import platform
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from dendrobayes_support import cache
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.records import plain
from dendrobayes_support.stored import FORMAT_VERSION
from morphologies.membranes.blueprint import Background
from morphologies.membranes.frozen import Curves, FrozenCell
from morphologies.membranes.installation import installed_neuron
from morphologies.shape.import3d import Import3dNames
from morphologies.shape.morphology import Morphology, Section
from morphologies.sources.options import REVERSAL_OPTIONS, CellOptions
from morphologies.sources.origin import Origin

CACHE_FOLDER = "cells"
MAX_BYTES = 512 * 2**20
PACKAGES = ("dendrobayes", "morphio", "numpy", "scipy")
CODE = Path(__file__).parent
_SECTION_FIELDS = [field.name for field in fields(Section) if field.name != "points_um"]


@functools.cache
def _software() -> str:
    """The versions, and this package's own code and mechanisms, which change between releases too."""
    code = [
        cache.sha256(path) for path in sorted(CODE.rglob("*")) if path.suffix in (".py", ".mod", ".inc", ".cpp", ".hpp")
    ]
    versions = [installed_neuron().version, *map(importlib.metadata.version, PACKAGES)]
    return cache.digest(code, versions, platform.machine())


@dataclass(frozen=True)
class Entry:
    """One cell's place in the cache. What is missing or damaged reads as None, and a full disk only costs time."""

    origin: Origin
    background: Background | None = None
    built: str = ""  # for a user's model: a digest of what its code made

    def key(self, part: str) -> str:
        origin = self.origin
        options = [getattr(origin.options, name) for name in CellOptions.model_fields if name not in REVERSAL_OPTIONS]
        kind = origin.name, origin.built_in, origin.path and origin.path.suffixes, origin.member
        return cache.digest(part, origin.sha256, kind, options, self.background, self.built, _software())

    def _read(self, part: str) -> dict[str, Any] | None:
        if path := cache.find(CACHE_FOLDER, self.key(part)):
            with contextlib.suppress(OSError), np.load(path, allow_pickle=False) as arrays:
                return {name: arrays[name] for name in arrays if name != "format_version"}
        return None

    def _write(self, part: str, arrays: dict[str, Any]) -> None:
        if self.origin.saved_since():
            return  # A file was saved while the cell was being measured.
        np.savez(content := io.BytesIO(), format_version=FORMAT_VERSION, **arrays)
        with contextlib.suppress(DendrobayesError, OSError):
            cache.keep(CACHE_FOLDER, self.key(part), ".npz", content.getvalue())
            cache.trim(CACHE_FOLDER, MAX_BYTES)

    def read_curves(self) -> Curves | None:
        arrays = self._read("curves")
        if not arrays:
            return None
        return Curves(**{name: value if value.ndim else value.item() for name, value in arrays.items()})

    def write_curves(self, curves: Curves) -> None:
        self._write("curves", {name: value for name, value in vars(curves).items() if value is not None})

    def read_frozen(self) -> FrozenCell | None:
        if not (arrays := self._read("frozen")):
            return None
        rows, shape_notes, is_lumped, import3d, notes, scalars = json.loads(arrays.pop("text").tobytes())
        points = np.split(arrays.pop("points_um"), arrays.pop("first_point")[1:-1])
        sections = tuple(Section(points_um=own, **row) for own, row in zip(points, rows, strict=True))
        shape = Morphology(
            sections, tuple(shape_notes), is_lumped, None, import3d and Import3dNames.from_plain(import3d)
        )
        return FrozenCell(shape, notes=tuple(notes), **scalars, **arrays)

    def write_frozen(self, frozen: FrozenCell) -> None:
        shape = frozen.morphology
        sections = shape.sections
        rows = [{name: getattr(section, name) for name in _SECTION_FIELDS} for section in sections]
        scalars = {name: value for name, value in vars(frozen).items() if isinstance(value, float | int)}
        text = json.dumps([rows, shape.notes, shape.is_lumped, plain(shape.import3d), frozen.notes, scalars])
        arrays = {name: value for name, value in vars(frozen).items() if isinstance(value, np.ndarray)}
        arrays["text"] = np.frombuffer(text.encode(), np.uint8)
        arrays["points_um"] = np.vstack([section.points_um for section in sections])
        arrays["first_point"] = np.cumsum([0] + [len(section.points_um) for section in sections])
        self._write("frozen", arrays)
