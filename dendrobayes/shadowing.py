"""Our packages have common names, so a user's own file or an installed package can take their place."""

import contextlib
import importlib.util
import sys
from pathlib import Path

from dendrobayes_support.errors import DendrobayesError

# Each needs those before it.
PACKAGES = ("reduced_model", "morphologies", "reduction", "validation")
_HOME = Path(__file__).resolve().parent.parent
_MARK = b'PART_OF = "dendrobayes"'


def _place(package: str) -> Path | None:
    """Found without running it."""
    if module := sys.modules.get(package):
        origin = getattr(module, "__file__", None)
    else:
        origin = spec.origin if (spec := importlib.util.find_spec(package)) else None
    return Path(origin).resolve() if origin else None


def _is_ours(file: Path) -> bool:
    with contextlib.suppress(OSError):
        return _MARK in file.read_bytes()
    return False


def _installers(package: str) -> list[str]:
    """The other distributions that have a package of that name."""
    from importlib.metadata import packages_distributions

    return sorted(set(packages_distributions().get(package, [])) - {"dendrobayes"})


def _collision(package: str, place: Path) -> DendrobayesError:
    theirs = place.parent if place.name == "__init__.py" else place
    is_in_our_folder = theirs.parent == _HOME
    if not is_in_our_folder and not {"site-packages", "dist-packages"}.intersection(theirs.parts):
        return DendrobayesError(
            f"{theirs} hides the package '{package}', which is part of dendrobayes. "
            f"Rename it, for example to my_{theirs.name}."
        )
    names = " ".join(_installers(package)) or package
    again = ", and install dendrobayes again" if is_in_our_folder else ""
    return DendrobayesError(
        f"The installed package '{names}' {'has overwritten' if is_in_our_folder else 'hides'} the package "
        f"'{package}', which is part of dendrobayes: both have that name ({theirs}). Install dendrobayes in a "
        f"virtual environment of its own. Or run 'pip uninstall {names}'{again}."
    )


def refuse_shadows(up_to: str = "validation") -> None:
    for package in PACKAGES[: PACKAGES.index(up_to) + 1]:
        ours = (_HOME / package / "__init__.py").resolve()
        if not ours.exists():
            raise DendrobayesError(
                f"{ours} is missing, as it is after another package named '{package}' was uninstalled. "
                "Install dendrobayes again."
            )
        place = _place(package) or ours
        if place != ours or not _is_ours(ours):
            raise _collision(package, place)
