"""A reduced model as JSON, as a table, as a NEURON script, and as NeuroML."""

from collections.abc import Callable
from pathlib import Path

from dendrobayes_support import files, stored
from dendrobayes_support.errors import DendrobayesError
from reduction import nml, script
from reduction.active import mod_folder
from reduction.model import Description


def _json(model: Description, path: Path) -> None:
    stored.write_json(path, model)


def _csv(model: Description, path: Path) -> None:
    sites = {site.compartment: {"site": k, **site.model_dump()} for k, site in enumerate(model.sites)}
    rows = [{"compartment": k, **each.model_dump(), **sites.get(k, {})} for k, each in enumerate(model.compartments)]
    for row, membrane in zip(rows, model.active.membranes if model.active else (), strict=False):
        row |= {"area_um2": membrane.area_um2, "diameter_um": membrane.diameter_um, **membrane.values}
    stored.write_csv(path, rows)


_WRITERS: dict[str, Callable[[Description, Path], None]] = {
    ".json": _json,
    ".csv": _csv,
    ".py": script.write,
    ".nml": nml.write,
}


def check_target(path: Path, has_channels: bool) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise DendrobayesError(f"Cannot tell the format of {path}. End its name in {', '.join(_WRITERS)}.")
    files.check_writable(path)
    if path.suffix.lower() == ".py":
        script.check_unedited(path)
    if path.suffix.lower() == ".nml":
        nml.check_target(path, has_channels)


def save(model: Description, path: Path) -> None:
    check_target(path, model.active is not None)
    if (lumped := model.lumped) and path.suffix.lower() != ".csv":
        for target, text in mod_folder.to_write(path, lumped.channels.mod_files, lumped.mod_files).items():
            files.write(target, text)
    _WRITERS[path.suffix.lower()](model, path)
