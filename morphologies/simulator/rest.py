"""Bringing a cell to rest, and finding out on the way which time steps its mechanisms can take."""

import contextlib

import numpy as np
from neuron import h

from dendrobayes_support.errors import DendrobayesError
from morphologies.engine.stepping import SETTLED_MV, SHORTEST_MS, STILL_MV
from morphologies.membranes.nmodl import BUILT_IN
from morphologies.simulator import variables
from morphologies.simulator.neuron_cell import NeuronCell
from morphologies.simulator.solver import STALLED_STEPS, Solver, keeps_swinging
from reduced_model.compartments.scales import spike_threshold_mV

_TRIED_STEPS = 2500  # on the quick way to rest
# A spike soon after the start may only show that the initial potential was not rest. The cell gets these spells to
# fall silent.
_SPELLS_MS = (100.0, 300.0, 1000.0)
_SILENT_MS = 2000.0  # after the first spell, before long steps are trusted with a cell that has spiked
_NOISY_STEPS = 40
_NOISY_MV = 0.01


def at_rest(cell: NeuronCell, threshold_mV: float | None) -> Solver:
    solver = Solver(cell, threshold_mV)
    _refuse_noise(solver)
    if cell.has_our_mechanisms and cell.can_spike:
        _find_rest(solver)
        return solver
    is_found = _finds_rest_in_long_steps(solver)
    if not is_found and solver.unsettled == "spikes":
        is_found = _finds_rest_in_long_steps(solver, after_spikes=True)
    if not is_found:
        _find_rest(solver)
    return solver


def _random_mechanisms(cell: NeuronCell) -> list[str]:
    if cell.has_our_mechanisms:
        return []
    files = variables.loaded(False)
    parts = {part for pieces in cell.parts for part in pieces}
    return [name for name in variables.mechanisms_in(parts) if files[name].is_random]


def _blocking(names: list[str]) -> str:
    return " ".join(f"--block {name}" for name in names)


def _refuse_noise(solver: Solver) -> None:
    """Steps never grow long under noise, so that the search would take very long to fail."""
    if not (random := _random_mechanisms(solver.cell)):
        return
    with solver.fixed_steps():
        solver.cell.initialize()
        start = h.SaveState()
        start.save()
        ends_mV = []
        for _ in range(2):
            start.restore()
            solver.run(_NOISY_STEPS * SHORTEST_MS, SHORTEST_MS)
            ends_mV.append(solver.potentials.get())
    if (apart_mV := np.ptp(ends_mV, axis=0).max()) > _NOISY_MV:
        raise DendrobayesError(
            f"This cell is noisy, so it has no rest: two runs from one state are {apart_mV:.2g} mV apart after "
            f"{_NOISY_STEPS * SHORTEST_MS:g} ms. Random numbers are drawn by {', '.join(random)}. Choose the model's "
            f"deterministic version, as with --then, or use {_blocking(random)}."
        )


def _falls_silent(solver: Solver) -> bool:
    solver.run(_SPELLS_MS[0], SHORTEST_MS)
    recorded = len(solver.soma_mV)
    stages = solver.in_stages(_SILENT_MS, SHORTEST_MS)
    is_silent = all(solver.soma_mV[recorded:].max() < solver.threshold_mV for _ in stages)
    return is_silent and not keeps_swinging(solver.soma_mV[recorded:])


def _finds_rest_in_long_steps(solver: Solver, after_spikes: bool = False) -> bool:
    """Ten times cheaper than the careful way. It counts only if short steps, too, leave the cell where it is."""
    solver.initialize()
    if after_spikes and not solver.has_variable_steps:
        return False
    solver.threshold_mV = float(spike_threshold_mV(solver.cell.soma.v))
    is_found = False
    with contextlib.suppress(RuntimeError):
        if (not after_spikes or _falls_silent(solver)) and _settles_in_few_steps(solver):
            solver.keep_as_rest()
            is_found = _short_steps_stay_at_rest(solver) and _long_steps_return_to_rest(solver)
    solver.takes_long_steps = is_found or solver.cell.has_our_mechanisms
    return is_found


def _find_rest(solver: Solver) -> None:
    solver.initialize()
    for spell_ms in _SPELLS_MS:
        recorded = len(solver.soma_mV)
        solver.run(spell_ms, SHORTEST_MS)
        # A model that counts its potentials from rest passes the usual threshold on its way there, and stays.
        course_mV = solver.soma_mV[recorded:]
        solver.threshold_mV = float(spike_threshold_mV(course_mV[len(course_mV) // 2 :].min()))
        is_settled = not np.isnan(solver.settle(least_stages=5, patience=STALLED_STEPS // 4))
        if is_settled or solver.unsettled != "spikes":
            break
    if not is_settled:
        raise _no_rest(solver)
    solver.keep_as_rest()
    solver.takes_long_steps = solver.takes_long_steps or _long_steps_return_to_rest(solver)


def _suspects(solver: Solver) -> str:
    """A sentence after a blank, or nothing."""
    if random := _random_mechanisms(solver.cell):
        return f" The mechanism {random[0]} draws random numbers: make it deterministic, or use {_blocking(random)}."
    parts = {part for pieces in solver.cell.parts for part in pieces}
    kinds = {variables.kind_of(each) for each in variables.point_processes() if each.get_segment().sec in parts}
    if theirs := sorted(kind for kind in kinds - BUILT_IN if not kind.startswith("Db")):
        return f" If one of its point processes gives it input ({', '.join(theirs)}), switch that off with --then."
    return ""


def _no_rest(solver: Solver) -> DendrobayesError:
    if solver.unsettled == "creeps":
        return DendrobayesError(
            f"This cell's potential is still drifting after {h.t / 6e4:.0f} minutes without input, at "
            f"{solver.cell.soma.v:.2f} mV, so it has no rest. Look for an ion that builds up without end."
        )
    return DendrobayesError(
        "This cell fires or oscillates with no input, so it has no rest to freeze its channels at, and the "
        "theory does not apply. Silence it in the model, or give it a passive membrane with --biophysics."
        + _suspects(solver)
    )


def _short_steps_stay_at_rest(solver: Solver) -> bool:
    before_mV = solver.potentials.get()
    solver.run(100 * SHORTEST_MS, SHORTEST_MS)
    return bool(np.abs(solver.potentials.get() - before_mV).max() < STILL_MV)


def _long_steps_return_to_rest(solver: Solver) -> bool:
    """They do not for a mechanism that is solved by Euler's method.

    A strong gate that lags a step behind may need steps that adapt, which is good enough if they stay long.
    """
    for comes_back in (_survives_even_steps, _settles_in_few_steps):
        solver.restart(variable_steps=False)
        solver.cell.soma.v -= 1
        with contextlib.suppress(RuntimeError):
            if comes_back(solver) and abs(solver.cell.soma.v - solver.rest_mV) < SETTLED_MV:
                return True
    return False


def _survives_even_steps(solver: Solver) -> bool:
    solver.run(2500, 25)
    return bool(np.isfinite(solver.cell.soma.v))


def _settles_in_few_steps(solver: Solver) -> bool:
    with solver.trying_long_steps(_TRIED_STEPS):
        return not np.isnan(solver.settle(least_stages=5))
