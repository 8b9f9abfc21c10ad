"""Does a real neuron compute a Bayesian posterior, and where does it stop?

The names in `__all__` are the whole public interface. The packages beside this one are internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dendrobayes.shadowing import refuse_shadows as _refuse_shadows
from dendrobayes_support.errors import ConsistencyError, DendrobayesError

if TYPE_CHECKING:
    from dendrobayes.api import inspect, reduce, run_task, sweep, validate, validate_many
    from dendrobayes.cell import Cell
    from dendrobayes.model import ReducedModel, load_model
    from dendrobayes.stimuli import Conductances, Current, SpikeTrains
    from dendrobayes.synapses import Receptor, Synapses

    __version__: str

__all__ = [
    "Cell",
    "Conductances",
    "ConsistencyError",
    "Current",
    "DendrobayesError",
    "Receptor",
    "ReducedModel",
    "SpikeTrains",
    "Synapses",
    "inspect",
    "load_model",
    "reduce",
    "run_task",
    "sweep",
    "validate",
    "validate_many",
]
# The module of each name that is not in `api`, and the last of our packages that importing it needs.
_ELSEWHERE = {
    "Cell": ("cell", None),
    **dict.fromkeys(("ReducedModel", "load_model"), ("model", "reduction")),
    **dict.fromkeys(("Conductances", "Current", "SpikeTrains"), ("stimuli", "reduced_model")),
    **dict.fromkeys(("Receptor", "Synapses"), ("synapses", "validation")),
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts quickly.
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("dendrobayes")
    if name in __all__:
        module, needed = _ELSEWHERE.get(name, ("api", None))
        if needed:
            _refuse_shadows(needed)
        return getattr(importlib.import_module(f"dendrobayes.{module}"), name)
    raise AttributeError(f"module 'dendrobayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
