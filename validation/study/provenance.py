"""What a result depends on, so that it can be had again."""

import importlib.metadata
import platform
from dataclasses import dataclass
from typing import Self

from reduction.fit import FitMethod, fit_method
from validation.study.options import LevelOptions

PACKAGES = ("dendrobayes", "neuron", "nest-neat", "morphio", "numpy", "scipy", "numba", "matplotlib")


def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


@dataclass(frozen=True)
class Provenance:
    versions: dict[str, str]
    fitted_with: FitMethod
    seed: int
    settings: LevelOptions
    input_sha256: str | None

    @classmethod
    def of(cls, options: LevelOptions, input_sha256: str | None) -> Self:
        installed = {name: _version(name) for name in PACKAGES}
        return cls(
            {"python": platform.python_version(), **installed}, fit_method(), options.seed, options, input_sha256
        )
