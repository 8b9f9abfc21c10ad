"""Typed results, and the one place where they turn into JSON's types."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np

T = TypeVar("T")
# Marks for a dataclass's fields: an inline one's own keys stand in its place; an omittable one has no key if None.
Inline = Annotated[T, "inline"]
Omittable = Annotated[T | None, "omittable"]


def plain(value: Any) -> Any:
    """The value in JSON's types. What is not finite was not measured, and becomes null.

    A dataclass gives its public fields, unless it has a `columns` method that gives other keys.
    """
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return plain(value.columns()) if hasattr(value, "columns") else _fields(value)
    if hasattr(value, "model_dump"):
        return plain(value.model_dump())
    return str(value) if isinstance(value, Path) else value


def _fields(record: Any) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for field in (each for each in dataclasses.fields(record) if not each.name.startswith("_")):
        value = plain(getattr(record, field.name))
        marks = getattr(field.type, "__metadata__", ())
        if "inline" in marks:
            content |= value or {}
        elif value is not None or "omittable" not in marks:
            content[field.name] = value
    return content
