"""The trial by which the compiled engine earns its use on a cell, and the cache of the verdicts."""

import contextlib
import json
import os
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dendrobayes_support import cache
from dendrobayes_support.arrays import FloatArray
from dendrobayes_support.errors import DendrobayesError
from dendrobayes_support.stored import FORMAT_VERSION
from morphologies.engine import compiler
from morphologies.engine.loop import Loop
from morphologies.levels.engine_back_end import EngineBackEnd
from morphologies.membranes.blueprint import Synapses
from morphologies.membranes.nmodl import BUILT_IN
from reduced_model.compartments.drive import Drive
from reduced_model.compartments.scales import spike_threshold_mV
from reduced_model.compartments.schedule import Noise, Schedule

DEPTH_MV = 70.0  # how far below rest the soma goes
_EPOCHS_MS = (15.0, 25.0, 15.0)  # down, up and back
_DT_MS = 0.025
_TRIED_DT_MS = 0.05
_EXCITATION = 2.0  # on the way up, with any NMDA, and over the resting conductance
# The currents that are tried, as the shifts that they would give the frozen soma in the end.
_DOWN_MV = DEPTH_MV * np.geomspace(1, 12, 12)
_UP_MV = np.geomspace(20, 2500, 8)
_NAMED_MECHANISMS = 12
_locks: dict[str, threading.Lock] = {}
os.register_at_fork(after_in_child=_locks.clear)  # A child lacks the threads that hold them.


def _trials(synapses: Synapses, shifts_mV: FloatArray, dt_ms: float, noise: Noise | None) -> Schedule:
    """`shifts_mV` is [trial, epoch], for the first epochs."""
    epochs = shifts_mV.shape[1]
    excitatory_nS = np.zeros((*shifts_mV.shape, synapses.sites))
    with_nmda = 1 + synapses.properties["nmda_ratio"]
    excitatory_nS[:, 1:2] = _EXCITATION * synapses.rest_nS / synapses.sites / with_nmda
    drive = Drive(excitatory_nS, np.zeros_like(excitatory_nS))
    return Schedule.of(drive, _EPOCHS_MS[:epochs], dt_ms, injected_pA=shifts_mV * synapses.rest_nS, noise=noise)


def trial(engine: EngineBackEnd, synapses: Synapses, noise: Noise | None) -> Schedule:
    """From far below rest, through spiking and back. Any `noise` only chooses the kernels.

    The engine itself finds the currents. If it is wrong about those, NEURON will not agree with it.
    """
    noise = noise and replace(noise, exploration_nS_mV2=0.0)
    soma_mV = engine.somata_mV(_trials(synapses, -_DOWN_MV[:, None], _TRIED_DT_MS, noise))
    rest_mV = soma_mV[0, 0]
    misses_mV = np.abs(soma_mV.min(1) - rest_mV + DEPTH_MV)
    down_mV = -_DOWN_MV[np.nan_to_num(misses_mV, nan=np.inf).argmin()]
    shifts_mV = np.column_stack(np.broadcast_arrays(down_mV, _UP_MV))
    soma_mV = engine.somata_mV(_trials(synapses, shifts_mV, _TRIED_DT_MS, noise))
    threshold_mV = min(synapses.threshold_mV, float(spike_threshold_mV(rest_mV)))
    # With time to spare, so that it does not hang on a spike that only just comes.
    spikes = (soma_mV[:, : -round(_EPOCHS_MS[1] / 5 / _TRIED_DT_MS)] > threshold_mV).any(1)
    return _trials(synapses, np.array([[down_mV, _UP_MV[spikes.argmax()], 0.0]]), _DT_MS, noise)


def suspects(loop: Loop) -> str:
    """A sentence that names the mechanisms which the engine may have got wrong."""
    names = {each.name for group in loop.snapshot.membranes for each in group.mechanisms}
    own = sorted(name for name in names if name not in BUILT_IN and not name.startswith("db_")) or sorted(names)
    listed = ", ".join(own[:_NAMED_MECHANISMS]) + ", …" * (len(own) > _NAMED_MECHANISMS)
    return f"The cause may lie in the mechanism {listed}." if len(own) == 1 else f"Its mechanisms are {listed}."


def _stored(key: str) -> dict[str, Any] | None:
    if path := cache.find(compiler.CACHE_FOLDER, key):
        with contextlib.suppress(OSError):  # Another process may have trimmed the cache.
            return json.loads(path.read_bytes())
    return None


def failure(cell_key: str, loop: Loop, synapses: Synapses, judge: Callable[[], str | None]) -> str | None:
    """What `judge` gives, or gave before for this cell with these kernels.

    After a pass, other sites need no probe of their own. A failure counts only for these synapses.
    """
    has_nmda = synapses.places.has_nmda
    kernels = sorted(loop.membrane_sources), loop.second_order, has_nmda, compiler.identity()
    if_passed = cache.digest("probe", cell_key, kernels)
    if_failed = cache.digest(if_passed, synapses.section.tobytes(), synapses.x.tobytes(), synapses.properties)
    with _locks.setdefault(if_passed, threading.Lock()):
        if verdict := _stored(if_failed) or _stored(if_passed):
            return verdict["failure"]
        found = judge()
        content = json.dumps({"format_version": FORMAT_VERSION, "failure": found})
        with contextlib.suppress(DendrobayesError):
            cache.keep(compiler.CACHE_FOLDER, if_failed if found else if_passed, ".json", content.encode())
        return found
