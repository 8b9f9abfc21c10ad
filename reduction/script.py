"""A reduced model as a NEURON script that needs nothing of ours."""

import json
import pprint
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from dendrobayes_support import files, stored
from dendrobayes_support.records import plain
from morphologies.membranes import linking
from morphologies.membranes.nmodl import checksum
from reduction import sealing
from reduction.active import mod_folder
from reduction.active.lumped import Lumped
from reduction.model import Description

_IMPORTS = ("argparse", "contextlib", "itertools", "json", "os", "subprocess", "sys")
_PASSIVE_IMPORTS = ("math",)
_ANYWHERE_IMPORTS = ("bisect", "math")
_COMMENT = "# {}"
_ACTIVE_IMPORTS = ("functools", "glob", "hashlib", "platform", "re", "shutil", "tempfile", "uuid", "warnings")


def _filled(name: str, values: Mapping[str, object], **code: str) -> str:
    """Users' names enter the script only as Python literals."""
    template = Template(resources.files("reduction").joinpath(f"templates/{name}.txt").read_text("utf-8"))
    literals = {name: pprint.pformat(plain(value), sort_dicts=False, width=120) for name, value in values.items()}
    return template.substitute(literals | code).rstrip()


def _constants(lumped: Lumped) -> tuple[dict[str, float], list[str]]:
    """Those of the cell's own mechanisms, and the names of those that the mechanisms overwrite."""
    kept = {}
    computed = []
    for name, value in lumped.channels.constants.items():
        owner = linking.owner_of_global(name, lumped.mod_files)
        if owner or name in ("celsius", "usetable_hh") or name.endswith("_ion"):
            kept[name] = value
        if owner and owner.assigns(name.partition("[")[0].removesuffix(f"_{owner.name}")):
            computed.append(name)
    return kept, computed


def _mod_records(lumped: Lumped, path: Path) -> list[dict[str, Any]]:
    """The script holds their text. The copy beside it may be the author's own, with its includes and its spelling."""
    records = []
    for record, file in zip(lumped.channels.mod_files, lumped.mod_files, strict=True):
        copy = mod_folder.copy_of(record, path)
        as_saved = copy.read_text("utf-8-sig", errors="replace") if copy else file.text
        more = {
            "checksum_as_saved": checksum(as_saved),
            "shared_names": linking.shared_names(file, lumped.mod_files),
            "text": file.text,
        }
        records.append(record.model_dump() | {"file": copy.name if copy else record.file} | more)
    return records


def _with_channels(model: Description, compartments: list[dict[str, Any]], path: Path) -> str:
    lumped = model.lumped
    assert lumped
    assert model.active_error
    channels = lumped.channels
    constants, computed = _constants(lumped)
    content = json.dumps(plain([compartments, channels.point_processes, constants]), sort_keys=True)
    values = {
        "start_mV": channels.start_mV,
        "trunk": channels.trunk,
        "point_processes": channels.point_processes,
        "error": model.active_error.model_dump(exclude={"overlay", "trials"}),
        "warning": model.active_error.warning(),
        "rest": lumped.resting_states(),
    }
    parts = (
        _filled("mechanisms", {"mod_files": _mod_records(lumped, path), "identity": checksum(content)}),
        _filled("constants", {"constants": constants, "computed": computed}),
        _filled("with_channels", values),
    )
    return "\n\n\n".join(parts)


def _compartments(model: Description) -> list[dict[str, Any]]:
    found = [
        each.model_dump(exclude={"plain_capacitance_pF"}) | {"rest_mV": rest_mV}
        for each, rest_mV in zip(model.compartments, model.circuit.rest_mV, strict=True)
    ]
    for each, membrane in zip(found, model.active.membranes if model.active else (), strict=False):
        resistivity = membrane.resistivity_Ohm_cm(each["coupling_nS"]) if each["coupling_nS"] else 100.0
        each |= {"length_um": membrane.length_um, "Ra": resistivity, **membrane.model_dump()}
    return found


def _placing(model: Description) -> str:
    if not (mapped := model.anywhere):
        return _filled("only_sites", {})
    assert model.active_error
    values = {
        "sections": mapped.by_name(),
        "segments": [(each.compartments, each.gains, each.lost_GOhm) for each in mapped.segments],
        "times_ms": mapped.times_ms,
        "event_nS": model.active_error.event_nS,
    }
    return _filled("anywhere", values)


def write(model: Description, path: Path) -> None:
    compartments = _compartments(model)
    values = {
        "cell": model.cell,
        "compartments": compartments,
        "sites": [site.model_dump() for site in model.sites],
        "reversals": (model.circuit.excitatory_mV, model.circuit.inhibitory_mV),
        "format_version": stored.FORMAT_VERSION,
    }
    modules = [*_IMPORTS, *(_ACTIVE_IMPORTS if model.active else _PASSIVE_IMPORTS)]
    modules += _ANYWHERE_IMPORTS if model.anywhere else ()
    script = _filled(
        "neuron_script",
        values,
        signature=files.SIGNATURE,
        imports="\n".join(f"import {name}" for name in sorted(modules)),
        placing=_placing(model),
        membrane=_with_channels(model, compartments, path) if model.active else _filled("passive", {}),
    )
    files.write(path, sealing.sealed(f"{script}\n", _COMMENT))


def check_unedited(path: Path) -> None:
    sealing.check_unedited(path, _COMMENT)
