"""A cell's reduction with its channels, as a model that can be stored. It takes long, so it is cached."""

import contextlib
import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np

import reduced_model
from dendrobayes_support import cache, stored
from dendrobayes_support.errors import DendrobayesError
from morphologies.cell import DetailedCell
from morphologies.membranes.blueprint import NS_PER_S_CM2_UM2, PF_PER_UF_CM2_UM2
from morphologies.membranes.frozen import FrozenCell
from morphologies.membranes.nmodl import ModFile
from morphologies.shape.sites import Placement
from reduction.active.lumped import Lumped
from reduction.active.reduce import fitted
from reduction.model import Compartment, Description, step_error
from reduction.refine import TEST_LOADS, StepResponses, step_loads

CACHE_FOLDER = "reductions"
MAX_BYTES = 128 * 2**20
_CODE = (Path(__file__).parent, Path(reduced_model.__file__).parent / "compartments")


def _compartments(model: Lumped, frozen: FrozenCell) -> tuple[Compartment, ...]:
    membranes = model.channels.membranes
    counts = Counter[str]()
    area_um2 = np.array([each.area_um2 for each in membranes])
    names = {k: f"{membranes[k].region}_{site}" for site, k in enumerate(model.site_compartments, 1)} | {0: "soma"}
    for k, each in enumerate(membranes):
        if k not in names:
            counts[each.region] += 1
            names[k] = f"{each.region}_part_{counts[each.region]}"
    return tuple(
        Compartment(
            name=names[k],
            parent=model.parent[k] if k else None,
            capacitance_pF=frozen.capacitance_uF_cm2[k] * area_um2[k] * PF_PER_UF_CM2_UM2,
            leak_nS=frozen.leak_S_cm2[k] * area_um2[k] * NS_PER_S_CM2_UM2,
            leak_reversal_mV=frozen.reversal_mV[k],
            coupling_nS=model.coupling_nS[k] if k else None,
        )
        for k in range(len(membranes))
    )


def _reduce(
    cell: DetailedCell, placement: Placement, plain: Description, in_neuron: bool, anywhere: bool
) -> Description:
    model, error, frozen, notes = fitted(cell, placement.sites, in_neuron, anywhere)
    sites = (
        site.model_copy(update={"compartment": k}) for site, k in zip(plain.sites, model.site_compartments, strict=True)
    )
    changes = {
        "compartments": _compartments(model, frozen),
        "sites": tuple(sites),
        "notes": (*plain.notes, *notes, *filter(None, [error.warning()])),
        "active_error": error,
        "active": model.channels,
        "plain": plain,
    }
    kept = {name: getattr(plain, name) for name in Description.model_fields}
    cable = cell.cable(placement.sites).circuit
    draft = Description(**kept | changes)
    unseen = StepResponses.of(cable, step_loads(cable, TEST_LOADS, 1, plain.slowest_time_constant_ms), cell.pool.cores)
    frozen_error = step_error(draft.circuit, plain.circuit, unseen)
    return draft.model_copy(update={"step_error": frozen_error}).with_mod_files(model.mod_files)


def reduce_with_channels(
    cell: DetailedCell, placement: Placement, plain: Callable[[], Description], in_neuron: bool, anywhere: bool
) -> Description:
    """`plain` gives the passive reduction at the same sites."""
    code = [cache.sha256(path) for folder in _CODE for path in sorted(folder.rglob("*.py"))]
    key = cache.digest(cell.cache_key(), placement, in_neuron, anywhere, code)
    if path := cache.find(CACHE_FOLDER, key):
        with contextlib.suppress(OSError):
            content = json.loads(path.read_bytes())
            mod_files = tuple(ModFile(**each) for each in content["mod_files"])
            return Description.parse(content["model"]).with_mod_files(mod_files)
    model = _reduce(cell, placement, plain(), in_neuron, anywhere)
    assert model.lumped
    content = {
        "format_version": stored.FORMAT_VERSION,
        "model": model,
        "mod_files": list(map(asdict, model.lumped.mod_files)),
    }
    if not cell.origin.saved_since():
        with contextlib.suppress(DendrobayesError, OSError):
            cache.keep(CACHE_FOLDER, key, ".json", stored.to_json(content).encode())
            cache.trim(CACHE_FOLDER, MAX_BYTES)
    return model
