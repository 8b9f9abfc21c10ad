"""Does a real neuron compute a Bayesian posterior, and where does it stop?

The names in `__all__` are the whole public interface. The packages beside this one are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dendrobayes.shadowing import refuse_shadows as _refuse_shadows
from dendrobayes_support.errors import ConsistencyError, DendrobayesError

if TYPE_CHECKING:
    from dendrobayes.api import inspect, reduce, run_task, validate, validate_many
    from dendrobayes.model import ReducedModel, load_model

__all__ = [
    "ConsistencyError",
    "DendrobayesError",
    "ReducedModel",
    "inspect",
    "load_model",
    "reduce",
    "run_task",
    "validate",
    "validate_many",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts quickly.
    if name in __all__:
        module = "model" if name in ("ReducedModel", "load_model") else "api"
        if module == "model":
            _refuse_shadows("reduction")
        return getattr(importlib.import_module(f"dendrobayes.{module}"), name)
    raise AttributeError(f"module 'dendrobayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
