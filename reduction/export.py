"""A reduced model as JSON, as a table, and as a NEURON script that needs nothing of ours."""

import hashlib
import pprint
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from string import Template

from dendrobayes_support import files, stored
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.records import plain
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


def _neuron_script(model: Description, path: Path) -> None:
    circuit = model.circuit
    compartments = [
        each.model_dump(exclude={"plain_capacitance_pF"}) | {"rest_mV": rest}
        for each, rest in zip(model.compartments, circuit.rest_mV, strict=True)
    ]
    values = {
        "cell": model.cell,
        "compartments": compartments,
        "sites": [site.model_dump() for site in model.sites],
        "reversals": (circuit.excitatory_mV, circuit.inhibitory_mV),
        "format_version": stored.FORMAT_VERSION,
    }
    # Users' names enter the script only as Python literals.
    literals = {name: _literal(value) for name, value in values.items()}
    build = _template("build_passive").template
    if (channels := model.active) and model.active_error:
        for each, membrane in zip(compartments, channels.membranes, strict=True):
            resistivity = membrane.resistivity_Ohm_cm(each["coupling_nS"]) if each["coupling_nS"] else 100.0
            each |= {"length_um": membrane.length_um, "Ra": resistivity, **membrane.model_dump()}
        literals["compartments"] = _literal(compartments)
        own = channels.model_dump(exclude={"membranes", "owners"})
        own["error"] = model.active_error.model_dump(exclude={"overlay", "trials"})
        own["warning"] = model.active_error.warning()
        build = _template("build_active").substitute({name: _literal(value) for name, value in own.items()})
    script = _template("neuron_script").substitute(literals, signature=files.SIGNATURE, build=build.rstrip())
    files.write(path, script + _seal(script))


def _template(name: str) -> Template:
    return Template(resources.files("reduction").joinpath(f"templates/{name}.txt").read_text("utf-8"))


def _literal(value: object) -> str:
    return pprint.pformat(plain(value), sort_dicts=False)


def _seal(script: str) -> str:
    """A last line that tells an untouched script from one that its user has worked on."""
    return f"# As exported: {hashlib.sha256(script.encode(errors='replace')).hexdigest()[:16]}\n"


_WRITERS: dict[str, Callable[[Description, Path], None]] = {".json": _json, ".csv": _csv, ".py": _neuron_script}


def check_target(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise DendrobayesError(f"Cannot tell the format of {path}. End its name in {', '.join(_WRITERS)}.")
    files.check_writable(path)
    if path.suffix.lower() == ".py" and path.exists() and (text := files.read_text(path)):
        script = text[: -len(_seal(""))]
        if text != script + _seal(script):
            raise DendrobayesError(f"{path} was edited after it was exported. Move it, or choose another output.")


def save(model: Description, path: Path) -> None:
    check_target(path)
    if (lumped := model.lumped) and path.suffix.lower() != ".csv":
        for target, text in mod_folder.to_write(path, lumped.channels.mod_files, lumped.mod_files).items():
            files.write(target, text)
    _WRITERS[path.suffix.lower()](model, path)
