"""Our packages have common names, and a user's own file of the same name comes first on Python's path."""

import importlib.util
import sys
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError

# Each needs those before it.
PACKAGES = ("reduced_model", "morphologies", "reduction", "validation")
_HOME = Path(__file__).resolve().parent.parent


def _place(package: str) -> Path | None:
    """Found without running it."""
    if module := sys.modules.get(package):
        origin = getattr(module, "__file__", None)
    else:
        origin = spec.origin if (spec := importlib.util.find_spec(package)) else None
    return Path(origin).resolve() if origin else None


def refuse_shadows(up_to: str = "validation") -> None:
    for package in PACKAGES[: PACKAGES.index(up_to) + 1]:
        if (place := _place(package)) and place != (_HOME / package / "__init__.py").resolve():
            theirs = place.parent if place.name == "__init__.py" else place
            raise DendrobayesError(
                f"{theirs} hides the package '{package}', which is part of dendrobayes. "
                f"Rename it, for example to my_{theirs.name}."
            )
