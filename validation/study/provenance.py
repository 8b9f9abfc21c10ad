"""What a result depends on, so that it can be had again."""

import importlib.metadata
import platform
from dataclasses import dataclass
from typing import Self

from validation.study.options import LevelOptions

PACKAGES = ("dendrobayes", "neuron", "nest-neat", "morphio", "numpy", "scipy", "numba", "matplotlib")


@dataclass(frozen=True)
class Provenance:
    versions: dict[str, str]
    seed: int
    settings: LevelOptions
    input_sha256: str | None

    @classmethod
    def of(cls, options: LevelOptions, input_sha256: str | None) -> Self:
        installed = {name: importlib.metadata.version(name) for name in PACKAGES}
        return cls({"python": platform.python_version(), **installed}, options.seed, options, input_sha256)
