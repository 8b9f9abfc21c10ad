"""What a result depends on, so that it can be had again."""

import importlib.metadata
import platform
from typing import Any

from dendrobayes_support.settings import Settings

PACKAGES = ("dendrobayes", "neuron", "nest-neat", "morphio", "numpy", "scipy", "numba", "matplotlib")


def provenance(options: Settings, input_sha256: str | None) -> dict[str, Any]:
    settings = options.model_dump(mode="json")
    return {
        "versions": {"python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in PACKAGES},
        "seed": settings["seed"],
        "settings": settings,
        "input_sha256": input_sha256,
    }
